"""The polynomial for a value that its curve does not follow, and what that polynomial misses."""

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from .fits import SIGMAS, Model, Points, polynomial, polynomial_shares

# Faint points say little of their rate of decay. Until they do, it is taken to be exponentially
# distributed, with a mean at which half of the signal is left at the least factor.
_USUAL_DAMPING = np.log(2)
_DAMPINGS = np.linspace(0.01, 4, 120)


def fall_back(model: Model, points: Points, at: float) -> tuple[TensorLike, TensorLike]:
    """The value and the degree for each column. A line gives way to a parabola that differs."""
    assert model.fallback
    value = polynomial(points, model.fallback, at)
    if model.fallback > 1 or len(points.x) == 2:
        return value, model.fallback
    parabola = polynomial(points, 2, at)
    gap = polynomial_shares(points, 2) - polynomial_shares(points, 1)
    bend = qml.math.detach(polynomial(points, 2, 0.0) - polynomial(points, 1, 0.0))
    is_bent = qml.math.abs(bend) >= SIGMAS * float(np.linalg.norm(gap * points.noise))
    return qml.math.where(is_bent, parabola, value), 1 + 1 * is_bent


def missed(model: Model, points: Points, degrees: np.ndarray) -> np.ndarray:
    """By how much each column's polynomial falls short, in the mean over the decays that it allows.

    A degree of 0 says that the column has kept its curve. The points are noisy NumPy arrays.
    """
    shapes = np.exp(-np.outer(points.x / points.x.min(), _DAMPINGS))
    heights, odds = _likelihoods(model, points, shapes)
    shortfalls = np.zeros(len(degrees))
    for degree in set(degrees.tolist()) - {0}:
        shares = 1 - polynomial_shares(points, degree) @ shapes
        shortfalls += (degrees == degree) * (shares @ (odds * heights))
    return shortfalls


def _likelihoods(model: Model, points: Points, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each decay and each column, the height that fits best, and the decay's probability."""
    weights = points.weights
    if not model.needs_floor:  # its limit is fitted too
        shapes = shapes - weights @ shapes / len(weights)
    overlaps = (weights * shapes.T) @ points.y
    heights = overlaps / (weights @ shapes**2)[:, None]
    logarithms = heights * overlaps * points.precisions.mean() / 2
    logarithms -= _DAMPINGS[:, None] / _USUAL_DAMPING
    odds = np.exp(logarithms - logarithms.max(axis=0))
    return heights, odds / odds.sum(axis=0)
