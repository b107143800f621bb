"""From the circuits of ``Shadows`` to the values of its strings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ....basics.findings import Concern, Finding
from ...notes import Notes, copies_shift
from ...purification.ratio import if_small
from ...recipe import Outcome
from ...traced_results import pile, stacked
from ..scheme import Reading
from .correlations import Correlations
from .purifier import Purifier


@dataclass(frozen=True, eq=False)
class ReadShadows:
    """Takes the circuit of each setting, for each batch in turn.

    Each has a table for each measured cluster, and then one for each probe. ``names`` has each
    position's wire. The values of ``fewer_copies`` are read from the same shots, for their shifts.
    """

    purifier: Purifier
    names: tuple[str, ...]
    fewer_copies: tuple[int, ...] = ()

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        purifier, clusters = self.purifier, self.purifier.clusters
        values = (outcome.values for outcome in outcomes)
        tables = pile([own[0] if clusters.is_whole else stacked(own) for own in values])
        *broadcast, n_outcomes = qml.math.shape(outcomes[0].values[0])
        counts = len(clusters.settings), len(clusters.measured) + len(clusters.probes)
        tables = qml.math.reshape(tables, (len(outcomes) // counts[0], *counts, -1, n_outcomes))
        notes.check(partial(self._findings, outcomes), tables)

        measured = np.arange(len(clusters.measured))[:, None, None]
        by_basis = qml.math.mean(tables[:, clusters.settings_by_basis, measured], axis=3)
        frequencies = qml.math.transpose(by_basis, (3, 0, 1, 2, 4))

        def powers_of(n_copies: int) -> TensorLike:
            return qml.math.reshape(purifier.powers(frequencies, n_copies), (*broadcast, -1))

        powers = powers_of(purifier.n_copies)
        variants = purifier.variants(powers)
        variants |= {copies_shift(n): purifier.values(powers_of(n)) for n in self.fewer_copies}
        unit = qml.math.sum(tables[:, :, 0], axis=-1)
        variance = purifier.variance(outcomes[0].variance / clusters.repeats)
        if clusters.is_whole:  # the ratio divides, so that Method B and moments work too
            return Reading(powers[..., purifier.places], powers[..., 0], unit, variance, variants)
        notes.check(partial(if_small, np.sqrt(variance)), purifier.traces(powers))
        return Reading(purifier.values(powers), None, unit, variance, variants)

    def _findings(self, outcomes: Sequence[Outcome], tables: np.ndarray) -> Iterator[Finding]:
        """The tables have the axes (batch, setting, table, element, outcome)."""
        clusters, shots = self.purifier.clusters, outcomes[0].shots
        if shots and len(tables) > 1:
            yield from _if_repeated(shots, tables[0, :, 0], tables[1, :, 0])
        for element in range(0 if clusters.is_whole else tables.shape[3]):
            seen = Correlations(clusters, self.names, is_exact=not shots)
            if outcomes[0].samples:
                seen.add_shots(*self._shots(outcomes, element))
            else:
                rows = np.array([*clusters.measured, *clusters.probes])
                pooled = tables[:, :, :, element].mean(axis=0)
                seen.add_tables(
                    rows, clusters.settings[:, rows], pooled, len(tables) * (shots or 1)
                )
            yield from seen.findings()

    def _shots(
        self, outcomes: Sequence[Outcome], element: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How often each outcome was seen, and its letters and bits at all positions."""
        clusters = self.purifier.clusters
        _, firsts = np.unique(clusters.measured, return_index=True)
        table_of, place_in_it = np.divmod(firsts, clusters.size)
        shifts = (clusters.size - 1 - place_in_it).astype(np.uint8)
        counts, settings, bits = [], [], []
        for index, outcome in enumerate(outcomes):
            for sample in (one for one in outcome.samples if one.element == element):
                counts.append(sample.counts)
                settings.append(np.full(len(sample.counts), index % len(clusters.settings)))
                bits.append(sample.places[table_of].T >> shifts & 1)
        letters = clusters.settings.astype(np.uint8)[np.concatenate(settings)]
        return np.concatenate(counts), letters, np.concatenate(bits)


def _if_repeated(shots: int, first: np.ndarray, second: np.ndarray) -> Iterator[Finding]:
    spreads = (first * (1 - first)).clip(0)
    surprise = np.log1p(shots * spreads).sum() / 4  # about −ln P(equal by chance)
    if surprise > 20 and np.array_equal(first, second):
        yield Finding(
            Concern.SETUP,
            "Shadows needs independent shots, but its repeated circuits returned the very same "
            "counts, which biases the value",
            "Do not cache results, and give a simulator another seed for each circuit, or none.",
        )
