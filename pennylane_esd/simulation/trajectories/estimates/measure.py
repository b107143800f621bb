"""What is read off the states of trajectories. Each probe fills one table, piece by piece.

``pull_back`` takes the table's cotangent in Autograd's convention. It adds to each piece's adjoint,
with which a change of the states changes the result by Σ Re⟨adjoint|change⟩.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....basics.paulis import TO_Z
from ..states.vector_evolution import CHUNK
from ..states.vectors import Axes, Mask, apply, apply_each, dagger, images, split
from .weights import Subset


@dataclass
class Piece:
    """Consecutive rows of a subset."""

    rows: slice
    states: np.ndarray
    adjoints: np.ndarray

    def chunks(self) -> Iterator["Piece"]:
        """Views of so few rows that a temporary copy costs little."""
        size = max(1, CHUNK // self.states.shape[1])
        for first in range(0, len(self.states), size):
            states, adjoints = (
                array[first : first + size] for array in (self.states, self.adjoints)
            )
            start = self.rows.start + first
            yield Piece(slice(start, start + len(states)), states, adjoints)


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
        for row, mask in zip(table, self.masks, strict=True):
            for columns, image in images(piece.states, mask):
                row[piece.rows] += np.vecdot(piece.states[:, columns], image).real

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        (piece,) = pieces
        for row, mask in zip(cotangent, self.masks, strict=True):
            for columns, image in images(piece.states, mask):
                piece.adjoints[:, columns] += 2 * row[piece.rows, None] * image


class Overlaps(StringMeans):
    """⟨ψ|P|φ⟩ for each Pauli string, each row ψ of one subset and each row φ of another."""

    dtype = complex

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        left, right = pieces
        for matrix, mask in zip(table, self.masks, strict=True):
            for columns, image in images(right.states, mask):
                matrix[left.rows, right.rows] += (left.states[:, columns] @ dagger(image)).conj()

    def pull_back(self, cotangent: np.ndarray, pieces: Sequence[Piece]) -> None:
        left, right = pieces
        for matrix, mask in zip(cotangent, self.masks, strict=True):
            block = matrix[left.rows, right.rows]
            for target, source, factor in ((left, right, block), (right, left, dagger(block))):
                for columns, image in images(source.states, mask):
                    target.adjoints[:, columns] += factor @ image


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
    """The odds of the outcomes: of the error-free row, then summed over each group of the others.

    So row k of the table takes the weight of the subset's row k.
    """

    def __init__(self, subset: Subset, bases: dict[int, int], width: int, groups: int) -> None:
        self.subsets = (subset,)
        self._axes = tuple(bases)
        self._turns = [TO_Z[bases[a]] if bases.get(a, 3) != 3 else None for a in range(width)]
        self._cells = np.concatenate([[0], 1 + np.arange(len(subset.sampled)) % groups])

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
