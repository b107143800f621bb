"""A compiled loop that takes a state vector through many two-wire blocks, a tile at a time.

A tile holds every value of the *active* axes. For each it has a row of amplitudes, which runs along
axes that no block touches. A block takes the rows in groups of four.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...engine.circuits.pauli_basis import outer
from ...engine.states.vector_instructions import (
    LANES,
    SINGLE_LANES,
    aligned,
    compiled,
    load,
    multiply,
    multiply_add,
    repeated,
    store,
    swapped,
)
from ...engine.threads import StopFlag
from .vectors import Axes

_ROUNDING = 1e-15  # what an eigendecomposition leaves of an entry that is zero


def _offsets(strides: list[int]) -> np.ndarray:
    return outer([np.array([0, stride]) for stride in strides], np.add).astype(np.intp)


@lru_cache(maxsize=128)
def _geometry(block_axes: tuple[Axes, ...], width: int, most: int, row: int) -> tuple:
    """Offsets of the tiles, rows and lanes in the state, then of the rows in the tile.

    They count amplitudes, of which a row has ``row``.
    """
    used = {axis for axes in block_axes for axis in axes}
    idle = [axis for axis in range(width) if axis not in used]
    along = idle[1 - row.bit_length() :]
    active = sorted([*used, *idle[: -len(along)][::-1][: most - len(used)]])
    outside = [axis for axis in idle if axis not in active and axis not in along]
    # Strides that are not powers of two spread a block's rows over the sets of the cache.
    strides, stride = {}, row
    for place, axis in enumerate(reversed(active)):
        strides[axis], stride = stride, 2 * stride + row * (place % 4 == 3)

    def in_state(axes: list[int]) -> np.ndarray:
        return _offsets([2 ** (width - 1 - axis) for axis in axes])

    def in_tile(axes: Any) -> np.ndarray:
        return _offsets([strides[axis] for axis in axes])

    # A one-wire block takes its rows in fours too, and acts on the last bit of their number.
    pairs = [(*(a for a in active[::-1] if a not in axes), *axes)[-2:] for axes in block_axes]
    groups = np.array([in_tile(a for a in active if a not in pair) for pair in pairs])
    members = np.array([in_tile(pair) for pair in pairs])
    lanes = tuple(in_state(along).tolist())
    return in_state(outside), in_state(active), lanes, in_tile(active), groups, members


def forward(
    matrices: list[np.ndarray],
    block_axes: tuple[Axes, ...],
    state: np.ndarray,
    active: int,
    stop: StopFlag,
) -> None:
    """Apply the blocks in place, in the state's precision. They touch at most ``active`` axes."""
    table = np.array([m if len(m) == 4 else np.kron(np.eye(2), m) for m in matrices], complex)
    row = (SINGLE_LANES if state.dtype == np.complex64 else LANES) // 2
    geometry = _geometry(block_axes, len(state).bit_length() - 1, active, row)
    factors = np.stack([table.real, table.imag * (-1 + 1j)], axis=-1).astype(state.dtype)
    _forward(*geometry, table, factors.reshape(len(table), -1), state, stop)


@compiled
def _spread(matrix: np.ndarray, at: int) -> tuple[Any, Any]:
    return repeated(matrix[2 * at].real), repeated(matrix[2 * at + 1])


@compiled
def _times(entry: Any, row: Any) -> Any:
    """(a + ib)(x + iy) is a·(x, y) + (−b, b)·(y, x), and the ``entry`` has those two factors."""
    return multiply_add(entry[1], swapped(row), multiply(entry[0], row))


@compiled
def _add(entry: Any, row: Any, total: Any) -> Any:
    return multiply_add(entry[1], swapped(row), multiply_add(entry[0], row, total))


@compiled
def _mix_four(matrix: np.ndarray, groups: np.ndarray, members: Any, tile: np.ndarray) -> None:
    """The ``tile`` holds real numbers, but the offsets count amplitudes."""
    offsets = members[0], members[1], members[2], members[3]
    for group in groups:
        row = load(tile, 2 * (group + offsets[0]))
        a, b = _times(_spread(matrix, 0), row), _times(_spread(matrix, 4), row)
        c, d = _times(_spread(matrix, 8), row), _times(_spread(matrix, 12), row)
        for j in range(1, 4):
            row = load(tile, 2 * (group + offsets[j]))
            a, b = _add(_spread(matrix, j), row, a), _add(_spread(matrix, 4 + j), row, b)
            c, d = _add(_spread(matrix, 8 + j), row, c), _add(_spread(matrix, 12 + j), row, d)
        store(tile, 2 * (group + offsets[0]), a)
        store(tile, 2 * (group + offsets[1]), b)
        store(tile, 2 * (group + offsets[2]), c)
        store(tile, 2 * (group + offsets[3]), d)


@compiled
def _mix_two(
    matrix: np.ndarray, i: int, j: int, groups: np.ndarray, members: Any, tile: np.ndarray
) -> None:
    """The rows and columns i and j of a matrix that mixes them with no others."""
    ii, ij = _spread(matrix, 4 * i + i), _spread(matrix, 4 * i + j)
    ji, jj = _spread(matrix, 4 * j + i), _spread(matrix, 4 * j + j)
    first, second = members[i], members[j]
    for group in groups:
        x, y = load(tile, 2 * (group + first)), load(tile, 2 * (group + second))
        store(tile, 2 * (group + first), _add(ij, y, _times(ii, x)))
        store(tile, 2 * (group + second), _add(jj, y, _times(ji, x)))


@compiled
def _partner(matrix: np.ndarray) -> int:
    """The k for which the matrix mixes each row i only with i ^ k, or else 0.

    Most two-wire gates have one, and then take half the work.
    """
    partner = 0
    for i in range(4):
        for j in range(4):
            if i != j and not abs(matrix[i, j]) < _ROUNDING:
                if partner not in (0, i ^ j):
                    return 0
                partner = i ^ j
    return partner or 1


@compiled
def _forward(
    starts: np.ndarray,
    rows: np.ndarray,
    lanes: tuple[int, ...],
    places: np.ndarray,
    groups: np.ndarray,
    members: np.ndarray,
    matrices: np.ndarray,
    entries: np.ndarray,
    state: np.ndarray,
    stop: StopFlag,
) -> None:
    real = state.real.dtype
    tile = aligned((places[-1] + len(lanes)) * state.itemsize // 8).view(state.dtype)
    state_parts, tile_parts = state.view(real), tile.view(real)
    partners = [_partner(matrix) for matrix in matrices]
    is_contiguous = lanes[-1] == len(lanes) - 1
    for start in starts:
        if stop[0]:
            break
        for row in range(len(rows)):
            far, near = start + rows[row], places[row]
            if is_contiguous:
                store(tile_parts, 2 * near, load(state_parts, 2 * far))
            else:
                for lane in range(len(lanes)):
                    tile[np.uintp(near + lane)] = state[np.uintp(far + lanes[lane])]
        for block, partner in enumerate(partners):
            if not partner:
                _mix_four(entries[block], groups[block], members[block], tile_parts)
                continue
            for i in (0, 2 if partner == 1 else 1):
                _mix_two(entries[block], i, i ^ partner, groups[block], members[block], tile_parts)
        for row in range(len(rows)):
            far, near = start + rows[row], places[row]
            if is_contiguous:
                store(state_parts, 2 * far, load(tile_parts, 2 * near))
            else:
                for lane in range(len(lanes)):
                    state[np.uintp(far + lanes[lane])] = tile[np.uintp(near + lane)]
