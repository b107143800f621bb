"""Operations on state vectors, one in each row. Axis 0 is the most significant bit of a column."""

from collections.abc import Iterator, Sequence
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
            joined = np.ones((1, 1))
            for matrix in group:
                factor = np.eye(2) if matrix is None else matrix
                joined = (joined[:, None, :, None] * factor[:, None]).reshape(2 * len(joined), -1)
            if first + len(group) == width_of(states):
                product = states.reshape(-1, len(joined)) @ joined.T
            else:
                product = joined @ states.reshape(len(states) * 2**first, len(joined), -1)
            states = product.reshape(states.shape)
    return states


def outer(
    left: np.ndarray, right: np.ndarray, axes: Axes, columns: int | None = None
) -> np.ndarray:
    """The first columns of |left⟩⟨right| for each row, traced over all but ``axes``."""
    return split(left, axes) @ dagger(split(right, axes)[:, :columns])


def dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def mask_of(letters: dict[int, int], wires: Sequence[int]) -> Mask:
    flips = signs = 0
    for letter in map(letters.get, wires):
        flips, signs = 2 * flips + (letter in (1, 2)), 2 * signs + (letter in (2, 3))
    return flips, signs


def images(states: np.ndarray, mask: Mask) -> Iterator[tuple[slice, np.ndarray]]:
    """The states under a Pauli string, a few columns at a time."""
    flips, signs = mask
    size = min(COLUMNS, states.shape[1])
    sources = np.arange(size) ^ (flips % size)
    phases = 1j ** ((flips & signs).bit_count() % 4) * (-1.0) ** np.bitwise_count(sources & signs)
    for start in range(0, states.shape[1], size):
        source = start ^ (flips - flips % size)
        image = states[:, source : source + size]
        if flips % size:
            image = image.take(sources, axis=1)
        if signs:
            image = image * (-phases if (source & signs).bit_count() % 2 else phases)
        yield slice(start, start + size), image
