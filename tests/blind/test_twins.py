"""A twin has its circuit's gates, and the value 1."""

import numpy as np
import pennylane as qml
import pytest
from reference import close

from pennylane_esd import Machine
from pennylane_esd.blind.legs import twin_for
from pennylane_esd.blind.questions import questions_of

NATIVE = [
    {"RZ": 0, "SX": 1e-3, "X": 1e-3, "CNOT": 0.01},
    {"RZ": 0, "SX": 1e-3, "X": 1e-3, "ECR": 0.01},
    {"RZ": 1e-3, "RX": 1e-3, "CZ": 0.01},
    {"RZ": 0, "RY": 1e-3, "IsingXX": 0.01},
    {"U1": 0, "U2": 1e-3, "U3": 1e-3, "CNOT": 0.01},
    {"RZ": 0, "SX": 1e-3, "ISWAP": 0.01},
]


def twin(gates, observables, machine):
    (question,) = questions_of([qml.tape.QuantumScript(gates, list(map(qml.expval, observables)))])
    return twin_for(question, question.all_measurements, machine)


@pytest.mark.parametrize("native", NATIVE)
def test_it_has_the_value_one_and_the_same_gates(native):
    machine, rng = Machine(4, native, couplings=[(0, 1), (1, 2), (2, 3)]), np.random.default_rng(0)
    gates = []
    for first, second in ["ab", "bc", "ca", "cd", "ab"]:
        gates += [qml.Rot(*rng.normal(size=3), first), qml.CRX(rng.normal(), [first, second])]
    observables = [qml.Z("a") @ qml.Y("c") - qml.X("b"), qml.Z("d") + 2 * qml.X("a")]
    found = twin(gates, observables, machine).tape
    close(qml.execute([found], qml.device("default.qubit"))[0], 1)

    (compiled, *_), _ = machine.compile(qml.tape.QuantumScript(gates, [qml.expval(observables[1])]))
    ours, theirs = (
        [op.wires for op in tape if len(op.wires) == 2]
        for tape in (found.operations, compiled.operations)
    )
    assert ours == theirs


def test_the_rates_are_those_of_the_emulator():
    machine = Machine(4, {"RZ": 0, "SX": 0, "CZ": 0.01})
    ladder = [qml.H(0), qml.CNOT([0, 1]), qml.CNOT([1, 2]), qml.CNOT([2, 3])]
    observables = [qml.Z(0) @ qml.Z(1), qml.Z(2) @ qml.Z(3), qml.prod(*map(qml.X, range(4)))]
    found = twin(ladder, observables, machine)
    of_a_gate = -np.log(1 - 0.04 / 3)
    close(found.rates.expected, of_a_gate * np.array([2, 1, 3]), 3e-4)
    close(found.rates.worst, of_a_gate * np.array([2, 3, 3]), 3e-4)
    close(-np.log(qml.execute([found.tape], machine.device())[0]), found.rates.of_the_twin, 3e-4)
