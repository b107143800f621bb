"""How long an emulation takes, estimated from its circuits alone.

``compare`` spends its ``seconds`` by these estimates and never looks at a clock, so its table does
not depend on what else the computer is doing. The rates were measured on two cores.
"""

from collections.abc import Hashable

from pennylane.tape import QuantumScript

from ..diagnosis.emulation import Emulator
from ..mitigation.experiment import Circuit, Experiment

# Seconds for each of these:
_ROUTED_OPERATION = 1e-3
_BUILT_OPERATION = 1e-5
_NEW_OPERATION = 5e-5  # the simulator translates those that circuits share only once
_SHARED_OPERATION = 1e-5
_ENTRY_OF_A_STATE = 3e-9  # under one two-qubit gate
_UNIT_OF_WORK = 1e-10  # of the device's own estimate
_EVALUATED_CIRCUIT = 7e-4
_EVALUATED_PROBABILITY = 2e-6
_CURVED_FIT = 0.35

_NARROW = 10  # up to so many qubits, asking the device takes about as long as running


class Effort:
    """The estimated seconds that have been ``spent``, and those that further work would take."""

    def __init__(self) -> None:
        self.spent = 0.0
        self._arithmetic: dict[Hashable, float] = {}

    def of_building(self, experiment: Experiment, routes: bool) -> float:
        operations = sum(len(section.ops) for section in experiment.sections)
        return operations * (_ROUTED_OPERATION if routes else _BUILT_OPERATION)

    def of_predicting(self, experiment: Experiment, emulator: Emulator, is_curved: bool) -> float:
        """Circuits that the emulator has run before are free."""
        pending = emulator.pending(experiment) | emulator.pending(emulator.sample_draws(experiment))
        sections = [section for circuit in pending.values() for section in circuit.sections]
        seconds = _NEW_OPERATION * sum(len(section.ops) for section in set(sections))
        seconds += _SHARED_OPERATION * sum(len(section.ops) for section in sections)
        for key, circuit in pending.items():
            if key not in self._arithmetic:
                self._arithmetic[key] = _arithmetic(circuit, emulator)
            seconds += self._arithmetic[key]
        return seconds + _of_evaluating(experiment) + _CURVED_FIT * is_curved


def _arithmetic(circuit: Circuit, emulator: Emulator) -> float:
    qubits, two_qubit_gates = emulator.size(circuit)
    if qubits > _NARROW:
        tape = QuantumScript(circuit.ops, circuit.measurements)
        return _UNIT_OF_WORK * emulator.device.explain(tape).work
    sharing_a_state = 3**qubits if circuit.origin and circuit.origin.multilinear else 1
    return _ENTRY_OF_A_STATE * 4**qubits * two_qubit_gates / sharing_a_state


def _of_evaluating(experiment: Experiment) -> float:
    tables = (mp for circuit in experiment.circuits for mp in circuit.measurements)
    probabilities = sum(2 ** len(mp.wires) for mp in tables)
    return _EVALUATED_CIRCUIT * len(experiment.circuits) + _EVALUATED_PROBABILITY * probabilities
