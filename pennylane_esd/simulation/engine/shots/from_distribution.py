"""Draw shots from a distribution, one by one or as counts."""

from collections.abc import Sequence

import numpy as np

from ..circuits.requests import Histogram, ShotBits


def _normalised(probabilities: np.ndarray) -> np.ndarray:
    """The distributions on the last axis, without the rounding errors that they may carry."""
    weights = np.maximum(probabilities, 0)
    totals = weights.sum(axis=-1, keepdims=True)
    if len(wrong := totals[~(abs(totals - 1) < 1e-5)]):
        raise ValueError(
            f"Cannot draw shots: the probabilities sum to {wrong[0]:.6g}. "
            "Check that states are normalised, matrices unitary and parameters finite."
        )
    return weights / totals


def draw(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """The index of each shot's outcome."""
    bounds = _normalised(probabilities.ravel()).cumsum()
    return (bounds / bounds[-1]).searchsorted(rng.random(shots), side="right")


def draw_counts(
    probabilities: np.ndarray, bins: Sequence[int], rng: np.random.Generator
) -> np.ndarray:
    """For each number of shots in ``bins``, how often each outcome occurs."""
    # NumPy gives the last outcome whatever rounding leaves over, so that one must be possible.
    weights = _normalised(probabilities.ravel())
    possible = np.flatnonzero(weights)
    counts = np.zeros((len(bins), len(weights)), np.int64)
    counts[:, possible] = rng.multinomial(bins, weights[possible])
    return counts


def draw_for(
    probabilities: np.ndarray, request: ShotBits | Histogram, rng: np.random.Generator
) -> np.ndarray:
    if isinstance(request, Histogram):
        return draw_counts(probabilities, request.bins, rng)
    return to_bits(draw(probabilities, request.shots, rng), len(request.bases))


def draw_rows(rows: np.ndarray, bins: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """:func:`draw_counts` for each of many short distributions, in one call."""
    weights = _normalised(rows)
    counts = rng.multinomial(bins, weights[:, None])
    for row in np.flatnonzero(counts[:, :, -1].any(axis=1) & (weights[:, -1] == 0)):
        counts[row] = draw_counts(weights[row], bins, rng)  # rounding has left shots over
    return counts


def tally(bits: np.ndarray, bins: Sequence[int]) -> np.ndarray:
    """The counts in each run of rows of bits, where ``bins`` are the lengths of the runs."""
    width = bits.shape[1]
    runs = np.split(bits @ 2 ** np.arange(width)[::-1], np.cumsum(bins)[:-1])
    return np.array([np.bincount(run, minlength=2**width) for run in runs])


def to_bits(indices: np.ndarray, width: int) -> np.ndarray:
    """One row of bits for each index, the most significant first."""
    bits = np.empty((width, len(indices)), np.uint8)
    indices = indices.astype(np.min_scalar_type(2**width - 1))
    for place in range(width):
        bits[place] = indices >> (width - 1 - place) & 1
    return bits.T
