"""Which qubits are neighbours: by the gates that join them, or as the user says."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, StatePrepBase

from ....basics.chains import pieces_of, walk
from ....basics.decomposition import decomposed
from ....basics.errors import RefusalError
from ....basics.identity import distinct
from ....channels import is_gate
from ...layout import labels_of
from ..scheme import Task

Pair = tuple[Hashable, ...]


class Lattice(NamedTuple):
    """A connected graph. Its ``edges`` are between places among the user's ``wires``."""

    wires: tuple[Hashable, ...]
    edges: frozenset[tuple[int, int]]

    @classmethod
    def in_line(cls, wires: Sequence[Hashable], is_ring: bool = False) -> "Lattice":
        return cls(tuple(wires), frozenset(pairwise(range(len(wires))))).closed(is_ring)

    @classmethod
    def of_pairs(cls, wires: Sequence[Hashable], pairs: Iterable[Pair]) -> "Lattice":
        """Pieces that no pair joins are hung end to end, in the order of the ``wires``."""
        place_of = {wire: place for place, wire in enumerate(wires)}
        joined = np.zeros((len(wires),) * 2, bool)
        for pair in filter(set(wires).issuperset, pairs):
            first, second = map(place_of.get, pair)
            joined[first, second] = joined[second, first] = True
        walks = [walk(joined, piece) for piece in pieces_of(joined)]
        for earlier, later in pairwise(walks):
            joined[earlier[-1], later[0]] = joined[later[0], earlier[-1]] = True
        order = [place for places in walks for place in places]
        firsts, seconds = np.argwhere(np.triu(joined[np.ix_(order, order)])).T.tolist()
        edges = frozenset(zip(firsts, seconds, strict=True))
        return cls(tuple(wires[place] for place in order), edges)

    @property
    def is_a_line(self) -> bool:
        """A chain or a ring."""
        return self.closed(False) == Lattice.in_line(self.wires)

    def closed(self, is_ring: bool) -> "Lattice":
        """With an edge from the first wire to the last, or without one."""
        ends = {(0, len(self.wires) - 1)} if len(self.wires) > 2 else set()
        return self._replace(edges=self.edges | ends if is_ring else self.edges - ends)


def lattice_of(
    wires: Sequence[Hashable],
    pairs: Sequence[Pair],
    order: Sequence[Hashable] | None,
    ring: bool | None,
    graph: Sequence[Pair] | None,
) -> Lattice:
    """``pairs`` are those that gates join. The others are the user's, where they are given."""
    if graph is not None:
        if unknown := [wire for pair in graph for wire in pair if wire not in wires]:
            raise RefusalError(
                f"graph has the wire {unknown[0]!r}, which is none of the {len(wires)} purified "
                "ones. List only edges between those, by the circuit's own labels."
            )
        return Lattice.of_pairs(wires, graph)
    if order is not None:
        check_order(order, wires)
        is_closed = any(set(pair) == {order[0], order[-1]} for pair in pairs)
        return Lattice.in_line(order, is_closed if ring is None else ring)
    found = Lattice.of_pairs(wires, pairs)
    if ring is not None and not found.is_a_line:
        raise RefusalError("ring is for a chain, but this circuit's gates branch. Leave it out.")
    return found if ring is None else found.closed(ring)


def edges_of(graph: Any) -> tuple[Pair, ...]:
    """From a list of pairs, or a graph of NetworkX."""
    try:
        edges = tuple(map(labels_of, getattr(graph, "edges", graph)))
    except TypeError:
        edges = ()
    if not edges or any(len(edge) != 2 or edge[0] == edge[1] for edge in edges):
        raise ValueError(
            "graph must list the pairs of wires that are neighbours, such as [(0, 1), (1, 2), "
            f"(1, 3)], but it is {shorten(repr(graph), 60)}."
        )
    return edges


def register_of(task: Task) -> list[Hashable]:
    """By the circuit's own labels."""
    label_of = {placed: wire for wire, placed in task.layout.copies[0].items()}
    return [label_of[wire] for wire in task.layout.registers[0]]


def pairs_of(task: Task) -> list[Pair]:
    """The wires that its gates join."""
    ops = (op for copy in distinct(task.copies) for op in (*copy.preparations, *copy.ops))
    return list(dict.fromkeys(_pairs(ops)))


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


def _pairs(ops: Iterable[Operator]) -> Iterator[Pair]:
    """A template is opened, and any other wide gate joins all its wires."""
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
