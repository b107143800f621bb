"""Take one part's state through its gates, and its adjoint back through them."""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import groupby
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.tracer import isbox

from ....basics.progress import Progress
from ..circuits.circuit import Action
from ..circuits.pauli_basis import ZERO, outer
from ..circuits.values import Array, Values
from .fusion import Block, Fused, fuse, matrix_at
from .passes import Pass, is_compiled, schedule

CALL = 3e4
"""The work of one array operation besides its arithmetic. Work is counted in multiply-adds."""


class Route:
    """How gates on given axes are fused and ordered, and what that costs.

    Sizes count real numbers. ``peak`` is what a run needs at once; ``kept`` and ``kept_at_least``
    are what it holds for a backward pass, with every checkpoint or with the fewest.
    """

    def __init__(self, gate_axes: tuple[tuple[int, ...], ...], width: int) -> None:
        self.width = width
        self.stages: list[Block | _NarrowBlocks] = []
        blocks = fuse(gate_axes, 2)
        for wide, group in groupby(blocks, key=lambda block: block.wide):
            run_blocks = list(group)
            self.stages += run_blocks if wide else [_NarrowBlocks(run_blocks, gate_axes, width)]

        size = 4**width
        runs = [stage for stage in self.stages if isinstance(stage, _NarrowBlocks)]
        wide_count = len(self.stages) - len(runs)
        passes = sum(len(run.passes) for run in runs)
        tables = sum(run.table_size for run in runs)
        self.work = sum(self.work_of(block) for block in blocks)
        states_at_once = 2 if is_compiled(width) else 4
        if wide_count:
            states_at_once = 12
        self.peak = size * states_at_once + tables
        self.kept = size * (passes + 1 + 14 * wide_count) + tables
        self.kept_at_least = self.kept - size * (passes - len(runs))
        self.backward_peak = self.peak + size * (3 + passes.bit_length())

    def work_of(self, block: Block) -> float:
        per_number = 200 + 8 * 2 ** len(block.wires) if block.wide else 4 ** len(block.wires)
        return CALL + per_number * 4.0**self.width

    def evolve(
        self,
        state: Array | None,
        actions: Sequence[Action],
        values: Values,
        checkpoints: bool,
        progress: Progress,
    ) -> Array:
        """Apply the gates, which do ``actions``, to ``state`` or else to |0…0⟩."""
        for stage in self.stages:
            if isinstance(stage, _NarrowBlocks):
                matrices, offsets = stage.multiply(actions, values)
                traced = isbox(matrices) or isbox(state)
                work = sum(map(self.work_of, stage.blocks))
                call = _Call(stage, offsets, checkpoints and traced, work)
                state = _run(state, matrices, call, progress)
            else:
                (form, args, _), axes = actions[stage.members[0]], stage.wires
                rows = _to_rows(_start(state, self.width), axes)
                state = _from_rows(form.apply(values, args, rows), axes, self.width)
                progress.advance(self.work_of(stage))
        return _start(state, self.width)


route = lru_cache(maxsize=128)(Route)


def ground_state(width: int) -> np.ndarray:
    """|0…0⟩."""
    state = np.zeros(4**width)
    state[outer([np.flatnonzero(ZERO) * 4**place for place in range(width)], np.add)] = 1
    return state.reshape((4,) * width)


def _start(state: Array | None, width: int) -> Array:
    return ground_state(width) if state is None else state


def _order(axes: tuple[int, ...], width: int) -> list[int]:
    return [*(axis for axis in range(width) if axis not in axes), *axes]


def _to_rows(state: Array, axes: tuple[int, ...]) -> Array:
    return anp.reshape(anp.transpose(state, _order(axes, state.ndim)), (-1, 4 ** len(axes)))


def _from_rows(rows: Array, axes: tuple[int, ...], width: int) -> Array:
    return anp.transpose(anp.reshape(rows, (4,) * width), np.argsort(_order(axes, width)))


class _NarrowBlocks(Fused):
    """Consecutive narrow blocks."""

    def __init__(
        self, blocks: list[Block], gate_axes: Sequence[tuple[int, ...]], width: int
    ) -> None:
        super().__init__(blocks, gate_axes)
        self.width = width
        self.passes = schedule([block.wires for block in blocks], width)


class _Call:
    """One execution of a run, with the checkpoints that its backward pass reads."""

    def __init__(self, run: _NarrowBlocks, offsets: list[int], keep: bool, work: float) -> None:
        self.run = run
        self.offsets = offsets
        self.checkpoints: list[np.ndarray] | None = [] if keep else None
        self.step = work / len(run.passes)

    def matrices_of(self, blocks: Sequence[int], matrices: Array) -> list[Array]:
        return [matrix_at(matrices, self.offsets[b], len(self.run.blocks[b].wires)) for b in blocks]

    def forward(
        self, state: np.ndarray | None, matrices: np.ndarray, progress: Progress
    ) -> np.ndarray:
        keep = self.checkpoints is not None
        overwrite = state is None and not keep
        state = _start(state, self.run.width)
        for one in self.run.passes:
            if self.checkpoints is not None:
                self.checkpoints.append(state)
            state = one.forward(state, self.matrices_of(one.blocks, matrices), overwrite)
            overwrite = not keep
            progress.advance(self.step)
        return state

    def backward(
        self, state: np.ndarray | None, matrices: np.ndarray, adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        gradient = np.zeros_like(matrices)
        progress = Progress(len(self.run.passes), "esd.mixed gradient")

        def pull(one: Pass, state: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
            adjoint, pieces = one.backward(state, adjoint, self.matrices_of(one.blocks, matrices))
            for target, piece in zip(self.matrices_of(one.blocks, gradient), pieces, strict=True):
                target += piece.reshape(target.shape)
            progress.advance(1)
            return adjoint

        def push(state: np.ndarray, one: Pass) -> np.ndarray:
            return one.forward(state, self.matrices_of(one.blocks, matrices), overwrite=False)

        def bisect(passes: list[Pass], state: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
            """Recompute the inputs instead of keeping them: log₂(passes) states at a time."""
            while len(passes) > 1:
                passes, later = passes[: len(passes) // 2], passes[len(passes) // 2 :]
                adjoint = bisect(later, reduce(push, passes, state), adjoint)
            return pull(passes[0], state, adjoint)

        adjoint = np.array(adjoint, order="C")  # passes overwrite it
        with progress:
            if self.checkpoints is None:
                return bisect(self.run.passes, _start(state, self.run.width), adjoint), gradient
            for one, before in zip(self.run.passes[::-1], self.checkpoints[::-1], strict=True):
                adjoint = pull(one, before, adjoint)
        return adjoint, gradient

    def traced(self, state: Array | None, matrices: Array) -> Array:
        """The same map in plain Autograd: slower, but differentiable to any order."""
        blocks, width = self.run.blocks, self.run.width
        state = _start(state, width)
        for block, matrix in zip(
            blocks, self.matrices_of(range(len(blocks)), matrices), strict=True
        ):
            state = _from_rows(anp.dot(_to_rows(state, block.wires), matrix.T), block.wires, width)
        return state


@primitive
def _run(state: Array | None, matrices: Array, call: _Call, progress: Progress) -> np.ndarray:
    return call.forward(state, matrices, progress)


def _run_vjp(argnums: tuple[int, ...], _: Array, args: tuple, __: Any) -> Callable:
    state, matrices, call, _ = args

    def pull_back(adjoint: Array) -> tuple[Array, ...]:
        if any(map(isbox, (state, matrices, adjoint))):
            return tuple(
                make_vjp(call.traced, argnum)(state, matrices)[0](adjoint) for argnum in argnums
            )
        gradients = call.backward(state, matrices, adjoint)
        return tuple(gradients[argnum] for argnum in argnums)

    return pull_back


defvjp_argnums(_run, _run_vjp)


@primitive
def recomputed(inputs: Any, function: Callable[[Any], Array]) -> Array:
    """``function(inputs)``, run again in the backward pass so that nothing of it is kept."""
    return function(inputs)


defvjp(recomputed, lambda _, inputs, function: lambda g: make_vjp(function)(inputs)[0](g))
