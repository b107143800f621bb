"""What a scheme is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ..layout import Layout


class Task(NamedTuple):
    """Measure Tr[ρⁿP] for each of ``words``, and Tr[ρⁿ] if ``normalised``.

    A word names positions in the register where other words name wires. ``sampled`` says that
    there are shots, so that one circuit can only serve strings that are measured together.
    """

    words: Sequence[frozenset[tuple[int, int]]]
    layout: Layout
    n_copies: int
    sampled: bool
    normalised: bool


class Reading(NamedTuple):
    """One circuit's results.

    ``traces`` are Tr[ρⁿP], one for each of its words, on the last axis. ``trace`` is Tr[ρⁿ], if
    it measures that. ``unit`` must be 1 if the results are what the circuit returned.
    """

    traces: TensorLike
    trace: TensorLike | None
    unit: TensorLike


class Circuit(NamedTuple):
    """A bridge, its measurements, and how to ``read`` their results.

    A new copy is prepared in the last register between ``rounds``. ``words`` index the task's.
    Circuits of one ``group`` measure the same words, and are averaged.
    """

    rounds: list[list[Operator]]
    measurements: list[MeasurementProcess]
    read: Callable[[Sequence[TensorLike]], Reading]
    words: Sequence[int]
    group: int
    measures_trace: bool


@dataclass(frozen=True)
class Scheme(ABC):
    """A way to join the copies and measure them."""

    needs_ancilla: ClassVar[bool] = False

    def check(self, n_copies: int) -> None:  # noqa: B027 - most schemes take any number
        """Refuse a number of copies that the scheme cannot join."""

    def n_registers(self, n_copies: int) -> int:
        """The number of copies that exist at once."""
        return n_copies

    @abstractmethod
    def circuits(self, task: Task) -> list[Circuit]:
        """The circuits that carry out a task."""


@lru_cache(maxsize=4096)
def pauli_string(letters: tuple[tuple[Hashable, int], ...]) -> Operator:
    """The observable of (wire, letter) pairs. A molecule asks for the same ones at every step."""
    factors = [(qml.X, qml.Y, qml.Z)[letter - 1](wire) for wire, letter in letters]
    return qml.ops.Prod(*factors) if len(factors) > 1 else factors[0]
