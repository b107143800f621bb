"""Clusters of any shape, as plain arrays. They are numbered layer after layer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....basics.paulis import all_words


@dataclass(frozen=True, eq=False)
class Clusters:
    """Everything about clusters that depends on their shape.

    Attributes:
        layers: For each size from the largest down, a row of positions for each cluster. Those of
            the first layer are *measured*, and each of the others lies in one of those. Layers
            may be left out from where none has a weight, with the first layer or without it.
        settings: A row with a letter for each position, 0 to 2 for X to Z. Together they must give
            each measured cluster each of its bases equally often.
        probes: Further rows of positions that are measured, in which to look for correlations.
        near: The pairs of positions that may be correlated, the lower first. The sum over clusters
            takes all others to be independent.
        wraps: The measured clusters reach nearly round a loop, so their ends must be independent.
    """

    layers: tuple[np.ndarray, ...]
    settings: np.ndarray
    probes: np.ndarray
    near: np.ndarray
    wraps: bool = False

    @classmethod
    def whole(cls, width: int) -> "Clusters":
        none = np.zeros(0, int)
        return cls((np.arange(width)[None],), all_words(3, width), none, none)

    @property
    def is_whole(self) -> bool:
        return len(self.measured) == 1

    @property
    def measured(self) -> np.ndarray:
        return self.layers[0]

    @property
    def size(self) -> int:
        return self.measured.shape[1]

    @property
    def n_positions(self) -> int:
        return self.settings.shape[1]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.count_nonzero(self.worths, axis=1)

    @cached_property
    def worths(self) -> np.ndarray:
        """For each cluster and position, what a letter there counts for in a string's number."""
        rows = [row for layer in self.layers for row in layer]
        worths = np.zeros((len(rows), self.n_positions), int)
        for cluster, positions in enumerate(rows):
            worths[cluster, positions] = 4 ** np.arange(len(positions))[::-1]
        return worths

    def holding(self, rows: np.ndarray) -> np.ndarray:
        """For each row and each cluster, whether that has all positions where the row is not 0."""
        return (rows != 0).astype(np.float32) @ (self.worths == 0).T == 0

    def weights(self, size: int) -> np.ndarray:
        """Of the clusters of up to ``size`` qubits: 1, less those of the larger ones around it."""
        around, weights = self.holding(self.worths), np.zeros(len(self.sizes))
        for smaller in range(size, 0, -1):
            weights[self.sizes == smaller] = 1 - around[self.sizes == smaller] @ weights
        return weights

    @cached_property
    def marginals(self) -> list[np.ndarray]:
        """For each later layer, the places of its clusters' strings among the measured ones'."""
        holders = self.holding(self.worths)[:, : len(self.measured)].argmax(axis=1)
        found = []
        for layer in self.layers[1:]:
            size = layer.shape[1]
            parents = holders[self.sizes == size, None]
            in_parents = self.worths[parents, layer] @ all_words(4, size).T
            found.append(4**self.size * parents + in_parents)
        return found

    @cached_property
    def settings_by_basis(self) -> np.ndarray:
        """For each measured cluster and each of its bases, the settings that measure it."""
        bases = self.settings[:, self.measured] @ 3 ** np.arange(self.size)[::-1]
        by_basis = bases.argsort(axis=0, kind="stable").T
        expected = np.arange(len(bases)) // self.repeats
        if np.any(np.take_along_axis(bases.T, by_basis, axis=1) != expected):
            raise ValueError("The settings must give each cluster each of its bases equally often.")
        return by_basis.reshape(len(self.measured), -1, self.repeats)

    @property
    def repeats(self) -> int:
        """The settings for each basis of a measured cluster."""
        return len(self.settings) // 3**self.size
