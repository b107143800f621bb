"""Any two-qubit gate as turns about XX, YY and ZZ, between one-qubit gates.

PennyLane's own decomposition gives CNOTs and not these angles, which other native gates need.
Qiskit's has them, but a circuit that needs no routing compiles without Qiskit.

Many choices give the same gate, each with other noise. Rounding must not make them, or a noisy
value would jump as its angles change. So ties are broken by numbers that no usual gate has.
"""

import numpy as np

from ..primitives import AXES

# In this basis one-qubit gates are real, and the three turns are diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_SIGNS = np.array([np.diag(_MAGIC.conj().T @ np.kron(p, p) @ _MAGIC).real for p in AXES.values()])
_ODD_ANGLE = 0.4
_ODD_MATRIX = np.cos(np.outer(*[np.arange(1, 5)] * 2))
_EQUAL = 1e-12

_OnEachWire = tuple[np.ndarray, np.ndarray]


def cartan(gate: np.ndarray) -> tuple[_OnEachWire, list[float], _OnEachWire]:
    """The matrices before the turns, the angles of those, and the matrices after them."""
    magic = _MAGIC.conj().T @ gate @ _MAGIC * np.exp(-0.25j * _phase(np.linalg.det(gate)))
    square = magic.T @ magic
    axes = _real_eigenvectors(square)
    phases = _phase(np.diag(axes.T @ square @ axes)) / 2
    phases[0] -= phases.sum()  # by a multiple of π, so that their determinant is 1
    after = magic @ axes * np.exp(-1j * phases)
    return _factors(axes.T), (-_SIGNS @ phases / 2).tolist(), _factors(after)


def _phase(number: np.ndarray) -> np.ndarray:
    return np.angle(number * np.exp(-1j * _ODD_ANGLE)) + _ODD_ANGLE


def _real_eigenvectors(symmetric: np.ndarray) -> np.ndarray:
    """Of a unitary matrix. Its real and imaginary parts share them, and so does any mixture.

    Four eigenvalues have six differences, each of which vanishes in one mixture. So of seven
    mixtures, one keeps all apart.
    """
    found: dict[float, np.ndarray] = {}  # by what they leave off the diagonal
    for step in range(7):
        mixture = np.exp(1j * (_ODD_ANGLE + step * np.pi / 7)) * symmetric
        values, axes = np.linalg.eigh(mixture.real)
        spaces = np.split(axes, np.flatnonzero(np.diff(values) > _EQUAL) + 1, axis=1)
        axes = np.hstack([s @ np.linalg.eigh(s.T @ _ODD_MATRIX @ s)[1] for s in spaces])
        found[abs(np.triu(axes.T @ symmetric @ axes, 1)).max()] = axes
        if min(found) < 10 * _EQUAL:
            break
    axes = found[min(found)]
    axes *= np.where(_ODD_MATRIX[0] @ axes < 0, -1, 1)
    return axes * [np.sign(np.linalg.det(axes)), 1, 1, 1]


def _factors(in_magic_basis: np.ndarray) -> _OnEachWire:
    product = _MAGIC @ in_magic_basis @ _MAGIC.conj().T
    left, _, right = np.linalg.svd(product.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return np.sqrt(2) * left[:, 0].reshape(2, 2), np.sqrt(2) * right[0].reshape(2, 2)
