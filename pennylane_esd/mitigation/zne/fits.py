"""Fits of values against scale factors, evaluated at zero. All are written in ``qml.math``."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...errors import MitigationWarning
from ...observables import like
from ...tracing import as_array
from ..traced_results import inspect_values

_PARAMETERS = {"linear": 2, "richardson": 2, "decay": 2, "exponential": 3, "pade": 6}
_CURVES = ("decay", "exponential", "pade")
_NEARLY_CONSTANT = 0.05  # points within this fraction of each other never make a fit fail
_BARELY_PAST = 0.01  # of the first point's distance from a decay's limit
_OVERSHOOT = 0.1  # of a measurement's range: a sound fit may end this far outside it
_SIGMAS = 3
_NO_DECAY = "No decay to the fully mixed value (here 0) follows"
_FASTEST = 8.0  # e-foldings of the exponential between zero and the middle of the points
_FASTEST_CLEAN = 60.0  # the same, for points that lie on an exponential


class ExtrapolationError(ValueError):
    """The chosen curve cannot be fitted to the points."""


@dataclass(frozen=True)
class Extrapolator:
    """``method`` is the argument ``extrapolate`` of :func:`pennylane_esd.zne`."""

    method: Any

    def __post_init__(self) -> None:
        method = self.method
        is_degree = (
            isinstance(method, Integral) and not isinstance(method, bool) and int(method) >= 1
        )
        if not (
            is_degree or callable(method) or (isinstance(method, str) and method in _PARAMETERS)
        ):
            raise ValueError(
                'extrapolate must be "linear", "richardson", "decay", "exponential", "pade", the '
                "degree of a polynomial, or a function of (scale_factors, values), but it is "
                f"{method!r}."
            )

    def __hash__(self) -> int:
        return 0  # a user's callable need not have one

    @property
    def needs_floor(self) -> bool:
        return isinstance(self.method, str) and self.method == "decay"

    @property
    def fewest_points(self) -> int:
        if isinstance(self.method, str):
            return _PARAMETERS[self.method]
        return 2 if callable(self.method) else self.method + 1

    def _degree(self, points: int) -> int:
        """Of the polynomial, or of one with as many parameters as the curve."""
        return points - 1 if self.method == "richardson" else min(points, self.fewest_points) - 1

    def gain(self, factors: Sequence[float]) -> float:
        """About how much the fit multiplies the points' shot noise."""
        if len(factors) == 1:
            return 1.0
        return float(np.linalg.norm(_weights(np.array(factors), self._degree(len(factors)))))

    def __call__(
        self,
        factors: tuple[float, ...],
        points: TensorLike,
        label: str,
        variance: float = 0.0,
        floor: TensorLike = 0.0,
        bounds: tuple[float, float] | None = None,
    ) -> TensorLike:
        """The value at zero. The first axis of ``points`` runs over the factors.

        ``variance`` is that of a point's shot noise, in units of the observable's range. ``floor``
        is the value at endless noise, and ``bounds`` hold all values that a state can give.
        """
        shape = qml.math.shape(points)
        columns = qml.math.reshape(points - floor if self.needs_floor else points, (shape[0], -1))
        reach = (bounds[1] - bounds[0]) / 2 if bounds else 1.0
        if self.needs_floor:
            _refuse_crossing(np.array(factors), columns, reach * np.sqrt(variance))
        result = qml.math.reshape(self.at(0.0, factors, columns, not variance), shape[1:])
        result = result + floor if self.needs_floor else result

        def check(columns: np.ndarray, points: np.ndarray, result: np.ndarray) -> None:
            _check_finite(label, result)
            gain = self._gain_at(factors, columns) if variance else 0.0
            _warn_if_swamped(label, gain, variance)
            if bounds:
                _warn_if_impossible(label, points, result, bounds, gain * reach * np.sqrt(variance))

        inspect_values(check, columns, points, result)
        return result

    def _gain_at(self, factors: tuple[float, ...], columns: np.ndarray) -> float:
        """That of a curve depends on the points."""
        if callable(self.method) or self.method in _CURVES:
            step = 1e-7 * (abs(columns).max() or 1)
            nudged = np.hstack([columns, *(columns + step * np.eye(len(columns))[:, :, None])])
            with suppress(ExtrapolationError):
                fits = as_array(self.at(0.0, factors, nudged, False)).reshape(len(columns) + 1, -1)
                return np.linalg.norm(fits[1:] - fits[0], axis=0).max() / step
        return self.gain(factors)

    def at(
        self, factor: float, factors: Sequence[float], columns: TensorLike, exact: bool = True
    ) -> TensorLike:
        """The fit of each column, at any scale factor. ``exact`` points have no shot noise."""
        x = np.array(factors, float)
        if callable(self.method):
            each = [columns[:, index] for index in range(qml.math.shape(columns)[1])]
            return qml.math.stack([self.method((x - factor).tolist(), column) for column in each])
        if self.method == "exponential":
            return _exponential(x, columns, factor, exact)
        if self.method == "decay":
            return _decay(x, columns, factor)
        if self.method == "pade":
            return _pade(x, columns, factor)
        return _polynomial(x, columns, self._degree(len(x)), factor)


def _check_finite(label: str, result: np.ndarray) -> None:
    if not np.isfinite(result).all():
        raise ExtrapolationError(f'The fit of the {label} is not finite. Try extrapolate="linear".')


def _warn_if_swamped(label: str, gain: float, variance: float) -> None:
    if gain * np.sqrt(variance) > 1:
        warnings.warn(
            f"The extrapolated {label} is unreliable: the fit multiplies the shot noise by "
            f"{gain:,.0f}, which takes it past the observable's range. Use more shots, fewer "
            'scale factors that lie further apart, or extrapolate="linear".',
            MitigationWarning,
            stacklevel=2,
        )


def _warn_if_impossible(
    label: str, points: np.ndarray, result: np.ndarray, bounds: tuple[float, float], noise: float
) -> None:
    """Points that are out of bounds themselves, as Method B's can be, are not the fit's fault."""
    least, most = bounds

    def excess(values: np.ndarray) -> np.ndarray:
        return np.maximum(least - values, values - most).clip(0)

    beyond = excess(result) - excess(points).max(axis=0)
    if beyond.max() > _OVERSHOOT * (most - least) + _SIGMAS * noise + 1e-9:
        warnings.warn(
            f"The extrapolated {label} is unreliable: it is {result.flat[beyond.argmax()]:.3g}, "
            f"but any state gives from {least:.3g} to {most:.3g}. The curve does not suit the "
            'points. Use smaller scale factors, or extrapolate="linear".',
            MitigationWarning,
            stacklevel=2,
        )


def _centred(x: np.ndarray, at: float) -> tuple[np.ndarray, float]:
    """The factors and ``at`` on a scale where the factors run from −1 to 1."""
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    return (x - middle) / half, (at - middle) / half


def _weights(x: np.ndarray, degree: int, at: float = 0.0) -> np.ndarray:
    t, target = _centred(x, at)
    if degree == len(x) - 1:  # Lagrange's form stays accurate at any degree
        others = [np.delete(t, index) for index in range(len(t))]
        return np.array(
            [np.prod((target - rest) / (own - rest)) for own, rest in zip(t, others, strict=True)]
        )
    basis = np.polynomial.legendre.legvander
    return basis(target, degree)[0] @ np.linalg.pinv(basis(t, degree))


def _times(matrix: np.ndarray, y: TensorLike) -> TensorLike:
    return qml.math.matmul(like(matrix, y), y)


def _polynomial(x: np.ndarray, y: TensorLike, degree: int, at: float) -> TensorLike:
    return y[0] + _times(_weights(x, degree, at)[None], y - y[0])[0]


def _inner(a: TensorLike, b: TensorLike) -> TensorLike:
    return qml.math.sum(a * b, axis=0)


def _length(columns: TensorLike) -> TensorLike:
    """Each column's length, for decisions only."""
    columns = qml.math.detach(columns)
    return qml.math.sqrt(_inner(columns, columns))


def _resolution(y: TensorLike) -> TensorLike:
    """Differences between points below this are rounding. Traces are at most 1 in size."""
    return 200 * float(np.finfo(qml.math.get_dtype_name(y)).eps) * (_length(y) + 0.01)


def _refuse_unless(harmless: TensorLike, problem: str, y: TensorLike) -> None:
    def check(harmless: np.ndarray, y: np.ndarray) -> None:
        if not harmless.all():
            points = np.array2string(y[:, np.argmin(harmless)], precision=4, separator=", ")
            raise ExtrapolationError(
                f"{problem} the points {points}. "
                'Use more shots, or extrapolate="linear" or "richardson".'
            )

    inspect_values(check, harmless, y)


def _is_nearly_constant(y: TensorLike) -> TensorLike:
    return _length(y - qml.math.mean(y, axis=0)) <= _NEARLY_CONSTANT * _length(y) + 1e-9


_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(20)


def _ramp(rate: TensorLike, t: np.ndarray) -> tuple[TensorLike, TensorLike]:
    """(eʳᵗ − 1)/r and its derivative by r, as integrals of eʳᵘ, which are smooth through r = 0."""
    u, weights = np.multiply.outer((1 + _NODES) / 2, t), np.multiply.outer(_NODE_WEIGHTS / 2, t)
    u, weights = (like(array[..., None], rate) for array in (u, weights))
    terms = weights * qml.math.exp(u * rate)
    return qml.math.sum(terms, axis=0), _inner(u, terms)


def _exponential(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
    """Least squares of a + b·(eʳᵗ − 1)/r: the best r of a grid, refined by Gauss–Newton steps."""
    t, target = _centred(x, at)
    limit = _FASTEST / abs(_centred(x, 0.0)[1])
    mean = qml.math.mean(y, axis=0)
    flat = _length(y - mean) <= _resolution(y)
    # A flat column fixes no rate. It is fitted as a line here, and replaced below.
    data = qml.math.where(flat, like(t[:, None] - t.mean(), y), y - mean)

    grid = np.linspace(-limit, limit, 81)
    shapes = _ramp(grid, t)[0]
    shapes = (shapes - shapes.mean(axis=0)) / shapes.std(axis=0)
    rate = like(grid, y)[
        qml.math.argmax(qml.math.abs(_times(shapes.T, qml.math.detach(data))), axis=0)
    ]
    for step in range(7):
        ramp, slope = _ramp(rate, t)
        offset = qml.math.mean(ramp, axis=0)
        ramp, slope = ramp - offset, slope - qml.math.mean(slope, axis=0)
        height = _inner(ramp, data) / _inner(ramp, ramp)
        if step < 6:
            across = slope - ramp * _inner(ramp, slope) / _inner(ramp, ramp)
            rate = rate + _inner(across, data) / (height * _inner(across, across))
            rate = qml.math.clip(rate, -limit, limit)
    curve = mean + height * (_ramp(rate, np.array([target]))[0][0] - offset)

    runaway = qml.math.abs(qml.math.detach(rate)) >= 0.999 * limit
    harmless = _is_nearly_constant(y)
    steep, is_steep = _steep_exponential(x, y, at)
    if not exact:  # shot noise on constant points can look like the end of a steep fall
        is_steep = is_steep & ~harmless
    _refuse_unless(~runaway | is_steep | harmless, "No exponential follows", y)
    curve = qml.math.where(runaway, _polynomial(x, y, 1, at), curve)
    curve = qml.math.where(runaway & is_steep, steep, curve)
    return qml.math.where(flat, _polynomial(x, y, 2, at), curve)


def _steep_exponential(x: np.ndarray, y: TensorLike, at: float) -> tuple[TensorLike, TensorLike]:
    """The exponential through the first three points, and whether all points lie on it.

    Least squares cannot find a rate at which the later points have all but reached their limit.
    """
    first, second, third = np.argsort(x)[:3]
    near, far = x[second] - x[first], x[third] - x[first]
    drop, rest = y[first] - y[second], y[second] - y[third]
    falls = qml.math.detach(drop * rest) > 0
    falls = falls & (_length(rest[None]) > 10 * _resolution(y))
    falls = falls & (_length(drop[None]) * min(1, (far - near) / near) > 2 * _length(rest[None]))
    share = qml.math.where(falls, rest, 1 + 0 * rest) / qml.math.where(falls, drop, 9 + 0 * drop)
    # With q = exp(−rate·near) and s = far/near, rest/drop = (q − qˢ)/(1 − q). Newton's method:
    power, q = far / near, share / (1 + share)
    for _ in range(8):
        q = q - (q - q**power - share * (1 - q)) / (1 + share - power * q ** (power - 1))
        q = qml.math.clip(q, 1e-15, 0.9)

    def curve(points: np.ndarray) -> TensorLike:
        exponents = like((points[:, None] - x[first]) / near, y)
        return y[first] + drop / (1 - q) * (q**exponents - 1)

    slowest = np.exp(-_FASTEST_CLEAN * near / x.mean())
    on_curve = _length(curve(x) - y) <= 1e-3 * _length(rest[None])
    return curve(np.array([at]))[0], falls & on_curve & (qml.math.detach(q) > slowest)


def _refuse_crossing(x: np.ndarray, y: TensorLike, noise: float) -> None:
    """A decay never passes its limit. Points that do would make it as steep as it can be."""

    def check(y: np.ndarray) -> None:
        first = y[np.argmin(x)]
        past = (-np.sign(first) * y).max(axis=0)
        harmless = past <= _SIGMAS * noise + _BARELY_PAST * abs(first) + 1e-6
        _refuse_unless(harmless, _NO_DECAY, y)

    inspect_values(check, y)


def _decay(x: np.ndarray, y: TensorLike, at: float) -> TensorLike:
    """Least squares of b·exp(−cx): a line through the logarithms, then Gauss–Newton steps."""
    first, second = np.argsort(x)[:2]
    flat = _length(y) <= _resolution(y)
    decays = (qml.math.detach(y[first] * y[second]) > 0) & ~flat
    _refuse_unless(decays | flat, _NO_DECAY, y)
    data = qml.math.where(decays, y, 1 + 0 * y)
    steps = like((x - x[first])[:, None], y)
    rate = qml.math.log(data[first] / data[second]) / (x[second] - x[first])
    limit = _FASTEST_CLEAN / x.mean()
    for step in range(9):
        shape = qml.math.exp(-qml.math.clip(rate, -limit, limit) * steps)
        height = _inner(shape, data) / _inner(shape, shape)
        if step < 8:
            slope = -steps * shape
            across = slope - shape * _inner(shape, slope) / _inner(shape, shape)
            rate = rate + _inner(across, data) / (height * _inner(across, across))
    curve = height * qml.math.exp(-qml.math.clip(rate, -limit, limit) * (at - x[first]))
    return qml.math.where(decays, curve, _polynomial(x, y, 1, at))


def _pade(x: np.ndarray, y: TensorLike, at: float) -> TensorLike:
    """Theorem 3's cubic P over quadratic Q, from least squares of P − yQ.

    Where a cubic fits to rounding Q is not determined, and a ridge term then picks Q = 1.
    """
    t, target = _centred(x, at)
    beyond_cubic = np.linalg.svd(np.vander(t, 4))[0][:, 4:].T
    varying, ridge = y - y[0], _resolution(y)[None]
    remainder, first, second = (_times(beyond_cubic * t**power, varying) for power in range(3))
    first = qml.math.concatenate([first, ridge, 0 * ridge])
    second = qml.math.concatenate([second, 0 * ridge, ridge])
    remainder = qml.math.concatenate([remainder, 0 * ridge, 0 * ridge])
    along = _inner(first, second) / _inner(first, first)
    across = second - along * first
    q2 = -_inner(across, remainder) / _inner(across, across)
    q1 = -_inner(first, remainder) / _inner(first, first) - along * q2

    def denominator(points: np.ndarray) -> TensorLike:
        column = like(points[:, None], y)
        return 1 + column * (q1 + column * q2)

    span = np.linspace(_centred(x, 0.0)[1], 1, 200)
    has_pole = qml.math.sum(qml.math.detach(denominator(span)) <= 0, axis=0) > 0
    is_cubic = _length(remainder) <= _NEARLY_CONSTANT * _length(varying)
    _refuse_unless(
        ~has_pole | is_cubic | _is_nearly_constant(y), "The Padé form has a pole near", y
    )
    divisor = qml.math.where(has_pole, 1 + 0 * q1, denominator(np.array([target]))[0])
    curve = y[0] + _polynomial(x, varying * denominator(t), 3, at) / divisor
    return qml.math.where(has_pole, _polynomial(x, y, 3, at), curve)
