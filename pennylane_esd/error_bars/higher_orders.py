"""Where results are multiplied, the variance has a term σₖ² for each order k in the noise.

Around means that hold t times the shots' variance, the first order gives V(t) = Σ k·σₖ²·tᵏ⁻¹.
So the whole variance is the integral of V from 0 to 1. Exact means can be given any t, while
measured ones have t = 1 already.
"""

import numpy as np

from .propagation import Linearised, variance_of

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # nodes that integrate cubics over [0, 1]
_ORDERS = np.arange(1, 9)


def of_exact_means(around: Linearised) -> float:
    """The whole variance of one number."""
    return float(np.mean([_amid(around, level, 1, measured=False) for level in _GAUSS]))


def share_of(first_order: np.ndarray, around: Linearised) -> np.ndarray:
    """The whole variance over V(1), for measured means. V(2)/V(1) shows the order that prevails."""
    doubled = _amid(around, 1, len(first_order), measured=True)
    growth = doubled / np.where(first_order > 0, first_order, 1)
    return np.interp(growth, 2.0 ** (_ORDERS - 1), 1 / _ORDERS)


def _amid(around: Linearised, level: float, count: int, measured: bool) -> np.ndarray:
    """V of ``count`` numbers, with ``level`` times the shots' variance added to the means."""
    rng, found = np.random.default_rng(0), []
    for _ in range(np.clip(300 // len(around.tallies), 1, 8)):
        noise = np.sqrt(level) * around.noise(rng)
        for sign in (1, -1):  # which cancels the terms that are odd in the noise
            gradients = around.gradients(around.means + sign * noise, count)
            found.append([variance_of(around.deviations(one, measured)) for one in gradients])
    return np.mean(found, axis=0)
