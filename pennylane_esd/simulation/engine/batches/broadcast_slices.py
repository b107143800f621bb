"""Cut each broadcast into slices: stacks that fit the cache and the memory, or single elements."""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from operator import attrgetter

from ..bridges.cheapest import choose
from ..circuits.circuit import Gate, NumericCircuit

_FEWEST = 8  # a smaller broadcast does not repay the slower routes of a stack
_ROOM = 2**17  # numbers in the states of one stack: about a second-level cache
_ROOM_IF_KEPT = 2**19  # a backward pass keeps them all, and large arrays are quicker to allocate


def cut(
    circuits: Sequence[NumericCircuit], traced: bool, budget: float
) -> list[list[NumericCircuit]]:
    """The slices of each circuit. Those of one count are cut alike, so as to share their states."""
    lengths: dict[int, int] = {}
    for circuit in circuits:
        if circuit.count is not None:
            so_far = lengths.get(circuit.count, circuit.count)
            lengths[circuit.count] = min(so_far, _length(circuit, traced, budget))

    @cache
    def moved(gate: Gate, first: int, stacked: bool) -> Gate:
        return Gate(gate.action.from_element(first, stacked), gate.wires)

    def slices(circuit: NumericCircuit) -> list[NumericCircuit]:
        if circuit.count is None:
            return [circuit]
        broadcast_gates = set(
            compress(circuit.gates, map(attrgetter("outline.broadcast"), circuit.gates))
        )
        length, found = lengths[circuit.count], []
        for first in range(0, circuit.count, length):
            count = min(length, circuit.count - first)
            replaced = {gate: moved(gate, first, count > 1) for gate in broadcast_gates}
            gates = tuple(map(replaced.get, circuit.gates, circuit.gates))
            seeds = circuit.seeds[first : first + count]
            found.append(
                NumericCircuit(gates, circuit.requests, seeds, count if count > 1 else None, first)
            )
        return found

    return list(map(slices, circuits))


def _length(circuit: NumericCircuit, traced: bool, budget: float) -> int:
    """The most elements in one slice."""
    assert circuit.count is not None
    if circuit.count < _FEWEST:
        return 1
    if choose(circuit._replace(count=1), budget).is_hopeless:
        return circuit.count  # cutting would only delay the refusal
    length, room = circuit.count, _ROOM_IF_KEPT if traced else _ROOM
    while length >= _FEWEST // 2:
        plan, cost, _ = choose(circuit._replace(count=length), budget)
        alone = [plan.cost(r) for r in circuit.plan_requests]
        states = length * sum(part.size for part in plan.parts)
        # Parts of one outline are most likely copies, which are simulated once.
        distinct = {part.axes: part.size for part in plan.parts if part.broadcast}
        added = cost.peak - max(one.peak for one in alone if one is not None)
        depth = sum(len(part.gates) for part in plan.parts) if traced else 0
        # A broadcast gate gives each element a matrix of up to 4⁴ numbers, and products of them.
        needed = 4 * cost.peak + cost.kept + (16 + 2 * depth) * (states + 512 * length)
        # A plan works on a few of its arrays at a time, so they may outgrow the cache.
        in_use = added // (256 if plan.draws_stacks else 16)  # a sweep takes one block at a time
        if max(length * sum(distinct.values()), in_use) <= room and 8 * needed <= budget / 2:
            return length
        length = (length + 1) // 2
    return 1
