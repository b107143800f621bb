"""A block's matrix for each element of a broadcast. What the elements share is multiplied once."""

from collections.abc import Callable, Sequence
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


MatrixOf = Callable[[Factor, tuple[int, ...]], Array]
"""The stack of a gate that differs, as matrices on given wires; or a run's one matrix."""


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

    def lookup(self, actions: Sequence[Action], values: Values, count: int) -> MatrixOf:
        shared = self.shared.matrices(actions, values)

        def matrix_of(factor: Factor, wires: tuple[int, ...]) -> Array:
            if not factor.differs:
                return shared[factor.number]
            action = actions[factor.number]
            places = tuple(map(wires.index, self.shared.gate_wires[factor.number]))
            offsets = offsets_of_elements(action, count)
            return action.form.transfer(values, offsets, places, len(wires))

        return matrix_of


def merged(factors: Sequence[Factor], wires: tuple[int, ...], matrix_of: MatrixOf) -> Array:
    """The matrix of a block on ``wires``. It is a stack only if some gate differs."""
    return reduce(anp.matmul, [matrix_of(factor, wires) for factor in reversed(factors)])


def offsets_of_elements(action: Action, count: int) -> np.ndarray:
    """A row of the parameters' offsets for each element."""
    return action.args + np.outer(np.arange(count), action.strides)
