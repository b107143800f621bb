"""The windows of a chain or ring as clusters: all runs of k neighbours, and the shorter ones."""

import numpy as np

from ....basics.paulis import all_words
from .layers import Clusters


def intervals(length: int, size: int, is_ring: bool) -> Clusters:
    """Windows get the weight 1, their overlaps −1, and all shorter runs none."""
    layers = tuple(_runs(length, shorter, is_ring) for shorter in range(size, max(0, size - 3), -1))
    # Around the back of a ring, a window's ends are nearer to each other.
    reach = min(size, length - size + 1, length // 2) if is_ring else size
    distances = abs(np.subtract.outer(range(length), range(length)))
    if is_ring:
        distances = np.minimum(distances, length - distances)
    near = np.argwhere(np.triu(distances < reach))
    wraps = is_ring and length - size + 1 < size - 2  # they are then nearer than an overlap's
    settings, probes = _settings(length, size, is_ring), _probes(length, size, is_ring, reach)
    return Clusters(layers, settings, probes, near, wraps)


def _runs(length: int, size: int, is_ring: bool) -> np.ndarray:
    count = length if is_ring else length - size + 1
    return np.add.outer(range(count), range(size)) % length


def _probes(length: int, size: int, is_ring: bool, reach: int) -> np.ndarray:
    """Rows of ``size`` positions, in two halves that are just out of each other's ``reach``."""
    n_near, n_far = (size + 1) // 2, size // 2
    rows = []
    for start in range(0, length if is_ring else length - size, n_near):
        room = length if is_ring else length - start
        gap = min(n_near - 1 + reach, room - n_far)
        rows.append([*range(start, start + n_near), *range(start + gap, start + gap + n_far)])
    return np.array(rows) % length


def _settings(length: int, size: int, is_ring: bool) -> np.ndarray:
    """Each is a linear function of its k digits, modulo 3.

    On a chain, the position i takes the digit i mod k. A ring needs other functions for its last
    few positions.
    """
    digits = all_words(3, size)
    if is_ring:
        return digits @ _independent_around(length, size).T % 3
    return digits[:, np.arange(length) % size]


def _independent_around(length: int, size: int) -> np.ndarray:
    """Rows of zeros and ones, of which any ``size`` in a row are independent, around the end too.

    They follow Euclid's algorithm: whole unit matrices, and then the same for what is left over.
    """
    repeats, left_over = divmod(length, size)
    rows = np.tile(np.eye(size, dtype=int), (repeats, 1))
    return np.vstack([rows, _independent_around(size, left_over).T]) if left_over else rows
