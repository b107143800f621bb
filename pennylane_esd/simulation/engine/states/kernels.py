"""Compiled loops that take a large state through several blocks while a tile is in the cache.

A tile holds every value of a few *active* axes, as rows of ``LANES`` numbers along two idle
axes. No block touches the idle axes, so all arithmetic is on whole rows, which are LLVM vectors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

# Numba files compiled code under these very features. Asking the processor instead would let
# two machines that share a folder and NUMBA_CPU_NAME load each other's width.
_, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()

LANES = 16 if "+avx512f" in _FEATURES else 8
"""A row is two of the processor's vectors, so that four running sums stay in its registers."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_HELD = 4 * 64 * LANES  # four groups of the widest block
_QUAD = ir.VectorType(ir.DoubleType(), 4)


def _compiled(function: Callable) -> Any:
    try:
        return njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # there is no folder to write to, so each process compiles anew
        return njit(function, nogil=True, error_model="numpy")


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


def _shuffle(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(places))


def _quad_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """From (state, start, lanes, first): the places of the lanes first, first + 4, …"""
    state, lanes = (
        context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2)
    )
    addresses = []
    for lane in range(0, LANES, 4):
        entry = builder.gep(lanes, [builder.add(args[3], args[3].type(lane))])
        place = builder.gep(state, [builder.add(args[1], builder.load(entry))])
        addresses.append(builder.bitcast(place, _QUAD.as_pointer()))
    return addresses


@intrinsic
def _load_quads(_: Any, state: Any, start: Any, lanes: Any, first: Any) -> Any:
    """A row out of runs of four numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _quad_addresses(context, builder, signature, args)
        runs = [builder.load(address, align=8, typ=_QUAD) for address in addresses]
        while len(runs) > 1:
            pairs = zip(runs[::2], runs[1::2], strict=True)
            runs = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return runs[0]

    return _row(state, types.intp, lanes, types.intp), emit


@intrinsic
def _store_quads(_: Any, state: Any, start: Any, lanes: Any, first: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for index, address in enumerate(_quad_addresses(context, builder, signature, args)):
            run = _shuffle(builder, args[4], args[4], range(4 * index, 4 * index + 4))
            builder.store(run, address, align=8)

    return types.void(state, types.intp, lanes, types.intp, _row), emit


@intrinsic
def _transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four rows, with each 4 × 4 square of them transposed."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = list(args)
        for bit in (1, 2):  # exchange this bit of the row's number with that of the lane's
            low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
            high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
            rows = [
                _shuffle(builder, rows[row & ~bit], rows[row | bit], high if row & bit else low)
                for row in range(4)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_row, 4)(_row, _row, _row, _row), emit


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
    """The state's last axis, whose four numbers lie together, runs along the lanes or the rows."""
    rows, lanes, places, _ = geometry
    if lanes[1] == 1:
        for row in range(len(rows)):
            _store(tile, places[row], _load_quads(state, start + rows[row], lanes, 0))
        return
    for row in range(0, len(rows), 4):
        at = start + rows[row]
        a, b = _load_quads(state, at, lanes, 0), _load_quads(state, at, lanes, 1)
        c, d = _load_quads(state, at, lanes, 2), _load_quads(state, at, lanes, 3)
        a, b, c, d = _transposed(a, b, c, d)
        _store(tile, places[row], a)
        _store(tile, places[row + 1], b)
        _store(tile, places[row + 2], c)
        _store(tile, places[row + 3], d)


@_compiled
def _scatter(tile: np.ndarray, geometry: Any, state: np.ndarray, start: int) -> None:
    rows, lanes, places, _ = geometry
    if lanes[1] == 1:
        for row in range(len(rows)):
            _store_quads(state, start + rows[row], lanes, 0, _load(tile, places[row]))
        return
    for row in range(0, len(rows), 4):
        at = start + rows[row]
        a, b = _load(tile, places[row]), _load(tile, places[row + 1])
        c, d = _load(tile, places[row + 2]), _load(tile, places[row + 3])
        a, b, c, d = _transposed(a, b, c, d)
        _store_quads(state, at, lanes, 0, a)
        _store_quads(state, at, lanes, 1, b)
        _store_quads(state, at, lanes, 2, c)
        _store_quads(state, at, lanes, 3, d)


@_compiled
def _sparse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries that are not zero, where in ``held`` each one's factor is, and each row's end.

    A rotation mixes pairs of coefficients and Pauli noise none, so most of a block is zero.
    """
    entries, factors = np.empty(matrix.size), np.empty(matrix.size, np.uintp)
    ends, count = np.empty(len(matrix), np.uintp), 0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            if matrix[i, j] != 0:
                entries[count], factors[count] = matrix[i, j], 4 * j * LANES
                count += 1
        ends[i] = count
    return entries, factors, ends


@_compiled
def _apply(
    matrix: Any, places: np.ndarray, source: np.ndarray, target: np.ndarray, held: np.ndarray
) -> None:
    """Multiply each group of rows of ``source`` by a sparse matrix; ``target`` may be ``source``.

    Four groups are taken at a time, which share the cost of reading the matrix.
    """
    entries, factors, ends = matrix
    size = len(ends)
    for group in range(0, len(places), 4 * size):
        for j in range(size):
            for k in range(4):
                row = _load(source, places[np.uintp(group + k * size + j)])
                _store(held, (4 * j + k) * LANES, row)
        entry = np.uintp(0)
        for i in range(size):
            a = b = c = d = _spread(0.0)
            while entry < ends[np.uintp(i)]:
                weight, at = _spread(entries[entry]), np.intp(factors[entry])
                a = _multiply_add(weight, _load(held, at), a)
                b = _multiply_add(weight, _load(held, at + LANES), b)
                c = _multiply_add(weight, _load(held, at + 2 * LANES), c)
                d = _multiply_add(weight, _load(held, at + 3 * LANES), d)
                entry += np.uintp(1)
            _store(target, places[np.uintp(group + i)], a)
            _store(target, places[np.uintp(group + size + i)], b)
            _store(target, places[np.uintp(group + 2 * size + i)], c)
            _store(target, places[np.uintp(group + 3 * size + i)], d)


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
    tile, held = _aligned(geometry.places[-1] + LANES), _aligned(_HELD)
    blocks = [_sparse(_square(matrices, bounds, block)) for block in range(len(bounds) - 1)]
    for start in starts:
        _gather(source, start, geometry, tile)
        for block in range(len(blocks)):
            _apply(blocks[block], geometry.groups[block], tile, tile, held)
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
    blocks = [_sparse(_square(matrices, bounds, block)) for block in range(count)]
    transposes = [_sparse(_square(matrices, bounds, block).T.copy()) for block in range(count)]
    tile, held, sums = _aligned(size), _aligned(_HELD), _aligned(len(matrices) * LANES)
    sums[:] = 0
    for start in starts:
        _gather(state, start, geometry, inputs[0])
        for block in range(count - 1):
            _apply(blocks[block], geometry.groups[block], inputs[block], inputs[block + 1], held)
        _gather(adjoint, start, geometry, tile)
        for block in range(count - 1, -1, -1):
            places, matrix = geometry.groups[block], transposes[block]
            _correlate(tile, inputs[block], places, sums[bounds[block] * LANES :], len(matrix[2]))
            _apply(matrix, places, tile, tile, held)
        _scatter(tile, geometry, adjoint, start)
    return np.array([_total(_load(sums, entry * LANES)) for entry in range(len(matrices))])
