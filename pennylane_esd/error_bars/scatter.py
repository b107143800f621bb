"""How far the mean of a circuit's twirls moves when they are drawn anew."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .tallies import Means


class Scatter(NamedTuple):
    """A noise in the means of the tallies from the ``first`` on, side by side.

    Its covariance is the sum of the outer products of the rows of ``deviations``. It includes the
    shot noise of the tallies ``holds``.
    """

    first: int
    deviations: np.ndarray
    holds: range

    @classmethod
    def measured(cls, tallies: Sequence[Means], start: int, size: int, draws: int) -> "Scatter":
        """From circuits that differ only in their draw.

        The recipe takes their mean, so the noise of all can be put on the first.
        """
        of_draws = tallies[start : start + size]
        rows = np.concatenate([tally.means.ravel() for tally in of_draws]).reshape(draws, -1)
        deviations = (rows - rows.mean(axis=0)) * np.sqrt(draws / (draws - 1))
        return cls(start, deviations, range(start, start + size))

    @classmethod
    def predicted(cls, index: int, mean: np.ndarray, samples: np.ndarray, draws: int) -> "Scatter":
        """From the exact mean of one circuit, and the exact results of a few sample draws."""
        deviations = (samples - mean) / np.sqrt(len(samples) * draws)
        return cls(index, deviations, range(0))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        return (2.0 * rng.integers(2, size=len(self.deviations)) - 1) @ self.deviations
