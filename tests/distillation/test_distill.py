"""``distill``, against powers of a known state."""

from collections import Counter
from functools import cache, reduce
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from qiskit.primitives import BitArray
from reference import close, exact_counts, mitigated, qnode, random_state

from pennylane_esd import MitigationWarning, ReadoutCalibration, distill, esd, prepare

TURNS = {"X": qml.matrix(qml.H(0)), "Y": qml.matrix(qml.RX(np.pi / 2, 0)), "Z": np.eye(2)}
BASES = ["".join(letters) for letters in product("XYZ", repeat=3)]
RNG = np.random.default_rng(0)
IDEAL, OTHER = random_state(RNG, 8), random_state(RNG, 8)
RHO = 0.8 * np.outer(IDEAL, IDEAL.conj()) + 0.1 * np.outer(OTHER, OTHER.conj()) + np.eye(8) / 80
FIDELITY = qml.Projector(IDEAL, range(3))
OBSERVABLES = [FIDELITY, qml.Z(0) @ qml.Y(2) + 0.5 * qml.X(1) + 2 * qml.I(0)]


@cache
def probabilities(basis):
    turn = reduce(np.kron, map(TURNS.get, basis))
    return (turn @ RHO @ turn.conj().T).diagonal().real


def exact(n_copies):
    return np.array([mitigated(RHO, one, range(3), n_copies) for one in OBSERVABLES])


def counts_of(basis, shots, rng, misreading=None):
    table = probabilities(basis) if misreading is None else misreading @ probabilities(basis)
    return {f"{key:03b}": count for key, count in enumerate(rng.multinomial(shots, table)) if count}


def tomography(shots, seed=0, misreading=None):
    rng = np.random.default_rng(seed)
    pairs = zip(BASES, np.broadcast_to(shots, 27), strict=True)
    return {basis: counts_of(basis, count, rng, misreading) for basis, count in pairs}


def shadow(shots, seed=0):
    rng = np.random.default_rng(seed)
    bases = rng.integers(27, size=shots)
    cumulative = np.cumsum(list(map(probabilities, BASES)), axis=1)[bases]
    outcomes = (rng.random((shots, 1)) > cumulative[:, :-1]).sum(axis=1)
    bits, recipes = np.unravel_index(outcomes, (2,) * 3), np.unravel_index(bases, (3,) * 3)
    return qml.ClassicalShadow(np.transpose(bits), np.transpose(recipes))


def settings(count, seed=0):
    rng = np.random.default_rng(seed)
    return [(basis, counts_of(basis, 20, rng)) for basis in rng.choice(BASES, count).tolist()]


@pytest.mark.parametrize("n_copies", [1, 2, 3, 5])
def test_many_shots_give_the_power_of_the_state(n_copies):
    shots = np.random.default_rng(1).choice([10**8, 10**12], 27)
    result = distill(tomography(shots), OBSERVABLES, n_copies, "pennylane")
    close(result.value, exact(n_copies), 3e-4)
    close(result.trace, np.trace(np.linalg.matrix_power(RHO, n_copies)).real, 3e-4)
    assert (result.shots, result.circuits) == (shots.sum(), 27)


def test_two_copies_take_all_pairs_of_different_shots():
    data = tomography(np.arange(100, 127))
    state, own_pairs = np.zeros((8, 8), complex), np.zeros((8, 8), complex)
    for basis, counts in data.items():
        shots, mean, square = sum(counts.values()), 0, 0
        for bits, count in counts.items():
            rows = (TURNS[letter][int(bit)] for letter, bit in zip(basis, bits, strict=True))
            snapshot = reduce(np.kron, [np.outer(v.conj(), v) - np.eye(2) / 3 for v in rows])
            mean, square = (
                mean + snapshot * count / shots,
                square + snapshot @ snapshot * count / shots,
            )
        state, own_pairs = state + mean, own_pairs + (square - mean @ mean) / (shots - 1)
    power = state @ state - own_pairs
    result = distill(data, FIDELITY, bit_order="pennylane")
    close(result.value, (IDEAL.conj() @ power @ IDEAL / np.trace(power)).real, 0.2 * result.stderr)
    assert abs(mitigated(state, FIDELITY, range(3), 2) - result.value) > 3 * result.stderr


DESIGNS = {
    "200 shots a basis": lambda seed: tomography(200, seed),
    "unequal shots": lambda seed: tomography(np.resize([30, 200, 900], 27), seed),
    "classical shadow": lambda seed: shadow(5400, seed),
    "random settings": lambda seed: settings(1000, seed),
}


@pytest.mark.slow
@pytest.mark.parametrize("n_copies", [2, 3])
@pytest.mark.parametrize("design", DESIGNS)
def test_it_is_unbiased_and_its_error_bars_cover(design, n_copies):
    results = [distill(DESIGNS[design](s), OBSERVABLES, n_copies, "pennylane") for s in range(400)]
    errors = np.array([result.value for result in results]) - exact(n_copies)
    stderrs = np.array([result.stderr for result in results])
    covered = np.mean(abs(errors) < 1.96 * stderrs, axis=0)
    print(f"{design}, n = {n_copies}: {covered}")
    assert np.all(covered >= 0.92) and np.all(stderrs.mean(axis=0) < 1.25 * errors.std(axis=0))
    if design != "unequal shots":  # where 30 shots make a fidelity's bar a little wide
        assert np.all(covered <= 0.98)
    assert np.all(abs(errors.mean(axis=0)) < 0.2 * errors.std(axis=0))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_call_gives_the_same_value(design):
    first, second = (distill(DESIGNS[design](0), OBSERVABLES, 2, "pennylane") for _ in range(2))
    assert (first.value, first.stderr) == (second.value, second.stderr)
    assert np.all(abs(first.value - exact(2)) < 3 * np.array(first.stderr))


def test_it_agrees_with_shadows_on_the_same_counts():
    observable = qml.Z(0) + qml.X(0) @ qml.Y(1)
    node = qnode(lambda: (qml.RY(1.0, 0), qml.CRX(0.8, [0, 1])), observable, shots=9)
    job, rng = prepare(esd(node, 3, scheme="shadows"))(), np.random.default_rng(0)
    counts, data = [], {"".join(letters): Counter() for letters in product("XYZ", repeat=2)}
    for table, basis in zip(exact_counts(job), [*data] * 3, strict=True):
        noisy = 0.8 * np.array([*table.values()]) / sum(table.values()) + 0.05
        counts.append(dict(zip(table, rng.multinomial(3000, noisy), strict=True)))
        data[basis].update(counts[-1])
    ours = distill({basis[::-1]: one for basis, one in data.items()}, observable, 3, "qiskit")
    theirs = job.result(counts)
    close(ours.value, theirs.value, 0.1 * theirs.stderr)
    close(ours.stderr / theirs.stderr, 1, 0.05)


def backwards(counts):
    return {bits[::-1]: count for bits, count in counts.items()}


@pytest.mark.parametrize(
    ("rewrite", "order"),
    [
        (lambda basis, counts: (basis[::-1], backwards(counts)), "qiskit"),
        (
            lambda basis, counts: (basis.lower(), {int(k, 2): n for k, n in counts.items()}),
            "braket",
        ),
        (lambda b, c: (b[::-1], {str(int(k, 2)): n for k, n in backwards(c).items()}), "ionq"),
        (lambda b, c: (tuple(b), np.array([*map(list, Counter(c).elements())], int)), "cirq"),
        (lambda basis, counts: (basis, BitArray.from_counts(backwards(counts), 3)), "pennylane"),
    ],
)
def test_the_order_holds_for_letters_and_bits_in_any_form(rewrite, order):
    data = tomography(50)
    expected = distill(data, OBSERVABLES, bit_order="pennylane").value
    pairs = [rewrite(*pair) for pair in data.items()][::-1]
    assert distill(dict(pairs), OBSERVABLES, bit_order=order).value == expected
    assert distill(pairs, OBSERVABLES, bit_order=order).value == expected


def test_pennylanes_own_shadow_with_its_wires():
    wires, observable = ["b", "a"], qml.X("a") @ qml.Y("b") + qml.Z("a")

    def gates():
        qml.RY(1.0, "a")
        qml.CRX(0.8, ["a", "b"])

    device = qml.device("default.qubit", seed=0)
    measured = qnode(gates, lambda: qml.classical_shadow(wires, seed=0), device, shots=5000)()
    data = qml.ClassicalShadow(*measured, wire_map=wires)
    close(distill(data, observable, 1).value, data.expval(observable))
    result = distill(data, observable)
    close(result.value, qnode(gates, observable)(), 3 * result.stderr)


def test_a_readout_calibration_is_applied_and_its_shots_count():
    errors = {0: (0.02, 0.1), 1: (0.05, 0.0), 2: (0.1, 0.2)}
    misreading = reduce(np.kron, [[[1 - a, b], [a, 1 - b]] for a, b in errors.values()])
    data = tomography(10**7, misreading=misreading)
    known, measured = (
        distill(data, OBSERVABLES, 2, "pennylane", calibration=ReadoutCalibration(errors, shots))
        for shots in (None, 1000)
    )
    close(known.value, exact(2), 1e-3)
    assert measured.value == known.value and measured.stderr[1] > 10 * known.stderr[1]


def changed(**entries):
    data = tomography(10) | entries
    return {basis: counts for basis, counts in data.items() if counts is not None}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(), {"bit_order": None}, "never guesses"),
        (changed(), {"bit_order": "auto"}, "bit_order must be"),
        (changed(XYZ=None), {}, "1 of the 27 bases are missing, such as 'XYZ'"),
        (changed(XYZ={}), {"bit_order": "qiskit"}, "missing, such as 'XYZ'"),
        (
            changed(XYZ={"000": 2}),
            {"n_copies": 3},
            "'XYZ' has too few shots: 2, where each needs 3",
        ),
        (changed(XYZ={"0000": 9}), {}, "'XYZ' cannot be read.* has 4 bits"),
        ({basis: {"0": 5, "2": 5} for basis in "XYZ"}, {"bit_order": "ionq"}, "more than 1 qubits"),
        (changed(XYZ={"000": 0.5}), {}, "not probabilities"),
        (changed(XY={"00": 9}), {}, "has 2 letters, but the first has 3"),
        (changed(XIZ={"000": 9}), {}, "not Pauli strings with I"),
        ({"X" * 9: {}}, {}, "1 to 8 qubits"),
        ({}, {}, "data must map bases"),
        (np.zeros((2, 5, 3)), {}, "data must map bases"),
        (settings(1), {}, "too few random bases"),
        (qml.ClassicalShadow(shadow(50).recipes, shadow(50).bits), {}, "not swapped"),
        (changed(), {"observable": qml.Z(3)}, r"acts on the wires \[3\]"),
        (changed(), {"observable": np.eye(8)}, "must be an operator"),
        (changed(), {"observable": qml.S(0)}, "Hermitian"),
        (changed(), {"n_copies": 33}, "at most 32"),
        (changed(), {"calibration": ReadoutCalibration({0: (0, 0)})}, "calibration has only"),
    ],
)
def test_errors(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        distill(data, **{"observable": qml.Z(0), "bit_order": "pennylane"} | options)


def test_too_few_shots_for_the_denominator_give_a_warning():
    with pytest.warns(MitigationWarning, match="not clearly above zero"):
        distill(tomography(4), FIDELITY, 4, "pennylane")


@pytest.mark.filterwarnings("ignore:The mitigated value is unreliable")
@pytest.mark.parametrize(
    "recipes",
    [
        np.repeat(shadow(100).recipes, 50, axis=0),
        np.tile(list(product(range(3), repeat=3)), (100, 1)),
        shadow(3000).recipes.clip(0, 1),
        np.repeat(np.random.default_rng(0).integers(3, size=(30, 6)), 10, axis=0),
    ],
    ids=["repeated", "by plan", "without Z", "few and repeated"],
)
def test_bases_that_are_not_random_give_a_warning(recipes):
    with pytest.warns(MitigationWarning, match="do not look like independent, uniform draws"):
        distill(qml.ClassicalShadow(0 * recipes, recipes), qml.X(0))


def test_an_incomplete_plan_is_not_quietly_taken_for_random_bases():
    with pytest.warns(MitigationWarning, match="taken for 26 random bases"):
        distill(list(tomography(100).items())[:-1], qml.X(0), 1, "pennylane")


def test_a_string_that_no_random_basis_has_measured_gives_a_warning():
    recipes = np.random.default_rng(0).integers(3, size=(100, 7))
    data = qml.ClassicalShadow(0 * recipes, recipes)
    assert distill(data, [qml.Z(0), qml.I(0)], 1).value[1] == 1
    with pytest.warns(MitigationWarning, match="large part of observable 1"):
        distill(data, [qml.Z(0), qml.prod(*map(qml.X, range(7)))], 1)


def test_a_slope_of_zero_leaves_the_second_order_in_the_error_bar():
    with pytest.warns(MitigationWarning, match="not clearly above zero"):
        result = distill({basis: {"0": 1, "1": 1} for basis in "XYZ"}, qml.Z(0), 2, "pennylane")
    assert result.trace_stderr > 0.5


def test_the_whole_register_has_no_shift_even_for_the_identity():
    result = distill(tomography(50), qml.I(0), bit_order="pennylane")
    assert (result.value, result.window_shift, result.bias) == (1, None, None)
