"""Any two-qubit gate as turns about XX, YY and ZZ, between one-qubit gates.

PennyLane's own decomposition gives CNOTs and not these angles, which other native gates need.
Qiskit's has them, but a circuit that needs no routing compiles without Qiskit.
"""

from typing import NamedTuple

import numpy as np

from ..primitives import AXES

# In this basis one-qubit gates are real, and the three turns are diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_SIGNS = np.array([np.diag(_MAGIC.conj().T @ np.kron(p, p) @ _MAGIC).real for p in AXES.values()])


class Cartan(NamedTuple):
    """The matrices on the two wires ``before`` and ``after`` the turns by the ``angles``."""

    before: tuple[np.ndarray, np.ndarray]
    angles: list[float]
    after: tuple[np.ndarray, np.ndarray]


def cartan(gate: np.ndarray) -> Cartan:
    magic = _MAGIC.conj().T @ gate @ _MAGIC / complex(np.linalg.det(gate)) ** 0.25
    square = magic.T @ magic
    axes = _real_eigenvectors(square)
    phases = np.angle(np.diag(axes.T @ square @ axes)) / 2
    phases[0] -= phases.sum()  # by a multiple of π, so that their determinant is 1
    after = magic @ axes * np.exp(-1j * phases)
    return Cartan(_factors(axes.T), (-_SIGNS @ phases / 2).tolist(), _factors(after))


def _real_eigenvectors(symmetric: np.ndarray) -> np.ndarray:
    """Of a unitary matrix. Its real and imaginary parts share them, and so does any mixture.

    Four eigenvalues have six differences, each of which vanishes in one mixture. So of seven
    mixtures, one keeps all apart.
    """
    mixtures = (np.exp(1j * np.pi * np.arange(7) / 7)[:, None, None] * symmetric).real
    bases = np.linalg.eigh(mixtures)[1]
    off_diagonal = (bases.mT @ symmetric @ bases) * (1 - np.eye(4))
    axes = bases[abs(off_diagonal).max(axis=(1, 2)).argmin()]
    return axes * [np.sign(np.linalg.det(axes)), 1, 1, 1]


def _factors(in_magic_basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    product = _MAGIC @ in_magic_basis @ _MAGIC.conj().T
    left, _, right = np.linalg.svd(product.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return np.sqrt(2) * left[:, 0].reshape(2, 2), np.sqrt(2) * right[0].reshape(2, 2)
