"""Gradients are unbiased, the same in every framework, and refused where they would mislead."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch

from pennylane_esd import Depolarizing, esd, workloads

ANGLES = np.array([0.7, 1.9, -0.4])


def circuit(angles, damping=0.4, flip=0.1):
    qml.RY(angles[0], 0)
    qml.AmplitudeDamping(damping, 0)
    qml.CRX(angles[1], [0, 1])
    qml.BitFlip(flip, 1)
    qml.U2(angles[2], 0.3, 0)
    qml.IsingXY(0.8, [1, 0])
    qml.AmplitudeDamping(0.3, 1)
    return qml.expval(qml.Y(0) @ qml.Z(1) + qml.Z(0))


def node(function=circuit, n=1, diff_method="best", trajectories=30, seed=0):
    device = qml.device("esd.mixed")
    if trajectories:
        device = qml.device("esd.trajectories", trajectories=trajectories, seed=seed)
    qnode = qml.QNode(function, device, diff_method=diff_method)
    return esd(qnode, n) if n > 1 else qnode


def slope(qnode, at=ANGLES):
    return qml.jacobian(qnode)(qml.numpy.array(at))


@pytest.mark.parametrize(
    ("n", "method"),
    [(1, "backprop"), (3, "backprop"), (1, "finite-diff"), (1, "parameter-shift")],
)
def test_unbiased_with_damping(n, method):
    qnode = node(n=n, diff_method=method, trajectories=120)
    runs = np.array([slope(qnode) for _ in range(12)])
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert error.max() < 0.03
    bias = runs.mean(axis=0) - slope(node(n=n, trajectories=None))
    np.testing.assert_array_less(abs(bias), 4.5 * error)


@pytest.mark.parametrize("width", [4, 12])
def test_backpropagation_differentiates_the_seeded_value(width):
    """Pauli noise draws the same errors at any angles, so the value is a smooth function."""

    def layers(angles):
        qml.StatePrep(qml.math.cos(angles[0] - np.array([0, np.pi / 2])) * np.array([1, 1j]), 0)
        workloads.layers(workloads.layers_angles(width, 1) * angles[1], width, 0.05)
        qml.DoubleExcitation(angles[2], [3, 0, 2, 1])
        return qml.probs(op=qml.Y(2) @ qml.X(0))

    for n in (1, 2):
        step = 1e-5 * np.array([1.0, -2, 0.5])
        up, down = (node(layers, n, trajectories=6)(ANGLES + sign * step) for sign in (1, -1))
        found = slope(node(layers, n, trajectories=6))
        np.testing.assert_allclose(found @ step, (up - down) / 2, atol=1e-11)


def test_postselection_broadcasts_and_matrix_observables():
    def kept(angles):
        qml.RY(angles, 0)
        qml.CRX(1.0, [0, 1])
        qml.measure(1, postselect=0)
        return qml.expval(qml.Hermitian(np.diag([1.0, 3.0]), 0))

    np.testing.assert_allclose(slope(node(kept)), slope(node(kept, trajectories=None)), atol=1e-12)


def test_the_frameworks_agree():
    expected = slope(node(n=2))
    angles = torch.tensor(ANGLES, requires_grad=True)
    node(n=2)(angles).backward()
    np.testing.assert_allclose(angles.grad, expected, atol=1e-10)
    found = jax.jit(jax.grad(node(n=2)))(jax.numpy.array(ANGLES))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("at", [0.0, 0.2])
@pytest.mark.parametrize("method", ["backprop", "finite-diff"])
@pytest.mark.parametrize("name", ["damping", "flip"])
def test_a_derivative_by_noise_is_refused(name, method, at):
    with pytest.raises(ValueError, match="parameter of a channel"):
        slope(node(lambda p: circuit(ANGLES, **{name: p}), diff_method=method), at)


def test_the_shift_rule_differentiates_by_pauli_noise():
    def depolarised(p):
        qml.RY(0.5, 0)
        Depolarizing(p, 0)
        return qml.expval(qml.Z(0))

    found = slope(node(depolarised, diff_method="parameter-shift", trajectories=1000), 0.0)
    assert found == pytest.approx(-4 / 3 * np.cos(0.5), abs=0.1)


def test_a_second_derivative_is_refused():
    with pytest.raises(NotImplementedError, match="first derivatives"):
        qml.jacobian(qml.grad(node()))(qml.numpy.array(ANGLES))
