"""Emulate the protocols of ``compare``, the most important first, within a budget of work."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import psutil
from pennylane.tape import QuantumScript

from ..adapter.qnode import steps_of
from ..diagnosis.emulation import Emulator
from ..errors import MitigationWarning
from ..machines.emulator import EmulatedDevice
from ..machines.machine import Machine
from ..machines.specification import Specification, changed, drifted
from ..mitigation.experiment import Experiment
from ..progress import Progress
from ..simulation.memory import MemoryLimitError
from ..simulation.mixed.device import MixedDevice
from .effort import Effort
from .prediction import Prediction
from .protocols import UNMITIGATED, Protocol, candidates, essentials

TOO_LONG = "it takes too long to emulate; raise seconds"

_DRIFTS = ((1.3, 1.0, 0.7), (0.7, 1.3, 1.3))  # factors on gates' errors, relaxation and misreading
_SIMULATED_RUNS = 50
_OVERDRAFT = 180  # seconds beyond the budget, for the protocols without which there is no verdict
_NEGLIGIBLE = 1  # seconds that any budget has for the bare circuit
_FOR_LEADERS = 1 / 4  # of the budget, to emulate them again on other machines


class Score(NamedTuple):
    """See :class:`pennylane_esd.Row`."""

    qubits: int
    two_qubit_gates: int
    circuits: int
    bias: float
    spread: float
    error: float
    is_stressed: bool = False


class Contest:
    """After ``run``, each protocol is in ``scores`` or, by its name, in ``left_out``.

    ``seconds_needed`` is set if the budget has not reached the essential protocols.
    ``coherent`` is the share of coherent error under which the leaders are stressed.
    """

    def __init__(
        self, tape: QuantumScript, machine: Machine, shots: int, seconds: float, coherent: float
    ) -> None:
        self._coherent = coherent
        self._tape = tape
        self._machine = machine
        self._shots = shots
        self._seconds = seconds
        self._emulator = _emulator_of(machine)
        self._effort = Effort()
        self._routed: set[tuple] = set()
        self.scores: dict[Protocol, Score] = {}
        self.left_out: dict[str, str] = {}
        self.seconds_needed: int | None = None

    def run(self) -> None:
        protocols = candidates()
        with Progress(len(protocols), "compare") as self._progress:
            if self._score_essentials():
                self._score_quickest_first(p for p in protocols if p.registers == 1)
                self._score_quickest_first(p for p in protocols if p.registers == 2)
                longer = [p for p in protocols if p.registers > 2]
                self._score_quickest_first(filter(self._may_help, longer))
                bridged = (p for p in self.scores if p.has_bridge and not p.twirls)
                if without_twin := [p for p in bridged if p.twirled not in protocols]:
                    protocols.append(self._leader(without_twin).twirled)
                    self._score_quickest_first(protocols[-1:])
                self._stress_leaders()
        for protocol in filter(self._is_open, protocols):
            self.left_out[protocol.name] = TOO_LONG

    @cached_property
    def noiseless_value(self) -> float:
        return float(qml.execute([self._tape], MixedDevice(), diff_method=None)[0])

    def _is_open(self, protocol: Protocol) -> bool:
        return protocol not in self.scores and protocol.name not in self.left_out

    def _score_essentials(self) -> bool:
        """Whether there has been time for all of them."""
        unmitigated = self._build(UNMITIGATED)  # what refuses it would refuse every protocol
        if self._needs(UNMITIGATED, unmitigated) > max(self._seconds, _NEGLIGIBLE):
            return False
        self._score(UNMITIGATED, unmitigated)
        for alternatives in essentials():
            for protocol in alternatives:
                experiment = self._attempt(protocol, self._build)
                if experiment and not self._score_on_credit(protocol, experiment):
                    return False
                if protocol in self.scores:
                    break
        return True

    def _score_on_credit(self, protocol: Protocol, experiment: Experiment) -> bool:
        total = self._effort.spent + self._needs(protocol, experiment)
        if total > self._seconds + _OVERDRAFT:
            self.seconds_needed = ceil(total)
            return False
        self._score(protocol, experiment)
        return True

    def _score_quickest_first(self, protocols: Iterable[Protocol]) -> None:
        """That order also serves the protocols that share their circuits."""
        limit = (1 - _FOR_LEADERS) * self._seconds
        built = {}
        for protocol in filter(self._is_open, protocols):
            if self._effort.spent < limit and (experiment := self._attempt(protocol, self._build)):
                built[protocol] = experiment
        while built:
            needs = {protocol: self._needs(protocol, built[protocol]) for protocol in built}
            quickest = min(needs, key=lambda protocol: needs[protocol])
            if self._effort.spent + needs[quickest] > limit:
                return
            self._score(quickest, built.pop(quickest))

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

    def _build(self, protocol: Protocol) -> Experiment:
        blank = qml.QNode(lambda: None, self._emulator.device)
        node = protocol.apply(blank, self._machine, self._shots)
        experiment = self._emulator.build(self._tape.copy(shots=node.shots), steps_of(node))
        bridge = type(protocol.scheme), protocol.registers
        routes = protocol.has_bridge and bridge not in self._routed
        self._routed.add(bridge)
        self._effort.spent += self._effort.of_building(experiment, routes)
        return experiment

    def _needs(self, protocol: Protocol, experiment: Experiment) -> float:
        return self._effort.of_predicting(experiment, self._emulator, protocol.is_curved)

    def _score(self, protocol: Protocol, experiment: Experiment) -> None:
        self._progress.advance(1)
        predicted = self._attempt(protocol, self._predict, experiment, self._emulator)
        if predicted is None:
            return
        bare = replace(protocol, factors=(), twirls=False)
        unfolded = experiment if bare == protocol else self._build(bare)
        sizes = map(self._emulator.size, unfolded.circuits)
        qubits, gates = map(max, zip(*sizes, strict=True))
        bias, spread = predicted
        error = float(np.hypot(bias, spread))
        circuits = sum(c.draws.count if c.draws else 1 for c in experiment.circuits)
        self.scores[protocol] = Score(qubits, gates, circuits, bias, spread, error)

    def _predict(
        self, protocol: Protocol, experiment: Experiment, emulator: Emulator
    ) -> tuple[float, float]:
        """The bias and the spread."""
        self._effort.spent += self._effort.of_predicting(experiment, emulator, protocol.is_curved)
        prediction = Prediction(emulator, experiment)
        spread = np.sqrt(prediction.variance())
        # One simulated run shows whether the value would come with a warning.
        values = prediction.simulated(_SIMULATED_RUNS if protocol.is_curved else 1)
        if protocol.is_curved:
            spread = max(spread, np.sqrt(np.mean((values - prediction.value) ** 2)))
        return prediction.value - self.noiseless_value, float(spread)

    def _leader(self, rivals: Iterable[Protocol]) -> Protocol:
        return min(rivals, key=lambda protocol: self.scores[protocol].error)

    def _stress_leaders(self) -> None:
        """Stress only raises an error, so it is enough to go on until a leader stays in front."""
        others = list(map(_emulator_of, self._stressed_machines()))
        everyone = list(self.scores)
        kinds = [
            everyone,
            [protocol for protocol in everyone if protocol.n_copies > 1],
            [protocol for protocol in everyone if protocol.n_copies == 1],
            [protocol for protocol in everyone if not protocol.twirls],
            [protocol for protocol in everyone if protocol.has_bridge],
        ]
        for rivals in filter(None, kinds):
            limit = inf if rivals is everyone else self._seconds
            while self._effort.spent < limit:
                if self.scores[leader := self._leader(rivals)].is_stressed:
                    break
                self._stress(leader, others)

    def _stressed_machines(self) -> Iterator[Specification]:
        """Each has other rates, and other axes of its coherent errors."""
        for number, factors in enumerate(_DRIFTS, 1):
            seed = self._machine.coherent_seed + number
            yield changed(
                drifted(self._machine, *factors), coherent=self._coherent, coherent_seed=seed
            )

    def _stress(self, protocol: Protocol, others: list[Emulator]) -> None:
        score, experiment = self.scores[protocol], self._build(protocol)
        errors = [score.error]
        for emulator in others:
            predicted = self._attempt(protocol, self._predict, experiment, emulator)
            errors.append(inf if predicted is None else np.hypot(*predicted))
        mean_error = float(np.sqrt(np.mean(np.square(errors))))
        self.scores[protocol] = score._replace(error=max(score.error, mean_error), is_stressed=True)


def _emulator_of(machine: Specification) -> Emulator:
    """Its limit follows the computer's whole memory, as the free memory depends on the load."""
    return Emulator(EmulatedDevice(machine, seed=0, max_memory=psutil.virtual_memory().total / 2))
