"""What the engine is given: gates, and requests for results."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from .gate_forms import Form

Word: TypeAlias = tuple[tuple[int, int], ...]
"""A Pauli string as (wire, letter) pairs; the letters 1, 2, 3 are X, Y, Z."""


class Action(NamedTuple):
    """What a gate does, apart from its wires. ``args`` are the offsets of its parameters.

    In a broadcast gate, they advance by ``strides`` from one element to the next.
    """

    form: Form
    args: tuple[int, ...] = ()
    strides: tuple[int, ...] = ()

    def from_element(self, first: int, stacked: bool = False) -> "Action":
        """What a broadcast gate does to one element, or to a stack that starts with it."""
        args = tuple(a + first * stride for a, stride in zip(self.args, self.strides, strict=True))
        return Action(self.form, args, self.strides if stacked else ())


@dataclass(frozen=True, eq=False)
class Outline:
    """All that the planner sees of a gate."""

    wires: tuple[int, ...]
    role: str
    broadcast: bool

    def __reduce__(self) -> tuple:
        return _outline, (self.wires, self.role, self.broadcast)


@lru_cache(maxsize=2**14)
def _outline(wires: tuple[int, ...], role: str, broadcast: bool) -> Outline:
    return Outline(wires, role, broadcast)


class Gate:
    """A gate or channel.

    Gates and outlines compare by identity, so that a long run of them is looked up in a cache
    without a step in Python for each. Equal ones that are not shared only miss the cache.
    """

    __slots__ = ("action", "outline", "wires")

    def __init__(self, action: Action, wires: tuple[int, ...]) -> None:
        self.action = action
        self.wires = wires
        self.outline = _outline(wires, action.form.role, bool(action.strides))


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
        return 4 ** len(self.wires)


@dataclass(frozen=True)
class Probabilities:
    """The distribution of the outcomes when each wire is measured along its letter."""

    bases: Word

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(wire for wire, _ in self.bases)

    @property
    def size(self) -> int:
        return 2 ** len(self.bases)


@dataclass(frozen=True)
class Samples:
    """Bits of shape (shots, wires), each wire measured along its letter."""

    bases: Word
    shots: int

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(wire for wire, _ in self.bases)

    @property
    def size(self) -> int:
        return self.shots * len(self.bases)


@dataclass(frozen=True)
class Counts:
    """How often each outcome occurs: one row for each number of shots in ``bins``."""

    bases: Word
    bins: tuple[int, ...]

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(wire for wire, _ in self.bases)

    @property
    def size(self) -> int:
        return len(self.bins) * 2 ** len(self.bases)


@dataclass(frozen=True)
class Acceptance:
    """The probability that all projections succeed. Other requests are of the kept state."""

    wires = ()
    size = 1


Request: TypeAlias = Words | Product | Density | Probabilities | Samples | Counts
"""What a plan answers."""


TRACE = Words(((),))
"""The expectation value of the identity."""


class Circuit(NamedTuple):
    """Gates on wires that start in |0⟩, and what to report of the final state.

    A broadcast has ``count`` elements. A slice of one starts at its element ``first``. With shots,
    each element has one of the ``seeds``, which makes its samples independent of where it runs.
    """

    gates: tuple[Gate, ...]
    requests: tuple[Request | Acceptance, ...]
    seeds: tuple[int, ...] = ()
    count: int | None = None  # type: ignore[assignment]
    first: int = 0

    @property
    def questions(self) -> tuple[Request, ...]:
        """The requests as a plan sees them."""
        return tuple([TRACE if isinstance(r, Acceptance) else r for r in self.requests])

    @property
    def size(self) -> int:
        """The numbers in all answers."""
        return sum(request.size for request in self.requests) * (self.count or 1)
