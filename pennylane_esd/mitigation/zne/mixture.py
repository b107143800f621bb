"""The fit ``"mixture"``: a sum of decays, whose rates and heights are not known.

Under Pauli noise, a value is exactly such a sum: each path of a Pauli string through the circuit
decays at the rate of the errors that it meets. A *hypothesis* says around which rate the paths lie,
how widely, and how far their heights cancel. It makes the curve a Gaussian process, so the points
give it a value at zero, a variance, and odds against the other hypotheses.

The constants were set on random circuits of six kinds, under drifted calibrations.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.observables import like

UNSCALED = 0.04
"""The share of the noise that amplifying misses. A fold, say, also turns its gate's errors."""

_RATES = np.geomspace(0.01, 6, 26)  # e-foldings between zero and the least scale factor
_WIDTHS = {0.18: 0.4, 0.35: 0.4, 0.65: 0.2}  # of the rates' logarithms, with their probabilities
_NARROWING = 0.5  # the rate at which their squares have halved
_HEIGHTS = np.array([0.7, 2, 6, 16])  # of the paths, in units of the points' size
_USUAL_RATE = 0.7  # at which half of the signal is left
_OFF_A_TWIN = 0.35  # the usual logarithm of a rate over that of a circuit with the same gates
_N_PATHS = 12
_EXACT = 1e-8  # the variance of points without noise, in units of their size squared
_TINY = 1e-15


class Hypotheses(NamedTuple):
    """Each has the axes (hypothesis, column). The ``odds`` of a column sum to 1."""

    odds: TensorLike
    values: TensorLike
    variances: TensorLike


class _Modes(NamedTuple):
    """For each rate and width, the independent ways in which its curves vary at the points.

    Attributes:
        directions: Those of the modes, as rows, for points that are weighted already.
        sizes: Their standard deviations. The root mean square is 1.
        at_zero, elsewhere: The curve of each mode there, for a standard deviation of 1.
        unseen: The variance at zero that no mode explains.
    """

    directions: np.ndarray
    sizes: np.ndarray
    at_zero: np.ndarray
    elsewhere: np.ndarray
    unseen: np.ndarray


def mixture(
    x: np.ndarray, y: TensorLike, weights: np.ndarray, variance: float, at: float
) -> TensorLike:
    """The hypotheses count by their odds and their precision, so that a vague one pulls little."""
    odds, values, variances = hypotheses(x, y, weights, variance, at)
    shares = odds / variances
    return qml.math.sum(shares * values, axis=0) / qml.math.sum(shares, axis=0)


def hypotheses(
    x: np.ndarray,
    y: TensorLike,
    weights: np.ndarray,
    variance: float,
    at: float = 0.0,
    rate: float | None = None,
) -> Hypotheses:
    """``y`` has a row for each factor ``x``, whose noise has the ``variance`` over its weight.

    The values are those ``at`` a factor, and the variances those at zero. A ``rate`` is one that is
    known of a like circuit, for a factor of 1.
    """
    unit = x.min()
    modes = _modes(tuple(x / unit), tuple(weights), at / unit)
    weighted = like(np.sqrt(weights)[:, None], y) * y
    size = qml.math.sqrt(qml.math.mean(weighted**2, axis=0) + (variance + _TINY**2))
    noise = variance / size**2 + _EXACT

    def constant(array: np.ndarray) -> TensorLike:
        return like(array[..., None], y)

    # From here on the axes are (height, rate and width, mode, column).
    seen = qml.math.matmul(like(modes.directions.reshape(-1, len(x)), y), weighted / size)
    seen = qml.math.reshape(seen, (*modes.sizes.shape, -1))
    heights = _HEIGHTS[:, None, None]
    expected = constant((heights * modes.sizes) ** 2) + noise
    strengths = constant(heights**2 * modes.sizes) * seen / expected
    at_zero, values = (
        qml.math.sum(constant(curve) * strengths, axis=2)
        for curve in (modes.at_zero, modes.elsewhere)
    )
    blurred = qml.math.sum(constant((heights * modes.at_zero) ** 2) * noise / expected, axis=2)
    unseen = constant(heights[:, 0] ** 2 * modes.unseen)
    unscaled = constant(UNSCALED * _RATES.repeat(len(_WIDTHS))) * at_zero
    misfit = qml.math.sum(seen**2 / expected + qml.math.log(expected), axis=2) / 2
    scores = constant(_log_priors(None if rate is None else rate * unit)) - misfit

    def listed(table: TensorLike) -> TensorLike:
        return qml.math.reshape(table, (len(_HEIGHTS) * len(modes.sizes), -1))

    scores = listed(scores)
    odds = qml.math.exp(scores - qml.math.max(qml.math.detach(scores), axis=0))
    variances = listed(blurred + unseen + unscaled**2) * size**2
    return Hypotheses(odds / qml.math.sum(odds, axis=0), listed(values) * size, variances)


def _log_priors(rate: float | None) -> np.ndarray:
    """With the axes (height, rate and width)."""
    if rate is None:
        of_rates = np.log(_RATES) / 2 - _RATES / _USUAL_RATE
    else:  # Student's t, with four degrees of freedom
        distances = np.log(_RATES / max(rate, _RATES[0])) / _OFF_A_TWIN
        of_rates = -2.5 * np.log1p(distances**2 / 4)
    of_shapes = np.add.outer(of_rates, np.log(list(_WIDTHS.values())))
    return np.add.outer(-np.log(_HEIGHTS) / 2, of_shapes.ravel())


@lru_cache(maxsize=64)
def _modes(x: tuple[float, ...], weights: tuple[float, ...], at: float) -> _Modes:
    nodes, shares = np.polynomial.hermite_e.hermegauss(max(_N_PATHS, len(x)))
    # The more errors the paths meet, the less their sums differ in proportion.
    widths = np.outer((1 + _RATES / _NARROWING) ** -0.5, list(_WIDTHS))
    rates = _RATES[:, None, None] * np.exp(widths[..., None] * nodes)
    rates = rates.reshape(-1, 1, len(nodes))
    paths = np.sqrt(shares) * np.exp(-rates * np.array([0.0, at, *x])[:, None])
    paths[:, 2:] *= np.sqrt(weights)[:, None]
    paths /= np.linalg.norm(paths[:, 2:], axis=(1, 2), keepdims=True) / np.sqrt(len(x))
    directions, sizes, of_paths = np.linalg.svd(paths[:, 2:], full_matrices=False)
    at_zero, elsewhere = np.einsum("hmp,hkp->khm", of_paths, paths[:, :2])
    left_over = paths[:, 0] - np.einsum("hm,hmp->hp", at_zero, of_paths)
    return _Modes(
        directions.swapaxes(1, 2), sizes, at_zero, elsewhere, np.sum(left_over**2, axis=1)
    )
