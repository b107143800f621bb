"""Multiply constant operations out once, ahead of the many tapes and rows that hold them."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from ...basics.choices import Choice
from ...basics.identity import once_for_each
from ...basics.tracing import as_array
from ...basics.transfer import transfer_of
from .transfer_matrix import TransferMatrix

_IDLE = np.eye(4)
_NO_MAP = qml.Barrier | qml.GlobalPhase | qml.Identity


class Multiplied(NamedTuple):
    """The transfer matrix of some operations on one or two ``wires``."""

    wires: tuple[Hashable, ...]
    matrix: np.ndarray


class Multiplier:
    """For constant gates and channels on one or two wires. It remembers those that it has met."""

    def __init__(self) -> None:
        self._map_of = once_for_each(_map_of)

    def products(self, ops: Sequence[Operator]) -> list[Multiplied]:
        """The same map, with one product for each run of gates on a pair of wires."""
        products: list[Multiplied] = []
        latest: dict[Hashable, int] = {}  # the place of each wire's latest product
        waiting: dict[Hashable, np.ndarray] = {}  # what has happened to a wire since
        for wires, matrix in map(self._map_of, ops):
            if len(wires) == 1:
                earlier = waiting.get(wires[0])
                waiting[wires[0]] = matrix if earlier is None else matrix.dot(earlier)
            elif wires:
                if not waiting.keys().isdisjoint(wires):
                    matrix = matrix.dot(_side_by_side(*(waiting.pop(w, _IDLE) for w in wires)))
                place = latest.get(wires[0])
                if place is not None and place == latest.get(wires[1]):
                    products[place] = _followed_by(products[place], Multiplied(wires, matrix))
                else:
                    latest.update(dict.fromkeys(wires, len(products)))
                    products.append(Multiplied(wires, matrix))
        for wire, matrix in waiting.items():
            last = Multiplied((wire,), matrix)
            if wire in latest:
                products[latest[wire]] = _followed_by(products[latest[wire]], last)
            else:
                products.append(last)
        return products


def _map_of(op: Operator) -> Multiplied:
    if isinstance(op, _NO_MAP):
        return Multiplied((), _IDLE)
    if isinstance(op, Channel):
        return Multiplied(op.wires.labels, transfer_of(op.kraus_matrices()))
    if op.hyperparameters:
        return Multiplied(op.wires.labels, transfer_of([op.matrix()]))
    angles = (float(as_array(a) if type(a) is not float else a) for a in op.data)
    return Multiplied(op.wires.labels, _transfer_of_gate(op.compute_matrix, *angles))


@lru_cache(maxsize=2**13)
def _transfer_of_gate(compute_matrix: Callable, *angles: float) -> np.ndarray:
    return transfer_of([compute_matrix(*angles)])


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """``np.kron``, in a tenth of its time."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(16, 16)


def _followed_by(product: Multiplied, later: Multiplied) -> Multiplied:
    """``later`` acts on the same wires in any order, or on one of them."""
    matrix = later.matrix
    if len(later.wires) < len(product.wires):
        matrix = _side_by_side(*(matrix if w in later.wires else _IDLE for w in product.wires))
    elif later.wires != product.wires:
        matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
    return Multiplied(product.wires, matrix.dot(product.matrix))


class Choices:
    """Turns each ``Choice`` of a tape into the matrices of its variants.

    A shifted tape differs from the others in one choice, so only that one is multiplied out again.
    """

    def __init__(self) -> None:
        self._multiplier = Multiplier()
        self._known: dict[Hashable, TransferMatrix] = {}

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if Choice not in set(map(type, tape.operations)):
            return (tape,), null_postprocessing
        ops = [self._of(op) if type(op) is Choice else op for op in tape.operations]
        return (QuantumScript(ops, tape.measurements, tape.shots),), null_postprocessing

    def _of(self, choice: Choice) -> TransferMatrix:
        angles = tuple(float(as_array(angle)) for angle in choice.data)
        key = choice.variants, angles
        if key not in self._known:
            numbers, picks = np.unique(choice.picks, return_inverse=True)
            variants = (choice.variants(angles, number) for number in numbers.tolist())
            entries = [self._matrix(variant, choice.wires.labels) for variant in variants]
            self._known[key] = TransferMatrix(np.array(entries), choice.wires, picks)
        return self._known[key]

    def _matrix(self, ops: Sequence[Operator], wires: tuple[Hashable, ...]) -> np.ndarray:
        whole = Multiplied(wires, np.eye(4 ** len(wires)))
        for product in self._multiplier.products(ops):
            whole = _followed_by(whole, product)
        return whole.matrix
