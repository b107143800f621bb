"""Parts keep to the limits, hold every shot once, and mix the circuits."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pennylane_esd.jobs.running.parts import JobPart, Limits, Splitter

MIXING = Limits(repeats=256, drifts=True)

circuits = st.tuples(
    st.sampled_from([2, 499, 3000, 14_001, 10**6, 25_000_001]),
    st.floats(0, 0.6),
    st.sampled_from([2.5e-4, 4e-3]),
)
limits = st.builds(
    lambda **given: Limits(**given),
    circuits=st.sampled_from([3, 10_000]),
    shots=st.sampled_from([10**6, 10**7]),
    seconds=st.sampled_from([5400, np.inf]),
    repeats=st.sampled_from([0, 8, 256]),
    fewest_shots=st.sampled_from([1, 100]),
    drifts=st.booleans(),
)


def split(shots, limits, seconds=0.0):
    return Splitter(limits, np.zeros(len(shots)), np.full(len(shots), seconds)).parts(shots)


@given(st.lists(circuits, min_size=1, max_size=12), limits)
def test_limits(sizes, limits):
    shots, room, seconds = map(np.array, zip(*sizes, strict=True))
    spent = np.zeros(len(shots), int)
    for part in Splitter(limits, room, seconds).parts(shots):
        indices = list(part.circuits)
        assert 0 < part.executions <= 10**7 and len(indices) <= limits.circuits
        assert min(limits.fewest_shots, *shots[indices]) <= part.shots <= limits.shots
        assert room[indices].sum() <= 1
        assert part.shots * seconds[indices].sum() <= limits.seconds * (1 + 1e-9)
        np.add.at(spent, indices, part.shots)
    assert spent.tolist() == shots.tolist()


def test_on_a_simulator_circuits_of_equal_shots_share_a_part():
    assert split([5, 7, 5], Limits()) == [((0, 2), 5), ((1,), 7)]


def test_a_steady_drift_meets_all_kinds_of_circuits_alike():
    """Four factors of 300 draws each, and two calibrations."""
    (part,) = split([500] * 1200 + [14_000] * 2, MIXING)
    circuits, times = np.array(part.circuits), np.linspace(0, 1, len(part.circuits))
    for kinds in (circuits // 300, np.where(circuits < 1200, circuits % 4, circuits)):
        assert all(abs(times[kinds == kind].mean() - 0.5) < 0.02 for kind in set(kinds))


def test_a_job_that_is_too_long_has_every_circuit_in_every_part():
    parts = split([10**6] * 6, MIXING._replace(seconds=5400), seconds=4e-3)
    assert len(parts) == 5 and all(set(part.circuits) == set(range(6)) for part in parts)


def test_repeats_do_not_multiply_the_parts():
    assert len(split([500, 500, 14_000], MIXING._replace(circuits=1))) == 3


def test_halves():
    assert JobPart((0, 1, 2), 5).halves() == [((0, 2), 5), ((1,), 5)]
    assert JobPart((0,), 5).halves() == [((0,), 2), ((0,), 3)]
