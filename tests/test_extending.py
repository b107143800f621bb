"""What the page on the architecture says is enough for a new channel and a new fit."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, exact_counts, qnode

from pennylane_esd import Job, prepare, zne
from pennylane_esd.mitigation.zne import fits


class YFlip(qml.operation.Channel):
    num_params = 1

    @staticmethod
    def compute_kraus_matrices(p):
        return [np.sqrt(1 - p) * np.eye(2), np.sqrt(p) * qml.Y.compute_matrix()]


@pytest.mark.parametrize("device", ["esd.mixed", "esd.trajectories"])
def test_a_channel_needs_only_its_kraus_matrices(device):
    node = qnode(lambda: YFlip(0.1, wires=0), qml.Z(0), qml.device(device, seed=0))
    close(node(), 0.8, 1e-10 if device == "esd.mixed" else 0.02)
    if device == "esd.mixed":
        close(zne(node, [1, 2], extrapolate="linear", target="circuit")(), 2 * 0.8 - 0.8**2)


def test_a_fit_needs_only_its_entry(monkeypatch, tmp_path):
    def halved(points, at):
        return fits.Attempt(points.y[0] / 2)

    monkeypatch.setitem(fits.BY_NAME, "halved", fits.Model(halved, 2))
    plain = qnode(lambda angle: qml.RY(angle, 0), qml.Z(0))
    node = zne(plain, [1, 3], extrapolate="halved", target="circuit")
    close(qml.grad(node)(qml.numpy.array(0.4)), -np.sin(0.4) / 2)

    prepare(qml.set_shots(node, 1000))(0.4).save(tmp_path / "job.json")
    job = Job.load(tmp_path / "job.json")
    result = job.result(exact_counts(job, 1000))
    close(result.value, np.cos(0.4) / 2, 1e-3)
    close(result.stderr, np.sin(0.4) / 2 / np.sqrt(1000), 1e-4)
