"""Contract a network of states and blocks, in an order that is chosen for its cost."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import log2, prod
from operator import xor
from typing import Any

import autograd.numpy as anp
import opt_einsum

from .circuits.sizes import capped
from .circuits.values import Array
from .plan import PEAK_WEIGHT
from .states.evolution import CALL
from .threads import interruptible

_POWERS = (0.75, 1.5)  # a greedy order can go astray, but these two seldom do so together


@dataclass(eq=False)
class Tensor:
    """A tensor with named ``legs``: a leaf, or the contraction of two ``children``.

    ``wires`` are the measured wires that its value depends on. ``work``, ``peak`` and ``kept`` are
    for the whole subtree.
    """

    legs: dict[Hashable, int]
    wires: tuple[int, ...] = ()
    children: tuple["Tensor", ...] = ()
    work: float = 0
    peak: int = 0
    kept: int = 0

    def __post_init__(self) -> None:
        self.size: int = capped(prod(self.legs.values()))

    def touches(self, other: "Tensor") -> bool:
        return not self.legs.keys().isdisjoint(other.legs)


def join(left: Tensor, right: Tensor) -> Tensor:
    legs = {
        leg: dimension
        for leg, dimension in (left.legs | right.legs).items()
        if (leg in left.legs) != (leg in right.legs)
    }
    size, inputs = capped(prod(legs.values())), left.size + right.size
    arithmetic = capped(prod((left.legs | right.legs).values()))
    return Tensor(
        legs,
        left.wires + right.wires,
        (left, right),
        work=left.work + right.work + CALL + arithmetic + 16 * (inputs + size),
        # A contraction transposes both inputs into copies.
        peak=max(left.peak, left.size + right.peak, 2 * inputs + size),
        kept=left.kept + right.kept + size,
    )


def contracted(node: Tensor, first: Array, second: Array) -> Array:
    """From its children's tensors. Axes are in the order of the legs, after that of any stack."""
    left, right = node.children
    shared = [leg for leg in left.legs if leg in right.legs]
    left_axes, right_axes = ([list(one.legs).index(leg) for leg in shared] for one in (left, right))
    first_is_stack = anp.ndim(first) > len(left.legs)
    second_is_stack = anp.ndim(second) > len(right.legs)
    if first_is_stack:
        left_axes = [axis + 1 for axis in left_axes]
    if second_is_stack:
        right_axes = [axis + 1 for axis in right_axes]
    if first_is_stack and second_is_stack:
        return _contract_stacks(first, second, left_axes, right_axes)
    result = interruptible(
        node.work - left.work - right.work, anp.tensordot, first, second, (left_axes, right_axes)
    )
    return anp.moveaxis(result, len(left.legs) - len(shared), 0) if second_is_stack else result


def _contract_stacks(left: Array, right: Array, ours: list[int], theirs: list[int]) -> Array:
    """``tensordot`` for each element of two stacks. Axis 0 is the stack's."""
    rows = [axis for axis in range(1, left.ndim) if axis not in ours]
    columns = [axis for axis in range(1, right.ndim) if axis not in theirs]
    inner = prod(left.shape[axis] for axis in ours)
    product = anp.matmul(
        anp.reshape(anp.transpose(left, (0, *rows, *ours)), (len(left), -1, inner)),
        anp.reshape(anp.transpose(right, (0, *theirs, *columns)), (len(right), inner, -1)),
    )
    free = [*(left.shape[axis] for axis in rows), *(right.shape[axis] for axis in columns)]
    return anp.reshape(product, (len(left), *free))


def best_tree(states: Sequence[Tensor], bridge: Sequence[Tensor]) -> Tensor:
    """The cheapest of a few orders. The tensors of the bridge are in the order of time."""
    tensors = [*states, *bridge]
    if len(tensors) == 1:
        return tensors[0]
    trees = [_sweep(states, bridge), *(_greedy(tensors, power) for power in _POWERS)]
    return min(trees, key=lambda tree: tree.work + PEAK_WEIGHT * tree.peak)


def _greedy(tensors: Sequence[Tensor], power: float) -> Tensor:
    """By ``opt_einsum``: join next the pair with the least (result) / (larger input)^power."""

    def growth(joined: int, left: int, right: int, *_: Any) -> float:
        return log2(joined) - power * log2(max(left, right))

    rule: Any = growth
    dimensions = {leg: size for tensor in tensors for leg, size in tensor.legs.items()}
    # Numbers for names: the hash of a string, and so the order, would differ between processes.
    number = {leg: index for index, leg in enumerate(dimensions)}
    inputs: list[Any] = [{number[leg] for leg in tensor.legs} for tensor in tensors]
    output = reduce(xor, inputs)
    sizes: Any = dict(enumerate(dimensions.values()))
    remaining = list(tensors)
    for places in opt_einsum.paths.greedy(inputs, output, sizes, cost_fn=rule):
        pair = [remaining.pop(place) for place in sorted(places, reverse=True)]
        remaining.append(reduce(join, pair))
    (root,) = remaining
    return root


def _sweep(states: Sequence[Tensor], bridge: Sequence[Tensor]) -> Tensor:
    """Take the widest state through the whole bridge, and then meet the other states.

    For two wide copies, the greedy orders take up to eight times the work of this one.
    """
    tree, *others = sorted(states, key=lambda state: -state.size)
    for tensor in bridge:
        for state in list(others):
            if state.size <= 4 and state.touches(tensor):  # one wire, such as the ancilla
                others.remove(state)
                tensor = join(tensor, state)
        tree = join(tree, tensor)
    return reduce(join, [tree, *others])
