"""Channels as Pauli transfer matrices, whose entry (P, Q) is Tr[P·Λ(Q)] / 2ᴺ.

Strings are numbered in base four: I, X, Y and Z are 0 to 3, and the first wire is the top digit.
"""

from collections.abc import Sequence

import numpy as np

from .paulis import pauli_strings


def transfer_of(kraus: Sequence[np.ndarray]) -> np.ndarray:
    size = len(kraus[0])
    strings = pauli_strings(size.bit_length() - 1)
    matrices = np.asarray(kraus)
    on_entries = np.einsum("kac,kbd->abcd", matrices, matrices.conj()).reshape(size**2, size**2)
    rows = strings.reshape(size**2, size**2)
    return (rows.conj() @ on_entries @ rows.T).real / size


def kraus_of(transfer: np.ndarray) -> list[np.ndarray]:
    """From the eigenvectors of the Choi matrix."""
    width = len(transfer).bit_length() // 2
    strings, size = pauli_strings(width), 2**width
    choi = np.einsum("ij,iab,jdc->acbd", transfer, strings, strings, optimize=True) / size
    weights, vectors = np.linalg.eigh(choi.reshape(size**2, size**2))
    return [
        np.sqrt(weight) * vector.reshape(size, size)
        for weight, vector in zip(weights[::-1], vectors.T[::-1], strict=True)
        if weight > 1e-15
    ]
