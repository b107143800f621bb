"""Sizes past the range of a float are priced, and then run or refused."""

import numpy as np
import pennylane as qml
import pytest

from pennylane_esd import MemoryLimitError, esd

WIDTH = 520  # 4⁵¹² is the first size that no float holds


def line(measure, device="esd.mixed"):
    @qml.qnode(qml.device(device))
    def circuit(angle):
        for wire in range(WIDTH):
            qml.RY(angle, wire)
        for wire in [*range(0, WIDTH - 1, 2), *range(1, WIDTH - 1, 2)]:
            qml.CZ([wire, wire + 1])
        return measure()

    return circuit


def total_z():
    return qml.expval(qml.sum(*map(qml.Z, range(WIDTH))))


def test_a_long_line_has_its_value_and_gradient():
    """CZ commutes with every Z."""
    gradient = qml.grad(line(total_z), argnums=0)
    assert gradient(0.3) == pytest.approx(-WIDTH * np.sin(0.3))
    assert gradient.forward == pytest.approx(WIDTH * np.cos(0.3))


@pytest.mark.parametrize(
    "qnode",
    [line(qml.probs), line(qml.state), esd(line(total_z)), line(qml.probs, "esd.trajectories")],
    ids=["probs", "state", "copies", "trajectories"],
)
def test_what_fits_no_computer_is_refused(qnode):
    with pytest.raises(MemoryLimitError, match="needs over 1000 EB"):
        qnode(0.3)
