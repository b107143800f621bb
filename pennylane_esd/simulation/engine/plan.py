"""What all plans have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .circuit import Gate, Request
from .cuts import Part
from .progress import Progress
from .values import Array, Values


class Cost(NamedTuple):
    """Multiply-adds; real numbers needed at once; real numbers held for a backward pass."""

    work: float
    peak: int
    kept: int = 0

    @staticmethod
    def total(costs: Sequence["Cost"]) -> "Cost":
        """The cost of doing one after the other."""
        work, peak, kept = zip(Cost(0, 0), *costs, strict=True)
        return Cost(sum(work), max(peak), sum(kept))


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

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def remember(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """Compute something once for all consecutive circuits with these states."""
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]


class Plan(ABC):
    """A way to answer requests from the states of independent ``parts``."""

    kind: str
    parts: list[Part]

    @abstractmethod
    def cost(self, request: Request) -> Cost | None:
        """What the request costs once the states are known, or None if it is beyond this plan."""

    @abstractmethod
    def answer(self, request: Request, prepared: Prepared) -> Array:
        """The result that the request describes."""


def draw(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn from a distribution that may carry rounding errors."""
    weights = np.maximum(probabilities.ravel(), 0)
    if not abs(weights.sum() - 1) < 1e-5:
        raise ValueError(
            f"Cannot draw shots: the probabilities sum to {weights.sum():.6g}. "
            "Check that states are normalised, matrices unitary and parameters finite."
        )
    return rng.choice(len(weights), shots, p=weights / weights.sum())


def to_bits(indices: np.ndarray, width: int) -> np.ndarray:
    """One row of bits for each index, the most significant first."""
    bits = np.empty((width, len(indices)), np.uint8)
    for place in range(width):
        bits[place] = indices >> (width - 1 - place) & 1
    return bits.T


def letter_table(words: Sequence[tuple[tuple[int, int], ...]], wires: Sequence[int]) -> np.ndarray:
    """The letter of each word (rows) on each of ``wires`` (columns)."""
    column = {wire: index for index, wire in enumerate(wires)}
    table = np.zeros((len(words), len(wires)), np.intp)
    for row, word in enumerate(words):
        for wire, letter in word:
            if wire in column:
                table[row, column[wire]] = letter
    return table
