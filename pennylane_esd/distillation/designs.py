"""The ways in which bases are chosen. They differ in what is independent.

Each gives *frequencies* with the axes (basis, cluster, outcome), whose expectation is the state's
probabilities. To a recipe, the bases are the elements of a broadcast.
"""

from abc import abstractmethod

import numpy as np
import scipy.sparse

from ..error_bars.tallies import Tally
from ..mitigation.schemes.clusters.layers import Clusters
from .data import Measurements

_MOST_HYPERGEOMETRIC = 10**9  # NumPy's limit


class Design(Tally):
    """``shots`` counts what is independent, and ``work`` is the cost of one split."""

    shots: int
    work: int

    def __init__(self, frequencies: np.ndarray, shots: int) -> None:
        n_bases, n_clusters, n_outcomes = frequencies.shape
        self.frequencies = frequencies
        super().__init__(frequencies.reshape(n_bases, -1), [n_outcomes] * n_clusters, True, shots)

    @abstractmethod
    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        """The frequencies of independent batches, for up to ``count`` random ways to split."""

    def _slopes(self, gradient: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The deviation of one shot of each outcome, where each basis has its ``totals``."""
        slopes = gradient.reshape(self.frequencies.shape)
        slopes = slopes - (self.frequencies * slopes).sum(axis=-1, keepdims=True)
        return slopes * np.sqrt((self.shots - 1) / (totals * (totals - 1.0)))


def design_of(data: Measurements, clusters: Clusters, n_copies: int) -> Design:
    fewest = max(2, n_copies)  # a batch for each copy, and an error bar
    if not clusters.is_whole:
        return ByWindow(data, clusters, fewest)
    repeats = np.bincount(_numbers(data.bases, 3), minlength=3**clusters.size)
    is_even = repeats.min() == repeats.max()  # which chance would not give
    is_planned = is_even if data.is_planned is None else data.is_planned
    return EveryBasis(data, fewest) if is_planned else RandomBases(data, fewest)


def _numbers(digits: np.ndarray, base: int) -> np.ndarray:
    """Qubit 0 is the top digit."""
    return digits @ base ** np.arange(digits.shape[-1])[::-1]


def _name(basis: int, width: int) -> str:
    return "".join("XYZ"[digit] for digit in np.unravel_index(basis, (3,) * width))


class EveryBasis(Design):
    """Each basis has shots of its own, in any number."""

    def __init__(self, data: Measurements, fewest: int) -> None:
        width = len(data.wires)
        self._counts = np.zeros((3**width, 1, 2**width), np.int64)
        cells = _numbers(data.bases, 3)[data.draws], _numbers(data.bits, 2)
        np.add.at(self._counts[:, 0], cells, data.counts)
        self._totals = self._counts.sum(axis=-1, keepdims=True)
        _check_every_basis(self._totals.ravel(), data, fewest)
        self.work = self._counts.size
        super().__init__(self._counts / self._totals, int(self._totals.sum()))

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        return np.ravel(np.sqrt(self._counts) * self._slopes(gradient, self._totals))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        again = rng.multinomial(self._totals[..., 0], self.frequencies)
        return again / self._totals - self.frequencies

    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        left, batches = np.broadcast_to(self._counts, (count, *self._counts.shape)), []
        for remaining in range(n_batches, 1, -1):
            batches.append(_part_of(left, remaining, rng))
            left = left - batches[-1]
        counts = np.stack([*batches, left], axis=1)
        return counts / counts.sum(axis=-1, keepdims=True)


def _check_every_basis(totals: np.ndarray, data: Measurements, fewest: int) -> None:
    name = _name(int(totals.argmin()), len(data.wires))[:: -1 if data.is_reversed else 1]
    if not totals.min():
        raise ValueError(
            f"{np.count_nonzero(totals == 0)} of the {len(totals)} bases are missing, such as "
            f"{name!r}. Powers of the state need all of them, whatever the observable. If your "
            "bases were drawn at random, pass a list with a (basis, counts) pair for each draw."
        )
    if totals.min() < fewest:
        raise ValueError(
            f"The basis {name!r} has too few shots: {totals.min()}, where each needs {fewest}. "
            "Measure more, or take fewer copies. If each shot's basis was drawn at random, pass a "
            "qml.ClassicalShadow."
        )


def _part_of(counts: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """One in ``parts`` of each basis's shots, drawn without replacement."""
    is_huge = counts.sum(axis=-1, keepdims=True) >= _MOST_HYPERGEOMETRIC
    if is_huge.any():  # then each shot may choose for itself, as no batch can stay empty
        return rng.binomial(counts * is_huge, 1 / parts) + _part_of(counts * ~is_huge, parts, rng)
    later = counts.sum(axis=-1)
    wanted, taken = later // parts, np.zeros(counts.shape, int)
    for outcome in range(counts.shape[-1]):
        later = later - counts[..., outcome]
        taken[..., outcome] = rng.hypergeometric(counts[..., outcome], later, wanted)
        wanted = wanted - taken[..., outcome]
    return taken


class RandomBases(Design):
    """The ``bases`` were drawn uniformly, so the draws are what is independent."""

    def __init__(self, data: Measurements, fewest: int) -> None:
        width, self.bases = len(data.wires), _numbers(data.bases, 3)
        size = len(self.bases)
        totals = np.bincount(data.draws, data.counts, size)
        if not totals.all():
            raise ValueError(f"The pair at index {totals.argmin()} has no shots. Leave it out.")
        if size < fewest:
            raise ValueError(
                f"There are too few random bases: {size}, where at least {fewest} are needed."
            )
        cells = self.bases[data.draws] * 2**width + _numbers(data.bits, 2)
        shares = 3**width * data.counts / totals[data.draws]  # over the chance of a basis
        self._draws = scipy.sparse.csr_array((shares, (data.draws, cells)), (size, 6**width))
        self._shape = 3**width, 1, 2**width
        self.work = max(len(cells), 6**width)
        super().__init__(self._weighted(np.full(size, 1 / size)), size)

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ self._draws).reshape(self._shape)

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        shares = self._draws @ gradient
        return (shares - shares.mean()) / np.sqrt(self.shots)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        again = np.bincount(rng.integers(self.shots, size=self.shots), minlength=self.shots)
        return self._weighted(again / self.shots) - self.frequencies

    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        def split() -> list[np.ndarray]:
            batches = rng.permutation(self.shots) % n_batches
            members = (batches == batch for batch in range(n_batches))
            return [self._weighted(is_member / is_member.sum()) for is_member in members]

        return np.array([split() for _ in range(count)])


class ByWindow(Design):
    """A window's frequencies in a basis are those of all shots that measure it so.

    So the bases may be planned or random, and their shots may differ.
    """

    def __init__(self, data: Measurements, clusters: Clusters, fewest: int) -> None:
        size, self._counts, self._roots = clusters.size, data.counts, np.sqrt(data.counts)
        self._wires = [[data.wires[p] for p in row] for row in clusters.measured.tolist()]
        cells = (
            _numbers(data.bases[:, row], 3)[data.draws] * 2**size + _numbers(data.bits[:, row], 2)
            for row in clusters.measured
        )
        self._cells = np.array([row.astype(np.min_scalar_type(6**size)) for row in cells])
        self._size, self._fewest, self.work = size, fewest, self._cells.size
        tables = self._summed(self._counts)
        self.totals = tables.sum(axis=-1, keepdims=True)
        if self.totals.min() < fewest:
            raise self.too_few_shots()
        super().__init__(tables / self.totals, int(self._counts.sum()))

    def _summed(self, weights: np.ndarray) -> np.ndarray:
        sums = [np.bincount(row, weights, 6**self._size) for row in self._cells]
        return np.reshape(sums, (len(sums), 3**self._size, -1)).swapaxes(0, 1)

    def too_few_shots(self) -> Exception:
        window, basis = divmod(int(self.totals.swapaxes(0, 1).argmin()), 3**self._size)
        return ValueError(
            f"Only {self.totals.min():.0f} shots measure the wires {self._wires[window]} along "
            f"{_name(basis, self._size)!r}. Each window needs each of its bases, about "
            f"{20 * self._fewest} times or more. Measure more, or take a smaller window or fewer "
            "copies."
        )

    def deviations(self, gradient: np.ndarray) -> np.ndarray:
        slopes, shares = self._slopes(gradient, self.totals), np.zeros(len(self._counts))
        for window in np.flatnonzero(slopes.any(axis=(0, 2))).tolist():
            shares += slopes[:, window].take(self._cells[window])
        return self._roots * shares

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        changes = self._summed(rng.normal(size=len(self._counts)) * self._roots)
        return (changes - self.frequencies * changes.sum(axis=-1, keepdims=True)) / self.totals

    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        """Each shot chooses its batch. A split in which one lacks a basis is dropped."""
        chosen = (rng.multinomial(self._counts, [1 / n_batches] * n_batches) for _ in range(count))
        tables = np.array([list(map(self._summed, by_batch.T)) for by_batch in chosen])
        tables = tables[tables.sum(axis=-1).min(axis=(1, 2, 3)) > 0]
        return tables / tables.sum(axis=-1, keepdims=True)
