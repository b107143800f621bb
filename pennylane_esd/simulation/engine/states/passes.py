"""Passes over a state: one block at a time in NumPy, or, when it is large, many blocks a tile."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..circuits.pauli_basis import outer
from ..threads import in_threads, thread_count
from .cache_blocking import in_passes

COMPILED_FROM = 10
"""States of fewer wires never load the compiler."""

_ACTIVE = 6  # 4⁶ rows are half of a typical second-level cache
_BRIEF = 11  # up to so many wires, a pass takes a fraction of a second
_MOST_BLOCKS = 16  # bounds the tiles that a backward pass holds


class Pass(Protocol):
    """Some blocks, by their index. The matrices given to a pass are those of its blocks."""

    blocks: tuple[int, ...]

    def forward(self, state: np.ndarray, matrices: list[np.ndarray], overwrite: bool) -> np.ndarray:
        """The state after the blocks; with ``overwrite`` it may take the place of ``state``."""

    def backward(
        self, state: np.ndarray, adjoint: np.ndarray, matrices: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The adjoint of the input ``state``, which may replace ``adjoint``, and the gradients."""


def is_compiled(width: int) -> bool:
    """The kernels are written in LLVM's vectors, so they cannot run where Numba is turned off."""
    return width >= COMPILED_FROM and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


def schedule(block_axes: Sequence[tuple[int, ...]], width: int) -> list[Pass]:
    """Order blocks into passes over a state of ``width`` wires."""
    if not is_compiled(width):
        return [_SingleBlock(index, axes, width) for index, axes in enumerate(block_axes)]
    passes = in_passes(block_axes, _ACTIVE, widest=_ACTIVE, most_blocks=_MOST_BLOCKS)
    return [_Tiled(tuple(blocks), [block_axes[b] for b in blocks], width) for blocks in passes]


class _SingleBlock:
    def __init__(self, index: int, axes: tuple[int, ...], width: int) -> None:
        self.blocks: tuple[int, ...] = (index,)
        self._order = (*axes, *(axis for axis in range(width) if axis not in axes))
        self._inverse = tuple(map(self._order.index, range(width)))
        self._size = 4 ** len(axes)

    def _split(self, state: np.ndarray) -> np.ndarray:
        return state.transpose(self._order).reshape(self._size, -1)

    def forward(self, state: np.ndarray, matrices: list[np.ndarray], overwrite: bool) -> np.ndarray:
        return (matrices[0] @ self._split(state)).reshape(state.shape).transpose(self._inverse)

    def backward(
        self, state: np.ndarray, adjoint: np.ndarray, matrices: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        rows = self._split(adjoint)
        pulled = (matrices[0].T @ rows).reshape(state.shape).transpose(self._inverse)
        return pulled, [rows @ self._split(state).T]


class Geometry(NamedTuple):
    """Offsets of a tile's rows and lanes in the state, and of its rows in the tile.

    ``groups[b]`` lists the rows in the order in which block b takes them.
    """

    rows: np.ndarray
    lanes: np.ndarray
    places: np.ndarray
    groups: np.ndarray


def _offsets(strides: Sequence[int]) -> np.ndarray:
    return outer([stride * np.arange(4) for stride in strides], np.add).astype(np.intp)


@lru_cache(maxsize=64)
def _geometry(
    block_axes: tuple[tuple[int, ...], ...], width: int, row: int
) -> tuple[np.ndarray, Geometry]:
    """Where the tiles start, and their geometry, for rows of ``row`` numbers."""
    used = {axis for axes in block_axes for axis in axes}
    idle = [axis for axis in range(width) if axis not in used]
    fillers = idle[:-2][::-1][: _ACTIVE - len(used)]
    active = sorted([*used, *fillers])
    outside = [axis for axis in idle[:-2] if axis not in fillers]
    # Strides that are not powers of two spread a group of rows over the sets of the cache.
    strides, stride = {}, row
    for axis in reversed(active):
        strides[axis], stride = stride, 4 * stride + row * (stride > 4 * row)

    def in_state(axes: list[int]) -> np.ndarray:
        return _offsets([4 ** (width - 1 - axis) for axis in axes])

    def in_tile(last: tuple[int, ...]) -> np.ndarray:
        order = [*(axis for axis in active if axis not in last), *last]
        return _offsets([strides[axis] for axis in order])

    groups = np.array([in_tile(axes) for axes in block_axes])
    lanes = in_state(idle[-2:])
    starts = outer([in_state(outside), lanes[::row]], np.add)
    return starts, Geometry(in_state(active), lanes[:row], in_tile(()), groups)


class _Tiled:
    def __init__(self, blocks: tuple[int, ...], axes: list[tuple[int, ...]], width: int) -> None:
        self.blocks = blocks
        self._axes = tuple(axes)
        self._width = width
        self._bounds = np.cumsum([0, *(16 ** len(block_axes) for block_axes in axes)])

    def _spread(self, name: str, matrices: list[np.ndarray], *states: np.ndarray) -> list[Any]:
        """Run a kernel on a share of the tiles in each thread."""
        from . import kernels

        kernel = getattr(kernels, name)
        starts, geometry = _geometry(self._axes, self._width, kernels.LANES)
        flat = np.concatenate([matrix.ravel() for matrix in matrices])
        arguments = (geometry, flat, self._bounds, *(state.reshape(-1) for state in states))
        shares = np.array_split(starts, min(thread_count(), len(starts)))
        tasks = [(share, *arguments) for share in shares]
        return in_threads(kernel, tasks, len(tasks), brief=self._width <= _BRIEF)

    def forward(self, state: np.ndarray, matrices: list[np.ndarray], overwrite: bool) -> np.ndarray:
        state = np.ascontiguousarray(state)
        target = state if overwrite else np.empty_like(state)
        self._spread("forward", matrices, state, target)
        return target

    def backward(
        self, state: np.ndarray, adjoint: np.ndarray, matrices: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        state, adjoint = np.ascontiguousarray(state), np.ascontiguousarray(adjoint)
        gradient = np.sum(self._spread("backward", matrices, state, adjoint), axis=0)
        return adjoint, np.split(gradient, self._bounds[1:-1])
