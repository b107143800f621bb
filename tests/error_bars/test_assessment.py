"""The covariance, bias and error of an ``Estimate``, and many numbers in one way back."""

from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from chains import layer, sum_over_windows
from reference import close, flat, qnode

from pennylane_esd import (
    Echo,
    ReadoutCalibration,
    Shadows,
    correct_readout,
    distill,
    esd,
    estimate,
    extrapolate,
    moments,
    noise_models,
    twirl,
    zne,
)
from pennylane_esd.error_bars import assessment, propagation

A, B = qml.Z(0), qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(1)
CALIBRATION = ReadoutCalibration({0: (0.02, 0.02), 1: (0.02, 0.02)}, shots=500)


def circuit(angle=0.9):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])
    qml.RY(0.7, 1)
    qml.BitFlip(0.05, 0)


def measuring(*observables, shots=2000):
    device = qml.device("esd.mixed", seed=0, readout_prob=0.02)
    return qnode(circuit, lambda: tuple(map(qml.expval, observables)), device, shots=shots)


STACKS = {
    "plain": lambda node: node,
    "twirled": lambda node: correct_readout(twirl(node, 20)),
    "shadows": lambda node: correct_readout(esd(node, scheme="shadows"), calibration=CALIBRATION),
    "calibrated": lambda node: esd(node, scheme=Echo(calibrate=True)),
    "bridge": lambda node: zne(esd(node, bridge_noise=noise_models.cswap_pairs(0.01)), [1, 2]),
    "decay": lambda node: zne(node, [1, 2], extrapolate="decay"),
}


@pytest.mark.parametrize("name", STACKS)
def test_the_covariance_gives_the_error_of_a_sum(name):
    result = estimate(STACKS[name](measuring(A, B, A + B)))()
    close(np.diag(result.covariance), np.square(result.stderr), 1e-15)
    tolerance = 0.1 if name in ("decay", "twirled", "shadows") else 1e-9  # each has its own rule
    close(result.covariance[:2, :2].sum() / result.stderr[2] ** 2, 1, tolerance)


def test_the_covariance_of_probabilities_is_the_multinomial_one():
    result = estimate(qnode(circuit, lambda: qml.probs([0, 1]), shots=1000))()
    p = result.value
    close(result.covariance, (np.diag(p) - np.outer(p, p)) / 999)


def test_the_elements_of_a_broadcast_share_only_their_calibration():
    angles = np.array([0.3, 0.4])
    assert estimate(measuring(A))(angles).covariance[0, 1] == 0
    result = estimate(correct_readout(measuring(A, shots=10**6), shots=100))(angles)
    assert result.covariance[0, 1] > 0.9 * np.prod(result.stderr)


@pytest.mark.parametrize("angles", [0.9, np.array([0.3, 0.9])], ids=["one", "broadcast"])
@pytest.mark.parametrize("name", STACKS)
def test_numbers_taken_together_have_the_errors_of_each_alone(name, angles):
    def errors():
        result = estimate(STACKS[name](measuring(A, B)))(angles)
        return flat([result.covariance, *(fit.stderr for fit in result.fits)])

    with patch.object(propagation, "_MOST_AT_ONCE", 1):
        alone = errors()
    with patch.object(propagation, "_MOST_AT_ONCE", 3):
        close(errors(), alone, 1e-14)


def test_another_packages_post_processing_gets_no_further_axis():
    node = qml.transforms.broadcast_expand(measuring(A, qml.Z(1)))
    result = estimate(node)(np.array([0.3, 1.5]))
    close(result.stderr, np.sqrt((1 - np.square(result.value)) / 1999))


@pytest.mark.parametrize("limit", ["MOST_COVARYING", "_MOST_DEVIATIONS"])
def test_past_its_limits_only_the_covariance_is_left_out(limit):
    with patch.object(assessment, limit, 1):
        result = estimate(measuring(A, B))()
    assert result.covariance is None
    close(result.stderr, estimate(measuring(A, B))().stderr)


def test_every_source_of_an_estimate_gives_a_covariance():
    counts = {"0": 700, "1": 300}
    for result in (
        estimate(measuring(A, B, shots=[100, 400]))(),
        moments(measuring(A), [2])()[2],
        extrapolate([1, 3], [[0.8, 0.5], [0.6, 0.3]], 0.01, "linear"),
        distill(dict.fromkeys("XYZ", counts), [qml.X(0), qml.Z(0)], bit_order="pennylane"),
    ):
        close(np.diag(result.covariance), flat(result.stderr) ** 2)
        has_no_evidence = not result.fits
        assert (result.bias is None) == (result.error is result.stderr) == has_no_evidence
        assert ("Without evidence of its bias" in repr(result)) == has_no_evidence


WIRES, X = list(range(4)), [0.7, 0.5]


def windowed(node):
    return esd(node, scheme=Shadows(window=3))


def test_the_bias_is_what_the_shift_has_beyond_its_noise():
    exact = estimate(windowed(qnode(layer(WIRES), qml.X(1))))(X)
    larger, smaller = (sum_over_windows(layer(WIRES), [qml.X(1)], WIRES, k, 2, X) for k in (3, 2))
    close([exact.bias, exact.error], [abs(larger - smaller)] * 2)

    result = estimate(windowed(qnode(layer(WIRES), qml.X(1), shots=10**9)))(X)
    close(np.hypot(result.bias, result.window_shift_stderr), abs(result.window_shift))
    close(result.error, np.hypot(result.stderr, result.bias))
    assert "Any other is not in the error" in " ".join(repr(result).split())


def test_under_zne_the_largest_shift_counts():
    result = estimate(windowed(zne(qnode(layer(WIRES), qml.X(1)), [1, 2], target="circuit")))(X)
    assert len(result.window_shift) == 2
    close(result.bias, max(map(abs, result.window_shift)))


def test_shifts_of_the_terms_that_another_package_sums_are_no_bias():
    node = qml.transforms.split_to_single_terms(qnode(layer(WIRES), 5 * qml.X(1) + qml.Z(2)))
    result = estimate(windowed(node))(X)
    assert result.window_shift is not None and result.bias is None
