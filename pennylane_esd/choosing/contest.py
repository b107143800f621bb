"""Score the protocols of ``compare``, the most important first, within a budget of work."""

import gc
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import ceil, inf
from typing import Any

from ..basics.errors import MitigationWarning
from ..basics.progress import Progress
from ..simulation.memory import MemoryLimitError
from .protocols import UNMITIGATED, Protocol, candidates, essentials, likeliest_windows
from .scoring import Score, Scorer, Terms

TOO_LONG = "it takes too long to emulate; raise seconds"

_YOUNG_OBJECTS, _NEVER = 20_000, 10**9
_OVERDRAFT = 180  # seconds beyond the budget, for the protocols without which there is no verdict
_NEGLIGIBLE = 1  # seconds that any budget has for the bare circuit
_FOR_LEADERS = 1 / 4  # of the budget, to emulate them again on other machines
_MOST_FOR_ONE = 1 / 15  # of the budget, for a protocol that is not essential
_WIDEST_BRIDGED = 16  # qubits in a register


@contextmanager
def _without_full_collections() -> Iterator[None]:
    """Each would visit all circuits so far, which stay in use, and take a third of the time."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young and max(young, _YOUNG_OBJECTS), middle, _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


class Contest:
    """After ``run``, each protocol is in ``scores`` or, by its name, in ``left_out``.

    Those that are left out as ``hopeless`` could be emulated, but cannot win.
    ``seconds_needed`` is set if the budget has not reached the essential protocols.
    """

    def __init__(self, terms: Terms) -> None:
        self._seconds = terms.seconds
        self._width = len(terms.tape.wires)
        self.scorer = Scorer(terms)
        self.scores: dict[Protocol, Score] = {}
        self.left_out: dict[str, str] = {}
        self.hopeless: list[Protocol] = []
        self.seconds_needed: int | None = None

    def run(self) -> None:
        protocols = candidates(self._width)
        with Progress(len(protocols), "compare") as self._progress, _without_full_collections():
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

    @property
    def _spent(self) -> float:
        return self.scorer.effort.spent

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
                needed = self._attempt(protocol, self.scorer.seconds_for)
                if needed is not None and needed <= self._left:
                    self._score(protocol)

    def _score_essentials(self) -> bool:
        """Whether there has been time for all of them."""
        needed = self.scorer.seconds_for(UNMITIGATED)  # what refuses it would refuse every protocol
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
        needed = self._attempt(protocol, self.scorer.seconds_for)
        if needed is None:
            return True
        if self._spent + needed > self._seconds + _OVERDRAFT:
            self.seconds_needed = ceil(self._spent + needed)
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
        least_spread = protocol.noise_gain * self.scores[protocol.root].spread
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
            if prices[protocol] < inf and self._affords(self.scorer.seconds_for(protocol)):
                self._score(protocol)

    def _price(self, protocol: Protocol) -> float:
        """Its seconds, or infinity if it is not even worth building."""
        has_new_bridge = protocol.registers > 1 and protocol == protocol.root
        if not self._affords(0):
            return inf
        if has_new_bridge and not self._affords(self.scorer.least_seconds_for(protocol)):
            return inf
        return self.scorer.seconds_for(protocol)

    @property
    def _left(self) -> float:
        return (1 - _FOR_LEADERS) * self._seconds - self._spent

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
        """A protocol that is refused, or whose value would come with a warning, is left out."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", MitigationWarning)
                return work(protocol, *args)
        except (ValueError, ImportError, MemoryLimitError, MitigationWarning) as error:
            if protocol not in self.scores:
                self.left_out[protocol.name] = str(error).split(". ")[0].rstrip(".")
            return None

    def _score(self, protocol: Protocol) -> None:
        self._progress.advance(1)
        if score := self._attempt(protocol, self.scorer.score):
            self.scores[protocol] = score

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
            while self._spent < limit:
                if self.scores[leader := self._leader(rivals)].is_stressed:
                    break
                self._stress(leader)

    def _stress(self, protocol: Protocol) -> None:
        score = self.scores[protocol]
        error = self._attempt(protocol, self.scorer.stressed_error, score)
        error = inf if error is None else error
        self.scores[protocol] = score._replace(error=error, is_stressed=True)
