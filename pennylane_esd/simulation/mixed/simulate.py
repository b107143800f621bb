"""From a batch of tapes to their results."""

from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript

from ...observables import standard_wires
from ..engine.batches import broadcast_slices
from ..engine.batches.batch import Batch
from ..engine.batches.gradient_rounds import Rounds, arrange
from ..engine.circuits.circuit import Circuit
from ..memory import available_memory, format_bytes
from ..translation.measurements.collector import Questions
from ..translation.measurements.readout_errors import Misreading
from ..translation.measurements.results import Reading
from ..translation.operations import Translator
from ..translation.parameters import Parameters
from . import dispatch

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
        work: Roughly the multiplications that it takes, without a gradient.
    """

    plans: tuple[str, ...]
    states: tuple[int, ...]
    memory: int
    work: float = 0.0


def _wires(mp: MeasurementProcess, tape: QuantumScript) -> Sequence[Hashable]:
    return mp.wires if mp.obs is not None else mp.wires or tuple(standard_wires(tape))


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
        readings: dict[Hashable, Reading] = {}
        self._jobs: list[Reading] = []
        self._circuits: list[Circuit] = []
        with qml.QueuingManager.stop_recording():
            for tape in tapes:
                gates = translator.gates(tape.operations)
                count = translator.broadcast_size(gates)
                kind = count is not None, translator.projects(gates)
                measured = [(mp, _wires(mp, tape)) for mp in tape.measurements]
                key = kind, tape.shots, *((id(mp), wires) for mp, wires in measured)
                if (reading := readings.get(key)) is None:
                    questions = Questions(translator, *kind)
                    reading = readings[key] = Reading(
                        measured, tape.shots, questions, misreading, rng, postselect_mode
                    )
                self._jobs.append(reading)
                for rotations, requests in reading.variants:
                    seeds = rng.integers(2**63, size=count or 1).tolist() if tape.shots else ()
                    self._circuits.append(
                        Circuit(gates + rotations, tuple(requests.values()), tuple(seeds), count)
                    )

    def _arranged(self, max_memory: float | None) -> tuple[list[list[Circuit]], Batch | Rounds]:
        """The slices of each circuit, and the batch of them all."""
        traced = bool(self._parameters.traced)

        def within(budget: float) -> tuple[list[list[Circuit]], Batch | Rounds]:
            slices = broadcast_slices.cut(self._circuits, traced, budget)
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
        return Explanation(tuple(plans), batch.widths, batch.memory, float(batch.work))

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
