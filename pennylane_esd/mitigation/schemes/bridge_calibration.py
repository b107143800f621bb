"""Calibrate a bridge: run it on states whose answer is known, and divide by what it returns.

The method is that of arXiv:2311.08183. A product of eigenstates of the measured letters is pure,
so it has Tr[ρⁿ] = 1 and Tr[ρⁿP] = ±1, and one-qubit gates prepare it almost without noise.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np
import pennylane as qml

from ...basics.findings import Concern, Finding
from ...basics.observables import column, like
from ..notes import Notes
from ..purification.copies import Copy
from ..recipe import Outcome
from .scheme import Group, Reader, Reading, Scheme, Task

_SIGMAS = 3
_ROUNDING = 1e-13


@dataclass(frozen=True, kw_only=True, repr=False)
class BridgedScheme(Scheme):
    """A scheme with a bridge, which can be calibrated."""

    calibrate: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, bool):
            raise ValueError(f"calibrate must be True or False, but it is {self.calibrate!r}.")

    def __repr__(self) -> str:
        shown = [f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if f.repr]
        if self.calibrate:
            shown.append("calibrate=True")
        return f"{type(self).__name__}({', '.join(shown)})"

    def groups(self, task: Task) -> list[Group]:
        if not self.calibrate:
            return self.bridges(task)
        # One product state serves only strings that agree on their letters.
        return [_calibrated(group, task) for group in self.bridges(task._replace(sampled=True))]

    @abstractmethod
    def bridges(self, task: Task) -> list[Group]:
        """The circuits that carry out a task, without calibration."""


def _calibrated(group: Group, task: Task) -> Group:
    """Both eigenstates of each letter are used, as relaxation treats them differently."""
    letters = {position: letter for index in group.words for position, letter in task.words[index]}
    states = [[_eigenstate(task, letters, sign)] * len(task.copies) for sign in (1, -1)]
    repeats = [
        runs
        + [
            run._replace(copies=copies, calibrates=True, share=run.share / 2)
            for copies in states
            for run in runs
        ]
        for runs in group.repeats
    ]
    signs = tuple((-1) ** len(task.words[index]) for index in group.words)
    return Group(group.words, Calibrated(group.reader, signs), repeats)


def _eigenstate(task: Task, letters: dict[int, int], sign: int) -> Copy:
    original = {placed: wire for wire, placed in task.layout.copies[0].items()}
    ops = []
    for position, placed in enumerate(task.layout.registers[0]):
        wires, letter = [original[placed]], letters.get(position, 3)
        if letter != 3:
            ops.append(
                qml.RY(sign * np.pi / 2, wires) if letter == 1 else qml.RX(-sign * np.pi / 2, wires)
            )
        elif sign < 0:
            ops.append(qml.X(wires))
    return Copy([], ops)


@dataclass(frozen=True)
class Calibrated:
    """Reads circuits, then the same on two eigenstates, whose strings are 1 and ``signs``."""

    reader: Reader
    signs: tuple[int, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        size = len(outcomes) // 3
        thirds = (outcomes[k * size : (k + 1) * size] for k in range(3))
        found, plus, minus = (self.reader(third, notes) for third in thirds)
        kept = (plus.traces + like(np.array(self.signs, float), minus.traces) * minus.traces) / 2
        trace, dampings = None, kept
        if plus.trace is not None:
            kept_trace = (plus.trace + minus.trace) / 2
            trace = found.trace / kept_trace
            dampings = qml.math.concatenate([kept, column(kept_trace)], axis=-1)
        notes.check(partial(_if_erased, np.sqrt(plus.variance / 2)), dampings)
        return found._replace(traces=found.traces / kept, trace=trace)


def _if_erased(noise: float, dampings: np.ndarray) -> Iterator[Finding]:
    if (smallest := float(dampings.min(initial=1))) <= max(_ROUNDING, _SIGMAS * noise):
        yield Finding(
            Concern.SIGNAL,
            f"The mitigated value is unreliable: the bridge keeps {smallest:.2g} of a known "
            "signal, which cannot be told from nothing",
            "Use more shots, or fewer gates.",
        )
