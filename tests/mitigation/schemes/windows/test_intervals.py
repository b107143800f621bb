import numpy as np
import pytest

from pennylane_esd.mitigation.schemes.windows.intervals import Intervals

EVERY_KIND = [
    Intervals(length, size, is_ring)
    for size in range(2, 7)
    for length in range(size + 1, 4 * size)
    for is_ring in (False, True)
]


def test_each_window_gets_each_basis_once():
    for windows in EVERY_KIND:
        bases = windows.settings[:, windows.positions] @ 3 ** np.arange(windows.size)
        assert (np.arange(3**windows.size) == np.sort(bases, axis=0).T).all(), windows


def test_each_probe_has_distinct_positions_of_which_some_are_far():
    for windows in EVERY_KIND:
        for probe in windows.probes:
            assert len(set(probe)) == windows.size, windows
            assert windows.are_far(probe[:, None], probe).any(), windows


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
    assert sorted(Intervals(6, 4, is_ring).holding(positions)) == starts
