"""Measurements on so many wires that no list of an observable's eigenvalues fits the memory."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from scipy.linalg import block_diag

from ....basics.observables import pauli_bases
from ....basics.paulis import TO_Z
from ...memory import MemoryLimitError

FEW_WIRES = 11
"""Up to so many, PennyLane's own processing of shots is used."""

MOST_WIRES_OF_A_MATRIX = 16
MOST_WIRES_OF_A_LIST = 28


def check_width(what: object, wires: Sequence[Hashable], most: int) -> None:
    if len(wires) > most:
        raise MemoryLimitError(
            f"{what} on {len(wires)} wires needs 2^{len(wires)} outcomes or eigenvalues, and this "
            f"device takes that for up to {most} wires. Measure Pauli strings, products of small "
            "observables, or the bits themselves with qml.sample."
        )


def factors_of(observable: Operator) -> Sequence[Operator]:
    """On separate wires. A projector on a basis state has one for each."""
    if isinstance(observable, qml.ops.Prod) and not observable.has_overlapping_wires:
        return [factor for operand in observable.operands for factor in factors_of(operand)]
    if isinstance(observable, qml.Projector) and len(observable.wires) > FEW_WIRES:
        bits = observable.data[0]
        if len(bits) == len(observable.wires):
            pairs = zip(bits, observable.wires, strict=True)
            return [qml.Projector([bit], [wire]) for bit, wire in pairs]
    return [observable]


class Diagonal(NamedTuple):
    """After ``rotations``, a shot's ``value`` follows from each wire's bit along its letter."""

    bases: dict[Hashable, int]
    rotations: list[Operator]
    value: Callable[[Mapping[Hashable, np.ndarray]], np.ndarray]


def diagonal_of(observable: Operator) -> Diagonal | None:
    """None unless it is made of small observables that one shot can measure together."""
    if isinstance(observable, qml.ops.SProd):
        base, scale = diagonal_of(observable.base), float(qml.math.real(observable.scalar))
        return base and base._replace(value=lambda bits: scale * base.value(bits))
    if isinstance(observable, qml.ops.Sum):
        return _combined(observable.operands, sum)
    if len(factors := factors_of(observable)) > 1:
        return _combined(factors, prod)
    wires = observable.wires.labels
    if isinstance(observable, qml.Identity):
        return Diagonal({}, [], lambda bits: np.ones(()))
    if len(wires) > FEW_WIRES or not observable.has_diagonalizing_gates:
        return None
    eigenvalues, bases = (
        np.real(qml.math.unwrap([observable.eigvals()])[0]),
        pauli_bases(observable),
    )

    def value(bits: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        places = (bits[wire].astype(np.intp) << place for place, wire in enumerate(wires[::-1]))
        return eigenvalues[sum(places)]

    if bases is None:
        return Diagonal(dict.fromkeys(wires, 3), list(observable.diagonalizing_gates()), value)
    return Diagonal(bases, [], value)


def _combined(operands: Sequence[Operator], combine: Callable) -> Diagonal | None:
    parts = [part for part in map(diagonal_of, operands) if part is not None]
    if len(parts) < len(operands):
        return None
    bases: dict[Hashable, int] = {}
    rotated: set[Hashable] = set()
    for part in parts:
        turns = {wire for gate in part.rotations for wire in gate.wires}
        clashes = any(bases.get(wire, letter) != letter for wire, letter in part.bases.items())
        if clashes or not (turns.isdisjoint(bases) and rotated.isdisjoint(part.bases)):
            return None
        bases.update(part.bases)
        rotated |= turns
    rotations = [gate for part in parts for gate in part.rotations]
    return Diagonal(bases, rotations, lambda bits: combine(part.value(bits) for part in parts))


@dataclass(frozen=True)
class Coin:
    """One of the two wires that choose another's basis in a classical shadow. None is misread."""

    of: Hashable
    digit: int


def in_a_random_basis(wire: Hashable) -> Operator:
    """Its coins become 0, 1 or 2 with equal chances, and the wire's X, Y or Z becomes its Z."""
    third = np.sqrt([1, 1, 1, 0]) / np.sqrt(3)
    mirror = np.eye(4)[0] - third
    toss = np.eye(4) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    turns = block_diag(TO_Z[1], TO_Z[2], TO_Z[3], np.eye(2))
    return qml.QubitUnitary(turns @ np.kron(toss, np.eye(2)), [Coin(wire, 1), Coin(wire, 0), wire])
