"""What the engine can report of a circuit's final state. ``size`` counts an answer's numbers."""

from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from .sizes import capped

Word: TypeAlias = tuple[tuple[int, int], ...]
"""A Pauli string as (wire, letter) pairs; the letters 1, 2, 3 are X, Y, Z."""


@dataclass(frozen=True)
class Words:
    """The expectation value of each Pauli string."""

    words: tuple[Word, ...]

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(wire for word in self.words for wire, _ in word))

    @property
    def size(self) -> int:
        return len(self.words)


@dataclass(frozen=True)
class Product:
    """The expectation value of a tensor product of Hermitian matrices, each (wires, offset)."""

    factors: tuple[tuple[tuple[int, ...], int], ...]
    size = 1

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(wire for wires, _ in self.factors for wire in wires)


@dataclass(frozen=True)
class Density:
    """The reduced density matrix, as the real matrix Re ρ + Im ρ."""

    wires: tuple[int, ...]

    @property
    def size(self) -> int:
        return capped(4 ** len(self.wires))

    @property
    def words(self) -> tuple[Word, ...]:
        """The Pauli strings whose values give the answer."""
        return tuple(product(*([(wire, letter) for letter in range(4)] for wire in self.wires)))


@dataclass(frozen=True)
class _InBases:
    bases: Word

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(wire for wire, _ in self.bases)


@dataclass(frozen=True)
class Probabilities(_InBases):
    """The distribution of the outcomes when each wire is measured along its letter."""

    @property
    def size(self) -> int:
        return capped(2 ** len(self.bases))

    @property
    def words(self) -> tuple[Word, ...]:
        """The Pauli strings whose values give the answer."""
        return tuple(product(*([(wire, 0), (wire, letter)] for wire, letter in self.bases)))


@dataclass(frozen=True)
class ShotBits(_InBases):
    """Bits of shape (shots, wires), each wire measured along its letter."""

    shots: int

    @property
    def size(self) -> int:
        return self.shots * len(self.bases)


@dataclass(frozen=True)
class Histogram(_InBases):
    """How often each outcome occurs: one row for each number of shots in ``bins``."""

    bins: tuple[int, ...]

    @property
    def size(self) -> int:
        return capped(len(self.bins) * 2 ** len(self.bases))


@dataclass(frozen=True)
class Acceptance:
    """The probability that all projections succeed. Other requests are of the kept state."""

    wires = ()
    size = 1


Request: TypeAlias = Words | Product | Density | Probabilities | ShotBits | Histogram
"""What a plan answers."""


TRACE = Words(((),))
"""The expectation value of the identity."""
