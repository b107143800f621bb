"""Unbiased estimates of products of n states, from one set of trajectories.

The sampled trajectories are dealt into n subsets, and each place of a ring takes another one. The
n estimates of the states are then independent, so any product of them is unbiased, and no term
uses a sampled trajectory twice. The result is the mean over the n turns of the subsets round the
ring, so that each trajectory serves in each place.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import prod
from typing import Any, NamedTuple, TypeVar

import autograd.numpy as anp
import numpy as np

from ...engine.circuits.values import Array, Values
from ..states.find_copies import CopyGates
from ..states.program import TrajectoryProgram
from ..states.unravelling import Unraveller
from ..states.vectors import IDENTITY, Mask
from .measure import Overlaps, Probe, StringMeans
from .weights import Subset

_Probe = TypeVar("_Probe", bound=Probe)


class Readings(NamedTuple):
    """Each probe's table, and a subset's weights in each way of weighing."""

    tables: dict[Probe, Array]
    weights: Callable[[Subset], np.ndarray]
    values: Values


class Registry:
    """The copies and probes of a batch, each held once.

    With ``rounded``, the copies that gain by it are evolved in single precision.
    """

    def __init__(
        self, constants: np.ndarray, traced: np.ndarray, count: int, groups: int, rounded: bool
    ) -> None:
        self.constants, self.traced = constants, traced
        self.count, self.groups, self._rounded = count, groups, rounded
        self.unravel = Unraveller(constants, traced)
        self.copies: dict[CopyGates, int] = {}
        self.programs: list[TrajectoryProgram] = []
        self.probes: dict[Hashable, Any] = {}

    def subsets(self, copies: Sequence[CopyGates]) -> list[list[Subset]]:
        """For each turn, the subset of each place."""
        for copy in copies:
            if self.copies.setdefault(copy, len(self.copies)) == len(self.programs):
                self.programs.append(TrajectoryProgram(copy, self.unravel))
        indices, n = [self.copies[copy] for copy in copies], len(copies)
        noisy = [self.programs[index].noisy for index in indices]
        if any(noisy) and self.count < 2 * n:
            raise ValueError(
                f"Each of {n} copies needs at least two trajectories of its own, but trajectories "
                f"is {self.count}. Raise it, to {50 * n} or more for an error bar to be trusted."
            )
        shares = [range(k * self.count // n, (k + 1) * self.count // n) for k in range(n)]
        return [
            [self._subset(indices[k], shares[(k + turn) % n]) for k in range(n)]
            for turn in range(n if any(noisy) else 1)
        ]

    def _subset(self, copy: int, share: range) -> Subset:
        program = self.programs[copy]
        sampled = share if program.noisy else range(0)
        return Subset(copy, sampled, self._rounded and program.may_be_rounded)

    def probe(self, key: Hashable, make: Callable[[], _Probe]) -> _Probe:
        if key not in self.probes:
            self.probes[key] = make()
        return self.probes[key]


class _StringTable(NamedTuple):
    """One Pauli string's part of a table; with ``flipped``, its conjugate transpose."""

    probe: StringMeans
    place: int
    flipped: bool = False


class Ring:
    """Collects the terms that are asked of some copies, each a Pauli string for every place."""

    def __init__(self, copies: Sequence[CopyGates], registry: Registry) -> None:
        self.turns = registry.subsets(copies)
        self._registry = registry
        self._alike = len({subset.copy for subset in self.turns[0]}) == 1
        self._terms: dict[Hashable, int] = {}
        self._products: dict[int, list[list[tuple[Subset, _StringTable]]]] = {}
        # Cycles that differ only in their last string share the product of the other matrices.
        self._cycles: dict[tuple, list[tuple[int, _StringTable]]] = defaultdict(list)

    def _entry(self, mask: Mask, *subsets: Subset) -> _StringTable:
        ordered = sorted(subsets, key=lambda subset: (subset.copy, subset.sampled.start))
        kind = StringMeans if len(subsets) == 1 else Overlaps
        probe = self._registry.probe((kind, *ordered), lambda: kind(*ordered))
        return _StringTable(probe, probe.place(mask), tuple(ordered) != subsets)

    def product(self, masks: Sequence[Mask]) -> int:
        """The index of the term Πₖ Tr[ρₖPₖ]."""
        if (key := ("product", *masks)) not in self._terms:
            projects = self._registry.programs[self.turns[0][0].copy].projects
            self._products[len(self._terms)] = [
                [
                    (subset, self._entry(mask, subset))
                    for subset, mask in zip(subsets, masks, strict=True)
                    if mask != IDENTITY or projects
                ]
                for subsets in self.turns
            ]
            self._terms[key] = len(self._terms)
        return self._terms[key]

    def cycle(self, masks: Sequence[Mask]) -> int:
        """The index of the term Tr[ρ₀P₀ρ₁P₁…]."""
        if len(masks) == 1:
            return self.product(masks)
        last = max(range(len(masks)), key=lambda place: (masks[place] != IDENTITY, place))
        order = [*range(last + 1, len(masks)), *range(last + 1)]
        masks = [masks[place] for place in order]
        if self._alike:  # the turns make every starting place the same
            order.sort()
        if (key := ("cycle", order[0], *masks)) not in self._terms:
            for turn in self.turns:
                subsets = [turn[place] for place in order]
                edges = zip(masks, subsets, [*subsets[1:], subsets[0]], strict=True)
                *head, final = (self._entry(*edge) for edge in edges)
                self._cycles[tuple(subsets), tuple(head)].append((len(self._terms), final))
            self._terms[key] = len(self._terms)
        return self._terms[key]

    def evaluate(self, readings: Readings) -> Array:
        """The terms, in one column each, with a row for each way of weighing."""
        ones = np.ones(len(readings.weights(self.turns[0][0])), complex)
        terms: list[Any] = [0] * len(self._terms)
        for index, turns in self._products.items():
            for factors in turns:
                means = (
                    anp.dot(readings.weights(subset), readings.tables[entry.probe][entry.place])
                    for subset, entry in factors
                )
                terms[index] = terms[index] + prod(means, start=ones)
        for (subsets, head), members in self._cycles.items():
            traces = _traces(subsets, head, [entry for _, entry in members], readings)
            for column, (index, _) in enumerate(members):
                terms[index] = terms[index] + traces[:, column]
        return anp.stack(terms or [ones], axis=1) / len(self.turns)


def _matrices(entries: Sequence[_StringTable], readings: Readings) -> Array:
    """Of entries with one probe and one orientation."""
    found = readings.tables[entries[0].probe][np.array([entry.place for entry in entries])]
    return anp.conj(anp.swapaxes(found, 1, 2)) if entries[0].flipped else found


def _traces(
    subsets: Sequence[Subset],
    head: Sequence[_StringTable],
    finals: list[_StringTable],
    readings: Readings,
) -> Array:
    """Tr[W₀G₀W₁G₁…] for each last matrix G, where each W is a diagonal of weights."""
    matrices = [_matrices([entry], readings)[0] for entry in head]
    closing = anp.reshape(anp.swapaxes(_matrices(finals, readings), 1, 2), (len(finals), -1))
    traces = []
    for first, *later in zip(*map(readings.weights, subsets), strict=True):
        chain = first[:, None] * matrices[0] * later[0]
        for matrix, weights in zip(matrices[1:], later[1:], strict=True):
            chain = anp.dot(chain, matrix) * weights
        traces.append(anp.dot(closing, anp.ravel(chain)))
    return anp.stack(traces)
