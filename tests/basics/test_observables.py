from functools import partial

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given
from reference import (
    close,
    exact_counts,
    qnode,
    random_hermitian,
    random_state,
    random_sum,
    seeds,
)

from pennylane_esd import correct_readout, distill, esd, estimate, prepare, zne
from pennylane_esd.basics import observables

WIRES = ["b", 0, "a"]


def matrix_of(terms):
    words = {qml.pauli.PauliWord({w: "IXYZ"[p] for w, p in word}): c for word, c in terms.items()}
    return qml.pauli.PauliSentence(words).to_mat(WIRES)


@given(seeds)
def test_an_observable_and_its_square_are_their_strings(seed):
    rng = np.random.default_rng(seed)
    for observable in (
        random_sum(seed, WIRES),
        qml.Hermitian(random_hermitian(rng, 4), ["a", "b"]) @ qml.Y(0) + 2 * qml.H("a"),
        qml.Projector(rng.integers(2, size=2), [0, "b"]),
        qml.Projector(random_state(rng, 4), [0, "a"]),
        qml.SparseHamiltonian(scipy.sparse.csr_matrix(random_hermitian(rng, 8)), WIRES),
    ):
        matrix = qml.matrix(observable, WIRES)
        close(matrix_of(observables.expand(observable)), matrix)
        close(matrix_of(observables.expand_square(observable)), matrix @ matrix)


@given(seeds)
def test_groups_commute_on_every_wire(seed):
    words = list(observables.expand(random_sum(seed, range(4), terms=12)))
    groups = observables.commuting_groups(words)
    assert sorted(index for group in groups for index in group) == list(range(len(words)))
    for group in groups:
        letters = frozenset().union(*(words[index] for index in group))
        assert len(letters) == len(dict(letters))


def test_too_many_strings_are_refused():
    matrix = random_hermitian(np.random.default_rng(0), 2**9)
    with pytest.raises(ValueError, match="limit is 65,536"):
        observables.expand(qml.Hermitian(matrix, range(9)))


EMPTY = qml.Hamiltonian([], [])


@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal", "echo", "shadows"])
@pytest.mark.parametrize("shots", [None, 1000])
def test_an_empty_hamiltonian_is_zero(scheme, shots):
    plain = qnode(lambda: qml.H(0), lambda: (qml.expval(EMPTY), qml.var(EMPTY)), shots=shots)
    assert esd(plain, scheme=scheme)() == (0, 0)


def test_an_empty_hamiltonian_is_zero_in_every_call():
    plain = qnode(lambda: qml.H(0), EMPTY, shots=1000)
    assert estimate(correct_readout(zne(plain, extrapolate="decay", target="circuit")))().value == 0
    job = prepare(plain)()
    assert job.result(exact_counts(job)).value == 0
    assert distill(COUNTS, EMPTY, bit_order="qiskit").value == 0


COUNTS = {basis: {"0": 60, "1": 40} for basis in "XYZ"}


@pytest.mark.parametrize("number", [np.nan, np.inf])
@pytest.mark.parametrize(
    "observable",
    [
        lambda number: qml.Hamiltonian([1.0, number], [qml.Z(0), qml.X(0)]),
        lambda number: qml.Z(0) + number * qml.I(0),
        lambda number: qml.Hermitian(np.diag([number, 1]), 0),
        lambda number: qml.SparseHamiltonian(scipy.sparse.csr_matrix(np.diag([number, 1])), 0),
    ],
)
def test_a_coefficient_that_is_not_finite_is_refused(observable, number):
    with np.errstate(invalid="ignore"):
        plain = qnode(lambda: qml.H(0), observable(number), shots=100)
        of_counts = partial(distill, COUNTS, observable(number), bit_order="qiskit")
        for call in (prepare(plain), esd(plain), of_counts):
            with pytest.raises(ValueError, match="must be finite"):
                call()
