"""Try the protocols of ``compare`` on the emulator of a machine."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from pennylane.tape import QuantumScript

from ..adapter.transforms import esd
from ..basics.findings import Finding
from ..machines.machine import Machine
from ..machines.specification import changed, drifted
from ..mitigation.experiment import Experiment
from ..predicting.effort import Effort
from ..predicting.exact_runs import Contents, Emulator
from ..predicting.machine_emulation import SharedSections, emulator_of
from ..predicting.prediction import Prediction
from ..predicting.previews import Previews
from ..simulation.mixed.device import MixedDevice
from .contest import Trial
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


class Emulation:
    """A ``Runner``. Protocols share their compiled sections and their results in it."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._emulator = emulator_of(terms.machine, Contents())
        self._memory = SharedSections(self._emulator.contents)
        self._experiments: dict[Protocol, Experiment] = {}
        self._routed_bridges: set[tuple] = set()
        self._previews = Previews(self._emulator)
        self._effort = Effort(self._previews)

    @property
    def spent(self) -> float:
        return self._effort.spent

    def findings(self, protocol: Protocol) -> tuple[Finding, ...]:
        return self._experiment(protocol).findings

    def seconds_for(self, protocol: Protocol) -> float:
        return self._effort.of_predicting(self._experiment(protocol), self._emulator)

    def least_seconds_for(self, protocol: Protocol) -> float:
        """From its circuits before they are compiled, as routing can be the dearer part."""
        ideal = Emulator(MixedDevice(seed=0, max_memory=inf))
        step = esd.make_step(protocol.n_copies, scheme=protocol.scheme)
        experiment = ideal.build(self._terms.tape.copy(shots=self._terms.shots), [step])
        return self._effort.of_unrouted(experiment, ideal)

    def size(self, protocol: Protocol) -> tuple[int, int, int]:
        """The qubits, two-qubit gates and circuits of a :class:`pennylane_esd.Row`."""
        sizes = list(map(self._effort.size, self._experiment(protocol.bare).circuits))
        circuits = self._experiment(protocol).circuits
        return (
            max(len(size.qubits) for size in sizes),
            max(size.two_qubit_gates for size in sizes),
            sum(circuit.draws.count if circuit.draws else 1 for circuit in circuits),
        )

    def run(self, protocol: Protocol) -> Trial:
        return self._trial(protocol, self._emulator)

    def stress(self, protocol: Protocol, trial: Trial) -> list[Trial]:
        """Other rates hardly change the shot noise, but coherent errors make twirls scatter."""
        if protocol.twirls:
            return [self._trial(protocol, emulator) for emulator in self._stressed_emulators]
        predictions = (
            self._prediction(protocol, emulator) for emulator in self._stressed_emulators
        )
        return [Trial(prediction.value, trial.spread) for prediction in predictions]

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
            self._effort.spend_on_building(experiment, was_routed)
        return self._experiments[protocol]

    def _build(self, protocol: Protocol) -> Experiment:
        stack = protocol.stack(self._terms.shots)
        tape = self._terms.tape.copy(shots=stack.shots)
        return self._emulator.build(tape, stack.steps(self._terms.machine), self._memory)

    def _prediction(self, protocol: Protocol, emulator: Emulator) -> Prediction:
        experiment = self._experiment(protocol)
        self._effort.spend_on_predicting(experiment, emulator)
        return Prediction(emulator, experiment, self._previews)

    def _trial(self, protocol: Protocol, emulator: Emulator) -> Trial:
        prediction = self._prediction(protocol, emulator)
        value, spread = prediction.value, np.sqrt(prediction.variance())
        # One simulated run gives the findings, and many show what a curve makes of the noise.
        values, findings = prediction.simulated(_SIMULATED_RUNS if protocol.is_curved else 1)
        if protocol.is_curved:
            spread = max(spread, np.sqrt(np.mean((values - value) ** 2)))
        return Trial(value, float(spread), findings)
