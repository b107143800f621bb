"""Bring the wires of each two-qubit primitive together."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .graph import Graph
from .lowering import Primitive, cnot
from .sabre import Router

TRIES = 4


class Routed(NamedTuple):
    """Primitives on coupled qubits, where each wire ends up, and the sum of their errors.

    The primitives are listed on demand, as a search of placements needs only their cost.
    """

    primitives: Callable[[], list[Primitive]]
    places: dict[Hashable, int]
    cost: float


def route(
    graph: Graph,
    primitives: Sequence[Primitive],
    places: dict[Hashable, int],
    stay: bool,
    tries: int = TRIES,
) -> Routed:
    """With ``stay``, every wire ends where it began. SWAPs are the best of some ``tries``."""
    placed = [primitive.on(places) for primitive in primitives]
    pairs: list[Any] = [primitive.wires for primitive in placed if primitive.entangles]
    if all(np.isfinite(graph.edges[pair]) for pair in pairs):
        return _priced(graph, placed, places)
    if stay:
        return _priced(graph, [new for one in placed for new in _from_afar(graph, one)], places)
    # Qubits that the circuit has no need of are left alone, which keeps it small enough to emulate.
    qubits = sorted({*places.values(), *graph.joining(pairs)})
    router = _router(graph, tuple(placed), tuple(qubits))
    best = min(map(router.attempt, range(tries)), key=lambda attempt: _cost(graph, attempt.pairs))
    ends = {wire: best.ends[qubit] for wire, qubit in places.items()}
    return Routed(partial(router.primitives, best), ends, _cost(graph, best.pairs))


@lru_cache(maxsize=64)
def _router(graph: Graph, primitives: tuple[Primitive, ...], qubits: tuple[int, ...]) -> Router:
    """It keeps its attempts, for when a placement gets further tries, and when it is chosen."""
    return Router(graph.edges, primitives, qubits)


def _priced(graph: Graph, primitives: list[Primitive], places: dict[Hashable, int]) -> Routed:
    pairs = [primitive.wires for primitive in primitives if primitive.entangles]
    return Routed(lambda: primitives, places, _cost(graph, pairs))


def _cost(graph: Graph, pairs: Sequence[tuple[int, ...]]) -> float:
    first, second = np.array(pairs, int).reshape(-1, 2).T
    return float(np.sum(graph.edges[first, second] + graph.turning[first] + graph.turning[second]))


def _from_afar(graph: Graph, primitive: Primitive) -> list[Primitive]:
    """Both primitives are diagonal, so it is enough to carry one wire's Z, at two CNOTs a step."""
    if not primitive.entangles or np.isfinite(graph.edges[primitive.wires]):
        return [primitive]
    *way, end = graph.path(*primitive.wires)
    there = [new for a, b in pairwise(way) for new in (*cnot(b, a), *cnot(a, b))]
    return [*there, primitive._replace(wires=(way[-1], end)), *there[::-1]]
