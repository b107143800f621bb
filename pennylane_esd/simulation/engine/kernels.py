"""Compiled loops that take a large state through several blocks while a tile is in the cache.

A tile holds every value of a few *active* axes, as rows of ``LANES`` numbers along two idle
axes. No block touches the idle axes, so all arithmetic is on whole rows, which are LLVM vectors.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8
"""A row is two of the processor's vectors, so that four running sums stay in its registers."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_compiled = njit(nogil=True, cache=True, error_model="numpy")


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Row")


_row = _Row()


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _row(array, types.intp), emit


@intrinsic
def _store(_: Any, array: Any, index: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _row), emit


@intrinsic
def _spread(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _row(types.float64), emit


@intrinsic
def _multiply_add(_: Any, left: Any, right: Any, total: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(function, args)

    return _row(_row, _row, _row), emit


@intrinsic
def _total(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(lanes) > 1:
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        return lanes[0]

    return types.float64(_row), emit


@_compiled
def _aligned(size: int) -> np.ndarray:
    """An array that starts on a cache line, so that no row straddles one more than it must."""
    array = np.empty(size + 8)
    skip = -np.intp(array.ctypes.data) % 64 // 8
    return array[skip : skip + size]


@_compiled
def _gather(state: np.ndarray, start: int, geometry: Any, tile: np.ndarray) -> None:
    rows, lanes, places, _ = geometry
    if lanes[-1] == LANES - 1:
        for row in range(len(rows)):
            _store(tile, places[row], _load(state, start + rows[row]))
    else:
        for row in range(len(rows)):
            source, target = np.uintp(start + rows[row]), np.uintp(places[row])
            for lane in range(LANES):
                tile[target + np.uintp(lane)] = state[source + np.uintp(lanes[lane])]


@_compiled
def _scatter(tile: np.ndarray, geometry: Any, state: np.ndarray, start: int) -> None:
    rows, lanes, places, _ = geometry
    if lanes[-1] == LANES - 1:
        for row in range(len(rows)):
            _store(state, start + rows[row], _load(tile, places[row]))
    else:
        for row in range(len(rows)):
            source, target = np.uintp(places[row]), np.uintp(start + rows[row])
            for lane in range(LANES):
                state[target + np.uintp(lanes[lane])] = tile[source + np.uintp(lane)]


@_compiled
def _apply(
    matrix: np.ndarray, places: np.ndarray, source: np.ndarray, target: np.ndarray, held: np.ndarray
) -> None:
    """Multiply each group of rows of ``source`` by ``matrix``; ``target`` may be ``source``."""
    size = len(matrix)
    for group in range(0, len(places), size):
        for j in range(size):
            _store(held, j * LANES, _load(source, places[np.uintp(group + j)]))
        for i in range(0, size, 4):
            a = b = c = d = _spread(0.0)
            for j in range(size):
                row = _load(held, j * LANES)
                a = _multiply_add(_spread(matrix[np.uintp(i), j]), row, a)
                b = _multiply_add(_spread(matrix[np.uintp(i + 1), j]), row, b)
                c = _multiply_add(_spread(matrix[np.uintp(i + 2), j]), row, c)
                d = _multiply_add(_spread(matrix[np.uintp(i + 3), j]), row, d)
            _store(target, places[np.uintp(group + i)], a)
            _store(target, places[np.uintp(group + i + 1)], b)
            _store(target, places[np.uintp(group + i + 2)], c)
            _store(target, places[np.uintp(group + i + 3)], d)


@_compiled
def _correlate(
    adjoint: np.ndarray, state: np.ndarray, places: np.ndarray, sums: np.ndarray, size: int
) -> None:
    """Add to the row ``sums[i, j]`` the products of row i of ``adjoint`` and row j of ``state``."""
    span = 8 * size  # this many rows of both tiles stay in the first-level cache
    for first in range(0, len(places), span):
        for i in range(size):
            for j in range(0, size, 4):
                at = (i * size + j) * LANES
                a, b = _load(sums, at), _load(sums, at + LANES)
                c, d = _load(sums, at + 2 * LANES), _load(sums, at + 3 * LANES)
                for group in range(first, first + span, size):
                    row = _load(adjoint, places[np.uintp(group + i)])
                    a = _multiply_add(row, _load(state, places[np.uintp(group + j)]), a)
                    b = _multiply_add(row, _load(state, places[np.uintp(group + j + 1)]), b)
                    c = _multiply_add(row, _load(state, places[np.uintp(group + j + 2)]), c)
                    d = _multiply_add(row, _load(state, places[np.uintp(group + j + 3)]), d)
                _store(sums, at, a)
                _store(sums, at + LANES, b)
                _store(sums, at + 2 * LANES, c)
                _store(sums, at + 3 * LANES, d)


@_compiled
def _square(matrices: np.ndarray, bounds: np.ndarray, block: int) -> np.ndarray:
    size = int(np.sqrt(bounds[block + 1] - bounds[block]))
    return matrices[bounds[block] : bounds[block + 1]].reshape(size, size)


@_compiled
def forward(
    starts: np.ndarray,
    geometry: Any,
    matrices: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> None:
    """Take the tiles at ``starts`` through all blocks, from ``source`` into ``target``."""
    tile, held = _aligned(geometry.places[-1] + LANES), _aligned(64 * LANES)
    for start in starts:
        _gather(source, start, geometry, tile)
        for block in range(len(bounds) - 1):
            _apply(_square(matrices, bounds, block), geometry.groups[block], tile, tile, held)
        _scatter(tile, geometry, target, start)


@_compiled
def backward(
    starts: np.ndarray,
    geometry: Any,
    matrices: np.ndarray,
    bounds: np.ndarray,
    state: np.ndarray,
    adjoint: np.ndarray,
) -> np.ndarray:
    """Pull ``adjoint`` back in place, and return these tiles' share of the matrices' gradient.

    ``state`` is the input of the first block. The later inputs are recomputed in the cache.
    """
    count, size = len(bounds) - 1, geometry.places[-1] + LANES
    inputs = [_aligned(size) for _ in range(count)]
    transposes = [_square(matrices, bounds, block).T.copy() for block in range(count)]
    tile, held, sums = _aligned(size), _aligned(64 * LANES), _aligned(len(matrices) * LANES)
    sums[:] = 0
    for start in starts:
        _gather(state, start, geometry, inputs[0])
        for block in range(count - 1):
            matrix = _square(matrices, bounds, block)
            _apply(matrix, geometry.groups[block], inputs[block], inputs[block + 1], held)
        _gather(adjoint, start, geometry, tile)
        for block in range(count - 1, -1, -1):
            places, matrix = geometry.groups[block], transposes[block]
            _correlate(tile, inputs[block], places, sums[bounds[block] * LANES :], len(matrix))
            _apply(matrix, places, tile, tile, held)
        _scatter(tile, geometry, adjoint, start)
    return np.array([_total(_load(sums, entry * LANES)) for entry in range(len(matrices))])
