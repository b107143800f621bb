"""``mitigate`` on small emulated machines, against ``default.qubit``."""

import pickle
from itertools import product
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from matplotlib.figure import Figure
from reference import close, flat

from pennylane_esd import Estimate, Machine, MitigationWarning, esd, mitigate
from pennylane_esd.blind import allotment
from pennylane_esd.blind.campaign import Campaign
from pennylane_esd.blind.legs import Label, Leg, Method
from pennylane_esd.blind.questions import fingerprint, questions_of
from pennylane_esd.blind.rounds import Finished, OnEmulator
from pennylane_esd.blind.verdicts import Verdict

LINE = [(k, k + 1) for k in range(7)]
GATES = {"RZ": 0, "SX": 3e-4, "X": 3e-4, "CZ": 0.015}
MACHINE = Machine(8, GATES, couplings=LINE, readout=(0.01, 0.02), coherent=0.2)


def node(circuit, measure):
    @qml.qnode(qml.device("default.qubit"))
    def qnode(*args):
        circuit(*args)
        return measure()

    return qnode


def tilted_pair(angle):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])


def long_pair(angle):
    qml.RY(angle, 0)
    for _ in range(5):
        qml.CNOT([0, 1]), qml.Barrier([0, 1])


def kicked_pair(angle, steps=4):
    for _ in range(steps):
        qml.IsingZZ(0.6, [0, 1])
        qml.RX(angle, 0), qml.RX(0.3, 1)
        qml.Barrier([0, 1])


def z():
    return qml.expval(qml.Z(0))


def idle_chain(layers, pairs):
    """Its CZ gates leave all seven qubits in |0⟩, so its value is 7."""

    def chain():
        for _ in range(layers):
            for pair in pairs:
                qml.CZ(pair)
            qml.Barrier(range(7))

    return node(chain, lambda: qml.expval(qml.sum(*map(qml.Z, range(7)))))


def holds(result, exact, sigmas=2.5):
    assert np.all(abs(flat(result.value) - flat(exact)) < sigmas * flat(result.error))


@pytest.fixture(scope="module")
def both():
    """The state is an eigenstate of the first observable, and not of the second."""
    qnode = node(long_pair, lambda: (qml.expval(qml.Z(0) @ qml.Z(1) + 2), z()))
    return qnode, mitigate(qnode, MACHINE, shots=10**7, seed=0)(1.0)


def test_each_observable_gets_its_own_method(both):
    qnode, result = both
    assert [protocol.name for protocol in result.protocols] == [
        "Shadows, n = 4, ZNE of the circuit, linear 1-3, twirled",
        "ZNE, mixture 1-3-5, twirled",
    ]
    assert result.protocol == result.protocols[1]
    assert isinstance(result, Estimate)
    assert 0.99e7 < result.shots <= 1e7
    holds(result, qnode(1.0))
    assert result.error[0] < 1e-3 < result.error[1] < 0.02
    close(result.error, np.hypot(result.stderr, result.bias))
    close(result.covariance, np.diag(np.square(result.stderr)))


def test_it_tells_what_has_run_and_why(both):
    _, result = both
    text = " ".join(str(result).split())
    for part in (
        "expval 1 0.5",
        "error foreseen",
        "the twin's miss",
        "cannot see",
        "for the pilot",
    ):
        assert part in text
    assert str(result).endswith(result.protocol.code)
    assert "<table>" in result._repr_html_()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize("measurement", [0, 1])
def test_the_plot_has_both_methods_and_the_result(both, measurement):
    _, result = both
    ax = result.plot(Figure().subplots(), measurement=measurement)
    *methods, last = [text.get_text() for text in ax.get_legend().get_texts()]
    assert sorted(name[:3] for name in methods) == ["Sha", "ZNE"]
    assert last.startswith(f"result: {result.value[measurement]:.5g}")
    with pytest.raises(ValueError, match="2 measurements and 1 elements"):
        result.plot(ax, element=1)


@pytest.mark.parametrize("measurement", [0, 1])
def test_its_protocol_can_be_trained_through(both, measurement):
    plain = node(long_pair, z)
    protocol = both[1].protocols[measurement]
    trained = protocol.apply(plain.update(device=MACHINE.device(seed=0)))
    close(qml.grad(trained)(qml.numpy.array(1.0)), -np.sin(1.0), 0.015)


def test_a_variance_probabilities_and_a_broadcast():
    qnode = node(kicked_pair, lambda: (z(), qml.var(qml.X(1)), qml.probs()))
    angles = np.array([0.2, 0.7])
    result = mitigate(qnode, MACHINE, shots=60_000, seed=1)(angles)
    for field in (result.value, result.error, result.bias, result.holds):
        assert list(map(np.shape, field)) == [(2,), (2,), (2, 4)]
    assert np.shape(result.protocols) == (3, 2)
    assert result.shots <= 60_000
    holds(result, qnode(angles), 3)
    close(np.diag(result.covariance), flat(result.stderr) ** 2)
    # ⟨Z⟩ rises and falls with the probability of 00 of its own element, and of no other.
    assert result.covariance[0, 4] > 0 == result.covariance[0, 8]


def test_few_shots_go_without_a_pilot():
    qnode = node(kicked_pair, z)
    result = mitigate(qnode, MACHINE, shots=2000, seed=0)(0.4)
    holds(result, qnode(0.4))
    assert result.shots <= 2000
    assert "A pilot needs 20,000 shots" in str(result)


def test_a_seed_fixes_the_result_and_none_does_not():
    def values(seed):
        return [
            mitigate(node(kicked_pair, z), MACHINE, shots=2000, seed=seed)(0.4).value for _ in "ab"
        ]

    assert len(set(values(3))) == 1
    assert len(set(values(None))) == 2


def test_a_precision_takes_only_the_shots_that_it_needs():
    qnode = node(kicked_pair, z)
    result = mitigate(qnode, MACHINE, precision=0.02, seed=0)(0.4)
    assert 0.008 < result.error <= 0.02
    assert result.shots < 400_000
    holds(result, qnode(0.4))


@pytest.mark.parametrize(
    ("precision", "message"), [(1e-4, "the bias forbids"), (0.012, "limit of 20,000")]
)
def test_or_says_what_forbids_it(precision, message):
    with pytest.warns(MitigationWarning, match=message):
        result = mitigate(node(kicked_pair, z), MACHINE, precision=precision, shots=20_000, seed=0)(
            0.4
        )
    assert result.shots <= 20_000


NOISY = Machine(2, GATES | {"CZ": 0.2})


def test_a_decayed_signal_gets_no_number_and_no_main_round():
    with pytest.warns(MitigationWarning, match="No method holds for this value. Its signal has"):
        result = mitigate(node(kicked_pair, z), NOISY, shots=2_000_000, seed=0)(0.1, 12)
    assert not result.holds
    assert result.error >= 1 + abs(result.value)
    assert result.shots < 200_000
    assert "unknown" in str(result)


def test_a_decayed_qubit_is_not_purified_beside_a_measurement_that_holds():
    def turning():
        for _ in range(20):
            qml.SX(0), qml.Barrier(0)

    qnode = node(turning, lambda: (z(), qml.expval(qml.I(0))))
    with pytest.warns(MitigationWarning, match="No method holds for 1 of the 2"):
        result = mitigate(qnode, Machine(1, {"RZ": 0, "SX": 0.2}), shots=10**6, seed=0)()
    assert result.holds == (False, True)


def test_calls_that_differ_have_different_fingerprints():
    def of(gates, observable):
        tape = qml.tape.make_qscript(lambda: (gates(), qml.expval(observable())))()
        return fingerprint(questions_of([tape]))

    def sparse(pauli):
        return lambda: qml.SparseHamiltonian(pauli.sparse_matrix(), [0])

    def twice(which):
        first, _, second = qml.measure(0), qml.X(0), qml.measure(0)
        qml.cond((first, second)[which], qml.X)(1)

    calls = [
        (lambda: twice(0), lambda: qml.Z(1)),
        (lambda: twice(1), lambda: qml.Z(1)),
        (lambda: qml.H(0), sparse(qml.X(0))),
        (lambda: qml.H(0), sparse(qml.Z(0))),
        (lambda: qml.cond(qml.measure(0), qml.X)(1), lambda: qml.Z(1)),
        (lambda: qml.cond(~qml.measure(0), qml.X)(1), lambda: qml.Z(1)),
    ]
    assert len({of(*call) for call in calls * 2}) == len(calls)


def test_nor_does_a_signal_that_only_the_twin_keeps():
    """An echo spreads Z over all qubits and gathers it again. The twin's Z stays on one."""

    def spreading():
        for _ in range(3):
            for pair in LINE[:3]:
                qml.IsingXX(0.75, pair), qml.RZ(0.7, pair[0])

    def echo():
        spreading(), qml.Barrier(range(4)), qml.adjoint(spreading)()

    machine = Machine(4, GATES | {"CZ": 0.12}, couplings=LINE[:3])
    with pytest.warns(MitigationWarning, match="No method holds"):
        assert not mitigate(node(echo, z), machine, shots=4000, seed=0)().holds


def test_a_term_that_has_faded_counts_beside_one_that_has_not():
    def circuit():
        qml.X(0), qml.H(1)
        for _ in range(16):
            qml.CZ([1, 2]), qml.Barrier([1, 2])

    qnode = node(circuit, lambda: qml.expval(-qml.Z(0) + 0.2 * qml.X(1) + 0.2 * qml.Y(0)))
    result = mitigate(qnode, Machine(3, GATES | {"CZ": 0.2}), shots=19_000, seed=0)()
    assert result.holds
    assert result.value < 1.1
    assert "terms that fade" in str(result)
    holds(result, 1.2, 1.96)


@pytest.mark.slow
def test_windows_are_not_trusted_on_a_machine_that_is_far_worse_than_its_calibration():
    class Worse(Machine):
        def device(self, **options):
            return Machine(8, GATES | {"CZ": 0.15}, couplings=LINE).device(**options)

    qnode = idle_chain(2, LINE[:6])
    result = mitigate(qnode, Worse(8, GATES, couplings=LINE), shots=100_000, seed=0)()
    assert "too little of the state" in str(result)
    holds(result, 7)


def test_methods_that_disagree_widen_each_other():
    def verdict(purifies, value, stderr):
        leg = Leg(0, (0,), Method(purifies), 1000)
        source, forecasts = Finished(Label(leg), None, 1000, 1), {leg.method: lambda _: stderr}
        return Verdict(source, slice(1), np.array([value]), np.array([stderr]), {}, None, forecasts)

    purified = verdict(True, 1.0, 0.006)
    assert purified.beside([verdict(False, 1.029, 0.008)]).bias == 0
    widened = purified.beside([purified, verdict(False, 1.05, 0.008)])
    close(widened.bias, [0.04])
    close(widened.forecasts[Method(True)](10**9), widened.error[0])


def test_a_value_of_zero_holds():
    result = mitigate(node(tilted_pair, z), MACHINE, shots=10_000, seed=0)(np.pi / 2)
    assert result.holds
    assert abs(result.value) < 2 * result.error < 0.06


@pytest.mark.parametrize(
    ("circuit", "observable", "exact"),
    [
        (lambda: None, qml.Z("a"), 1),
        (lambda: qml.X(0), 3 * qml.I(0), 3),
        (
            lambda: (tilted_pair(1.0), qml.measure(0, reset=True)),
            qml.Z(0) + qml.Z(1),
            1 + np.cos(1),
        ),
        (lambda: (qml.H(0), qml.measure(0, reset=True)), qml.X(0), 0),
        (lambda: (qml.H(0), qml.cond(qml.measure(0), qml.X)(1)), qml.Z(0) @ qml.Z(1), 1),
        (lambda: qml.StatePrep([0.6, 0, 0, 0.8], [0, 1]), qml.Hermitian(np.diag([2, 0]), 1), 0.72),
    ],
)
def test_odd_circuits(circuit, observable, exact):
    qnode = node(circuit, lambda: qml.expval(observable))
    result = mitigate(qnode, MACHINE, shots=20_000, seed=0)()
    assert result.holds
    assert abs(result.value - exact) <= 3 * result.error + 1e-9 < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(True), Method(True, (1, 3))], ids=["alone", "combined"])
def test_the_error_of_purification_holds_away_from_an_eigenstate(method):
    """With so many shots and no coherent error, the mismatch prevails."""
    machine = Machine(2, GATES)
    qnode = node(kicked_pair, lambda: (z(), qml.var(qml.Z(1)), qml.probs([1])))
    only = {method: ([0, 1, 2], 10**7)}
    with patch.object(allotment, "selected", return_value=only):
        result = mitigate(qnode, machine, shots=11 * 10**6, seed=0)(0.4)
    assert ("ZNE of the circuit" in result.protocol.name) == bool(method.factors)
    holds(result, qnode(0.4), 1.96)
    assert np.all(flat(result.bias) < 0.03)
    assert np.any(flat(result.bias) > 2 * flat(result.stderr))


@pytest.mark.slow
def test_windows_serve_only_the_terms_that_fit():
    def pairs():
        for wire in (0, 2, 4):
            qml.RY(1.0, wire), qml.CNOT([wire, wire + 1])

    fitting = qml.sum(*(qml.Z(k) @ qml.Z(k + 1) for k in (0, 2, 4)))
    qnode = node(pairs, lambda: (qml.expval(fitting), qml.expval(qml.Z(0) @ qml.Z(6))))
    result = mitigate(qnode, MACHINE, shots=200_000, seed=0)()
    holds(result, qnode())
    for measurement, fits in enumerate([True, False]):
        legend = result.plot(Figure().subplots(), measurement=measurement).get_legend()
        assert any("window 4" in text.get_text() for text in legend.get_texts()) == fits


@pytest.mark.slow
def test_windows_win_on_a_chain_in_an_eigenstate():
    qnode = idle_chain(3, LINE[:6:2] + LINE[1:6:2])
    result = mitigate(qnode, MACHINE, shots=300_000, seed=0)()
    assert result.protocol.name.startswith("Shadows, window 4")
    holds(result, 7)


@pytest.mark.slow
def test_windows_are_not_extrapolated_from_a_fold_that_one_of_them_does_not_survive():
    gates = GATES | {"CZ": {pair: 0.06 if pair == (2, 3) else 0.002 for pair in LINE[:6]}}
    qnode = idle_chain(4, LINE[:6])
    result = mitigate(qnode, Machine(7, gates), shots=100_000, seed=0)()
    assert "Shadows, window 4, n = 4, twirled" in str(result)
    assert "ZNE of the circuit" not in str(result)
    holds(result, 7)


@pytest.mark.slow
def test_windows_do_not_purify_a_cat():
    def cat():
        qml.RY(0.6, 0)
        for pair in LINE[:6]:
            qml.CNOT(pair)

    result = mitigate(node(cat, lambda: qml.expval(qml.Z(3))), MACHINE, shots=150_000, seed=0)()
    assert result.protocol.name.startswith("ZNE")
    assert "correlations that reach past a window" in str(result)
    holds(result, np.cos(0.6))


def test_a_term_that_only_smaller_windows_serve_is_left_to_zne():
    def around_a_square():
        for pair in [*product((0, 1), (2, 3, 4)), (4, 5), (5, 6)]:
            qml.CZ(pair)

    qnode = node(around_a_square, lambda: qml.expval(qml.Z(0) @ qml.Z(1)))
    (question,) = questions_of([qml.tape.make_qscript(qnode.func)()])
    legs, reason = allotment.Allotter(question, 0, 1, Machine(7, GATES)).pilot(200_000)
    assert [leg.method.purifies for leg in legs] == [False]
    assert "short paths" in reason


def test_the_flips_of_a_long_string_leave_it_fewer_draws():
    def cat():
        qml.H(0)
        for wire in range(16):
            qml.CNOT([wire, wire + 1])

    machine = Machine(17, GATES, couplings=[(k, k + 1) for k in range(16)])
    qnode = node(cat, lambda: qml.expval(qml.prod(*map(qml.X, range(17)))))
    assert 2 * 64 * 3 < mitigate(qnode, machine, shots=1_000_000).cost().circuits < 5000


PLAIN = node(tilted_pair, z)


@pytest.mark.parametrize(
    ("qnode", "backend", "arguments", "message"),
    [
        (PLAIN, MACHINE, {}, "needs shots=, such as"),
        (PLAIN, MACHINE, {"shots": 1e6}, "shots must be an integer"),
        (PLAIN, MACHINE, {"shots": 100}, "at least 2000"),
        (PLAIN, MACHINE, {"precision": 0}, "positive number"),
        (PLAIN, MACHINE, {"precision": np.nan}, "positive number"),
        (PLAIN, MACHINE, {"shots": 2000, "seed": -1}, "seed must be"),
        (PLAIN, MACHINE, {"shots": 2000, "observables": qml.Z(0)}, "for a QuantumCircuit"),
        (PLAIN, MACHINE.device(), {"shots": 2000}, "and not its device"),
        (PLAIN, "ibm_fez", {"shots": 2000}, "Qiskit backend such as"),
        (esd(PLAIN), MACHINE, {"shots": 2000}, "the plain QNode"),
        (tilted_pair, MACHINE, {"shots": 2000}, "takes a QNode"),
    ],
)
def test_bad_arguments(qnode, backend, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mitigate(qnode, backend, **arguments)


def many_bases():
    return qml.expval(qml.sum(*(qml.pauli.string_to_pauli_word(w) for w in WORDS)))


WORDS = ["".join(letters) for letters in product("XYZ", repeat=5)]


@pytest.mark.parametrize(
    ("qnode", "angle", "message"),
    [
        (node(lambda p: qml.BitFlip(p, 0), z), 0.1, "without noise, but it has BitFlip"),
        (qml.transforms.split_to_single_terms(node(tilted_pair, many_bases)), 0.1, "changes its"),
        (node(tilted_pair, qml.sample), 0.1, "no mitigated meaning"),
        (PLAIN, np.ones(2), "at least 4,000 here"),
        (node(tilted_pair, lambda: qml.probs(range(11))), 0.1, "at most 1,024 numbers"),
        (node(tilted_pair, lambda: qml.expval(qml.sum(*map(qml.Z, range(9))))), 0.1, "9 qubits"),
        (node(tilted_pair, many_bases), 0.1, "Give mitigate at least"),
    ],
)
def test_bad_circuits(qnode, angle, message):
    with pytest.raises(ValueError, match=message):
        mitigate(qnode, MACHINE, shots=2000)(angle)


def test_a_precision_plans_a_pilot_for_many_bases():
    (question,) = questions_of([qml.tape.make_qscript(node(tilted_pair, many_bases).func)(0.1)])
    (legs, _), *_ = Campaign([question], OnEmulator(MACHINE), 10**7, 100.0, 0)._pilots
    assert 100 * len(WORDS) * 3 < legs[0].total < 10**6 / 3
    assert legs[0].checking_shots == int(0.3 * legs[0].total)  # as in a pilot, and not alone


def test_a_main_round_gets_no_more_draws_than_its_job_holds():
    (question,) = questions_of([qml.tape.make_qscript(node(long_pair, z).func)(0.1)])

    def draws(n_elements):
        allotter = allotment.Allotter(question, 0, n_elements, MACHINE)
        return allotter._within_a_job(Method(True), 10**8).draws

    assert draws(1) is None
    assert draws(1000) == 2_400_000 // (4 * 3**2 * 5 * 1000)


def test_a_record_is_for_a_backend(tmp_path):
    with pytest.warns(UserWarning, match="no effect on a Machine"):
        mitigate(PLAIN, MACHINE, shots=2000, record=tmp_path)


def test_what_folds_miss_counts_more_where_a_string_grows():
    """Both circuits have the same gates on the way of their string, but only the cat's grows."""

    def cat():
        qml.RY(0.5, 0)
        for pair in LINE[:4]:
            qml.CNOT(pair), qml.Barrier(range(5))

    def there_and_back():
        qml.RY(0.5, 4)
        for _ in range(4):
            qml.CNOT([3, 4]), qml.Barrier(range(5))

    def missed(circuit):
        qnode = node(circuit, lambda: qml.expval(qml.Z(4)))
        result = mitigate(qnode, MACHINE, shots=10_000, seed=0)()
        return result._account.verdicts[0, 0].evidence["noise that folds miss"]

    rate = 4 * 0.015 * 4 / 3
    close(missed(cat), [0.16 * rate * np.cos(0.5)], 0.004)
    assert missed(there_and_back) < 0.003
