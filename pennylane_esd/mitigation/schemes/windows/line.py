"""Put the qubits in a chain or a ring, by the gates that join them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator, StatePrepBase

from ....basics.decomposition import decomposed
from ....basics.identity import distinct
from ....channels import is_gate
from ..scheme import Task

_GIVE_AN_ORDER = (
    "If its correlations are short along some order of the wires, pass that as order. "
    "Or leave window out."
)


class Line(NamedTuple):
    """The user's ``wires`` in turn. With ``is_ring``, the last is a neighbour of the first."""

    wires: tuple[Hashable, ...]
    is_ring: bool


def register_of(task: Task) -> list[Hashable]:
    """By the circuit's own labels."""
    label_of = {placed: wire for wire, placed in task.layout.copies[0].items()}
    return [label_of[wire] for wire in task.layout.registers[0]]


def line_of(task: Task, order: Sequence[Hashable] | None, ring: bool | None) -> Line:
    """``order`` and ``ring`` are the user's, where they are given."""
    register = register_of(task)
    ops = [op for copy in distinct(task.copies) for op in (*copy.preparations, *copy.ops)]
    if order is not None:
        check_order(order, register)
        ends = {order[0], order[-1]}
        is_closed = any(set(pair) == ends for pair in _pairs(ops))
        return Line(tuple(order), is_closed if ring is None else ring)
    found = _found(register, _neighbours(ops, set(register)))
    return found if ring is None else found._replace(is_ring=ring)


def check_order(order: Sequence[Hashable], wires: Sequence[Hashable]) -> None:
    missing = [wire for wire in wires if wire not in order]
    unknown = [wire for wire in order if wire not in wires]
    if missing or unknown or len(order) != len(wires):
        fault = "repeats a wire"
        if missing or unknown:
            fault = f"lacks {missing}" if missing else f"also has {unknown}"
        raise ValueError(
            f"order must list each of the {len(wires)} purified wires once, but it {fault}."
        )


def _neighbours(ops: Iterable[Operator], register: set[Hashable]) -> dict[Hashable, list[Hashable]]:
    neighbours: dict[Hashable, list[Hashable]] = defaultdict(list)
    for pair in _pairs(ops):
        for wire, other in (pair, pair[::-1]):
            if register.issuperset(pair) and other not in neighbours[wire]:
                neighbours[wire].append(other)
            if len(neighbours[wire]) > 2:
                raise ValueError(
                    f"Windows need a chain or a ring, but gates join the wire {wire!r} to "
                    f"{neighbours[wire]}. {_GIVE_AN_ORDER}"
                )
    return neighbours


def _pairs(ops: Iterable[Operator]) -> Iterator[tuple[Hashable, ...]]:
    """Those that gates join. A template is opened, and any other wide gate joins all its wires."""
    for op in ops:
        wires = op.wires.labels
        if len(wires) < 2 or isinstance(op, qml.BasisState | qml.Identity):
            continue
        if isinstance(op, StatePrepBase | qml.QubitUnitary):  # whose decompositions are huge
            yield from combinations(wires, 2)
        elif is_gate(op) and len(wires) > 2 and op.has_decomposition:
            yield from _pairs(decomposed(op))
        elif is_gate(op):
            yield from combinations(wires, 2)


def _found(register: Sequence[Hashable], neighbours: dict[Hashable, list[Hashable]]) -> Line:
    """Pieces that no gate joins follow each other, in the order of the register."""
    wires: dict[Hashable, None] = {}

    def walk(wire: Hashable) -> None:
        wires[wire] = None
        while onward := [other for other in neighbours[wire] if other not in wires]:
            wire = min(onward, key=register.index)
            wires[wire] = None

    for wire in register:
        if wire not in wires and len(neighbours[wire]) < 2:
            walk(wire)
    if len(wires) == len(register):
        return Line(tuple(wires), is_ring=False)

    n_in_chains = len(wires)
    walk(next(wire for wire in register if wire not in wires))
    if n_in_chains or len(wires) < len(register):
        raise ValueError(
            f"Windows need a chain or a ring, but gates join the wires {list(wires)[n_in_chains:]} "
            f"in a loop that leaves the others out. {_GIVE_AN_ORDER}"
        )
    return Line(tuple(wires), is_ring=True)
