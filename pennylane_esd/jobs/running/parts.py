"""Group circuits into parts: submissions that keep to a provider's limits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

MOST_EXECUTIONS = 10_000_000  # IBM's limit on circuits times shots
MOST_CIRCUITS = 10_000
MOST_GATES = 1_000_000  # IBM refuses a submission of more than 50 MB


class Part(NamedTuple):
    """The indices of some circuits, which all get ``shots``, as IBM's Sampler demands."""

    circuits: tuple[int, ...]
    shots: int

    @property
    def executions(self) -> int:
        return self.shots * len(self.circuits)


def split(
    shots: Sequence[int], gates: Sequence[int], most_circuits: int | None, most_shots: int | None
) -> list[Part]:
    """From each circuit's shots and gates. One with too many shots is run several times."""
    most_circuits = min(most_circuits or MOST_CIRCUITS, MOST_CIRCUITS)
    most_shots = min(most_shots or MOST_EXECUTIONS, MOST_EXECUTIONS)
    by_shots = defaultdict(list)
    for index, total in enumerate(shots):
        runs = -(-total // most_shots)
        for run in range(runs):
            by_shots[(total + run) // runs].append(index)
    return [
        Part(group, count)
        for count, circuits in by_shots.items()
        for group in _groups(circuits, gates, min(most_circuits, MOST_EXECUTIONS // count))
    ]


def _groups(circuits: Sequence[int], gates: Sequence[int], most: int) -> Iterator[tuple[int, ...]]:
    group: list[int] = []
    gates_so_far = 0
    for index in circuits:
        if group and (len(group) == most or gates_so_far + gates[index] > MOST_GATES):
            yield tuple(group)
            group, gates_so_far = [], 0
        group.append(index)
        gates_so_far += gates[index]
    yield tuple(group)
