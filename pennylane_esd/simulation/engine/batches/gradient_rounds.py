"""Run a gradient whose backward pass would not fit in rounds, each of which is computed twice."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from ..circuits.circuit import NumericCircuit
from ..circuits.values import Array, Values
from ..states.evolution import recomputed
from .batch import Batch
from .flat_vector import pack, unpack


def arrange(circuits: Sequence[NumericCircuit], traced: bool, budget: float) -> "Batch | Rounds":
    """One batch if it fits; else rounds, if they need less."""
    whole = Batch(circuits, traced, budget)
    if whole.memory <= budget or not traced or len({circuit.first for circuit in circuits}) < 2:
        return whole
    rounds = Rounds(whole)
    return rounds if rounds.memory < whole.memory else whole


class Rounds:
    """Stands for a batch. A round holds the same slice of each broadcast, as they share states."""

    def __init__(self, whole: Batch) -> None:
        self.circuits, self.budget = whole.circuits, whole.budget
        self.options, self.widths, self.origins = whole.options, whole.widths, whole.origins
        self._members: dict[int, list[int]] = defaultdict(list)
        for index, circuit in enumerate(self.circuits):
            self._members[circuit.first].append(index)
        results = 8 * 4 * sum(circuit.size for circuit in self.circuits)
        self._batches = [
            Batch([self.circuits[index] for index in members], True, self.budget - results)
            for members in self._members.values()
        ]
        self.memory = results + max(batch.memory for batch in self._batches)
        self.work = sum(batch.work for batch in self._batches)

    def run(self, values: Values) -> list[list[Array]]:
        """For each circuit, the answer to each request."""
        answers: dict[int, list[Array]] = {}
        for members, batch in zip(self._members.values(), self._batches, strict=True):
            flat = recomputed(values.variables, partial(_run, batch, values))
            answers.update(zip(members, unpack(flat, batch.circuits), strict=True))
        return [answers[index] for index in range(len(answers))]


def _run(batch: Batch, values: Values, variables: Array) -> Array:
    return pack(batch.run(values.at(variables)), variables)
