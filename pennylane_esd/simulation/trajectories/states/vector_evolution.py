"""Evolve trajectories, each from the error-free state before its first error, and pull back."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import DTypeLike

from ...engine.circuits.gate_forms import embedding
from ...engine.threads import StopFlag, new_flag
from .program import TrajectoryProgram
from .unravelling import Fixed, choose
from .vectors import Axes, apply, dagger, outer, squared_norm

CHUNK = 2**15
"""Small states are evolved together, in chunks of this many amplitudes."""

_IMPOSSIBLE = 1e-14  # a projection that keeps a smaller share keeps only the rounding of its odds


@dataclass
class History:
    """The errors of one trajectory, none of which comes before the pass ``start``.

    ``errors`` holds a matrix for some slots. ``chances`` holds a uniform number for each slot at
    which the state must still decide; at the slot ``certain`` it decides only which error occurs.
    ``scale`` normalises the final state, and is None until all is decided.
    """

    start: int
    errors: dict[int, np.ndarray] = field(default_factory=dict)
    chances: dict[int, float] = field(default_factory=dict)
    certain: int | None = None
    survival: float = 1.0
    scale: float | None = None

    def copy(self) -> "History":
        return replace(self, errors=dict(self.errors), chances=dict(self.chances))


class Evolution:
    """A program with numbers for its parameters."""

    def __init__(self, program: TrajectoryProgram, values: np.ndarray) -> None:
        self.program = program
        self.values = values

    @cached_property
    def _factors(self) -> list[np.ndarray | None]:
        """Each slot's usual matrix, on the axes of its block."""
        return [
            None if usual is None else self._embedded(usual.matrix(self.values), slot)
            for slot, (_, usual) in enumerate(self.program.slots)
        ]

    @cached_property
    def _usual(self) -> list[np.ndarray]:
        return [self._product(block, {}) for block in range(len(self.program.blocks))]

    def _embedded(self, matrix: np.ndarray, slot: int) -> np.ndarray:
        axes = self.program.blocks[self.program.block_of[slot]].axes
        if len(axes) > 3:
            return matrix
        if missing := len(matrix) - matrix.shape[1]:
            matrix = np.pad(matrix, ((0, 0), (0, missing)))
        entries, present = _embedding(self.program.slots[slot].axes, axes)
        return matrix.ravel()[entries] * present

    def _members(self, block: int, errors: dict[int, np.ndarray]) -> Iterator[tuple]:
        """Each slot of the block that holds a matrix, and that matrix."""
        for slot in self.program.blocks[block].slots:
            factor = self._embedded(errors[slot], slot) if slot in errors else self._factors[slot]
            if factor is not None:
                yield slot, factor

    def _product(self, block: int, errors: dict[int, np.ndarray]) -> np.ndarray:
        product = None
        for _, factor in self._members(block, errors):
            product = factor if product is None else factor @ product
        size = 2 ** len(self.program.blocks[block].axes)
        return np.eye(size, dtype=complex) if product is None else product

    def _matrices(self, block: int, chunk: Sequence[History], rows: set[int]) -> np.ndarray:
        """One matrix for the whole chunk, or one for each row if some ``rows`` have errors."""
        if not rows:
            return self._usual[block]
        matrices = np.repeat(self._usual[block][None].astype(complex), len(chunk), axis=0)
        for row in rows:
            matrices[row] = self._product(block, chunk[row].errors)
        return matrices

    def _apply(
        self, blocks: Sequence[int], matrices: list, states: np.ndarray, stop: StopFlag
    ) -> np.ndarray:
        """Apply consecutive blocks of one pass; ``states`` may be overwritten."""
        axes = tuple(self.program.blocks[block].axes for block in blocks)
        if self.program.active and axes and len(axes[0]) <= 2:
            from . import vector_kernels

            states = np.ascontiguousarray(states)
            for row, state in enumerate(states):
                row_matrices = [matrix if matrix.ndim == 2 else matrix[row] for matrix in matrices]
                vector_kernels.forward(row_matrices, axes, state, self.program.active, stop)
        else:
            for matrix, wires in zip(matrices, axes, strict=True):
                states = apply(matrix.astype(states.dtype, copy=False), wires, states)
        if stop[0]:
            raise CancelledError
        return states

    def _zero(self, rows: int, dtype: DTypeLike = complex) -> np.ndarray:
        states = np.zeros((rows, 2**self.program.width), dtype)
        states[:, 0] = 1
        return states

    def _chunks(self, histories: Sequence[History]) -> Iterator[tuple[list[int], list[History]]]:
        """Rows that are evolved together and their histories, those with early errors first."""
        order = sorted(range(len(histories)), key=lambda row: histories[row].start)
        size = max(1, CHUNK >> self.program.width)
        for first in range(0, len(order), size):
            rows = order[first : first + size]
            yield rows, [histories[row] for row in rows]

    def _events(self, chunk: Sequence[History]) -> dict[int, set[int]]:
        """For each block, the rows that may differ there from the error-free trajectory."""
        events: dict[int, set[int]] = defaultdict(set)
        for row, history in enumerate(chunk):
            for slot in (*history.errors, *history.chances):
                events[self.program.block_of[slot]].add(row)
        return events

    def jump_odds(self) -> dict[int, tuple[float, float]]:
        """At each jump of the error-free state: its errors' odds, and its squared norm after."""
        program, found = self.program, {}
        state = self._zero(1) if program.jumps else np.empty(0)
        for block, (axes, slots) in enumerate(program.blocks if program.jumps else ()):
            if any(slot in program.jumps for slot in slots):
                (density,) = outer(state, state, axes)
                for slot, factor in self._members(block, {}):
                    before, density = density, factor @ density @ dagger(factor)
                    if slot not in program.jumps:
                        continue
                    if program.jumps[slot].projects and _is_lost(density, before):
                        density, state = 0 * density, 0 * state
                    found[slot] = self._odds(slot, before).sum(), max(0.0, np.trace(density).real)
            state = self._apply([block], [self._usual[block]], state, new_flag())
        return found

    def _odds(self, slot: int, density: np.ndarray) -> np.ndarray:
        errors = (self._embedded(error, slot) for error in self.program.jumps[slot].errors)
        return np.maximum([np.vdot(error, error @ density).real for error in errors], 0)

    def _decide(self, block: int, history: History, state: np.ndarray) -> None:
        """Turn the chances in a block into errors, given the state before it."""
        state = state.astype(complex, copy=False)
        (density,) = outer(state, state, self.program.blocks[block].axes)
        for slot, factor in self._members(block, history.errors):
            chance, norm = history.chances.pop(slot, None), np.trace(density).real
            if chance is not None and norm > 0:
                jumps, odds = self.program.jumps[slot], self._odds(slot, density) / norm
                total, matrix = odds.sum(), jumps.usual
                share = np.vdot(factor, factor @ density).real / norm
                if slot == history.certain or chance < total:
                    fraction = chance if slot == history.certain else chance / total
                    error = choose(odds.cumsum(), fraction)
                    matrix, share = jumps.errors[error], odds[error]
                if jumps.projects:
                    share = share if share > _IMPOSSIBLE else 0.0
                    history.survival *= share
                history.errors[slot] = matrix / np.sqrt(share) if share > 0 else 0 * matrix
                factor = self._embedded(history.errors[slot], slot)
            density = factor @ density @ dagger(factor)

    def _finish(self, chunk: Sequence[History], states: np.ndarray, stop: StopFlag) -> np.ndarray:
        events = self._events(chunk)
        for blocks in self.program.passes[chunk[0].start :]:
            first, matrices = blocks.start, list[np.ndarray]()
            for block in blocks:
                slots, rows = self.program.blocks[block].slots, events[block]
                if undecided := [r for r in rows if any(s in chunk[r].chances for s in slots)]:
                    states = self._apply(range(first, block), matrices, states, stop)
                    first, matrices = block, []
                    for row in undecided:
                        self._decide(block, chunk[row], states[row : row + 1])
                matrices.append(self._matrices(block, chunk, rows))
            states = self._apply(range(first, blocks.stop), matrices, states, stop)
        return states

    def states(
        self, histories: Sequence[History], out: np.ndarray, stop: StopFlag
    ) -> Iterator[int]:
        """Write each final state to its row of ``out``, in its precision, and decide its history.

        It yields the number of rows that each step has finished.
        """
        passes, clean, done = self.program.passes, self._zero(1, out.dtype), 0
        for rows, chunk in self._chunks(histories):
            for blocks in passes[done : chunk[0].start]:
                clean = self._apply(blocks, [self._usual[block] for block in blocks], clean, stop)
            done = chunk[0].start
            states = self._finish(chunk, np.repeat(clean, len(chunk), axis=0), stop)
            for row, history, state in zip(rows, chunk, states, strict=True):
                if history.scale is None:
                    norm = squared_norm(state)
                    history.scale = np.sqrt(history.survival / norm) if norm else 0.0
                # The axes beyond the kept ones have been reset, and hold |0…0⟩.
                kept = state[:: len(state) // out.shape[1]]
                np.multiply(kept, float(history.scale), out=out[row])
            yield len(rows)

    def gradient(
        self, histories: Sequence[History], adjoints: np.ndarray, stop: StopFlag
    ) -> np.ndarray:
        """The gradient of Σ Re⟨adjoint|state⟩ by the values, with the errors and scales held.

        The scale divides by the odds with which a history was drawn. Holding it is what lets the
        gradient see that those odds change with the parameters.
        """
        program, gradient = self.program, np.zeros(len(self.values))
        usual: dict[int, np.ndarray] = {}
        for rows, chunk in self._chunks(histories):
            events, starts = self._events(chunk), [self._zero(len(chunk))]
            matrices = [self._matrices(b, chunk, events[b]) for b in range(len(program.blocks))]
            for blocks in program.passes[:-1]:
                pass_matrices = matrices[blocks.start : blocks.stop]
                starts.append(self._apply(blocks, pass_matrices, starts[-1].copy(), stop))
            adjoint = np.zeros_like(starts[0])
            scales = np.array([[history.scale] for history in chunk])
            adjoint[:, :: 2 ** (program.width - program.kept)] = scales * adjoints[rows]
            for blocks in program.passes[::-1]:
                inputs = [starts.pop()]
                for block in blocks[:-1]:
                    inputs.append(self._apply([block], [matrices[block]], inputs[-1].copy(), stop))
                for block in blocks[::-1]:
                    axes, columns = program.blocks[block].axes, matrices[block].shape[-1]
                    slopes = outer(adjoint, inputs.pop(), axes, columns)
                    for row in events[block]:
                        self._share_out(block, chunk[row].errors, slopes[row], gradient)
                        slopes[row] = 0
                    usual[block] = usual.get(block, 0) + slopes.sum(axis=0)
                    adjoint = self._apply([block], [dagger(matrices[block])], adjoint, stop)
        for block, slope in usual.items():
            self._share_out(block, {}, slope, gradient)
        return gradient

    def _share_out(
        self, block: int, errors: dict[int, np.ndarray], slope: np.ndarray, gradient: np.ndarray
    ) -> None:
        """From the slope of a block's matrix to the gradient of its gates' parameters."""
        members, axes = list(self._members(block, errors)), self.program.blocks[block].axes
        earlier = [np.eye(slope.shape[1])]
        for _, factor in members[:-1]:
            earlier.append(factor @ earlier[-1])
        for (slot, factor), before in zip(members[::-1], earlier[::-1], strict=False):
            slot_axes, usual = self.program.slots[slot]
            if usual is not None and not isinstance(usual, Fixed):
                share = slope @ dagger(before)
                if slot_axes != axes:
                    entries, present = _embedding(slot_axes, axes)
                    whole, share = share * present, np.zeros(4 ** len(slot_axes), complex)
                    np.add.at(share, entries, whole)
                usual.pull_back(self.values, share.reshape(2 ** len(slot_axes), -1), gradient)
            slope = dagger(factor) @ slope


def _is_lost(after: np.ndarray, before: np.ndarray) -> bool:
    return np.trace(after).real <= _IMPOSSIBLE * np.trace(before).real


@lru_cache(maxsize=4096)
def _embedding(slot_axes: Axes, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Which entry of a slot's matrix each entry on ``axes`` is, and where it is not zero."""
    return embedding(tuple(map(axes.index, slot_axes)), len(axes), base=2)
