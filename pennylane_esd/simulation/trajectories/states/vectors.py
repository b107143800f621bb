"""Operations on state vectors, one in each row. Axis 0 is the most significant bit of a column."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

Axes: TypeAlias = tuple[int, ...]

Mask: TypeAlias = tuple[int, int]
"""A Pauli string, as the bits that it flips and the bits that give it a sign."""

IDENTITY: Mask = (0, 0)

COLUMNS = 2**11
"""So many columns of a hundred states stay near the cache."""

_TOGETHER = 4  # one-wire matrices that are applied as one product


def split(states: np.ndarray, axes: Axes) -> np.ndarray:
    """The states with the shape (rows, values of ``axes``, the rest)."""
    tensor = states.reshape(len(states), *[2] * width_of(states))
    moved = np.moveaxis(tensor, [1 + axis for axis in axes], range(1, 1 + len(axes)))
    return moved.reshape(len(states), 2 ** len(axes), -1)


def width_of(states: np.ndarray) -> int:
    return states.shape[-1].bit_length() - 1


def apply(matrix: np.ndarray, axes: Axes, states: np.ndarray) -> np.ndarray:
    """One matrix, or one for each row. Columns or rows that it lacks count as zero."""
    product = matrix @ split(states, axes)[:, : matrix.shape[-1]]
    if missing := 2 ** len(axes) - product.shape[1]:
        product = np.pad(product, ((0, 0), (0, missing), (0, 0)))
    tensor = product.reshape(len(states), *[2] * width_of(states))
    moved = np.moveaxis(tensor, range(1, 1 + len(axes)), [1 + axis for axis in axes])
    return moved.reshape(states.shape)


def apply_each(matrices: Sequence[np.ndarray | None], states: np.ndarray) -> np.ndarray:
    """A 2 × 2 matrix, or None, for each axis."""
    for first in range(0, len(matrices), _TOGETHER):
        group = matrices[first : first + _TOGETHER]
        if any(matrix is not None for matrix in group):
            whole = np.ones((1, 1))
            for matrix in group:
                factor = np.eye(2) if matrix is None else matrix
                whole = (whole[:, None, :, None] * factor[:, None]).reshape(2 * len(whole), -1)
            if first + len(group) == width_of(states):
                product = states.reshape(-1, len(whole)) @ whole.T
            else:
                product = whole @ states.reshape(len(states) * 2**first, len(whole), -1)
            states = product.reshape(states.shape)
    return states


def outer(
    left: np.ndarray, right: np.ndarray, axes: Axes, columns: int | None = None
) -> np.ndarray:
    """The first columns of |left⟩⟨right| for each row, traced over all but ``axes``."""
    return split(left, axes) @ dagger(split(right, axes)[:, :columns])


def squared_norm(state: np.ndarray) -> float:
    """Summed in double precision."""
    parts = np.ascontiguousarray(state).view(state.real.dtype)
    return np.einsum("i,i", parts, parts, dtype=float)


def dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def mask_of(letters: dict[int, int], wires: Sequence[int]) -> Mask:
    flips = signs = 0
    for letter in map(letters.get, wires):
        flips, signs = 2 * flips + (letter in (1, 2)), 2 * signs + (letter in (2, 3))
    return flips, signs


def joined(stacks: Sequence[np.ndarray], columns: slice) -> np.ndarray:
    """Some columns of the stacks' states, one below the other and in double precision."""
    if len(stacks) == 1:
        return stacks[0][:, columns].astype(complex, copy=False)
    return np.concatenate([stack[:, columns] for stack in stacks], dtype=complex)


def column_spans(size: int) -> list[slice]:
    return [slice(start, min(size, start + COLUMNS)) for start in range(0, size, COLUMNS)]


def images(
    stacks: Sequence[np.ndarray], masks: Iterable[Mask], columns: slice
) -> Iterator[tuple[np.ndarray, dict[int, complex]]]:
    """One of the :func:`column_spans` of the states under each of some Pauli strings.

    Signs from the leading axes are the same throughout a span. So an image serves all strings that
    differ only in those, and comes with a factor for the place of each.
    """
    size = columns.stop - columns.start
    alike: dict[Mask, dict[int, complex]] = defaultdict(dict)
    for place, (flips, signs) in enumerate(masks):
        leading_signs = (columns.start ^ flips) & (signs - signs % size)
        turns = (flips & signs).bit_count() + 2 * leading_signs.bit_count()
        alike[flips, signs % size][place] = 1j ** (turns % 4)
    for (flips, signs), factors in alike.items():
        start = columns.start ^ (flips - flips % size)
        image = joined(stacks, slice(start, start + size))
        sources = np.arange(size) ^ (flips % size)
        if flips % size:
            image = image.take(sources, axis=1)
        if signs:
            image = image * (-1.0) ** np.bitwise_count(sources & signs)
        yield image, factors
