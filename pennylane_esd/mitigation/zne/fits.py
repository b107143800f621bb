"""The curves that ``zne`` fits to values against scale factors. All are written in ``qml.math``.

A new fit is a function of the type ``Curve``, and a ``Model`` of it in ``BY_NAME`` at the end of
this file. ``_richardson`` is the shortest example.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ...basics.observables import like
from .mixture import mixture

SIGMAS = 3
"""What stands this many standard errors clear of zero is no noise."""
_BARELY_PAST = 0.01  # of the first point's distance from a decay's limit
_NEARLY_CUBIC = 0.05  # of the points' variation
_MOST_PRECISE = 1e-4  # of the largest error: a smaller one weighs no more
_FASTEST = 8.0  # e-foldings of the exponential between zero and the middle of the points
_FASTEST_CLEAN = 60.0  # the same, for points that lie on an exponential


class ExtrapolationError(RefusalError):
    """The fit has given no finite value."""


class Points(NamedTuple):
    """``y`` has a row for each of the scale factors ``x``, and a column for each value.

    ``noise`` is the standard error in each row, or zero without shots.
    """

    x: np.ndarray
    y: TensorLike
    noise: np.ndarray

    @property
    def precisions(self) -> np.ndarray:
        """One over each row's variance. Without shots all are 1."""
        most = self.noise.max()
        return self.noise.clip(_MOST_PRECISE * most) ** -2.0 if most else np.ones(len(self.x))

    @property
    def weights(self) -> np.ndarray:
        """What each row counts for in a sum of squares. Their mean is 1."""
        return self.precisions / self.precisions.mean()

    @property
    def variance(self) -> float:
        """That of a row whose weight is 1."""
        return float(1 / self.precisions.mean()) if self.noise.any() else 0.0


class Attempt(NamedTuple):
    """A curve's ``value`` for each column, which counts only where it ``follows`` the points.

    ``signal`` is the size of what the curve was to explain. If a curve fails for want of signal,
    the value is merely faint. If it fails in spite of it, the user is warned.
    """

    value: TensorLike
    follows: TensorLike = True
    signal: TensorLike = 0.0


Curve: TypeAlias = Callable[[Points, float], Attempt]
"""Takes the points, and the scale factor at which to evaluate."""


@dataclass(frozen=True)
class Model:
    """One way to extrapolate.

    Attributes:
        curve: Fits the points, and evaluates the fit.
        fewest_points: The number of its parameters.
        is_weighted_sum: Its value is linear in the points, so its shot noise is known ahead.
        interpolates: It gains a parameter with each further point.
        needs_floor: It decays to the value at endless noise, which is taken off its points.
        fallback: The degree of the polynomial for points that it does not follow, if there are any.
        caution: The factor by which it takes its points to be noisier than their shots alone say.
    """

    curve: Curve
    fewest_points: int
    is_weighted_sum: bool = False
    interpolates: bool = False
    needs_floor: bool = False
    fallback: int | None = None
    caution: float = 1.0


def polynomial_fit(degree: int) -> Model:
    """By least squares."""

    def curve(points: Points, at: float) -> Attempt:
        return Attempt(polynomial(points, min(degree, len(points.x) - 1), at))

    return Model(curve, degree + 1, is_weighted_sum=True)


def custom_fit(function: Callable) -> Model:
    """A user's function of the scale factors and one column, which returns the value at zero."""

    def curve(points: Points, at: float) -> Attempt:
        x, y, _ = points
        columns = [y[:, index] for index in range(qml.math.shape(y)[1])]
        return Attempt(qml.math.stack([function((x - at).tolist(), column) for column in columns]))

    return Model(curve, 2)


def _centred(x: np.ndarray, at: float) -> tuple[np.ndarray, float]:
    """The factors and ``at`` on a scale where the factors run from −1 to 1."""
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    return (x - middle) / half, (at - middle) / half


def polynomial_shares(points: Points, degree: int, at: float = 0.0) -> np.ndarray:
    """What each point counts for in the least-squares polynomial's value."""
    t, target = _centred(points.x, at)
    if degree == len(t) - 1:  # Lagrange's form stays accurate at any degree
        others = [np.delete(t, index) for index in range(len(t))]
        return np.array(
            [np.prod((target - rest) / (node - rest)) for node, rest in zip(t, others, strict=True)]
        )
    basis, roots = np.polynomial.legendre.legvander, np.sqrt(points.weights)
    return basis(target, degree)[0] @ np.linalg.pinv(roots[:, None] * basis(t, degree)) * roots


def _times(matrix: np.ndarray, y: TensorLike) -> TensorLike:
    return qml.math.matmul(like(matrix, y), y)


def polynomial(points: Points, degree: int, at: float) -> TensorLike:
    y = points.y
    return y[0] + _times(polynomial_shares(points, degree, at)[None], y - y[0])[0]


def _richardson(points: Points, at: float) -> Attempt:
    """The polynomial through all points."""
    return Attempt(polynomial(points, len(points.x) - 1, at))


def _inner(a: TensorLike, b: TensorLike) -> TensorLike:
    return qml.math.sum(a * b, axis=0)


def _length(columns: TensorLike) -> TensorLike:
    """Each column's length, for decisions only."""
    columns = qml.math.detach(columns)
    return qml.math.sqrt(_inner(columns, columns))


def _resolution(y: TensorLike) -> TensorLike:
    """Differences between points below this are rounding. Traces are at most 1 in size."""
    return 200 * float(np.finfo(qml.math.get_dtype_name(y)).eps) * (_length(y) + 0.01)


_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(20)


def _ramp(rate: TensorLike, t: np.ndarray) -> tuple[TensorLike, TensorLike]:
    """(eʳᵗ − 1)/r and its derivative by r, as integrals of eʳᵘ, which are smooth through r = 0."""
    u, weights = np.multiply.outer((1 + _NODES) / 2, t), np.multiply.outer(_NODE_WEIGHTS / 2, t)
    u, weights = (like(array[..., None], rate) for array in (u, weights))
    terms = weights * qml.math.exp(u * rate)
    return qml.math.sum(terms, axis=0), _inner(u, terms)


def _exponential(points: Points, at: float) -> Attempt:
    """Least squares of a + b·(eʳᵗ − 1)/r: the best r of a grid, refined by Gauss–Newton steps."""
    x, y, noise = points
    t, target = _centred(x, at)
    limit = _FASTEST / abs(_centred(x, 0.0)[1])
    weights = like(points.weights[:, None], y)

    def mean(columns: TensorLike) -> TensorLike:
        return _inner(weights, columns) / len(x)

    def inner(a: TensorLike, b: TensorLike) -> TensorLike:
        return _inner(weights * a, b)

    flat = _length(y - mean(y)) <= _resolution(y)
    # A flat column fixes no rate. It is fitted as a line here, and does not count.
    data = qml.math.where(flat, like(t[:, None] - t.mean(), y), y - mean(y))

    grid = np.linspace(-limit, limit, 81)
    shapes = _ramp(grid, t)[0]
    shapes = shapes - points.weights @ shapes / len(x)
    shapes = points.weights[:, None] * shapes / np.sqrt(points.weights @ shapes**2)
    rate = like(grid, y)[
        qml.math.argmax(qml.math.abs(_times(shapes.T, qml.math.detach(data))), axis=0)
    ]
    for step in range(7):
        ramp, slope = _ramp(rate, t)
        offset = mean(ramp)
        ramp, slope = ramp - offset, slope - mean(slope)
        height = inner(ramp, data) / inner(ramp, ramp)
        if step < 6:
            across = slope - ramp * inner(ramp, slope) / inner(ramp, ramp)
            rate = rate + inner(across, data) / (height * inner(across, across))
            rate = qml.math.clip(rate, -limit, limit)
    curve = mean(y) + height * (_ramp(rate, np.array([target]))[0][0] - offset)

    runaway = qml.math.abs(qml.math.detach(rate)) >= 0.999 * limit
    steep, is_steep = _steep_exponential(x, y, at)
    follows = ~flat & (~runaway | is_steep)
    if noise.any():
        follows = follows & _falls_twice(points)
    value = qml.math.where(runaway & is_steep, steep, curve)
    return Attempt(value, follows, _length(y - mean(y)))


def _falls_twice(points: Points) -> TensorLike:
    """Whether some point lies between the first and the last, and clear of both."""
    first, *inner, last = np.argsort(points.x).tolist()
    y, noise = qml.math.detach(points.y), points.noise
    direction = qml.math.sign(y[first] - y[last])

    def falls(a: int, b: int) -> TensorLike:
        return direction * (y[a] - y[b]) > SIGMAS * float(np.hypot(noise[a], noise[b]))

    return reduce(or_, [falls(first, middle) & falls(middle, last) for middle in inner])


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


def _decay(points: Points, at: float) -> Attempt:
    """Least squares of b·exp(−cx): a line through the logarithms, then Gauss–Newton steps."""
    x, y, noise = points
    first, second = np.argsort(x)[:2]
    weights = like(points.weights[:, None], y)
    decays = _stays_on_one_side(points) & (_length(y) > _resolution(y))
    data = qml.math.where(decays, y, 1 + 0 * y)
    steps = like((x - x[first])[:, None], y)
    rate = qml.math.log(data[first] / data[second]) / (x[second] - x[first])
    limit = _FASTEST_CLEAN / x.mean()
    for step in range(9):
        shape = qml.math.exp(-qml.math.clip(rate, -limit, limit) * steps)
        weighted = weights * shape
        height = _inner(weighted, data) / _inner(weighted, shape)
        if step < 8:
            slope = -steps * shape
            across = slope - shape * _inner(weighted, slope) / _inner(weighted, shape)
            rate = rate + _inner(weights * across, data) / (
                height * _inner(weights * across, across)
            )
    curve = height * qml.math.exp(-qml.math.clip(rate, -limit, limit) * (at - x[first]))
    if noise.any():
        decays = decays & _fixes_the_logarithm(points, qml.math.detach(height * shape))
    return Attempt(curve, decays, _length(y - qml.math.mean(y, axis=0)))


def _stays_on_one_side(points: Points) -> TensorLike:
    """A decay never passes its limit. Points that do would make it as steep as it can be."""
    first, second = np.argsort(points.x)[:2]
    y = qml.math.detach(points.y)
    allowed = like(SIGMAS * points.noise[:, None], y) + _BARELY_PAST * qml.math.abs(y[first])
    is_past = -qml.math.sign(y[first]) * y > allowed
    return (y[first] * y[second] > 0) & (qml.math.sum(is_past, axis=0) == 0)


def _fixes_the_logarithm(points: Points, fitted: TensorLike) -> TensorLike:
    """Whether a decay's value at zero stands clear of its own error, as that of a line in log y."""
    precisions = like(points.precisions[:, None], fitted) * fitted**2
    x = like(points.x[:, None], fitted)
    total = qml.math.sum(precisions, axis=0)
    centre = _inner(precisions, x) / total
    lever = _inner(precisions, (x - centre) ** 2)
    # The variance is 1 / total + centre² / lever, and the lever can vanish.
    return SIGMAS**2 * (lever + total * centre**2) < total * lever


def _mixture(points: Points, at: float) -> Attempt:
    return Attempt(mixture(points.x, points.y, points.weights, points.variance, at))


def _pade(points: Points, at: float) -> Attempt:
    """Theorem 3's cubic P over quadratic Q, from least squares of P − yQ.

    Where a cubic fits to rounding Q is not determined, and a ridge term then picks Q = 1.
    """
    x, y, noise = points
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

    def denominator(places: np.ndarray) -> TensorLike:
        column = like(places[:, None], y)
        return 1 + column * (q1 + column * q2)

    span = np.linspace(_centred(x, 0.0)[1], 1, 200)
    has_pole = qml.math.sum(qml.math.detach(denominator(span)) <= 0, axis=0) > 0
    divisor = qml.math.where(has_pole, 1 + 0 * q1, denominator(np.array([target]))[0])
    numerator = polynomial(Points(x, varying * denominator(t), 0 * noise), 3, at)
    signal = _length(remainder)
    is_noise = signal < (SIGMAS + np.sqrt(len(x) - 4)) * float(noise.max())
    is_cubic = signal <= _NEARLY_CUBIC * _length(varying)
    return Attempt(
        y[0] + numerator / divisor,
        ~has_pole & ~is_noise,
        qml.math.where(is_cubic, 0 * signal, signal),
    )


BY_NAME = {
    "linear": polynomial_fit(1),
    "richardson": Model(_richardson, 2, is_weighted_sum=True, interpolates=True),
    "decay": Model(_decay, 2, needs_floor=True, fallback=1),
    # Twirls and readout add noise, and a mixture loses only if it is told of too little.
    "mixture": Model(_mixture, 2, interpolates=True, needs_floor=True, caution=1.6),
    "exponential": Model(_exponential, 3, fallback=2),
    "pade": Model(_pade, 6, fallback=3),
}
"""The names that ``extrapolate`` takes. Jobs store them, so none may be changed."""
