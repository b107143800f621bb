"""Take a fit to zero noise, and find where its value cannot be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ...basics.findings import Concern, Finding
from ...basics.tracing import as_array
from ..notes import Fitted, Notes
from ..traced_results import inspect_values
from . import fits
from .fallback import fall_back, missed
from .fits import SIGMAS, ExtrapolationError, Model, Points

_OVERSHOOT = 0.1  # of a measurement's range: a sound fit may end this far outside it
_FAINT = 0.05  # of a measurement's spread: a curve may fail on so small a signal without a warning
_FAINT_SIGMAS = 10  # and so it may on one of this many standard errors


class Scale(NamedTuple):
    """What is known of a measurement before it is run.

    Attributes:
        floor: Its value at endless noise.
        bounds: The least and the most that a state can give.
        spread: About the standard deviation of one shot. By default it is half of that range.
    """

    floor: TensorLike = 0.0
    bounds: tuple[float, float] | None = None
    spread: float | None = None

    @property
    def reach(self) -> float:
        return (self.bounds[1] - self.bounds[0]) / 2 if self.bounds else 1.0


@dataclass(frozen=True)
class Extrapolator:
    """``method`` is the argument ``extrapolate`` of :func:`pennylane_esd.zne`."""

    method: Any

    def __post_init__(self) -> None:
        _fit_of(self.method)

    def __hash__(self) -> int:
        return 0  # a user's callable need not have one

    @property
    def needs_floor(self) -> bool:
        return _fit_of(self.method).needs_floor

    @property
    def falls_back(self) -> bool:
        return _fit_of(self.method).fallback is not None

    @property
    def fewest_points(self) -> int:
        return _fit_of(self.method).fewest_points

    @property
    def name(self) -> str:
        if isinstance(self.method, Integral):
            return "linear" if self.method == 1 else f"degree {self.method}"
        return (
            self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "own")
        )

    def gain(self, factors: Sequence[float]) -> float:
        """About how much the fit multiplies the points' shot noise.

        For a curve, it is that of a polynomial with as many parameters.
        """
        if len(factors) == 1:
            return 1.0
        fit, x = _fit_of(self.method), np.array(factors, float)
        parameters = len(x) if fit.interpolates else min(len(x), fit.fewest_points)
        return float(np.linalg.norm(fits.polynomial_shares(Points(x, x, 0 * x), parameters - 1)))

    def __call__(
        self,
        factors: tuple[float, ...],
        values: TensorLike,
        label: str,
        notes: Notes,
        variance: float = 0.0,
        scale: Scale = Scale(),  # noqa: B008 - it is a tuple
    ) -> TensorLike:
        """The value at zero. The first axis of ``values`` runs over the factors.

        ``variance`` is that of a point's shot noise, in units of the measurement's spread.
        """
        model, shape = _fit_of(self.method), qml.math.shape(values)
        floor = scale.floor if model.needs_floor else 0.0
        spread = scale.reach if scale.spread is None else scale.spread
        noise = np.full(len(factors), model.caution * spread * np.sqrt(variance))
        columns = qml.math.reshape(values - floor, (shape[0], -1))
        points = Points(np.array(factors, float), columns, noise)
        value, degrees = self.at_zero(points, label, spread, notes)
        result = qml.math.reshape(value, shape[1:]) + floor

        def check(columns: np.ndarray, values: np.ndarray, result: np.ndarray) -> Iterator[Finding]:
            gain = self._gain_at(points._replace(y=columns)) if variance else 0.0
            yield from _if_swamped(label, gain, variance)
            if scale.bounds:
                error = gain * scale.reach * np.sqrt(variance)
                yield from _if_impossible(label, values, result, scale.bounds, error)

        notes.check(check, columns, values, result)
        degrees = qml.math.reshape(degrees, shape[1:])
        notes.fits.append(Fitted(label, factors, values, result, self.name, degrees))
        return result

    def at_zero(
        self, points: Points, label: str, spread: float, notes: Notes
    ) -> tuple[TensorLike, TensorLike]:
        """Each column's value, and its degree as in :class:`Fitted`."""
        value, degrees, signal = self.at(0.0, points)
        inspect_values(partial(_check_finite, label), value)
        if self.falls_back:
            faintest = _FAINT * spread + _FAINT_SIGMAS * points.noise.max()
            check = partial(_if_unsuited, label, self.name, faintest)
            notes.check(check, points.y, degrees, signal)
        if notes.with_doubts and points.noise.any() and np.any(degrees):
            value = value + missed(_fit_of(self.method), points, degrees)
        return value, degrees

    def _gain_at(self, points: Points) -> float:
        """That of a curve depends on the points."""
        if _fit_of(self.method).is_weighted_sum:
            return self.gain(points.x.tolist())
        columns = points.y
        step = 1e-7 * (abs(columns).max() or 1)
        nudged = np.hstack([columns, *(columns + step * np.eye(len(columns))[:, :, None])])
        values = as_array(self.at(0.0, points._replace(y=nudged))[0])
        unmoved, *moved = values.reshape(len(columns) + 1, -1)
        return np.linalg.norm(moved - unmoved, axis=0).max() / step

    def at(self, factor: float, points: Points) -> tuple[TensorLike, TensorLike, TensorLike]:
        """For each column: its fit at any scale factor, its degree, and the curve's signal."""
        model = _fit_of(self.method)
        value, follows, signal = model.curve(points, factor)
        if model.fallback is None:
            return value, np.zeros(qml.math.shape(points.y)[1], int), signal
        other, degrees = fall_back(model, points, factor)
        return qml.math.where(follows, value, other), ~follows * degrees, signal


def _fit_of(method: Any) -> Model:
    if isinstance(method, str) and method in fits.BY_NAME:
        return fits.BY_NAME[method]
    if callable(method):
        return fits.custom_fit(method)
    if isinstance(method, Integral) and not isinstance(method, bool) and int(method) >= 1:
        return fits.polynomial_fit(int(method))
    names = ", ".join(f'"{name}"' for name in fits.BY_NAME)
    raise RefusalError(
        f"extrapolate must be {names}, the degree of a polynomial, or a function of "
        f"(scale_factors, values), but it is {method!r}."
    )


def _check_finite(label: str, result: np.ndarray) -> None:
    if not np.isfinite(result).all():
        raise ExtrapolationError(f'The fit of the {label} is not finite. Try extrapolate="linear".')


def _if_unsuited(
    label: str,
    curve: str,
    faintest: float,
    columns: np.ndarray,
    degrees: np.ndarray,
    signal: np.ndarray,
) -> Iterator[Finding]:
    if (is_unsuited := (degrees > 0) & (signal > faintest)).any():
        points = np.array2string(columns[:, is_unsuited.argmax()], precision=4, separator=", ")
        yield Finding(
            Concern.METHOD,
            f'The extrapolated {label} is unreliable: the fit "{curve}" does not follow the points '
            f"{points} (less its limit, if it has one), so a polynomial has taken its place",
            "If the later points have lost their signal, use smaller scale factors or more shots.",
        )


def _if_swamped(label: str, gain: float, variance: float) -> Iterator[Finding]:
    if gain * np.sqrt(variance) > 1:
        yield Finding(
            Concern.SIGNAL,
            f"The extrapolated {label} is unreliable: the fit multiplies the shot noise by "
            f"{gain:,.0f}, which takes it past the observable's range",
            'Use more shots, fewer scale factors that lie further apart, or extrapolate="linear".',
        )


def _if_impossible(
    label: str, points: np.ndarray, result: np.ndarray, bounds: tuple[float, float], noise: float
) -> Iterator[Finding]:
    """Points that are out of bounds themselves, as Method B's can be, are not the fit's fault."""
    least, most = bounds

    def excess(values: np.ndarray) -> np.ndarray:
        return np.maximum(least - values, values - most).clip(0)

    beyond = excess(result) - excess(points).max(axis=0)
    if beyond.max() > _OVERSHOOT * (most - least) + SIGMAS * noise + 1e-9:
        yield Finding(
            Concern.METHOD,
            f"The extrapolated {label} is unreliable: it is {result.flat[beyond.argmax()]:.3g}, "
            f"but any state gives from {least:.3g} to {most:.3g}",
            "The curve does not suit the points. Use smaller scale factors, or "
            'extrapolate="linear".',
        )
