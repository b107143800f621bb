"""Whether a window's own bias is stated, on random layers without noise."""

import warnings
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pennylane as qml

from pennylane_esd import MitigationWarning, Shadows, esd, estimate

from .rows import Row

_CIRCUITS = 12
_GRAPHS = {
    "chain, 9": nx.path_graph(9),
    "tree, 10": nx.full_rary_tree(2, 10),
    "ladder, 2 × 4": nx.ladder_graph(4),
    "square, 3 × 3": nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)),
}


def _misses(graph: nx.Graph, size: int, seed: int) -> np.ndarray | None:
    """Of three sums, over their stated errors. None if there has been a warning."""
    rng = np.random.default_rng(seed)
    strength, turns = rng.uniform(0.1, 0.9), rng.uniform(0, 3, (2, len(graph), 3))
    gates = (qml.IsingZZ, qml.IsingXY)[seed % 2]

    @qml.qnode(qml.device("esd.mixed"))
    def layer():
        for wire in graph:
            qml.Rot(*turns[0, wire], wire)
        for edge in graph.edges:
            gates(strength, edge)
        for wire in graph:
            qml.Rot(*turns[1, wire], wire)
        sums = map(qml.X, graph), map(qml.Z, graph), (qml.Z(a) @ qml.Z(b) for a, b in graph.edges)
        return [qml.expval(qml.sum(*terms)) for terms in sums]

    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", MitigationWarning)
        result = estimate(esd(layer, 4, scheme=Shadows(window=size)))()
    misses = abs(np.subtract(result.value, layer())) / np.add(result.error, 1e-9)
    return None if warned else misses


def window_bias() -> Iterator[Row]:
    """The stated bias of a window"""
    yield (
        "Graph",
        "k",
        "Circuits with a warning",
        "Other values within 1.96 errors",
        "Worst, in errors",
    )
    for name, graph in _GRAPHS.items():
        for size in (3, 4):
            found = [_misses(graph, size, seed) for seed in range(_CIRCUITS)]
            misses = np.ravel([one for one in found if one is not None])
            others = "none left", ""
            if len(misses):
                others = f"{np.sum(misses < 1.96)} of {len(misses)}", f"{misses.max():.1f}"
            yield name, str(size), f"{_CIRCUITS - len(misses) // 3} of {_CIRCUITS}", *others
