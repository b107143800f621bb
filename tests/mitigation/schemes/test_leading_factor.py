"""With shots, ``Shadows`` is differentiated through one of its factors."""

import numpy as np
import pennylane as qml
import pytest
import torch
from reference import POINT, close, mitigated, qnode, random_sum, slopes, state_of

from pennylane_esd import Machine, correct_readout, esd, twirl

WIRES = [0, 1]
OBSERVABLE = random_sum(0, WIRES)
ENDLESS = 10**15


def circuit(x):
    """The last parameter is that of a channel."""
    qml.RY(x[0], 0)
    qml.IsingXX(x[0] * x[1], WIRES)
    qml.BitFlip(0.2 * x[2], 0)
    qml.CRX(x[1], [1, 0])
    qml.PhaseFlip(0.1, 1)


def exact(x, n):
    return mitigated(state_of(circuit, WIRES, x), OBSERVABLE, WIRES, n)


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_the_gradient_at_endless_shots(n):
    node = esd(qnode(circuit, OBSERVABLE, shots=ENDLESS), n, scheme="shadows")
    close(qml.grad(node)(POINT), slopes(lambda x: exact(x, n), POINT), 2e-5)


def test_further_copies_add_no_shifted_circuits():
    def shifted_circuits(n):
        device = qml.device("default.mixed", seed=0)
        plain = qnode(lambda x: circuit([x, 0.3, 0.5]), OBSERVABLE, device, shots=1000)
        with qml.Tracker(device) as tracker:
            qml.grad(esd(plain, n, scheme="shadows"))(POINT[0])
        return tracker.totals["simulations"] - n * 3 ** len(WIRES)

    assert shifted_circuits(2) == shifted_circuits(4) == 2 * 2 * 3 ** len(WIRES)


@pytest.mark.filterwarnings("ignore:Cached execution")
def test_a_second_derivative_goes_through_every_factor():
    def along(t):
        return [t, 0.7, 0.9]

    plain = qnode(lambda t: circuit(along(t)), OBSERVABLE, shots=ENDLESS, max_diff=2)
    angle = torch.tensor(0.4, dtype=torch.float64)
    curvature = torch.autograd.functional.hessian(esd(plain, scheme="shadows"), angle)
    below, at, above = (exact(along(0.4 + step), 2) for step in (-1e-3, 0, 1e-3))
    close(curvature.item(), (below - 2 * at + above) / 1e-6, 1e-4)


@pytest.mark.filterwarnings("error")
def test_the_mean_over_shots_and_twirls_is_the_gradient_without_shots():
    """The calibration of the readout has no parameters, and brings no warning of that."""
    machine = Machine(2, {"RZ": 0, "SX": 0, "CZ": 0.05}, readout=(0.02, 0.05), coherent=0.5)

    def gates(x):
        qml.RY(x[0], 0)
        qml.IsingXX(x[1], WIRES)

    def gradient(shots):
        plain = qnode(gates, OBSERVABLE, machine.device(seed=0), shots=shots)
        return qml.grad(correct_readout(twirl(machine.compile(esd(plain, 3, scheme="shadows")))))

    sampled = gradient(20_000)
    runs = np.array([sampled(POINT[:2]) for _ in range(12)])
    stderrs = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(stderrs < 0.01)
    assert np.all(abs(runs.mean(axis=0) - gradient(None)(POINT[:2])) < 4 * stderrs)
