"""``estimate``: the standard error is what repeats would show."""

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, flat, purified, qnode, random_circuit, state_of

from pennylane_esd import Ancilla, Joint, esd, estimate, noise_models, zne

X = np.array(POINT)
NOISY = random_circuit(3, [0, 1], 1)
OBSERVABLE = qml.Z(0) + 0.5 * qml.Z(1) + 0.7 * qml.X(0) @ qml.Y(1) + qml.I(0)
BRIDGE_NOISE = noise_models.depolarizing(0.002, 0.01, 0) + noise_models.cswap_pairs(0.01)


def sampled(measure=OBSERVABLE, shots=2000, device="esd.mixed", seed=0):
    return qnode(NOISY, measure, qml.device(device, seed=seed), shots=shots)


def coverage(stack, repeats=400):
    exact = stack(sampled(shots=None))(X)
    result = estimate(stack(sampled(shots=[(2000, repeats)])))(X)  # one simulation serves all
    return np.mean(abs(np.array(result.value) - exact) <= 1.96 * np.array(result.stderr))


@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
@pytest.mark.parametrize("extrapolated", [False, True])
@pytest.mark.slow
def test_coverage(scheme, extrapolated):
    def stack(plain):
        node = esd(plain, scheme=scheme, bridge_noise=BRIDGE_NOISE)
        return zne(node, [1, 4], extrapolate="linear") if extrapolated else node

    covered = coverage(stack)
    print(f"{scheme}, zne={extrapolated}: {covered:.3f}")
    assert 0.92 <= covered <= 0.98


STACKS = {
    "no mitigation": lambda plain: plain,
    "Method B": lambda plain: esd(plain, 3, method="B", dominant_eigenvalue=0.85),
    "twirls": lambda plain: esd(plain, scheme=Joint(twirls=2), bridge_noise=BRIDGE_NOISE),
    "split shots": lambda plain: esd(plain, scheme=Ancilla(), shot_split="auto"),
    "circuit": lambda plain: esd(zne(plain, [1, 2], target="circuit")),
}


@pytest.mark.parametrize("name", STACKS)
@pytest.mark.slow
def test_coverage_of_other_stacks(name):
    assert 0.92 <= coverage(STACKS[name]) <= 0.98


@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
def test_several_measurements_and_a_broadcast(scheme):
    def circuit(angle):
        NOISY(X)
        qml.RX(angle, 0)

    def measure():
        return qml.expval(OBSERVABLE), qml.probs([0, 1]), qml.var(qml.X(0) + qml.Z(1))

    angles, device = np.array([0.2, 1.1]), qml.device("esd.mixed", seed=0)
    node = esd(qnode(circuit, measure, device, shots=5000), scheme=scheme)
    result = estimate(node)(angles)
    assert (
        [np.shape(part) for part in result.stderr]
        == [np.shape(part) for part in result.value]
        == [(2,), (2, 4), (2,)]
    )
    spread = np.std([flat(one) for one in qml.set_shots(node, [(5000, 200)])(angles)], axis=0)
    close(flat(result.stderr) / spread, np.ones(12), 0.25)


@pytest.mark.parametrize("device", ["default.mixed", "default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
def test_other_devices(device, scheme):
    def circuit():
        qml.RY(1.0, 0)
        qml.CRX(1.0, [0, 1])

    results = [
        estimate(
            esd(
                qnode(circuit, qml.X(0) + qml.Z(0), qml.device(name, seed=0), shots=20_000),
                register=[0],
                scheme=scheme,
            )
        )()
        for name in (device, "esd.mixed")
    ]
    close(results[0].stderr / results[1].stderr, 1, 0.05)
    close(results[0].value, results[1].value, 5 * results[0].stderr)


def test_a_shot_vector():
    few, many = estimate(esd(sampled(shots=[1000, 16_000])))(X).stderr
    close(few / many, 4, 0.4)


def test_repeats_in_a_shot_vector_are_independent_experiments():
    result = estimate(esd(sampled(shots=[(500, 60), 100])))(X)
    assert len(result.value) == len(result.stderr) == len(result.trace) == 61
    assert result.shots == result.circuits * 30_100
    close(np.std(result.value[:60]) / np.mean(result.stderr[:60]), 1, 0.25)


def test_value_and_error_come_from_the_same_shots():
    node = esd(sampled(), scheme="ancilla")
    with qml.Tracker(node.device) as tracker:
        result = estimate(node)(X)
    assert (
        (result.circuits, result.shots)
        == (4, 8000)
        == (tracker.totals["simulations"], tracker.totals["shots"])
    )
    close(result.value, esd(sampled(), scheme="ancilla")(X))


def test_readout_noise_on_the_device_is_kept():
    flips = qml.NoiseModel(
        {},
        meas_map={
            qml.noise.meas_eq(qml.expval): lambda mp, **_: [qml.BitFlip(0.2, w) for w in mp.wires]
        },
    )
    device = qml.add_noise(qml.device("esd.mixed", seed=0), flips)
    result = estimate(esd(qnode(lambda: qml.X(0), qml.Z(0), device, shots=5000)))()
    close(result.value, -0.6, 4 * result.stderr)


def test_analytic_runs_have_no_error():
    result = estimate(esd(sampled(lambda: (qml.expval(OBSERVABLE), qml.probs(0)), None), 3))(POINT)
    rho = state_of(NOISY, [0, 1], X)
    close(result.value[0], np.trace(purified(rho, 3) @ qml.matrix(OBSERVABLE)).real)
    close(result.trace, np.trace(rho @ rho @ rho).real)
    close(flat(result.stderr), np.zeros(3), 0)
    assert (result.shots, result.circuits, result.fits, result.trace_stderr) == (0, 1, (), 0)


def test_the_fitted_points():
    def fits(shots):
        return estimate(zne(esd(sampled(qml.Z(0), shots), bridge_noise=BRIDGE_NOISE), [1, 3, 5]))(X)

    exact, noisy = fits(None), fits(40_000)
    assert [fit.label for fit in noisy.fits] == [
        "numerator of circuit 0",
        "denominator of circuit 0",
    ]
    numerator, denominator = noisy.fits
    assert numerator.scale_factors == (1, 3, 5)
    close(noisy.value, numerator.value[0] / denominator.value)
    close(noisy.trace, denominator.value)
    close(denominator.stderr, np.sqrt((1 - denominator.points**2) / 39_999))
    close(denominator.points, exact.fits[1].points, 4 * denominator.stderr.max())


def test_it_prints_as_a_table():
    result = estimate(esd(sampled()))(X)
    assert repr(result).splitlines()[2].split() == [
        "estimate",
        f"{result.value:.6g}",
        f"{result.stderr:.2g}",
    ]
    assert "<td>shots</td><td>4,000</td>" in result._repr_html_()


def test_errors():
    with pytest.raises(TypeError, match="takes a QNode"):
        estimate(NOISY)
    with pytest.raises(ValueError, match="at least two shots"):
        estimate(esd(sampled(shots=1)))(X)
