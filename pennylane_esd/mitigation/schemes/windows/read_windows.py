"""From the circuits of ``Shadows(window=k)`` to the user's measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ....basics.findings import Finding
from ...experiment import foreign_results
from ...notes import Notes, Shift
from ...purification.pauli_expansion import Forms
from ...purification.ratio import check_unit, if_small
from ...recipe import Outcome
from ...traced_results import inspect_values, is_nested, pile, stacked
from ..shadow_powers import if_repeated
from .cluster_sum import ClusterSum
from .correlations import Correlations


@dataclass(frozen=True, eq=False)
class ReadWindows:
    """Takes the circuit of each of the ``settings``, for each batch in turn.

    Each has a table for each window, and then one for each of the ``probes``. See ``Intervals`` for
    both. ``names`` has each position's wire.
    """

    total: ClusterSum
    settings: np.ndarray
    probes: np.ndarray
    names: tuple[str, ...]
    forms: Forms

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        if is_nested(outcomes[0].values) and is_nested(outcomes[0].values[0]):
            raise foreign_results()
        tables = pile([stacked(outcome.values) for outcome in outcomes])
        _, n_tables, *broadcast, n_outcomes = qml.math.shape(tables)
        n_batches = len(outcomes) // len(self.settings)
        tables = qml.math.reshape(tables, (n_batches, len(self.settings), n_tables, -1, n_outcomes))
        inspect_values(check_unit, qml.math.sum(tables[:, :, 0], axis=-1))
        notes.check(partial(self._check, outcomes), tables)

        windows = np.arange(self.total.windows.count)[:, None]
        by_basis = tables[:, self._setting_of_basis, windows]
        by_window = qml.math.transpose(by_basis, (3, 1, 0, 2, 4))
        shots = sum(outcome.shots or 0 for outcome in outcomes)
        results = measure(self.total, self.forms, by_window, broadcast, outcomes[0].variance, notes)
        return Outcome(results, shots or None)

    @cached_property
    def _setting_of_basis(self) -> np.ndarray:
        """For each window and each of its bases, the setting that measures it."""
        windows = self.total.windows
        bases = self.settings[:, windows.positions] @ 3 ** np.arange(windows.size)[::-1]
        return bases.argsort(axis=0).T

    def _check(self, outcomes: Sequence[Outcome], tables: np.ndarray) -> Iterator[Finding]:
        """The tables have the axes (batch, setting, table, element, outcome)."""
        shots = outcomes[0].shots
        if shots and len(tables) > 1:
            yield from if_repeated(shots, tables[:2, :, 0].reshape(1, 2, -1))
        windows = self.total.windows
        for element in range(tables.shape[3]):
            seen = Correlations(windows, self.names, is_exact=not shots)
            if outcomes[0].samples:
                seen.add_shots(*self._shots(outcomes, element))
            else:
                of_probes = tables[:, :, windows.count :, element].mean(axis=0)
                letters = self.settings[:, self.probes]
                seen.add_tables(self.probes, letters, of_probes, len(tables) * (shots or 1))
            yield from seen.findings()

    def _shots(
        self, outcomes: Sequence[Outcome], element: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How often each outcome was seen, and its letters and bits at all positions."""
        windows = self.total.windows
        window_of = np.minimum(np.arange(windows.length), windows.count - 1)
        shifts = (windows.size - 1 + window_of - np.arange(windows.length)).astype(np.uint8)
        counts, settings, bits = [], [], []
        for index, outcome in enumerate(outcomes):
            for sample in (one for one in outcome.samples if one.element == element):
                counts.append(sample.counts)
                settings.append(np.full(len(sample.counts), index % len(self.settings)))
                bits.append(sample.places[window_of].T >> shifts & 1)
        letters = self.settings.astype(np.uint8)[np.concatenate(settings)]
        return np.concatenate(counts), letters, np.concatenate(bits)


def measure(
    total: ClusterSum,
    forms: Forms,
    tables: TensorLike,
    broadcast: Sequence[int],
    variance: float,
    notes: Notes,
) -> tuple[TensorLike, ...]:
    """The result of each measurement. ``variance`` is that of the means of one batch's basis."""
    values, shorter, traces = total(tables)
    noise = np.sqrt(total.reader(total.windows.size).variance(variance))
    notes.check(partial(if_small, noise), traces)

    def results_of(strings: TensorLike) -> tuple[TensorLike, ...]:
        padded = qml.math.concatenate([strings, 0 * strings[:, :1]], axis=1)
        return forms.results(forms.totals(qml.math.reshape(padded, (*broadcast, forms.size + 1))))

    results = results_of(values)
    if shorter is not None:
        shifts = (now - before for now, before in zip(results, results_of(shorter), strict=True))
        notes.shifts.append(Shift("window", Outcome(tuple(shifts), None).result))
    return results
