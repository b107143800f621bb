"""Score protocols, the most important first, within a budget of work."""

import typing
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from math import ceil, hypot, inf, sqrt
from typing import Any, NamedTuple

from ..basics.errors import RefusalError
from ..basics.findings import Finding
from ..basics.progress import Progress
from ..simulation.memory import MemoryLimitError
from .protocols import UNMITIGATED, Protocol, candidates, essentials, likeliest_windows

TOO_LONG = "it takes too long to emulate; raise seconds"

_OVERDRAFT = 180  # seconds beyond the budget, for the protocols without which there is no verdict
_NEGLIGIBLE = 1  # seconds that any budget has for the bare circuit
_FOR_LEADERS = 1 / 4  # of the budget, to emulate them again on other machines
_MOST_FOR_ONE = 1 / 15  # of the budget, for a protocol that is not essential
_WIDEST_BRIDGED = 16  # qubits in a register


class Trial(NamedTuple):
    """A protocol's value, its standard deviation, and what speaks against it."""

    value: float
    spread: float
    findings: Sequence[Finding] = ()


class Runner(typing.Protocol):
    """What runs the circuits. It may refuse a protocol, and counts its work in seconds."""

    @property
    def spent(self) -> float: ...

    def least_seconds_for(self, protocol: Protocol) -> float:
        """Without building its circuits."""

    def findings(self, protocol: Protocol) -> Sequence[Finding]:
        """Those of building its circuits."""

    def seconds_for(self, protocol: Protocol) -> float:
        """What it would take to run it now."""

    def run(self, protocol: Protocol) -> Trial: ...

    def stress(self, protocol: Protocol, trial: Trial) -> Sequence[Trial]:
        """The same on machines that differ from their calibration."""


Judge = Callable[[Trial], float]
"""Gives a trial's bias."""


class Score(NamedTuple):
    """See :class:`pennylane_esd.Row`."""

    trial: Trial
    bias: float
    error: float
    is_stressed: bool = False


class Contest:
    """After ``run``, each protocol is in ``scores`` or, by its name, in ``left_out``.

    Those that are left out as ``hopeless`` could be emulated, but cannot win.
    ``seconds_needed`` is set if the budget has not reached the essential protocols.
    """

    def __init__(self, runner: Runner, judge: Judge, width: int, seconds: float) -> None:
        self._runner = runner
        self._judge = judge
        self._width = width
        self._seconds = seconds
        self.scores: dict[Protocol, Score] = {}
        self.left_out: dict[str, str] = {}
        self.hopeless: list[Protocol] = []
        self.seconds_needed: int | None = None

    def run(self) -> None:
        protocols = candidates(self._width)
        with Progress(len(protocols), "compare") as self._progress:
            self._leave_out_wide_bridges(protocols)
            if self._score_essentials():
                self._score_other_windows()
                self._score_roots_first([p for p in protocols if p.registers == 1])
                self._stress_leaders()
                self._score_roots_first([p for p in protocols if p.registers == 2])
                longer = [p for p in protocols if p.registers > 2]
                self._score_quickest_first(filter(self._may_help, longer))
                if twin := self._twirled_twin(protocols):
                    protocols.append(twin)
                    self._score_quickest_first([twin])
                self._stress_leaders()
        for protocol in filter(self._is_open, protocols):
            self.left_out[protocol.name] = TOO_LONG

    def run_alone(self, protocol: Protocol) -> None:
        """Score one protocol, whatever it takes."""
        with Progress(1, "compare") as self._progress:
            self._score(protocol)

    def _is_open(self, protocol: Protocol) -> bool:
        return protocol not in self.scores and protocol.name not in self.left_out

    def _leave_out_wide_bridges(self, protocols: Iterable[Protocol]) -> None:
        """They would take long even to be built."""
        for protocol in protocols:
            if protocol.registers > 1 and self._width > _WIDEST_BRIDGED:
                self.left_out[protocol.name] = "two registers of this width cannot be emulated"

    def _score_other_windows(self) -> None:
        """Which window is best cannot be foreseen, so each may take more than its share."""
        for protocol in sorted(likeliest_windows(self._width), key=lambda p: p.window or 0):
            if self._is_open(protocol) and self._affords(0):
                needed = self._attempt(protocol, self._seconds_for)
                if needed is not None and needed <= self._left:
                    self._score(protocol)

    def _score_essentials(self) -> bool:
        """Whether there has been time for all of them."""
        # What refuses this one would refuse every protocol, so it is raised.
        needed = self._runner.seconds_for(UNMITIGATED)
        if needed > max(self._seconds, _NEGLIGIBLE):
            return False
        self._score(UNMITIGATED)
        for alternatives in essentials(self._width):
            for protocol in alternatives:
                if not self._score_on_credit(protocol):
                    return False
                if protocol in self.scores:
                    break
        return True

    def _score_on_credit(self, protocol: Protocol) -> bool:
        """False if even the overdraft does not cover it."""
        needed = self._attempt(protocol, self._seconds_for)
        if needed is None:
            return True
        if self._runner.spent + needed > self._seconds + _OVERDRAFT:
            self.seconds_needed = ceil(self._runner.spent + needed)
            return False
        self._score(protocol)
        return True

    def _score_roots_first(self, protocols: Sequence[Protocol]) -> None:
        """What a root has cost and given tells whether to build its variants at all."""
        self._score_quickest_first(p for p in protocols if p == p.root)
        variants = [p for p in protocols if p.root in self.scores and self._is_open(p)]
        for protocol in variants:
            if rival := self._rival_of(protocol):
                self.hopeless.append(protocol)
                self.left_out[protocol.name] = f"its spread would exceed the error of {rival.name}"
        self._score_quickest_first(variants)
        for protocol in filter(self._is_open, protocols):
            if protocol.root.name in self.left_out:
                self.left_out[protocol.name] = self.left_out[protocol.root.name]

    def _rival_of(self, protocol: Protocol) -> Protocol | None:
        """A row that a variant with two registers cannot beat, if there is one.

        ``Shadows`` does not count, as a user may be choosing for a wider circuit.
        """
        rivals = [p for p, score in self.scores.items() if score.is_stressed and p.scales]
        if protocol.registers == 1 or not rivals or protocol.root not in self.scores:
            return None
        rival = self._leader(rivals)
        least_spread = protocol.noise_gain * self.scores[protocol.root].trial.spread
        return rival if least_spread > self.scores[rival].error else None

    def _twirled_twin(self, protocols: Sequence[Protocol]) -> Protocol | None:
        """That of the best row with a bridge that has none among the ``protocols``."""
        twins = {p: p.twirled for p in self.scores if p.has_bridge and p.twirled not in protocols}
        hopeful = [p for p, twin in twins.items() if self._rival_of(twin) is None]
        return twins[self._leader(hopeful)] if hopeful else None

    def _score_quickest_first(self, protocols: Iterable[Protocol]) -> None:
        prices = {}
        for protocol in filter(self._is_open, protocols):
            if (price := self._attempt(protocol, self._price)) is not None:
                prices[protocol] = price
        for protocol in sorted(prices, key=prices.__getitem__):
            if prices[protocol] < inf and self._affords(self._runner.seconds_for(protocol)):
                self._score(protocol)

    def _seconds_for(self, protocol: Protocol) -> float | None:
        """None if its circuits rule it out."""
        is_sound = self._accepts(protocol, self._runner.findings(protocol))
        return self._runner.seconds_for(protocol) if is_sound else None

    def _price(self, protocol: Protocol) -> float | None:
        """Its seconds, or infinity if it is not even worth building."""
        has_new_bridge = protocol.registers > 1 and protocol == protocol.root
        if not self._affords(0):
            return inf
        if has_new_bridge and not self._affords(self._runner.least_seconds_for(protocol)):
            return inf
        return self._seconds_for(protocol)

    @property
    def _left(self) -> float:
        return (1 - _FOR_LEADERS) * self._seconds - self._runner.spent

    def _affords(self, seconds: float) -> bool:
        most_for_one = max(_NEGLIGIBLE, _MOST_FOR_ONE * self._seconds)
        return seconds <= min(self._left, most_for_one)

    def _may_help(self, protocol: Protocol) -> bool:
        """A third copy doubles the bridge, and gains at most what it gains without one."""
        two_copies = self.scores.get(replace(protocol, n_copies=2))
        biases = {
            other.n_copies: score.bias
            for other, score in self.scores.items()
            if not (other.has_bridge or other.factors or other.twirls)
        }
        gain = abs(biases[2] - biases[3]) if {2, 3} <= biases.keys() else inf
        if two_copies is None:
            self.left_out[protocol.name] = "it is left out even at n = 2"
        elif two_copies.error >= 2 * gain:
            self.left_out[protocol.name] = (
                "another copy would not remove most of the error at n = 2"
            )
        return self._is_open(protocol)

    def _attempt(self, protocol: Protocol, work: Callable, *args: Any) -> Any:
        """None if it is refused, as routing also does without Qiskit. Any other error is a bug."""
        try:
            return work(protocol, *args)
        except (RefusalError, MemoryLimitError, ImportError) as refusal:
            self._leave_out(protocol, str(refusal))
            return None

    def _accepts(self, protocol: Protocol, findings: Iterable[Finding]) -> bool:
        objection = next((finding for finding in findings if finding.spoils_the_value), None)
        if objection:
            self._leave_out(protocol, objection.cause)
        return objection is None

    def _leave_out(self, protocol: Protocol, reason: str) -> None:
        """One that fails only under stress keeps its score."""
        if protocol not in self.scores:
            self.left_out[protocol.name] = reason

    def _score(self, protocol: Protocol) -> None:
        self._progress.advance(1)
        trial = self._attempt(protocol, self._runner.run)
        if trial and self._accepts(protocol, [*self._runner.findings(protocol), *trial.findings]):
            self.scores[protocol] = Score(trial, self._judge(trial), self._error(trial))

    def _error(self, trial: Trial) -> float:
        return hypot(self._judge(trial), trial.spread)

    def _leader(self, rivals: Iterable[Protocol]) -> Protocol:
        return min(rivals, key=lambda protocol: self.scores[protocol].error)

    def _stress_leaders(self) -> None:
        """Stress only raises an error, so it is enough to go on until a leader stays in front."""
        everyone = list(self.scores)
        kinds = [
            everyone,
            [protocol for protocol in everyone if protocol.n_copies > 1],
            [protocol for protocol in everyone if protocol.n_copies == 1],
            [protocol for protocol in everyone if not protocol.twirls],
            [protocol for protocol in everyone if protocol.scales],
            [protocol for protocol in everyone if protocol.has_bridge and protocol.registers == 1],
        ]
        for rivals in filter(None, kinds):
            limit = inf if rivals is everyone else self._seconds
            while self._runner.spent < limit:
                if self.scores[leader := self._leader(rivals)].is_stressed:
                    break
                self._stress(leader)

    def _stress(self, protocol: Protocol) -> None:
        """Its error becomes the root mean square over all machines, if that is larger."""
        score, error = self.scores[protocol], inf
        trials = self._attempt(protocol, self._runner.stress, score.trial)
        if trials and all(self._accepts(protocol, trial.findings) for trial in trials):
            errors = [score.error, *map(self._error, trials)]
            error = max(score.error, hypot(*errors) / sqrt(len(errors)))
        self.scores[protocol] = score._replace(error=error, is_stressed=True)
