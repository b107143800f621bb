"""A lone ``probs`` or ``counts`` with shots. It needs no single shots, so their number is free."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from pennylane.measurements import CountsMP, MeasurementProcess, ProbabilityMP, Shots

from ...engine.circuits.requests import Histogram, Probabilities
from ...engine.shots.from_distribution import draw_rows
from .collector import Answers, Collector
from .from_state import basis_of
from .many_wires import FEW_WIRES

_FEW_OUTCOMES = 2**14
_SHORT_ROW = 2**7  # up to so many outcomes, the elements of a broadcast are drawn in one call


def can_count(mp: MeasurementProcess, wires: Sequence[Hashable], shots: Shots) -> bool:
    """``counts`` lists only what occurs, so on many wires single shots are the cheaper way."""
    if mp.obs is not None and len(wires) > FEW_WIRES and not isinstance(mp, ProbabilityMP):
        return False
    if isinstance(mp, CountsMP) and mp.mv is None:
        return len(wires) > 0 and 2 ** len(wires) <= max(_FEW_OUTCOMES, min(shots))
    return isinstance(mp, ProbabilityMP) and len(wires) > 0


class Counter:
    """Asks for the counts of one measurement, and reads them."""

    def __init__(
        self, mp: MeasurementProcess, wires: Sequence[Hashable], collector: Collector, shots: Shots
    ) -> None:
        self._mp, self._wires = mp, wires
        self._collector = collector
        bases, rotations = basis_of(mp, wires)
        self._bins = tuple(shots)
        numbered = collector.numbered(bases.items())
        has_rows = collector.broadcast and collector.is_exact and not collector.postselected
        self._draws_rows = has_rows and 2 ** len(wires) <= _SHORT_ROW
        request = Probabilities(numbered) if self._draws_rows else Histogram(numbered, self._bins)
        self._ticket = collector.ask(request, rotations)

    def results(self, answers: Answers) -> list[Any]:
        """The result for each entry of the shot vector."""
        readout_errors, rng = self._collector.readout_errors, self._collector.rng
        answer = answers[self._ticket]
        if self._draws_rows:
            counts = draw_rows(readout_errors.distribution(answer, self._wires), self._bins, rng)
        else:
            counts = readout_errors.counts(self._collector.kept(answer, answers), self._wires, rng)
        counts = counts.swapaxes(0, -2)
        if isinstance(self._mp, ProbabilityMP):
            return list(counts / counts.sum(axis=-1, keepdims=True))
        return [self._table(c) if c.ndim == 1 else list(map(self._table, c)) for c in counts]

    def _table(self, counts: np.ndarray) -> dict[Any, Any]:
        if (eigenvalues := self._mp.eigvals()) is None:
            shown = np.arange(len(counts)) if self._mp.all_outcomes else np.flatnonzero(counts)
            return {f"{index:0{len(self._wires)}b}": counts[index] for index in shown.tolist()}
        values, which = np.unique(np.real(np.asarray(eigenvalues)), return_inverse=True)
        totals = np.bincount(which, counts).astype(np.int64)
        return {v: n for v, n in zip(values, totals, strict=True) if n or self._mp.all_outcomes}
