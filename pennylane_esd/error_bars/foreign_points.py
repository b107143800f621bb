"""``extrapolate``: the fits of ``zne``, for points that were measured elsewhere."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from autograd import make_vjp

from ..adapter import arguments
from ..basics.findings import Concern, Finding, warn_of
from ..mitigation.notes import Fitted, Notes
from ..mitigation.zne.extrapolator import Extrapolator
from ..mitigation.zne.fits import Points
from .estimate import Estimate, independent, public_fit
from .fit_errors import beyond, error_of_fit

_LEAST_SCATTER = 0.01  # of the points' size: so few of them can lie on a curve by chance
_FARTHEST = 20  # times the points' size: a value beyond that needs an error bar
_STEP = 1e-6


def extrapolate(
    scale_factors: Sequence[float],
    values: Any,
    stderr: Any = None,
    fit: str | int | Callable = "mixture",
    *,
    floor: Any = 0.0,
) -> Estimate:
    """Extrapolate to zero noise from points that you already have.

    Each value is fitted by itself, as :func:`zne` would, and its points are weighted by their
    errors. The points are taken to be independent.

    The result's ``bias`` comes from all sums of decays that the points allow, whatever the ``fit``.
    It cannot see noise that was not amplified, nor a signal that has died before the first point.

    Args:
        scale_factors: By how much the noise was multiplied.
        values: One for each factor, or an array whose first axis runs over the factors.
        stderr: Their standard errors: one number, one for each factor, or one for each entry.
            Without them the result's ``stderr`` is NaN and its ``bias`` None, and only the scatter
            of the points around a curve can show that they are too faint for it.
        fit: As ``extrapolate`` of :func:`zne`.
        floor: The value at endless noise, for ``"mixture"``, ``"decay"`` and the bias: 0 for Pauli
            strings, the identity's coefficient for a Hamiltonian, and :math:`2^{-k}` for a
            probability of k bits.

    Returns:
        An :class:`Estimate` without circuits or shots. Its ``fits`` say which curve each value got.

    >>> result = extrapolate([1, 3, 5], [0.40, 0.26, 0.16], stderr=0.01, fit="decay")
    >>> print(f"{result.value:.2f} ± {result.stderr:.2f} by {result.fits[0].curves}")
    0.50 ± 0.02 by decay
    """
    extrapolator = Extrapolator(fit)
    factors = arguments.scale_factors(scale_factors, extrapolator)
    points = _numbers("values", values)
    if points.shape[:1] != (len(factors),) or not points.size:
        raise ValueError(
            f"The first axis of values must run over the {len(factors)} scale factors, but its "
            f"shape is {points.shape}. If the factors are on the last axis, transpose it."
        )
    shape = points.shape[1:]
    errors = np.full(points.shape, np.nan) if stderr is None else _errors(stderr, points.shape)
    floors = _in_shape("floor", _numbers("floor", floor), shape)
    above = points - floors * extrapolator.needs_floor
    x, notes = np.array(factors), Notes()
    entries = [
        _of_one(extrapolator, Points(x, above[:, *index, None], errors[:, *index]), notes)
        for index in np.ndindex(shape)
    ]
    warn_of(notes.findings())
    value, error, degrees = (np.reshape(column, shape)[()] for column in zip(*entries, strict=True))
    value = value + floors * extrapolator.needs_floor
    fitted = Fitted("value", factors, points, value, extrapolator.name, degrees)
    fits = (public_fit(fitted, errors),)
    bias = None if stderr is None else _bias(x, points - floors, errors, value - floors, error)
    return Estimate(value, error, None, None, 0, 0, fits, bias=bias, covariance=independent(error))


def _bias(x: np.ndarray, points: np.ndarray, errors: np.ndarray, value: Any, stderr: Any) -> Any:
    """The points and the value are taken from their floor."""
    whole = [
        error_of_fit(Points(x, points[:, *index, None], errors[:, *index]), value[index])
        for index in np.ndindex(value.shape)
    ]
    return beyond(np.reshape(whole, value.shape), stderr)[()]


def _of_one(extrapolator: Extrapolator, points: Points, notes: Notes) -> tuple[float, float, int]:
    """The value, its standard error, and the degree of any polynomial that stands in."""
    errors = points.noise
    if np.isnan(errors).any():
        least = _LEAST_SCATTER * abs(points.y).max()
        points = points._replace(noise=_scatter(extrapolator, points).clip(least))
    spread = max(1.0, abs(points.y).max())  # the range is not known

    def value_of(y: Any, with_doubts: bool = False) -> Any:
        unread = Notes(with_doubts=with_doubts)
        return extrapolator.at_zero(points._replace(y=y), "value", spread, unread)[0][0]

    (value,), (degree,) = extrapolator.at_zero(points, "value", spread, notes)
    if np.isnan(errors).any():
        notes.check(_if_far, value, points.y[:, 0])
        return value, np.nan, degree
    if callable(extrapolator.method):  # which Autograd may not be able to follow
        steps = _STEP * spread * np.eye(len(errors))[:, :, None]
        rises = [value_of(points.y + step) - value_of(points.y - step) for step in steps]
        slopes = np.array(rises) / (2 * _STEP * spread)
    else:
        slopes = make_vjp(value_of)(points.y)[0](1.0)[:, 0]
    doubt = value_of(points.y, with_doubts=True) - value
    return value, float(np.linalg.norm([*(slopes * errors), doubt])), degree


def _if_far(value: float, points: np.ndarray) -> Iterator[Finding]:
    if abs(value) > _FARTHEST * abs(points).max():
        yield Finding(
            Concern.SIGNAL,
            f"The extrapolated value is unreliable: it is {value:.3g} from the points {points}, "
            "which may be noise",
            "Give their stderr, which tells, and gives the value an error bar.",
        )


def _scatter(extrapolator: Extrapolator, points: Points) -> np.ndarray:
    """The noise that the points' distance from their curve suggests, or else from a polynomial."""
    x, y, _ = points
    exact, spare = points._replace(noise=0 * x), len(x) - extrapolator.fewest_points
    if not spare or not extrapolator.falls_back:
        return exact.noise
    if np.any(extrapolator.at(0.0, exact)[1]):
        extrapolator = Extrapolator(extrapolator.fewest_points - 1)
    on_the_curve = np.array([extrapolator.at(factor, exact)[0] for factor in x])
    return np.full(len(x), np.linalg.norm(y - on_the_curve) / np.sqrt(spare))


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
        raise ValueError(
            f"{name} must be finite real numbers in rows of one length, not {given!r}."
        )
    return numbers.astype(float)


def _errors(stderr: Any, shape: tuple[int, ...]) -> np.ndarray:
    errors = _numbers("stderr", stderr)
    if np.any(errors < 0):
        raise ValueError(f"stderr cannot be negative, but it has {errors.min():g}.")
    if errors.shape == shape[:1]:
        errors = errors.reshape(-1, *[1] * (len(shape) - 1))
    return _in_shape("stderr", errors, shape)


def _in_shape(name: str, numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(numbers, shape).copy()
    except ValueError:
        raise ValueError(
            f"{name} must be one number or have the shape {shape}, but it has {numbers.shape}."
        ) from None
