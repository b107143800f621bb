"""What all plans have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...basics.progress import Progress
from .circuits.circuit import Action, Gate
from .circuits.independent_parts import IndependentPart
from .circuits.requests import Request, ShotBits
from .circuits.values import Array, Values

PEAK_WEIGHT = 50
"""Where two ways are compared, a number in memory counts as this many multiply-adds."""


class Expense(NamedTuple):
    """Multiply-adds; real numbers needed at once; real numbers held for a backward pass."""

    work: float
    peak: int
    kept: int = 0

    @staticmethod
    def total(costs: Sequence["Expense"]) -> "Expense":
        """The cost of doing one after the other."""
        work, peak, kept = zip(Expense(0, 0), *costs, strict=True)
        return Expense(sum(work), max(peak), sum(kept))

    def beside(self, each: "Expense", count: int) -> "Expense":
        """This cost once, and ``each`` for every element of a stack."""
        return Expense(
            self.work + count * each.work,
            self.peak + count * each.peak,
            self.kept + count * each.kept,
        )


@dataclass
class Prepared:
    """A circuit whose parts have been simulated. Equal states have equal ``keys``."""

    gates: Sequence[Gate]
    values: Values
    states: list[Array]
    keys: list[int]
    seed: int
    progress: Progress
    memo: dict[Hashable, Any]
    trace: float = 1.0
    """Of the final state: less than 1 if the bridge projects."""
    notes: dict[str, Any] = field(default_factory=dict, init=False)
    """What the requests of this one circuit share."""

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def actions(self, places: Sequence[int]) -> list[Action]:
        return [self.gates[place].action for place in places]

    def remember(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """Compute something once for all consecutive circuits with these states."""
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]


class SimulationPlan(ABC):
    """A way to answer requests from the states of independent ``parts``."""

    kind: str
    parts: list[IndependentPart]
    bridge: list[int]
    """The places of the gates outside the parts whose numbers the plan reads."""
    draws_stacks = False
    """Whether it has :meth:`shots_of_a_stack`."""

    @abstractmethod
    def cost(self, request: Request, count: int = 1) -> Expense | None:
        """What ``count`` elements cost once their states are known; None if beyond this plan."""

    @abstractmethod
    def takes_stacks(self, request: Request) -> bool:
        """Whether :meth:`answer` can be given states with a first axis over the elements."""

    @abstractmethod
    def answer(self, request: Request, prepared: Prepared) -> Array:
        """The result that the request describes."""

    def is_exact(self, request: Request) -> bool:
        return True

    def shared_cost(self, count: int) -> Expense:
        """What all requests need, and is done once for them."""
        return Expense(0, 0)

    def shots_of_a_stack(
        self, requests: Sequence[ShotBits], prepared: Prepared, seeds: Sequence[int]
    ) -> list[np.ndarray]:
        """The answers for all elements at once, though the gates of the ``bridge`` differ."""
        raise NotImplementedError


def letter_table(words: Sequence[tuple[tuple[int, int], ...]], wires: Sequence[int]) -> np.ndarray:
    """The letter of each word (rows) on each of ``wires`` (columns)."""
    column = {wire: index for index, wire in enumerate(wires)}
    table = np.zeros((len(words), len(wires)), np.intp)
    for row, word in enumerate(words):
        for wire, letter in word:
            if wire in column:
                table[row, column[wire]] = letter
    return table
