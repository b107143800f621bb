"""The curves that ``zne`` fits to values against scale factors. All are written in ``qml.math``.

A new fit is a function of the type ``Curve``, and a ``Model`` of it in ``BY_NAME`` at the end of
this file. ``_richardson`` is the shortest example.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...observables import like
from ..traced_results import inspect_values

_NEARLY_CONSTANT = 0.05  # points within this fraction of each other never make a fit fail
_BARELY_PAST = 0.01  # of the first point's distance from a decay's limit
SIGMAS = 3
"""A point may stray by this many standard deviations before it counts against a fit."""
_NO_DECAY = "No decay to the fully mixed value (here 0) follows"
_FASTEST = 8.0  # e-foldings of the exponential between zero and the middle of the points
_FASTEST_CLEAN = 60.0  # the same, for points that lie on an exponential


class ExtrapolationError(ValueError):
    """The chosen curve cannot be fitted to the points."""


Curve: TypeAlias = Callable[[np.ndarray, TensorLike, float, bool], TensorLike]
"""Takes the scale factors, the points (a row for each factor, a column for each value), where to
evaluate, and whether the points are free of shot noise. It returns a number for each column."""


@dataclass(frozen=True)
class Model:
    """One way to extrapolate.

    Attributes:
        curve: Fits the points, and evaluates the fit.
        fewest_points: The number of its parameters.
        is_weighted_sum: Its value is linear in the points, so its shot noise is known ahead.
        interpolates: It gains a parameter with each further point.
        needs_floor: It decays to the value at endless noise, which is taken off its points.
            Points on both sides of that value are refused.
    """

    curve: Curve
    fewest_points: int
    is_weighted_sum: bool = False
    interpolates: bool = False
    needs_floor: bool = False


def polynomial_fit(degree: int) -> Model:
    """By least squares."""

    def curve(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
        return _polynomial(x, y, min(degree, len(x) - 1), at)

    return Model(curve, degree + 1, is_weighted_sum=True)


def custom_fit(function: Callable) -> Model:
    """A user's function of the scale factors and one column, which returns the value at zero."""

    def curve(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
        columns = [y[:, index] for index in range(qml.math.shape(y)[1])]
        return qml.math.stack([function((x - at).tolist(), column) for column in columns])

    return Model(curve, 2)


def _centred(x: np.ndarray, at: float) -> tuple[np.ndarray, float]:
    """The factors and ``at`` on a scale where the factors run from −1 to 1."""
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    return (x - middle) / half, (at - middle) / half


def polynomial_weights(x: np.ndarray, degree: int, at: float = 0.0) -> np.ndarray:
    """What each point counts for in the least-squares polynomial's value."""
    t, target = _centred(x, at)
    if degree == len(x) - 1:  # Lagrange's form stays accurate at any degree
        others = [np.delete(t, index) for index in range(len(t))]
        return np.array(
            [np.prod((target - rest) / (node - rest)) for node, rest in zip(t, others, strict=True)]
        )
    basis = np.polynomial.legendre.legvander
    return basis(target, degree)[0] @ np.linalg.pinv(basis(t, degree))


def _times(matrix: np.ndarray, y: TensorLike) -> TensorLike:
    return qml.math.matmul(like(matrix, y), y)


def _polynomial(x: np.ndarray, y: TensorLike, degree: int, at: float) -> TensorLike:
    return y[0] + _times(polynomial_weights(x, degree, at)[None], y - y[0])[0]


def _richardson(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
    """The polynomial through all points."""
    return _polynomial(x, y, len(x) - 1, at)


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


def refuse_crossing(x: np.ndarray, y: TensorLike, noise: float) -> None:
    """A decay never passes its limit. Points that do would make it as steep as it can be."""

    def check(y: np.ndarray) -> None:
        first = y[np.argmin(x)]
        past = (-np.sign(first) * y).max(axis=0)
        harmless = past <= SIGMAS * noise + _BARELY_PAST * abs(first) + 1e-6
        _refuse_unless(harmless, _NO_DECAY, y)

    inspect_values(check, y)


def _decay(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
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


def _pade(x: np.ndarray, y: TensorLike, at: float, exact: bool) -> TensorLike:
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


BY_NAME = {
    "linear": polynomial_fit(1),
    "richardson": Model(_richardson, 2, is_weighted_sum=True, interpolates=True),
    "decay": Model(_decay, 2, needs_floor=True),
    "exponential": Model(_exponential, 3),
    "pade": Model(_pade, 6),
}
"""The names that ``extrapolate`` takes. Jobs store them, so none may be changed."""
