"""A few shots of each circuit that reads several tables, to show how those vary together.

The windows of ``Shadows`` overlap, and most of their shot noise cancels. Their exact tables, one by
one, would not tell.
"""

from collections import defaultdict
from typing import cast

from pennylane.measurements import ProbabilityMP, Shots

from ..basics.workarounds import unrecorded
from ..error_bars.execution import for_tallies, tally_of
from ..error_bars.tallies import Tally
from ..mitigation.experiment import Circuit, Experiment
from .exact_runs import Emulator

_SHOTS_IN_ALL = 16_000  # which give a spread to a few per cent
_FEWEST_SHOTS, _MOST_SHOTS = 32, 4000
_USUAL_EQUALS = 4


def needs_a_preview(circuit: Circuit) -> bool:
    """The tables of a readout's calibration, which has no origin, are independent."""
    reads_tables = isinstance(circuit.measurements[0], ProbabilityMP)
    return reads_tables and len(circuit.measurements) > 1 and circuit.origin is not None


class Previews:
    """Equal circuits are factors of one product, so each gets shots of its own."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._known: dict[int, list[Tally]] = {}

    def of(self, experiment: Experiment) -> dict[int, Tally]:
        """By the index of each circuit that needs one."""
        equals = self._equals(experiment)
        if pending := self.pending(experiment):
            most_equals = max(map(len, equals.values()))
            if experiment.recipe.multilinear:  # the next protocol may have more copies
                most_equals = max(most_equals, _USUAL_EQUALS)
            self._draw(pending, shots_of_a_preview(len(equals) * most_equals), most_equals)
        return {
            index: tally
            for key, indices in equals.items()
            for index, tally in zip(indices, self._known[key], strict=False)
        }

    def pending(self, experiment: Experiment) -> dict[int, Circuit]:
        """The distinct circuits that have yet to be run."""
        return {
            key: experiment.circuits[indices[0]]
            for key, indices in self._equals(experiment).items()
            if len(self._known.get(key, ())) < len(indices)
        }

    def _equals(self, experiment: Experiment) -> dict[int, list[int]]:
        equals = defaultdict(list)
        for index, circuit in enumerate(experiment.circuits):
            if needs_a_preview(circuit):
                equals[self._emulator.contents.of_circuit(circuit)].append(index)
        return equals

    def _draw(self, pending: dict[int, Circuit], shots: int, repeats: int) -> None:
        circuits = [circuit.but(shots=Shots(shots)) for circuit in pending.values()]
        with unrecorded():
            asked = for_tallies(circuits, repeats)
            tapes = [self._emulator.tape(one).copy(shots=one.shots) for one in asked]
        results = self._emulator.execute(tapes)
        for key, circuit, one, result in zip(pending, circuits, asked, results, strict=True):
            runs = result if repeats > 1 else [result]
            self._known[key] = [cast(Tally, tally_of(circuit, one, run)) for run in runs]


def shots_of_a_preview(n_circuits: int) -> int:
    return min(_MOST_SHOTS, max(_FEWEST_SHOTS, _SHOTS_IN_ALL // n_circuits))
