"""Windows on graphs with branches and loops, against the formula from ``default.mixed``."""

from itertools import combinations

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from chains import on_edges, terms_on_edges
from reference import close, exact_counts, mitigated, qnode, slopes

from pennylane_esd import (
    Job,
    Machine,
    MitigationWarning,
    Shadows,
    correct_readout,
    distill,
    esd,
    estimate,
    prepare,
    twirl,
    workloads,
    zne,
)

X = qml.numpy.array([1.1, 0.15])
TREE = [(0, 1), (2, 3), (1, 2), (3, 5), (1, 4)]
LADDER = [(0, 1), (2, 3), (4, 5), (0, 2), (1, 3), (2, 4), (3, 5)]
LOOP_WITH_A_TAIL = [("a", 1), (2, 3), (1, 2), (3, 4), (4, "a"), (2, "tail")]
STAR = [(0, leaf) for leaf in range(1, 6)] + [(1, 2), (3, 4)]  # its windows of 3 need 3⁴ bases
ON_SHORT_LOOPS = pytest.mark.filterwarnings("ignore:.*In so short a loop")


def windowed(node, size=3, n_copies=3, **options):
    return esd(node, n_copies, scheme=Shadows(window=size, **options), shot_split="auto")


def plain(edges, noise=1.0, **options):
    return qnode(on_edges(edges, noise), qml.sum(*terms_on_edges(edges)), **options)


def sum_over_clusters(edges, size, n_copies, x, graph=None, noise=1.0):
    """As a linked-cluster expansion: what each connected set adds to all those inside it."""
    graph, terms = nx.Graph(graph or edges), terms_on_edges(edges)
    sets = (one for k in range(1, size + 1) for one in combinations(graph, k))
    clusters = [one for one in sets if nx.is_connected(graph.subgraph(one))]

    @qml.qnode(qml.device("default.mixed"))
    def states():
        on_edges(edges, noise)(x)
        return list(map(qml.density_matrix, clusters))

    added = {}
    for cluster, rho in zip(clusters, map(np.asarray, states()), strict=True):
        inside = (term for term in terms if set(term.wires) <= set(cluster))
        value = sum(mitigated(rho, term, list(cluster), n_copies) for term in inside)
        added[cluster] = value - sum(added[one] for one in added if set(one) < set(cluster))
    return sum(added.values())


@pytest.mark.parametrize(
    ("edges", "size", "n_copies"),
    [
        (TREE, 3, 2),
        (TREE, 4, 4),
        (LADDER, 3, 3),
        (LADDER, 4, 2),
        (LOOP_WITH_A_TAIL, 3, 4),
        (STAR, 3, 2),
    ],
)
@ON_SHORT_LOOPS
def test_the_value_is_the_sum_over_clusters(edges, size, n_copies):
    close(windowed(plain(edges), size, n_copies)(X), sum_over_clusters(edges, size, n_copies, X))


@pytest.mark.parametrize(
    ("edges", "method"), [(TREE, "parameter-shift"), (LADDER, "backprop"), (STAR, "backprop")]
)
@ON_SHORT_LOOPS
def test_so_is_the_gradient(edges, method):
    expected = slopes(lambda x: sum_over_clusters(edges, 3, 3, x), X)
    close(qml.grad(windowed(plain(edges, diff_method=method)))(X), expected, 1e-7)


@ON_SHORT_LOOPS
def test_the_user_may_give_the_graph():
    graph = [*TREE, (4, 5)]
    expected = sum_over_clusters(TREE, 3, 3, X, graph)
    for given in (graph, np.array(graph), nx.Graph(graph)):
        close(windowed(plain(TREE), graph=given)(X), expected)


def test_an_order_that_parts_the_wires_of_a_gate_warns():
    node = qnode(lambda: [qml.CZ(edge) for edge in TREE], qml.Z(1))
    with pytest.warns(MitigationWarning, match=r"wires \[1, 4\], which lie in no common window"):
        windowed(node, order=range(6))()


def test_a_window_that_just_misses_a_square_warns():
    node, point = plain(LADDER, noise=0), [1.1, 0.6]
    with pytest.warns(MitigationWarning, match="a window that holds the loop"):
        assert abs(windowed(node, 3)(point) - node(point)) > 0.01
    result = estimate(windowed(node, 4))(point)
    close(result.value, node(point), result.error)


@pytest.mark.parametrize("shots", [None, 30_000])
@pytest.mark.parametrize(("edges", "size"), [(STAR[:5], 3), ([(0, 1), (1, 2), (1, 3), (3, 4)], 4)])
def test_a_cat_warns_though_each_pair_of_its_qubits_shares_a_window(edges, size, shots):
    def cat():
        qml.RY(1.0, 0)
        for edge in edges:
            qml.CNOT(edge)

    node = windowed(qnode(cat, qml.Z(1), qml.device("esd.mixed", seed=0), shots=shots), size)
    for call in (node, estimate(node)):
        with pytest.warns(MitigationWarning, match="strongly correlated with [45] others"):
            call()


def test_a_term_whose_clusters_cancel_is_refused():
    edges = [(a, b) for a in (0, 1) for b in (2, 3, 4)]
    with pytest.raises(ValueError, match=r"Z\(0\) @ Z\(1\) has so many short paths"):
        windowed(qnode(on_edges(edges), qml.Z(0) @ qml.Z(1)), 4)(X)


def test_further_bases_count_in_the_error_bar():
    exact = windowed(plain(STAR))(X)
    sampled = windowed(plain(STAR, device=qml.device("esd.mixed", seed=0), shots=200_000))
    results = [estimate(sampled)(X) for _ in range(8)]
    assert results[0].circuits == 3 * 3**4
    assert 0.5 < np.sqrt(np.mean([((r.value - exact) / r.stderr) ** 2 for r in results])) < 1.6


def test_a_job_keeps_its_graph(tmp_path):
    prepare(windowed(plain(STAR, noise=0, shots=10**6)))(X).save(tmp_path / "job.json")
    job = Job.load(tmp_path / "job.json")
    with pytest.warns(MitigationWarning, match="very same counts"):
        close(job.result(exact_counts(job)).value, sum_over_clusters(STAR, 3, 3, X, noise=0), 1e-6)


@ON_SHORT_LOOPS
def test_distill_takes_a_graph():
    @qml.set_shots(30_000)
    @qml.qnode(qml.device("default.qubit", seed=1))
    def shadow():
        on_edges(LADDER, noise=0)(X)
        return qml.classical_shadow(range(6), seed=2)

    data, observable = qml.ClassicalShadow(*shadow()), qml.sum(*terms_on_edges(LADDER))
    result = distill(data, observable, 3, window=3, graph=LADDER)
    close(result.value, sum_over_clusters(LADDER, 3, 3, X, noise=0), 3 * result.stderr)
    assert result.stderr < 0.3


def test_it_composes_with_every_step():
    gates = {"RZ": 0, "SX": 3e-4, "CZ": 0.01}
    machine = Machine(6, gates, couplings=TREE, readout=(0.02, 0.05), coherent=0.3)

    def energy(device="esd.mixed"):
        observable = workloads.chip_hamiltonian(TREE)
        return qnode(lambda: workloads.chip(workloads.chip_angles(), TREE), observable, device)

    exact, compiled = energy()(), machine.compile(windowed(energy(machine.device()), 4, 4))
    assert abs(correct_readout(machine.compile(energy(machine.device())))() - exact) > 0.3
    close(correct_readout(twirl(compiled))(), exact, 0.005)
    close(correct_readout(twirl(zne(compiled, [1, 3], target="circuit")))(), exact, 0.01)
