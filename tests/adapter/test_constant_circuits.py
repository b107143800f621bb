"""Circuits without parameters among those of a gradient."""

import jax
import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import Joint, correct_readout, esd

jax.config.update("jax_enable_x64", True)


def turned(angle):
    qml.RY(angle, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_calibrations_bring_no_warning(device, method):
    plain = qnode(turned, qml.Z(0), qml.device(device, seed=0), shots=40_000, diff_method=method)
    node = correct_readout(esd(plain, scheme=Joint(calibrate=True)))
    close(qml.grad(node)(qml.numpy.array(0.7)), -np.sin(0.7), 0.04)


@pytest.mark.parametrize("shots", [40_000, [40_000, 50_000]], ids=str)
def test_calibrations_under_jit(shots):
    plain = qnode(turned, qml.Z(0) + qml.X(0), qml.device("esd.mixed", seed=0), shots=shots)
    slopes = jax.jit(jax.jacrev(correct_readout(plain)))(0.7)
    close(np.mean(slopes), np.cos(0.7) - np.sin(0.7), 0.02)


def test_a_forgotten_parameter_still_does():
    node = correct_readout(qnode(turned, qml.Z(0), shots=1000))
    with pytest.warns(UserWarning, match="no trainable parameters"):
        qml.grad(node)(0.7)
