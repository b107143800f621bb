"""Answer many circuits from one set of trajectories for each distinct copy."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cache
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from ..engine.circuits.circuit import NumericCircuit
from ..engine.circuits.requests import Histogram, ShotBits
from ..engine.circuits.values import Array, Values
from .estimates import weights
from .estimates.expectations import Answer, Bridged, OneState, plan
from .estimates.memory_schedule import Itinerary
from .estimates.unbiased_products import Readings, Registry
from .states.ensemble import Ensemble
from .states.finite_differences import any_close, leaders, warn_of_a_step_between_calls
from .states.vector_evolution import Evolution


class EnsembleBatch:
    """Each element of a broadcast counts as a circuit. Planning reads no traced value.

    With ``groups``, exact answers come with as many replicates. With ``rounded``, sampled
    trajectories are in single precision where they may be, and one more replicate shows its effect.
    """

    def __init__(
        self,
        circuits: Sequence[NumericCircuit],
        vectors: tuple[np.ndarray, np.ndarray],
        trajectories: int,
        groups: int,
        rounded: bool,
        seed: int,
        executor: Executor | None,
    ) -> None:
        self._registry = registry = Registry(*vectors, trajectories, max(1, groups), rounded)
        self._groups, self._rounded, self._seed = groups, rounded, seed
        self.replicates = groups + rounded
        # Circuits with the same gates share one plan, whatever each of them measures.
        alike: dict[tuple, list[tuple[Any, int, int]]] = defaultdict(list)
        self.requests: list[Any] = []
        for circuit in circuits:
            for element in range(circuit.count or 1):
                asked_alike = alike[circuit.gates, element]
                for place, request in enumerate(circuit.requests):
                    draws = circuit.seeds[element] + place if circuit.seeds else 0
                    asked_alike.append((request, draws, len(self.requests)))
                    self.requests.append(request)
        self.plans: dict[OneState | Bridged, dict[int, Answer]] = {}
        for (gates, element), asked in alike.items():
            placed = [
                (g.action.from_element(element) if g.action.strides else g.action, g.wires)
                for g in gates
            ]
            found = plan(placed, [request for request, _, _ in asked], registry)
            self.plans[found] = {index: found.ask(one, draws) for one, draws, index in asked}

        self._probes = list(registry.probes.values())
        self._sweep = Itinerary(registry.programs, self._probes, bool(vectors[1].any()), executor)
        self.widest = max((program.width for program in registry.programs), default=0)
        shots = (s.memory for one in self.plans if isinstance(one, Bridged) for s, _ in one.shots)
        sizes = (r.size * (2 if _is_drawn(r) else 2 + 3 * self.replicates) for r in self.requests)
        self._answers = sum(shots) + 8 * sum(sizes)
        self.least = self._sweep.least + self._answers
        """The fewest bytes in which the batch can run."""

    @property
    def may_be_rounded(self) -> bool:
        """Not for a derivative, which has no error bar, and as a difference magnifies rounding."""
        registry = self._registry
        if registry.traced.any() or not any(one.may_be_rounded for one in registry.programs):
            return False
        return not any_close(list(registry.copies), registry.unravel, registry.constants)

    def warn_of_a_step_between_calls(self) -> None:
        registry = self._registry
        copies = list(registry.copies)
        warn_of_a_step_between_calls(self._seed, copies, registry.unravel, registry.constants)

    def fit(self, budget: float) -> None:
        self._sweep.fit(budget - self._answers)

    def _ensembles(self, variables: np.ndarray) -> list[Ensemble]:
        registry, values = self._registry, self._registry.constants.copy()
        values[registry.traced] = variables
        copies = list(registry.copies)
        follows = leaders(copies, registry.unravel, values)
        ensembles: list[Ensemble] = []
        for index, (copy, program) in enumerate(zip(copies, registry.programs, strict=True)):
            leader = ensembles[follows[index]] if index in follows and program.jumps else None
            ensembles.append(
                Ensemble(Evolution(program, values), (self._seed, copy.stream), leader)
            )
        return ensembles

    def answers(self, variables: Array) -> list[Array]:
        """For each request its shots, or a row for the estimate and for each replicate."""
        registry, groups = self._registry, self._groups
        values = Values(registry.constants, registry.traced, variables)
        ensembles = self._ensembles(getval(variables))

        def weighing(weighting: weights.Weighting) -> Callable:
            return cache(lambda subset: weighting.of(subset, ensembles[subset.copy].masses))

        for one in self.plans:
            if isinstance(one, Bridged):
                one.deal(Readings({}, weighing(weights.for_means(groups=0)), values))
        found = _tables(variables, self._sweep, ensembles, registry.traced)
        tables = {probe: found[index] for index, probe in enumerate(self._probes)}

        answers: list[Array] = [None] * len(self.requests)
        products: dict[frozenset[int], list[int]] = defaultdict(list)
        for one, asked in self.plans.items():
            weighting = weights.for_means(groups, self._rounded)
            if groups and isinstance(one, Bridged):
                weighting = weights.for_products(groups, self._rounded)
                copies = frozenset(subset.copy for ring in one.rings for subset in ring.turns[0])
                products[copies] += [i for i in asked if not _is_drawn(self.requests[i])]
            readings = Readings(tables, weighing(weighting), values)
            terms = [ring.evaluate(readings) for ring in one.rings]
            for index, answer in asked.items():
                answers[index] = answer(readings, terms)
        for indices in products.values():
            corrected = weights.count_pairs_once([answers[index] for index in indices])
            for index, rows in zip(indices, corrected, strict=True):
                answers[index] = rows
        return answers


def _is_drawn(request: Any) -> bool:
    return isinstance(request, ShotBits | Histogram)


@primitive
def _tables(
    variables: Array, sweep: Itinerary, ensembles: list[Ensemble], traced: np.ndarray
) -> tuple:
    return sweep.tables(ensembles)


def _pull_back(
    _: Any, variables: Array, sweep: Itinerary, ensembles: list[Ensemble], traced: np.ndarray
) -> Callable:
    def pull_back(cotangents: Any) -> np.ndarray:
        if isbox(variables) or isbox(cotangents):
            raise NotImplementedError(
                "esd.trajectories backpropagates first derivatives, in reverse mode. For others "
                'use diff_method="parameter-shift" with max_diff=2, or esd.mixed.'
            )
        return sweep.gradient(ensembles, cotangents)[traced]

    return pull_back


defvjp(_tables, _pull_back)
