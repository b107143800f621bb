"""Take the states of many elements of a broadcast through their gates together, as one *stack*.

The stack's axis is the last one here, so that reordering the others copies long runs of numbers.
It has the length 1 until the first broadcast gate: what the elements share is done once.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

import autograd.numpy as anp

from ..circuits.circuit import Action
from ..circuits.gate_forms import Args
from ..circuits.values import Array, Values
from .evolution import ground_state
from .fusion import Block, fuse
from .stack_factors import Factor, StackFactors, merged, offsets_of_elements
from .stack_products import apply, restored

# The costs of merging a block's factors, as those of passes over an element's state:
_MERGING_A_FACTOR = 512  # numbers in such a state
_APPLYING_THE_PRODUCT = 3  # passes


class StackRoute:
    """Like a ``Route``, for ``count`` elements. The gates at the places ``broadcast`` differ."""

    def __init__(
        self,
        gate_axes: tuple[tuple[int, ...], ...],
        broadcast: frozenset[int],
        width: int,
        count: int,
    ) -> None:
        self._width, self._count, self._axes = width, count, gate_axes
        self._blocks = _blocks(gate_axes, broadcast)
        self._stacked = StackFactors(self._blocks, gate_axes, broadcast)
        self._factors = self._stacked.of_blocks

        size, wide = count * 4**width, sum(block.wide for block in self._blocks)
        passes = wide + sum(1 if self._merges(one) else len(one) for one in self._factors)
        matrix_sizes = [
            4 * count * len(factors) * 16 ** len(block.wires)
            for block, factors in zip(self._blocks, self._factors, strict=True)
            if any(factor.differs for factor in factors)
        ]
        tables = self._stacked.shared.table_size
        self.work = 16.0 * size * passes
        self.peak = size * (12 if wide else 4) + tables + max(matrix_sizes, default=0)
        self.kept = size * (2 * passes + 1 + 14 * wide) + tables + sum(matrix_sizes)
        self.kept_at_least = self.kept
        self.backward_peak = self.peak + 4 * size

    def _merges(self, factors: Sequence[Factor]) -> bool:
        """Whether their product for each element is quicker than to apply them one by one."""
        spared = (len(factors) - _APPLYING_THE_PRODUCT) * 4**self._width
        return spared > len(factors) * _MERGING_A_FACTOR

    def evolve(self, state: Array | None, actions: Sequence[Action], values: Values) -> Array:
        """The stack, with its axis first, from another, from one state, or else from |0…0⟩."""
        state = ground_state(self._width) if state is None else state
        state = anp.moveaxis(anp.reshape(state, (-1, *[4] * self._width)), 0, -1)
        matrix_of = self._stacked.lookup(actions, values, self._count)
        for block, factors in zip(self._blocks, self._factors, strict=True):
            if block.wide:
                state = self._apply_wide(actions[block.members[0]], block.wires, state, values)
            elif self._merges(factors):
                state = apply(merged(factors, block.wires, matrix_of), block.wires, state)
            else:
                for factor in factors:
                    axes = self._axes[factor.number] if factor.differs else block.wires
                    state = apply(matrix_of(factor, axes), axes, state)
        return anp.moveaxis(state, -1, 0)

    def _apply_wide(
        self, action: Action, axes: tuple[int, ...], state: Array, values: Values
    ) -> Array:
        order = [self._width, *(axis for axis in range(self._width) if axis not in axes), *axes]
        rows = anp.reshape(anp.transpose(state, order), (state.shape[-1], -1, 4 ** len(axes)))
        args: Args = action.args
        if action.strides:
            args = list(offsets_of_elements(action, self._count).T[..., None])
        return restored(action.form.apply(values, args, rows), order)


stack_route = lru_cache(maxsize=128)(StackRoute)


def _blocks(gate_axes: Sequence[tuple[int, ...]], broadcast: frozenset[int]) -> list[Block]:
    """Inputs that open the circuit stay in front, where no gradient has to pass through them."""
    opening = len(list(takewhile(lambda axes: len(axes) == 1, gate_axes)))
    cut = 1 + max((place for place in broadcast if place < opening), default=-1)
    later = (
        Block(wires, tuple(cut + member for member in members))
        for wires, members in fuse(gate_axes[cut:], 2)
    )
    return list(map(_ascending, [*fuse(gate_axes[:cut], 2), *later]))


def _ascending(block: Block) -> Block:
    """Neighbouring axes in their own order need no copy of the stack."""
    return block if block.wide else block._replace(wires=tuple(sorted(block.wires)))
