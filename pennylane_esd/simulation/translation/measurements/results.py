"""The measurements of a tape: what they ask of the engine, and their results from its answers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeAlias

from pennylane.measurements import MeasurementProcess, Shots

from ....basics.observables import as_scalar
from ...engine.circuits.requests import Density
from ..frameworks import in_framework
from .collector import Answers, Collector
from .from_counts import Counter, can_count
from .from_samples import Sampler
from .from_state import analytic

Measured: TypeAlias = tuple[MeasurementProcess, Sequence[Hashable]]
"""A measurement and its wires."""


class ResultReader:
    """It holds nothing of the gates, so tapes with the same measurement objects share one."""

    def __init__(self, measured: Sequence[Measured], shots: Shots, collector: Collector) -> None:
        self._shots, self._broadcast = shots, collector.broadcast
        self._read: Callable[[Answers], list[Any]]
        if not shots:
            exact = [analytic(mp, wires, collector) for mp, wires in measured]
            self._read = lambda answers: [_unwrapped([as_scalar(read(answers)) for read in exact])]
        elif len(measured) == 1 and can_count(*measured[0], shots):
            self._read = Counter(*measured[0], collector, shots).results
        else:
            sampler = Sampler(collector, shots)
            readers = [sampler.reader(mp, wires) for mp, wires in measured]
            sampler.ask()
            self._read = lambda answers: list(map(_unwrapped, sampler.results(readers, answers)))
        self.variants = collector.variants()

    def result(self, answered: Iterator[list[Any]], example: Any) -> Any:
        """Take one tape's answers from those of all circuits."""
        answers: Answers = {}
        for _, requests in self.variants:
            for (ticket, request), answer in zip(requests.items(), next(answered), strict=True):
                if isinstance(request, Density):
                    answer = answer.reshape((-1, request.size) if self._broadcast else (-1,))
                answers[ticket] = answer if self._shots else in_framework(answer, example)
        results = self._read(answers)
        return tuple(results) if self._shots.has_partitioned_shots else results[0]


def _unwrapped(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)
