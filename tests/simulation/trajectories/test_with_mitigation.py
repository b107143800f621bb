"""``esd.trajectories`` under the transforms and ``estimate``."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import ReadoutCalibration, esd, estimate, workloads, zne


def device(**options):
    return qml.device("esd.trajectories", seed=0, **options)


def layers(width):
    workloads.layers(workloads.layers_angles(width, 2), width, 0.02)
    qml.AmplitudeDamping(0.1, 1)


@pytest.mark.parametrize("shots", [None, 20_000])
@pytest.mark.parametrize(
    "stack",
    [esd(n_copies=3), esd(scheme="echo"), lambda node: zne(node, [1, 2], target="circuit")],
    ids=["joint", "echo", "zne"],
)
def test_estimate_agrees_with_the_exact_device(stack, shots):
    result = estimate(stack(qnode(lambda: layers(4), qml.Z(1), device(), shots=shots)))()
    assert 0 < result.stderr < 0.1
    close(result.value, stack(qnode(lambda: layers(4), qml.Z(1)))(), 4 * result.stderr)


def test_estimate_fills_the_shots_where_the_qnode_does():
    def rare():
        qml.RY(0.7, 0)
        qml.measure(0, postselect=1)
        qml.H(1)

    node = qnode(rare, qml.Z(1), device(), shots=4000, postselect_mode="fill-shots")
    close(estimate(node)().stderr, 1 / np.sqrt(4000), 1e-4)


def test_what_would_be_biased_is_refused():
    with pytest.raises(qml.exceptions.DeviceError, match="each trajectory"):
        esd(qnode(lambda: layers(2), qml.Z(1), device()), scheme="shadows")()
    with pytest.raises(ValueError, match="statistical error"):
        ReadoutCalibration.measure(device(), [0])


@pytest.mark.slow
@pytest.mark.parametrize(("width", "n"), [(9, 1), (9, 2), (10, 3)])
def test_the_error_bars_of_estimate_cover_with_shots_on_top(width, n):
    def node(on, **options):
        strings = lambda: [qml.expval(qml.Z(wire)) for wire in range(width)]  # noqa: E731
        return esd(qnode(lambda: layers(width), strings, on, **options), n)

    exact, sampled = np.array(node("esd.mixed")()), estimate(node(device(), shots=4000))
    runs = [sampled() for _ in range(60)]
    coverage = np.mean([abs(run.value - exact) < 1.96 * np.array(run.stderr) for run in runs])
    print(f"N = {width}, n = {n}: {coverage:.1%}")
    assert 0.92 <= coverage <= 0.98
