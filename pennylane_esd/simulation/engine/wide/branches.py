"""An order for the shots of a chip, where an exact sweep would hold too many wires.

Most of those only wait, each group at the stump of a branch that the sweep has passed. Once
measured wires have cut a group off, it is *set aside*: it keeps its own state, given all that has
been measured, and loses what still entangles it with the other live wires. It is *taken up* when
the sweep comes back to it. This is belief propagation, with a pure state as each shot's message.

A set of wires or of blocks is an integer here, with a bit for each.
"""

from collections.abc import Iterator
from functools import lru_cache, reduce
from heapq import nsmallest
from itertools import chain
from operator import or_
from typing import NamedTuple

from .block_order import Stop

FAR = 4
"""Wires are parted only if it takes at least so many blocks to link them."""

_BEAM = 8  # orders that are followed, for each number of blocks applied
_TARGETS = 12  # that each of those tries next
# An order is judged by its work so far, and by what it leaves to do. Groups that are nearly close
# will soon be joined, so they count as one. These have served best on four heavy-hex graphs.
_NEARLY, _OF_A_GROUP, _OF_A_WIRE = FAR + 2, 100, 1.5

Blocks = tuple[tuple[int, tuple[int, ...]], ...]
"""The number and the wires of each, in the order of time."""


@lru_cache(maxsize=16)
def stops_by_branches(blocks: Blocks, most_live: int, sets_aside: bool = True) -> list[Stop] | None:
    """None if no order is found that holds so few wires. It is exact unless it ``sets_aside``."""
    search = _Search(blocks, most_live, sets_aside)
    return None if (targets := search.cheapest()) is None else search.stops(targets)


class _Progress(NamedTuple):
    """``targets`` are the blocks that it has made for, each the last one of a wire."""

    work: int
    applied: int
    groups: tuple[int, ...]
    targets: tuple[int, ...]


class _Search:
    """A beam search for the least sum of the states' sizes."""

    def __init__(self, blocks: Blocks, most_live: int, sets_aside: bool) -> None:
        self._blocks = blocks
        self._most_live = most_live
        self._sets_aside = sets_aside
        labels = dict.fromkeys(chain.from_iterable(wires for _, wires in blocks))
        self._bit = {wire: 1 << place for place, wire in enumerate(labels)}
        self._wires = [sum(map(self._bit.__getitem__, wires)) for _, wires in blocks]
        self._last = [0] * len(labels)
        self._pasts: list[int] = []  # each block, and all that must come before it
        pasts_of_wires, beside = [0] * len(labels), [0] * len(labels)
        for block, wires in enumerate(self._wires):
            self._pasts.append(1 << block | _union(pasts_of_wires, wires))
            for wire in _members(wires):
                self._last[wire], pasts_of_wires[wire] = block, self._pasts[block]
                beside[wire] |= wires
        self._ends = [0] * len(blocks)
        for wire, block in enumerate(self._last):
            self._ends[block] |= 1 << wire
        self._closer_than = {2: beside}
        for distance in range(2, _NEARLY):
            reached = self._closer_than[distance]
            self._closer_than[distance + 1] = [_union(beside, wires) for wires in reached]

    def cheapest(self) -> tuple[int, ...] | None:
        by_count: list[dict[int, _Progress]] = [{} for _ in range(len(self._blocks) + 1)]
        by_count[0][0] = _Progress(0, 0, (), ())
        for found in by_count[:-1]:
            for progress in nsmallest(_BEAM, found.values(), key=self._prospect):
                for further in self._further(progress):
                    rivals = by_count[further.applied.bit_count()]
                    rivals[further.applied] = min(further, rivals.get(further.applied, further))
            found.clear()
        return next((progress.targets for progress in by_count[-1].values()), None)

    def _prospect(self, progress: _Progress) -> float:
        groups = self._groups(sum(progress.groups), _NEARLY)
        return progress.work + _OF_A_GROUP * sum(_OF_A_WIRE ** one.bit_count() for one in groups)

    def _further(self, progress: _Progress) -> Iterator[_Progress]:
        """Each ends one more wire, which is a live one if there is any."""
        live, to_come = sum(progress.groups), ~progress.applied
        lasts = [self._last[wire] for wire in _members(live)] or self._last
        due = {last: blocks for last in lasts if (blocks := self._pasts[last] & to_come)}
        for target in nsmallest(_TARGETS, due, key=lambda last: due[last].bit_count()):
            touched = _union(self._wires, due[target])
            held = sum(group for group in progress.groups if group & touched)
            work = progress.work
            for block in _members(due[target]):
                held |= self._wires[block]
                if held.bit_count() > self._most_live:
                    break
                work += 2 ** held.bit_count()
                held &= ~self._ends[block]
            else:
                waiting = (group for group in progress.groups if not group & touched)
                groups, applied = (*waiting, *self._groups(held)), progress.applied | due[target]
                yield _Progress(work, applied, groups, (*progress.targets, target))

    def _groups(self, wires: int, apart: int = FAR) -> Iterator[int]:
        while wires:
            group = new = wires & -wires if self._sets_aside else wires
            while new := _union(self._closer_than[apart], new) & wires & ~group:
                group |= new
            yield group
            wires &= ~group

    def stops(self, targets: tuple[int, ...]) -> list[Stop]:
        final = {wire: block for block, wires in self._blocks for wire in wires}
        stops: list[Stop] = []
        waiting: dict[int, tuple[int, ...]] = {}
        applied = 0
        for target in targets:
            due, live = self._pasts[target] & ~applied, stops[-1].live_after if stops else ()
            touched, applied = _union(self._wires, due), applied | due
            groups = self._groups(sum(map(self._bit.__getitem__, live)))
            left = [group for group in groups if not group & touched]
            for group in left:
                waiting[group] = tuple(wire for wire in live if self._bit[wire] & group)
            taken_up = tuple(waiting.pop(group) for group in list(waiting) if group & touched)
            live = sum(taken_up, tuple(wire for wire in live if not self._bit[wire] & sum(left)))
            first, *later = (self._blocks[block] for block in _members(due))
            set_aside = tuple(waiting[group] for group in left)
            stops.append(
                Stop.at(*first, live, final)._replace(set_aside=set_aside, taken_up=taken_up)
            )
            for block in later:
                stops.append(Stop.at(*block, stops[-1].live_after, final))
        return stops


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _union(sets: list[int], chosen: int) -> int:
    return reduce(or_, map(sets.__getitem__, _members(chosen)), 0)
