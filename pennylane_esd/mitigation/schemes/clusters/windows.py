"""The windows of a lattice as clusters: all connected sets of k qubits, and the smaller ones."""

import numpy as np
import rustworkx

from ....basics.errors import RefusalError
from .lattice import Lattice
from .layers import Clusters
from .letters import settings_for

MOST_FOR_A_QUBIT = 32
"""Windows. At k = 4 a heavy-hex lattice has about 2, and a square one up to 19."""


def windows_of(lattice: Lattice, size: int) -> Clusters:
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(lattice.wires)
    graph.add_edges_from_no_data(sorted(lattice.edges))
    layers = _connected_sets(graph, size)
    if lattice.is_a_line:  # where only windows and their overlaps have a weight
        layers = layers[:3]
    # Around the back of a short loop, a window's ends are nearer to each other.
    loop = _shortest_loop(graph, size)
    reach = min(size, loop - size + 1, loop // 2)
    # The shift misleads if they are then nearer than an overlap's, or share a neighbour.
    wraps = loop - size + 1 < size - 2 or loop == size + 1
    distances = rustworkx.distance_matrix(graph)
    near = np.argwhere(np.triu(distances < reach))
    settings = settings_for(layers[0], np.argsort(distances[0], kind="stable"))
    return Clusters(layers, settings, _probes(distances, size, reach), near, wraps)


def _connected_sets(graph: rustworkx.PyGraph, size: int) -> tuple[np.ndarray, ...]:
    """Those of each size, from the largest down."""
    neighbours = [set(graph.neighbors(position)) for position in graph.node_indices()]
    layers, most = [{frozenset([p]) for p in graph.node_indices()}], MOST_FOR_A_QUBIT * len(graph)
    while len(layers) < size:
        grown: set[frozenset[int]] = set()
        for cluster in layers[-1]:
            grown.update(cluster | {new} for p in cluster for new in neighbours[p] - cluster)
            if len(grown) > most:
                raise _too_many(graph, size)
        layers.append(grown)
    return tuple(np.array(sorted(map(sorted, layer))) for layer in reversed(layers))


def _too_many(graph: rustworkx.PyGraph, size: int) -> RefusalError:
    hub = max(graph.node_indices(), key=graph.degree)
    return RefusalError(
        f"These {len(graph)} qubits have too many windows of {size}: the limit is "
        f"{MOST_FOR_A_QUBIT} for each, and the wire {graph[hub]!r} has {graph.degree(hub)} "
        "neighbours. Take a smaller window, pass a sparser graph, or leave window out."
    )


def _shortest_loop(graph: rustworkx.PyGraph, size: int) -> int:
    """Among each edge's shortest loop, of those that fit no window. Twice that is long enough."""
    lengths = [2 * size]
    for first, second in graph.edge_list() if graph.num_edges() >= len(graph) else ():
        others = graph.copy()
        others.remove_edge(first, second)
        found = rustworkx.dijkstra_shortest_path_lengths(others, first, lambda _: 1, second)
        lengths += [int(length) + 1 for length in found.values() if length >= size]
    return min(lengths)


def _probes(distances: np.ndarray, size: int, reach: int) -> np.ndarray:
    """Rows of ``size`` positions, in two halves that are just out of each other's ``reach``."""
    n_near, rows = (size + 1) // 2, []
    is_probed = np.triu(distances).max(axis=1) < reach  # as no later one is far from those
    while not is_probed.all():
        start = is_probed.argmin()
        near = np.lexsort((is_probed, distances[start]))[:n_near]
        is_probed[near] = True
        gaps = distances[near].min(axis=0)
        # Those that are far from the start come first, and of them those just out of reach.
        others = np.lexsort((gaps, gaps < reach, distances[start] < reach, gaps == 0))
        rows.append([*near, *others[: size - n_near]])
    return np.array(rows, int).reshape(-1, size)
