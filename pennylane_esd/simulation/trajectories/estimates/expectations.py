"""The two ways to answer a circuit: as one state, or as copies behind an ideal bridge.

``ask`` registers the probes that a request needs, and returns the function that later gives its
answer. An exact answer has a first axis over the ways of weighing; shots have none.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from math import prod
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from ....basics.paulis import walsh
from ...engine.circuits.circuit import Action
from ...engine.circuits.pauli_basis import ONE, PHASES, SIGNS, ZERO
from ...engine.circuits.requests import (
    Acceptance,
    Histogram,
    Probabilities,
    Product,
    ShotBits,
    Word,
    Words,
)
from ...engine.circuits.values import Array, Values
from ...engine.shots.from_distribution import draw_for, tally
from ..states.find_copies import Gates, IdealBridge, as_one_state, find_bridge
from ..states.unravelling import StoredMatrix, transfer
from ..states.vectors import IDENTITY, mask_of
from .bridge_shots import BridgeSampler
from .measure import Observable, Odds
from .unbiased_products import Readings, Registry, Ring

Answer: TypeAlias = Callable[[Readings, list[Array]], Array]
"""From the readings, and the terms of each of the plan's rings."""

_MOST_OUTCOMES = 2**10  # behind a bridge, a distribution is assembled from as many Pauli strings
_LEAST_KEPT = 1e-24  # rounding leaves about 1e-32 of an impossible outcome


def plan(gates: Gates, requests: Collection[Any], registry: Registry) -> "OneState | Bridged":
    measured = {wire for request in requests for wire in request.wires}
    if all(map(_crosses_a_bridge, requests)) and (bridge := find_bridge(gates, measured)):
        return Bridged(bridge, registry)
    return OneState(gates, measured, registry)


def _crosses_a_bridge(request: Any) -> bool:
    if isinstance(request, Probabilities):
        return request.size <= _MOST_OUTCOMES
    return isinstance(request, Words | ShotBits | Histogram)


def _drawn(distribution: Answer, request: ShotBits | Histogram, seed: int) -> Answer:
    def answer(readings: Readings, terms: list[Array]) -> np.ndarray:
        odds, rng = distribution(readings, terms)[0], np.random.default_rng(seed)
        if abs(odds.sum() - 1) < 1e-2:  # a copy that follows a neighbour is not quite normalised
            odds = odds / odds.sum()
        return draw_for(odds, request, rng)

    return answer


class OneState:
    """Each trajectory holds all wires that the measurements can see."""

    def __init__(self, gates: Gates, measured: Collection[int], registry: Registry) -> None:
        copy, self._wires = as_one_state(gates, measured)
        self._registry = registry
        self.rings = [Ring([copy], registry)]
        self._subset = self.rings[0].turns[0][0]
        self._projects = registry.programs[self._subset.copy].projects
        self._trace = self.rings[0].product([IDENTITY])

    def ask(self, request: Any, seed: int) -> Answer:
        if isinstance(request, Acceptance):
            return lambda _, terms: self._acceptance(terms)
        if isinstance(request, ShotBits | Histogram):
            return _drawn(self.ask(Probabilities(request.bases), seed), request, seed)
        answer = self._words(request) if isinstance(request, Words) else self._mean(request)
        if not self._projects:
            return answer
        return lambda readings, terms: answer(readings, terms) / self._acceptance(terms)

    def _acceptance(self, terms: list[Array]) -> Array:
        kept = anp.real(terms[0][:, self._trace : self._trace + 1])
        if getval(kept)[0, 0] < _LEAST_KEPT:
            raise ValueError(
                "No trajectory passes the postselection, so no state is kept. Postselect on an "
                "outcome that can occur, or use more trajectories if it is rare."
            )
        return kept

    def _words(self, request: Words) -> Answer:
        masks = (mask_of(dict(word), self._wires) for word in request.words)
        columns = np.array([self.rings[0].product([mask]) for mask in masks])
        return lambda _, terms: anp.real(terms[0][:, columns])

    def _mean(self, request: Probabilities | Product) -> Answer:
        registry, subset, axis = self._registry, self._subset, self._wires.index
        make: Callable
        if isinstance(request, Probabilities):
            bases = {axis(wire): letter for wire, letter in request.bases}
            make = partial(Odds, subset, bases, len(self._wires), registry.groups)
        elif any(registry.traced[offset] for _, offset in request.factors):
            raise ValueError(
                "esd.trajectories cannot backpropagate to the matrix of an observable. Write the "
                "observable as a sum of Pauli strings, whose coefficients it can differentiate by."
            )
        else:
            factors = [
                (
                    tuple(map(axis, factor_wires)),
                    StoredMatrix(at, (2 ** len(factor_wires),) * 2).matrix(registry.constants),
                )
                for factor_wires, at in request.factors
            ]
            make = partial(Observable, subset, factors)
        probe = registry.probe((subset, self._wires, request), make)
        rows = probe.shape[0]
        return lambda readings, _: anp.dot(
            readings.weights(subset)[:, :rows], readings.tables[probe]
        )


def _chain(actions: Sequence[Action], values: Values) -> Array:
    return reduce(lambda done, one: anp.dot(transfer(one, values), done), actions, np.eye(4))


class Bridged:
    """With the ancilla in α and the bridge U₀ or U₁, ⟨A ⊗ O⟩ = Σ α[b, c] A[c, b] Tr[O U_b ρ U_c†].

    The terms with b = c are products of means. The other two are conjugates, and hold the cycles.
    """

    def __init__(self, bridge: IdealBridge, registry: Registry) -> None:
        self._bridge, self._registry = bridge, registry
        self.rings = [Ring([copy for copy, _ in ring], registry) for ring in bridge.rings]
        self.shots: list[tuple[BridgeSampler, np.random.Generator]] = []
        # Terms that the ancilla's measurement cannot see are never computed.
        seen = np.ones((4, 4))
        if not any(registry.traced[list(action.args)].any() for action in bridge.closing):
            seen = _chain(bridge.closing, Values(registry.constants, registry.traced, np.empty(0)))
        self._sees_means = abs(seen[:, [0, 3]]).max(axis=1) > 1e-14
        self._sees_cycles = abs(seen[:, [1, 2]]).max(axis=1) > 1e-14

    def _ancilla(self, values: Values) -> Array:
        return anp.dot(_chain(self._bridge.opening, values), ZERO)

    def deal(self, readings: Readings) -> None:
        for shots, rng in self.shots:
            shots.deal(readings, self._ancilla(readings.values), rng)

    def ask(self, request: Any, seed: int) -> Answer:
        if isinstance(request, Words):
            return self._words(request.words)
        if isinstance(request, Probabilities):
            words = self._words(request.words)
            return lambda readings, terms: walsh(words(readings, terms)) / request.size
        if request.wires == (self._bridge.ancilla,):
            return _drawn(self.ask(Probabilities(request.bases), seed), request, seed)
        count = sum(request.bins) if isinstance(request, Histogram) else request.shots
        shots = BridgeSampler(self._bridge, self.rings, request.bases, count, self._registry)
        rng = np.random.default_rng(seed)
        self.shots.append((shots, rng))

        def answer(readings: Readings, _: list[Array]) -> np.ndarray:
            closing = _chain(self._bridge.closing, readings.values)
            bits = shots.bits(self._ancilla(readings.values), closing, rng)
            return tally(bits, request.bins) if isinstance(request, Histogram) else bits

        return answer

    def _words(self, words: Sequence[Word]) -> Answer:
        bridge = self._bridge
        on_ancilla = np.array([dict(word).get(bridge.ancilla, 0) for word in words])
        # For b = c = 0, b = c = 1 and the cycles: a factor, and the term of each ring.
        factors = np.zeros((3, len(words)), complex)
        columns = np.zeros((3, len(self.rings), len(words)), int)
        for index, word in enumerate(words):
            letters = {wire: letter for wire, letter in word if wire != bridge.ancilla}
            if self._sees_means[on_ancilla[index]]:
                for b in (0, 1):
                    factors[b, index], columns[b, :, index] = self._means(letters, b)
            if self._sees_cycles[on_ancilla[index]]:
                factors[2, index], columns[2, :, index] = self._cycles(letters)

        def answer(readings: Readings, terms: list[Array]) -> Array:
            state = self._ancilla(readings.values)
            seen = _chain(bridge.closing, readings.values)[on_ancilla]
            weights = [anp.dot(seen, side) * anp.dot(state, side) / 2 for side in (ZERO, ONE)]
            weights.append((seen[:, 1] - 1j * seen[:, 2]) * (state[1] + 1j * state[2]))
            total = sum(
                weight * factor * prod(ring[:, at] for ring, at in zip(terms, places, strict=True))
                for weight, factor, places in zip(weights, factors, columns, strict=True)
            )
            return anp.real(total)

        return answer

    def _means(self, letters: dict[int, int], b: int) -> tuple[float, list[int]]:
        sign = prod(
            SIGNS[letter, self._bridge.letters[b][wire]] for wire, letter in letters.items()
        )
        return sign, [
            ring.product([mask_of(letters, registers[k - b].wires) for k in range(len(registers))])
            for ring, registers in zip(self.rings, self._bridge.rings, strict=True)
        ]

    def _cycles(self, letters: dict[int, int]) -> tuple[complex, list[int]]:
        """U₀† O U₁ is the permutation followed by Pauli gates, times a phase."""
        (idle, active), phase, crossed = self._bridge.letters, self._bridge.phase, {}
        for wire, left in idle.items():
            letter = letters.get(wire, 0)
            phase *= PHASES[left, letter] * PHASES[left ^ letter, active[wire]]
            crossed[wire] = left ^ letter ^ active[wire]
        return phase, [
            ring.cycle([mask_of(crossed, register.wires) for register in registers])
            for ring, registers in zip(self.rings, self._bridge.rings, strict=True)
        ]
