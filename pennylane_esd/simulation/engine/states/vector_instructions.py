"""Instructions for compiled loops. Each acts on a *row*: ``LANES`` numbers as one LLVM vector."""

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

SINGLE_LANES = 16
"""Those of a row in single precision, on any processor."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_QUAD = ir.VectorType(ir.DoubleType(), 4)


def compiled(function: Callable) -> Any:
    try:
        return njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # there is no folder to write to, so each process compiles anew
        return njit(function, nogil=True, error_model="numpy")


class _Row(types.Type):
    """Numba's caches outlive an upgrade, and fail to load if this name has gone."""

    def __init__(self, number: Any, vector: Any) -> None:
        self.vector = vector
        super().__init__(name=f"Row({number})")


_row = _Row(types.float64, _VECTOR)
_ROWS = {
    types.float64: _row,
    types.float32: _Row(types.float32, ir.VectorType(ir.FloatType(), SINGLE_LANES)),
}


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _ROWS[array.dtype].vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(address, align=4, typ=signature.return_type.vector)

    return _ROWS[array.dtype](array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _ROWS[array.dtype]), emit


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
def load_quads(_: Any, state: Any, start: Any, lanes: Any, first: Any) -> Any:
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
def store_quads(_: Any, state: Any, start: Any, lanes: Any, first: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for index, address in enumerate(_quad_addresses(context, builder, signature, args)):
            run = _shuffle(builder, args[4], args[4], range(4 * index, 4 * index + 4))
            builder.store(run, address, align=8)

    return types.void(state, types.intp, lanes, types.intp, _row), emit


@intrinsic
def transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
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
def repeated(_: Any, number: Any) -> Any:
    """A row with the number in every lane; a complex one takes two lanes at a time."""
    row = _ROWS[getattr(number, "underlying_float", number)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_complex = isinstance(number, types.Complex)
        parts = [builder.extract_value(args[0], k) for k in range(2)] if is_complex else args
        start = row.vector(ir.Undefined)
        for lane, part in enumerate(parts):
            start = builder.insert_element(start, part, ir.IntType(32)(lane))
        return _shuffle(builder, start, start, (k % len(parts) for k in range(row.vector.count)))

    return row(number), emit


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, summand: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = left.vector
        kind = ir.FunctionType(vector, [vector] * 3)
        name = f"llvm.fmuladd.v{vector.count}{vector.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return left(left, left, left), emit


@intrinsic
def multiply(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*args)

    return left(left, left), emit


@intrinsic
def swapped(_: Any, row: Any) -> Any:
    """A row of complex numbers with their real and imaginary parts exchanged."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[0], (lane ^ 1 for lane in range(row.vector.count)))

    return row(row), emit


@intrinsic
def total(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(lanes) > 1:
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        return lanes[0]

    return types.float64(_row), emit


@compiled
def aligned(size: int) -> np.ndarray:
    """An array that starts on a cache line, so that no row straddles one more than it must."""
    array = np.empty(size + 8)
    skip = -np.intp(array.ctypes.data) % 64 // 8
    return array[skip : skip + size]
