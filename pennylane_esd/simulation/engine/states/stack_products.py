"""Multiply some axes of a stack, whose last axis runs over the elements, by transfer matrices.

Each product is one step of Autograd's, and its derivatives are again products of this file.
"""

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ..circuits.values import Array

_LONG_ROW = 16  # shorter rows are gathered first, as a matrix product would not repay its call


def apply(matrix: Array, axes: tuple[int, ...], stack: Array) -> Array:
    """One matrix for all elements, or one for each on a first axis."""
    if matrix.ndim == 2:
        return _shared(matrix, stack, axes)
    if len(axes) == 1:
        entries = anp.transpose(matrix, (1, 2, 0))
        rows = anp.reshape(stack, (4 ** axes[0], 4, -1, stack.shape[-1]))
        if stack.shape[-1] < len(matrix):
            rows = rows * np.ones(len(matrix))
        return anp.reshape(_elementwise(entries, rows), (*stack.shape[:-1], -1))
    width = stack.ndim - 1
    order = [width, *axes, *(axis for axis in range(width) if axis not in axes)]
    columns = anp.reshape(anp.transpose(stack, order), (stack.shape[-1], matrix.shape[-1], -1))
    return restored(anp.matmul(matrix, columns), order)


def restored(array: Array, order: list[int]) -> Array:
    """The stack whose axes, in this order, have been joined to those of ``array``."""
    shape = [-1 if axis == len(order) - 1 else 4 for axis in order]
    return anp.transpose(anp.reshape(array, shape), tuple(map(order.index, range(len(order)))))


def _order(axes: tuple[int, ...], stack: np.ndarray) -> tuple[list[int], int]:
    """An order in which ``axes`` are neighbours, and the place of the first. It spares a copy."""
    others = [axis for axis in range(stack.ndim) if axis not in axes]
    place = min(axes)
    if stack.size < _LONG_ROW * 4 ** (place + len(axes)):
        place = 0
    return [*others[:place], *axes, *others[place:]], place


def _split(stack: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    order, place = _order(axes, stack)
    return stack.transpose(order).reshape(4**place, 4 ** len(axes), -1)


@primitive
def _shared(matrix: Array, stack: Array, axes: tuple[int, ...]) -> np.ndarray:
    order, _ = _order(axes, stack)
    product = (matrix @ _split(stack, axes)).reshape(stack.shape)
    inverse = [order.index(axis) for axis in range(stack.ndim)]
    return np.ascontiguousarray(product.transpose(inverse))


@primitive
def _correlation(left: Array, right: Array, axes: tuple[int, ...]) -> np.ndarray:
    """The matrix of the products of two stacks, summed over all axes but ``axes``."""
    return (_split(left, axes) @ _split(right, axes).swapaxes(1, 2)).sum(axis=0)


defvjp(
    _shared,
    lambda _, matrix, stack, axes: lambda g: _correlation(g, stack, axes),
    lambda _, matrix, stack, axes: lambda g: _shared(matrix.T, g, axes),
)
defvjp(
    _correlation,
    lambda _, left, right, axes: lambda g: _shared(g, right, axes),
    lambda _, left, right, axes: lambda g: _shared(g.T, left, axes),
)


@primitive
def _elementwise(entries: Array, rows: Array) -> np.ndarray:
    return np.einsum("ije,ajbe->aibe", np.ascontiguousarray(entries), rows)


@primitive
def _elementwise_correlation(left: Array, right: Array) -> np.ndarray:
    return np.einsum("aibe,ajbe->ije", left, right)


defvjp(
    _elementwise,
    lambda _, entries, rows: lambda g: _elementwise_correlation(g, rows),
    lambda _, entries, rows: lambda g: _elementwise(anp.swapaxes(entries, 0, 1), g),
)
defvjp(
    _elementwise_correlation,
    lambda _, left, right: lambda g: _elementwise(g, right),
    lambda _, left, right: lambda g: _elementwise(anp.swapaxes(g, 0, 1), left),
)
