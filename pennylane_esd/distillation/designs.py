"""The two ways to choose bases: all of them, or at random. They differ in what is independent.

Either gives *frequencies* with a row for each of the 3ᴺ bases and a column for each outcome, whose
expectation is the state's probabilities.
"""

from abc import abstractmethod
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse

from ..error_bars.tallies import Tally
from ..mitigation.recipe import Outcome

_MOST_HYPERGEOMETRIC = 10**9  # NumPy's limit


class Design(Tally):
    """``shots`` counts what is independent, and ``work`` is the cost of one split."""

    shots: int
    work: int

    def __init__(self, frequencies: np.ndarray, shots: int) -> None:
        super().__init__(frequencies, [frequencies.shape[1]], True, shots)

    def outcome(self, means: Any) -> Outcome:
        return Outcome((anp.reshape(means, self.means.shape),), self.shots)

    @abstractmethod
    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        """The frequencies of independent batches, for ``count`` random ways to split the data."""


class EveryBasis(Design):
    """Each basis has shots of its own, in any number. ``counts`` is shaped as the frequencies."""

    def __init__(self, counts: np.ndarray) -> None:
        self._counts = counts
        self._totals = counts.sum(axis=1)
        self.work = counts.size
        super().__init__(counts / self._totals[:, None], int(self._totals.sum()))

    def variance(self, gradient: np.ndarray) -> float:
        weights = gradient.reshape(self.means.shape)
        weights = weights - (self.means * weights).sum(axis=1, keepdims=True)
        of_the_means = (self.means * weights**2).sum(axis=1) / (self._totals - 1)
        return of_the_means.sum() * (self.shots - 1)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        return rng.multinomial(self._totals, self.means) / self._totals[:, None] - self.means

    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        left, batches = np.broadcast_to(self._counts, (count, *self._counts.shape)), []
        for remaining in range(n_batches, 1, -1):
            batches.append(_part_of(left, remaining, rng))
            left = left - batches[-1]
        counts = np.stack([*batches, left], axis=1)
        return counts / counts.sum(axis=-1, keepdims=True)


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
    """Each *setting* is a basis that was drawn uniformly, with its shots. Settings are independent.

    ``settings`` has a row for each, with its frequencies at the places of its basis.
    """

    def __init__(self, settings: scipy.sparse.csr_array, width: int) -> None:
        self._settings = settings * 3**width  # for the chance of a basis
        self._table = 3**width, 2**width
        self.work = max(settings.nnz, 6**width)
        size = settings.shape[0]
        super().__init__(self._weighted(np.full(size, 1 / size)), size)

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ self._settings).reshape(self._table)

    def variance(self, gradient: np.ndarray) -> float:
        return float(np.var(self._settings @ gradient))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        again = np.bincount(rng.integers(self.shots, size=self.shots), minlength=self.shots)
        return self._weighted(again / self.shots) - self.means

    def splits(self, count: int, n_batches: int, rng: np.random.Generator) -> np.ndarray:
        def split() -> list[np.ndarray]:
            batches = rng.permutation(self.shots) % n_batches
            members = (batches == batch for batch in range(n_batches))
            return [self._weighted(is_member / is_member.sum()) for is_member in members]

        return np.array([split() for _ in range(count)])
