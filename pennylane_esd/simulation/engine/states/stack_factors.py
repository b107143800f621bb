"""A block's matrix for each element of a broadcast. What the elements share is multiplied once."""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from ..circuits.circuit import Action
from ..circuits.values import Array, Values
from .fusion import Block, Fused


class Factor(NamedTuple):
    """A gate that ``differs`` between the elements, by its place; or a run of shared gates."""

    differs: bool
    number: int


class StackFactors:
    """``of_blocks`` has the factors of each narrow block, and ``shared`` the runs among them.

    The gates at the places ``broadcast`` differ.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        gate_wires: Sequence[tuple[int, ...]],
        broadcast: frozenset[int],
    ) -> None:
        self._blocks = blocks
        self._gate_wires = gate_wires
        self.of_blocks: list[list[Factor]] = []
        runs: list[Block] = []
        for block in blocks:
            factors = []
            for differs, run in groupby(
                () if block.wide else block.members, broadcast.__contains__
            ):
                if differs:
                    factors += [Factor(True, member) for member in run]
                else:
                    factors.append(Factor(False, len(runs)))
                    runs.append(Block(block.wires, tuple(run)))
            self.of_blocks.append(factors)
        self.shared = Fused(runs, gate_wires)

    def of_gate(
        self, place: int, wires: tuple[int, ...], action: Action, values: Values, count: int
    ) -> Array:
        """The stack of a gate that differs, as matrices on the ``wires`` of its block."""
        places = tuple(map(wires.index, self._gate_wires[place]))
        return action.form.transfer(values, offsets_of_elements(action, count), places, len(wires))

    def products(self, actions: Sequence[Action], values: Values, count: int) -> list[Array]:
        """A stack for each block. It has the length 1 where no gate differs."""
        shared = self.shared.matrices(actions, values)

        def stack(factor: Factor, wires: tuple[int, ...]) -> Array:
            if factor.differs:
                return self.of_gate(factor.number, wires, actions[factor.number], values, count)
            return shared[factor.number][None]

        return [
            reduce(anp.matmul, [stack(factor, block.wires) for factor in reversed(factors)])
            for block, factors in zip(self._blocks, self.of_blocks, strict=True)
        ]


def offsets_of_elements(action: Action, count: int) -> np.ndarray:
    """A row of the parameters' offsets for each element."""
    return action.args + np.outer(np.arange(count), action.strides)
