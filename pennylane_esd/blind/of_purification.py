"""The evidence of a purified value's bias.

Too few copies and too small a window show as shifts. Neither shows the *mismatch*, by which noise
has moved the likeliest state itself. On a whole register that is bounded by the observable's spread
in the purified state, which vanishes in an eigenstate. A window is no eigenstate of its own terms,
so there a fold has to show it.

The constants were set on random circuits of six kinds under drifted calibrations, and those of
windows on 36 chains of 12 qubits. The section ``blind_constants`` of the benchmark has the first.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..basics.findings import Concern, Finding
from ..error_bars.fit_errors import beyond
from ..error_bars.reports import Report, flattened
from ..mitigation.notes import WINDOW_SHIFT, copies_shift
from ..mitigation.twirling.twirl import default_draws
from .legs import FOLDED, N_COPIES, Leg, Method
from .questions import Quantity
from .rounds import Finished
from .verdicts import Forecast, Measured, Verdict, spans_of

_MISMATCH = 0.15  # times (1 − λ)·σ, for the dominant eigenvalue λ and the spread σ
_OF_THE_WINDOW = 0.5  # of the last qubit's shift: what all further ones would add
_OF_THE_CORRECTION = 0.6  # what is left of the mismatch after extrapolating it
_LEAST_EIGENVALUE = 0.35
_LEAST_FOLDED = 0.5  # the same under a fold, for an extrapolation to be tried
_SLOWEST = 0.7  # the factor by which each further copy is sure to move the value less
_NOISE_OF_THE_FIT = 2.5  # over that of the unfolded value, with the same shots in all


class _Noisy(NamedTuple):
    value: np.ndarray
    stderr: np.ndarray

    def at(self, rows: slice) -> "_Noisy":
        return _Noisy(self.value[rows], self.stderr[rows])

    def size(self, sigmas: float = 1) -> np.ndarray:
        """What the noise does not explain."""
        return beyond(self.value, sigmas * self.stderr)


class _Purified:
    """The numbers of one leg, each flattened. With a fit they are those of its first factor."""

    def __init__(self, run: Finished, check: Finished | None) -> None:
        self._reports = run.assessment.found, run.assessment.stderr
        self.final = self.unfolded = self._both(lambda report: report.value)
        self.folded = None
        findings = check.assessment.findings if check else ()
        self.survives_a_fold = not any(finding.spoils_the_value for finding in findings)
        if self._reports[0].fits:
            self.unfolded = self._both(lambda report: [fit.points[0] for fit in report.fits])
            self.folded = self._both(lambda report: [fit.points[1] for fit in report.fits])
        elif check:  # whose windows are smaller by one
            value, stderr = (flattened(report.value) for report in check.assessment[:2])
            self.folded = _Noisy(value + self.shift(WINDOW_SHIFT).value, stderr)
        self.eigenvalues = [max(0, trace) ** (1 / N_COPIES) for trace in self._reports[0].traces]
        self.noise_of_the_trace = next(iter(self._reports[1].traces), 0.0)

    def shift(self, name: str) -> _Noisy:
        return self._both(lambda report: next(s for s in report.shifts if s.name == name))

    def _both(self, pick: Callable[[Report], Any]) -> _Noisy:
        return _Noisy(*(flattened(pick(report)) for report in self._reports))


def verdicts_of_purification(
    run: Finished, check: Finished | None, quantities: Sequence[Quantity], width: int
) -> Iterator[Verdict]:
    """``width`` is that of the register."""
    numbers, spans, method = _Purified(run, check), spans_of(quantities), run.label.leg.method
    objection = _objection(run, numbers)
    is_hopeless = objection is not None and objection.concern is not Concern.SIGNAL
    of_variances = count(spans[-1].stop)  # which follow the measurements, one for each expval
    for quantity, rows in zip(quantities, spans, strict=True):
        (value, stderr), series = numbers.final.at(rows), _series(numbers, rows)
        shifts = {"further copies": _of_further_copies(numbers, rows)}
        if method.window:
            shifts["larger windows"] = _OF_THE_WINDOW * numbers.shift(WINDOW_SHIFT).at(rows).size()
            mismatch = _by_a_fold(series, numbers.survives_a_fold)
        else:
            place = next(of_variances) if quantity.kind == "expval" else None
            mismatch = _by_the_spread(numbers, quantity, rows, place)
        if method.factors:
            evidence = {
                "mismatch that the fit leaves": mismatch.left(_half_shift(series).size(), 1)
            }
        else:
            evidence = {mismatch.name: mismatch.size(1)}
        of_draws, parts = run.assessment.of_draws[rows], list(shifts.values())
        forecasts = _Prospect(run.label.leg, width, stderr, of_draws, parts, mismatch).forecasts()
        yield Verdict(
            run, rows, value, stderr, shifts | evidence, series, forecasts, objection, is_hopeless
        )


def _series(numbers: _Purified, rows: slice) -> Measured:
    points = [one.at(rows) for one in (numbers.unfolded, numbers.folded) if one is not None]
    return Measured((1, FOLDED)[: len(points)], *np.swapaxes(points, 0, 1))


def _of_further_copies(numbers: _Purified, rows: slice) -> np.ndarray:
    """Each moves the value by about the same share of what the one before it did."""
    of_one, of_two = (numbers.shift(copies_shift(N_COPIES - n)).at(rows) for n in (1, 2))
    last, earlier = of_one.size(2), np.hypot(of_two.value - of_one.value, of_two.stderr)
    share = np.minimum(last / earlier.clip(1e-15), _SLOWEST)
    return last * share / (1 - share)


class _Mismatch(NamedTuple):
    """``size`` takes the factor by which more shots would shrink the noise of the evidence.

    An extrapolation leaves the share ``unreached`` of that.
    """

    name: str
    size: Callable[[float], np.ndarray]
    unreached: float
    may_be_folded: bool = True

    def left(self, correction: np.ndarray, shrink: float) -> np.ndarray:
        """After an extrapolation has made this correction."""
        return np.hypot(_OF_THE_CORRECTION * correction, self.unreached * self.size(shrink))


def _half_shift(series: Measured) -> _Noisy:
    """The mismatch itself, if it grows in step with the noise."""
    if len(series.factors) == 1:  # the circuit has no gate with noise
        return _Noisy(0 * series.values[0], 0 * series.stderr[0])
    steps = FOLDED - 1
    return _Noisy((series.values[1] - series.values[0]) / steps, np.hypot(*series.stderr) / steps)


def _by_a_fold(series: Measured, may_be_folded: bool) -> _Mismatch:
    size = partial(_size_of_a_shift, _half_shift(series))
    return _Mismatch("mismatch, by a fold", size, 0.0, may_be_folded)


def _size_of_a_shift(shift: _Noisy, shrink: float) -> np.ndarray:
    """A forecast counts only what is past twice the noise, or chance would often choose."""
    return np.hypot(shift.size(2 - min(shrink, 1)), shrink * shift.stderr)


def _by_the_spread(
    numbers: _Purified, quantity: Quantity, rows: slice, place: int | None
) -> _Mismatch:
    """``place`` is that of an observable's variance among the numbers."""
    variance, noise = numbers.unfolded.at(rows if place is None else slice(place, place + 1))
    if quantity.kind == "probs":
        variance = variance * (1 - variance)
    if quantity.kind == "var":  # whose observable is a square
        variance, noise = (4 * quantity.spread * one for one in (variance, noise))
    eigenvalue = min(1.0, numbers.eigenvalues[0]) - numbers.noise_of_the_trace / N_COPIES
    size, folded = (
        partial(_size_of_a_spread, _Noisy(variance, noise), eigenvalue),
        eigenvalue**FOLDED,
    )
    return _Mismatch("mismatch, by the spread", size, 1 - folded, folded > _LEAST_FOLDED)


def _size_of_a_spread(variance: _Noisy, eigenvalue: float, shrink: float) -> np.ndarray:
    """The variance may be larger than it seems, by what is left of its noise."""
    seen = (variance.value - (1 - shrink) * variance.stderr).clip(0)
    return _MISMATCH * (1 - eigenvalue) * np.sqrt(seen + shrink * variance.stderr)


class _Prospect(NamedTuple):
    """What a leg foretells. ``of_draws`` is the twirls' share of its variance."""

    leg: Leg
    width: int
    stderr: np.ndarray
    of_draws: np.ndarray
    shifts: Sequence[np.ndarray]
    mismatch: _Mismatch

    def forecasts(self) -> dict[Method, Forecast]:
        """Of its method, and of that method's combination with ZNE."""
        method = self.leg.method
        forecasts: dict[Method, Forecast] = {method: self.error}
        if self.mismatch.may_be_folded and not method.factors:
            forecasts[method._replace(factors=(1, FOLDED))] = partial(self.error, is_combined=True)
        return forecasts

    def error(self, shots: float, is_combined: bool = False) -> float:
        mismatch, shrink = self.mismatch, np.sqrt(self.leg.total / shots)
        fewer_draws = self._draws(self.leg.total) / self._draws(shots)
        left = (1 - self.of_draws) * shrink**2 + self.of_draws * fewer_draws
        noise, bias = np.sqrt(left) * self.stderr, mismatch.size(shrink)
        if is_combined:
            noise, bias = _NOISE_OF_THE_FIT * noise, mismatch.left(mismatch.size(0), shrink)
        return float(np.linalg.norm([noise, bias, *self.shifts], axis=0).max())

    def _draws(self, shots: float) -> int:
        """They do not grow in step with the shots."""
        n_circuits = N_COPIES * 3 ** (self.leg.method.window or self.width)
        for_the_value = int(shots * self.leg.shots / self.leg.total)
        return default_draws(for_the_value // n_circuits, n_circuits)


def _objection(run: Finished, numbers: _Purified) -> Finding | None:
    """A check that has failed shows as a large mismatch, so its findings do not count."""
    findings = list(run.assessment.findings)
    # The n-th root of Tr[ρⁿ] is an upper bound on the eigenvalue, and the (n − 1)-th a lower one.
    least = min(numbers.eigenvalues, default=1) ** (N_COPIES / (N_COPIES - 1))
    if least < _LEAST_EIGENVALUE:
        cause = f"The likeliest state may have only the probability {least:.2f}, and be a wrong one"
        findings.append(Finding(Concern.METHOD, cause, "Take a shorter circuit."))
    spoiling = (finding for finding in findings if finding.spoils_the_value)
    return min(spoiling, key=lambda finding: finding.concern is Concern.SIGNAL, default=None)
