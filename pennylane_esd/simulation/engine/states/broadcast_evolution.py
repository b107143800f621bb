"""Take the states of many elements of a broadcast through their gates together, as one *stack*.

The stack's axis is the last one here, so that reordering the others copies long runs of numbers.
It has the length 1 until the first broadcast gate: what the elements share is done once.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import groupby

import autograd.numpy as anp
import numpy as np

from ..circuits.circuit import Action
from ..circuits.values import Array, Values
from .evolution import ground_state
from .fusion import Block, Fused, fuse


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
        self._blocks = fuse(gate_axes, 2)
        shared: list[Block] = []
        self._factors: list[list[tuple[bool, int]]] = []
        """For each block: (True, a broadcast gate's place) or (False, a run of shared gates)."""
        for block in self._blocks:
            self._factors.append([])
            for differs, run in groupby(
                () if block.wide else block.members, broadcast.__contains__
            ):
                if differs:
                    self._factors[-1] += [(True, member) for member in run]
                else:
                    self._factors[-1].append((False, len(shared)))
                    shared.append(Block(block.wires, tuple(run)))
        self._shared = Fused(shared, gate_axes)

        size, wide = count * 4**width, sum(block.wide for block in self._blocks)
        matrix_sizes = [
            4 * count * len(factors) * 16 ** len(block.wires)
            for block, factors in zip(self._blocks, self._factors, strict=True)
            if any(differs for differs, _ in factors)
        ]
        tables = 4 * sum(len(block.members) * 16 ** len(block.wires) for block in shared)
        self.work = 16.0 * size * len(self._blocks)
        self.peak = size * (12 if wide else 4) + tables + max(matrix_sizes, default=0)
        self.kept = size * (2 * len(self._blocks) + 1 + 14 * wide) + tables + sum(matrix_sizes)
        self.kept_at_least = self.kept
        self.backward_peak = self.peak + 4 * size

    def evolve(self, state: Array | None, actions: Sequence[Action], values: Values) -> Array:
        """The stack, with its axis first, from another, from one state, or else from |0…0⟩."""
        state = ground_state(self._width) if state is None else state
        state = anp.moveaxis(anp.reshape(state, (-1, *[4] * self._width)), 0, -1)
        shared = self._shared.matrices(actions, values)
        for block, factors in zip(self._blocks, self._factors, strict=True):
            if block.wide:
                state = self._apply_wide(actions[block.members[0]], block.wires, state, values)
                continue
            matrices = [
                self._transfer(actions[index], self._axes[index], block, values)
                if differs
                else shared[index]
                for differs, index in factors
            ]
            state = apply(reduce(anp.matmul, matrices[::-1]), block.wires, state)
        return anp.moveaxis(state, -1, 0)

    def _offsets(self, action: Action) -> np.ndarray:
        return action.args + np.outer(np.arange(self._count), action.strides)

    def _transfer(
        self, action: Action, axes: tuple[int, ...], block: Block, values: Values
    ) -> Array:
        places = tuple(map(block.wires.index, axes))
        return action.form.transfer(values, self._offsets(action), places, len(block.wires))

    def _apply_wide(
        self, action: Action, axes: tuple[int, ...], state: Array, values: Values
    ) -> Array:
        order = [self._width, *(axis for axis in range(self._width) if axis not in axes), *axes]
        rows = anp.reshape(anp.transpose(state, order), (state.shape[-1], -1, 4 ** len(axes)))
        args = list(self._offsets(action).T[..., None]) if action.strides else action.args
        return _restored(action.form.apply(values, args, rows), order)


stack_route = lru_cache(maxsize=128)(StackRoute)


def apply(matrix: Array, axes: tuple[int, ...], stack: Array) -> Array:
    """One matrix for all elements, or one for each, on some axes of a stack."""
    width = stack.ndim - 1
    others = [axis for axis in range(width) if axis not in axes]
    if matrix.ndim == 2:
        order = [*axes, *others, width]
        columns = anp.reshape(anp.transpose(stack, order), (len(matrix), -1))
        return _restored(anp.matmul(matrix, columns), order)
    order = [width, *axes, *others]
    columns = anp.reshape(anp.transpose(stack, order), (stack.shape[-1], matrix.shape[-1], -1))
    return _restored(anp.matmul(matrix, columns), order)


def _restored(array: Array, order: list[int]) -> Array:
    shape = [-1 if axis == len(order) - 1 else 4 for axis in order]
    return anp.transpose(anp.reshape(array, shape), tuple(map(order.index, range(len(order)))))
