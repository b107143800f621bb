"""Which physical qubit each wire starts on.

A beam search places one wire after the other, each time keeping the cheapest partial placements. It
counts how often each coupler is used, and weighs that by the coupler's own error.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from .graph import Graph
from .lines import cheapest_line, line_of_wires
from .lowering import Primitive

_BEAM = 200_000  # partial placements times qubits that are weighed at each step
_SWAP = 3  # gates


def placements(
    graph: Graph,
    wires: Sequence[Hashable],
    measured: Sequence[Hashable],
    sections: Sequence[Sequence[Primitive]],
    count: int,
) -> list[dict[Hashable, int]]:
    """The ``count`` most promising placements, the best first."""
    alone, weights = _demands(graph, wires, measured, sections)
    if len(wires) > (usable := int(np.isfinite(graph.turning).sum())):
        raise ValueError(
            f"The circuit needs {len(wires)} qubits, but the machine has {usable} that work. "
            'Use fewer copies, or scheme="echo" or "shadows", which need only one.'
        )
    order = _order(weights)
    beam, costs = np.zeros((1, 0), int), np.zeros(1)
    for step, wire in enumerate(order):
        extended = costs[:, None] + alone[wire]
        for place, other in enumerate(order[:step]):
            if weights[wire, other]:
                extended += _joining(graph, beam[:, place], weights[wire, other])
        np.put_along_axis(extended, beam, np.inf, axis=1)
        best = _least(extended.ravel(), max(count, _BEAM // len(alone[0])))
        rows, qubits = np.divmod(best, len(alone[0]))
        beam, costs = np.column_stack([beam[rows], qubits]), extended[rows, qubits]
    if not len(beam) and len(measured) > (readable := int(np.isfinite(graph.reading).sum())):
        raise ValueError(
            f"The circuit measures {len(measured)} qubits, but the machine has {readable} whose "
            "readout is better than a coin. Give its errors and not its fidelities (0.02, and not "
            "0.98), or measure fewer wires."
        )
    if not len(beam):
        raise ValueError(
            f"The machine has no {len(wires)} working qubits that are coupled as this circuit "
            "needs, even through others. Use fewer wires or copies."
        )
    return [{wires[w]: q for w, q in zip(order, row, strict=True)} for row in beam[:count].tolist()]


def placement_on_a_line(
    graph: Graph,
    wires: Sequence[Hashable],
    measured: Sequence[Hashable],
    sections: Sequence[Sequence[Primitive]],
) -> dict[Hashable, int] | None:
    """One without SWAPs, if the wires make a chain or ring for which the machine has a line."""
    alone, weights = _demands(graph, wires, measured, sections)
    if not weights.any() or (found := line_of_wires(weights)) is None:
        return None
    in_turn, is_ring = found
    of_pairs = weights[weights > 0].mean() * graph.edges
    qubits = cheapest_line(alone.mean(axis=0), of_pairs, len(wires), is_ring)
    if qubits is None:
        return None
    return {wires[wire]: qubit for wire, qubit in zip(in_turn, qubits, strict=True)}


def _demands(
    graph: Graph,
    wires: Sequence[Hashable],
    measured: Sequence[Hashable],
    sections: Sequence[Sequence[Primitive]],
) -> tuple[np.ndarray, np.ndarray]:
    """What each wire alone costs on each qubit, and how often each pair of wires is joined."""
    index = {wire: place for place, wire in enumerate(wires)}
    turns = np.zeros(len(wires))
    uses: Counter[tuple[int, ...]] = Counter()
    for primitive in (primitive for section in sections for primitive in section):
        indices = tuple(sorted(index[wire] for wire in primitive.wires))
        if primitive.entangles:
            uses[indices] += 1
        if primitive.kind not in ("kept", "Z", "fixed"):
            turns[list(indices)] += 1
    weights = np.zeros((len(wires),) * 2)
    for (a, b), used in uses.items():
        weights[a, b] = weights[b, a] = used

    alone = (1 + turns[:, None]) * graph.turning
    alone[[index[wire] for wire in measured]] += graph.reading
    return alone, weights


def _least(costs: np.ndarray, count: int) -> np.ndarray:
    """The places of up to ``count`` finite costs, the least first, and of equal ones the first."""
    highest = np.partition(costs, count)[count] if count < len(costs) else np.inf
    places = np.flatnonzero(np.isfinite(costs) & (costs <= highest))
    return places[np.argsort(costs[places], kind="stable")[:count]]


def _joining(graph: Graph, qubits: np.ndarray, uses: float) -> np.ndarray:
    """A wire that is swapped to its partner stays there for a few gates, but not for all."""
    by_swaps = (uses / 2 + _SWAP * np.sqrt(uses) / 2 + 1) * graph.distances
    return np.minimum(uses * graph.edges, by_swaps).take(qubits, axis=0)


def _order(weights: np.ndarray) -> list[int]:
    """Next comes the wire that is tied most closely to those before it."""
    order: list[int] = []
    while len(order) < len(weights):
        ties = weights[order].sum(axis=0) + 1e-6 * weights.sum(axis=0)
        ties[order] = -1
        order.append(int(ties.argmax()))
    return order
