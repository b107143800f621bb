"""Take a fit to zero noise, and warn where its value cannot be trusted."""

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
from ...tracing import as_array
from ..traced_results import inspect_values
from . import fits
from .fits import SIGMAS, ExtrapolationError, Model

_OVERSHOOT = 0.1  # of a measurement's range: a sound fit may end this far outside it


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
    def fewest_points(self) -> int:
        return _fit_of(self.method).fewest_points

    def gain(self, factors: Sequence[float]) -> float:
        """About how much the fit multiplies the points' shot noise.

        For a curve, it is that of a polynomial with as many parameters.
        """
        if len(factors) == 1:
            return 1.0
        fit = _fit_of(self.method)
        parameters = len(factors) if fit.interpolates else min(len(factors), fit.fewest_points)
        return float(np.linalg.norm(fits.polynomial_weights(np.array(factors), parameters - 1)))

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
            fits.refuse_crossing(np.array(factors), columns, reach * np.sqrt(variance))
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
        if not _fit_of(self.method).is_weighted_sum:
            step = 1e-7 * (abs(columns).max() or 1)
            nudged = np.hstack([columns, *(columns + step * np.eye(len(columns))[:, :, None])])
            with suppress(ExtrapolationError):
                values = as_array(self.at(0.0, factors, nudged, False))
                unmoved, *moved = values.reshape(len(columns) + 1, -1)
                return np.linalg.norm(moved - unmoved, axis=0).max() / step
        return self.gain(factors)

    def at(
        self, factor: float, factors: Sequence[float], columns: TensorLike, exact: bool = True
    ) -> TensorLike:
        """The fit of each column, at any scale factor. ``exact`` points have no shot noise."""
        return _fit_of(self.method).curve(np.array(factors, float), columns, factor, exact)


def _fit_of(method: Any) -> Model:
    if isinstance(method, str) and method in fits.BY_NAME:
        return fits.BY_NAME[method]
    if callable(method):
        return fits.custom_fit(method)
    if isinstance(method, Integral) and not isinstance(method, bool) and int(method) >= 1:
        return fits.polynomial_fit(int(method))
    names = ", ".join(f'"{name}"' for name in fits.BY_NAME)
    raise ValueError(
        f"extrapolate must be {names}, the degree of a polynomial, or a function of "
        f"(scale_factors, values), but it is {method!r}."
    )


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
    if beyond.max() > _OVERSHOOT * (most - least) + SIGMAS * noise + 1e-9:
        warnings.warn(
            f"The extrapolated {label} is unreliable: it is {result.flat[beyond.argmax()]:.3g}, "
            f"but any state gives from {least:.3g} to {most:.3g}. The curve does not suit the "
            'points. Use smaller scale factors, or extrapolate="linear".',
            MitigationWarning,
            stacklevel=2,
        )
