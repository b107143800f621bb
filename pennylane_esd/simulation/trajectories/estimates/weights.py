"""What each trajectory counts for: in the estimate, and in the replicates that give its variance.

A replicate gives a little more weight to one group of trajectories, as in a jackknife.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

GROUPS = 48
_PATTERNS = 12  # of random signs, which measure the variance that pairs of trajectories cause


class Subset(NamedTuple):
    """Sampled trajectories of one copy. Its rows are the error-free trajectory, then these."""

    copy: int
    sampled: range

    @property
    def rows(self) -> int:
        return 1 + len(self.sampled)


class Weighting(NamedTuple):
    """One way to weigh trajectories in each row; the first is the estimate's own.

    All sampled trajectories are weighed by ``levels``, and each group is raised by ``shifts``.
    """

    levels: np.ndarray
    shifts: np.ndarray

    def of(self, subset: Subset, masses: tuple[float, float]) -> np.ndarray:
        """The weight of each row of the subset, in each way."""
        weights = np.full((len(self.levels), subset.rows), masses[0])
        if count := len(subset.sampled):
            weights[:, 1:] = self.levels[:, None] * masses[1] / count
        if count and len(self.levels) > 1:
            groups = np.array(subset.sampled) % self.shifts.shape[1]
            shifts = self.shifts[:, groups] - self.shifts[:, groups].mean(axis=1, keepdims=True)
            freedom = count - (np.bincount(groups) ** 2).sum() / count
            weights[:, 1:] += shifts * masses[1] / np.sqrt(count * freedom)
        return weights


def for_means(groups: int) -> Weighting:
    """The estimate, then a replicate for each group."""
    return Weighting(np.ones(1 + groups), np.eye(1 + groups)[:, 1:])


def for_products(groups: int) -> Weighting:
    """The rows of :func:`for_means`, the same about the error-free trajectory, and ± patterns."""
    levels, shifts = for_means(groups)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PATTERNS, groups))
    return Weighting(
        np.concatenate([levels, 0 * levels, np.ones(2 * _PATTERNS)]),
        np.concatenate([shifts, shifts, signs, -signs]),
    )


def count_pairs_once(answers: Sequence[np.ndarray], groups: int) -> list[np.ndarray]:
    """From answers under :func:`for_products` to the estimate and its replicates.

    The jackknife is right for the terms with one sampled trajectory. It counts the variance that a
    pair causes once for each of the two, so the remaining terms are shrunk. One factor serves all
    answers, which keeps any cancellation between a numerator and its denominator.
    """
    parts, counted, twice = [], 0.0, 0.0
    for answer in answers:
        whole, single, up, down = np.split(answer, np.cumsum([1 + groups, 1 + groups, _PATTERNS]))
        rest = (whole - whole[0]) - (single - single[0])
        parts.append((whole, rest))
        counted += (rest**2).sum()
        twice += (((up + down) / 2 - whole[0]) ** 2).sum() / _PATTERNS
    factor = np.sqrt(max(0.5, 1 - twice / counted)) if counted else 1.0
    return [whole - (1 - factor) * rest for whole, rest in parts]
