"""Find correlations that reach past a window, for which the sum over windows is wrong.

A shorter window does not show them: a cat state with unequal weights looks the same in all.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....basics.findings import Concern, Finding
from ....basics.paulis import all_words
from .layers import Clusters

RARE_SEED = 0x3C6E_F372_FE94_F82B
"""For choosing among shots. If a simulator had drawn them from the same seed, as from 0, the
choice would follow their bits."""

_STRONG = 0.1  # a correlation coefficient
_VERY_STRONG = 0.5
_NEGLIGIBLE = 1e-3  # a covariance
_SIGMAS = 7  # for the many pairs, and for the noise that correct_readout adds
_LEAST_VARIANCE = 0.25  # for the shot noise, as rare events scatter more than their variance says
_MOST_SHOTS = 300_000  # enough to see all that is strong
_SHOTS_AT_ONCE = 4096
_RAREST = 5e-5  # the weight of a cat's lighter half that is still worth a warning
_OF_RARE_EVENTS = 3  # added to the noise of a count, as one shot can hold several


class _Pairs(NamedTuple):
    """Of observables. ``means`` and ``variances`` have a row for each of the two."""

    first: np.ndarray
    second: np.ndarray
    shots: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    variances: np.ndarray


class Correlations:
    """Sums over shots, for each pair of *observables*: a position and a letter, as 3·p + letter."""

    def __init__(self, clusters: Clusters, names: Sequence[str], is_exact: bool = False) -> None:
        self._clusters = clusters
        self._names = names
        self._is_exact = is_exact
        shape = (3 * clusters.n_positions,) * 2
        self._shots = np.zeros(shape)
        self._firsts = np.zeros(shape)  # of the first observable's sign
        self._products = np.zeros(shape)

    def add_tables(
        self, positions: np.ndarray, letters: np.ndarray, tables: np.ndarray, shots: int
    ) -> None:
        """Frequencies with the axes (setting, table, outcome). Each setting has ``shots``."""
        width = positions.shape[-1]
        signs = 1 - 2 * all_words(2, width).T
        products = tables @ (signs[:, None] * signs).reshape(width**2, -1).T
        observables = 3 * positions + letters
        pairs = observables[..., :, None], observables[..., None, :]
        of_positions = positions[:, :, None], positions[:, None]
        n_tables = np.zeros((self._clusters.n_positions,) * 2)
        np.add.at(n_tables, of_positions, 1)
        shares = shots / n_tables[of_positions]  # as several tables can hold one pair
        np.add.at(self._shots, pairs, shares)
        np.add.at(self._firsts, pairs, shares * (tables @ signs.T)[..., None])
        np.add.at(self._products, pairs, shares * products.reshape(*observables.shape, width))

    def add_shots(self, counts: np.ndarray, letters: np.ndarray, bits: np.ndarray) -> None:
        """How often each outcome was seen, and its row of letters and of bits."""
        share = min(1.0, _MOST_SHOTS / np.count_nonzero(counts))
        counts = np.random.default_rng(RARE_SEED).binomial(counts.astype(np.int64), share)
        kept = np.flatnonzero(counts)
        for rows in np.array_split(kept, 1 + len(kept) // _SHOTS_AT_ONCE):
            is_measured = (letters[rows, :, None] == np.arange(3)).astype(np.float32)
            signs = is_measured * (1 - 2 * bits[rows, :, None].astype(np.float32))
            is_measured, signs = is_measured.reshape(len(rows), -1), signs.reshape(len(rows), -1)
            weights = counts[rows].astype(np.float32)
            self._shots += (is_measured.T * weights) @ is_measured
            self._firsts += (signs.T * weights) @ is_measured
            self._products += (signs.T * weights) @ signs

    def findings(self) -> Iterator[Finding]:
        is_near = np.zeros((self._clusters.n_positions,) * 2, bool)
        is_near[tuple(self._clusters.near.T)] = True
        is_near |= is_near.T
        is_within_two = is_near.astype(np.float32) @ is_near > 0
        finding = (
            self._of_a_pair(self._outside(is_near))
            or self._of_a_crowd(self._outside(np.eye(len(is_near), dtype=bool)))
            or self._of_all_together(self._outside(is_within_two))
        )
        if finding:
            yield finding

    def _outside(self, is_close: np.ndarray) -> _Pairs:
        first, second = np.nonzero(np.triu(self._shots))
        is_far = ~is_close[first // 3, second // 3]
        first, second = first[is_far], second[is_far]
        shots = self._shots[first, second]
        means = np.array([self._firsts[first, second], self._firsts[second, first]]) / shots
        covariances = self._products[first, second] / shots - means.prod(axis=0)
        return _Pairs(first, second, shots, means, covariances, (1 - means**2).clip(0))

    def _are_past(self, pairs: _Pairs, coefficient: float) -> np.ndarray:
        """Which are more correlated than that, and than their noise allows."""
        sizes = abs(pairs.covariances)
        noise = np.sqrt(pairs.variances.clip(_LEAST_VARIANCE).prod(axis=0) / pairs.shots)
        least = np.maximum(_NEGLIGIBLE, coefficient * np.sqrt(pairs.variances.prod(axis=0)))
        return (sizes > least) & (self._is_exact | (sizes > _SIGMAS * noise))

    def _of_a_pair(self, pairs: _Pairs) -> Finding | None:
        strong = 0.0 if self._clusters.wraps else _STRONG  # there, the shift would mislead
        sizes = abs(pairs.covariances) * self._are_past(pairs, strong)
        if not sizes.any():
            return None
        worst = sizes.argmax()
        a, b = self._name(pairs.first[worst]), self._name(pairs.second[worst])
        return self._finding(f"⟨{a} {b}⟩ − ⟨{a}⟩⟨{b}⟩ is {pairs.covariances[worst]:.2g}")

    def _of_a_crowd(self, pairs: _Pairs) -> Finding | None:
        """On a compact graph, each pair of a cat's qubits can share a window, though not all do."""
        are_tied = self._are_past(pairs, _VERY_STRONG)
        ties = np.unique(np.array([pairs.first, pairs.second])[:, are_tied] // 3, axis=1)
        partners = np.bincount(ties.ravel(), minlength=1)
        if partners.max() < self._clusters.size:
            return None
        wire = self._names[int(partners.argmax())]
        return self._finding(f"The wire {wire} is strongly correlated with {partners.max()} others")

    def _of_all_together(self, pairs: _Pairs) -> Finding | None:
        """In a faint cat, all distant qubits leave their usual values in the same few shots."""
        usual = pairs.means.prod(axis=0)
        weights = pairs.shots * usual
        coincidences = weights @ pairs.covariances / 4  # beyond those of chance
        noise = np.sqrt(weights * usual @ pairs.variances.prod(axis=0)) / 4 + _OF_RARE_EVENTS
        chances = weights @ usual
        if self._is_exact or coincidences < max(_SIGMAS * noise, _RAREST * chances):
            return None
        return self._finding(
            f"In {coincidences / chances:.2%} of the shots distant qubits flip together"
        )

    def _finding(self, evidence: str) -> Finding:
        cure = "Take a larger window."
        if self._clusters.wraps:
            cure = (
                "In so short a loop its ends meet the other way round. Take a window that holds "
                "the loop, or a smaller one."
            )
        return Finding(
            Concern.METHOD,
            f"The state has correlations that reach past a window of {self._clusters.size}",
            f"{evidence}, so the purified value can be wrong by far more than its error bar. "
            f"{cure} If they do not fade with distance, as in a cat state, no window will do: "
            "use zne.",
        )

    def _name(self, observable: int) -> str:
        position, letter = divmod(int(observable), 3)
        return f"{'XYZ'[letter]}({self._names[position]})"
