"""An exact answer from the blocks in one light cone, which are contracted as a tensor network."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import count

import autograd.builtins
import autograd.numpy as anp
from autograd.tracer import isbox

from ..circuits.values import Array
from ..contraction import Tensor, best_tree, contracted, join
from ..plan import Expense
from ..states.evolution import CALL, recomputed
from .block_order import Stop

_MOST_SEARCHED = 150  # blocks; a longer cone is a strip, which the sweep's own order suits

Readings = Mapping[int, Array]
"""For each measured wire, the rows of Pauli weights that are asked for. Others are traced out."""

_Legs = tuple[tuple[int, int], ...]
"""The number and the dimension of each axis of a tensor."""


class Cone:
    """Some ``stops``, of whose measured wires each has a number of ``rows``."""

    def __init__(self, stops: Sequence[Stop], rows: Mapping[int, int]) -> None:
        self._stops = stops
        numbers, leg_of = count(), dict[int, int]()
        shape: list[_Legs] = []
        for stop in stops:
            inputs = [(leg_of[wire], 4) for wire in stop.wires if wire not in stop.begin]
            leg_of.update({wire: next(numbers) for wire in stop.wires})
            sizes = {wire: rows.get(wire, 1) if wire in stop.end else 4 for wire in stop.wires}
            outputs = [(leg_of[wire], size) for wire, size in sizes.items() if size > 1]
            shape.append((*outputs, *inputs))
        self._leaves, self._joins = _network(tuple(shape))
        root = self._joins[-1] if self._joins else self._leaves[0]
        open_legs: list[Hashable] = list(root.legs)
        self._order = [open_legs.index(leg_of[wire]) for wire, size in rows.items() if size > 1]
        # A backward pass runs the cone again, so nothing of it is kept until then.
        self.cost = Expense(root.work + CALL * len(stops), root.peak + root.kept)

    def read(self, tensors: Sequence[Array], readings: Readings) -> Array:
        """A vector over all choices of rows, in which the first reading varies slowest.

        Each of the ``tensors`` is a block with an axis for each wire, and then one for each wire
        that has begun before it.
        """
        inputs = [*readings.values(), *(tensors[stop.block] for stop in self._stops)]
        contract = partial(self._contract, list(readings))
        if any(map(isbox, inputs)):
            return recomputed(autograd.builtins.tuple(inputs), contract)
        return contract(inputs)

    def _contract(self, wires: Sequence[int], inputs: Sequence[Array]) -> Array:
        arrays = list(inputs)
        readings = dict(zip(wires, arrays, strict=False))
        triples = zip(self._leaves, arrays[len(wires) :], self._stops, strict=True)
        values = {leaf: _ended(tensor, stop, readings) for leaf, tensor, stop in triples}
        for node in self._joins:
            values[node] = contracted(node, *map(values.pop, node.children))
        (result,) = values.values()
        return anp.ravel(anp.transpose(result, self._order))


@lru_cache(maxsize=256)
def _network(shape: tuple[_Legs, ...]) -> tuple[list[Tensor], list[Tensor]]:
    """The leaves, and the joins in turn. Along a chain, most cones have one of a few shapes."""
    leaves = [Tensor(dict(legs)) for legs in shape]
    is_searched = len(leaves) <= _MOST_SEARCHED
    root = best_tree(leaves[:1], leaves[1:]) if is_searched else reduce(join, leaves)
    joins, waiting = [], [root]
    while waiting:
        if (node := waiting.pop()).children:
            joins.append(node)
            waiting += node.children
    return leaves, joins[::-1]


def _ended(tensor: Array, stop: Stop, readings: Readings) -> Array:
    """A block whose ending wires are read or traced out. An axis of one entry is dropped."""
    for axis, wire in reversed(list(enumerate(stop.wires))):
        if wire not in stop.end:
            continue
        if wire not in readings:
            tensor = tensor[(slice(None),) * axis + (0,)]  # the identity's coefficient
        elif len(readings[wire]) == 1:
            tensor = anp.tensordot(readings[wire][0], tensor, ([0], [axis]))
        else:
            tensor = anp.moveaxis(anp.tensordot(readings[wire], tensor, ([1], [axis])), 0, axis)
    return tensor
