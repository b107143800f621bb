"""The Pauli basis. A state is the real tensor Tr[ρP], with one axis (I, X, Y, Z) for each wire."""

from collections.abc import Sequence
from functools import cache, reduce

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ....basics.paulis import PAULIS
from .values import Array

PHASES = np.array(
    [[np.trace(PAULIS[a ^ b] @ PAULIS[a] @ PAULIS[b]) / 2 for b in range(4)] for a in range(4)]
)
"""The product of the letters a and b is ``PHASES[a, b]`` times the letter ``a ^ b``."""

SIGNS = (PHASES / PHASES.T).real
"""+1 where two letters commute, else −1."""

ZERO, ONE = np.array([1.0, 0.0, 0.0, 1.0]), np.array([1.0, 0.0, 0.0, -1.0])
"""The states |0⟩ and |1⟩."""

_REAL_PAULIS = (PAULIS / np.array([1, 1, 1j, 1])[:, None, None]).real
_GROUP = 3  # wires converted by one matrix product


@cache
def _real_strings(width: int) -> np.ndarray:
    strings = reduce(np.kron, [_REAL_PAULIS] * width)
    return strings.reshape(4**width, 4**width)


def outcome_weights(letter: int) -> np.ndarray:
    """The projectors on the two outcomes along a letter, as rows of Pauli weights."""
    rows = np.zeros((2, 4))
    rows[:, 0], rows[:, letter] = 0.5, (0.5, -0.5)
    return rows


def outer(vectors: Sequence[np.ndarray], operation: np.ufunc = np.multiply) -> np.ndarray:
    """Combine one entry of each vector in every way; the first vector varies slowest."""
    start = np.array([operation.identity], dtype=np.int8)
    return reduce(lambda a, b: operation.outer(a, b).ravel(), vectors, start)


def _signs(width: int) -> np.ndarray:
    """Re iʸ + Im iʸ for every string, where y counts its Y's."""
    count = outer([np.array([0, 0, 1, 0], dtype=np.int8)] * width, np.add)
    return 1 - (count & 2)


def _groups(width: int) -> list[int]:
    return [min(_GROUP, width - start) for start in range(0, width, _GROUP)]


@primitive
def fold(coefficients: Array) -> np.ndarray:
    """From Pauli coefficients on the last axis to the real matrix Re ρ + Im ρ.

    That matrix holds all of a Hermitian ρ, and reaching it needs no complex arithmetic.
    """
    *batch, size = coefficients.shape
    width = size.bit_length() // 2
    groups = _groups(width)
    array = coefficients.reshape(-1, size) * _signs(width)
    for group in groups:
        array = array.reshape(len(array), 4**group, -1).swapaxes(1, 2)
        array = array @ (_real_strings(group) / 2**group)
    array = array.reshape(-1, *(2**group for group in groups for _ in "rc"))
    rows_then_columns = (0, *range(1, array.ndim, 2), *range(2, array.ndim, 2))
    return array.transpose(rows_then_columns).reshape(*batch, 2**width, 2**width)


@primitive
def unfold(matrix: Array) -> np.ndarray:
    """The inverse of :func:`fold`."""
    *batch, _, dimension = matrix.shape
    width = dimension.bit_length() - 1
    groups = _groups(width)
    array = matrix.reshape(-1, *(2**group for group in groups * 2))
    array = array.transpose(
        0, *(1 + g + side for g in range(len(groups)) for side in (0, len(groups)))
    )
    for group in groups:
        array = array.reshape(len(array), 4**group, -1).swapaxes(1, 2) @ _real_strings(group).T
    return array.reshape(*batch, 4**width) * _signs(width)


defvjp(fold, lambda matrix, _: lambda g: unfold(g) / matrix.shape[-1])
defvjp(unfold, lambda _, matrix: lambda g: fold(g) * matrix.shape[-1])


@primitive
def _hermitian(folded: Array) -> np.ndarray:
    matrix = np.empty(folded.shape, complex)
    np.add(folded, folded.swapaxes(-1, -2), out=matrix.real)
    matrix.real *= 0.5
    np.subtract(folded, matrix.real, out=matrix.imag)
    return matrix


defvjp(
    _hermitian,
    lambda *_: lambda g: anp.real((0.5 + 0.5j) * g + (0.5 - 0.5j) * anp.swapaxes(g, -1, -2)),
)


def to_matrix(coefficients: Array) -> Array:
    """The Hermitian matrix ρ with the coefficients Tr[ρP] on the last axis."""
    return _hermitian(fold(coefficients))


def to_pauli(matrix: Array) -> Array:
    """The coefficients Tr[ρP] of the Hermitian matrix ρ on the last two axes."""
    return unfold(anp.real(matrix) + anp.imag(matrix))


def relabelling(sources: Sequence[np.ndarray]) -> np.ndarray:
    """Flat indices that give each wire's letter ``a`` the value of the letter ``source[a]``."""
    return outer([source * 4**place for place, source in enumerate(sources[::-1])][::-1], np.add)
