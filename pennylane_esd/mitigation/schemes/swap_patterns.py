"""Derangements as n − 1 swaps of registers (the paper's Definition 1)."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np

from ...basics.errors import check_integer

Swaps: TypeAlias = tuple[tuple[int, int], ...]

NAMED = ("chain", "star", "random")
_MOST_LISTED = 10


def derangements(n_copies: int) -> list[Swaps]:
    """The (n − 1)! derangements of n ≤ 10 registers, each as a ``pattern`` for a scheme.

    >>> derangements(3)
    [((0, 1), (0, 2)), ((0, 2), (0, 1))]
    """
    check_integer("n_copies", n_copies, 2)
    if n_copies > _MOST_LISTED:
        raise ValueError(
            f"Derangements are listed for at most {_MOST_LISTED} copies, but n_copies is "
            f'{n_copies}. Draw one with pattern="random" instead.'
        )
    return [tuple((0, other) for other in order) for order in permutations(range(1, n_copies))]


def freeze(pattern: Any) -> str | Swaps:
    """A checked pattern that can be hashed."""
    if isinstance(pattern, str) and pattern in NAMED:
        return pattern
    try:
        pairs = tuple((a.__index__(), b.__index__()) for a, b in pattern)
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            f'pattern must be "chain", "star", "random" or pairs of registers such as '
            f"[(0, 1), (1, 2)], but it is {pattern!r}."
        ) from None
    _check_cycle(pairs, len(pairs) + 1)
    return pairs


def swaps(pattern: str | Sequence[Sequence[int]], n_copies: int, rng: np.random.Generator) -> Swaps:
    """The pairs of registers to swap, in order."""
    if pattern == "chain":
        firsts = [*range(0, n_copies - 1, 2), *range(1, n_copies - 1, 2)]
        return tuple((first, first + 1) for first in firsts)
    if pattern == "star":
        return tuple((0, other) for other in range(1, n_copies))
    if pattern == "random":  # a star in a random order reaches every n-cycle equally often
        centre, *others = rng.permutation(n_copies).tolist()
        return tuple((centre, other) for other in others)
    pairs = freeze(pattern)
    assert not isinstance(pairs, str)
    _check_cycle(pairs, n_copies)
    return pairs


def _check_cycle(pairs: Swaps, n_copies: int) -> None:
    """n − 1 swaps make an n-cycle exactly when they form a tree."""
    reached = {0}
    for _ in pairs:
        reached.update(*(pair for pair in pairs if not reached.isdisjoint(pair)))
    if len(pairs) != n_copies - 1 or reached != set(range(n_copies)):
        raise ValueError(
            f"The pattern {list(pairs)} is not a cycle of {n_copies} copies. It must be "
            f"{n_copies - 1} pairs that join the registers 0 to {n_copies - 1} into a tree."
        )
