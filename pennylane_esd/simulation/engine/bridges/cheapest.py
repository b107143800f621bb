"""Find the plans that a circuit allows, cheapest first. Only wires and roles are looked at."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import takewhile
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

from ..circuits import derangement
from ..circuits.circuit import NumericCircuit, Outline
from ..circuits.gate_forms import NARROW
from ..circuits.independent_parts import (
    GateOutline,
    Groups,
    cut_at,
    light_cone,
    part_widths,
    split,
    unroll_resets,
)
from ..circuits.requests import Histogram, Request, ShotBits, Words
from ..plan import PEAK_WEIGHT, Expense, SimulationPlan
from ..states.fusion import fuse
from ..states.passes import COMPILED_FROM
from ..wide.sweep import Sweep, can_sweep
from . import heisenberg_picture
from .ideal_bridge import Trace
from .no_bridge import Dense
from .noisy_bridge import Chain

_ALWAYS_DENSE = 5  # no cut pays for itself on parts of so few wires
_BLOCKS_PER_WIRE = 3  # a bridge that is deeper than this is not worth planning
_WIDEST_PART = 16  # 4¹⁶ numbers are 34 GB
_FEW_WIRES = 32  # the widest noisy bridges that fit a computer have about so many
_HOURS = 1e13  # multiply-adds
_NO_COMPUTER = 4**18  # numbers: half a terabyte
_MOST_PRICED = 1500  # blocks in all networks whose order is searched: a fifth of a second


class Option(NamedTuple):
    """A plan, and what it costs to answer all requests once the parts are simulated."""

    plan: SimulationPlan
    cost: Expense
    is_exact: bool = True

    def work(self, count: int = 1) -> float:
        # Parts of one outline are most likely copies, which are simulated once.
        parts = {part.axes: part for part in self.plan.parts}.values()
        evolving = (work_bound(p.axes, p.size) * (count if p.broadcast else 1) for p in parts)
        return self.cost.work + PEAK_WEIGHT * self.cost.peak + sum(evolving)

    def rank(self, count: int) -> tuple[bool, bool, float]:
        """An approximate plan comes after all exact ones that some computer can hold."""
        return self.is_hopeless, not self.is_exact, self.work(count)

    @property
    def is_hopeless(self) -> bool:
        return self.least_bytes > 8 * _NO_COMPUTER

    @property
    def least_bytes(self) -> int:
        """A lower bound that needs no route."""
        return 8 * (self.cost.peak + 2 * max((part.size for part in self.plan.parts), default=0))


def work_bound(axes: Sequence[tuple[int, ...]], size: int) -> float:
    """About what simulating a part takes, without working out its route."""
    return 16 * size * (1 + sum(len(wires) > 1 for wires in axes))


def choose(circuit: NumericCircuit, budget: float) -> Option:
    """The cheapest plan that may fit, or else the smallest."""
    found = options(circuit)
    fitting = (option for option in found if option.least_bytes <= budget)
    return next(fitting, None) or min(found, key=attrgetter("least_bytes"))


def options(circuit: NumericCircuit) -> list[Option]:
    return _candidates(circuit).ranked(circuit.count or 1)


def sweep_of(circuit: NumericCircuit) -> Sweep | None:
    """The circuit's sweep if it has one, even if that is past its limits."""
    return _candidates(circuit).sweep


def _candidates(circuit: NumericCircuit) -> "_Candidates":
    return _options(tuple(map(attrgetter("outline"), circuit.gates)), circuit.plan_requests)


class _Candidates:
    """The plans for one outline. Their order depends on the number of elements in a stack."""

    def __init__(self, outline: tuple[Outline, ...], requests: tuple[Request, ...]) -> None:
        self._requests = requests
        self._ranked: dict[int, list[Option]] = {}
        self.sweep: Sweep | None = None
        measured = list(dict.fromkeys(wire for request in requests for wire in request.wires))
        every = [
            GateOutline(index, g.wires, g.role, g.broadcast) for index, g in enumerate(outline)
        ]
        unrolled = steps = light_cone(every, measured)
        if any(step.role == "reset" for step in steps):
            unrolled = light_cone(unroll_resets(steps), measured)

        bridge = derangement.find(unrolled, measured)
        self._plans: list[SimulationPlan] = [
            o.plan for o in self._priced([Trace(bridge)] if bridge else [])
        ]
        if not self._plans or unrolled is not steps:
            dense = Dense(split(steps, measured, Groups(steps)))
            widest = max((len(part.wires) for part in dense.parts), default=0)
            worth_cutting = widest > _ALWAYS_DENSE and not self._plans
            self._plans += [
                dense,
                *(self._cuts(unrolled, measured, widest) if worth_cutting else ()),
            ]
        if any(gate.broadcast for gate in outline) and (
            plan := heisenberg_picture.find(steps, measured)
        ):
            self._plans.append(plan)

    def _cuts(
        self, steps: Sequence[GateOutline], measured: Sequence[int], widest: int
    ) -> list[SimulationPlan]:
        """The plans that never hold the ``widest`` part whole."""
        sweeps: list[Option] = []
        if widest >= COMPILED_FROM and can_sweep(steps):
            self.sweep = Sweep(steps, measured)
            if self.sweep.width < widest - 1 or widest > _WIDEST_PART:
                sweeps = self._priced([self.sweep])
        is_hurried = any(sweep.is_exact for sweep in sweeps) or widest > _FEW_WIRES
        most_blocks = _MOST_PRICED / sum(map(_networks, self._requests)) if is_hurried else inf
        chains = self._priced(list(_chains(steps, measured, most_blocks)))
        if widest > _FEW_WIRES:
            chains = [chain for chain in chains if not _would_run_for_hours(chain.cost)]
        return [option.plan for option in (*chains, *sweeps)]

    def ranked(self, count: int) -> list[Option]:
        if (found := self._ranked.get(count)) is None:
            found = sorted(self._priced(self._plans, count), key=lambda o: o.rank(count))
            self._ranked[count] = found
        return found

    def _priced(self, plans: Sequence[SimulationPlan], count: int = 1) -> list[Option]:
        found = []
        for plan in plans:
            costs: list[Any] = list(takewhile(bool, (plan.cost(r, count) for r in self._requests)))
            if len(costs) == len(self._requests):
                cost = Expense.total([plan.shared_cost(count), *costs])
                found.append(Option(plan, cost, all(map(plan.is_exact, self._requests))))
        return found


_options = lru_cache(maxsize=128)(_Candidates)


def _would_run_for_hours(cost: Expense) -> bool:
    """A plan that no computer holds does not, and tells a refusal what size to name."""
    return cost.work > _HOURS and cost.peak < _NO_COMPUTER


def _networks(request: Request) -> int:
    """About how many a chain would price. Shots are drawn in rounds, each with its own."""
    if isinstance(request, ShotBits | Histogram):
        return len(request.wires)
    return 1 if isinstance(request, Words) else 2


def _chains(
    steps: Sequence[GateOutline], measured: Sequence[int], most_blocks: float
) -> Iterator[Chain]:
    """One chain for each width of the parts, with up to ``most_blocks`` in all their bridges.

    Narrower parts leave a deeper bridge.
    """
    wires = list(dict.fromkeys([*(wire for step in steps for wire in step.wires), *measured]))
    for width in (width for width in part_widths(steps) if width <= _WIDEST_PART):
        before, bridge = cut_at(steps, width)
        blocks = fuse([step.wires for step in bridge], NARROW)
        most_blocks -= len(blocks)
        if most_blocks < 0:
            return
        if len(blocks) > _BLOCKS_PER_WIRE * len(wires) or any(block.wide for block in blocks):
            return
        yield Chain(split(before, wires, Groups(before)), bridge, blocks)
