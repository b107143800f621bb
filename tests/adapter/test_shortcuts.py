"""The shortcuts on our own devices change no value and no type."""

import numpy as np
import pennylane as qml
import pytest
import torch
from reference import close, qnode

from pennylane_esd import esd, noise_models


def noisy(angle):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])
    qml.AmplitudeDamping(0.2, 1)


OBSERVABLE = qml.Z(0) + 0.5 * qml.X(0) @ qml.X(1) + qml.Z(1)


def test_a_result_keeps_its_type():
    node = esd(qnode(noisy, OBSERVABLE))
    assert type(node(0.3)) is type(esd(qnode(noisy, OBSERVABLE, interface=None))(0.3))
    assert isinstance(node(torch.tensor(0.3)), torch.Tensor)
    assert node.interface == "auto"


def test_noise_may_be_trained_in_another_framework_than_the_circuit_has():
    def value(epsilon):
        return esd(qnode(noisy, OBSERVABLE), bridge_noise=noise_models.cswap_pairs(epsilon))(0.3)

    epsilon = torch.tensor(0.01, dtype=torch.float64, requires_grad=True)
    value(epsilon).backward()
    close(epsilon.grad, (value(0.01 + 1e-6) - value(0.01 - 1e-6)) / 2e-6, 1e-6)


@pytest.mark.parametrize("bridge_noise", [None, noise_models.cswap_pairs(0.02)])
def test_tables_give_the_strings_and_their_shifts(bridge_noise):
    def mitigated(device):
        return esd(qnode(noisy, OBSERVABLE, device), bridge_noise=bridge_noise)

    exact, device = mitigated("default.mixed"), qml.device("esd.mixed", seed=0)
    sampled, angle = qml.set_shots(mitigated(device), 4_000_000), qml.numpy.array(0.9)
    with qml.Tracker(device) as tracker:
        close(sampled(angle), exact(angle), 4e-3)
    assert [np.shape(result) for result in tracker.history["results"]] == [(32,), (32,)]
    close(qml.grad(sampled)(angle), qml.grad(exact)(angle), 8e-3)
