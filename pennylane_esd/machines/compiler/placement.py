"""Which physical qubit each wire starts on.

A beam search places one wire after the other, each time keeping the cheapest partial placements. It
counts how often each coupler is used, and weighs that by the coupler's own error.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ...basics.chains import in_line
from ...basics.errors import RefusalError
from .graph import Graph
from .lines import cheapest_line
from .patches import cheapest_patch
from .primitives import Primitive

_BEAM = 200_000  # partial placements times qubits that are weighed at each step
_SWAP = 3  # gates


class Demands(NamedTuple):
    """All that placement knows of a circuit: the gates of each wire, and of each pair."""

    wires: tuple[Hashable, ...]
    measured: tuple[Hashable, ...]
    turns: tuple[int, ...]
    uses: tuple[tuple[tuple[int, ...], int], ...]

    @classmethod
    def of(
        cls,
        wires: tuple[Hashable, ...],
        measured: tuple[Hashable, ...],
        primitives: Iterable[Primitive],
    ) -> "Demands":
        index = {wire: place for place, wire in enumerate(wires)}
        turns: Counter[int] = Counter()
        uses: Counter[tuple[int, ...]] = Counter()
        for primitive in primitives:
            if primitive.kind not in ("kept", "Z", "fixed"):
                indices = tuple(sorted(index[wire] for wire in primitive.wires))
                turns.update(indices)
                uses.update([indices] * primitive.entangles)
        return cls(wires, measured, tuple(turns[k] for k in range(len(wires))), tuple(uses.items()))

    def on(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """What each wire alone costs on each qubit, and how often each pair of wires is joined."""
        alone = (1 + np.array(self.turns)[:, None]) * graph.turning
        alone[list(map(self.wires.index, self.measured))] += graph.reading
        weights = np.zeros((len(self.wires),) * 2)
        for (a, b), used in self.uses:
            weights[a, b] = weights[b, a] = used
        return alone, weights


def placements(graph: Graph, demands: Demands, count: int) -> list[dict[Hashable, int]]:
    """One that needs no SWAP, if there is one; or else the ``count`` most promising."""
    found = _by_beam(graph, demands, count)
    qubits = [found[0][wire] for wire in demands.wires]
    if all(np.isfinite(graph.edges[qubits[a], qubits[b]]) for (a, b), _ in demands.uses):
        return found[:1]
    if fitting := _without_swaps(graph, *demands.on(graph)):
        return [dict(zip(demands.wires, fitting, strict=True))]
    return found


def _by_beam(graph: Graph, demands: Demands, count: int) -> list[dict[Hashable, int]]:
    wires, measured = demands.wires, demands.measured
    alone, weights = demands.on(graph)
    if len(wires) > (usable := int(np.isfinite(graph.turning).sum())):
        raise RefusalError(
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
        raise RefusalError(
            f"The circuit measures {len(measured)} qubits, but the machine has {readable} whose "
            "readout is better than a coin. Give its errors and not its fidelities (0.02, and not "
            "0.98), or measure fewer wires."
        )
    if not len(beam):
        raise RefusalError(
            f"The machine has no {len(wires)} working qubits that are coupled as this circuit "
            "needs, even through others. Use fewer wires or copies."
        )
    return [{wires[w]: q for w, q in zip(order, row, strict=True)} for row in beam[:count].tolist()]


def _without_swaps(graph: Graph, alone: np.ndarray, weights: np.ndarray) -> list[int] | None:
    """The qubit of each wire. Lines have a search of their own, which finds the very best."""
    if found := in_line(weights):
        in_turn, is_ring = found
        of_pairs = weights[weights > 0].mean() * graph.edges
        if qubits := cheapest_line(alone.mean(axis=0), of_pairs, len(alone), is_ring):
            return [qubits[place] for place in np.argsort(in_turn)]
    return cheapest_patch(alone, weights, graph.edges)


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
