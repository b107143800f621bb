"""The Pauli matrices. Throughout the package, the *letters* 0 to 3 stand for I, X, Y and Z."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import scipy.linalg

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

TO_Z = {1: HADAMARD, 2: np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2), 3: np.eye(2)}
"""For each letter P, the gate V with V·P·V† = Z: the Hadamard gate, RX(π/2), and none."""

_WIDEST_KEPT = 4  # the strings on six wires take 268 MB


def all_words(n_letters: int, length: int) -> np.ndarray:
    """A row for each, of Pauli letters, bases or bits. The first letter varies slowest."""
    return np.indices((n_letters,) * length).reshape(length, -1).T


def pauli_strings(width: int) -> np.ndarray:
    """The matrices of all Pauli strings on a few wires. The first wire's letter varies slowest."""
    return _kept_strings(width) if width <= _WIDEST_KEPT else _strings(width)


def _strings(width: int) -> np.ndarray:
    return reduce(np.kron, [PAULIS] * width, np.ones((1, 1, 1)))


_kept_strings = cache(_strings)
_hadamard = cache(partial(scipy.linalg.hadamard, dtype=float))


def walsh(table: Any, like: Callable = lambda matrix, _: matrix) -> Any:
    """Σⱼ (−1)^(z·j) table[..., j] for every bit string z.

    ``like`` brings a matrix into the table's framework, which only PyTorch needs.
    """
    size = table.shape[-1]
    rows = 2 ** (size.bit_length() // 2)
    high, low = (like(_hadamard(count), table) for count in (rows, size // rows))
    return (high @ (table.reshape((-1, rows, size // rows)) @ low)).reshape(table.shape)
