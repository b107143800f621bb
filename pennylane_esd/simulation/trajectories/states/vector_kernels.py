"""A compiled loop that takes a state vector through many two-wire blocks, a tile at a time.

A tile holds every value of the *active* axes. For each it has a row of real parts and a row of
imaginary parts, which run along axes that no block touches.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...engine.circuits.pauli_basis import outer
from ...engine.states.vector_instructions import (
    LANES,
    aligned,
    compiled,
    load,
    multiply_add,
    repeated,
    store,
)
from .vectors import Axes


def _offsets(strides: list[int]) -> np.ndarray:
    return outer([np.array([0, stride]) for stride in strides], np.add).astype(np.intp)


@lru_cache(maxsize=128)
def _geometry(block_axes: tuple[Axes, ...], width: int, most: int) -> tuple[np.ndarray, ...]:
    """Offsets of the tiles, rows and lanes in the state, then of the rows in the tile."""
    used = {axis for axes in block_axes for axis in axes}
    idle = [axis for axis in range(width) if axis not in used]
    along = idle[1 - LANES.bit_length() :]
    active = sorted([*used, *idle[: -len(along)][::-1][: most - len(used)]])
    outside = [axis for axis in idle if axis not in active and axis not in along]
    # Strides that are not powers of two spread a block's rows over the sets of the cache.
    strides, stride = {}, 2 * LANES
    for axis in reversed(active):
        strides[axis], stride = stride, 2 * stride + 8 * (stride > 4 * LANES)

    def in_tile(last: Axes) -> np.ndarray:
        return _offsets([strides[a] for a in (*(a for a in active if a not in last), *last)])

    in_state = [_offsets([2 ** (width - a) for a in axes]) for axes in (outside, active, along)]
    return *in_state, in_tile(()), np.array([in_tile(axes) for axes in block_axes])


def forward(
    matrices: list[np.ndarray], block_axes: tuple[Axes, ...], state: np.ndarray, active: int
) -> None:
    """Apply the blocks in place. Together they touch at most ``active`` axes."""
    # A one-wire block takes its rows in fours too, and acts on the last bit of their number.
    table = np.array([m if len(m) == 4 else np.kron(np.eye(2), m) for m in matrices])
    parts = np.stack([table.real, table.imag, -table.imag], axis=-1)
    geometry = _geometry(block_axes, len(state).bit_length() - 1, active)
    _forward(*geometry, parts.reshape(len(table), -1), state.view(float))


@compiled
def _entry(parts: np.ndarray, at: int, x: Any, y: Any, real: Any, imaginary: Any) -> Any:
    """Add an entry of the matrix, times the amplitudes x + iy, to a running sum."""
    a = repeated(parts[at])
    real = multiply_add(repeated(parts[at + 2]), y, multiply_add(a, x, real))
    return real, multiply_add(repeated(parts[at + 1]), x, multiply_add(a, y, imaginary))


@compiled
def _apply(parts: np.ndarray, places: np.ndarray, tile: np.ndarray) -> None:
    for group in range(0, len(places), 4):
        a = b = c = d = e = f = g = h = repeated(0.0)
        for j in range(4):
            place = places[np.uintp(group + j)]
            x, y = load(tile, place), load(tile, place + LANES)
            a, b = _entry(parts, 3 * j, x, y, a, b)
            c, d = _entry(parts, 3 * j + 12, x, y, c, d)
            e, f = _entry(parts, 3 * j + 24, x, y, e, f)
            g, h = _entry(parts, 3 * j + 36, x, y, g, h)
        _put(tile, places[np.uintp(group)], a, b)
        _put(tile, places[np.uintp(group + 1)], c, d)
        _put(tile, places[np.uintp(group + 2)], e, f)
        _put(tile, places[np.uintp(group + 3)], g, h)


@compiled
def _put(tile: np.ndarray, place: int, real: Any, imaginary: Any) -> None:
    store(tile, place, real)
    store(tile, place + LANES, imaginary)


@compiled
def _forward(
    starts: np.ndarray,
    rows: np.ndarray,
    lanes: np.ndarray,
    places: np.ndarray,
    groups: np.ndarray,
    parts: np.ndarray,
    state: np.ndarray,
) -> None:
    tile = aligned(places[-1] + 2 * LANES)
    for start in starts:
        for row in range(len(rows)):
            for lane in range(LANES):
                far, near = start + rows[row] + lanes[lane], places[row] + lane
                tile[np.uintp(near)] = state[np.uintp(far)]
                tile[np.uintp(near + LANES)] = state[np.uintp(far + 1)]
        for block in range(len(parts)):
            _apply(parts[block], groups[block], tile)
        for row in range(len(rows)):
            for lane in range(LANES):
                far, near = start + rows[row] + lanes[lane], places[row] + lane
                state[np.uintp(far)] = tile[np.uintp(near)]
                state[np.uintp(far + 1)] = tile[np.uintp(near + LANES)]
