"""The plan for wide and shallow circuits, which never builds the state of a part."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from math import prod

import autograd.numpy as anp
import numpy as np

from ..circuits.gate_forms import NARROW
from ..circuits.independent_parts import GateOutline
from ..circuits.pauli_basis import ZERO, fold, outcome_weights, to_pauli
from ..circuits.requests import (
    Density,
    Histogram,
    Probabilities,
    Product,
    Request,
    ShotBits,
    Word,
    Words,
)
from ..circuits.values import Array, Values
from ..plan import Expense, Prepared, SimulationPlan
from ..shots.from_distribution import draw_counts, tally
from ..states.fusion import Fused, fuse
from ..states.stack_factors import StackFactors, merged
from .block_order import Stop, Wiring
from .branches import stops_by_branches
from .joint_shots import ShotProgram
from .light_cones import Cone, Readings

MOST_LIVE_WIRES = 16
"""Each further one doubles the work of a shot, and more than doubles that of an exact answer."""

_SEARCHED_PAST = 12  # live wires
_WORTH_OF_EXACTNESS = 4  # times the work of approximate shots
_MOST_NUMBERS = 4**14  # in the contraction of one light cone
_COEFFICIENTS = np.eye(4)


def can_sweep(steps: Sequence[GateOutline]) -> bool:
    """A wider gate has no transfer matrix, and a projection reaches beyond its light cone."""
    return all(len(step.wires) <= NARROW and step.role != "project" for step in steps)


class Sweep(SimulationPlan):
    """``width`` is the most wires that are live when all ``measured`` ones are swept together."""

    kind = "sweep"
    draws_stacks = True

    def __init__(self, steps: Sequence[GateOutline], measured: Sequence[int]) -> None:
        self.parts = []
        self.bridge = [step.gate for step in steps]
        self._steps = steps
        self._gate_wires = [step.wires for step in steps]
        self._blocks = fuse(self._gate_wires, 2)
        self._fused = Fused(self._blocks, self._gate_wires)
        self._tables = self._fused.table_size
        touched = {wire for block in self._blocks for wire in block.wires}
        idle = [(wire,) for wire in measured if wire not in touched]
        self._block_wires = [*(block.wires for block in self._blocks), *idle]
        self._wiring = Wiring(self._block_wires)
        self._stops = cache(self._wiring.stops)
        self._cone = cache(self._cone_of)
        self._program = cache(self._program_for)
        self._cost_of_each = cache(self._price)
        self.width = max(stop.width for stop in self._stops(tuple(measured)))

    def live_wires(self, request: Request) -> int:
        """The most that an answer holds at once. The widest light cone stands for all strings."""
        if isinstance(request, Histogram):
            request = self._source(request)
        if isinstance(request, ShotBits):
            return self._program(request.bases).width
        wires = request.wires
        if isinstance(request, Words):
            wires = max(map(_wires_of, request.words), key=self._wiring.n_wires_behind)
        return max((stop.width for stop in self._stops(wires)), default=0)

    def is_exact(self, request: Request) -> bool:
        if isinstance(request, Histogram):
            return self.is_exact(self._source(request))
        return not isinstance(request, ShotBits) or self._program(request.bases).is_exact

    def takes_stacks(self, request: Request) -> bool:
        return False

    def cost(self, request: Request, count: int = 1) -> Expense | None:
        if (each := self._cost_of_each(request)) is None:
            return None
        if not isinstance(request, ShotBits):  # elements take their turns
            return Expense(count * each.work, each.peak + self._tables, 0)
        matrices = 3 * sum(16 ** len(wires) for wires in self._block_wires)
        return Expense(count * each.work, each.peak + self._tables + count * matrices)

    def shared_cost(self, count: int) -> Expense:
        return Expense(4.0 * self._tables * count, 0, self._tables * count)

    def _price(self, request: Request) -> Expense | None:
        if isinstance(request, Histogram):
            return self._cost_of_each(self._source(request))
        if isinstance(request, ShotBits):
            program = self._program(request.bases)
            return program.cost(request.shots) if program.width <= MOST_LIVE_WIRES else None
        if isinstance(request, Product):
            rows = [1 if len(wires) == 1 else 4 for wires, _ in request.factors for _ in wires]
            return self._cost_of_cone(request.wires, tuple(rows))
        if not isinstance(request, Words):
            of_each = 2 if isinstance(request, Probabilities) else 4
            return self._cost_of_cone(request.wires, (of_each,) * len(request.wires))
        costs = []
        for word in request.words:
            if (cost := self._cost_of_cone(_wires_of(word), (1,) * len(word))) is None:
                return None  # at once, so that a deep circuit is refused quickly
            costs.append(cost)
        return Expense.total(costs)

    def _cost_of_cone(self, wires: tuple[int, ...], rows: tuple[int, ...]) -> Expense | None:
        """``rows`` counts those of each wire's reading."""
        if not wires:
            return Expense(0, 1)
        if max(stop.width for stop in self._stops(wires)) > MOST_LIVE_WIRES:
            return None
        if prod(rows) > _MOST_NUMBERS:
            return None
        cost = self._cone(wires, rows).cost
        return cost if cost.peak <= _MOST_NUMBERS else None

    def _cone_of(self, wires: tuple[int, ...], rows: tuple[int, ...]) -> Cone:
        return Cone(self._stops(wires), dict(zip(wires, rows, strict=True)))

    def _program_for(self, bases: Word) -> ShotProgram:
        """A wide sweep is worth a search for a better order. Too wide a one may approximate."""
        stops = self._stops(_wires_of(bases))
        if (width := max(stop.width for stop in stops)) <= _SEARCHED_PAST:
            return ShotProgram(stops, bases)
        blocks = tuple(sorted((stop.block, stop.wires) for stop in stops))
        searched = stops_by_branches(blocks, MOST_LIVE_WIRES, sets_aside=False)
        if width <= MOST_LIVE_WIRES:
            return ShotProgram(min(stops, searched or stops, key=_size), bases)
        parted = stops_by_branches(blocks, MOST_LIVE_WIRES)
        if searched and (not parted or _size(searched) <= _WORTH_OF_EXACTNESS * _size(parted)):
            return ShotProgram(searched, bases)
        return ShotProgram(parted or stops, bases)

    def _source(self, request: Histogram) -> Probabilities | ShotBits:
        """The distribution or single shots, whichever is exact and less work."""
        sources: list[Probabilities | ShotBits] = [
            Probabilities(request.bases),
            ShotBits(request.bases, sum(request.bins)),
        ]
        possible = [one for one in sources if self._cost_of_each(one)] or sources
        return min(possible, key=lambda one: (not self.is_exact(one), self._work(one)))

    def answer(self, request: Request, prepared: Prepared) -> Array:
        if "tensors" not in prepared.notes:
            matrices = self._fused.matrices(prepared.actions(self.bridge), prepared.values)
            prepared.notes["tensors"] = self._begun(matrices)
        found = self._answer(request, prepared.notes["tensors"], prepared)
        prepared.progress.advance(self._work(request))
        return found

    def _work(self, request: Request) -> float:
        cost = self._cost_of_each(request)
        return cost.work if cost else 0.0

    def _answer(self, request: Request, tensors: list[Array], prepared: Prepared) -> Array:
        def read(readings: Readings) -> Array:
            if not readings:  # the identity
                return np.ones(1)
            rows = tuple(map(len, readings.values()))
            return self._cone(tuple(readings), rows).read(tensors, readings)

        if isinstance(request, Words):
            strings = ({wire: _COEFFICIENTS[[p]] for wire, p in word} for word in request.words)
            return anp.concatenate(list(map(read, strings)))
        if isinstance(request, Probabilities):
            return read({wire: outcome_weights(letter) for wire, letter in request.bases})
        if isinstance(request, Density):
            return fold(read(dict.fromkeys(request.wires, _COEFFICIENTS)))
        if isinstance(request, Product):
            return _of_a_product(request, read, prepared.values)
        if isinstance(request, ShotBits):
            stacks = [tensor[None] for tensor in tensors]
            return self._program(request.bases).draw(stacks, request.shots, [prepared.rng])[0]
        source = self._source(request)
        found = self._answer(source, tensors, prepared)
        if isinstance(source, ShotBits):
            return tally(found, request.bins)
        return draw_counts(found, request.bins, prepared.rng)

    def shots_of_a_stack(
        self, requests: Sequence[ShotBits], prepared: Prepared, seeds: Sequence[int]
    ) -> list[np.ndarray]:
        matrix_of = self._factors.lookup(prepared.actions(self.bridge), prepared.values, len(seeds))
        pairs = zip(self._blocks, self._factors.of_blocks, strict=True)
        products = [merged(factors, block.wires, matrix_of) for block, factors in pairs]
        stacks = self._begun(products, lead=1)
        rngs = list(map(np.random.default_rng, seeds))
        found = [self._program(one.bases).draw(stacks, one.shots, rngs) for one in requests]
        prepared.progress.advance(len(seeds) * sum(map(self._work, requests)))
        return found

    @cached_property
    def _factors(self) -> StackFactors:
        broadcast = frozenset(place for place, step in enumerate(self._steps) if step.broadcast)
        return StackFactors(self._blocks, self._gate_wires, broadcast)

    def _begun(self, matrices: Sequence[Array], lead: int = 0) -> list[Array]:
        """Each block as a tensor, with |0⟩ put in for the wires that begin there.

        The first ``lead`` axes run over the elements of a stack.
        """
        idle = [_COEFFICIENTS] * len(self._block_wires)
        begun: set[int] = set()
        tensors = []
        for wires, matrix in zip(self._block_wires, [*matrices, *idle], strict=False):
            tensor = anp.reshape(matrix, (-1,) * lead + (4,) * 2 * len(wires))
            for place in reversed(range(len(wires))):
                if wires[place] not in begun:
                    tensor = anp.tensordot(tensor, ZERO, ([lead + len(wires) + place], [0]))
            begun.update(wires)
            tensors.append(tensor)
        return tensors


def _size(stops: Sequence[Stop]) -> int:
    """The amplitudes that a shot works on."""
    return sum(2**stop.width for stop in stops)


def _wires_of(word: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    return tuple([wire for wire, _ in word])


def _of_a_product(request: Product, read: Callable[[Readings], Array], values: Values) -> Array:
    """A factor on one wire is that wire's reading. A wider one needs all its coefficients."""
    readings, of_wider_factors = {}, []
    for wires, offset in request.factors:
        matrix = values.complex_array(offset, (2 ** len(wires),) * 2)
        weights = to_pauli((matrix + anp.conj(matrix).T) / (2 * len(matrix)))
        if len(wires) == 1:
            readings[wires[0]] = anp.reshape(weights, (1, 4))
        else:
            readings.update(dict.fromkeys(wires, _COEFFICIENTS))
            of_wider_factors.append(weights)
    found = read(readings)
    for weights in of_wider_factors:
        found = anp.dot(weights, anp.reshape(found, (len(weights), -1)))
    return found
