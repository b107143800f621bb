"""The shots of one circuit: their averages, and how any weighted sum of those varies."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..mitigation.recipe import Outcome, Sample


class Means:
    """``means`` has a row for each element of a broadcast, with all measurements side by side.

    ``sizes`` has the length of each table of probabilities, and None for an expectation value.
    """

    samples: tuple[Sample, ...] = ()

    def __init__(
        self, means: np.ndarray, sizes: Sequence[int | None], broadcast: bool, shots: int | None
    ) -> None:
        self.means = means
        self.shots = shots
        self._is_broadcast = broadcast
        self._sizes = sizes
        self._are_stacked = all(sizes) and len(set(sizes)) == 1
        self._lengths = [size or 1 for size in sizes]
        self._starts = [0, *accumulate(self._lengths)]

    def outcome(self, means: Any) -> Outcome:
        """A flat vector like ``means``, as the circuit's results. Several make a broadcast."""
        table = anp.reshape(means, (-1, self._starts[-1])) if self._is_broadcast else means
        if len(self._sizes) == 1 and self._sizes[0]:
            return Outcome((table,), self.shots)
        if self._are_stacked:
            tables = anp.reshape(table, (*table.shape[:-1], len(self._sizes), -1))
            return Outcome(anp.moveaxis(tables, -2, 0) if tables.ndim > 2 else tables, self.shots)
        places = zip(self._starts, self._sizes, strict=False)
        spans = (start if size is None else slice(start, start + size) for start, size in places)
        return Outcome(tuple(table[..., span] for span in spans), self.shots)


class Tally(Means, ABC):
    """Means together with the distribution that they come from."""

    @abstractmethod
    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        """Of one shot's share of the sum of ``means``, weighted by ``gradient``.

        Each outcome's is weighted by the root of its frequency, so the squares sum to the variance.
        """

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

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        slopes = gradient.reshape(self.means.shape)
        centres = np.add.reduceat(self.means * slopes, self._starts[:-1], axis=1)
        centred = slopes - centres.repeat(self._lengths, axis=1)
        return (np.sqrt(self.means.clip(0)) * centred).ravel()

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        assert self.shots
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
    value of each outcome, or its place in the table. The columns may be the rows of one array.
    """

    def __init__(
        self,
        elements: Sequence[tuple[np.ndarray, Any]],
        sizes: Sequence[int | None],
        broadcast: bool,
    ) -> None:
        self._elements = [(counts / max(1, counts.sum()), columns) for counts, columns in elements]
        self._sizes = sizes
        means = [self._means(weights, columns) for weights, columns in self._elements]
        shots = min(int(counts.sum()) for counts, _ in elements)
        super().__init__(np.array(means), sizes, broadcast, shots)
        if all(sizes):
            self.samples = tuple(Sample(*one, element) for element, one in enumerate(elements))

    @classmethod
    def of_bits(
        cls,
        elements: Sequence[tuple[np.ndarray, np.ndarray]],
        wires: Sequence[Hashable],
        tables: Sequence[Sequence[Hashable]],
        broadcast: bool = False,
    ) -> "Samples":
        """From counts and rows of bits on ``wires``, for the probabilities of some ``tables``."""
        columns = _columns_of(tuple(wires), tuple(map(tuple, tables)))
        indexed = [(counts, _places(bits, columns)) for counts, bits in elements]
        return cls(indexed, [2 ** len(table) for table in tables], broadcast)

    @classmethod
    def of_parities(
        cls,
        elements: Sequence[tuple[np.ndarray, np.ndarray]],
        strings: Sequence[Sequence[int]],
        broadcast: bool,
    ) -> "Samples":
        """From counts and rows of bits, for the ``strings`` of Z on some of their columns."""
        signed = [
            (counts, [1.0 - 2 * (bits[:, list(string)].sum(axis=1) % 2) for string in strings])
            for counts, bits in elements
        ]
        return cls(signed, [None] * len(strings), broadcast)

    def _means(self, weights: np.ndarray, columns: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self._sizes, columns, strict=True)
        return np.concatenate(
            [np.bincount(c, weights, size) if size else [weights @ c] for size, c in pairs]
        )

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        found = []
        rows = gradient.reshape(self.means.shape)
        for row, (weights, columns) in zip(rows, self._elements, strict=True):
            has_a_share = np.logical_or.reduceat(row != 0, self._starts[:-1])
            shares = self._shares(row, np.flatnonzero(has_a_share), columns, len(weights))
            found.append(np.sqrt(weights) * (shares - weights @ shares))
        return np.concatenate(found)

    def _shares(self, slopes: np.ndarray, places: np.ndarray, columns: Any, size: int) -> Any:
        """What each of the ``size`` outcomes adds to the sum, through the ``places``."""
        shares = np.zeros(size)
        for place in places.tolist():
            own, column = slopes[self._starts[place] :], columns[place]
            shares += own.take(column) if self._sizes[place] else own[0] * column
        return shares

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        assert self.shots
        changes = [
            (rng.multinomial(self.shots, weights) / self.shots - weights, columns)
            for weights, columns in self._elements
        ]
        return np.array([self._means(*change) for change in changes])


class Previewed(Tally):
    """Exact tables of one circuit, whose joint distribution is too large to hold.

    A few shots, the ``preview``, show how they would vary together.
    """

    def __init__(self, tables: Sequence[np.ndarray], shots: int, preview: Tally) -> None:
        assert preview.shots
        self._preview, self._previewed = preview, preview.shots
        super().__init__(np.concatenate(tables)[None], list(map(len, tables)), False, shots)

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        return self._preview.deviations(gradient) * np.sqrt(self._previewed / (self._previewed - 1))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        assert self.shots
        return self._preview.noise(rng) * np.sqrt((self._previewed + 1) / self.shots)


@lru_cache(maxsize=8)
def _columns_of(
    wires: tuple[Hashable, ...], tables: tuple[tuple[Hashable, ...], ...]
) -> np.ndarray:
    """A row for each table with the columns of its bits. A shorter row is led by −1."""
    column_of = {wire: column for column, wire in enumerate(wires)}
    columns = np.full((len(tables), max(map(len, tables))), -1)
    for row, table in zip(columns, tables, strict=True):
        row[len(row) - len(table) :] = [column_of[wire] for wire in table]
    return columns


def _places(bits: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A row for each table with each outcome's place in it, in as few bytes as hold that."""
    kind = np.min_scalar_type(2 ** columns.shape[1] - 1)
    by_wire = np.vstack([bits.T, np.zeros(len(bits), kind)]).astype(kind)
    places = np.zeros((len(columns), len(bits)), kind)
    for of_each_table in columns.T:
        places = 2 * places + by_wire[of_each_table]
    return places
