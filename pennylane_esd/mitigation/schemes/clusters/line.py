"""Put the qubits in a chain or a ring, by the gates that join them."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, StatePrepBase

from ....basics.chains import in_line, is_loop, pieces_of
from ....basics.decomposition import decomposed
from ....basics.errors import RefusalError
from ....basics.identity import distinct
from ....channels import is_gate
from ..scheme import Task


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
    found = _found(register, _pairs(ops))
    return found if ring is None else found._replace(is_ring=ring)


def check_order(order: Sequence[Hashable], wires: Sequence[Hashable]) -> None:
    missing = [wire for wire in wires if wire not in order]
    unknown = [wire for wire in order if wire not in wires]
    if missing or unknown or len(order) != len(wires):
        fault = "repeats a wire"
        if missing or unknown:
            fault = f"lacks {missing}" if missing else f"also has {unknown}"
        raise RefusalError(
            f"order must list each of the {len(wires)} purified wires once, but it {fault}."
        )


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


def _found(register: Sequence[Hashable], pairs: Iterable[tuple[Hashable, ...]]) -> Line:
    """Pieces that no gate joins follow each other, in the order of the register."""
    place_of = {wire: place for place, wire in enumerate(register)}
    joined = np.zeros((len(register),) * 2, bool)
    for pair in filter(set(register).issuperset, pairs):
        first, second = map(place_of.get, pair)
        joined[first, second] = joined[second, first] = True

    def wires_at(places: Iterable[int]) -> list[Hashable]:
        return [register[place] for place in places]

    if found := in_line(joined):
        return Line(tuple(wires_at(found[0])), is_ring=found[1])
    if joined[hub := joined.sum(axis=1).argmax()].sum() > 2:
        fault = f"the wire {register[hub]!r} to {wires_at(np.flatnonzero(joined[hub]))}"
    else:
        loop = next(piece for piece in pieces_of(joined) if is_loop(joined, piece))
        fault = f"the wires {wires_at(loop)} in a loop that leaves the others out"
    raise RefusalError(
        f"Windows need a chain or a ring, but gates join {fault}. If its correlations are short "
        "along some order of the wires, pass that as order. Or leave window out."
    )
