"""Qiskit's SABRE inserts SWAPs, and its synthesis merges them with the gates around them."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .lowering import Primitive, cnot, fixed

_BASIS = ["u", "cx"]


class Attempt(NamedTuple):
    """Qiskit's routed ``circuit``, the ``pairs`` of its gates, and where each qubit ``ends``."""

    circuit: Any
    pairs: list[tuple[int, ...]]
    ends: dict[int, int]


class Router:
    """For primitives that stay among some ``qubits``. Pairs with finite ``edges`` are coupled."""

    def __init__(
        self, edges: np.ndarray, primitives: Sequence[Primitive], qubits: Sequence[int]
    ) -> None:
        try:
            from qiskit.transpiler import CouplingMap
        except ImportError as error:
            raise ImportError(
                "This circuit needs SWAPs on this machine, and routing needs Qiskit: install the "
                'extra "hardware" of pennylane-esd.'
            ) from error
        self._primitives = primitives
        self._qubits = qubits
        self._circuit = _for_qiskit(primitives, qubits)
        self._qubit_of = dict(zip(self._circuit.qubits, qubits, strict=True))
        self._coupled = CouplingMap()
        for index in range(len(qubits)):
            self._coupled.add_physical_qubit(index)
        for pair in np.argwhere(np.isfinite(edges[np.ix_(qubits, qubits)])).tolist():
            self._coupled.add_edge(*pair)
        self.attempt = cache(self._attempt)

    def _attempt(self, seed: int) -> Attempt:
        from qiskit.converters import circuit_to_dag, dag_to_circuit
        from qiskit.transpiler import passes

        sabre = passes.SabreSwap(self._coupled, "decay", seed=seed, trials=4)
        routed = sabre.run(circuit_to_dag(self._circuit, copy_operations=False))
        circuit = dag_to_circuit(routed, copy_operations=False)
        holds = {qubit: qubit for qubit in self._qubits}
        for swap in (one for one in circuit.data if one.name == "swap"):
            a, b = self._wires(swap)
            holds[a], holds[b] = holds[b], holds[a]
        merged = _merged(_swaps_first(circuit))
        wide = (one for one in merged.data if len(one.qubits) == 2 and one.name != "barrier")
        pairs = [self._wires(one) for one in wide for _ in range(3 if one.name == "swap" else 1)]
        return Attempt(merged, pairs, {start: end for end, start in holds.items()})

    def primitives(self, attempt: Attempt) -> list[Primitive]:
        return [new for instruction in attempt.circuit.data for new in self._read(instruction)]

    def _wires(self, instruction: Any) -> tuple[int, ...]:
        return tuple([self._qubit_of[qubit] for qubit in instruction.qubits])

    def _read(self, instruction: Any) -> Iterator[Primitive]:
        wires = self._wires(instruction)
        name = instruction.label if instruction.name == "barrier" else instruction.name
        if name.startswith("own"):
            yield self._primitives[int(name[3:])]._replace(wires=wires)
        elif name == "cz":
            yield Primitive("cz", wires)
        elif name == "cx":
            yield from cnot(*wires)
        elif name == "swap":
            yield from (*cnot(*wires), *cnot(*wires[::-1]), *cnot(*wires))
        else:
            yield fixed(instruction.operation.to_matrix(), *wires)


@cache
def _merging_passes() -> list[Any]:
    from qiskit.transpiler import passes

    return [passes.ConsolidateBlocks(basis_gates=_BASIS), passes.UnitarySynthesis(_BASIS)]


def _merged(circuit: Any) -> Any:
    from qiskit.converters import circuit_to_dag, dag_to_circuit

    graph = circuit_to_dag(circuit, copy_operations=False)
    for merging in _merging_passes():
        graph = merging.run(graph)
    return dag_to_circuit(graph, copy_operations=False)


def _for_qiskit(primitives: Sequence[Primitive], qubits: Sequence[int]) -> Any:
    """Fixed gates that follow each other on a qubit become one."""
    from qiskit import QuantumCircuit, QuantumRegister
    from qiskit.circuit import Barrier, CircuitInstruction, Instruction
    from qiskit.circuit.library import CZGate, UnitaryGate

    register = QuantumRegister(len(qubits), "q")
    bit_of = dict(zip(qubits, register, strict=True))
    instructions: list[CircuitInstruction] = []
    waiting: dict[int, np.ndarray] = {}

    def flush(wires: Sequence[int]) -> None:
        for wire in filter(waiting.__contains__, wires):
            gate = UnitaryGate(waiting.pop(wire), check_input=False, num_qubits=1)
            instructions.append(CircuitInstruction(gate, [bit_of[wire]]))

    for index, (kind, wires, detail) in enumerate(primitives):
        if kind == "fixed":
            matrix, (wire,) = np.array(detail).reshape(2, 2), wires
            waiting[wire] = matrix @ waiting[wire] if wire in waiting else matrix
            continue
        flush(wires)
        if kind == "cz":
            operation = CZGate()
        elif kind == "kept":  # a barrier holds its place, and need not be routed
            operation = Barrier(len(wires), label=f"own{index}")
        else:  # a Gate without a matrix would keep all gates around it from being merged
            operation = Instruction(f"own{index}", len(wires), 0, [])
        instructions.append(CircuitInstruction(operation, [bit_of[wire] for wire in wires]))
    flush(list(waiting))
    circuit = QuantumCircuit.from_instructions(instructions, qubits=register)
    circuit.add_register(register)
    return circuit


def _swaps_first(circuit: Any) -> Any:
    """Move each SWAP back past one-qubit gates. Next to a CZ on its pair it costs 1 gate, not 3."""
    done: list[Any] = []
    for instruction in circuit.data:
        place = len(done)
        if instruction.name == "swap":
            other = dict(zip(instruction.qubits, instruction.qubits[::-1], strict=True))
            for index in reversed(range(len(done))):
                earlier = done[index]
                if other.keys().isdisjoint(earlier.qubits):
                    continue
                if len(earlier.qubits) > 1 or earlier.name == "barrier":
                    break
                done[index], place = earlier.replace(qubits=[other[earlier.qubits[0]]]), index
        done.insert(place, instruction)
    return type(circuit).from_instructions(done, qubits=circuit.qubits)
