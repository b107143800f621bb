"""Operations on which ``default.mixed`` is no guide, against formulas and ``default.qubit``."""

from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from reference import POINT, close, flat, qnode, slopes

from pennylane_esd.simulation.translation.signature import signature

X = np.array(POINT)


@pytest.mark.parametrize("t2", [30.0, 50.0, 70.0, 95.0])
@pytest.mark.parametrize("duration", [0.1, 20.0, 2000.0])
def test_thermal_relaxation(t2, duration):
    def circuit(x):
        qml.RY(1.0, 0)
        qml.ThermalRelaxationError(*x, wires=0)

    def expected(x):
        excited, t1, t2, duration = x
        settled = 1 - 2 * excited
        z = settled + (np.cos(1) - settled) * np.exp(-duration / t1)
        return np.array([np.sin(1) * np.exp(-duration / t2), z])

    node = qnode(circuit, lambda: (qml.expval(qml.X(0)), qml.expval(qml.Z(0))))
    point = qml.numpy.array([0.1, 50.0, t2, duration])
    close(flat(node(point)), expected(point), 1e-15)
    close(qml.jacobian(lambda x: flat(node(x)))(point), slopes(expected, point))


@pytest.mark.parametrize("times", [(1.1, 1, 1, 1), (0, 1, 2.1, 1), (0, 1, 0, 1), (0, 1, 1, -1)])
def test_impossible_relaxation(times):
    with pytest.raises(ValueError, match="t2 ≤ 2·t1"):
        qnode(lambda: qml.ThermalRelaxationError(*times, wires=0), qml.Z(0))()


def overlapping(scale=1.0):
    return qml.dot([0.3 * scale, 0.5, 0.2], [qml.X(0) @ qml.Y(1), qml.Z(1), qml.X(0)])


OPERATIONS = {
    "evolve": lambda x: qml.evolve(overlapping(), x[0]),
    "trainable exponent": lambda x: qml.evolve(overlapping(x[1]), x[0]),
    "nested evolve": lambda x: qml.ctrl(qml.adjoint(qml.evolve(overlapping(), x[0])), 2, False),
    "broadcast exp": lambda x: qml.exp(qml.X(0), 1j * x),
    "broadcast phase": lambda x: qml.GlobalPhase(x),
    "Reflection": lambda x: qml.Reflection(qml.prod(qml.H(0), qml.CRY(x[1], [1, 2])), x[0]),
    "rotations about the identity": lambda x: (
        *(qml.PauliRot(angle, "I", 0) for angle in x),
        qml.RX(x[0], 0),
        qml.CNOT([0, 1]),
    ),
    "sparse": lambda x: qml.BlockEncode(scipy.sparse.csr_matrix([[0.1, 0.2], [0.3, 0.4]]), [1, 0]),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_against_a_state_vector(name):
    def circuit(x):
        for wire in range(3):
            qml.Rot(0.3 + wire, 0.4 + x[2] * wire, 0.2, wire)
        OPERATIONS[name](x)

    observable = qml.Y(0) @ qml.X(1) @ qml.X(2)
    ours, theirs = (qnode(circuit, observable, d) for d in ("esd.mixed", "default.qubit"))
    close(ours(POINT), theirs(X))
    close(qml.jacobian(ours)(POINT), slopes(theirs, X), 1e-9)


def test_signatures_tell_matrices_apart_and_wires_not():
    angle = np.array(0.3)

    def operators(a, b, c):
        return [
            qml.ctrl(qml.U2(angle, angle, a), [b, c], [0, 1]),
            qml.ctrl(qml.U2(angle, angle, a), [b, c], [1, 0]),
            qml.ctrl(qml.U2(angle, np.array(0.3), a) if a else qml.H(a), [b, c], [1, 0]),
            qml.MultiControlledX([a, b, c], control_values=[0, 1]),
            qml.MultiControlledX([a, b, c], control_values=[1, 0]),
            qml.pow(qml.X(a), 0.5),
            qml.pow(qml.X(a), 0.25),
            qml.PCPhase(angle, 1, [a, b]),
            qml.PCPhase(angle, 3, [a, b]),
        ]

    first, second = operators(0, 1, 2), operators("c", "a", "b")
    assert len(set(map(signature, first))) == len(first)
    same = [signature(a) == signature(b) for a, b in zip(first, second, strict=True)]
    assert same == [True, True, False, *[True] * 6]


def test_settings_outside_hyperparameters_do_not_collide():
    ops = [qml.ctrl(qml.PSWAP(0.4, [0, 1]), 2, bit) for bit in (False, True)]
    tape = qml.tape.QuantumScript([qml.X(0), qml.RY(1.0, 2), *ops], [qml.probs([0, 1])])
    for op in ops:
        del op.hyperparameters["control_values"]
    values = property(lambda op: [op is ops[1]])
    with patch.object(qml.ops.Controlled, "control_values", values):
        close(qml.device("esd.mixed").execute(tape), [0, 1, 0, 0])


@pytest.mark.parametrize("preprocessed", [False, True])
@pytest.mark.parametrize(
    "prepare",
    [lambda: qml.AmplitudeEmbedding([0.6, 0.8], 0), lambda: qml.BasisState(np.array([1]), 0)],
)
def test_a_reflection_about_a_prepared_state(prepare, preprocessed):
    ops = [qml.RX(0.7, 0), qml.Reflection(prepare(), 0.4)]
    tape, device = qml.tape.QuantumScript(ops, [qml.density_matrix(0)]), qml.device("esd.mixed")
    ours = qml.execute([tape], device) if preprocessed else device.execute([tape])
    close(ours, qml.execute([tape], qml.device("default.qubit")))
