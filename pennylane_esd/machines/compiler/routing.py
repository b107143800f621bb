"""Bring the wires of each block together."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .graph import Graph
from .joining.blocks import Variant, gates_in
from .primitives import Primitive, cnot, swap_by_cnots
from .sabre import Move, Router

TRIES = 16

_SWAP = 3  # gates
_NEARBY = 2  # couplers

Start = dict[Hashable, int]
"""The qubit of each wire."""


class Routed(NamedTuple):
    """Primitives on coupled qubits, where each wire ends up, and the sum of their errors.

    The primitives are listed on demand, as a search of placements needs only their cost.
    """

    primitives: Callable[[], list[Primitive]]
    places: Start
    cost: float


class _Convoy(NamedTuple):
    """Primitives that routing keeps together, with the one-qubit gates that lead up to them.

    Its number of ``gates`` is zero for an operation that only holds its wires back, as a barrier
    does. A SWAP that follows it directly joins it, and costs only ``more_with_a_swap``.
    """

    wires: tuple[Hashable, ...]
    primitives: list[Primitive]
    gates: int
    more_with_a_swap: int


def fits(graph: Graph, variant: Variant, places: Start) -> bool:
    pairs = {primitive.wires for primitive in variant.primitives if primitive.entangles}
    return all(np.isfinite(graph.edges[places[a], places[b]]) for a, b in pairs)


def route(graph: Graph, variant: Variant, places: Start, stay: bool, tries: int = TRIES) -> Routed:
    """With ``stay``, every wire ends where it began. SWAPs are the best of some ``tries``."""
    if fits(graph, variant, places) or stay:
        placed = (primitive.on(places) for primitive in variant.primitives)
        near = [new for primitive in placed for new in _from_afar(graph, primitive)]
        written = Variant(tuple(near), variant.native).written
        pairs = [(one.wires, 1) for one in written if one.entangles]
        return Routed(lambda: near, places, _cost(graph, pairs))
    blocks, _ = _blocks(variant)
    router = _router(graph, variant, tuple(places.items()))
    attempts = map(router.attempt, range(tries))
    priced = ((_cost(graph, list(_gates(blocks, moves))), moves) for moves in attempts)
    cost, moves = min(priced, key=lambda attempt: attempt[0])
    *_, (_, ends) = _with_places(moves, places)
    return Routed(partial(_primitives, variant, moves, places), dict(ends), cost)


def other_starts(graph: Graph, variant: Variant, places: Start, count: int) -> Iterator[Start]:
    """Placements on and beside the qubits of ``places``, which may have another shape."""
    qubits = sorted(places.values())
    for _ in range(_NEARBY):
        qubits = sorted(
            {*qubits, *np.flatnonzero(np.isfinite(graph.edges[qubits]).any(axis=0)).tolist()}
        )
    router = Router(graph.edges, _placed(variant, places), qubits)
    for moved in filter(None, map(router.other_start, range(count))):
        yield {wire: moved[qubit] for wire, qubit in places.items()}


@lru_cache(maxsize=64)
def _router(graph: Graph, variant: Variant, start: tuple[tuple[Hashable, int], ...]) -> Router:
    """It keeps its attempts, for when a placement gets further tries, and when it is chosen."""
    places = dict(start)
    placed = _placed(variant, places)
    # Qubits that the circuit has no need of are left alone, which keeps it small enough to emulate.
    on_the_way = graph.joining((pair[0], pair[1]) for pair, is_a_gate in placed if is_a_gate)
    return Router(graph.edges, placed, sorted({*places.values(), *on_the_way}))


def _placed(variant: Variant, places: Start) -> list[tuple[tuple[int, ...], bool]]:
    blocks, _ = _blocks(variant)
    return [(tuple(places[wire] for wire in block.wires), block.gates > 0) for block in blocks]


@lru_cache(maxsize=16)
def _blocks(variant: Variant) -> tuple[list[_Convoy], list[Primitive]]:
    """Also the one-qubit gates that come last."""
    runs: list[list[Primitive]] = []
    latest: dict[Hashable, list[Primitive]] = {}
    waiting: dict[Hashable, list[Primitive]] = defaultdict(list)
    for primitive in variant.primitives:
        wires = primitive.wires
        if len(wires) == 1:
            waiting[wires[0]].append(primitive)
            continue
        run = latest.get(wires[0])
        if not (run and run is latest.get(wires[1]) and run[-1].entangles and primitive.entangles):
            runs.append(run := [])
            latest |= dict.fromkeys(wires, run)
        run += [*(one for wire in wires for one in waiting.pop(wire, ())), primitive]
    blocks = [_priced(run, variant) for run in runs]
    return blocks, [one for gates in waiting.values() for one in gates]


def _priced(run: list[Primitive], variant: Variant) -> _Convoy:
    wires = run[-1].wires
    if not run[-1].entangles:
        return _Convoy(wires, run, 0, _SWAP)
    gates = gates_in(tuple(run), variant.native)
    with_a_swap = gates_in((*run, Primitive("swap", wires)), variant.native)
    return _Convoy(wires, run, max(1, gates), with_a_swap - gates)


def _gates(blocks: Sequence[_Convoy], moves: Sequence[Move]) -> Iterator[tuple[tuple, int]]:
    """The pair of qubits of each move, and the gates that it adds."""
    latest: dict[int, Move] = {}
    for move in moves:
        if move.block is None:
            before, other = map(latest.get, move.qubits)
            block = before.block if before and before is other else None
            yield move.qubits, _SWAP if block is None else blocks[block].more_with_a_swap
        elif blocks[move.block].gates:
            yield move.qubits, blocks[move.block].gates
        latest |= dict.fromkeys(move.qubits, move)


def _with_places(moves: Sequence[Move], start: Start) -> Iterator[tuple[Move, Start]]:
    """Each move, and one dict that says where the wires are after it."""
    places = dict(start)
    wire_on = {qubit: wire for wire, qubit in places.items()}
    for move in moves:
        if move.block is None:
            leaving = {q: wire_on.pop(q) for q in move.qubits if q in wire_on}
            for qubit, wire in leaving.items():
                places[wire] = sum(move.qubits) - qubit
                wire_on[places[wire]] = wire
        yield move, places


def _primitives(variant: Variant, moves: Sequence[Move], start: Start) -> list[Primitive]:
    (blocks, last), placed = _blocks(variant), []
    for move, places in _with_places(moves, start):
        if move.block is None:
            placed.append(Primitive("swap", move.qubits))
        else:
            placed += [primitive.on(places) for primitive in blocks[move.block].primitives]
    return placed + [primitive.on(places) for primitive in last]


def _cost(graph: Graph, gates: Sequence[tuple[tuple, int]]) -> float:
    """For pairs of qubits, each with a number of gates."""
    first, second = np.array([pair for pair, _ in gates], int).reshape(-1, 2).T
    of_one = graph.edges[first, second] + graph.turning[first] + graph.turning[second]
    return float((of_one + graph.surcharge) @ [count for _, count in gates])


def _from_afar(graph: Graph, primitive: Primitive) -> list[Primitive]:
    """For a diagonal primitive it is enough to carry one wire's Z, at two CNOTs a step."""
    if not primitive.entangles or np.isfinite(graph.edges[primitive.wires]):
        return [primitive]
    if primitive.kind == "swap":
        parts = swap_by_cnots(*primitive.wires)
        return [new for part in parts for new in _from_afar(graph, part)]
    *way, end = graph.path(*primitive.wires)
    there = [new for a, b in pairwise(way) for new in (*cnot(b, a), *cnot(a, b))]
    return [*there, primitive._replace(wires=(way[-1], end)), *there[::-1]]
