"""From the circuits' results to Tr[ρⁿO]/Tr[ρⁿ] (Method A) or Tr[ρⁿO]/λⁿ (Method B)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import prod
from operator import sub
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ...basics.findings import Concern, Finding
from ...basics.identity import distinct
from ...basics.observables import as_scalar, column
from ..experiment import foreign_results
from ..notes import Notes, Shift
from ..recipe import Gather, Outcome, scatter
from ..schemes.scheme import Reader, Reading
from ..traced_results import inspect_values, is_nested
from ..zne.amplify import nothing_to_amplify
from ..zne.extrapolator import Scale
from .pauli_expansion import Forms

_ROUNDING = 1e-13  # an exact trace below this cannot be told from zero
_SIGMAS = 3


@dataclass(frozen=True, eq=False)
class Term:
    """A group of circuits: ``repeats`` times ``size`` of them, which a reader takes together."""

    reader: Reader
    words: tuple[int, ...]
    repeats: int
    size: int


class _Denominator(NamedTuple):
    """A measured Tr[ρⁿ], and the variance that its shots would give it if it were zero."""

    value: TensorLike
    variance: float


class _Share(NamedTuple):
    """A term's numerators, and Tr[ρⁿ] if it measures that.

    They are those of its strings. But ``zne`` fits sums, so under it they are its share of those.
    """

    numerators: TensorLike
    trace: _Denominator | None
    variants: Mapping[str, TensorLike] = {}


@dataclass(frozen=True, eq=False)
class Ratio:
    """Undoes ``purify``. ``eigenvalues`` are those of Method B."""

    terms: tuple[Term, ...]
    forms: Forms
    eigenvalues: tuple[TensorLike, ...] | None

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        scattered = list(map(scatter, outcomes))
        if all(gather and len(gather.factors) == 1 for gather, _ in scattered):
            raise nothing_to_amplify()
        remaining, of_sums = iter(scattered), any(gather for gather, _ in scattered)
        shares = []
        for index, term in enumerate(self.terms):
            repeats = [list(islice(remaining, term.size)) for _ in range(term.repeats)]
            shares.append(self._share(index, repeats, of_sums, notes))
        ratios = self._divided(shares, notes)
        words = [word for term in self.terms for word in term.words]
        totals = sum(ratios) if of_sums else self._totals(words, qml.math.concatenate(ratios, -1))
        results = self.forms.results(totals)
        for name, variant in shares[0].variants.items():
            shifts = map(sub, results, self.forms.results(self._totals(words, variant)))
            notes.shifts.append(Shift(name, Outcome(tuple(shifts), None).result))
        return Outcome(results, sum(outcome.shots or 0 for outcome in outcomes) or None)

    def _divided(self, shares: list[_Share], notes: Notes) -> list[TensorLike]:
        traces = [share.trace for share in shares if share.trace]
        if pooled := _pooled(traces) if traces else None:
            notes.traces.append(as_scalar(pooled.value))
        if self.eigenvalues is not None:
            return [share.numerators / prod(self.eigenvalues) for share in shares]
        if pooled is None:  # the reader has divided them
            return [share.numerators for share in shares]
        divisors = [share.trace or pooled for share in shares]
        for divisor in distinct(divisors):
            notes.check(partial(if_small, np.sqrt(divisor.variance)), divisor.value)
        with np.errstate(divide="ignore", invalid="ignore"):
            return [s.numerators / column(d.value) for s, d in zip(shares, divisors, strict=True)]

    def _share(
        self,
        index: int,
        repeats: list[list[tuple[Gather | None, list[Outcome]]]],
        of_sums: bool,
        notes: Notes,
    ) -> _Share:
        """Average a term's repeats; under ``zne``, those with the same factors first."""
        reader = self.terms[index].reader
        alike: dict[tuple[float, ...], list[list[Reading]]] = defaultdict(list)
        gathers: dict[tuple[float, ...], Gather | None] = {}
        for circuits in repeats:
            gather, longest = max(circuits, key=lambda circuit: len(circuit[1]))
            factors = gather.factors if gather else ()
            gathers[factors] = gather
            # A circuit without anything to amplify has one outcome, which holds at every factor.
            rows = (
                [points[k % len(points)] for _, points in circuits] for k in range(len(longest))
            )
            alike[factors].append([_read(reader, row, notes) for row in rows])
        shares = [self._fitted(index, alike[key], gathers[key], of_sums, notes) for key in alike]
        if len(shares) == 1:
            return shares[0]
        weights = [len(members) / len(repeats) for members in alike.values()]
        totals = sum(w * share.numerators for w, share in zip(weights, shares, strict=True))
        traces = [share.trace for share in shares if share.trace]
        return _Share(totals, _combined(weights, traces) if traces else None)

    def _fitted(
        self,
        index: int,
        repeats: list[list[Reading]],
        gather: Gather | None,
        of_sums: bool,
        notes: Notes,
    ) -> _Share:
        words = self.terms[index].words
        variance = sum(readings[0].variance for readings in repeats) / len(repeats) ** 2

        def settle(name: str, points: list[TensorLike], scale: Scale) -> TensorLike:
            if gather is None or len(points) == 1:
                return points[0]
            label, stacked = f"{name} of circuit {index}", qml.math.stack(points)
            return gather.fit(gather.factors, stacked, label, notes, variance, scale)

        by_factor = list(zip(*repeats, strict=True))
        totals = [_mean([r.traces for r in readings]) for readings in by_factor]
        if of_sums:
            totals = [self._totals(words, traces) for traces in totals]
        spread = float(np.sqrt(self.forms.weights()[list(words)].sum())) if gather else None
        numerators = settle("numerator", totals, Scale(spread=spread)) if words else totals[0]
        first = repeats[0][0]
        if first.trace is None:
            return _Share(numerators, None, first.variants)
        traces = [_mean([r.trace for r in readings]) for readings in by_factor]
        trace = settle("denominator", traces, Scale())
        gain = gather.fit.gain(gather.factors) if gather else 1
        return _Share(numerators, _Denominator(trace, variance * gain**2), first.variants)

    def _totals(self, words: Sequence[int], traces: TensorLike) -> TensorLike:
        """The forms when every string but these is zero."""
        places = np.full(self.forms.size + 1, len(words))
        places[list(words)] = np.arange(len(words))
        zero = 0 * column(qml.math.sum(traces, axis=-1))
        return self.forms.totals(qml.math.concatenate([traces, zero], axis=-1)[..., places])


def _mean(values: list[TensorLike]) -> TensorLike:
    return values[0] if len(values) == 1 else sum(values) / len(values)


def _combined(weights: Sequence[float], traces: Sequence[_Denominator]) -> _Denominator:
    pairs = list(zip(weights, traces, strict=True))
    return _Denominator(
        sum(w * t.value for w, t in pairs), sum(w**2 * t.variance for w, t in pairs)
    )


def _pooled(traces: list[_Denominator]) -> _Denominator:
    """All measured traces, each weighted by its precision."""
    if len(traces) == 1:
        return traces[0]
    precisions = [1 / float(trace.variance or 1) for trace in traces]
    return _combined([precision / sum(precisions) for precision in precisions], traces)


def _read(reader: Reader, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
    if is_nested(outcomes[0].values[0]):
        raise foreign_results()
    reading = reader(outcomes, notes)
    inspect_values(_check_unit, reading.unit)
    return reading


def _check_unit(unit: np.ndarray) -> None:
    if np.isnan(unit).any():
        raise RefusalError(
            "The circuits of esd returned NaN. Check that all parameters are finite, and that no "
            "postselected outcome has the probability zero."
        )
    if not np.all(abs(unit - 1) < 1e-3):
        raise foreign_results()


def if_small(noise: float, trace: np.ndarray) -> Iterator[Finding]:
    smallest = float(trace.min())
    if smallest > max(_ROUNDING, _SIGMAS * noise):
        return
    fault = f"The mitigated value is unreliable: its denominator Tr[ρⁿ] = {smallest:.3g} is"
    if noise:
        cause = f"{fault} not clearly above zero, with a shot noise of {noise:.2g}"
        yield Finding(Concern.SIGNAL, cause, "Use more shots or fewer copies.")
    else:
        advice = "The copies do not overlap, or the bridge's noise has erased the signal."
        yield Finding(Concern.METHOD, f"{fault} zero or negative", advice)
