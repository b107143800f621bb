"""Exponentials of sums whose weights are trained, against SciPy's and a finite difference."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

TERMS = [qml.X(0) @ qml.Y(1), qml.Z(1), qml.Z(0) @ qml.Z(1)]
OBSERVABLE = qml.Z(0) @ qml.X(1) + qml.Y(0) + 0.5 * qml.Z(1)


def value_after(evolve, device):
    @qml.qnode(qml.device(device))
    def circuit(numbers):
        qml.Rot(0.3, 0.8, 1.1, 0)
        qml.Rot(0.5, 0.4, 0.2, 1)
        evolve(numbers[:3], numbers[3])
        return qml.expval(OBSERVABLE)

    return circuit


def by_scipy(weights, time):
    generator = sum(w * qml.matrix(t, [0, 1]) for w, t in zip(weights, TERMS, strict=True))
    qml.QubitUnitary(scipy.linalg.expm(-1j * time * generator), [0, 1])


def evolve(weights, time):
    qml.evolve(qml.dot(weights, TERMS), time)


def trotter(weights, time):
    qml.TrotterProduct(qml.dot(weights, TERMS), time, n=2, order=2, check_hermitian=False)


@pytest.mark.parametrize("device", ["esd.mixed", "esd.trajectories"])
@pytest.mark.parametrize(
    ("gate", "reference"),
    [
        (evolve, by_scipy),
        (lambda weights, _: evolve(weights, 0.9), lambda weights, _: by_scipy(weights, 0.9)),
        (trotter, trotter),
    ],
    ids=["evolve", "fixed time", "trotter"],
)
@pytest.mark.parametrize(
    "numbers", [(0.4, 0.7, 0, 0.9), (0, 0, 0, 0.9), (0.4, 0.7, 1e-15, 0.9), (0.4, -0.7, 0.2, 30)]
)
def test_weights_have_their_gradient_where_levels_meet(device, gate, reference, numbers):
    circuit, exact = value_after(gate, device), value_after(reference, "default.qubit")
    numbers = qml.numpy.array(numbers)
    plain = numbers.numpy()
    slopes = [(exact(plain + step) - exact(plain - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert circuit(numbers) == pytest.approx(exact(plain), abs=1e-12)
    np.testing.assert_allclose(qml.grad(circuit)(numbers), slopes, atol=1e-6)


def test_an_exponential_that_is_not_unitary_is_refused():
    circuit = value_after(lambda weights, time: qml.exp(qml.dot(weights, TERMS), time), "esd.mixed")
    with pytest.raises(ValueError, match="not i times a Hermitian operator"):
        qml.grad(circuit)(qml.numpy.array([0.4, 0.7, 0.1, 0.9]))
