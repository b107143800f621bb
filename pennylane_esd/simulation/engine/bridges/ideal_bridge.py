"""The plan for an ideal bridge: every expectation value is a trace of a product of states.

With the ancilla in α and the bridge U₀ or U₁, ⟨A ⊗ O⟩ = Σ α[b, c] A[c, b] Tr[O U_b ρ U_c†]. The
terms with b = c are read off the states. The other two are conjugates, and hold the permutation.
"""

from collections import defaultdict
from functools import cache
from math import prod
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from ....basics.paulis import walsh
from ..circuits.derangement import Derangement
from ..circuits.pauli_basis import ONE, PHASES, SIGNS, ZERO, fold
from ..circuits.requests import Density, Histogram, Product, Request, ShotBits, Word, Words
from ..circuits.values import Array
from ..plan import Expense, Prepared, SimulationPlan, letter_table
from ..shots.behind_ideal_bridge import IdealBridgeSampler
from ..states.evolution import CALL
from ..states.fusion import Block, Fused
from . import state_products
from .state_products import StateFactor

_MOST_STRINGS = 2**14  # a distribution or reduced state is assembled from at most this many


class _StringsByProduct(NamedTuple):
    """The strings of a request, grouped by the product that they multiply.

    ``rows`` restores the order of the request.
    """

    groups: list[tuple[tuple[StateFactor, ...], np.ndarray]]
    rows: np.ndarray


class _IndexTables:
    """All that the strings of one request need, as index tables."""

    def __init__(self, bridge: Derangement, words: tuple[Word, ...]) -> None:
        wires = [wire for part in bridge.parts[1:] for wire in part.wires]
        self._column = {wire: index for index, wire in enumerate(wires)}
        self._bridge = bridge
        letters = letter_table(words, wires)
        self.ancilla = letter_table(words, [bridge.ancilla])[:, 0]

        frames = [np.array([branch.letter(wire) for wire in wires]) for branch in bridge.branches]
        self.signs = [SIGNS[letters, frame].prod(axis=1) for frame in frames]
        self.read = []
        for branch in bridge.branches:
            moved = np.empty_like(letters)
            moved[:, self._columns([branch.source(wire) for wire in wires])] = letters
            self.read.append([tuple(moved[:, self._columns(p.wires)].T) for p in bridge.parts[1:]])

        # U₀† O U₁ is the permutation followed by these letters, times these phases.
        self._crossed = frames[0] ^ letters ^ frames[1]
        phases = PHASES[frames[0], letters] * PHASES[frames[0] ^ letters, frames[1]]
        self.phases = phases.prod(axis=1) * bridge.branches[1].phase / bridge.branches[0].phase
        self._identity = frames[0] ^ frames[1]
        self.rings = [self._group(ring) for ring in bridge.rings]
        moving = {index for ring in bridge.rings for index, _ in ring}
        self.still = [
            (index, tuple(self._crossed[:, self._columns(part.wires)].T))
            for index, part in enumerate(bridge.parts)
            if index and index not in moving
        ]

    def _columns(self, wires: list[int] | tuple[int, ...]) -> list[int]:
        return [self._column[wire] for wire in wires]

    def _group(self, ring: list[tuple[int, tuple[int, ...]]]) -> _StringsByProduct:
        """Turn the ring so that each string's own letters come last; the rest is then shared."""
        slots = []
        for index, moving in ring:
            wires = self._bridge.parts[index].wires
            kept = [wire for wire in wires if wire in moving]
            views = self._crossed[:, self._columns(wires)].astype(object)
            views[:, [wire in moving for wire in wires]] = None
            order = tuple(map(kept.index, moving))
            letters = self._crossed[:, self._columns(moving)].tolist()
            slots.append(
                [
                    StateFactor(index, tuple(v), order, tuple(w))
                    for v, w in zip(views.tolist(), letters, strict=True)
                ]
            )
        usual = [tuple(self._identity[self._columns(moving)].tolist()) for _, moving in ring]
        groups: dict[tuple[StateFactor, ...], list[tuple[int, tuple[int, ...]]]] = defaultdict(list)
        for row, factors in enumerate(zip(*slots, strict=True)):
            slot = max(
                range(len(ring)),
                key=lambda s: (factors[s].letters != usual[s], any(factors[s].letters)),
            )
            last = factors[slot]._replace(letters=(0,) * len(usual[slot]))
            groups[*factors[slot + 1 :], *factors[:slot], last].append((row, factors[slot].letters))
        rows = np.argsort([row for members in groups.values() for row, _ in members])
        return _StringsByProduct(
            [(key, np.array([w for _, w in members])) for key, members in groups.items()], rows
        )


class Trace(SimulationPlan):
    """An ideal bridge, at any number of copies, in the memory of a few states."""

    kind = "trace"

    def __init__(self, bridge: Derangement) -> None:
        self.parts = bridge.parts
        self.bridge = [step.gate for step in bridge.closing]
        closing = tuple(range(len(self.bridge)))
        self._fused = Fused([Block((0,), closing)], [(0,)] * len(closing))
        self._shots = IdealBridgeSampler(bridge, self, self._closing)
        self._terms_of = cache(lambda request: _IndexTables(bridge, request.words))

    def cost(self, request: Request, count: int = 1) -> Expense | None:
        each = self._cost_of_each(request)
        return each and Expense(0, 0).beside(each, count)

    def takes_stacks(self, request: Request) -> bool:
        return (
            not isinstance(request, ShotBits | Histogram)
            and not self.parts[0].broadcast
            and all(state_products.takes_stacks(len(part.wires)) for part in self.parts)
        )

    def _cost_of_each(self, request: Request) -> Expense | None:
        if isinstance(request, ShotBits | Histogram):
            return self._shots.cost(request)
        if isinstance(request, Product) or (
            not isinstance(request, Words) and request.size > _MOST_STRINGS
        ):
            return None
        groups = [group for ring in self._terms_of(request).rings for group in ring.groups]
        return Expense.total(
            [Expense(10 * CALL, 0), *(state_products.cost(*group) for group in groups)]
        )

    def answer(self, request: Request, prepared: Prepared) -> Array:
        assert not isinstance(request, Product)
        if isinstance(request, ShotBits | Histogram):
            return self._shots.draw(request, prepared)
        values = self._expectations(self._terms_of(request), prepared)
        if isinstance(request, Words):
            return values
        return fold(values) if isinstance(request, Density) else walsh(values) / request.size

    def _closing(self, prepared: Prepared) -> Array:
        """The transfer matrix of the ancilla's gates after the bridge."""
        if not self.bridge:
            return np.eye(4)
        return self._fused.matrices(prepared.actions(self.bridge), prepared.values)[0]

    def _expectations(self, terms: _IndexTables, prepared: Prepared) -> Array:
        ancilla, *states = prepared.states
        observed = self._closing(prepared)[terms.ancilla]
        total = 0
        for side, signs, read in zip((ZERO, ONE), terms.signs, terms.read, strict=True):
            weight = anp.dot(observed, side) * anp.dot(ancilla, side / 2)
            total = total + weight * signs * prod(
                s[..., *index] for s, index in zip(states, read, strict=True)
            )
        crossed = terms.phases * prod(
            prepared.states[part][..., *index] for part, index in terms.still
        )
        for ring in terms.rings:
            pieces = []
            for factors, last in ring.groups:
                pieces.append(state_products.traces(factors, last, prepared))
                prepared.progress.advance(state_products.cost(factors, last).work)
            crossed = crossed * anp.concatenate(pieces, axis=-1)[..., ring.rows]
        weight = (observed[:, 1] - 1j * observed[:, 2]) * (ancilla[1] + 1j * ancilla[2])
        return total + anp.real(weight * crossed)
