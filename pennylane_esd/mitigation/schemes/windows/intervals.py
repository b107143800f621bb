"""Where the windows lie, and bases that give each window each of its 3ᵏ bases once."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Intervals:
    """All runs of ``size`` neighbours among ``length`` positions. Each is known by its start."""

    length: int
    size: int
    is_ring: bool

    @property
    def count(self) -> int:
        return self.length if self.is_ring else self.length - self.size + 1

    @property
    def shorter(self) -> "Intervals":
        return Intervals(self.length, self.size - 1, self.is_ring)

    @property
    def positions(self) -> np.ndarray:
        """A row for each interval."""
        return np.add.outer(range(self.count), range(self.size)) % self.length

    def holding(self, positions: Collection[int]) -> list[int]:
        """The starts of those that hold all of some positions."""
        first = min(positions)
        starts = ((first - offset) % self.length for offset in range(self.size))
        return [
            start
            for start in starts
            if start < self.count and all((p - start) % self.length < self.size for p in positions)
        ]

    def are_far(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether positions are so far apart that the sum over windows needs them uncorrelated."""
        distance = abs(first - second)
        if self.is_ring:
            distance = np.minimum(distance, self.length - distance)
        return distance >= self._reach

    @property
    def wraps(self) -> bool:
        """Whether a window's ends are nearer around the back of a ring than an overlap's are.

        Such a window is then worse than a smaller one.
        """
        return self.is_ring and self.length - self.size + 1 < self.size - 2

    @property
    def _reach(self) -> int:
        if self.is_ring:
            return min(self.size, self.length - self.size + 1, self.length // 2)
        return self.size

    @property
    def probes(self) -> np.ndarray:
        """Rows of ``size`` positions, in two halves that are just far from each other."""
        n_near, n_far = (self.size + 1) // 2, self.size // 2
        rows = []
        for start in range(0, self.length if self.is_ring else self.length - self.size, n_near):
            room = self.length if self.is_ring else self.length - start
            gap = min(n_near - 1 + self._reach, room - n_far)
            rows.append([*range(start, start + n_near), *range(start + gap, start + gap + n_far)])
        return np.array(rows) % self.length

    @property
    def settings(self) -> np.ndarray:
        """3ᵏ rows with a letter for each position, which is 0, 1 or 2 for X, Y or Z.

        A row is a linear function of its k digits, modulo 3. On a chain, the position i takes the
        digit i mod k. A ring needs other functions for its last few positions.
        """
        digits = np.indices((3,) * self.size).reshape(self.size, -1).T
        if self.is_ring:
            return digits @ _independent_around(self.length, self.size).T % 3
        return digits[:, np.arange(self.length) % self.size]


def _independent_around(length: int, size: int) -> np.ndarray:
    """Rows of zeros and ones, of which any ``size`` in a row are independent, around the end too.

    They follow Euclid's algorithm: whole unit matrices, and then the same for what is left over.
    """
    repeats, left_over = divmod(length, size)
    rows = np.tile(np.eye(size, dtype=int), (repeats, 1))
    return np.vstack([rows, _independent_around(size, left_over).T]) if left_over else rows
