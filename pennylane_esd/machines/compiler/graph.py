"""The qubits that can be used, and what it costs to use them and to join them."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ...basics.errors import RefusalError
from ..specification import ENTANGLERS, Specification, gates_in_a_cz, living_gates

_GATE = 1e-6  # added to each error, so that among perfect gates the fewest win
_SURCHARGE = 10  # usual errors


class Graph:
    """Costs are errors of gates. What is dead or out of reach costs infinitely much.

    Attributes:
        gates: The error of each gate that is alive.
        turning: For each qubit, the cost of a one-qubit rotation.
        reading: For each qubit, the cost of measuring it.
        edges: For each pair, the cost of its best gate.
        surcharge: What routing adds to the cost of each gate. A coupler's error drifts, while a
            gate that is saved stays saved.
        distances: For each pair, the least sum of the costs along a path.
    """

    def __init__(self, machine: Specification) -> None:
        size, self.gates = machine.n_qubits, living_gates(machine)
        needed = next(n for n in ("SX", "RY", "RX", "U2") if n in self.gates)
        frame = self.gates.get("RZ") or self.gates.get("U1", {})
        self.turning = np.array(
            [self.gates[needed].get((q,), np.inf) + frame.get((q,), np.inf) for q in range(size)]
        )
        # Once corrected, a readout error costs shots and no bias, so it weighs less than a gate's.
        contrast = 1 - np.sum(machine.readout, axis=1)
        self.reading = np.where(contrast > 0.05, -np.log(contrast.clip(0.05)) / 6, np.inf)
        self.edges = np.full((size, size), np.inf)
        for name in ENTANGLERS:
            for (a, b), error in self.gates.get(name, {}).items():
                if np.isfinite(self.turning[[a, b]]).all():
                    cost = (error + _GATE) * gates_in_a_cz(name)
                    self.edges[a, b] = self.edges[b, a] = min(self.edges[a, b], cost)
        working = self.edges[np.isfinite(self.edges)]
        self.surcharge = _SURCHARGE * float(np.median(working)) if working.size else 0.0
        self.distances, self._previous = shortest_path(self.edges, return_predecessors=True)

    def path(self, start: int, end: int) -> list[int]:
        if not np.isfinite(self.distances[start, end]):
            raise RefusalError(
                f"The qubits {start} and {end} have to interact, but no working couplings join "
                "them. Choose another layout, or leave it out."
            )
        path = [end]
        while path[-1] != start:
            path.append(int(self._previous[start, path[-1]]))
        return path[::-1]

    def joining(self, pairs: Iterable[tuple[int, int]]) -> set[int]:
        """The qubits on the best path of each pair."""
        return {qubit for pair in set(pairs) for qubit in self.path(*pair)}
