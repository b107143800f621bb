"""The paper's bounds and numbers."""

from functools import reduce
from math import inf, log

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import close, random_hermitian, seeds

from pennylane_esd import Spectrum, differing_copies_bound


def state(rng, basis, eigenvalue, commuting=True):
    """A state whose dominant eigenvector is the first column of ``basis``."""
    errors = rng.dirichlet(np.full(len(basis) - 1, rng.choice([0.1, 1, 10])))
    if not commuting:
        basis = basis @ scipy.linalg.block_diag(
            1, scipy.stats.unitary_group.rvs(len(basis) - 1, random_state=rng)
        )
    return basis * [eigenvalue, *(1 - eigenvalue) * errors] @ basis.conj().T


def errors(states, eigenvalues, vector, observable):
    product = reduce(np.matmul, states)
    exact = (vector.conj() @ observable @ vector).real
    divisors = {"A": np.trace(product).real, "B": np.prod(eigenvalues)}
    return {
        method: abs(np.trace(product @ observable).real / divisor - exact)
        for method, divisor in divisors.items()
    }


@settings(max_examples=200)
@given(seeds, st.sampled_from([2, 4, 16]), st.floats(0.51, 0.999), st.integers(1, 6))
def test_result_1(seed, dimension, eigenvalue, n):
    rng = np.random.default_rng(seed)
    basis, observable = (
        scipy.stats.unitary_group.rvs(dimension, random_state=rng),
        random_hermitian(rng, dimension),
    )
    rho = state(rng, basis, eigenvalue)
    spectrum, norm = Spectrum(rho), np.linalg.norm(observable, 2)
    for method, error in errors([rho] * n, [eigenvalue] * n, basis[:, 0], observable).items():
        by_entropy, by_largest = (
            spectrum.error_bound(n, method, by=by, norm=norm) for by in ("entropy", "p_max")
        )
        assert error - 1e-12 <= by_entropy <= by_largest * (1 + 1e-9)


@settings(max_examples=200)
@given(
    seeds,
    st.sampled_from([4, 16]),
    st.lists(st.floats(0.51, 0.999), min_size=2, max_size=5),
    st.booleans(),
)
def test_result_2(seed, dimension, eigenvalues, commuting):
    rng = np.random.default_rng(seed)
    basis, observable = (
        scipy.stats.unitary_group.rvs(dimension, random_state=rng),
        random_hermitian(rng, dimension),
    )
    states = [state(rng, basis, eigenvalue, commuting) for eigenvalue in eigenvalues]
    for method, error in errors(states, eigenvalues, basis[:, 0], observable).items():
        assert error - 1e-12 <= differing_copies_bound(
            states, method, commuting=commuting, norm=np.linalg.norm(observable, 2)
        )


def test_the_bounds_are_reached():
    spectrum, rho = Spectrum([0.8, 0.2]), np.diag([0.8, 0.2])
    for method, error in errors([rho] * 3, [0.8] * 3, np.array([1, 0]), np.diag([1, -1])).items():
        close(spectrum.error_bound(3, method), error)
        close(differing_copies_bound([spectrum] * 3, method, commuting=True), error)


def test_entropy_of_example_1():
    spectrum = Spectrum([0.8] + [0.002] * 100)
    assert round(spectrum.renyi_entropy(3), 1) == 4.6
    close([spectrum.renyi_entropy(n) for n in (0, 1, 2, inf)], [log(100)] * 4)


def test_q_n_follows_from_the_entropy():
    spectrum = Spectrum([0.6, 0.25, 0.1, 0.05])
    close(spectrum.error_ratio(3), (1 / 0.6 - 1) ** 3 * np.exp(-2 * spectrum.renyi_entropy(3)))
    close([spectrum.max_error_probability, spectrum.suppression_factor], [0.25 / 0.4, 0.25 / 0.6])


@pytest.mark.parametrize(
    ("eigenvalue", "factor", "exponent"), [(0.51, 0.026, "0.18"), (1e-6, 0.5, "19.9")]
)
def test_shot_exponents_of_the_paper(eigenvalue, factor, exponent):
    count, rest = divmod(1 - eigenvalue, factor * eigenvalue)
    spectrum = Spectrum(np.r_[eigenvalue, np.full(int(count), factor * eigenvalue), rest])
    assert f"{spectrum.shot_exponent:.{len(exponent.split('.')[1])}f}" == exponent


@given(st.floats(1e-9, 0.1))
def test_copies_needed_are_the_fewest_that_lemma_2_allows(precision):
    spectrum = Spectrum([0.6, 0.25, 0.1, 0.05])
    n = spectrum.copies_needed(precision)
    assert (
        2 * spectrum.error_ratio(n, "p_max") <= precision < 2 * spectrum.error_ratio(n - 1, "p_max")
    )


def test_pure_and_degenerate_states():
    pure = Spectrum(np.full((4, 4), 0.25))
    assert (
        pure.suppression_factor,
        pure.error_bound(1),
        pure.shot_exponent,
        pure.copies_needed(1e-9),
    ) == (0, 0, 0, 1)
    degenerate = Spectrum([0.4, 0.4, 0.2])
    assert degenerate.shot_exponent == inf
    assert "ESD cannot help" in repr(degenerate)
    with pytest.raises(ValueError, match="no dominant eigenvector"):
        degenerate.copies_needed(0.1)


@pytest.mark.parametrize(
    ("given_state", "message"),
    [
        ([0.5, 0.6], "trace is 1.1"),
        ([1.2, -0.2], "negative eigenvalue"),
        ([[0.5, 1], [0, 0.5]], "not Hermitian"),
        ([[0.5, 1], [1, 0.5]], "negative eigenvalue"),
        ([np.nan, 1], "not finite"),
        ([0.5 + 1j, 0.5 - 1j], "not real"),
        (np.ones((2, 3)), "square matrix"),
        ([], "square matrix"),
    ],
)
def test_what_is_no_state(given_state, message):
    with pytest.raises(ValueError, match=message):
        Spectrum(given_state)
