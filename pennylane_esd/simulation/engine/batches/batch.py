"""Run many circuits within one budget of memory, simulating each distinct part once."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

from ....basics.progress import Progress
from ..bridges.cheapest import Option, choose
from ..circuits.circuit import NumericCircuit
from ..circuits.values import Array, Values
from ..plan import Prepared
from ..states.broadcast_evolution import StackRoute
from ..states.evolution import Route
from . import elements, shared_states, tomography

_SHELF = 2**25  # numbers set aside for states that only a later circuit needs
_OVERHEAD = 2**21  # numbers that stand for small arrays and Python's objects
_LARGEST = 20  # wires of a part past which no route is worked out: 4²⁰ numbers are 9 TB


class Batch:
    """Circuits with a plan each. ``memory`` states the bytes needed, before any are taken.

    ``traced`` says that a backward pass will follow. ``budget`` is in bytes; if ``memory``
    exceeds it, no plan fits and the batch must not be run.
    """

    def __init__(self, circuits: Sequence[NumericCircuit], traced: bool, budget: float) -> None:
        self.circuits = circuits
        self.budget = budget
        self._traced = traced
        self._tomographies = tomography.find(circuits, budget)
        self._simulated, self._places = _to_simulate(circuits, self._tomographies)
        self._chosen = [choose(circuit, budget) for circuit in self._simulated]
        self.options = [self._chosen[place] for place in self._places]
        plans = [option.plan for option in self._chosen]
        self._states, self._keys = shared_states.share(self._simulated, plans)
        self.widths = tuple(state.width for state in self._states)
        if max(self.widths, default=0) > _LARGEST:
            self._checkpoints = False
            self.memory = max(option.least_bytes for option in self._chosen)
        else:
            self._checkpoints = traced and self._bytes(checkpoints=True) <= budget
            self.memory = self._bytes(self._checkpoints)

    def origins(self) -> list[frozenset[int]]:
        """For each circuit, the keys of the states that it simulates from |0…0⟩.

        A sweep has no states, and gets a negative key of its own.
        """
        widest = max(self.widths, default=0)
        least = min(2, widest)  # a lone ancilla is not worth keeping circuits apart
        roots = {
            k for k, state in enumerate(self._states) if state.base is None and state.width >= least
        }
        return [
            frozenset(self._needs[place] & roots if self._needs[place] else {-1 - place})
            for place in self._places
        ]

    @cached_property
    def _routes(self) -> list[Route | StackRoute]:
        return [state.route() for state in self._states]

    @cached_property
    def _needs(self) -> list[set[int]]:
        """For each circuit, the keys of its states and of those that they start from."""
        return [
            {*keys, *(base for key in keys if (base := self._states[key].base) is not None)}
            for keys in self._keys
        ]

    def _size(self, keys: set[int]) -> int:
        return sum(self._states[key].size for key in keys)

    def _peak(self, option: Option, keys: set[int]) -> int:
        """The numbers that one circuit needs at once: its states, and room to work on them."""
        evolving = 0
        for key in keys:
            route = self._routes[key]
            needed = route.backward_peak if self._traced else route.peak
            evolving = max(evolving, needed - self._states[key].size)
        keeps_products = self._traced or len(self.circuits) > 1
        answering = option.cost.peak * (2 if keeps_products else 1)
        states = self._size(keys) * (4 if self._traced else 1)
        return states + max(evolving, answering)

    def _bytes(self, checkpoints: bool) -> int:
        peak = max(map(self._peak, self._chosen, self._needs), default=0)
        peak += max((group.peak for group in self._tomographies), default=0)
        results = sum(circuit.size for circuit in self.circuits)
        results += sum(group.circuit.size for group in self._tomographies)
        if self._traced:
            held = sum(one.kept if checkpoints else one.kept_at_least for one in self._routes)
            held += sum(option.cost.kept for option in self._chosen)
            held += sum(group.kept for group in self._tomographies)
        else:
            uses = Counter(key for keys in self._needs for key in keys)
            shelved = self._size({key for key, count in uses.items() if count > 1})
            held = min(_SHELF, shelved) if len(set(map(frozenset, self._needs))) > 1 else 0
        return 8 * (peak + held + 2 * results + _OVERHEAD)

    @property
    def work(self) -> float:
        """In multiply-adds."""
        if max(self.widths, default=0) > _LARGEST:
            return float("inf")
        return sum(one.work for one in self._routes) + sum(o.cost.work for o in self._chosen)

    def run(self, values: Values) -> list[list[Array]]:
        """For each circuit, the answer to each request."""
        with Progress(self.work) as progress:
            found = list(self._answers(values, progress))
        answers = [found[place] for place in self._places]
        for group, densities in zip(self._tomographies, found, strict=False):
            for index, member_answers in group.answers(densities, values).items():
                answers[index] = member_answers
        return answers

    def _answers(self, values: Values, progress: Progress) -> Iterator[list[Array]]:
        held: dict[int, Array] = {}
        memo: dict[Hashable, Any] = {}
        last_use = {key: index for index, keys in enumerate(self._needs) for key in keys}
        for index, (circuit, option) in enumerate(zip(self._simulated, self._chosen, strict=True)):
            needed, keys = self._needs[index], self._keys[index]
            if index and (needed != self._needs[index - 1] or _size_of(memo) > option.cost.peak):
                memo.clear()
            shelf = [key for key in held if key not in needed and last_use[key] > index]
            while not self._traced and self._size(set(shelf)) > _SHELF:
                shelf.pop()
            held = {key: held[key] for key in (*shelf, *needed) if key in held}
            for key in sorted(needed - held.keys()):  # a base has a smaller key than its users
                held[key] = self._evolve(key, held, values, progress)
            states = [held[key] for key in keys]
            seed = circuit.seeds[0] if circuit.seeds else 0
            prepared = Prepared(circuit.gates, values, states, keys, seed, progress, memo)
            yield elements.answers(option.plan, circuit, prepared)
            del prepared, states

    def _evolve(
        self, key: int, held: dict[int, Array], values: Values, progress: Progress
    ) -> Array:
        _, gates, _, base = self._states[key]
        route = self._routes[key]
        start = None if base is None else held[base]
        if isinstance(route, Route):
            return route.evolve(start, gates.actions, values, self._checkpoints, progress)
        progress.advance(route.work)
        return route.evolve(start, gates.actions, values)


def _to_simulate(
    circuits: Sequence[NumericCircuit], tomographies: Sequence[tomography.Tomography]
) -> tuple[list[NumericCircuit], list[int]]:
    """A circuit for each tomography, then those outside them; and each circuit's place there."""
    simulated = [group.circuit for group in tomographies]
    place_of = {index: place for place, group in enumerate(tomographies) for index in group.members}
    for index, circuit in enumerate(circuits):
        if index not in place_of:
            place_of[index] = len(simulated)
            simulated.append(circuit)
    return simulated, [place_of[index] for index in range(len(circuits))]


def _size_of(memo: dict[Hashable, Any]) -> int:
    return sum(2 * getattr(entry, "size", 1) for entry in memo.values())
