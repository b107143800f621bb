"""The device against ``esd.mixed`` and closed formulas, within its own error bars."""

from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from pennylane.tape import QuantumScript, make_qscript

from pennylane_esd import Ancilla, Depolarizing, Joint, MemoryLimitError, esd, workloads

MIXED = qml.device("esd.mixed")
OBSERVABLE = qml.Z(0) @ qml.X(1) + 0.5 * qml.Y(2) - 0.3 * qml.Z(1)


def device(trajectories=400, seed=0, **options):
    return qml.device("esd.trajectories", trajectories=trajectories, seed=seed, **options)


def flat(result):
    if isinstance(result, tuple | list):
        return np.concatenate([flat(one) for one in result])
    return np.ravel(result)


def measured(simulator, tapes, finish=tuple):
    """The value and its standard error."""
    _, centre, replicates = simulator.execute_with_replicates(tapes, tapes)
    value = flat(finish(centre))
    return value, np.sqrt(sum((flat(finish(one)) - value) ** 2 for one in replicates))


def assert_agrees(tapes, finish=tuple, trajectories=400, largest=0.08):
    value, error = measured(device(trajectories), tapes, finish)
    expected = flat(finish(qml.execute(tapes, MIXED)))
    assert error.max() < largest
    np.testing.assert_array_less(abs(value - expected), 4.5 * error + 1e-10)


def stir(seed=0, wires=range(3)):
    rng, wires = np.random.default_rng(seed), list(wires)
    for wire in wires:
        qml.Rot(*rng.uniform(0, 2, 3), wire)
    for pair in pairwise(wires):
        qml.CRY(rng.uniform(1, 2), pair)


def noisy(shift=0.0):
    stir()
    qml.RX(shift, 1)
    qml.AmplitudeDamping(0.15, 1)
    Depolarizing(0.1, [0, 2])
    stir(1)
    qml.X(0)


def tape_of(circuit, *measurements, shots=None):
    return QuantumScript(make_qscript(circuit)().operations, measurements, shots)


def feed_forward():
    qml.cond(qml.measure(0, reset=True), qml.RY)(0.7, 2)


def postselect():
    qml.BitFlip(0.2, 1)
    qml.measure(1, postselect=1)
    qml.AmplitudeDamping(0.3, 0)


def random_kraus():
    unitary = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 4, 2)) @ [1, 1j])[0]
    qml.QubitChannel(list(unitary.reshape(3, 4, 4)), [2, 0])


OPERATIONS = {
    "damping": lambda: [qml.AmplitudeDamping(0.3, wire) for wire in range(3)],
    "generalised": lambda: qml.GeneralizedAmplitudeDamping(0.4, 0.3, 1),
    "dephasing": lambda: (qml.PhaseDamping(0.3, 1), qml.PauliError("XY", 0.2, [2, 0])),
    "certain": lambda: (qml.BitFlip(1.0, 1), qml.PhaseFlip(0.0, 0), qml.DepolarizingChannel(1, 2)),
    "thermal": lambda: qml.ThermalRelaxationError(0.2, 1.0, 1.5, 0.4, 1),
    "resets": lambda: (qml.ResetError(0.2, 0.1, 0), qml.measure(1, reset=True), qml.measure(2)),
    "wide": lambda: (Depolarizing(0.3, range(5)), qml.PauliError("XYZX", 0.3, range(4))),
    "kraus": random_kraus,
    "feed forward": feed_forward,
    "postselection": postselect,
    "density": lambda: qml.QubitDensityMatrix(np.array([[0.7, 0.2j], [-0.2j, 0.3]]), 1),
    "preparation": lambda: (qml.StatePrep(np.ones(16) / 4, range(3, 7)), qml.Toffoli([3, 1, 0])),
    "matrices": lambda: (qml.QFT(range(4)), qml.DoubleExcitation(0.4, [3, 1, 0, 2])),
    "broadcast": lambda: (qml.RX(np.array([0.1, 2.0]), 0), qml.AmplitudeDamping(0.3, 0)),
}


@pytest.mark.filterwarnings("ignore:Using .*probs with a Hermitian")
@pytest.mark.parametrize("name", OPERATIONS)
def test_every_kind_of_operation(name):
    hermitian = qml.Hermitian(np.array([[1, 2j], [-2j, 0]]) / 2, 1)
    tape = tape_of(
        lambda: (stir(), OPERATIONS[name](), stir(1)),
        qml.expval(OBSERVABLE),
        qml.var(hermitian),
        qml.probs([2, 0]),
        qml.probs(op=qml.Y(1) @ qml.X(0)),
        qml.probs(op=hermitian),
    )
    assert_agrees([tape])


@pytest.mark.parametrize(
    ("n", "scheme"),
    [
        (2, Joint()),
        (3, Joint(twirls=2)),
        (4, Joint(pattern="star")),
        (3, Joint(reuse_qubits=True)),
        (2, Ancilla(twirls=2)),
        (3, Ancilla(reuse_qubits=True)),
        (2, "transversal"),
        (2, Joint(gate_set="cnot")),
    ],
    ids=str,
)
def test_schemes(n, scheme):
    assert_agrees(*esd(tape_of(noisy, qml.expval(OBSERVABLE)), n, scheme=scheme), largest=0.2)


@pytest.mark.filterwarnings("ignore:The circuit measures or resets")
def test_copies_that_differ_fall_apart_or_have_wires_traced_out():
    def circuit():
        noisy()
        feed_forward()
        for wire in "ab":
            qml.RY(0.8, wire)
            qml.BitFlip(0.3, wire)

    flaw = qml.NoiseModel({qml.noise.op_eq(qml.RX): lambda op, **_: qml.PhaseFlip(0.2, op.wires)})
    tape = tape_of(circuit, qml.expval(OBSERVABLE), qml.expval(qml.Z("a") @ qml.Z("b")))
    assert_agrees(*esd(tape, 3, copy_noise=[None, flaw, None]), largest=0.2)


@pytest.mark.parametrize("n", [2, 3])
def test_no_term_uses_a_trajectory_twice(n):
    """With so few trajectories, a state's overlap with itself would be most of the trace."""
    tape = tape_of(lambda: (stir(), Depolarizing(0.9, range(3))), qml.expval(qml.Z(0)))
    tapes, _ = esd(tape, n)
    simulator = device(2 * n)
    runs = np.array([flat(simulator.execute(tapes)) for _ in range(100)])
    bias = abs(runs.mean(axis=0) - flat(qml.execute(tapes, MIXED)))
    np.testing.assert_array_less(bias, 4 * runs.std(axis=0) / 10 + 1e-12)


@pytest.mark.parametrize(
    ("n", "scheme"), [(1, Joint()), (2, Joint()), (3, Joint(twirls=2)), (2, Ancilla())], ids=str
)
def test_shots_scatter_about_the_same_trajectories(n, scheme):
    tapes, _ = esd(tape_of(noisy, qml.expval(OBSERVABLE), shots=40_000), n, scheme=scheme)
    results, centre, _ = device(12).execute_with_replicates(
        tapes, [tape.copy(shots=None) for tape in tapes]
    )
    np.testing.assert_allclose(flat(results), flat(centre), atol=0.022)


def test_strings_behind_a_bridge_share_their_shots():
    (tape,), _ = esd(tape_of(noisy, qml.expval(qml.Z(0)), shots=200))
    sign, first = (mp.obs for mp in tape.measurements[1:3])
    asked = [qml.sample(sign), qml.sample(first), qml.sample(qml.Z(0))]
    ((a, b, c),) = qml.execute([tape.copy(measurements=asked)], device(20))
    np.testing.assert_array_equal(a * c, b)


def test_counts_and_shot_vectors():
    tapes = [tape_of(noisy, mp, shots=[50, 70]) for mp in (qml.counts(), qml.sample(wires=[1]))]
    counts, samples = qml.execute(tapes, device(20))
    assert [sum(table.values()) for table in counts] == [len(bits) for bits in samples] == [50, 70]


def test_an_echo():
    def circuit():
        noisy()
        qml.Barrier()
        qml.CNOT([1, "ancilla"])
        qml.Barrier()
        for op in make_qscript(noisy)().operations[::-1]:
            qml.apply(op) if isinstance(op, qml.operation.Channel) else qml.adjoint(op)

    zeros = qml.Z(0) @ qml.Z(1) @ qml.Z(2)
    asked = [qml.probs(op=zeros @ last("ancilla")) for last in (qml.X, qml.Z)]
    assert_agrees([tape_of(circuit, mp) for mp in asked])


def test_tapes_with_the_same_operations_share_their_trajectories():
    ops = make_qscript(noisy)().operations
    asked = [qml.probs(op=qml.X(0) @ letter(2)) for letter in (qml.X, qml.Y, qml.Z)]
    results = qml.execute([QuantumScript(ops, [mp]) for mp in asked], device(10))
    marginals = np.reshape(results, (3, 2, 2)).sum(axis=2)
    np.testing.assert_allclose(marginals, marginals[[0, 0, 0]], atol=1e-12)


def test_noise_on_the_device_reaches_the_replicates():
    model = qml.NoiseModel({qml.noise.op_eq(qml.X): lambda op, **_: qml.BitFlip(0.25, op.wires)})
    tape = QuantumScript([qml.X(0)], [qml.expval(qml.Z(0))])
    value, _ = measured(qml.add_noise(device(10), model), [tape])
    np.testing.assert_allclose(value, -0.5)


def test_a_seed_repeats_a_run():
    tapes, _ = esd(tape_of(noisy, qml.expval(OBSERVABLE), shots=100))
    first, again, other = (flat(qml.execute(tapes, device(20, seed))) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_compiled_kernels_equal_numpy_and_blocks_equal_the_whole(monkeypatch):
    def circuit():
        workloads.layers(workloads.layers_angles(13, 2), 13, 0.02)
        qml.Toffoli([12, 0, 5])
        noisy()

    tapes, _ = esd(tape_of(circuit, qml.expval(OBSERVABLE)), 3)
    whole = flat(qml.execute(tapes, device(18)))
    np.testing.assert_allclose(flat(qml.execute(tapes, device(18, max_memory=4.5e6))), whole)
    pure = tape_of(
        lambda: workloads.layers(workloads.layers_angles(13, 3), 13, 0), qml.probs([12, 0, 6])
    )
    expected = qml.execute([pure], qml.device("default.qubit"))
    np.testing.assert_allclose(qml.execute([pure], device()), expected, atol=1e-12)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    np.testing.assert_allclose(qml.execute([pure], device()), expected, atol=1e-12)


def test_refusals():
    def wide(n_qubits):
        angles = workloads.layers_angles(n_qubits, 1)
        return tape_of(lambda: workloads.layers(angles, n_qubits), qml.expval(qml.Z(0)))

    with pytest.raises(MemoryLimitError, match="40 wires"):
        qml.execute(esd(wide(40))[0], device())
    with pytest.raises(MemoryLimitError, match=r"41 wires.*Echo"):
        qml.execute(esd(wide(20), scheme=Joint(gate_set="cnot"))[0], device())
    with pytest.raises(qml.exceptions.DeviceError, match="no density matrix"):
        qml.execute([tape_of(noisy, qml.purity(0))], device())
    with pytest.raises(ValueError, match="two trajectories of its own"):
        qml.execute(esd(wide(3), 3)[0], device(5))
    with pytest.raises(ValueError, match="No trajectory passes"):
        qml.execute([tape_of(lambda: qml.measure(0, postselect=1), qml.probs(0))], device())
    with pytest.raises(ValueError, match="trajectories must be an integer"):
        device(0.5)


@pytest.mark.slow
def test_twenty_qubits_against_a_closed_formula():
    """A GHZ state under dephasing has two eigenvectors, on which X…X is +1 and −1."""

    def circuit():
        qml.H(0)
        for wire in range(19):
            qml.CNOT([wire, wire + 1])
            qml.PhaseFlip(0.02, wire + 1)

    tape = tape_of(circuit, qml.expval(qml.prod(*map(qml.X, range(20)))))
    even = (1 + 0.96**19) / 2
    for n in (1, 2, 3):
        value, error = measured(device(90), *esd(tape, n))
        expected = (even**n - (1 - even) ** n) / (even**n + (1 - even) ** n)
        assert abs(value - expected) < 3 * error < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3])
def test_error_bars_cover(n):
    angles = workloads.layers_angles(8, 3)
    asked = [qml.expval(letter(wire)) for wire in range(8) for letter in (qml.X, qml.Z)]
    tapes, finish = esd(tape_of(lambda: workloads.layers(angles, 8, 0.02), *asked), n)
    expected, simulator = flat(finish(qml.execute(tapes, MIXED))), device(200)
    runs = [measured(simulator, tapes, finish) for _ in range(80)]
    assert 0.92 < np.mean([abs(value - expected) < 1.96 * error for value, error in runs]) < 0.98
