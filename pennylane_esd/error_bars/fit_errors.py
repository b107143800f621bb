"""How far an extrapolated value may be from the truth, by the sums of decays that its points allow.

The value may come from any fit. The curves are the hypotheses of ``mitigation/zne/mixture.py``.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ..mitigation.zne.fits import Points
from ..mitigation.zne.mixture import hypotheses

# So many errors around the value hold the truth with this probability. The truth has longer tails
# than a normal distribution, and the second pair keeps the error from hiding those.
_PROMISES = ((1.96, 0.95), (4.0, 0.995))


def error_of_fit(points: Points, value: float, rate: float | None = None) -> float:
    """Noise and bias together, for one column. It and the value are taken from their floor.

    A ``rate`` of decay may be known from a like circuit.
    """
    found = hypotheses(points.x, points.y, points.weights, points.variance, rate=rate)
    odds, values, variances = map(np.ravel, found)
    distances, widths = values - value, np.sqrt(variances)

    def shortfall(log_radius: float, probability: float) -> float:
        radius = np.exp(log_radius)
        within = ndtr((radius - distances) / widths) - ndtr((-radius - distances) / widths)
        return probability - odds @ within

    ends = np.log([widths.min() / 10, np.max(abs(distances) + 10 * widths)])
    return max(
        float(np.exp(brentq(shortfall, *ends, args=(probability,), xtol=1e-9))) / sigmas
        for sigmas, probability in _PROMISES
    )


def beyond(whole: np.ndarray | float, part: np.ndarray | float) -> np.ndarray:
    """What is left of an error, or of a shift, if an independent part is taken out."""
    return np.sqrt(np.maximum(np.square(whole) - np.square(part), 0))
