"""Parts keep to the limits, and hold every shot once."""

from hypothesis import given
from hypothesis import strategies as st

from pennylane_esd.jobs.running.parts import split

circuits = st.tuples(st.sampled_from([2, 3000, 10**6, 10**7, 25_000_001]), st.integers(1, 600_000))


@given(st.lists(circuits, min_size=1), st.sampled_from([None, 3]), st.sampled_from([None, 10**5]))
def test_limits(sizes, most_circuits, most_shots):
    shots, gates = zip(*sizes, strict=True)
    spent = [0] * len(shots)
    for part in split(shots, gates, most_circuits, most_shots):
        assert 0 < part.executions <= 10**7 and part.shots <= (most_shots or 10**7)
        assert len(part.circuits) <= (most_circuits or 10_000)
        assert sum(gates[index] for index in part.circuits) <= 10**6
        for index in part.circuits:
            spent[index] += part.shots
    assert tuple(spent) == shots


def test_circuits_of_equal_shots_share_a_part():
    assert split([5, 7, 5], [1, 1, 1], None, None) == [((0, 2), 5), ((1,), 7)]
