"""Find the plans that a circuit allows, cheapest first. Only wires and roles are looked at."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from . import derangement, postselection
from .chain import Chain
from .circuit import Acceptance, Circuit, Request
from .cuts import Groups, Step, cut_at, light_cone, part_widths, split, unroll_resets
from .dense import Dense
from .forms import NARROW
from .fusion import fuse
from .plan import Cost, Plan
from .trace import Trace

_ALWAYS_DENSE = 4  # no cut pays for itself on parts of so few wires
_BLOCKS_PER_WIRE = 3  # a bridge that is deeper than this is not worth planning


class Option(NamedTuple):
    """A plan, and what it costs to answer all requests once the parts are simulated."""

    plan: Plan
    cost: Cost

    @property
    def work(self) -> float:
        # Parts of one outline are most likely copies, which are simulated once.
        parts = {part.axes: part for part in self.plan.parts}.values()
        return (
            self.cost.work
            + 50 * self.cost.peak
            + sum(work_bound(part.axes, part.size) for part in parts)
        )


def work_bound(axes: Sequence[tuple[int, ...]], size: int) -> float:
    """About what simulating a part takes, without working out its route."""
    return 16 * size * (1 + sum(len(wires) > 1 for wires in axes))


def options(circuit: Circuit) -> list[Option]:
    outline = tuple([(gate.wires, gate.form.role) for gate in circuit.gates])
    requests = [postselection.TRACE if isinstance(r, Acceptance) else r for r in circuit.requests]
    return _options(outline, tuple(requests))


@lru_cache(maxsize=128)
def _options(
    outline: tuple[tuple[tuple[int, ...], str], ...], requests: tuple[Request, ...]
) -> list[Option]:
    measured = list(dict.fromkeys(wire for request in requests for wire in request.wires))
    steps = light_cone([Step(index, *gate) for index, gate in enumerate(outline)], measured)
    unrolled = steps
    if any(step.role == "reset" for step in steps):
        unrolled = light_cone(unroll_resets(steps), measured)

    bridge = derangement.find(unrolled, measured)
    found = _priced([Trace(bridge)] if bridge else [], requests)
    if not found or unrolled is not steps:
        dense = Dense(split(steps, measured, Groups(steps)))
        widest = max((len(part.wires) for part in dense.parts), default=0)
        chains = _chains(unrolled, measured) if widest > _ALWAYS_DENSE and not found else ()
        found += _priced([dense, *chains], requests)
    return sorted(found, key=lambda option: option.work)


def _priced(plans: Sequence[Plan], requests: tuple[Request, ...]) -> list[Option]:
    found = []
    for plan in plans:
        costs = [cost for request in requests if (cost := plan.cost(request)) is not None]
        if len(costs) == len(requests):
            found.append(Option(plan, Cost.total(costs)))
    return found


def _chains(steps: Sequence[Step], measured: Sequence[int]) -> Iterator[Chain]:
    """One chain for each width of the parts. Narrower parts leave a deeper bridge."""
    wires = list(dict.fromkeys([*(wire for step in steps for wire in step.wires), *measured]))
    for width in part_widths(steps):
        before, bridge = cut_at(steps, width)
        blocks = fuse([step.wires for step in bridge], NARROW)
        if len(blocks) > _BLOCKS_PER_WIRE * len(wires) or any(block.wide for block in blocks):
            return
        yield Chain(split(before, wires, Groups(before)), bridge, blocks)
