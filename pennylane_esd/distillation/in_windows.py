"""``distill`` for a chain or ring of any length, as ``Shadows(window=k)`` evaluates its shots.

A window's frequencies in a basis are those of all shots that measure it so, whatever their other
letters. So the bases may be planned or random, and their shots may differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..basics.findings import warn_of
from ..basics.observables import Word
from ..error_bars.estimate import Estimate, joined, with_errors
from ..error_bars.execution import Sampled
from ..error_bars.tallies import Tally
from ..mitigation.notes import Notes
from ..mitigation.purification.pauli_expansion import Forms
from ..mitigation.readout.correct import ReadoutCalibration, corrected
from ..mitigation.recipe import Each, Outcome, Recipe
from ..mitigation.schemes.windows.cluster_sum import ClusterSum, checked_sum
from ..mitigation.schemes.windows.correlations import RARE_SEED, Correlations
from ..mitigation.schemes.windows.intervals import Intervals
from ..mitigation.schemes.windows.line import Line
from ..mitigation.schemes.windows.read_windows import measure
from ..mitigation.traced_results import pile
from .data import Shots

_FEWEST_SHOTS = 2  # of a window's basis in a batch, for an error bar


def distill_in_windows(
    shots: Shots,
    line: Line,
    size: int,
    words: Sequence[Word],
    forms: Forms,
    n_copies: int,
    calibration: ReadoutCalibration | None,
) -> Estimate:
    if not words:
        raise ValueError("The observables are multiples of the identity, which need no data.")
    windows = Intervals(len(line.wires), size, line.is_ring)
    total = checked_sum(windows, n_copies, True, words, line.wires)
    columns = [shots.wires.index(wire) for wire in line.wires]
    letters, bits = shots.letters[:, columns], shots.bits[:, columns]

    cells = np.array([_cells(letters[:, p], bits[:, p]) for p in windows.positions])
    rng = np.random.default_rng(RARE_SEED)
    # Each shot chooses its batch, so that no shot is multiplied by itself.
    by_batch = rng.multinomial(shots.counts, [1 / n_copies] * n_copies).T
    batches = [_Batch(counts[counts > 0], cells[:, counts > 0], size) for counts in by_batch]
    tables = [[line.wires[position] for position in row] for row in windows.positions.tolist()]
    _check_bases(batches, tables)
    if n_copies > 1:
        seen = Correlations(windows, list(map(repr, line.wires)))
        seen.add_shots(shots.counts, letters, bits)
        warn_of(seen.findings())

    node = _OfBatches(total, forms, float(np.mean([1 / batch.totals for batch in batches])))
    recipe = Recipe((Each((node,), (n_copies,)),), multilinear=True)
    if calibration is not None:
        recipe = corrected(recipe, [tables] * n_copies, line.wires, calibration)
    report = with_errors(recipe, Sampled(list(batches), []), ())
    return joined([report], int(shots.counts.sum()), shots.n_bases)


def _cells(letters: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Each shot's place in one window's table of bases and outcomes."""
    size = letters.shape[1]
    digits = np.arange(size)[::-1]
    cells = letters @ 3**digits * 2**size + bits @ 2**digits
    return cells.astype(np.min_scalar_type(6**size))


class _Batch(Tally):
    """``cells`` has a row for each window. ``totals`` are the shots of each window's bases."""

    def __init__(self, counts: np.ndarray, cells: np.ndarray, size: int) -> None:
        self._counts, self._cells = counts, cells
        self._table_shape = len(cells), 3**size, 2**size
        tables = self._summed(counts)
        self.totals = tables.sum(axis=-1, keepdims=True)
        self._frequencies = tables / np.maximum(1, self.totals)
        means = self._frequencies.reshape(1, -1)
        super().__init__(means, [6**size] * len(cells), False, int(counts.sum()))

    def _summed(self, weights: np.ndarray) -> np.ndarray:
        _, n_bases, n_outcomes = self._table_shape
        sums = [np.bincount(row, weights, n_bases * n_outcomes) for row in self._cells]
        return np.reshape(sums, self._table_shape)

    def outcome(self, means: Any) -> Outcome:
        return Outcome(anp.reshape(means, self._table_shape), self.shots)

    def variance(self, gradient: np.ndarray) -> float:
        assert self.shots
        slopes = gradient.reshape(self._table_shape)
        slopes = slopes - (self._frequencies * slopes).sum(axis=-1, keepdims=True)
        slopes = slopes / np.sqrt(self.totals * (self.totals - 1))
        shares = np.zeros(len(self._counts))
        for window in np.flatnonzero(slopes.any(axis=(1, 2))).tolist():
            shares += slopes[window].take(self._cells[window])
        return float(self._counts @ shares**2) * (self.shots - 1)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        changes = self._summed(rng.normal(size=len(self._counts)) * np.sqrt(self._counts))
        changes -= self._frequencies * changes.sum(axis=-1, keepdims=True)
        return (changes / self.totals).reshape(1, -1)


def _check_bases(batches: Sequence[_Batch], tables: Sequence[Sequence[Any]]) -> None:
    totals = np.array([batch.totals[..., 0] for batch in batches])
    if totals.min() >= _FEWEST_SHOTS:
        return
    poorest = np.where(totals.min(axis=0) < _FEWEST_SHOTS, totals.sum(axis=0), np.inf)
    window, basis = divmod(int(poorest.argmin()), totals.shape[2])
    wires = tables[window]
    letters = "".join("XYZ"[digit] for digit in np.unravel_index(basis, (3,) * len(wires)))
    raise ValueError(
        f"Only {poorest[window, basis]:.0f} shots measure the wires {wires} along {letters!r}. "
        f"Each window needs each of its bases, about {20 * len(batches)} times or more. "
        "Measure more, or take a smaller window or fewer copies."
    )


@dataclass(frozen=True, eq=False)
class _OfBatches:
    total: ClusterSum
    forms: Forms
    variance: float

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        by_window = anp.swapaxes(pile([outcome.values for outcome in outcomes]), 0, 1)[None]
        return Outcome(measure(self.total, self.forms, by_window, (), self.variance, notes), None)
