"""Each string's value: the sum over the windows that hold it, less that over their overlaps.

A window is mixed even without noise, as it is entangled with the rest, and its power distorts both
of its ends. Each such end is also the end of an overlap, so the distortions cancel, and with them
much of the shot noise. This is a linked-cluster expansion.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ....basics.errors import RefusalError
from ....basics.observables import like
from ..shadow_powers import MOST_QUBITS, ReadShadows, place_of
from .intervals import Intervals

_MOST_FREQUENCIES = 2**25

Word = tuple[tuple[int, int], ...]
"""A Pauli string, as (position, letter) pairs."""


class Purified(NamedTuple):
    """The strings' ``values``, and those of windows that are ``shorter`` by one, if they fit.

    ``traces`` has the Tr[ρⁿ] of each window.
    """

    values: TensorLike
    shorter: TensorLike | None
    traces: TensorLike


class _Terms(NamedTuple):
    """A row for each string: the intervals that hold it, its places in them, and their weights."""

    starts: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    def of(self, ratios: TensorLike) -> TensorLike:
        terms = ratios[:, self.starts, self.places]
        return qml.math.sum(terms * like(self.weights, terms), axis=-1)


@dataclass(frozen=True, eq=False)
class ClusterSum:
    """For ``n_copies`` and ``alike``, see ``ReadShadows``."""

    windows: Intervals
    n_copies: int
    alike: bool
    words: tuple[Word, ...]

    def __call__(self, tables: TensorLike) -> Purified:
        """From frequencies with the axes (element, window, batch, basis, outcome)."""
        windows, overlaps = self.windows, self.windows.shorter
        of_windows, traces = self._ratios(tables, windows)
        tables = _shortened(tables, windows)
        of_overlaps, _ = self._ratios(tables, overlaps)
        values = _difference(self._terms, of_windows, of_overlaps)
        if self._shorter_terms is None:
            return Purified(values, None, traces)
        of_theirs = of_overlaps  # windows of one qubit have no overlaps, and give these no weight
        if overlaps.size > 1:
            of_theirs, _ = self._ratios(_shortened(tables, overlaps), overlaps.shorter)
        return Purified(values, _difference(self._shorter_terms, of_overlaps, of_theirs), traces)

    def reader(self, size: int) -> ReadShadows:
        return ReadShadows(size, self.n_copies, self.alike, ())

    def _ratios(self, tables: TensorLike, intervals: Intervals) -> tuple[TensorLike, TensorLike]:
        """Tr[ρⁿP]/Tr[ρⁿ] with the axes (element, interval, P), and the denominators."""
        n_batches, size = qml.math.shape(tables)[2], intervals.size
        traces = self.reader(size).traces(qml.math.reshape(tables, (-1, n_batches, 6**size)))
        traces = qml.math.reshape(traces, (-1, intervals.count, 4**size))
        with np.errstate(divide="ignore", invalid="ignore"):
            return traces / traces[:, :, :1], traces[:, :, 0]

    @cached_property
    def _terms(self) -> tuple[_Terms, _Terms]:
        return _terms_of(self.words, self.windows)

    @cached_property
    def _shorter_terms(self) -> tuple[_Terms, _Terms] | None:
        shorter = self.windows.shorter
        all_fit = all(shorter.holding(dict(word)) for word in self.words)
        return _terms_of(self.words, shorter) if all_fit else None


def _difference(
    terms: tuple[_Terms, _Terms], of_windows: TensorLike, of_overlaps: TensorLike
) -> TensorLike:
    return terms[0].of(of_windows) - terms[1].of(of_overlaps)


def _terms_of(words: Sequence[Word], windows: Intervals) -> tuple[_Terms, _Terms]:
    """Those of the windows, and those of their overlaps."""
    shape = len(words), windows.size
    both = [_Terms(np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape)) for _ in range(2)]
    for row, word in enumerate(words):
        in_windows = windows.holding(dict(word))
        # The overlap that starts at a position is that of the window there with the one before it.
        in_overlaps = [start for start in in_windows if (start - 1) % windows.length in in_windows]
        n_runs = len(in_windows) - len(in_overlaps)  # a small ring can hold a string in two ways
        for terms, starts, size in zip(
            both, (in_windows, in_overlaps), (windows.size, windows.size - 1), strict=True
        ):
            for column, start in enumerate(starts):
                inside = [((position - start) % windows.length, p) for position, p in word]
                terms.starts[row, column] = start
                terms.places[row, column] = place_of(inside, size)
                terms.weights[row, column] = 1 / n_runs
    return both[0], both[1]


def _shortened(tables: TensorLike, intervals: Intervals) -> TensorLike:
    """The tables of the intervals that are shorter by one, from the very same shots."""
    *leading, n_bases, n_outcomes = qml.math.shape(tables)
    by_last = qml.math.reshape(tables, (*leading, n_bases // 3, 3, n_outcomes // 2, 2))
    without_last = qml.math.sum(by_last, axis=(4, 6)) / 3
    if intervals.is_ring:
        return without_last
    shape = leading[0], 1, leading[2], 3, n_bases // 3, 2, n_outcomes // 2
    without_first = qml.math.sum(qml.math.reshape(tables[:, -1:], shape), axis=(3, 5)) / 3
    return qml.math.concatenate([without_last, without_first], axis=1)


def checked_sum(
    windows: Intervals,
    n_copies: int,
    alike: bool,
    words: Iterable[Iterable[tuple[Hashable, int]]],
    wires: Sequence[Hashable],
) -> ClusterSum:
    """For strings on ``wires``, which are in the order of the positions."""
    n_frequencies = n_copies * windows.count * 6**windows.size
    if windows.size > MOST_QUBITS or n_frequencies > _MOST_FREQUENCIES:
        raise RefusalError(
            f"A window has at most {MOST_QUBITS} qubits, and all together {_MOST_FREQUENCIES:,} "
            f"frequencies, but these need {n_copies} × {windows.count} × 6^{windows.size}. Use a "
            "smaller window, or fewer copies."
        )
    position_of = {wire: position for position, wire in enumerate(wires)}
    placed = tuple(tuple(sorted((position_of[wire], p) for wire, p in word)) for word in words)
    for word in placed:
        if not windows.holding(dict(word)):
            raise RefusalError(_fits_no_window(word, windows, wires))
    return ClusterSum(windows, n_copies, alike, placed)


def _fits_no_window(word: Word, windows: Intervals, wires: Sequence[Hashable]) -> str:
    factors = [f"{'IXYZ'[letter]}({wires[position]!r})" for position, letter in word]
    name = " @ ".join(factors if len(factors) <= 6 else [*factors[:3], "…", factors[-1]])
    fits_a_ring = Intervals(windows.length, windows.size, True).holding(dict(word))
    cure = "Take a larger window, give another order, or leave that term out."
    return f"The term {name} fits into no window of {windows.size} neighbouring qubits. " + (
        "To make the ends of the chain neighbours, pass ring=True." if fits_a_ring else cure
    )
