"""Compiled loops that take a large state through several blocks while a tile is in the cache.

A tile holds every value of a few *active* axes, as rows of ``LANES`` numbers along two idle
axes. No block touches the idle axes, so all arithmetic is on whole rows, which are LLVM vectors.
"""

from typing import Any

import numpy as np

from ..threads import StopFlag
from .vector_instructions import (
    LANES,
    aligned,
    compiled,
    load,
    load_quads,
    multiply,
    multiply_add,
    repeated,
    store,
    store_quads,
    total,
    transposed,
)

_HELD = 4 * 64 * LANES  # four groups of the widest block


@compiled
def _gather(state: np.ndarray, start: int, geometry: Any, tile: np.ndarray) -> None:
    """The state's last axis, whose four numbers lie together, runs along the lanes or the rows."""
    rows, lanes, places, _ = geometry
    if lanes[1] == 1:
        for row in range(len(rows)):
            store(tile, places[row], load_quads(state, start + rows[row], lanes, 0))
        return
    for row in range(0, len(rows), 4):
        at = start + rows[row]
        a, b = load_quads(state, at, lanes, 0), load_quads(state, at, lanes, 1)
        c, d = load_quads(state, at, lanes, 2), load_quads(state, at, lanes, 3)
        a, b, c, d = transposed(a, b, c, d)
        store(tile, places[row], a)
        store(tile, places[row + 1], b)
        store(tile, places[row + 2], c)
        store(tile, places[row + 3], d)


@compiled
def _scatter(tile: np.ndarray, geometry: Any, state: np.ndarray, start: int) -> None:
    rows, lanes, places, _ = geometry
    if lanes[1] == 1:
        for row in range(len(rows)):
            store_quads(state, start + rows[row], lanes, 0, load(tile, places[row]))
        return
    for row in range(0, len(rows), 4):
        at = start + rows[row]
        a, b = load(tile, places[row]), load(tile, places[row + 1])
        c, d = load(tile, places[row + 2]), load(tile, places[row + 3])
        a, b, c, d = transposed(a, b, c, d)
        store_quads(state, at, lanes, 0, a)
        store_quads(state, at, lanes, 1, b)
        store_quads(state, at, lanes, 2, c)
        store_quads(state, at, lanes, 3, d)


@compiled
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


@compiled
def _pairs(matrix: np.ndarray) -> np.ndarray:
    """Its rows in pairs that it mixes with no others, or none if there are no such pairs.

    A rotation about a Pauli string has them, and so has CNOT, also with Pauli noise.
    """
    linked = (matrix != 0) | (matrix.T != 0)
    np.fill_diagonal(linked, False)
    paired, single = [0][:0], [0][:0]
    for i in range(len(matrix)):
        (partners,) = np.nonzero(linked[i])
        if len(partners) > 1:
            return np.empty(0, np.intp)
        if not len(partners):
            single.append(i)
        elif i < partners[0]:
            paired.extend((i, partners[0]))
    return np.array(paired + single)


@compiled
def _prepared(matrix: np.ndarray) -> Any:
    return matrix, _pairs(matrix), _sparse(matrix)


@compiled
def _apply(
    block: Any, places: np.ndarray, source: np.ndarray, target: np.ndarray, held: np.ndarray
) -> None:
    """Multiply each group of rows of ``source`` by a matrix; ``target`` may be ``source``."""
    matrix, pairs, sparse = block
    if len(pairs):
        _apply_in_pairs(matrix, pairs, places, source, target)
    else:
        _apply_sparse(sparse, places, source, target, held)


@compiled
def _apply_in_pairs(
    matrix: np.ndarray,
    pairs: np.ndarray,
    places: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> None:
    """A pair fits the registers, so no row is copied."""
    span = 16 * len(matrix)  # rows that lie near each other
    for start in range(0, len(places), span):
        for pair in range(0, len(pairs), 2):
            i, j = pairs[pair], pairs[pair + 1]
            ii, ij = repeated(matrix[i, i]), repeated(matrix[i, j])
            ji, jj = repeated(matrix[j, i]), repeated(matrix[j, j])
            for group in range(start, start + span, len(matrix)):
                first, second = places[np.uintp(group + i)], places[np.uintp(group + j)]
                x, y = load(source, first), load(source, second)
                store(target, first, multiply_add(ii, x, multiply(ij, y)))
                store(target, second, multiply_add(jj, y, multiply(ji, x)))


@compiled
def _apply_sparse(
    matrix: Any, places: np.ndarray, source: np.ndarray, target: np.ndarray, held: np.ndarray
) -> None:
    """Four groups are copied to ``held`` at a time, and share the cost of reading the matrix."""
    entries, factors, ends = matrix
    size = len(ends)
    for group in range(0, len(places), 4 * size):
        for j in range(size):
            for k in range(4):
                row = load(source, places[np.uintp(group + k * size + j)])
                store(held, (4 * j + k) * LANES, row)
        entry = np.uintp(0)
        for i in range(size):
            a = b = c = d = repeated(0.0)
            while entry < ends[np.uintp(i)]:
                weight, at = repeated(entries[entry]), np.intp(factors[entry])
                a = multiply_add(weight, load(held, at), a)
                b = multiply_add(weight, load(held, at + LANES), b)
                c = multiply_add(weight, load(held, at + 2 * LANES), c)
                d = multiply_add(weight, load(held, at + 3 * LANES), d)
                entry += np.uintp(1)
            store(target, places[np.uintp(group + i)], a)
            store(target, places[np.uintp(group + size + i)], b)
            store(target, places[np.uintp(group + 2 * size + i)], c)
            store(target, places[np.uintp(group + 3 * size + i)], d)


@compiled
def _correlate(
    adjoint: np.ndarray, state: np.ndarray, places: np.ndarray, sums: np.ndarray, size: int
) -> None:
    """Add to the row ``sums[i, j]`` the products of row i of ``adjoint`` and row j of ``state``."""
    span = 8 * size  # this many rows of both tiles stay in the first-level cache
    for first in range(0, len(places), span):
        for i in range(size):
            for j in range(0, size, 4):
                at = (i * size + j) * LANES
                a, b = load(sums, at), load(sums, at + LANES)
                c, d = load(sums, at + 2 * LANES), load(sums, at + 3 * LANES)
                for group in range(first, first + span, size):
                    row = load(adjoint, places[np.uintp(group + i)])
                    a = multiply_add(row, load(state, places[np.uintp(group + j)]), a)
                    b = multiply_add(row, load(state, places[np.uintp(group + j + 1)]), b)
                    c = multiply_add(row, load(state, places[np.uintp(group + j + 2)]), c)
                    d = multiply_add(row, load(state, places[np.uintp(group + j + 3)]), d)
                store(sums, at, a)
                store(sums, at + LANES, b)
                store(sums, at + 2 * LANES, c)
                store(sums, at + 3 * LANES, d)


@compiled
def _square(matrices: np.ndarray, bounds: np.ndarray, block: int) -> np.ndarray:
    size = int(np.sqrt(bounds[block + 1] - bounds[block]))
    return matrices[bounds[block] : bounds[block + 1]].reshape(size, size)


@compiled
def forward(
    starts: np.ndarray,
    geometry: Any,
    matrices: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    stop: StopFlag,
) -> None:
    """Take the tiles at ``starts`` through all blocks, from ``source`` into ``target``."""
    tile, held = aligned(geometry.places[-1] + LANES), aligned(_HELD)
    blocks = [_prepared(_square(matrices, bounds, block)) for block in range(len(bounds) - 1)]
    for start in starts:
        if stop[0]:
            break
        _gather(source, start, geometry, tile)
        for block in range(len(blocks)):
            _apply(blocks[block], geometry.groups[block], tile, tile, held)
        _scatter(tile, geometry, target, start)


@compiled
def backward(
    starts: np.ndarray,
    geometry: Any,
    matrices: np.ndarray,
    bounds: np.ndarray,
    state: np.ndarray,
    adjoint: np.ndarray,
    stop: StopFlag,
) -> np.ndarray:
    """Pull ``adjoint`` back in place, and return these tiles' share of the matrices' gradient.

    ``state`` is the input of the first block. The later inputs are recomputed in the cache.
    """
    count, size = len(bounds) - 1, geometry.places[-1] + LANES
    inputs = [aligned(size) for _ in range(count)]
    blocks = [_prepared(_square(matrices, bounds, block)) for block in range(count)]
    transposes = [_prepared(_square(matrices, bounds, block).T.copy()) for block in range(count)]
    tile, held, sums = aligned(size), aligned(_HELD), aligned(len(matrices) * LANES)
    sums[:] = 0
    for start in starts:
        if stop[0]:
            break
        _gather(state, start, geometry, inputs[0])
        for block in range(count - 1):
            _apply(blocks[block], geometry.groups[block], inputs[block], inputs[block + 1], held)
        _gather(adjoint, start, geometry, tile)
        for block in range(count - 1, -1, -1):
            places, matrix = geometry.groups[block], transposes[block]
            _correlate(tile, inputs[block], places, sums[bounds[block] * LANES :], len(matrix[0]))
            _apply(matrix, places, tile, tile, held)
        _scatter(tile, geometry, adjoint, start)
    return np.array([total(load(sums, entry * LANES)) for entry in range(len(matrices))])
