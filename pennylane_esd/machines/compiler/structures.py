"""Compile the *structure* of a section, which is all but its open angles, and remember it."""

from collections.abc import Hashable, Sequence
from functools import cache, lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple

import pennylane as qml

from ...mitigation.experiment import Part
from ..specification import ENTANGLERS, Specification, check_alive
from .graph import Graph
from .joining.blocks import Variant, variants
from .joining.interactions import Native
from .lowering import Lowered
from .placement import Demands, placements
from .primitives import Primitive
from .routing import TRIES, Routed, Start, fits, other_starts, route
from .sabre import can_route
from .synthesis import Blueprint, native_gates, synthesise

_CANDIDATES = 12  # placements that are routed, where the best one needs routing
_RESHUFFLES = 4  # by SABRE, of every fourth of those
_FINALISTS = 3  # those of them that get further tries
_REMEMBERED = 2048
_REMEMBERED_JOINS = 256  # fewer, as each call with other numbers adds one

Places = tuple[tuple[Hashable, int], ...]
"""Each wire with its physical qubit."""


class Skeleton(NamedTuple):
    """The structure of a section, in one variant or two. With ``stay``, no wire may be moved."""

    variants: tuple[Variant, ...]
    stay: bool

    @property
    def entangles(self) -> bool:
        return any(primitive.entangles for primitive in self.variants[-1].written)


class Compiler:
    """Compiles structures for one machine, and remembers the latest."""

    def __init__(self, machine: Specification) -> None:
        self.machine = machine
        self.graph = Graph(machine)
        self.gates = native_gates(machine)
        self._native = _native_of(machine, self.graph)
        self.check_alive = cache(partial(check_alive, machine))
        self.place = lru_cache(_REMEMBERED)(self._place)
        self.section = lru_cache(_REMEMBERED)(self._section)
        self._variants = lru_cache(_REMEMBERED_JOINS)(variants)
        self._placements = lru_cache(_REMEMBERED)(self._search)

    def __reduce__(self) -> tuple:
        return Compiler, (self.machine,)

    def __repr__(self) -> str:
        return self.machine.name

    def outline(self, lowered: Lowered, part: Part, mirrored: bool) -> Skeleton:
        """The user's plain numbers enter the structure only if that saves a two-qubit gate.

        Otherwise a call with numbers runs the very gates that a call for the gradient does.
        """
        is_fenced = any(isinstance(kept, qml.Barrier) for kept in lowered.slots)
        relabels = part is Part.COPY and not is_fenced
        forms = [lowered.primitives] * (part is Part.COPY) + [lowered.with_numbers]
        found = [one for form in forms for one in self._variants(form, self._native, relabels)]
        best: dict[bool, Variant] = {}
        for variant in sorted(found, key=lambda variant: variant.gates):
            best.setdefault(bool(variant.holders), variant)
        return Skeleton(tuple(best[key] for key in sorted(best)), mirrored and part is Part.BRIDGE)

    def _place(
        self, outlines: tuple[Skeleton, ...], wires: tuple[Any, ...], measured: tuple[Hashable, ...]
    ) -> Places:
        found: list[Start] = []
        for chosen in dict.fromkeys(tuple(o.variants[k] for o in outlines) for k in (0, -1)):
            found += self._starts(_in_one(chosen, self._native), wires, measured)
        if len(found) == 1:
            return tuple(found[0].items())

        def cost(places: Start, tries: int = TRIES) -> float:
            total = 0.0
            for outline in outlines:
                _, places, routing_cost = self._route(outline, places, tries)
                total += routing_cost
            return total + self.graph.reading[[places[wire] for wire in measured]].sum()

        if not can_route():
            found = [p for p in found if self._fitting(outlines[0], p)] or found
        finalists = sorted(found, key=partial(cost, tries=1))[:_FINALISTS]
        return tuple(min(finalists, key=cost).items())

    def _starts(self, whole: Variant, wires: tuple, measured: tuple) -> list[Start]:
        """The placements that are worth routing."""
        holder_of = dict(whole.holders)
        read = tuple(holder_of.get(wire, wire) for wire in measured)
        found = self._placements(Demands.of(wires, read, whole.written))
        if fits(self.graph, whole, found[0]) or not can_route():
            return found
        others = (other_starts(self.graph, whole, start, _RESHUFFLES) for start in found[::4])
        return [*found, *chain.from_iterable(others)]

    def _search(self, demands: Demands) -> list[Start]:
        return placements(self.graph, demands, _CANDIDATES)

    def _fitting(self, outline: Skeleton, places: Start) -> list[Variant]:
        return [one for one in outline.variants if fits(self.graph, one, places)]

    def _route(self, outline: Skeleton, places: Start, tries: int = TRIES) -> Routed:
        """The cheapest variant. Without Qiskit, one that needs no routing is preferred."""
        options: Sequence[Variant] = outline.variants
        if len(options) > 1 and not can_route():
            options = self._fitting(outline, places) or options
        routes = [route(self.graph, one, places, outline.stay, tries) for one in options]
        routed, variant = min(zip(routes, options, strict=True), key=lambda pair: pair[0].cost)
        moved = {wire: routed.places[holder] for wire, holder in variant.holders}
        return routed._replace(places=routed.places | moved)

    def _section(self, outline: Skeleton, places: Places) -> tuple[Blueprint, Places]:
        """The SWAPs of routing may join the blocks beside them."""
        routed = self._route(outline, dict(places))
        (joined,) = variants(tuple(routed.primitives()), self._native, relabels=False)
        return synthesise(self.graph, joined.written), tuple(routed.places.items())


def _native_of(machine: Specification, graph: Graph) -> Native:
    pairs = {name: set(map(frozenset, graph.gates.get(name, ()))) for name in ENTANGLERS}
    if len(pairs["IsingXX"] | pairs["IsingZZ"]) == len(machine.couplings) > 0:
        return Native.ZZ
    return Native.ISWAP if [name for name in pairs if pairs[name]] == ["ISWAP"] else Native.CZ


def _in_one(sections: Sequence[Variant], native: Native) -> Variant:
    """One after the other, in the names that the wires have at the start."""
    names: dict[Hashable, Hashable] = {}
    primitives: list[Primitive] = []
    for section in sections:
        names = {wire: wire for one in section.primitives for wire in one.wires} | names
        primitives += [primitive.on(names) for primitive in section.primitives]
        names = names | {wire: names.get(holder, holder) for wire, holder in section.holders}
    return Variant(tuple(primitives), native, tuple(names.items()))
