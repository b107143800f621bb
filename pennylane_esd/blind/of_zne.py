"""The evidence of an extrapolated value's bias: its own points, and those of the circuit's twin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.findings import Concern, Finding
from ..error_bars.fit_errors import beyond, error_of_fit
from ..error_bars.reports import flattened
from ..mitigation.zne.extrapolator import Extrapolator
from ..mitigation.zne.fits import SIGMAS, Points, polynomial
from ..mitigation.zne.mixture import UNSCALED
from .questions import Quantity
from .rounds import Finished
from .verdicts import Measured, Verdict, spans_of

_LOST = 3.0  # a rate of decay, at which 5% of the signal is left
_VAGUE = 0.2  # of a quantity's reach: so large an error says little more than its bounds do
_MOST_DRIFT = 1.5  # by which gates off the twin's paths may be worse again than those on them
_FAR_FASTER = 0.3  # past twice the usual rate, which is as far as the mixture reaches
# A fold meets a string as it is before its gate, and as it is after. Relaxation tells those apart
# if they differ in length. That evens out, unless the string keeps growing, as in a cat state.
_OF_GROWTH = 0.16
_NEGLIGIBLE = 1e-9

_SHORTEN = "Take a shorter circuit, shorter strings or a better machine."


class Witness(NamedTuple):
    """What the twin has shown.

    Attributes:
        drift: Its rate of decay over that of the calibration.
        least_drift: The least that its shots allow.
        miss: The share of its value by which its extrapolation is off, past its own error.
    """

    drift: float
    least_drift: float
    miss: float

    @classmethod
    def of(cls, twin: Finished) -> "Witness":
        assert twin.label.rates
        expected = max(twin.label.rates.of_the_twin, _NEGLIGIBLE)
        (series,), value = _series_of(twin, [slice(0, 1)]), float(twin.assessment.found.value)
        # A few shots can all agree, and then show no noise.
        left, noise = series.values[0, 0], max(series.stderr[0, 0], 10 / twin.shots)
        slowest, fastest = -np.log(np.clip([left + 2 * noise, left - 2 * noise], _NEGLIGIBLE, 1))
        rate = float(np.clip(expected, slowest, fastest))
        if left > 10 * noise and 1 - left > 2 * noise:
            rate = -np.log(left)
        miss = 0.0
        if len(series.factors) > 1:
            error = error_of_fit(_points(series, 0, 0.0), value, rate)
            miss = float(beyond(value - 1, max(error, SIGMAS * twin.assessment.stderr.value)))
        return cls(rate / expected, slowest / expected, miss)


def verdicts_of_zne(
    run: Finished, twin: Finished, quantities: Sequence[Quantity]
) -> Iterator[Verdict]:
    witness, spans, rates = Witness.of(twin), spans_of(quantities), twin.label.rates
    assert rates
    values, errors = flattened(run.assessment.found.value), flattened(run.assessment.stderr.value)
    all_series = _series_of(run, spans)
    for index, (quantity, rows) in enumerate(zip(quantities, spans, strict=True)):
        series, expected, worst = all_series[index], rates.expected[index], rates.worst[index]
        doubling = 2 if quantity.kind == "var" else 1  # as it holds the square of a mean
        rate = doubling * witness.drift * expected
        value, stderr = values[rows], errors[rows]
        signal = value - quantity.floor
        growth = doubling * witness.drift * rates.growth[index]
        unscaled = np.hypot(
            UNSCALED * rate * quantity.spread / 2,
            _OF_GROWTH * growth * abs(signal).clip(quantity.spread / 2),
        )
        evidence = {
            "other curves through the points": _of_the_fit(series, quantity, value, stderr, rate),
            "noise that folds miss": unscaled,
            "the twin's miss": witness.miss * abs(signal),
        }
        if faded := _faded(series, rates.of_strings[index], expected, witness.drift):
            weight = quantity.reach * (1 if quantity.kind == "expval" else 2)
            evidence["terms that fade before the others"] = faded * weight / 2 + 0 * value
        forecasts = {run.label.leg.method: _Outlook(run, series, quantity, rate, evidence, stderr)}
        verdict = Verdict(run, rows, value, stderr, evidence, series, forecasts, rate=rate)
        worst_rate = _MOST_DRIFT * max(1, witness.drift) * worst
        yield replace(
            verdict,
            objection=_objection(verdict, quantity, witness.drift * expected, worst_rate),
            is_hopeless=witness.least_drift * expected > _LOST,
        )


def _series_of(run: Finished, spans: Sequence[slice]) -> list[Measured]:
    """A circuit without a noisy gate has nothing to amplify, and its value is its only point."""
    found, stderr = run.assessment.found, run.assessment.stderr
    if not found.fits:
        values, errors = flattened(found.value), flattened(stderr.value)
        return [Measured((1.0,), values[None, rows], errors[None, rows]) for rows in spans]
    factors = found.fits[0].scale_factors
    return [
        Measured(factors, *(np.reshape(fit.points, (len(factors), -1)) for fit in pair))
        for pair in zip(found.fits, stderr.fits, strict=True)
    ]


def _points(series: Measured, entry: int, floor: float) -> Points:
    above = series.values[:, entry, None] - floor
    return Points(np.array(series.factors, float), above, series.stderr[:, entry])


def _of_the_fit(
    series: Measured, quantity: Quantity, value: np.ndarray, stderr: np.ndarray, rate: float
) -> np.ndarray:
    if len(series.factors) == 1:
        return 0 * value
    errors = [
        error_of_fit(_points(series, entry, floor), value[entry] - floor, rate)
        for entry, floor in enumerate(quantity.floor)
    ]
    return beyond(np.array(errors), stderr)


def _faded(
    series: Measured, of_strings: Sequence[tuple[float, float]], expected: float, drift: float
) -> float:
    """The share of the weight that a fit misses, in strings that decay far faster than their sum.

    The points hardly show those, whatever their values are.
    """
    rates, shares = np.reshape(of_strings, (-1, 2)).T
    excess = drift * (rates - expected)
    is_fast = excess > drift * expected + _FAR_FASTER
    if len(series.factors) == 1 or not is_fast.any():
        return 0.0
    x = np.array(series.factors, float)
    decays = Points(x, np.exp(-np.outer(x, excess[is_fast])), 0 * x)
    return float(abs(1 - polynomial(decays, len(x) - 1, 0.0)) @ shares[is_fast])


def _objection(
    verdict: Verdict, quantity: Quantity, rate: float, worst_rate: float
) -> Finding | None:
    if rate > _LOST:
        cause = f"Its signal has decayed: a circuit like it keeps under {np.exp(-_LOST):.0%}"
        return Finding(Concern.SIGNAL, cause, _SHORTEN)
    _, values, stderr = verdict.series
    noise = SIGMAS * stderr[0]
    is_silent = np.all(abs(values[0] - quantity.floor) < noise)
    if is_silent and quantity.reach * np.exp(-worst_rate) < noise.max():
        cause = "It shows no signal, and the gates that reach it could have erased any"
        return Finding(Concern.SIGNAL, cause, f"More shots may tell. {_SHORTEN}")
    if verdict.error.max() > _VAGUE * quantity.reach + _NEGLIGIBLE:
        cause = "Its points have decayed too far to say where they began"
        return Finding(Concern.SIGNAL, cause, f"More shots may help. {_SHORTEN}")
    return None


class _Outlook:
    """For the entry with the largest error, if more shots were to land on its present curve."""

    def __init__(
        self,
        run: Finished,
        series: Measured,
        quantity: Quantity,
        rate: float,
        evidence: dict[str, np.ndarray],
        stderr: np.ndarray,
    ) -> None:
        of_the_fit, *lasting = evidence.values()
        entry = int(np.hypot(of_the_fit, stderr).argmax())
        self._points = _points(series, entry, quantity.floor[entry])
        self._lasting = np.linalg.norm(lasting, axis=0)[entry]
        self._stderr = stderr[entry]
        self._shots = run.label.leg.total
        self._rate = rate

    def __call__(self, shots: float) -> float:
        fit, points, shrink = Extrapolator("mixture"), self._points, np.sqrt(self._shots / shots)
        error = shrink * self._stderr
        if len(points.x) > 1:
            curve = np.array([fit.at(factor, points)[0] for factor in points.x])
            expected = Points(points.x, curve, shrink * points.noise)
            error = max(error, error_of_fit(expected, fit.at(0.0, expected)[0][0], self._rate))
        return float(np.hypot(error, self._lasting))
