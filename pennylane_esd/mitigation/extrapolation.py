"""Fits of values against scale factors, evaluated at zero. All are written in ``qml.math``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ..observables import like
from .concrete import inspect_values
from .journal import Fitted, current_journal

_PARAMETERS = {"linear": 2, "richardson": 2, "exponential": 3, "pade": 6}
_NEARLY_CONSTANT = 0.05  # points within this fraction of each other never make a fit fail
_FASTEST = 8.0  # e-foldings of the exponential between zero and the middle of the points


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
                'extrapolate must be "linear", "richardson", "exponential", "pade", the degree of '
                f"a polynomial, or a function of (scale_factors, values), but it is {method!r}."
            )

    def __hash__(self) -> int:
        return 0  # a user's callable need not have one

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

    def __call__(self, factors: tuple[float, ...], points: TensorLike, label: str) -> TensorLike:
        """The value at zero. The first axis of ``points`` runs over the factors."""
        shape = qml.math.shape(points)
        result = qml.math.reshape(
            self.at(0.0, factors, qml.math.reshape(points, (shape[0], -1))), shape[1:]
        )
        inspect_values(partial(_check_finite, label), result)
        current_journal().fits.append(Fitted(label, factors, points, result))
        return result

    def at(self, factor: float, factors: Sequence[float], columns: TensorLike) -> TensorLike:
        """The fit of each column, at any scale factor."""
        x = np.array(factors, float)
        if callable(self.method):
            each = [columns[:, index] for index in range(qml.math.shape(columns)[1])]
            return qml.math.stack([self.method((x - factor).tolist(), column) for column in each])
        if self.method == "exponential":
            return _exponential(x, columns, factor)
        if self.method == "pade":
            return _pade(x, columns, factor)
        return _polynomial(x, columns, self._degree(len(x)), factor)


class Amplified:
    """One measurement at several scale factors, on its way from ``zne`` to ``esd``.

    Only ``esd`` knows which sums of measurements are numerators, so the fit is left to it.
    """

    def __init__(
        self, factors: tuple[float, ...], points: Sequence[Any], fit: Extrapolator
    ) -> None:
        self.factors = factors
        self.points = points
        self.fit = fit

    def __repr__(self) -> str:
        return f"Amplified({dict(zip(self.factors, self.points, strict=True))})"

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise qml.exceptions.TransformError(
            "The results of zne are numbers only once esd has post-processed them. "
            "Move any transform that computes with results from between the two to above zne."
        )

    __array__ = __float__ = __add__ = __radd__ = __mul__ = __rmul__ = __getitem__ = _refuse

    @staticmethod
    def nothing_to_amplify() -> Exception:
        return ValueError(
            'amplify="channels" found no channel that it may amplify. Give esd a bridge_noise or '
            'add the noise under zne; for noise that only the device has, use amplify="fold".'
        )


def _check_finite(label: str, result: np.ndarray) -> None:
    if not np.isfinite(result).all():
        raise ExtrapolationError(f'The fit of the {label} is not finite. Try extrapolate="linear".')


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


def _exponential(x: np.ndarray, y: TensorLike, at: float) -> TensorLike:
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
    _refuse_unless(~runaway | _is_nearly_constant(y), "No exponential follows", y)
    curve = qml.math.where(runaway, _polynomial(x, y, 1, at), curve)
    return qml.math.where(flat, _polynomial(x, y, 2, at), curve)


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
