"""What each trajectory counts for: in the estimate, and in the replicates that give its variance.

A replicate gives a little more weight to one group of trajectories, as in a jackknife.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

GROUPS = 48
_PATTERNS = 12  # of random signs, which measure the variance that pairs of trajectories cause


class Subset(NamedTuple):
    """Sampled trajectories of one copy. Its rows are the error-free trajectory, then these.

    If they are ``rounded`` to single precision, the error-free trajectory stands twice: exact, and
    then rounded as they are. The estimate gives that *twin* no weight.
    """

    copy: int
    sampled: range
    rounded: bool = False

    @property
    def error_free(self) -> int:
        return 1 + self.rounded

    @property
    def rows(self) -> int:
        return self.error_free + len(self.sampled)


class Weighting(NamedTuple):
    """One way to weigh trajectories in each row; the first is the estimate's own.

    All sampled trajectories are weighed by ``levels``, and each group is raised by ``shifts``.
    ``twins`` is 1 where their whole weight is given the rounding of the error-free trajectory.
    """

    levels: np.ndarray
    shifts: np.ndarray
    twins: np.ndarray

    def of(self, subset: Subset, masses: tuple[float, float]) -> np.ndarray:
        """The weight of each row of the subset, in each way."""
        weights = np.full((len(self.levels), subset.rows), masses[0])
        if subset.rounded:
            weights[:, 1] = self.twins * masses[1]
            weights[:, 0] -= weights[:, 1]
        sampled = weights[:, subset.error_free :]
        if count := len(subset.sampled):
            sampled[:] = self.levels[:, None] * masses[1] / count
        if count and self.shifts.size:
            groups = np.array(subset.sampled) % self.shifts.shape[1]
            shifts = self.shifts[:, groups] - self.shifts[:, groups].mean(axis=1, keepdims=True)
            freedom = count - (np.bincount(groups) ** 2).sum() / count
            sampled += shifts * masses[1] / np.sqrt(count * freedom)
        return weights


def for_means(groups: int, rounded: bool = False) -> Weighting:
    """The estimate, a replicate for each group, and if ``rounded`` one for the rounding."""
    rows = 1 + groups + rounded
    return Weighting(np.ones(rows), np.eye(rows, groups, -1), np.arange(rows) > groups)


def for_products(groups: int, rounded: bool) -> Weighting:
    """The rows of :func:`for_means`, the same about the error-free trajectory, and ± patterns."""
    levels, shifts, twins = for_means(groups, rounded)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PATTERNS, groups))
    return Weighting(
        np.concatenate([levels, 0 * levels, np.ones(2 * _PATTERNS)]),
        np.concatenate([shifts, shifts, signs, -signs]),
        np.concatenate([twins, twins, np.zeros(2 * _PATTERNS)]),
    )


def count_pairs_once(answers: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From answers under :func:`for_products` to the estimate and its replicates.

    The jackknife is right for the terms with one sampled trajectory. It counts the variance that a
    pair causes once for each of the two, so the remaining terms are shrunk. One factor serves all
    answers, which keeps any cancellation between a numerator and its denominator.
    """
    parts, counted, twice = [], 0.0, 0.0
    for answer in answers:
        whole, single = np.split(answer[: -2 * _PATTERNS], 2)
        up, down = np.split(answer[-2 * _PATTERNS :], 2)
        rest = (whole - whole[0]) - (single - single[0])
        parts.append((whole, rest))
        counted += (rest**2).sum()
        twice += (((up + down) / 2 - whole[0]) ** 2).sum() / _PATTERNS
    factor = np.sqrt(max(0.5, 1 - twice / counted)) if counted else 1.0
    return [whole - (1 - factor) * rest for whole, rest in parts]
