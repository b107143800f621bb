"""A faint value gets a polynomial of its own, and an error bar that holds."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from reference import close, qnode, slopes

from pennylane_esd import (
    Depolarizing,
    Job,
    MitigationWarning,
    esd,
    estimate,
    noise_models,
    prepare,
    zne,
)

jax.config.update("jax_enable_x64", True)

CNOTS = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: Depolarizing(0.05, op.wires)})
KEPT = 1 - 0.05 * 16 / 15  # of any string, by one such CNOT


def device(seed=0):
    return qml.add_noise(qml.device("esd.mixed", seed=seed), CNOTS)


def pair(angle):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])


def strings():
    return tuple(qml.expval(one) for one in (qml.Z(1), qml.X(0), qml.X(1), qml.Y(0)))


def six_cnots(value):
    qml.RY(qml.math.arccos(value), 0)
    for _ in range(6):
        qml.CNOT([0, 1])


def test_each_value_gets_its_own_fit():
    node = zne(qnode(pair, strings, device(), shots=4000), extrapolate="decay")
    result = estimate(node)(0.6)
    errors = np.array(result.value) - [np.cos(0.6), 0, 0, 0]
    assert np.all(abs(errors) < 3 * np.array(result.stderr))
    assert [fit.curves for fit in result.fits] == ["decay", "linear", "linear", "linear"]
    assert "decay, linear (3×)" in " ".join(repr(result).split())
    assert np.isfinite([node(0.6) for _ in range(5)]).all()


def test_so_does_each_entry_of_a_table_and_of_a_broadcast():
    node = zne(qnode(six_cnots, lambda: qml.probs(0), device(), shots=4000), extrapolate="decay")
    (fit,) = estimate(node)(np.array([0.0, 0.9])).fits
    assert fit.curves.tolist() == [["linear"] * 2, ["decay"] * 2]
    assert fit.fell_back.tolist() == [[True] * 2, [False] * 2]


def test_a_long_sum_is_not_taken_for_faint():
    """Its shot noise is that of a mean of many strings, and far less than its range."""

    def circuit():
        for wire in range(25):
            qml.RY(np.arccos(0.1), wire)
            Depolarizing(0.1, wire)

    plain = qnode(circuit, sum(map(qml.Z, range(25))), qml.device("esd.mixed", seed=0), shots=2000)
    assert estimate(zne(plain, extrapolate="decay"))().fits[0].curves == "decay"


def coverage(value, curve, runs, kept=KEPT):
    """Of a job, whose counts are drawn from the closed formula."""
    job = prepare(zne(qnode(six_cnots, qml.Z(0), shots=1000), extrapolate=curve))(value)
    means = value * kept ** np.array([text.count("\ncx ") for text in job.circuits])
    zeros = np.random.default_rng(0).binomial(1000, (1 + means) / 2, (runs, len(means)))
    results = [job.result([{"0": k, "1": 1000 - k} for k in row.tolist()]) for row in zeros]
    hits = [abs(result.value - value) < 1.96 * result.stderr for result in results]
    return np.mean(hits), np.median([result.stderr for result in results])


def test_the_error_bar_of_a_faint_value_holds():
    share, error = coverage(0.06, "decay", 50)
    assert share >= 0.9
    assert error < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["decay", "exponential", "pade"])
@pytest.mark.parametrize("errors", [0, 1, 3])
def test_so_it_does_at_none_one_and_three_standard_errors(curve, errors):
    share, _ = coverage(errors * coverage(0.0, curve, 5)[1], curve, 60)
    print(f"{curve}, {errors} standard errors: {share:.1%}")
    assert share >= 0.9


@pytest.mark.slow
def test_it_holds_in_most_runs_where_only_30_per_cent_of_the_signal_is_left():
    kept = 0.3 ** (1 / 6)
    _, error = coverage(0.0, "decay", 5, kept)
    share, _ = coverage(3 * error, "decay", 100, kept)
    print(f"decay, 30% left: {share:.1%}")
    assert share > 0.5


def test_a_signal_that_is_gone_at_the_second_factor_gets_a_warning():
    job = prepare(zne(qnode(six_cnots, qml.Z(0), shots=10_000), extrapolate="decay"))(0.9)
    with pytest.warns(MitigationWarning, match="smaller scale factors or more shots"):
        result = job.result([{"0": k, "1": 10_000 - k} for k in (6500, 4990, 5010)])
    assert result.stderr > 0.5


def test_a_saved_job_keeps_what_tells_faint_from_clear(tmp_path):
    job = prepare(zne(qnode(six_cnots, 0.01 * qml.Z(0), shots=1000), extrapolate="decay"))(0.9)
    job.save(tmp_path / "job.json")
    counts = [{"0": k, "1": 1000 - k} for k in (900, 700, 600)]
    close(Job.load(tmp_path / "job.json").result(counts).value, 0.008 * 2**0.5)


def test_a_faint_numerator_behind_a_bridge():
    plain = qnode(pair, strings, qml.device("esd.mixed", seed=0), shots=20_000)
    node = zne(esd(plain, bridge_noise=noise_models.cswap_pairs(0.02)), extrapolate="decay")
    result = estimate(node)(0.6)
    errors = np.array(result.value) - [np.cos(0.6), 0, 0, 0]
    assert np.all(abs(errors) < 3 * np.array(result.stderr))


@pytest.mark.parametrize("curve", ["decay", "exponential"])
def test_a_sum_that_crosses_zero_keeps_its_gradient_in_each_framework(curve):
    """Its terms decay at different rates, so that the points lie on both sides."""

    def circuit(x):
        qml.RY(x[0], 0)
        Depolarizing(0.02, 0)
        qml.RY(1.0, 1)
        Depolarizing(0.01, 1)

    node, x = zne(qnode(circuit, qml.Z(0) - qml.Z(1)), extrapolate=curve), np.array([0.985])
    close(node(x), np.cos(x[0]) - np.cos(1), 1e-4)
    expected = slopes(node, x, 1e-5)
    close(qml.grad(node, argnums=0)(x), expected, 1e-5)
    close(torch.autograd.functional.jacobian(node, torch.tensor(x)).numpy(), expected, 1e-5)
    close(np.array(jax.grad(node)(jax.numpy.array(x))), expected, 1e-5)
    close(np.array(jax.jit(node)(x)), node(x), 1e-9)
