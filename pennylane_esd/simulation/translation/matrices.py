"""The matrices of operations that the engine has no closed form for."""

from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...basics.tracing import as_array

_ORDERS = 15  # at a norm of 1/2, the next term is below 10⁻¹⁸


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
    if not isinstance(op, qml.ops.Exp):
        return False
    return qml.math.get_interface(op.scalar, *op.base.data) == "autograd"


def _exponential(op: Any) -> Any:
    """By a Taylor series of a small fraction, which is then squared.

    Under Autograd, PennyLane's own is wrong for a sum of terms that share a wire. Eigenvectors
    would not serve either: where two levels meet, they have no derivative by the sum's weights.
    """
    exponent = qml.math.expand_dims(op.scalar, (-2, -1)) * (qml.matrix(op.base) * (1 + 0j))
    known = as_array(exponent)
    norm = max(1.0, abs(known).sum(axis=-1).max())
    if abs(known + known.conj().swapaxes(-1, -2)).max() > 1e-12 * norm:
        raise ValueError(f"The exponent of {op.name} is not i times a Hermitian operator.")
    squarings = 1 + int(np.ceil(np.log2(norm)))
    fraction = exponent / 2.0**squarings
    power = identity = np.eye(known.shape[-1], dtype=complex)
    for order in range(_ORDERS, 0, -1):
        power = identity + qml.math.matmul(fraction, power) / order
    for _ in range(squarings):
        power = qml.math.matmul(power, power)
    return power
