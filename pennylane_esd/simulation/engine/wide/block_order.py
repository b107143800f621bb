"""Order a circuit's blocks so that few wires are live at once."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

SHOTS_AT_ONCE = 16
"""The shots that go through a stop side by side: one row in single precision."""


class Stop(NamedTuple):
    """A ``block`` on its ``wires``, of which some ``begin`` here and some ``end`` here.

    ``live`` lists the wires that are held before it, in the order in which they began or were
    taken up. To make it so, groups may first be ``set_aside``, and then others be ``taken_up``.
    """

    block: int
    wires: tuple[int, ...]
    begin: tuple[int, ...]
    end: tuple[int, ...]
    live: tuple[int, ...]
    set_aside: tuple[tuple[int, ...], ...] = ()
    taken_up: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def at(
        cls, block: int, wires: tuple[int, ...], live: tuple[int, ...], final: Mapping[int, int]
    ) -> "Stop":
        """``final`` has each wire's last block."""
        begin = tuple([wire for wire in wires if wire not in live])
        return cls(block, wires, begin, tuple([w for w in wires if final[w] == block]), live)

    @property
    def live_after(self) -> tuple[int, ...]:
        return tuple([wire for wire in self.live + self.begin if wire not in self.end])

    @property
    def width(self) -> int:
        return len(self.live) + len(self.begin)


class Wiring:
    """Which blocks must come before which. ``block_wires`` is in the order of time."""

    def __init__(self, block_wires: Sequence[tuple[int, ...]]) -> None:
        self._wires = block_wires
        self._last: dict[int, int] = {}
        self._earlier: list[list[int]] = []
        self._reach: list[int] = []  # for each block, a bit for each wire in its light cone
        bit_of: dict[int, int] = {}
        for block, wires in enumerate(block_wires):
            earlier = [self._last[wire] for wire in wires if wire in self._last]
            reach = sum(bit_of.setdefault(wire, 1 << len(bit_of)) for wire in wires)
            for other in earlier:
                reach |= self._reach[other]
            self._earlier.append(earlier)
            self._reach.append(reach)
            self._last.update(dict.fromkeys(wires, block))

    def n_wires_behind(self, measured: Iterable[int]) -> int:
        """The number of wires in a light cone."""
        return reduce(or_, (self._reach[self._last[wire]] for wire in measured), 0).bit_count()

    def stops(self, measured: Iterable[int]) -> list[Stop]:
        """The light cone of some wires. Next to end is the live wire that needs fewest new ones."""
        cone = self._leading_to([self._last[wire] for wire in measured], set())
        final = {wire: block for block in cone for wire in self._wires[block]}
        stops: list[Stop] = []
        applied: set[int] = set()
        live: tuple[int, ...] = ()
        begun = 0
        while final:
            targets = (final[wire] for wire in live or final)
            target = min(targets, key=lambda block: (self._reach[block] & ~begun).bit_count())
            begun |= self._reach[target]
            for block in self._leading_to([target], applied):
                stops.append(Stop.at(block, self._wires[block], live, final))
                applied.add(block)
                live = stops[-1].live_after
                for wire in stops[-1].end:
                    del final[wire]
        return stops

    def _leading_to(self, blocks: Iterable[int], applied: set[int]) -> list[int]:
        """These blocks and all before them that have yet to be applied, in the order of time."""
        found, waiting = set(), list(blocks)
        while waiting:
            block = waiting.pop()
            if block not in found and block not in applied:
                found.add(block)
                waiting += self._earlier[block]
        return sorted(found)
