"""The plan for a broadcast whose elements differ only early on, as the inputs of a model do.

The Pauli strings go backwards through the gates that all elements share, once. Each element then
costs one inner product, however deep the circuit is.
"""

from collections.abc import Sequence
from functools import reduce
from math import prod

import autograd.numpy as anp
import numpy as np

from ..circuits.independent_parts import GateOutline, Groups, IndependentPart, split
from ..circuits.requests import Request, Words
from ..circuits.sizes import capped
from ..circuits.values import Array
from ..plan import Expense, Prepared, SimulationPlan, letter_table
from ..states import stack_products
from ..states.evolution import CALL
from ..states.fusion import Fused, fuse

_WIDEST = 10


def find(steps: Sequence[GateOutline], measured: Sequence[int]) -> "HeisenbergPlan | None":
    """Cut the circuit behind its broadcast gates, if the rest can be pulled back."""
    wires = list(dict.fromkeys([*(wire for step in steps for wire in step.wires), *measured]))
    if not 0 < len(wires) <= _WIDEST or any(step.role == "project" for step in steps):
        return None
    reached: set[int] = set()
    early, late = list[GateOutline](), list[GateOutline]()
    for step in reversed(steps):
        if step.broadcast or not reached.isdisjoint(step.wires):
            reached.update(step.wires)
            early.append(step)
        else:
            late.append(step)
    plan = HeisenbergPlan(split(early[::-1], wires, Groups(early)), late[::-1])
    return None if any(block.wide for block in plan.fused.blocks) else plan


class HeisenbergPlan(SimulationPlan):
    """To the user it is a dense plan: the strings take the room of states on all wires."""

    kind = "dense"

    def __init__(self, parts: list[IndependentPart], shared: Sequence[GateOutline]) -> None:
        self.parts = parts
        self.bridge = [step.gate for step in shared]
        self._wires = [wire for part in parts for wire in part.wires]
        axes = [tuple(map(self._wires.index, step.wires)) for step in shared]
        self.fused = Fused(fuse(axes, 2), axes)
        self._half = (len(parts) + 1) // 2

    def cost(self, request: Request, count: int = 1) -> Expense | None:
        if not isinstance(request, Words):
            return None
        blocks, strings = self.fused.blocks, request.size * capped(4 ** len(self._wires))
        left = prod(part.size for part in self.parts[: self._half])
        tables = self.fused.table_size
        shared = Expense(
            len(blocks) * (CALL + 16.0 * strings),
            4 * strings + tables,
            2 * (len(blocks) + 1) * strings + tables,
        )
        each = 2 * left + 4 * strings // left
        return shared.beside(Expense(strings, each, each), count)

    def takes_stacks(self, request: Request) -> bool:
        return True

    def answer(self, request: Request, prepared: Prepared) -> Array:
        assert isinstance(request, Words)
        strings = np.zeros((*[4] * len(self._wires), request.size))
        strings[*letter_table(request.words, self._wires).T, np.arange(request.size)] = 1
        matrices = self.fused.matrices(prepared.actions(self.bridge), prepared.values)
        for block, matrix in zip(self.fused.blocks[::-1], matrices[::-1], strict=True):
            strings = stack_products.apply(matrix.T, block.wires, strings)
        rows = [
            anp.reshape(state, (-1, part.size))
            for part, state in zip(self.parts, prepared.states, strict=True)
        ]
        # The joint state is the product of these two halves, and is never built.
        left, right = _joint(rows[: self._half]), _joint(rows[self._half :])
        halfway = anp.matmul(left, anp.reshape(strings, (left.shape[1], -1)))
        halfway = anp.reshape(halfway, (len(left), right.shape[1], request.size))
        return anp.sum(halfway * right[:, :, None], axis=1)


def _joint(stacks: Sequence[Array]) -> Array:
    def join(a: Array, b: Array) -> Array:
        return anp.reshape(a[:, :, None] * b[:, None, :], (-1, a.shape[1] * b.shape[1]))

    return reduce(join, stacks) if stacks else np.ones((1, 1))
