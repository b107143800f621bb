"""The approximate shots of a chip, against exact probabilities from light cones."""

from functools import partial
from itertools import combinations, pairwise
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
from chains import on_edges
from reference import close, qnode

from pennylane_esd import MemoryLimitError, workloads
from pennylane_esd.simulation.engine.bridges import cheapest
from pennylane_esd.simulation.engine.wide import branches, sweep
from pennylane_esd.simulation.mixed import simulate

LOOP = [(k, (k + 1) % 12) for k in range(12)]
TAILS = [(0, 12), (4, 14), (8, 16), (12, 13), (14, 15), (16, 17)]
PATCH = LOOP[::2] + LOOP[1::2] + TAILS


def honeycomb(rows, length):
    """Heavy-hex: long rows, with a link between two of them at each fourth qubit."""
    edges = [e for row in range(rows) for e in pairwise(range(row * length, (row + 1) * length))]
    uppers = [r * length + c for r in range(rows - 1) for c in range(2 * (r % 2), length, 4)]
    for link, upper in enumerate(uppers, rows * length):
        edges += [(upper, link), (link, upper + length)]
    return edges


@pytest.fixture
def always_by_branches(monkeypatch):
    """So small a patch would otherwise be exact."""

    def program(self, bases):
        stops = self._stops(tuple(wire for wire, _ in bases))
        blocks = tuple(sorted((stop.block, stop.wires) for stop in stops))
        return sweep.ShotProgram(branches.stops_by_branches(blocks, 16), bases)

    monkeypatch.setattr(sweep.Sweep, "_program_for", program)
    monkeypatch.setattr(cheapest, "_chains", lambda *_: ())
    monkeypatch.setattr(cheapest, "_options", cheapest._Candidates)


def sampled(circuit, wires, shots):
    node = qnode(circuit, lambda: qml.sample(wires=wires), qml.device("esd.mixed", seed=0))
    with pytest.warns(UserWarning, match="approximate. They neglect the entanglement"):
        return qml.set_shots(node, shots)()


def test_each_set_of_neighbours_has_its_exact_probabilities(always_by_branches):
    def circuit():
        on_edges(PATCH)([1.0, 0.4])

    bits, windows = (
        sampled(circuit, range(18), 100_000),
        [np.roll(range(12), k)[:4] for k in range(12)],
    )
    windows += [[11, 0, 1, 12], [3, 4, 14, 15]]
    tables = qnode(circuit, lambda: [qml.probs(list(window)) for window in windows])()
    for window, table in zip(windows, tables, strict=True):
        counts = np.bincount(bits[:, window] @ [8, 4, 2, 1], minlength=16)
        assert scipy.stats.chisquare(counts, len(bits) * table).pvalue > 1e-3


def test_a_cat_in_its_own_basis_is_exact_and_in_another_refused(always_by_branches):
    def cat(angle, along_x):
        qml.RY(angle, 0)
        for edge in [*LOOP[:-1], *TAILS]:
            qml.CNOT(edge)
        qml.CZ(LOOP[-1]), qml.CZ(LOOP[0])
        for wire in range(18 * along_x):
            qml.H(wire)

    assert set(sampled(lambda: cat(np.pi / 2, False), range(18), 100).sum(axis=1)) == {0, 18}
    for angles in (np.pi / 2, np.pi / 2 * np.eye(8)[0]):  # harmless elements do not hide it
        with pytest.raises(ValueError, match="leaves those entangled, as in a cat"):
            sampled(partial(cat, angles, True), range(18), 10)


def chip(layers, shots):
    edges = honeycomb(7, 15)
    angles = np.resize(workloads.chip_angles(), 2 * layers)
    observable = workloads.chip_hamiltonian(edges)
    node = qnode(lambda: workloads.chip(angles, edges), observable, qml.device("esd.mixed", seed=0))
    return qml.set_shots(node, shots)


def test_a_whole_chip_is_exact_without_shots_and_says_what_shots_neglect():
    exact, with_shots = chip(2, None), chip(2, 1000)
    assert exact.device.explain(exact.construct((), {})).neglected is None
    found = with_shots.device.explain(with_shots.construct((), {}))
    assert "4 or more couplers apart" in found.neglected
    assert found.live_wires <= 14
    with pytest.warns(UserWarning, match="approximate"):
        close(with_shots(), exact(), 1.5)


def test_a_patch_stays_exact_in_a_better_order(monkeypatch):
    monkeypatch.setattr(sweep, "_SEARCHED_PAST", 0)
    edges = honeycomb(2, 13)
    node = qnode(
        lambda: workloads.chip(workloads.chip_angles(), edges),
        workloads.chip_hamiltonian(edges),
        qml.device("esd.mixed", seed=0),
    )
    with_shots = qml.set_shots(node, 2000)
    assert node.device.explain(with_shots.construct((), {})).neglected is None
    close(with_shots(), node(), 0.7)
    gates = node.construct((), {}).operations
    blocks = tuple(enumerate(op.wires.labels for op in gates if len(op.wires) == 2))
    assert not any(stop.set_aside for stop in branches.stops_by_branches(blocks, 16, False))


def test_a_deep_chip_is_refused_with_advice():
    with pytest.raises(MemoryLimitError, match="Take fewer layers"):
        chip(6, 100)()


def test_so_is_a_broadcast_of_it_without_being_cut():
    edges, angles = honeycomb(7, 15), np.ones((12, 50))
    node = qnode(
        lambda: workloads.chip(angles, edges), qml.sample, qml.device("esd.mixed"), shots=9
    )
    with (
        patch.object(simulate, "arrange", wraps=simulate.arrange) as arrange,
        pytest.raises(MemoryLimitError, match="Take fewer layers"),
    ):
        node()
    assert [len(call.args[0]) for call in arrange.call_args_list] == [1, 1]


def test_only_distant_wires_are_parted_and_each_block_comes_once():
    edges = honeycomb(3, 11)
    gates = qml.tape.make_qscript(workloads.chip)([1, 1, 1, 1], edges).operations
    blocks = tuple(enumerate(op.wires.labels for op in gates if len(op.wires) == 2))
    stops = branches.stops_by_branches(blocks, 16)
    for wire in np.unique(edges):
        own = [number for number, wires in blocks if wire in wires]
        assert [stop.block for stop in stops if wire in stop.wires] == own
    joined = scipy.sparse.coo_array((np.ones(len(edges)), np.transpose(edges)), (40, 40))
    distances = scipy.sparse.csgraph.shortest_path(joined.tocsr(), directed=False)
    assert any(stop.set_aside for stop in stops)
    for before, stop in pairwise(stops):
        staying = [wire for wire in before.live_after if wire in stop.live]
        for first, second in combinations([staying, *stop.set_aside], 2):
            assert distances[np.ix_(first, second)].min(initial=9) >= branches.FAR
