"""Jobs of a whole curve, jobs that return their shots, and counts that are fitted again."""

import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, exact_counts, flat, qnode

from pennylane_esd import Job, Machine, correct_readout, esd, extrapolate, prepare, twirl, zne

MANILA = Machine.from_qiskit(FakeManilaV2())
SEEDED = {"seed_simulator": 0}
ANGLES = np.array([0.3, 1.1, 2.0])


def gates(angle=1.0):
    qml.RY(angle, 0)
    qml.CRX(0.8, [0, 1])
    qml.IsingZZ(angle / 2, [0, 1])


def plain(shots=None):
    def measure():
        return qml.expval(qml.Z(0) + 0.5 * qml.X(0) @ qml.Y(1) + 2), qml.probs([1, 0])

    return qnode(gates, measure, "default.qubit", shots=shots)


def saved_and_loaded(job, folder):
    job.save(folder / "job.json")
    return Job.load(folder / "job.json")


@pytest.mark.filterwarnings("ignore:.*very same counts")
@pytest.mark.parametrize(
    "stack",
    [
        lambda node: node,
        lambda node: correct_readout(twirl(zne(MANILA.compile(node), [1, 3]), 2, seed=0)),
        lambda node: correct_readout(zne(esd(node, scheme="ancilla"), [1, 3])),
        lambda node: twirl(MANILA.compile(esd(node, scheme="shadows")), 2, seed=0),
    ],
)
def test_a_broadcast_is_one_job(stack, tmp_path):
    job = saved_and_loaded(prepare(stack(plain(400)))(ANGLES), tmp_path)
    result = job.result(exact_counts(job))
    for found, error, expected in zip(result.value, result.stderr, plain()(ANGLES), strict=True):
        close(found, expected, 1e-8)
        assert error.shape == expected.shape
    assert result.circuits == len(job.circuits)


def test_each_point_of_a_curve_has_the_error_bar_of_its_own_job_and_all_share_a_calibration():
    prepared = prepare(correct_readout(esd(plain(400))))
    curve, points = prepared(ANGLES), list(map(prepared, ANGLES))
    assert len(curve.circuits) - 2 == 3 * (len(points[0].circuits) - 2)
    errors = [job.result(exact_counts(job)).stderr[0] for job in points]
    close(curve.result(exact_counts(curve)).stderr[0] / errors, np.ones(3), 1e-6)


def test_a_broadcast_of_a_long_string():
    string = qml.prod(*map(qml.Z, range(18)))
    node = qnode(lambda angle: qml.RY(angle, 3), string, shots=4000)
    result = prepare(node)(ANGLES).run(AerSimulator(method="matrix_product_state"), options=SEEDED)
    assert np.all(abs(result.value - np.cos(ANGLES)) < 4 * result.stderr)


def certain(angle=np.pi):
    """It leaves the wires in 1, 1, 0 and −."""
    qml.RX(angle, 0)
    qml.CNOT([0, 1])
    qml.CZ([1, 2])
    qml.X(3)
    qml.H(3)


RAW = [
    lambda: qml.counts(wires=[2, 0]),
    lambda: qml.counts(wires=[0, 2], all_outcomes=True),
    lambda: qml.sample(wires=[1, 2]),
    lambda: qml.sample(wires=0, dtype=bool),
    lambda: (qml.sample(qml.X(3) @ qml.Z(2)), qml.counts(qml.Z(0), all_outcomes=True)),
    lambda: qml.counts(0.5 * qml.Z(0) @ qml.Z(1) - 2 * qml.Z(2) + qml.I(0)),
]
EXACT = Machine(5, {"RZ": 0, "SX": 0, "CZ": 0}, couplings=[(0, 1), (1, 2), (2, 3), (3, 4)])


def assert_same(found, expected):
    if isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, dict):
        assert found == expected
    else:
        assert found.dtype == expected.dtype and np.array_equal(found, expected)


@pytest.mark.parametrize("measure", RAW)
@pytest.mark.parametrize(
    "stack",
    [lambda n: n, lambda n: twirl(n, 3), lambda n: twirl(EXACT.compile(n, layout=[3, 2, 1, 0]), 3)],
)
def test_samples_and_counts_are_those_of_the_plain_qnode(measure, stack, tmp_path):
    node = qnode(certain, measure, "default.qubit", shots=50)
    job = saved_and_loaded(prepare(stack(node))(), tmp_path)
    result = job.run(AerSimulator())
    assert_same(result.value, node())
    assert result.stderr is None and result.shots == 50 and "raw" in repr(result)
    for device in ("default.qubit", "esd.mixed"):
        assert_same(stack(node.update(device=qml.device(device)))(), node())


@pytest.mark.parametrize("measure", RAW[::2])
def test_samples_and_counts_of_a_broadcast_and_of_a_shot_vector(measure):
    node, angles = qnode(certain, measure, "default.qubit", shots=50), np.array([0, np.pi])
    assert_same(prepare(twirl(node, 3))(angles).run(AerSimulator()).value, node(angles))
    assert_same(twirl(node, 3)(angles), node(angles))
    binned = qml.set_shots(node, [10, 11])
    assert_same(twirl(binned, 3)(), binned())


def test_a_measurement_without_wires_reads_those_of_the_device():
    node = qnode(lambda: (qml.X(2), qml.CZ([2, 0])), qml.counts, qml.device("default.qubit", 3))
    node = qml.set_shots(node, 10)
    assert prepare(node)().run(AerSimulator()).value == twirl(node)() == node() == {"001": 10}


def test_twirled_counts_follow_the_twirled_probabilities():
    device = Machine.from_qiskit(FakeManilaV2(), coherent=1.0).device(seed=0)

    def twirled(measure, shots):
        return twirl(MANILA.compile(qnode(gates, measure, device, shots=shots)))()

    counts = twirled(lambda: qml.counts(wires=[0, 1], all_outcomes=True), 100_001)
    assert sum(counts.values()) == 100_001
    close(np.array(list(counts.values())) / 1e5, twirled(lambda: qml.probs([0, 1]), None), 0.02)


def test_samples_from_counts_are_in_no_order():
    job = prepare(qnode(lambda: qml.H(0), lambda: qml.sample(wires=0), shots=2000))()
    first, second = (job.result([{"0": 1000 + k, "1": 1000 - k}]).value for k in (0, 1))
    close([first[:1000].mean(), (first == second).mean()], [0.5, 0.5], 0.06)


@pytest.mark.parametrize(
    ("stack", "measure", "message"),
    [
        (twirl, lambda: (qml.counts(wires=0), qml.expval(qml.Z(0))), "two QNodes"),
        (twirl, lambda: qml.sample(qml.X(0) + qml.Z(0)), "need two on wire 0"),
        (correct_readout, lambda: qml.counts(wires=0), "no mitigated meaning"),
        (esd, lambda: qml.counts(wires=0), "no mitigated meaning"),
        (lambda node: zne(twirl(node)), lambda: qml.counts(wires=0), "cannot extrapolate"),
    ],
)
def test_what_cannot_return_its_shots(stack, measure, message):
    with pytest.raises(ValueError, match=message):
        prepare(stack(qnode(gates, measure, shots=100)))()


@pytest.mark.parametrize("fit", ["linear", "decay", "richardson", 1])
@pytest.mark.parametrize("purify", [lambda node: node, lambda node: esd(node, scheme="echo")])
def test_another_fit_gives_what_a_job_with_that_fit_gives(fit, purify):
    def job_with(fit):
        node = qnode(gates, qml.Z(0) + 2, shots=2000)
        return prepare(zne(MANILA.compile(purify(node)), [1, 3, 5], extrapolate=fit))()

    first = job_with(2)
    counts = [
        {bits: round(2000 * n / sum(exact.values())) + 20 * place for bits, n in exact.items()}
        for place, exact in enumerate(exact_counts(first))
    ]
    refitted, expected = first.result(counts, extrapolate=fit), job_with(fit).result(counts)
    close(flat([refitted.value, refitted.stderr]), flat([expected.value, expected.stderr]), 1e-12)


def test_a_job_without_a_fit_takes_none():
    with pytest.raises(ValueError, match="has no zne"):
        prepare(plain(10))().result([], extrapolate="linear")


def test_an_old_job_lacks_the_floor_of_a_decay():
    folder = Path(__file__).parent / "version_1"
    job = Job.load(folder / "plain.json")
    counts = json.loads((folder / "results.json").read_text())["plain"]["counts"]
    with pytest.raises(ValueError, match=r"endless noise.*floor="):
        job.result(counts, extrapolate="decay")
    fit, *_ = job.result(counts, extrapolate="linear").fits
    close(extrapolate(fit.scale_factors, fit.points, fit="decay", floor=0).value, fit.value, 0.05)


def test_a_stored_job_of_raw_shots():
    """This file must never be written again: it stands for those that users hold."""
    job = Job.load(Path(__file__).parent / "version_4" / "raw.json")
    counts, parities = job.result([{"00": 3}, {"11": 2, "01": 1}]).value
    assert counts == {"00": 3, "01": 1, "11": 2} and sorted(parities) == [-1] + [1] * 5
    assert "$2" in job.export("qasm3")[0] and "$0" not in job.export("qasm3")[0]
