"""From a batch of tapes to their results."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript

from ..observables import as_scalar, standard_wires
from . import dispatch
from .analytic import analytic
from .counted import Counter, can_count
from .engine import slicing
from .engine.batch import Batch
from .engine.circuit import Circuit, Density
from .engine.rounds import Rounds, arrange
from .memory import available_memory, format_bytes
from .misreading import Misreading
from .operations import Translator
from .parameters import Parameters
from .questions import Answers, Questions
from .sampled import Sampler

_SMALL = 2**26  # a batch of fewer bytes is run without asking the system what is free


class MemoryLimitError(qml.exceptions.DeviceError, MemoryError):
    """A circuit needs more memory than ``esd.mixed`` may take. Nothing has been simulated."""


@dataclass(frozen=True)
class Explanation:
    """How ``esd.mixed`` would run a batch of tapes.

    Attributes:
        plans: ``"dense"``, ``"trace"`` or ``"chain"``, for each tape and broadcast element.
        states: The number of wires of each distinct state that is simulated. Elements of a
            broadcast that are simulated together count as one.
        memory: The most bytes that the run takes.
    """

    plans: tuple[str, ...]
    states: tuple[int, ...]
    memory: int


class _Job:
    """One tape: its circuits for the engine, and the way from their answers to its result."""

    def __init__(
        self,
        tape: QuantumScript,
        translator: Translator,
        misreading: Misreading,
        rng: np.random.Generator,
        postselect_mode: str | None,
    ) -> None:
        self._shots = shots = tape.shots
        self._questions = questions = Questions(translator, tape.operations)
        measured = [(mp, _wires(mp, tape)) for mp in tape.measurements]
        self._read: Callable[[Answers], list[Any]]
        if not shots:
            exact = [analytic(mp, wires, questions, misreading) for mp, wires in measured]
            self._read = lambda answers: [_unwrapped([as_scalar(read(answers)) for read in exact])]
        elif len(measured) == 1 and can_count(*measured[0], shots):
            counter = Counter(*measured[0], questions, shots)
            self._read = lambda answers: counter.results(answers, misreading, rng, postselect_mode)
        else:
            sampler = Sampler(questions, shots, misreading, rng, postselect_mode)
            readers = [sampler.reader(mp, wires) for mp, wires in measured]
            sampler.ask()
            self._read = lambda answers: list(map(_unwrapped, sampler.results(readers, answers)))
        self.variants = questions.circuits()

    def result(self, answered: Iterator[list[Any]], example: Any) -> Any:
        """Take this tape's answers from those of all circuits."""
        answers: Answers = {}
        for tickets, circuit in self.variants:
            own = zip(tickets, circuit.requests, next(answered), strict=True)
            for ticket, request, answer in own:
                if isinstance(request, Density):
                    answer = answer.reshape(*[circuit.count] * self._questions.broadcast, -1)
                answers[ticket] = answer if self._shots else dispatch.in_framework(answer, example)
        results = self._read(answers)
        return tuple(results) if self._shots.has_partitioned_shots else results[0]


def _wires(mp: MeasurementProcess, tape: QuantumScript) -> Sequence[Hashable]:
    return mp.wires if mp.obs is not None else mp.wires or standard_wires(tape)


def _unwrapped(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


class Simulation:
    """A batch of tapes, translated and planned."""

    def __init__(
        self,
        tapes: Sequence[QuantumScript],
        misreading: Misreading,
        rng: np.random.Generator,
        postselect_mode: str | None = None,
    ) -> None:
        self._parameters = Parameters(trace=not any(tape.shots for tape in tapes))
        translator = Translator(self._parameters)
        with qml.QueuingManager.stop_recording():
            self._jobs = [
                _Job(tape, translator, misreading, rng, postselect_mode) for tape in tapes
            ]
        self._circuits: list[Circuit] = []
        for tape, job in zip(tapes, self._jobs, strict=True):
            for _, circuit in job.variants:
                if tape.shots:
                    seeds = rng.integers(2**63, size=circuit.count or 1).tolist()
                    circuit = circuit._replace(seeds=tuple(seeds))
                self._circuits.append(circuit)

    def _arranged(self, max_memory: float | None) -> tuple[list[list[Circuit]], Batch | Rounds]:
        """The slices of each circuit, and the batch of them all."""
        traced = bool(self._parameters.traced)

        def within(budget: float) -> tuple[list[list[Circuit]], Batch | Rounds]:
            slices = slicing.cut(self._circuits, traced, budget)
            return slices, arrange([one for own in slices for one in own], traced, budget)

        if max_memory is not None:
            return within(max_memory)
        slices, batch = within(np.inf)
        if batch.memory <= _SMALL or batch.memory <= (room := 0.9 * available_memory()):
            return slices, batch
        return within(room)

    def explain(self, max_memory: float | None) -> Explanation:
        """The plans that would be run, or those that come nearest if none fits."""
        _, batch = self._arranged(max_memory)
        plans = [
            kind
            for circuit, option in zip(batch.circuits, batch.options, strict=True)
            for kind in [option.plan.kind] * (circuit.count or 1)
        ]
        return Explanation(tuple(plans), batch.widths, batch.memory)

    def run(self, max_memory: float | None, executor: Executor | None) -> tuple[Any, ...]:
        answered: Iterator[list[Any]] = iter(())
        if self._circuits:
            slices, batch = self._arranged(max_memory)
            if batch.memory > batch.budget:
                raise MemoryLimitError(_refusal(batch, bool(self._parameters.traced)))
            found = iter(dispatch.run(batch, self._parameters, executor))
            answered = (
                next(found) if whole.count is None else _joined(own, [next(found) for _ in own])
                for whole, own in zip(self._circuits, slices, strict=True)
            )
        with qml.QueuingManager.stop_recording():
            return tuple(job.result(answered, self._parameters.example) for job in self._jobs)


def _joined(slices: list[Circuit], answers: list[list[Any]]) -> list[Any]:
    """The answers of a broadcast, from those of its slices."""
    if not any(one.count for one in slices):
        return [qml.math.stack(own) for own in zip(*answers, strict=True)]
    joined = []
    for own in zip(*answers, strict=True):
        shape = (-1, *own[0].shape[1:])  # the first slice is a stack; the last may be one element
        joined.append(qml.math.concatenate([a.reshape(shape) for a in own]) if own[1:] else own[0])
    return joined


def _refusal(batch: Batch | Rounds, traced: bool) -> str:
    plans = " and ".join(sorted({option.plan.kind for option in batch.options}))
    advice = "Use fewer wires or copies"
    if "trace" not in plans:
        advice += " (behind a derangement, an ideal bridge needs far less than a noisy one)"
    if traced:
        advice += ', differentiate with diff_method="parameter-shift"'
    return (
        f"esd.mixed needs {format_bytes(batch.memory)} for this run (plan: {plans}; widest state: "
        f"{max(batch.widths)} wires), but max_memory allows {format_bytes(batch.budget)}. "
        f"{advice}, or raise max_memory if the machine has more."
    )
