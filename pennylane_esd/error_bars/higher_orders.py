"""Where results are multiplied, the variance has a term σₖ² for each order k in the noise.

Around means that hold t times the shots' variance, the first order gives V(t) = Σ k·σₖ²·tᵏ⁻¹.
So the whole variance is the integral of V from 0 to 1. Exact means can be given any t, while
measured ones have t = 1 already.
"""

import numpy as np

from .propagation import Linearised, variance_of

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # nodes that integrate cubics over [0, 1]


def of_exact_means(around: Linearised) -> float:
    """The whole variance of one number."""
    return float(np.mean([_amid(around, level, 1, measured=False) for level in _GAUSS]))


def of_measured_means(around: Linearised, first_order: np.ndarray, highest: int) -> np.ndarray:
    """The whole variances, from V(1). V(2)/V(1) shows the order that prevails.

    If that seems to be past the ``highest``, V(1) is low by chance, and V(2) − V(1) says more.
    """
    doubled = _amid(around, 1, len(first_order), measured=True)
    growth, orders = doubled / np.where(first_order > 0, first_order, 1), np.arange(1, highest + 1)
    of_the_highest = (doubled - first_order) / (highest * (2 ** (highest - 1) - 1))
    shares = np.interp(growth, 2 ** (orders - 1), 1 / orders)
    return np.maximum(of_the_highest, shares * first_order)


def _amid(around: Linearised, level: float, count: int, measured: bool) -> np.ndarray:
    """V of ``count`` numbers, with ``level`` times the shots' variance added to the means."""
    rng, found = np.random.default_rng(0), []
    for _ in range(np.clip(300 // len(around.tallies), 1, 8)):
        noise = np.sqrt(level) * around.noise(rng)
        for sign in (1, -1):  # which cancels the terms that are odd in the noise
            gradients = around.gradients(around.means + sign * noise, count)
            found.append([variance_of(around.deviations(one, measured)) for one in gradients])
    return np.mean(found, axis=0)
