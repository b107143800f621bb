"""An exact answer from the blocks in one light cone, with the live wires as a density matrix."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod

import autograd.builtins
import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from ..circuits.values import Array
from ..plan import Cost
from ..states.evolution import CALL, recomputed
from .block_order import Stop

Readings = Mapping[int, np.ndarray]
"""For each measured wire, the rows of Pauli weights that are asked for. Others are traced out."""


def cone_cost(stops: Sequence[Stop], rows: Mapping[int, int]) -> Cost:
    """``rows`` counts those of each reading. A backward pass runs the cone again."""
    work, largest, in_all, read = 0.0, 0, 0, 1
    for stop in stops:
        before = read * 4 ** len(stop.live)
        read *= prod(rows.get(wire, 1) for wire in stop.end)
        after = read * 4 ** (stop.width - len(stop.end))
        work += 2 * CALL + after * 4 ** (len(stop.wires) - len(stop.begin)) + 16 * (before + after)
        largest = max(largest, 2 * before + after)
        in_all += after
    return Cost(work, largest, in_all)


def read_cone(stops: Sequence[Stop], tensors: Sequence[Array], readings: Readings) -> Array:
    """A vector over all choices of rows, in which the first reading varies slowest.

    Each of the ``tensors`` is a block with an axis for each wire, and then one for each wire that
    has begun before it.
    """
    needed = [tensors[stop.block] for stop in stops]
    contract = partial(_contract, stops, readings)
    if any(map(isbox, needed)):
        return recomputed(autograd.builtins.tuple(needed), contract)
    return contract(needed)


def _contract(stops: Sequence[Stop], readings: Readings, tensors: Sequence[Array]) -> Array:
    state: Array = np.ones(())
    axes: list[int] = []  # the wire of each of the state's axes
    for stop, tensor in zip(stops, tensors, strict=True):
        tensor, outputs = _ended(tensor, stop, readings)
        inputs = [wire for wire in stop.wires if wire not in stop.begin]
        shared = [axes.index(wire) for wire in inputs]
        state = anp.tensordot(tensor, state, (list(range(len(outputs), tensor.ndim)), shared))
        axes = outputs + [wire for wire in axes if wire not in inputs]
    return anp.ravel(anp.transpose(state, [axes.index(wire) for wire in readings if wire in axes]))


def _ended(tensor: Array, stop: Stop, readings: Readings) -> tuple[Array, list[int]]:
    """A block whose ending wires are read or traced out, and the wires of its other outputs."""
    outputs = list(stop.wires)
    for wire in stop.end:
        axis = outputs.index(wire)
        del outputs[axis]
        if wire not in readings:
            tensor = tensor[(slice(None),) * axis + (0,)]  # the identity's coefficient
        elif len(readings[wire]) == 1:  # a long string would leave more axes than NumPy takes
            tensor = anp.tensordot(readings[wire][0], tensor, ([0], [axis]))
        else:
            tensor = anp.tensordot(readings[wire], tensor, ([1], [axis]))
            outputs.insert(0, wire)
    return tensor, outputs
