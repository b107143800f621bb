"""From a batch of tapes to their results."""

from collections.abc import Hashable, Sequence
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
from .engine.batch import Batch
from .engine.circuit import Circuit, Density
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
        states: The number of wires of each distinct state that is simulated.
        memory: The most bytes that the run takes.
    """

    plans: tuple[str, ...]
    states: tuple[int, ...]
    memory: int


class _Job:
    """One tape: its circuits for the engine, and the readers of its measurements."""

    def __init__(
        self,
        tape: QuantumScript,
        translator: Translator,
        misreading: Misreading,
        rng: np.random.Generator,
        postselect_mode: str | None = None,
    ) -> None:
        self._tape = tape
        self._questions = Questions(translator, tape.operations)
        self._sampler = (
            Sampler(self._questions, tape.shots, misreading, rng, postselect_mode)
            if tape.shots
            else None
        )
        self._readers: list[Any] = []
        for mp in tape.measurements:
            if self._sampler:
                self._readers.append(self._sampler.reader(mp, self._wires(mp)))
            else:
                self._readers.append(analytic(mp, self._wires(mp), self._questions, misreading))
        if self._sampler:
            self._sampler.ask()
        self.variants = self._questions.circuits()

    def _wires(self, mp: MeasurementProcess) -> Sequence[Hashable]:
        return mp.wires if mp.obs is not None else mp.wires or standard_wires(self._tape)

    def result(self, answered: list[list[Any]], example: Any) -> Any:
        """Take this tape's answers from the end of the reversed list of all."""
        answers: Answers = {}
        for tickets, circuits in self.variants:
            elements = [answered.pop() for _ in circuits]
            for ticket, request, *own in zip(tickets, circuits[0].requests, *elements, strict=True):
                if isinstance(request, Density):
                    own = [element.reshape(-1) for element in own]
                answer = qml.math.stack(own) if self._questions.broadcast else own[0]
                answers[ticket] = (
                    answer if self._sampler else dispatch.in_framework(answer, example)
                )
        if not self._sampler:
            return _unwrapped([as_scalar(read(answers)) for read in self._readers])
        results = list(map(_unwrapped, self._sampler.results(self._readers, answers)))
        return tuple(results) if self._tape.shots.has_partitioned_shots else results[0]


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
            for circuit in (circuit for _, circuits in job.variants for circuit in circuits):
                # A seed for each circuit makes its samples independent of where it runs.
                self._circuits.append(
                    circuit._replace(seed=int(rng.integers(2**63))) if tape.shots else circuit
                )

    def _batch(self, max_memory: float | None) -> Batch:
        traced = bool(self._parameters.traced)
        if max_memory is None:
            batch = Batch(self._circuits, traced, np.inf)
            if batch.memory <= _SMALL:
                return batch
            max_memory = 0.9 * available_memory()
            if batch.memory <= max_memory:
                return batch
        return Batch(self._circuits, traced, max_memory)

    def explain(self, max_memory: float | None) -> Explanation:
        """The plans that would be run, or those that come nearest if none fits."""
        batch = self._batch(max_memory)
        plans = tuple(option.plan.kind for option in batch.options)
        return Explanation(plans, batch.widths, batch.memory)

    def run(self, max_memory: float | None, executor: Executor | None) -> tuple[Any, ...]:
        answered: list[list[Any]] = []
        if self._circuits:
            batch = self._batch(max_memory)
            if batch.memory > batch.budget:
                raise MemoryLimitError(_refusal(batch, bool(self._parameters.traced)))
            answered = dispatch.run(batch, self._parameters, executor)[::-1]
        with qml.QueuingManager.stop_recording():
            return tuple(job.result(answered, self._parameters.example) for job in self._jobs)


def _refusal(batch: Batch, traced: bool) -> str:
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
