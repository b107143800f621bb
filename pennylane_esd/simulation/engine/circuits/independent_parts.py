"""Read a circuit's structure from its wires: what matters, and what is independent of what."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from .sizes import capped


class GateOutline(NamedTuple):
    """The outline of a gate: its place in the circuit, its wires, and its form's role."""

    gate: int
    wires: tuple[int, ...]
    role: str
    broadcast: bool = False


def light_cone(steps: Sequence[GateOutline], measured: Iterable[int]) -> list[GateOutline]:
    """Drop the gates that cannot influence the measured wires.

    A projection can influence any wire that is correlated with its own, so it counts as measured.
    """
    live = set(measured)
    kept = []
    for step in reversed(steps):
        if step.role == "project" or not live.isdisjoint(step.wires):
            live.update(step.wires)
            kept.append(step)
    return kept[::-1]


def unroll_resets(steps: Sequence[GateOutline]) -> list[GateOutline]:
    """Replace each reset by a change of wire. A wire keeps its number for its last life."""
    unused = count(-1, -1)
    earlier: dict[int, int] = {}
    unrolled = []
    for step in reversed(steps):
        if step.role == "reset":
            earlier[step.wires[0]] = next(unused)
        else:
            unrolled.append(step._replace(wires=tuple(earlier.get(w, w) for w in step.wires)))
    return unrolled[::-1]


class Groups:
    """Disjoint sets of wires. A wire that has not been joined is a set of its own."""

    def __init__(self, steps: Iterable[GateOutline] = ()) -> None:
        self._of: dict[int, frozenset[int]] = {}
        for step in steps:
            self.join(step.wires)

    def of(self, wire: int) -> frozenset[int]:
        return self._of.get(wire) or frozenset((wire,))

    def around(self, wires: Sequence[int]) -> frozenset[int]:
        """The set that joining ``wires`` gives."""
        first = self.of(wires[0])
        return first if first.issuperset(wires) else first.union(*map(self.of, wires[1:]))

    def join(self, wires: Sequence[int]) -> frozenset[int]:
        joined = self.around(wires)
        if joined is not self._of.get(wires[0]):
            self._of.update(dict.fromkeys(joined, joined))
        return joined


class IndependentPart:
    """Wires that evolve on their own, in the order of the state's axes.

    Axes are numbered by first use, so equal copies on different wires have equal ``axes``. The
    gates from ``core`` on are the one-wire gates after each wire's last entangling gate: copies
    that differ only there (by a twirl, or a change of basis) share the rest.
    """

    def __init__(self, steps: Sequence[GateOutline], idle: Iterable[int] = ()) -> None:
        entangled: set[int] = set()
        core: list[GateOutline] = []
        tail: list[GateOutline] = []
        for step in reversed(steps):
            if len(step.wires) > 1:
                entangled.update(step.wires)
            if step.wires[0] in entangled:
                core.append(step)
            else:
                tail.append(step)
        ordered = [*core[::-1], *tail[::-1]]
        self.wires = tuple(dict.fromkeys([*(w for step in ordered for w in step.wires), *idle]))
        axis = {wire: index for index, wire in enumerate(self.wires)}
        local = {wires: tuple(map(axis.__getitem__, wires)) for wires in {s.wires for s in steps}}
        self.gates = tuple(step.gate for step in ordered)
        self.axes = tuple(local[step.wires] for step in ordered)
        self.core = len(core)
        self.broadcast = any(step.broadcast for step in steps)

    @property
    def size(self) -> int:
        return capped(4 ** len(self.wires))


def split(
    steps: Sequence[GateOutline], wires: Iterable[int], groups: Groups
) -> list[IndependentPart]:
    """One part for each group that holds a step or one of ``wires``."""
    members: dict[frozenset[int], list[GateOutline]] = defaultdict(list)
    for step in steps:
        members[groups.of(step.wires[0])].append(step)
    for wire in wires:
        members.setdefault(groups.of(wire), [])
    return [IndependentPart(group_steps, sorted(group)) for group, group_steps in members.items()]


def part_widths(steps: Sequence[GateOutline]) -> list[int]:
    """The widths at which parts stand before they are joined to others, widest first."""
    groups = Groups()
    widths = {1, *(len(groups.join(step.wires)) for step in steps)}
    return sorted(widths, reverse=True)[1:]


def cut_at(steps: Sequence[GateOutline], width: int) -> tuple[list[GateOutline], list[GateOutline]]:
    """Separate parts of at most ``width`` wires from the bridge, which is all that follows them."""
    groups = Groups()
    reached: set[int] = set()
    parts, bridge = [], []
    for step in steps:
        if reached.isdisjoint(step.wires) and len(groups.around(step.wires)) <= width:
            groups.join(step.wires)
            parts.append(step)
        else:
            reached.update(step.wires)
            bridge.append(step)
    return parts, bridge
