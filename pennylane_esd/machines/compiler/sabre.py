"""Qiskit's SABRE, which says where to swap. It sees only the qubits that each block joins."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

_SWEEPS = 4  # of a circuit, forwards and backwards, in search of a start


class Move(NamedTuple):
    """One ``block``, by its index, on the qubits that it has got to. None stands for a SWAP."""

    block: int | None
    qubits: tuple[int, ...]


def can_route() -> bool:
    return find_spec("qiskit") is not None


class Router:
    """For blocks that stay among some ``qubits``. Pairs with finite ``edges`` are coupled.

    A block is the qubits on which its wires start, and whether they have to be neighbours.
    """

    def __init__(
        self,
        edges: np.ndarray,
        blocks: Sequence[tuple[tuple[int, ...], bool]],
        qubits: Sequence[int],
    ) -> None:
        if not can_route():
            raise ImportError(
                "This circuit needs SWAPs on this machine, and routing needs Qiskit: install the "
                'extra "hardware" of pennylane-esd.'
            )
        from qiskit import QuantumCircuit
        from qiskit.converters import circuit_to_dag
        from qiskit.transpiler import CouplingMap

        self._blocks = blocks
        circuit = QuantumCircuit(len(qubits))
        self._qubit_of = dict(zip(circuit.qubits, qubits, strict=True))
        bit_of = dict(zip(qubits, circuit.qubits, strict=True))
        for starts, is_a_gate in blocks:
            (circuit.cz if is_a_gate else circuit.barrier)(*map(bit_of.get, starts))
        self._circuit = circuit_to_dag(circuit, copy_operations=False)
        self._coupled = CouplingMap()
        for index in range(len(qubits)):
            self._coupled.add_physical_qubit(index)
        for pair in np.argwhere(np.isfinite(edges[np.ix_(qubits, qubits)])).tolist():
            self._coupled.add_edge(*pair)
        self.attempt = cache(lambda seed: list(self._attempt(seed)))

    def _attempt(self, seed: int) -> Iterator[Move]:
        from qiskit.transpiler.passes import SabreSwap

        routed = SabreSwap(self._coupled, "decay", seed=seed, trials=4).run(self._circuit)
        waiting: dict[int, deque[int]] = defaultdict(deque)  # on the wire that each qubit holds
        for index, (starts, _) in enumerate(self._blocks):
            for qubit in starts:
                waiting[qubit].append(index)
        for node in routed.topological_op_nodes():
            qubits = tuple([self._qubit_of[bit] for bit in node.qargs])
            if node.name == "swap":
                a, b = qubits
                waiting[a], waiting[b] = waiting[b], waiting[a]
                yield Move(None, qubits)
            else:
                (block,) = {waiting[qubit].popleft() for qubit in qubits}
                yield Move(block, qubits)

    def other_start(self, seed: int) -> dict[int, int] | None:
        """For the wire on each qubit, where SABRE would have it start."""
        from qiskit.transpiler.passes import SabreLayout

        if not self._coupled.is_connected():
            return None
        options = {"max_iterations": _SWEEPS, "swap_trials": 4, "layout_trials": 4}
        search = SabreLayout(self._coupled, seed=seed, skip_routing=True, **options)
        search.run(self._circuit)
        layout, qubits = search.property_set["layout"], list(self._qubit_of.values())
        return {qubit: qubits[layout[bit]] for bit, qubit in self._qubit_of.items()}
