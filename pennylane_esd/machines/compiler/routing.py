"""Bring the wires of each two-qubit primitive together."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .graph import Graph
from .lowering import Primitive, cnot, fixed

_SEEDS = 4


class Routed(NamedTuple):
    """Primitives on coupled qubits, where each wire ends up, and the sum of their errors."""

    primitives: list[Primitive]
    places: dict[Hashable, int]
    cost: float


def route(
    graph: Graph, primitives: Sequence[Primitive], places: dict[Hashable, int], stay: bool
) -> Routed:
    """With ``stay``, every wire ends where it began."""
    placed = [primitive.on(places) for primitive in primitives]
    pairs: list[Any] = [primitive.wires for primitive in placed if primitive.entangles]
    if all(np.isfinite(graph.edges[pair]) for pair in pairs):
        return _priced(graph, placed, places)
    if stay:
        return _priced(graph, [new for one in placed for new in _from_afar(graph, one)], places)
    # Qubits that the circuit has no need of are left alone, which keeps it small enough to emulate.
    qubits = sorted({*places.values(), *graph.joining(pairs)})
    found = (_by_swaps(graph, placed, places, qubits, seed) for seed in range(_SEEDS))
    return min(found, key=lambda routed: routed.cost)


def _priced(graph: Graph, primitives: list[Primitive], places: dict[Hashable, int]) -> Routed:
    pairs = [primitive.wires for primitive in primitives if primitive.entangles]
    cost = sum(graph.edges[pair] + graph.turning[list(pair)].sum() for pair in pairs)
    return Routed(primitives, places, float(cost))


def _from_afar(graph: Graph, primitive: Primitive) -> list[Primitive]:
    """Both primitives are diagonal, so it is enough to carry one wire's Z, at two CNOTs a step."""
    if not primitive.entangles or np.isfinite(graph.edges[primitive.wires]):
        return [primitive]
    *way, end = graph.path(*primitive.wires)
    there = [new for a, b in pairwise(way) for new in (*cnot(b, a), *cnot(a, b))]
    return [*there, primitive._replace(wires=(way[-1], end)), *there[::-1]]


def _by_swaps(
    graph: Graph,
    placed: Sequence[Primitive],
    places: dict[Hashable, int],
    qubits: Sequence[int],
    seed: int,
) -> Routed:
    """Qiskit's SABRE inserts SWAPs, and its synthesis merges them with the gates around them."""
    try:
        from qiskit import QuantumCircuit
        from qiskit.circuit import Instruction
        from qiskit.transpiler import CouplingMap, PassManager, passes
    except ImportError as error:
        raise ImportError(
            "This circuit needs SWAPs on this machine, and routing needs Qiskit: install the extra "
            '"hardware" of pennylane-esd.'
        ) from error

    local = {qubit: index for index, qubit in enumerate(qubits)}
    circuit = QuantumCircuit(len(qubits))
    for index, (kind, wires, detail) in enumerate(primitive.on(local) for primitive in placed):
        if kind == "fixed":
            circuit.unitary(np.reshape(detail, (2, 2)), wires)
        elif kind == "cz":
            circuit.cz(*wires)
        elif kind == "kept":  # a barrier holds its place, and need not be routed
            circuit.barrier(*wires, label=f"own{index}")
        else:  # a Gate without a matrix would keep all gates around it from being merged
            circuit.append(Instruction(f"own{index}", len(wires), 0, []), wires)
    coupled = CouplingMap()
    for index in range(len(qubits)):
        coupled.add_physical_qubit(index)
    for pair in np.argwhere(np.isfinite(graph.edges[np.ix_(qubits, qubits)])).tolist():
        coupled.add_edge(*pair)
    circuit = PassManager(passes.SabreSwap(coupled, "decay", seed=seed, trials=4)).run(circuit)

    holds = list(qubits)
    for instruction in circuit:
        if instruction.name == "swap":
            a, b = (circuit.find_bit(qubit).index for qubit in instruction.qubits)
            holds[a], holds[b] = holds[b], holds[a]
    ends = {wire: qubits[holds.index(qubit)] for wire, qubit in places.items()}
    basis = ["u", "cx"]
    merge = PassManager(
        [passes.ConsolidateBlocks(basis_gates=basis), passes.UnitarySynthesis(basis)]
    )
    return _priced(graph, list(_read_back(merge.run(_swaps_first(circuit)), qubits, placed)), ends)


def _swaps_first(circuit: Any) -> Any:
    """Move each SWAP back past one-qubit gates. Next to a CZ on its pair it costs 1 gate, not 3."""
    done: list[Any] = []
    for instruction in circuit:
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
    moved = circuit.copy_empty_like()
    for instruction in done:
        moved.append(instruction)
    return moved


def _read_back(
    circuit: Any, qubits: Sequence[int], originals: Sequence[Primitive]
) -> Iterator[Primitive]:
    for instruction in circuit:
        wires = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        name = instruction.label if instruction.name == "barrier" else instruction.name
        if name.startswith("own"):
            yield originals[int(name[3:])]._replace(wires=wires)
        elif name == "cz":
            yield Primitive("cz", wires)
        elif name == "cx":
            yield from cnot(*wires)
        elif name == "swap":
            yield from (*cnot(*wires), *cnot(*wires[::-1]), *cnot(*wires))
        else:
            yield fixed(instruction.operation.to_matrix(), *wires)
