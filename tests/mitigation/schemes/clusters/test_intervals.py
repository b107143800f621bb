import numpy as np
import pytest

from pennylane_esd.mitigation.schemes.clusters.intervals import intervals
from pennylane_esd.mitigation.schemes.clusters.layers import Clusters

EVERY_KIND = [
    (length, size, is_ring)
    for size in range(2, 7)
    for length in range(size + 1, 4 * size)
    for is_ring in (False, True)
]


def test_each_window_gets_each_basis_once():
    for kind in EVERY_KIND:
        windows = intervals(*kind)
        bases = windows.settings[:, windows.measured] @ 3 ** np.arange(windows.size)
        assert (np.arange(3**windows.size) == np.sort(bases, axis=0).T).all(), kind


def test_each_probe_has_distinct_positions_of_which_some_are_far():
    for kind in EVERY_KIND:
        windows = intervals(*kind)
        near = set(map(tuple, windows.near.tolist()))
        for probe in windows.probes.tolist():
            assert len(set(probe)) == windows.size, kind
            assert {(a, b) for a in probe for b in probe if a < b} - near, kind


@pytest.mark.parametrize(
    ("is_ring", "positions", "starts"),
    [
        (False, [0], [0]),
        (False, [3, 4], [1, 2]),
        (False, [0, 5], []),
        (True, [0, 5], [3, 4, 5]),
        (True, [0, 3], [0, 3]),
    ],
)
def test_the_windows_that_hold_a_term(is_ring, positions, starts):
    windows = intervals(6, 4, is_ring)
    holding = windows.holding(np.isin(range(6), positions))[: len(windows.measured)]
    assert np.flatnonzero(holding).tolist() == starts


def test_a_chain_weighs_its_windows_and_their_overlaps():
    assert intervals(5, 3, False).weights(3).tolist() == [1, 1, 1, 0, -1, -1, 0, 0, 0, 0, 0, 0]


def test_the_hub_of_a_star_is_taken_back_for_all_but_one_of_its_bonds():
    layers = np.array([[0, 1], [0, 2], [0, 3]]), np.arange(4)[:, None]
    star = Clusters(layers, settings=np.zeros((9, 4), int), probes=np.zeros(0), near=layers[0])
    assert star.weights(2).tolist() == [1, 1, 1, -2, 0, 0, 0]
    with pytest.raises(ValueError, match="each of its bases once"):
        star.setting_of_basis.tolist()
