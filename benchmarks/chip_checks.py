"""A chip's emulator: its shots against its exact probabilities, and those against the stand-in."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pennylane as qml
import rustworkx

from pennylane_esd import Machine, prepare, workloads

from .chips import FEZ, fake, pool
from .rows import Row, verdict
from .stand_in import Program, StandIn

_BATCH = 250_000  # shots


def _loop_with_branches(size: int) -> tuple[list[int], list[tuple[int, int]]]:
    """One of the loops of Fez, and the edges among so many qubits that are nearest to it."""
    graph = nx.Graph(FEZ.edges)
    loops = sorted(nx.simple_cycles(graph, 12), key=sorted)
    loop = max(loops, key=lambda one: len(graph.edges(one)))  # which has the most branches
    distances = nx.multi_source_dijkstra_path_length(graph, loop)
    kept = set(sorted(graph, key=lambda qubit: (distances[qubit], qubit))[:size])
    return loop, [edge for edge in FEZ.edges if kept.issuperset(edge)]


def _node(edges, measure, machine: Machine, shots=None) -> qml.QNode:
    @qml.qnode(machine.device(seed=0), shots=shots)
    def node():
        workloads.chip(workloads.chip_angles(), edges)
        for qubit in np.unique(edges)[::3].tolist():  # so that the bases are mixed
            qml.H(qubit)
        return measure()

    return machine.compile(node, layout=np.unique(edges).tolist())


def _deviations(size: int, shots: int) -> Row:
    loop, edges = _loop_with_branches(size)
    graph, qubits = rustworkx.PyGraph(), np.unique(edges).tolist()
    graph.extend_from_edge_list(edges)
    tables = [*rustworkx.connected_subgraphs(graph, 4), loop]
    exact = _node(edges, lambda: list(map(qml.probs, tables)), FEZ.machine)()
    sampled = _node(edges, lambda: qml.sample(wires=qubits), FEZ.machine, _BATCH)
    counts = [np.zeros(len(table)) for table in exact]
    (tape,), _ = qml.workflow.construct_batch(sampled)()
    assert sampled.device.explain(tape).neglected
    for bits in (sampled() for _ in range(shots // _BATCH)):
        for table, total in zip(tables, counts, strict=True):
            outcomes = bits[:, list(map(qubits.index, table))] @ 2 ** np.arange(len(table))[::-1]
            total += np.bincount(outcomes, minlength=len(total))
    misses = [total / shots - table for total, table in zip(counts, exact, strict=True)]
    in_errors = [miss / np.sqrt(p * (1 - p) / shots) for miss, p in zip(misses, exact, strict=True)]
    of_windows, of_the_loop = (
        np.sqrt(np.mean(np.square(z))) for z in (in_errors[:-1], in_errors[-1])
    )
    return (
        *(f"{len(qubits)} qubits", f"{shots:,} shots", f"{np.max(np.abs(misses[:-1])):.1g}"),
        *(f"{of_windows:.2f}", f"{of_the_loop:.2f}", verdict("< 1.2", of_windows < 1.2)),
    )


def _against_the_stand_in() -> Row:
    """The two choose other axes for coherent errors, so there are none here."""
    (_, edges), machine = _loop_with_branches(13), Machine.from_qiskit(fake("Fez"))
    qubits = np.unique(edges).tolist()
    node = _node(edges, lambda: qml.probs(qubits), machine)
    (text,) = prepare(qml.set_shots(node, 100))().circuits
    (theirs,) = StandIn(fake("Fez")).distributions([Program.of_text(text)])
    ours = np.reshape(
        node(), (2,) * len(qubits)
    ).T.ravel()  # with the first qubit as the lowest bit
    distance = abs(ours - theirs).sum() / 2
    figures = f"total variation {distance:.1g}", "", "", verdict("< 0.001", distance < 1e-3)
    return f"{len(qubits)} qubits", "the stand-in", *figures


def chip_shots() -> Iterator[Row]:
    """The emulator on patches of Fez with a loop"""
    yield (
        *("Patch", "Exact probabilities against", "Largest difference in a window"),
        *("Windows, in standard errors", "The loop, in standard errors", "Target"),
    )
    with pool() as workers:
        jobs = (_against_the_stand_in,), (_deviations, 90, 2 * 10**6), (_deviations, 150, 10**6)
        yield from (future.result() for future in [workers.submit(*job) for job in jobs])
