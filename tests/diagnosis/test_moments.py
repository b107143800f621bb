"""Moments, λ and overlaps from measurements alone."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import POINT, close, qnode, random_circuit, seeds, slopes, state_of

from pennylane_esd import (
    copy_metric,
    esd,
    estimate_dominant_eigenvalue,
    moments,
    noise_models,
    overlap,
)

X = np.array(POINT)
NOISY = random_circuit(0, [0, 1])


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
@pytest.mark.parametrize("shots", [None, 20_000])
def test_moments(device, shots):
    eigenvalues = np.linalg.eigvalsh(state_of(NOISY, [0, 1], X))
    for order, moment in moments(
        qnode(NOISY, qml.sample, qml.device(device, seed=0), shots=shots), [1, 2, 3]
    )(X).items():
        exact = np.sum(eigenvalues**order)
        close(moment.value, exact, 4 * moment.stderr + 1e-10)
        close(moment.stderr, np.sqrt(max(0, 1 - exact**2) / shots) if shots else 0, 2e-4)


@given(seeds, st.integers(2, 5))
def test_the_dominant_eigenvalue_lies_in_the_stated_range(seed, n_copies):
    circuit = random_circuit(seed, [0, 1, 2])
    found = estimate_dominant_eigenvalue(qnode(circuit, qml.Z(0)), n_copies)(X)
    assert (
        found.value - found.max_bias - 1e-12
        <= np.linalg.eigvalsh(state_of(circuit, [0, 1, 2], X))[-1]
        <= found.value
    )
    assert found.max_bias < 0.3 ** (n_copies - 1) * 2


def test_its_standard_error():
    run = estimate_dominant_eigenvalue(
        qnode(NOISY, qml.Z(0), qml.device("esd.mixed", seed=0), shots=2000)
    )
    found = [run(X) for _ in range(100)]
    close(np.std([one.value for one in found]) / found[0].stderr, 1, 0.2)


@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
@pytest.mark.parametrize(
    ("device", "options"),
    [("esd.mixed", {}), ("default.mixed", {}), ("esd.mixed", {"diff_method": "parameter-shift"})],
)
def test_overlap_and_its_gradient(scheme, device, options):
    def other(angles):
        qml.RY(angles[0], 0)
        qml.RX(angles[1], 1)

    def exact(angles):
        return np.trace(state_of(NOISY, [0, 1], X) @ state_of(other, [0, 1], angles)).real

    function = overlap(
        qnode(NOISY, qml.Z(0), device, **options), qnode(other, qml.Z(0), device), scheme=scheme
    )
    close(function(X, POINT), exact(X))
    close(qml.grad(function, argnums=1)(X, POINT), slopes(exact, X), 1e-8)


def test_a_copy_is_tuned_to_agree_with_another():
    model = noise_models.depolarizing(0.05, 0)
    first = qml.add_noise(qnode(lambda: qml.RY(0.9, 0), qml.Z(0)), model)
    second = qml.add_noise(qnode(lambda angle: qml.RY(angle + 0.2, 0), qml.Z(0)), model)
    agreement, angle = overlap(first, second), qml.numpy.array(0.9)
    for _ in range(10):
        angle = qml.GradientDescentOptimizer(2.0).step(lambda angle: -agreement((), angle), angle)
    close(angle, 0.7, 1e-6)


def test_copy_metric_is_that_of_the_noiseless_circuit():
    def circuit(x, noise=0.1):
        qml.RY(2 * x[0], 0)
        if noise:
            qml.BitFlip(noise, 0)
        qml.CNOT([0, 1])
        qml.RZ(x[1] * x[2], 1)

    expected = qml.metric_tensor(
        qnode(lambda x: circuit(x, 0), qml.Z(0), "default.qubit"), approx="block-diag"
    )(POINT)
    close(copy_metric(esd(qnode(circuit, qml.Z(0), shots=10)))(POINT), expected)


def test_errors():
    plain = qnode(NOISY, qml.Z(0))
    with pytest.raises(TypeError, match="these options of esd"):
        moments(plain, method="B")
    with pytest.raises(ValueError, match="at least 2"):
        estimate_dominant_eigenvalue(plain, 1)
    with pytest.raises(ValueError, match="first one's device"):
        overlap(
            plain, plain.update(device=qml.add_noise(plain.device, noise_models.ion_trap(0.01)))
        )
