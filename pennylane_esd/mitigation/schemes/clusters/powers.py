"""From the frequencies in all Pauli bases to Tr[ρⁿP]. Strings are numbered in base four."""

from collections.abc import Sequence
from functools import reduce
from itertools import permutations

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ....basics.observables import like
from ....basics.paulis import PAULIS

_ALL_ORDERS = 4  # up to this many batches are multiplied in every order, and more in rotations

_FLAT_PAULIS = PAULIS.reshape(4, 4)
# What one qubit's basis and bit add to its strings. Each basis gives a third of the identity.
_SNAPSHOTS = np.column_stack([np.full(6, 1 / 3), np.kron(np.eye(3), [[1], [-1]])])


def strings_of(tables: TensorLike, width: int) -> TensorLike:
    """A row with Tr[ρP] for all P, for each table with the axes (basis, outcome)."""
    by_qubit = _regrouped(tables, (3,) * width + (2,) * width, _paired(width))
    return _on_each_qubit(by_qubit, _SNAPSHOTS, width)


def power_of(strings: TensorLike, width: int, n_copies: int, alike: bool) -> TensorLike:
    """A row with Tr[ρⁿP] for all P, for each state. The axes are (element, batch, state, P).

    Each batch gives one factor, or a single batch all. Copies that are ``alike`` have no order.
    """
    rows = qml.math.reshape(strings, (-1, 4**width)) * (1 + 0j)
    entries = _on_each_qubit(rows, _FLAT_PAULIS / 2, width)
    states = _regrouped(entries, (2,) * 2 * width, np.argsort(_paired(width)).tolist())
    states = qml.math.reshape(states, (*qml.math.shape(strings)[:-1], 2**width, 2**width))
    batches = [states[:, batch] for batch in range(qml.math.shape(states)[1])]
    orders = _orders(len(batches), n_copies, alike) if len(batches) > 1 else [[0] * n_copies]
    power = sum(reduce(qml.math.matmul, [batches[k] for k in order]) for order in orders)
    entries = _regrouped(power / len(orders), (2,) * 2 * width, _paired(width))
    return qml.math.real(_on_each_qubit(entries, _FLAT_PAULIS.conj().T, width))


def _orders(n_batches: int, n_copies: int, alike: bool) -> list[Sequence[int]]:
    """Averaging over them lowers the variance. A reversed order gives the same real part."""
    if alike and n_copies == n_batches <= _ALL_ORDERS:
        return [order for order in permutations(range(n_copies)) if order[0] < order[-1]]
    return [np.roll(range(n_batches), shift)[:n_copies].tolist() for shift in range(n_batches)]


def _paired(width: int) -> list[int]:
    """The order that puts each qubit's two axes side by side."""
    return [axis for qubit in range(width) for axis in (qubit, width + qubit)]


def _regrouped(rows: TensorLike, shape: tuple[int, ...], order: list[int]) -> TensorLike:
    moved = qml.math.transpose(qml.math.reshape(rows, (-1, *shape)), [0, *(1 + a for a in order)])
    return qml.math.reshape(moved, (-1, int(np.prod(shape))))


def _on_each_qubit(rows: TensorLike, matrix: np.ndarray, width: int) -> TensorLike:
    """Multiply each qubit's digit by the matrix; the qubits take turns in the first place."""
    count, size = qml.math.shape(rows)[0], len(matrix)
    for _ in range(width):
        rows = qml.math.swapaxes(qml.math.reshape(rows, (count, size, -1)), 1, 2)
        rows = qml.math.matmul(qml.math.reshape(rows, (-1, size)), like(matrix, rows))
    return qml.math.reshape(rows, (count, -1))
