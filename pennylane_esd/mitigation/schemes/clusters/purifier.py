"""Each string's value: the weighted sum of Tr[ρⁿP]/Tr[ρⁿ] over the clusters that hold it.

A window is mixed even without noise, as it is entangled with the rest, and its power distorts its
edges. Each edge is also that of smaller clusters, whose weights cancel the distortion, and with it
much of the shot noise. This is a linked-cluster expansion.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ....basics.errors import RefusalError
from ....basics.observables import dot
from ...notes import RAW_SHIFT, WINDOW_SHIFT
from .lattice import Lattice
from .layers import Clusters
from .powers import power_of, strings_of
from .windows import windows_of

MOST_QUBITS = 8
_MOST_FREQUENCIES = 2**25

Word = tuple[tuple[int, int], ...]
"""A Pauli string, as (position, letter) pairs."""


class _ClusterSums(NamedTuple):
    """A row for each string: its places among the powers, and the weights of their clusters."""

    places: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Purifier:
    """Its *powers* are the Tr[ρⁿP] of all strings of all clusters, side by side.

    If the variant needs raw values, the Tr[ρP] of the measured clusters follow them.
    """

    clusters: Clusters
    n_copies: int
    alike: bool
    words: tuple[Word, ...]

    def powers(self, tables: TensorLike, n_copies: int) -> TensorLike:
        """From frequencies with the axes (element, batch, measured cluster, basis, outcome)."""
        clusters, leading = self.clusters, qml.math.shape(tables)[:2]
        strings = qml.math.reshape(strings_of(tables, clusters.size), (*leading, -1))
        of_the_measured = qml.math.reshape(strings, (*leading, len(clusters.measured), -1))
        by_layer = [of_the_measured, *(strings[:, :, places] for places in clusters.marginals)]
        powers = [
            power_of(own, layer.shape[1], n_copies, self.alike)
            for own, layer in zip(by_layer, clusters.layers, strict=True)
        ]
        if self._stays_raw.any():
            powers.append(qml.math.mean(strings, axis=1))
        return qml.math.concatenate([qml.math.reshape(p, (leading[0], -1)) for p in powers], axis=1)

    def values(self, powers: TensorLike) -> TensorLike:
        return self._summed(powers, self._sums)

    def variants(self, powers: TensorLike) -> dict[str, TensorLike]:
        """The values from clusters that are smaller by one."""
        if self.clusters.is_whole:
            return {}
        name = RAW_SHIFT if self._stays_raw.any() else WINDOW_SHIFT
        return {name: self._summed(powers, self._smaller_sums)}

    def traces(self, powers: TensorLike) -> TensorLike:
        """The Tr[ρⁿ] of each measured cluster."""
        return powers[..., self._starts[: len(self.clusters.measured)]]

    def variance(self, of_a_basis: float) -> float:
        """Roughly that of a Tr[ρⁿ] near zero, if each basis of each batch has the given one."""
        size, n = self.clusters.size, self.n_copies
        per_batch = of_a_basis / 3**size
        return n * per_batch + 7**size * per_batch**2 * 0.5 ** (size * (n - 2))

    @property
    def places(self) -> np.ndarray:
        """Of each string among the powers of the whole register."""
        return self._sums.places[:, 0]

    @cached_property
    def denominators(self) -> np.ndarray:
        """For each of the powers, the place of its cluster's Tr[ρⁿ]."""
        return np.repeat(self._starts, 4**self._sizes)

    @cached_property
    def letters(self) -> np.ndarray:
        """A row for each string."""
        letters = np.zeros((len(self.words), self.clusters.n_positions), int)
        for row, word in enumerate(self.words):
            for position, letter in word:
                letters[row, position] = letter
        return letters

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *4 ** self._sizes[:-1]])

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self.clusters.sizes[self._of_the_powers]

    @cached_property
    def _of_the_powers(self) -> list[int]:
        """The cluster of each run of them."""
        n_raw = len(self.clusters.measured) * self._stays_raw.any()
        return [*range(len(self.clusters.sizes)), *range(n_raw)]

    def weights(self, size: int) -> np.ndarray:
        """For each string, those of the clusters of up to that size which hold it."""
        return self.clusters.holding(self.letters) * self.clusters.weights(size)

    @cached_property
    def _stays_raw(self) -> np.ndarray:
        """For each string, whether the variant has no cluster for it."""
        if self.clusters.is_whole:
            return np.zeros(len(self.words), bool)
        return self.weights(self.clusters.size - 1).sum(axis=1) <= 0

    @cached_property
    def _sums(self) -> _ClusterSums:
        return self._sums_with(self.weights(self.clusters.size))

    @cached_property
    def _smaller_sums(self) -> _ClusterSums:
        n_measured, stays_raw = len(self.clusters.measured), self._stays_raw[:, None]
        purified = self.weights(self.clusters.size - 1) * ~stays_raw
        raw = self.clusters.holding(self.letters)[:, :n_measured] * stays_raw
        return self._sums_with(np.hstack([purified, raw]))

    def _sums_with(self, weights: np.ndarray) -> _ClusterSums:
        places = self._starts + self.letters @ self.clusters.worths[self._of_the_powers].T
        shares = weights / weights.sum(axis=1, keepdims=True)  # a loop can hold a string twice
        most = np.count_nonzero(weights, axis=1).max(initial=1)
        used = np.argsort(weights == 0, axis=1, kind="stable")[:, :most]
        return _ClusterSums(*(np.take_along_axis(table, used, 1) for table in (places, shares)))

    def _summed(self, powers: TensorLike, sums: _ClusterSums) -> TensorLike:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = powers[..., sums.places] / powers[..., self.denominators[sums.places]]
        return dot(ratios, sums.weights)


def purifier_of(
    lattice: Lattice,
    size: int | None,
    n_copies: int,
    alike: bool,
    words: Iterable[Iterable[tuple[Hashable, int]]],
) -> Purifier:
    """For strings on the wires of a lattice, in windows of a ``size``, or whole."""
    position_of = {wire: position for position, wire in enumerate(lattice.wires)}
    placed = tuple(tuple(sorted((position_of[wire], p) for wire, p in word)) for word in words)
    if size is None:
        return Purifier(Clusters.whole(len(lattice.wires)), n_copies, alike, placed)
    _check_size(size, n_copies, len(lattice.wires) - size + 1, 3**size)  # those of a chain, at once
    clusters = windows_of(lattice, size)
    _check_size(size, n_copies, len(clusters.measured), len(clusters.settings))
    purifier = Purifier(clusters, n_copies, alike, placed)
    if not (is_held := purifier.weights(size).sum(axis=1) > 0).all():
        raise _without_a_window(purifier.letters[is_held.argmin()], clusters, lattice)
    return purifier


def _check_size(size: int, n_copies: int, n_windows: int, n_settings: int) -> None:
    if size > MOST_QUBITS or n_copies * n_windows * n_settings * 2**size > _MOST_FREQUENCIES:
        raise RefusalError(
            f"A window has at most {MOST_QUBITS} qubits, and all together {_MOST_FREQUENCIES:,} "
            f"frequencies, but these need at least {n_copies} copies × {n_windows:,} windows × "
            f"{n_settings:,} bases × 2^{size}. Use a smaller window, or fewer copies."
        )


def _without_a_window(letters: np.ndarray, clusters: Clusters, lattice: Lattice) -> Exception:
    positions = np.flatnonzero(letters).tolist()
    factors = [f"{'IXYZ'[letters[p]]}({lattice.wires[p]!r})" for p in positions]
    name = " @ ".join(factors if len(factors) <= 6 else [*factors[:3], "…", factors[-1]])
    size, cure = clusters.size, "Take a larger window, give another graph, or leave that term out."
    if clusters.holding(letters).any():
        return RefusalError(
            f"The term {name} has so many short paths between its qubits that the weights of its "
            f"clusters cancel. {cure}"
        )
    if lattice.is_a_line and windows_of(lattice.closed(True), size).holding(letters).any():
        cure = "To make the ends of the chain neighbours, pass ring=True."
    return RefusalError(
        f"The term {name} fits into no window of {size} neighbouring qubits. {cure}"
    )
