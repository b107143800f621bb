"""Emulate one protocol of ``compare``, and find its error."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from ..adapter.qnode import steps_of
from ..adapter.transforms import esd
from ..diagnosis.emulation import Contents, Emulator
from ..machines.machine import Machine
from ..machines.specification import changed, drifted
from ..mitigation.experiment import Experiment
from ..simulation.mixed.device import MixedDevice
from .effort import Effort
from .machine_emulation import SharedSections, emulator_of
from .prediction import Prediction
from .previews import Previews
from .protocols import Protocol

_DRIFTS = ((1.3, 1.0, 0.7), (0.7, 1.3, 1.3))  # factors on gates' errors, relaxation and misreading
_SIMULATED_RUNS = 50


@dataclass(frozen=True)
class Terms:
    """The circuit, and the arguments of :func:`pennylane_esd.compare`."""

    tape: QuantumScript
    machine: Machine
    shots: int
    seconds: float
    coherent: float


class Score(NamedTuple):
    """See :class:`pennylane_esd.Row`."""

    qubits: int
    two_qubit_gates: int
    circuits: int
    bias: float
    spread: float
    error: float
    is_stressed: bool = False


class Scorer:
    """Protocols share their compiled sections and results here. ``effort`` counts the work."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._emulator = emulator_of(terms.machine, Contents())
        self._memory = SharedSections(self._emulator.contents)
        self._experiments: dict[Protocol, Experiment] = {}
        self._routed_bridges: set[tuple] = set()
        self._previews = Previews(self._emulator)
        self.effort = Effort(self._previews)

    @cached_property
    def noiseless_value(self) -> float:
        return float(qml.execute([self._terms.tape], MixedDevice(), diff_method=None)[0])

    def seconds_for(self, protocol: Protocol) -> float:
        """What its score would take now. This builds its circuits."""
        return self.effort.of_predicting(self._experiment(protocol), self._emulator)

    def least_seconds_for(self, protocol: Protocol) -> float:
        """From its circuits before they are compiled, as routing can be the dearer part."""
        ideal = Emulator(MixedDevice(seed=0, max_memory=inf))
        blank = qml.QNode(lambda: None, ideal.device)
        steps = steps_of(esd(blank, protocol.n_copies, scheme=protocol.scheme))
        experiment = ideal.build(self._terms.tape.copy(shots=self._terms.shots), steps)
        return self.effort.of_unrouted(experiment, ideal)

    def score(self, protocol: Protocol) -> Score:
        bias, spread = self._predict(protocol, self._emulator)
        sizes = list(map(self.effort.size, self._experiment(protocol.bare).circuits))
        circuits = self._experiment(protocol).circuits
        return Score(
            qubits=max(len(size.qubits) for size in sizes),
            two_qubit_gates=max(size.two_qubit_gates for size in sizes),
            circuits=sum(circuit.draws.count if circuit.draws else 1 for circuit in circuits),
            bias=bias,
            spread=spread,
            error=float(np.hypot(bias, spread)),
        )

    def stressed_error(self, protocol: Protocol, score: Score) -> float:
        """The root mean square over this machine and the stressed ones, or its own if larger."""
        errors = [self._error_on(other, protocol, score) for other in self._stressed_emulators]
        mean_error = np.sqrt(np.mean(np.square([score.error, *errors])))
        return max(score.error, float(mean_error))

    def _error_on(self, emulator: Emulator, protocol: Protocol, score: Score) -> float:
        """Other rates hardly change the shot noise, but coherent errors make twirls scatter."""
        if protocol.twirls:
            return float(np.hypot(*self._predict(protocol, emulator)))
        bias = self._prediction(protocol, emulator).value - self.noiseless_value
        return float(np.hypot(bias, score.spread))

    @cached_property
    def _stressed_emulators(self) -> list[Emulator]:
        """Each has other rates, and other axes of its coherent errors."""
        emulators = []
        for seed, factors in enumerate(_DRIFTS, self._terms.machine.coherent_seed + 1):
            machine = drifted(self._terms.machine, *factors)
            machine = changed(machine, coherent=self._terms.coherent, coherent_seed=seed)
            emulators.append(emulator_of(machine, self._emulator.contents))
        return emulators

    def _experiment(self, protocol: Protocol) -> Experiment:
        if protocol not in self._experiments:
            self._experiments[protocol] = experiment = self._build(protocol)
            bridge = type(protocol.scheme), protocol.registers
            was_routed = protocol.has_bridge and bridge not in self._routed_bridges
            self._routed_bridges.add(bridge)
            self.effort.spend_on_building(experiment, was_routed)
        return self._experiments[protocol]

    def _build(self, protocol: Protocol) -> Experiment:
        blank = qml.QNode(lambda: None, self._emulator.device)
        node = protocol.apply(blank, self._terms.machine, self._terms.shots)
        tape = self._terms.tape.copy(shots=node.shots)
        return self._emulator.build(tape, steps_of(node), self._memory)

    def _prediction(self, protocol: Protocol, emulator: Emulator) -> Prediction:
        experiment = self._experiment(protocol)
        self.effort.spend_on_predicting(experiment, emulator)
        return Prediction(emulator, experiment, self._previews)

    def _predict(self, protocol: Protocol, emulator: Emulator) -> tuple[float, float]:
        """The bias and the spread."""
        prediction = self._prediction(protocol, emulator)
        spread = np.sqrt(prediction.variance())
        # One simulated run shows whether the value would come with a warning.
        values = prediction.simulated(_SIMULATED_RUNS if protocol.is_curved else 1)
        if protocol.is_curved:
            spread = max(spread, np.sqrt(np.mean((values - prediction.value) ** 2)))
        return prediction.value - self.noiseless_value, float(spread)
