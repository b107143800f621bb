"""Contract states with the tensors of a bridge, in an order that is chosen for its cost."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod

import autograd.numpy as anp

from ..circuits.values import Array
from ..states.evolution import CALL

_SITE = 4**9  # the largest tensor that neighbouring bridge tensors are merged into


@dataclass(eq=False)
class Node:
    """A tensor with named ``legs``: a leaf, or the contraction of two ``children``.

    ``work``, ``peak`` and ``kept`` are for the whole subtree.
    """

    legs: dict[Hashable, int]
    children: tuple["Node", ...] = ()
    work: float = 0
    peak: int = 0
    kept: int = 0

    def __post_init__(self) -> None:
        self.size: int = prod(self.legs.values())

    def touches(self, other: "Node") -> bool:
        return not self.legs.keys().isdisjoint(other.legs)


def join(left: Node, right: Node) -> Node:
    legs = {
        leg: dimension
        for leg, dimension in (left.legs | right.legs).items()
        if (leg in left.legs) != (leg in right.legs)
    }
    size, inputs = prod(legs.values()), left.size + right.size
    arithmetic = prod((left.legs | right.legs).values())
    return Node(
        legs,
        (left, right),
        work=left.work + right.work + CALL + arithmetic + 16 * (inputs + size),
        # A contraction transposes both inputs into copies.
        peak=max(left.peak, left.size + right.peak, 2 * inputs + size),
        kept=left.kept + right.kept + size,
    )


def evaluate(node: Node, leaf: Callable[[Node], Array]) -> Array:
    """The tensor of ``node``, its axes in the order of its legs, after that of a stack if any."""
    if not node.children:
        return leaf(node)
    left, right = node.children
    shared = [leg for leg in left.legs if leg in right.legs]
    left_axes, right_axes = ([list(one.legs).index(leg) for leg in shared] for one in (left, right))
    first, second = evaluate(left, leaf), evaluate(right, leaf)
    first_is_stack = anp.ndim(first) > len(left.legs)
    second_is_stack = anp.ndim(second) > len(right.legs)
    if first_is_stack and second_is_stack:
        return _contract_stacks(first, second, left_axes, right_axes)
    if first_is_stack:
        left_axes = [axis + 1 for axis in left_axes]
    if second_is_stack:
        right_axes = [axis + 1 for axis in right_axes]
    result = anp.tensordot(first, second, (left_axes, right_axes))
    return anp.moveaxis(result, len(left.legs) - len(shared), 0) if second_is_stack else result


def _contract_stacks(left: Array, right: Array, ours: list[int], theirs: list[int]) -> Array:
    """``tensordot`` for each element of two stacks. Axes are counted from behind the stack's."""
    ours, theirs = [axis + 1 for axis in ours], [axis + 1 for axis in theirs]
    rows = [axis for axis in range(1, left.ndim) if axis not in ours]
    columns = [axis for axis in range(1, right.ndim) if axis not in theirs]
    inner = prod(left.shape[axis] for axis in ours)
    product = anp.matmul(
        anp.reshape(anp.transpose(left, (0, *rows, *ours)), (len(left), -1, inner)),
        anp.reshape(anp.transpose(right, (0, *theirs, *columns)), (len(right), inner, -1)),
    )
    free = [*(left.shape[axis] for axis in rows), *(right.shape[axis] for axis in columns)]
    return anp.reshape(product, (len(left), *free))


def best_tree(states: Sequence[Node], bridge: Sequence[Node]) -> Node:
    """The cheapest of the sweeps along the bridge, whose tensors are in the order of time."""
    large = sorted((s for s in states if s.size > 4), key=lambda state: -state.size)
    small = [state for state in states if state.size <= 4]
    sites = _sites(bridge, small)
    trees = _sweeps(sites, large) if sites else [reduce(join, large)] if large else []
    best = min(trees, key=lambda tree: tree.work + 50 * tree.peak, default=None)
    return reduce(join, small if best is None else [*small, best])


def _sites(bridge: Sequence[Node], small: list[Node]) -> list[Node]:
    """Merge the bridge into one tensor for each stretch between its narrowest cuts.

    Behind a derangement the narrowest cut is the ancilla, so a site is one qubit position. The
    ``small`` states that a site takes in are removed from the list.
    """
    sites: list[Node] = []
    crossing: set[Hashable] = set()
    inner = _inner_legs(bridge)
    for tensor in bridge:
        own = inner & tensor.legs.keys()
        for state in [state for state in small if state.touches(tensor)]:
            small.remove(state)
            tensor = join(tensor, state)
        merged = join(sites[-1], tensor) if sites else None
        if merged and merged.size <= (_SITE if len(crossing) > 1 else sites[-1].size):
            sites[-1] = merged
        else:
            sites.append(tensor)
        crossing ^= own
    return sites


def _inner_legs(tensors: Sequence[Node]) -> set[Hashable]:
    seen: set[Hashable] = set()
    inner: set[Hashable] = set()
    for tensor in tensors:
        inner |= seen & tensor.legs.keys()
        seen |= tensor.legs.keys()
    return inner


def _sweeps(sites: list[Node], states: list[Node]) -> Iterator[Node]:
    """Sweeps from one end, and from both ends to the middle, with some states going in first."""
    middle = len(sites) // 2
    for first in range(min(len(states), 8) + 1):
        rest = states[first:]
        yield reduce(join, [_sweep(sites, states[:first], rest), *rest])
        if 0 < first < len(states) and middle:
            for second in sorted({max(1, first - 1), first}):
                rest = states[first + second :]
                left = _sweep(sites[:middle], states[:first], rest)
                right = _sweep(sites[: middle - 1 : -1], states[first : first + second], rest)
                yield reduce(join, [left, right, *rest])


def _sweep(sites: list[Node], early: list[Node], late: list[Node]) -> Node:
    """Take an ``early`` state in before its first site, and a ``late`` one after its last.

    Late states that are taken in are removed from the list.
    """
    taken: list[Node] = []

    def take(tensor: Node) -> None:
        taken[:] = [reduce(join, [*taken, tensor])]

    for index, site in enumerate(sites):
        for state in [state for state in early if state.touches(site)]:
            early.remove(state)
            take(state)
        take(site)
        for state in [state for state in late if state.touches(site)]:
            if not any(state.touches(later) for later in sites[index + 1 :]):
                late.remove(state)
                take(state)
    return reduce(join, [*taken, *early])
