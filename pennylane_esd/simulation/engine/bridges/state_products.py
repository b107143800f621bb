"""Traces of products of states and Pauli strings: Tr[ρ₁P₁ρ₂P₂…ρₙPₙ]."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ....basics.paulis import walsh
from ..circuits.pauli_basis import PHASES, outer, relabelling, to_matrix
from ..circuits.sizes import MOST_WIRES
from ..circuits.values import Array
from ..plan import Expense, Prepared
from ..states.evolution import CALL
from ..threads import interruptible

_FEW = 8  # up to this many strings, two large states are never turned into matrices
_VERY_FEW = 4  # the same for small ones
_LARGE = 7  # from this many wires on, avoiding a matrix product is worth extra calls
_CHUNK = 2**15  # numbers that stay in the cache


class StateFactor(NamedTuple):
    """A part's state as it stands in a product.

    ``view`` reads a letter on each of its wires outside the product and is None on the others,
    which are then put in ``order``. ``letters`` is the Pauli string that follows it.
    """

    part: int
    view: tuple[int | None, ...]
    order: tuple[int, ...]
    letters: tuple[int, ...]

    def key(self, prepared: Prepared) -> Hashable:
        return prepared.keys[self.part], *self[1:]

    def coefficients(self, prepared: Prepared) -> Array:
        state = prepared.states[self.part]
        stack = state.shape[: state.ndim - len(self.view)]
        if len(self.order) < len(self.view):
            state = state[..., *(slice(None) if letter is None else letter for letter in self.view)]
        order = (*range(len(stack)), *(len(stack) + axis for axis in self.order))
        return anp.reshape(anp.transpose(state, order), (*stack, -1))


def _masks(letters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, z and the phase of each string, where P|j⟩ = phase · (−1)^(z·j) |j ⊕ x⟩."""
    places = 2 ** np.arange(letters.shape[-1])[::-1]
    flips, signs = (letters == 1) | (letters == 2), letters >= 2
    return flips @ places, signs @ places, np.array([1, 1j, -1, -1j])[(letters == 2).sum(-1) % 4]


def _stays_in_pauli_basis(factors: Sequence[StateFactor], last: np.ndarray) -> bool:
    pair = len(factors) == 2 and not any(factors[0].letters)
    return pair and len(last) <= (_FEW if last.shape[1] >= _LARGE else _VERY_FEW)


def _skips_last_product(flips: np.ndarray, width: int) -> bool:
    return width >= _LARGE and len(flips) <= 2**width // 48


def takes_stacks(width: int) -> bool:
    """The routes for large states take one at a time, as arithmetic then outweighs the calls."""
    return width < _LARGE


def cost(factors: Sequence[StateFactor], last: np.ndarray) -> Expense:
    width = min(last.shape[1], MOST_WIRES)
    size, count = 4**width, len(factors)
    if _stays_in_pauli_basis(factors, last):
        copies = sum(
            factor.view != (None,) * width or list(factor.order) != sorted(factor.order)
            for factor in factors
        )
        work = len(last) * (CALL + 50 * size)
        if width < _LARGE:
            return Expense(work, (copies + 2) * size, (copies + 2 * len(last)) * size)
        return Expense(work, copies * size + 8 * _CHUNK, copies * size)
    flips = np.unique(_masks(last)[0])
    products = count - 1 - _skips_last_product(flips, width)
    # A matrix for each factor and each product; equal states need less.
    matrices = 2 * size * (count + products + sum(any(factor.letters) for factor in factors))
    work = (
        count * (CALL + 300 * size)
        + 2 * products * 8.0**width
        + 100 * size * min(len(flips), 2**width / 48)
    )
    return Expense(
        work, 5 * size + 8 * len(flips) * 2**width + matrices, matrices + (2 + count) * size
    )


def traces(factors: Sequence[StateFactor], last: np.ndarray, prepared: Prepared) -> Array:
    """The trace of the factors' product times each string in the rows of ``last``."""
    keys = tuple(factor.key(prepared) for factor in factors)
    if _stays_in_pauli_basis(factors, last):
        states = [factor.coefficients(prepared) for factor in factors]
        pair = partial(_pair if last.shape[1] >= _LARGE else _small_pair, *states)
        words = map(tuple, last.tolist())
        return anp.array([prepared.remember((keys, w), partial(pair, w)) for w in words]).T
    flips, signs, phases = _masks(last)
    distinct, rows = np.unique(flips, return_inverse=True)
    diagonals = partial(_diagonals, factors, distinct, prepared)
    table = prepared.remember((keys, distinct.tobytes()), lambda: walsh(diagonals()))
    return phases * table[..., rows, signs]


def _diagonals(factors: Sequence[StateFactor], flips: np.ndarray, prepared: Prepared) -> Array:
    """M[j, j ⊕ x] of the product M, for each x in ``flips``."""
    width = len(factors[0].order)
    rows = np.arange(2**width)
    if not _skips_last_product(flips, width):
        return _product(factors, prepared)[..., rows, rows ^ flips[:, None]]
    middle = len(factors) // 2
    left, right = _product(factors[:middle], prepared), _product(factors[middle:], prepared)
    adjoint = right if _is_hermitian(factors[middle:], prepared) else anp.conj(right).T
    return _row_products(left, adjoint, flips)


def _is_hermitian(factors: Sequence[StateFactor], prepared: Prepared) -> bool:
    """Whether the product is a power of one state."""
    return len({factor.key(prepared) for factor in factors}) == 1 and not any(factors[0].letters)


def _product(factors: Sequence[StateFactor], prepared: Prepared) -> Array:
    def compute() -> Array:
        first, middle = factors[0], len(factors) // 2
        if len(factors) > 1:
            left = _product(factors[:middle], prepared)
            if left.ndim == 2 and 2 * middle == len(factors) and _is_hermitian(factors, prepared):
                return interruptible(len(left) ** 3, _square, left)
            right = _product(factors[middle:], prepared)
            return (
                _matrix_product(left, right)
                if left.ndim == right.ndim == 2
                else anp.matmul(left, right)
            )
        if not any(first.letters):
            return to_matrix(first.coefficients(prepared))
        state = _product([first._replace(letters=(0,) * len(first.letters))], prepared)
        flip, sign, phase = _masks(np.array(first.letters))
        columns = np.arange(state.shape[-1])
        return state[..., columns ^ flip] * (phase * (-1.0) ** np.bitwise_count(columns & sign))

    return prepared.remember(tuple(factor.key(prepared) for factor in factors), compute)


@primitive
def _square(matrix: Array) -> np.ndarray:
    """ρ² of a Hermitian ρ = S + iA from SA and (S + A)(S + A)ᵀ: 3/8 of a complex product."""
    real, imaginary = np.ascontiguousarray(matrix.real), np.ascontiguousarray(matrix.imag)
    mixed = real @ imaginary
    real += imaginary
    square = np.empty_like(matrix)
    np.copyto(imaginary, mixed.T)
    np.subtract(mixed, imaginary, out=square.imag)
    mixed += imaginary
    np.add(np.matmul(real, real.T, out=imaginary), mixed, out=square.real)
    return square


@primitive
def _matrix_product(left: Array, right: Array) -> np.ndarray:
    return interruptible(left.size * len(left), np.matmul, left, right)


defvjp(_square, lambda _, rho: lambda g: _matrix_product(g, rho.T) + _matrix_product(rho.T, g))
defvjp(
    _matrix_product,
    lambda _, left, right: lambda g: _matrix_product(g, right.T),
    lambda _, left, right: lambda g: _matrix_product(left.T, g),
)


@primitive
def _row_products(left: Array, adjoint: Array, flips: np.ndarray) -> np.ndarray:
    """(LR)[j, j ⊕ x] from L and R†, without the product LR."""
    rows = np.arange(len(left))
    table = np.empty((len(flips), len(left)), complex)
    for chunk in np.array_split(rows, max(1, left.size // _CHUNK)):
        left_rows = left[chunk[0] : chunk[-1] + 1]
        for index, flip in enumerate(flips):
            table[index, chunk] = np.vecdot(adjoint[chunk ^ flip], left_rows)
    return table


def _shifts(flips: np.ndarray, size: int) -> enumerate:
    return enumerate(np.arange(size) ^ flip for flip in flips)


defvjp(
    _row_products,
    lambda _, left, adjoint, flips: (
        lambda g: sum(
            g[x, :, None] * anp.conj(adjoint[rows]) for x, rows in _shifts(flips, len(left))
        )
    ),
    lambda _, left, adjoint, flips: (
        lambda g: anp.conj(
            sum((g[x, :, None] * left)[rows] for x, rows in _shifts(flips, len(left)))
        )
    ),
)


def _small_pair(first: Array, second: Array, word: tuple[int, ...]) -> Array:
    """Tr[ρ₁ρ₂P] from Pauli coefficients on the last axis, so for stacks too."""
    partners, phases = _times_string(word)
    shifted = _exchanged(first, partners) if any(word) else first
    parts = anp.dot(shifted * second, phases)
    return parts[..., 0] + 1j * parts[..., 1]


@lru_cache(maxsize=64)
def _times_string(word: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each string Q, the place of QP; and its phase over 2ᴺ, as real and imaginary part."""
    partners = relabelling([np.arange(4) ^ letter for letter in word])
    phases = outer([PHASES[:, letter] for letter in word]) / 2 ** len(word)
    return partners, np.stack([phases.real, phases.imag], axis=1)


@primitive
def _exchanged(coefficients: Array, partners: np.ndarray) -> np.ndarray:
    """An exchange in pairs is its own inverse, which is far quicker than Autograd's way back."""
    return coefficients[..., partners]


defvjp(_exchanged, lambda _, coefficients, partners: lambda g: _exchanged(g, partners))


def _shifted_chunks(
    state: np.ndarray, word: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, Iterator[tuple[slice, np.ndarray]]]:
    """Lay the strings Q out as a square, and go through the coefficients of QP by rows.

    QP's phase is that of its row times that of its column. Those of the columns come as two real
    rows, the real and the imaginary parts.
    """
    halves = word[: len(word) // 2], word[len(word) // 2 :]
    rows, columns = (relabelling([np.arange(4) ^ letter for letter in half]) for half in halves)
    row_phases, column_phases = (outer([PHASES[:, letter] for letter in half]) for half in halves)
    square, step = state.reshape(len(rows), -1), max(1, _CHUNK // len(columns))
    spans = (slice(start, start + step) for start in range(0, len(rows), step))
    chunks = ((span, square[rows[span]].take(columns, axis=1)) for span in spans)
    return row_phases, np.stack([column_phases.real, column_phases.imag]), chunks


@primitive
def _pair(first: Array, second: Array, word: tuple[int, ...]) -> complex:
    """Tr[ρ₁ρ₂P] from Pauli coefficients, in one pass over them."""
    if not any(word):  # not by BLAS, whose threads would spin on into the next evolution
        return complex(np.einsum("i,i", first, second)) / 2 ** len(word)
    row_phases, column_phases, chunks = _shifted_chunks(first, word)
    second = second.reshape(len(row_phases), -1)
    sums = np.concatenate([(chunk * second[span]) @ column_phases.T for span, chunk in chunks])
    return row_phases @ (sums @ [1, 1j]) / 2 ** len(word)


@primitive
def _partner(first: Array, weight: Array, word: tuple[int, ...]) -> np.ndarray:
    """The gradient of Re(weight · Tr[ρ₁ρ₂P]) by ρ₂."""
    weight = weight / 2 ** len(word)
    if not any(word):
        return np.real(weight) * first
    row_phases, column_phases, chunks = _shifted_chunks(first, word)
    weights = np.stack([(weight * row_phases).real, -(weight * row_phases).imag], axis=1)
    gradient = np.empty((len(row_phases), column_phases.shape[1]))
    for span, chunk in chunks:
        np.multiply(weights[span] @ column_phases, chunk, out=gradient[span])
    return gradient.ravel()


# Tr[ρ₁ρ₂P] is the conjugate of Tr[ρ₂ρ₁P], so one formula serves both states.
defvjp(
    _pair,
    lambda _, first, second, word: lambda g: _partner(second, anp.conj(g), word),
    lambda _, first, second, word: lambda g: _partner(first, g, word),
)
defvjp(
    _partner,
    lambda _, first, weight, word: lambda g: _partner(g, anp.conj(weight), word),
    lambda _, first, weight, word: lambda g: _pair(first, g, word),
)
