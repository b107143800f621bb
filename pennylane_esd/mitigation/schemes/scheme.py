"""What a scheme is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ..layout import Layout
from ..notes import Notes
from ..purification.copies import Copy, merge_preparations
from ..recipe import Outcome
from ..step import Target


class Task(NamedTuple):
    """Measure Tr[ρⁿP] for each of ``words``, and Tr[ρⁿ] if ``normalised``.

    A word names positions in the register where other words name wires. ``copies`` prepare each ρ
    on the circuit's own wires. ``sampled`` says that there are shots.
    """

    words: Sequence[frozenset[tuple[int, int]]]
    copies: Sequence[Copy]
    layout: Layout
    target: Target
    sampled: bool
    normalised: bool

    @property
    def width(self) -> int:
        return len(self.layout.registers[0])

    @property
    def one_basis(self) -> bool:
        """Whether a circuit can only serve strings that are measured together."""
        return self.sampled or self.target.reads_bits


class Reading(NamedTuple):
    """What a reader finds.

    ``traces`` are Tr[ρⁿP], one for each of its words, on the last axis. ``trace`` is Tr[ρⁿ], if it
    measures that. ``unit`` must be 1 if the results are what the circuits returned. ``variance`` is
    roughly what the shots would give to a trace of zero; it serves for weights and findings.

    If no reader of a scheme gives a ``trace`` under Method A, the ``traces`` are ratios already.
    ``variants`` are the ratios of all strings by cruder methods, each under the name of its shift.
    """

    traces: TensorLike
    trace: TensorLike | None
    unit: TensorLike
    variance: float
    variants: Mapping[str, TensorLike] = {}


class Reader(Protocol):
    """A frozen dataclass of plain numbers, so that it can be stored."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading: ...


class Run(NamedTuple):
    """One circuit: the bridge that follows each of the scheme's stages, and the measurements.

    ``copies`` take the place of the task's; with ``calibrates``, to measure the bridge itself.
    ``share`` weighs its shots against those of the other runs of its group.
    """

    rounds: list[list[Operator]]
    measurements: Sequence[MeasurementProcess]
    copies: Sequence[Copy] = ()
    calibrates: bool = False
    share: float = 1.0


class Group(NamedTuple):
    """Circuits for some of the task's ``words``. Each repeat is read, and the readings averaged."""

    words: Sequence[int]
    reader: Reader
    repeats: list[list[Run]]

    @property
    def runs(self) -> list[Run]:
        return [run for repeat in self.repeats for run in repeat]

    @property
    def shares(self) -> np.ndarray:
        shares = np.array([run.share for run in self.runs])
        return shares / shares.sum()


@dataclass(frozen=True)
class Scheme(ABC):
    """A way to measure Tr[ρⁿP].

    ``mirrored`` says that the circuit is run backwards after the bridge, and ``multilinear`` that
    the reader multiplies the results of different circuits. ``affordable`` is the widest register
    for which ``plan`` works the scheme out unasked.
    """

    needs_ancilla: ClassVar[bool] = False
    has_bridge: ClassVar[bool] = True
    mirrored: ClassVar[bool] = False
    multilinear: ClassVar[bool] = False
    most_copies: ClassVar[int | None] = None
    affordable: ClassVar[int] = 13

    def check(self, n_copies: int) -> None:
        """Refuse a number of copies that the scheme cannot join."""
        if self.most_copies and n_copies > self.most_copies:
            raise RefusalError(
                f"{type(self).__name__} joins two copies, but n_copies is {n_copies}. "
                'Use scheme="joint" or "shadows".'
            )

    def n_registers(self, n_copies: int) -> int:
        """The number of copies that exist at once."""
        return n_copies

    def has_windows(self, width: int) -> bool:
        """Whether it purifies a register of this width piece by piece."""
        return False

    def stages(self, task: Task) -> list[list[Operator]]:
        """What comes before each round of the bridge: here, all copies side by side."""
        placed = [
            copy.on(wires) for copy, wires in zip(task.copies, task.layout.copies, strict=False)
        ]
        preparations = [op for copy in placed for op in copy.preparations]
        if task.target.one_preparation:
            preparations = merge_preparations(preparations)
        return [preparations + [op for copy in placed for op in copy.ops]]

    @abstractmethod
    def groups(self, task: Task) -> list[Group]:
        """The circuits that carry out a task."""


@lru_cache(maxsize=8192)
def pauli_string(letters: tuple[tuple[Hashable, int], ...]) -> Operator:
    """The observable of (wire, letter) pairs. A molecule asks for the same ones at every step."""
    factors = [(qml.I, qml.X, qml.Y, qml.Z)[letter]([wire]) for wire, letter in letters]
    return qml.ops.Prod(*factors) if len(factors) > 1 else factors[0]
