"""The shots of one circuit: their averages, and the variance of any weighted sum of those."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..mitigation.recipe import Outcome


class Means:
    """``means`` has a row for each element of a broadcast, with all measurements side by side.

    ``sizes`` has the length of each table of probabilities, and None for an expectation value.
    """

    def __init__(
        self, means: np.ndarray, sizes: Sequence[int | None], broadcast: bool, shots: int | None
    ) -> None:
        self.means = means
        self.shots = shots
        self._shape = (len(means), -1) if broadcast else (-1,)
        self._sizes = sizes
        self._starts = np.cumsum([0, *(size or 1 for size in sizes)]).tolist()

    def outcome(self, means: Any) -> Outcome:
        """A flat vector like ``means``, as the circuit's results."""
        table = anp.reshape(means, self._shape) if len(self._shape) > 1 else means
        if len(self._sizes) == 1 and self._sizes[0]:
            return Outcome((table,), self.shots)
        places = zip(self._starts, self._sizes, strict=False)
        spans = (start if size is None else slice(start, start + size) for start, size in places)
        return Outcome(tuple(table[..., span] for span in spans), self.shots)


class Tally(Means, ABC):
    """Means together with the distribution that they come from."""

    @abstractmethod
    def variance(self, gradient: np.ndarray) -> float:
        """Of one shot's share of the sum of ``means``, weighted by ``gradient``."""

    @abstractmethod
    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """By how much another run would differ from ``means``, if they were exact."""


class Tables(Tally):
    """Tables of probabilities that are independent of each other, and so say all there is."""

    def __init__(self, tables: Sequence[Any], shots: int | None, broadcast: bool = False) -> None:
        self._tables = [
            np.asarray(table, float).reshape(-1, np.shape(table)[-1]) for table in tables
        ]
        sizes = [table.shape[1] for table in self._tables]
        super().__init__(np.hstack(self._tables), sizes, broadcast, shots)

    def variance(self, gradient: np.ndarray) -> float:
        gradient, total = gradient.reshape(self.means.shape), 0.0
        for start, table in zip(self._starts, self._tables, strict=False):
            slopes = gradient[:, start : start + table.shape[1]]
            slopes = slopes - (table * slopes).sum(axis=1, keepdims=True)
            total += (table * slopes**2).sum()
        return total

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        if not self.shots:
            return 0 * self.means
        rows = [rng.multinomial(self.shots, p) / self.shots - p for p in self._distributions]
        return np.concatenate(rows).reshape(self.means.shape)

    @cached_property
    def _distributions(self) -> list[np.ndarray]:
        """In the order of the means, and without rounding errors."""
        rows = (row.clip(0) for element in zip(*self._tables, strict=True) for row in element)
        return [row / row.sum() for row in rows]


class Samples(Tally):
    """Shots one by one, or outcomes with their counts.

    Each of the ``elements`` of a broadcast has the counts, and for each measurement a column: the
    value of each outcome, or its place in the table.
    """

    def __init__(
        self,
        elements: Sequence[tuple[np.ndarray, Sequence[np.ndarray]]],
        sizes: Sequence[int | None],
        broadcast: bool,
    ) -> None:
        self._elements = [(counts / max(1, counts.sum()), columns) for counts, columns in elements]
        self._sizes = sizes
        means = [self._means(weights, columns) for weights, columns in self._elements]
        shots = min(int(counts.sum()) for counts, _ in elements)
        super().__init__(np.array(means), sizes, broadcast, shots)

    @classmethod
    def of_bits(
        cls,
        elements: Sequence[tuple[np.ndarray, np.ndarray]],
        wires: Sequence[Hashable],
        tables: Sequence[Sequence[Hashable]],
        broadcast: bool = False,
    ) -> "Samples":
        """From counts and rows of bits on ``wires``, for the probabilities of some ``tables``."""
        columns = [[wires.index(wire) for wire in table] for table in tables]
        indexed = [
            (counts, [bits[:, places] @ 2 ** np.arange(len(places))[::-1] for places in columns])
            for counts, bits in elements
        ]
        return cls(indexed, [2 ** len(table) for table in tables], broadcast)

    def _means(self, weights: np.ndarray, columns: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self._sizes, columns, strict=True)
        return np.hstack(
            [np.bincount(c, weights, size) if size else weights @ c for size, c in pairs]
        )

    def variance(self, gradient: np.ndarray) -> float:
        total = 0.0
        rows = gradient.reshape(self.means.shape)
        for row, (weights, columns) in zip(rows, self._elements, strict=True):
            if row.any():
                places = zip(self._starts, self._sizes, columns, strict=False)
                shares = sum(
                    row[start + c] if size else row[start] * c for start, size, c in places
                )
                total += weights @ (shares - weights @ shares) ** 2
        return total

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        assert self.shots
        drawn = [
            (rng.multinomial(self.shots, w) / self.shots, outcomes)
            for w, outcomes in self._elements
        ]
        return np.array([self._means(*element) for element in drawn]) - self.means
