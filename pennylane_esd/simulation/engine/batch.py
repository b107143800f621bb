"""Run many circuits within one budget of memory, simulating each distinct part once."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from . import postselection
from .circuit import Circuit, Gate
from .cuts import Part
from .evolution import Route, route
from .plan import Prepared
from .planner import Option, options
from .progress import Progress
from .values import Array, Values

_SHELF = 2**25  # numbers set aside for states that only a later circuit needs
_OVERHEAD = 2**21  # numbers that stand for small arrays and Python's objects
_LARGEST = 20  # wires of a part past which no route is worked out: 4²⁰ numbers are 9 TB


class _State(NamedTuple):
    """``gates`` applied to the state with the key ``base``, or to |0…0⟩."""

    width: int
    gates: tuple[Gate, ...]
    base: int | None = None

    def route(self) -> Route:
        return route(tuple([gate.wires for gate in self.gates]), self.width)


class Batch:
    """Circuits with a plan each. ``memory`` states the bytes needed, before any are taken.

    ``traced`` says that a backward pass will follow. ``budget`` is in bytes; if ``memory``
    exceeds it, no plan fits and the batch must not be run.
    """

    def __init__(self, circuits: Sequence[Circuit], traced: bool, budget: float) -> None:
        self.circuits = circuits
        self.budget = budget
        self._traced = traced
        self.options = [_choose(options(circuit), budget) for circuit in circuits]
        self._states, self._keys = _share(circuits, self.options)
        self.widths = tuple(state.width for state in self._states)
        if max(self.widths, default=0) > _LARGEST:
            self._checkpoints, self.memory = False, max(map(_least_bytes, self.options))
        else:
            self._checkpoints = traced and self._bytes(checkpoints=True) <= budget
            self.memory = self._bytes(self._checkpoints)

    def origins(self) -> list[frozenset[int]]:
        """For each circuit, the keys of the states that it simulates from |0…0⟩."""
        least = min(2, max(self.widths))  # a lone ancilla is not worth keeping circuits apart
        roots = {
            k for k, state in enumerate(self._states) if state.base is None and state.width >= least
        }
        return [frozenset(keys & roots) for keys in self._needs]

    @cached_property
    def _routes(self) -> list[Route]:
        return [state.route() for state in self._states]

    @cached_property
    def _needs(self) -> list[set[int]]:
        """For each circuit, the keys of its states and of those that they start from."""
        return [
            {*keys, *(base for key in keys if (base := self._states[key].base) is not None)}
            for keys in self._keys
        ]

    def _size(self, keys: set[int]) -> int:
        return sum(4 ** self._states[key].width for key in keys)

    def _bytes(self, checkpoints: bool) -> int:
        peak = 0
        for option, keys in zip(self.options, self._needs, strict=True):
            own = [self._routes[key] for key in keys]
            evolving = max((r.backward_peak if self._traced else r.peak) - 4**r.width for r in own)
            answering = option.cost.peak * (2 if self._traced or len(self.circuits) > 1 else 1)
            peak = max(
                peak, self._size(keys) * (4 if self._traced else 1) + max(evolving, answering)
            )
        results = sum(request.size for circuit in self.circuits for request in circuit.requests)
        if self._traced:
            held = sum(one.kept if checkpoints else one.kept_at_least for one in self._routes)
            held += sum(option.cost.kept for option in self.options)
        else:
            uses = Counter(key for keys in self._needs for key in keys)
            shelved = self._size({key for key, count in uses.items() if count > 1})
            held = min(_SHELF, shelved) if len(set(map(frozenset, self._needs))) > 1 else 0
        return 8 * (peak + held + 2 * results + _OVERHEAD)

    def run(self, values: Values) -> list[list[Array]]:
        """For each circuit, the answer to each request."""
        work = sum(one.work for one in self._routes) + sum(
            option.cost.work for option in self.options
        )
        with Progress(work) as progress:
            return list(self._answers(values, progress))

    def _answers(self, values: Values, progress: Progress) -> Iterator[list[Array]]:
        held: dict[int, Array] = {}
        memo: dict[Hashable, Any] = {}
        last_use = {key: index for index, keys in enumerate(self._needs) for key in keys}
        for index, (circuit, option) in enumerate(zip(self.circuits, self.options, strict=True)):
            needed, keys = self._needs[index], self._keys[index]
            if index and (needed != self._needs[index - 1] or _size_of(memo) > option.cost.peak):
                memo.clear()
            shelf = [key for key in held if key not in needed and last_use[key] > index]
            while not self._traced and self._size(set(shelf)) > _SHELF:
                shelf.pop()
            held = {key: held[key] for key in (*shelf, *needed) if key in held}
            for key in sorted(needed - held.keys()):  # a base has a smaller key than its users
                _, gates, base = self._states[key]
                start = None if base is None else held[base]
                held[key] = self._routes[key].evolve(
                    start, gates, values, self._checkpoints, progress
                )
            prepared = Prepared(
                circuit.gates,
                values,
                [held[key] for key in keys],
                keys,
                circuit.seed,
                progress,
                memo,
            )
            yield postselection.answers(option.plan, circuit.requests, prepared)
            del prepared


def _size_of(memo: dict[Hashable, Any]) -> int:
    return sum(2 * getattr(entry, "size", 1) for entry in memo.values())


def _least_bytes(option: Option) -> int:
    """A lower bound that needs no route."""
    return 8 * (option.cost.peak + 2 * max(part.size for part in option.plan.parts))


def _choose(found: list[Option], budget: float) -> Option:
    """The cheapest plan that may fit, or else the smallest."""
    fitting = (option for option in found if _least_bytes(option) <= budget)
    return next(fitting, None) or min(found, key=_least_bytes)


def _share(
    circuits: Sequence[Circuit], chosen: Sequence[Option]
) -> tuple[list[_State], list[list[int]]]:
    """The distinct states, and for each circuit the key (index) of each part's state."""
    cores: dict[tuple[int, tuple], int] = {}
    tails: dict[int, set[tuple]] = defaultdict(set)
    outlines = []
    for circuit, (plan, _) in zip(circuits, chosen, strict=True):
        outline = []
        for part in plan.parts:
            gates = _local_gates(circuit, part)
            core = cores.setdefault((len(part.wires), gates[: part.core]), len(cores))
            tails[core].add(gates[part.core :])
            outline.append((core, gates[part.core :]))
        outlines.append(outline)

    states: list[_State] = []
    key_of: dict[tuple[int, tuple], int] = {}
    for (width, gates), core in cores.items():
        base = None
        if gates and len(tails[core]) > 1:
            base = len(states)
            states.append(_State(width, tuple(map(Gate._make, gates))))
            gates = ()
        for tail in tails[core]:
            if base is not None and not tail:
                key_of[core, tail] = base
            else:
                key_of[core, tail] = len(states)
                states.append(_State(width, tuple(map(Gate._make, gates + tail)), base))
    return states, [[key_of[entry] for entry in outline] for outline in outlines]


def _local_gates(circuit: Circuit, part: Part) -> tuple[tuple, ...]:
    gates = map(circuit.gates.__getitem__, part.gates)
    return tuple(
        [(form, axes, args) for (form, _, args), axes in zip(gates, part.axes, strict=True)]
    )
