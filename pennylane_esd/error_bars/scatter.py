"""How far the mean of a circuit's twirls moves when they are drawn anew."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .tallies import Means


class Scatter(NamedTuple):
    """A noise in the means of the tallies ``moves``, side by side.

    Its covariance is the sum of the outer products of the rows of ``deviations``. It includes the
    shot noise of the tallies ``holds``.
    """

    moves: slice
    deviations: np.ndarray
    holds: slice

    @classmethod
    def measured(cls, tallies: Sequence[Means], start: int, size: int, draws: int) -> "Scatter":
        """From circuits that differ only in their draw.

        The recipe takes their mean, so the noise of all can be put on the first.
        """
        holds = slice(start, start + size)
        rows = np.concatenate([tally.means.ravel() for tally in tallies[holds]]).reshape(draws, -1)
        deviations = (rows - rows.mean(axis=0)) * np.sqrt(draws / (draws - 1))
        return cls(slice(start, start + size // draws), deviations, holds)

    @classmethod
    def predicted(cls, index: int, mean: np.ndarray, samples: np.ndarray, draws: int) -> "Scatter":
        """From the exact mean of one circuit, and the exact results of a few sample draws."""
        deviations = (samples - mean) / np.sqrt(len(samples) * draws)
        return cls(slice(index, index + 1), deviations, slice(0))

    def variance(self, gradients: Sequence[np.ndarray]) -> float:
        return float(np.sum((self.deviations @ np.concatenate(gradients[self.moves])) ** 2))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        return (2.0 * rng.integers(2, size=len(self.deviations)) - 1) @ self.deviations
