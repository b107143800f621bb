"""What is read off the states of trajectories. Each probe fills one table, piece by piece.

``pull_back`` takes the table's cotangent in Autograd's convention. It adds to each piece's adjoint,
with which a change of the states changes the result by Σ Re⟨adjoint|change⟩.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....basics.paulis import TO_Z
from ..states.vector_evolution import CHUNK
from ..states.vectors import (
    Axes,
    Mask,
    apply,
    apply_each,
    column_spans,
    dagger,
    images,
    joined,
    split,
)
from .weights import Subset


@dataclass
class Chunk:
    """So few rows of a piece that a temporary copy costs little, in double precision."""

    rows: slice
    states: np.ndarray
    adjoints: np.ndarray


@dataclass
class Piece:
    """Consecutive rows of a subset. Their states are in one or two ``stacks``, by precision."""

    rows: slice
    stacks: list[np.ndarray]
    adjoints: np.ndarray

    @property
    def spans(self) -> list[slice]:
        return column_spans(self.stacks[0].shape[1])

    def state(self, row: int) -> np.ndarray:
        """As a stack of one. The row counts from the piece's first."""
        first, last = self.stacks[0], self.stacks[-1]
        found = first[row] if row < len(first) else last[row - len(first)]
        return found[None].astype(complex, copy=False)

    def chunks(self) -> Iterator[Chunk]:
        size, done = max(1, CHUNK // self.stacks[0].shape[1]), 0
        for stack in self.stacks:
            for first in range(0, len(stack), size):
                states = stack[first : first + size].astype(complex, copy=False)
                start, adjoints = self.rows.start + done, self.adjoints[done : done + len(states)]
                yield Chunk(slice(start, start + len(states)), states, adjoints)
                done += len(states)


class Probe(ABC):
    """Reads one subset, or a pair. It runs after all probes of an earlier ``stage``."""

    subsets: tuple[Subset, ...]
    stage = 0
    dtype: type = float

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of the table."""

    @abstractmethod
    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        """Add to the table what one piece of each subset gives."""

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        raise NotImplementedError


class StringMeans(Probe):
    """⟨ψ|P|ψ⟩ for each row and each Pauli string in ``masks``."""

    def __init__(self, *subsets: Subset) -> None:
        self.subsets = subsets
        self.masks: dict[Mask, int] = {}

    def place(self, mask: Mask) -> int:
        return self.masks.setdefault(mask, len(self.masks))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.masks), *(subset.rows for subset in self.subsets)

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        (piece,) = pieces
        for columns in piece.spans:
            states = joined(piece.stacks, columns)
            for image, factors in images(piece.stacks, self.masks, columns):
                means = np.vecdot(states, image)
                for place, factor in factors.items():
                    table[place, piece.rows] += (factor * means).real

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        (piece,) = pieces
        for columns in piece.spans:
            for image, factors in images(piece.stacks, self.masks, columns):
                slopes = _combined(cotangent[:, piece.rows, None], factors)
                piece.adjoints[:, columns] += 2 * slopes * image


class Overlaps(StringMeans):
    """⟨ψ|P|φ⟩ for each Pauli string, each row ψ of one subset and each row φ of another."""

    dtype = complex

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        left, right = pieces
        for columns in left.spans:
            bras = joined(left.stacks, columns).conj()
            for image, factors in images(right.stacks, self.masks, columns):
                overlaps = bras @ image.T
                for place, factor in factors.items():
                    table[place, left.rows, right.rows] += factor * overlaps

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        left, right = pieces
        blocks = cotangent[:, left.rows, right.rows]
        for target, source, slopes in ((left, right, blocks), (right, left, dagger(blocks))):
            for columns in source.spans:
                for image, factors in images(source.stacks, self.masks, columns):
                    target.adjoints[:, columns] += _combined(slopes, factors) @ image


def _combined(slopes: np.ndarray, factors: dict[int, complex]) -> Any:
    return sum(factor * slopes[place] for place, factor in factors.items())


class Observable(Probe):
    """The mean of a tensor product of Hermitian matrices, for each row."""

    def __init__(self, subset: Subset, factors: Sequence[tuple[Axes, np.ndarray]]) -> None:
        self.subsets = (subset,)
        self._factors = factors

    @property
    def shape(self) -> tuple[int, ...]:
        return self.subsets[0].rows, 1

    def _image(self, states: np.ndarray) -> np.ndarray:
        for axes, matrix in self._factors:
            states = apply(matrix, axes, states)
        return states

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        for chunk in pieces[0].chunks():
            table[chunk.rows, 0] = np.vecdot(chunk.states, self._image(chunk.states)).real

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        for chunk in pieces[0].chunks():
            chunk.adjoints += 2 * cotangent[chunk.rows] * self._image(chunk.states)


class Odds(Probe):
    """The odds of the outcomes: of each error-free row, then summed over each group of the others.

    So row k of the table takes the weight of the subset's row k.
    """

    def __init__(self, subset: Subset, bases: dict[int, int], width: int, groups: int) -> None:
        self.subsets = (subset,)
        self._axes = tuple(bases)
        self._turns = [TO_Z[bases[a]] if bases.get(a, 3) != 3 else None for a in range(width)]
        of_sampled = subset.error_free + np.arange(len(subset.sampled)) % groups
        self._cells = np.concatenate([np.arange(subset.error_free), of_sampled])

    @property
    def shape(self) -> tuple[int, ...]:
        return int(self._cells.max()) + 1, 2 ** len(self._axes)

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        for chunk in pieces[0].chunks():
            turned = apply_each(self._turns, chunk.states)
            odds = split(turned.real**2 + turned.imag**2, self._axes).sum(axis=2)
            cells = self._cells[chunk.rows]
            for cell in np.unique(cells):
                table[cell] += odds[cells == cell].sum(axis=0)

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        back = [None if turn is None else dagger(turn) for turn in self._turns]
        measured = [1 + axis for axis in self._axes]
        for chunk in pieces[0].chunks():
            turned = apply_each(self._turns, chunk.states).reshape(-1, *[2] * len(back))
            shape = (-1, *[2] * len(measured), *[1] * (len(back) - len(measured)))
            slopes = cotangent[self._cells[chunk.rows]].reshape(shape)
            scaled = 2 * np.moveaxis(slopes, range(1, 1 + len(measured)), measured) * turned
            chunk.adjoints += apply_each(back, scaled.reshape(chunk.states.shape))
