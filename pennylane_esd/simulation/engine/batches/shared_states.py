"""Find the distinct states among the parts of many circuits, so that each is simulated once.

A part's *tail* is the one-wire gates after each wire's last entangling gate, and its *core* is the
rest. Parts that differ only in their tails, by a twirl or a change of basis, share the core.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from operator import attrgetter
from typing import NamedTuple

from ..circuits.circuit import Action, NumericCircuit
from ..circuits.independent_parts import IndependentPart
from ..circuits.sizes import capped
from ..plan import SimulationPlan
from ..states.broadcast_evolution import StackRoute, stack_route
from ..states.evolution import Route, route


class _PlacedGates(NamedTuple):
    """Gates on the axes of a state."""

    axes: tuple[tuple[int, ...], ...]
    actions: tuple[Action, ...]

    def then(self, later: "_PlacedGates") -> "_PlacedGates":
        return _PlacedGates(self.axes + later.axes, self.actions + later.actions)


class State(NamedTuple):
    """``gates`` applied to the state with the key ``base``, or |0…0⟩. A stack has a ``count``."""

    width: int
    gates: _PlacedGates
    count: int | None  # type: ignore[assignment]
    base: int | None = None

    @property
    def size(self) -> int:
        return capped(4**self.width) * (self.count or 1)

    def route(self) -> Route | StackRoute:
        if self.count is None:
            return route(self.gates.axes, self.width)
        broadcast = frozenset(i for i, action in enumerate(self.gates.actions) if action.strides)
        return stack_route(self.gates.axes, broadcast, self.width, self.count)


_Place = tuple[int, int]
"""The number of a part's core, and that of its tail behind this core."""


def share(
    circuits: Sequence[NumericCircuit], plans: Sequence[SimulationPlan]
) -> tuple[list[State], list[list[int]]]:
    """The distinct states, and for each circuit the key (index) of each part's state."""
    catalogue = _Catalogue()
    places_by_circuit = [
        [catalogue.place_of(part, circuit) for part in plan.parts]
        for circuit, plan in zip(circuits, plans, strict=True)
    ]
    states, key_of = catalogue.states()
    return states, [[key_of[place] for place in places] for places in places_by_circuit]


class _Catalogue:
    """The cores that have been met, and the tails behind each."""

    def __init__(self) -> None:
        self._cores: dict[State, int] = {}
        self._tails: dict[int, dict[tuple[_PlacedGates, int | None], int]] = defaultdict(dict)
        self._places: dict[Hashable, _Place] = {}

    def place_of(self, part: IndependentPart, circuit: NumericCircuit) -> _Place:
        gates = tuple(map(circuit.gates.__getitem__, part.gates))
        count = circuit.count if part.broadcast else None
        key = gates, part.wires, count  # the circuits of other plans have equal parts
        if (place := self._places.get(key)) is None:
            actions = tuple(map(attrgetter("action"), gates))
            place = self._places[key] = self._enter(part, actions, count)
        return place

    def _enter(
        self, part: IndependentPart, actions: tuple[Action, ...], count: int | None
    ) -> _Place:
        core = _PlacedGates(part.axes[: part.core], actions[: part.core])
        tail = _PlacedGates(part.axes[part.core :], actions[part.core :])
        is_stack = count is not None and any(action.strides for action in core.actions)
        state = State(len(part.wires), core, count if is_stack else None)
        core_number = self._cores.setdefault(state, len(self._cores))
        tails = self._tails[core_number]
        return core_number, tails.setdefault((tail, count), len(tails))

    def states(self) -> tuple[list[State], dict[_Place, int]]:
        """A core is a state of its own only if several tails start from it."""
        states: list[State] = []
        key_of: dict[_Place, int] = {}
        for core, core_number in self._cores.items():
            tails = self._tails[core_number]
            opening, base = core.gates, None
            if core.gates.axes and len(tails) > 1:
                opening, base = _PlacedGates((), ()), len(states)
                states.append(core)
            for (tail, count), tail_number in tails.items():
                if base is not None and not tail.axes:
                    key_of[core_number, tail_number] = base
                else:
                    key_of[core_number, tail_number] = len(states)
                    states.append(State(core.width, opening.then(tail), count, base))
        return states, key_of
