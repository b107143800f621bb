"""The Pauli matrices. Throughout the package, the *letters* 0 to 3 stand for I, X, Y and Z."""

from functools import cache, reduce

import numpy as np

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

TO_Z = {1: HADAMARD, 2: np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2), 3: np.eye(2)}
"""For each letter P, the gate V with V·P·V† = Z: the Hadamard gate, RX(π/2), and none."""

_WIDEST_KEPT = 4  # the strings on six wires take 268 MB


def pauli_strings(width: int) -> np.ndarray:
    """The matrices of all Pauli strings on a few wires. The first wire's letter varies slowest."""
    return _kept_strings(width) if width <= _WIDEST_KEPT else _strings(width)


def _strings(width: int) -> np.ndarray:
    return reduce(np.kron, [PAULIS] * width, np.ones((1, 1, 1)))


_kept_strings = cache(_strings)
