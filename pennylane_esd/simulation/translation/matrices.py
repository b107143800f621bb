"""The matrices of operations that the engine has no closed form for."""

from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator


def kraus_matrices(op: Channel) -> Any:
    """The matrices as one complex array."""
    matrices = [matrix * (1 + 0j) for matrix in op.kraus_matrices()]
    plain = all(type(matrix) is np.ndarray for matrix in matrices)
    return np.array(matrices) if plain else qml.math.stack(matrices)


def unitary(op: Operator) -> Any:
    """The matrix on the operation's own wires, after the axis of a broadcast."""
    if not _holds_trainable_exponential(op):
        return op.matrix() if op.has_matrix else op.sparse_matrix().toarray()
    if isinstance(op, qml.ops.Exp):
        return _exponential(op)
    base = unitary(op.base)
    if isinstance(op, qml.ops.Adjoint):
        return qml.math.conj(qml.math.swapaxes(base, -1, -2))
    size, identity = 2 ** len(op.wires), np.eye(base.shape[-1])
    active = reduce(np.kron, [np.diag([1 - int(bit), int(bit)]) for bit in op.control_values])
    change = active[:, None, :, None] * (base - identity)[..., None, :, None, :]
    return np.eye(size) + qml.math.reshape(change, (*base.shape[:-2], size, size))


def _holds_trainable_exponential(op: Operator) -> bool:
    while isinstance(op, qml.ops.Adjoint | qml.ops.Controlled):
        op = op.base
    return isinstance(op, qml.ops.Exp) and qml.math.get_interface(op.scalar) == "autograd"


def _exponential(op: Any) -> Any:
    """Under Autograd, PennyLane's own is wrong for a sum of terms that share a wire.

    It records the gates that diagonalise the sum, and with them the sum itself as one more gate.
    """
    generator, scalar = qml.matrix(op.base) * (1 + 0j), op.scalar
    known = qml.math.toarray(generator)
    if not np.allclose(known, known.conj().T, rtol=0, atol=1e-12):
        if not np.allclose(known, -known.conj().T, rtol=0, atol=1e-12):
            raise ValueError(f"The exponent of {op.name} is not i times a Hermitian operator.")
        generator, scalar = -1j * generator, 1j * scalar
    levels, vectors = qml.math.linalg.eigh(generator)
    phases = qml.math.exp(qml.math.expand_dims(scalar, -1) * levels)
    return qml.math.matmul(vectors * phases[..., None, :], qml.math.conj(vectors).T)
