"""Tuples as wire labels, which PennyLane's decompositions take for several wires."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, exact_counts, flat, qnode

from pennylane_esd import Ancilla, Joint, Machine, correct_readout, esd, prepare

MACHINE = Machine(5, {"RZ": 0, "SX": 0, "CZ": 0})
GRID = [(0, 0), (0, 1)]


def on(wires, **options):
    first, second = ([wire] for wire in wires)

    def circuit():
        qml.BasisState(np.array([1, 0]), wires)
        qml.Rot(0.1, 0.7, 0.3, first)
        qml.CRX(0.8, wires)

    def measure():
        return qml.expval(qml.X(first) @ qml.Y(second)), qml.probs(wires[::-1])

    return qnode(circuit, measure, **options)


@pytest.mark.parametrize(
    "stack",
    [
        correct_readout,
        MACHINE.compile,
        esd(scheme=Joint(gate_set="xx", twirls=2)),
        esd(scheme=Ancilla(), layout=[GRID, [(1, 0), (1, 1)], [(2, 2)]]),
        esd(scheme="transversal"),
        esd(scheme="echo"),
    ],
)
def test_tuples_give_what_integers_give(stack):
    expected = flat(on([0, 1], device="default.qubit")())
    close(flat(stack(on(GRID))()), expected)
    job = prepare(stack(on(GRID, shots=100)))()
    close(flat(job.result(exact_counts(job)).value), expected, 1e-8)
