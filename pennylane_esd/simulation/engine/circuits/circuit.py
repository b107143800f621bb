"""What the engine is given: gates on wires, and the requests that follow them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from .gate_forms import Form
from .requests import TRACE, Acceptance, Request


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


class NumericCircuit(NamedTuple):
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
    def plan_requests(self) -> tuple[Request, ...]:
        """The requests as a plan sees them: to it, the acceptance is the trace."""
        return tuple([TRACE if isinstance(r, Acceptance) else r for r in self.requests])

    @property
    def size(self) -> int:
        """The numbers in all answers."""
        return sum(request.size for request in self.requests) * (self.count or 1)
