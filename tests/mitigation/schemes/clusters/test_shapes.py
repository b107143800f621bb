"""Windows of graphs, and their settings."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from pennylane_esd.mitigation.schemes.clusters.lattice import Lattice
from pennylane_esd.mitigation.schemes.clusters.layers import Clusters
from pennylane_esd.mitigation.schemes.clusters.windows import windows_of


def in_line(length, size, is_ring):
    return windows_of(Lattice.in_line(range(length), is_ring), size)


def lattice(graph):
    return Lattice.of_pairs(list(graph), graph.edges)


def heavy_hex(rows, columns):
    honeycomb = nx.hexagonal_lattice_graph(rows, columns)
    return nx.Graph([(end, edge) for edge in honeycomb.edges for end in edge])


@pytest.mark.parametrize("size", range(2, 7))
@pytest.mark.parametrize("is_ring", [False, True])
def test_a_line_gives_each_window_each_basis_once_and_has_probes(size, is_ring):
    for length in range(size + 1, 4 * size):
        windows = in_line(length, size, is_ring)
        bases = windows.settings[:, windows.measured] @ 3 ** np.arange(size)
        assert (np.arange(3**size) == np.sort(bases, axis=0).T).all(), length
        near = set(map(tuple, windows.near.tolist()))
        assert len(windows.probes)
        for probe in windows.probes.tolist():
            assert len(set(probe)) == size, length
            assert set(combinations(sorted(probe), 2)) - near, length


def test_a_chain_repeats_its_letters():
    settings = in_line(11, 4, False).settings
    assert np.array_equal(settings[:, 4:], settings[:, :-4])


@pytest.mark.parametrize(
    ("graph", "size", "most_digits"),
    [
        (heavy_hex(3, 5), 3, 3),
        (heavy_hex(3, 5), 4, 4),
        (nx.grid_2d_graph(6, 6), 3, 3),
        (nx.grid_2d_graph(5, 5), 4, 5),
        (nx.ladder_graph(9), 4, 4),
        (nx.balanced_tree(2, 4), 4, 4),
        (nx.complete_graph(6), 3, 4),
    ],
)
def test_a_graph_gives_each_window_each_basis_equally_often(graph, size, most_digits):
    windows = windows_of(lattice(graph), size)
    assert len(windows.settings) <= 3**most_digits
    for bases in (windows.settings[:, windows.measured] @ 3 ** np.arange(size)).T:
        assert np.bincount(bases).tolist() == [windows.repeats] * 3**size


@pytest.mark.parametrize("seed", range(5))
def test_the_clusters_are_the_connected_sets_and_count_each_once(seed):
    found = lattice(nx.gnm_random_graph(10, 12, seed))
    graph, windows = nx.Graph(found.edges), windows_of(found, 4)
    for size, layer in zip((4, 3, 2, 1), windows.layers, strict=True):
        sets = (list(one) for one in combinations(range(10), size))
        assert layer.tolist() == [one for one in sets if nx.is_connected(graph.subgraph(one))]
    assert (windows.holding(windows.worths) @ windows.weights(4) == 1).all()


@pytest.mark.parametrize(
    ("is_ring", "positions", "count"),
    [(False, [0], 1), (False, [3, 4], 2), (False, [0, 5], 0), (True, [0, 5], 3), (True, [0, 3], 2)],
)
def test_the_windows_that_hold_a_term(is_ring, positions, count):
    windows = in_line(6, 4, is_ring)
    assert windows.holding(np.isin(range(6), positions))[: len(windows.measured)].sum() == count


def test_a_chain_weighs_its_windows_and_their_overlaps():
    assert in_line(5, 3, False).weights(3).tolist() == [1, 1, 1, 0, -1, -1, 0, 0, 0, 0, 0, 0]


def test_the_hub_of_a_star_is_taken_back_for_all_but_one_of_its_bonds():
    star = windows_of(lattice(nx.star_graph(3)), 2)
    assert star.weights(2).tolist() == [1, 1, 1, 0, -2, 0, 0]
    with pytest.raises(ValueError, match="each of its bases equally often"):
        Clusters(star.layers, 0 * star.settings, star.probes, star.near).settings_by_basis.tolist()
