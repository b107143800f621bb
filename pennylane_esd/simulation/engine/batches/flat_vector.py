"""Lay arrays out in one vector, which is the form in which derivatives pass between frameworks."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox

from ..circuits.circuit import NumericCircuit
from ..circuits.values import Array


@primitive
def concatenate(*arrays: Array) -> np.ndarray:
    """All entries in one vector. The gradient of Autograd's own is quadratic in the arrays."""
    return np.concatenate([np.asarray(array, float).ravel() for array in arrays])


def _concatenate_vjp(argnums: Sequence[int], _: Any, arrays: Sequence[Any], __: Any) -> Callable:
    shapes = [getattr(array, "shape", ()) for array in arrays]
    starts = [0, *accumulate(getattr(array, "size", 1) for array in arrays)]
    return lambda g: [
        anp.reshape(g[starts[i] : starts[i + 1]], shapes[i]) if shapes[i] else g[starts[i]]
        for i in argnums
    ]


defvjp_argnums(concatenate, _concatenate_vjp)


def pack(answers: Sequence[Sequence[Array]], variables: Array) -> Array:
    """The answers of all circuits."""
    flat = concatenate(*(answer for of_circuit in answers for answer in of_circuit))
    # Results outside the light cone of every variable have a gradient too: zero.
    return flat if isbox(flat) or not isbox(variables) else flat + 0 * variables[0]


def _split(flat: Array, sizes: list[int]) -> Sequence[Array]:
    return [flat[start:stop] for start, stop in pairwise([0, *accumulate(sizes)])]


def unpack(
    flat: Any,
    circuits: Sequence[NumericCircuit],
    split: Callable[[Any, list[int]], Sequence] = _split,
) -> list[list[Any]]:
    """The inverse of :func:`pack`, but that each element's answer stays a vector."""
    sizes = [request.size * (c.count or 1) for c in circuits for request in c.requests]
    pieces = iter(split(flat, sizes))
    return [
        [next(pieces).reshape(c.count, -1) if c.count else next(pieces) for _ in c.requests]
        for c in circuits
    ]
