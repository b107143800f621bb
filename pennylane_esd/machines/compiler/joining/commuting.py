"""Merge turns about ZZ on one pair, across all the gates between them that commute with them.

On each wire, consecutive gates that share an axis form a *series*, and commute there. Two turns on
a pair can be brought together if they are in the same series on both wires.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from ..primitives import AXES, QUARTER, Angle, Primitive, about_zz, is_parallel, overlap, rotation


@dataclass(eq=False)
class _CommutingSeries:
    """Its ``axis`` is seen from the start of the wire. None stands for one that nothing passes."""

    axis: np.ndarray | None
    size: int = 0


class _PlacedTurn(NamedTuple):
    """Where it stands in the result, and on each wire the sign of its Z along the series' axis."""

    primitive: Primitive
    place: int
    signs: dict[Hashable, int]


def merged(primitives: Sequence[Primitive], only_to_cancel: bool = False) -> tuple[Primitive, ...]:
    merger = _Merger(only_to_cancel)
    for primitive in primitives:
        merger.add(primitive)
    return tuple(filter(None, merger.result))


class _Merger:
    def __init__(self, only_to_cancel: bool) -> None:
        self._only_to_cancel = only_to_cancel
        self.result: list[Primitive | None] = []
        self._frames: dict[Hashable, np.ndarray] = defaultdict(lambda: np.eye(2))
        self._series: dict[Hashable, list[_CommutingSeries]] = defaultdict(list)
        self._turns: dict[frozenset[_CommutingSeries], _PlacedTurn] = {}

    def add(self, primitive: Primitive) -> None:
        kind, wires, _ = primitive
        if kind in ("cz", "ZZ"):
            self._add_turn(primitive)
            return
        if kind == "fixed":
            self._frames[wires[0]] = primitive.matrix @ self._frames[wires[0]]
        elif kind in AXES:
            self._enter(wires[0], kind)
        else:
            for wire in wires:
                self._series[wire].append(_CommutingSeries(None, 1))
        self.result.append(primitive)

    def _enter(self, wire: Hashable, letter: str) -> int:
        """Count a gate into the wire's last series, or a new one. Returns its sign there."""
        frame, series = self._frames[wire], self._series[wire]
        axis = frame.conj().T @ AXES[letter] @ frame
        last = series[-1].axis if series else None
        if last is None or not is_parallel(last, axis):
            series.append(_CommutingSeries(last := axis))
        series[-1].size += 1
        return round(overlap(last, axis))

    def _leave(self, wire: Hashable, count: int) -> None:
        series = self._series[wire]
        series[-1].size -= count
        if not series[-1].size:  # the gates before it and after it may now meet
            series.pop()

    def _add_turn(self, turn: Primitive) -> None:
        signs = {wire: self._enter(wire, "Z") for wire in turn.wires}
        key = frozenset(self._series[wire][-1] for wire in turn.wires)
        earlier = self._turns.pop(key, None)
        if earlier:
            flips = {wire: sign * earlier.signs[wire] for wire, sign in signs.items()}
            total = _angle_of(turn).plus(_angle_of(earlier.primitive).times(prod(flips.values())))
        if not earlier or (self._only_to_cancel and not total.is_a_multiple_of(np.pi)):
            self._turns[key] = _PlacedTurn(turn, len(self.result), signs)
            self.result.append(turn)
            return
        self.result[earlier.place] = None
        for wire, flip in flips.items():
            self._leave(wire, 2)
            quarters = (turn.kind == "cz") + flip * (earlier.primitive.kind == "cz")
            self.add(rotation("Z", wire, Angle(-QUARTER * quarters)))
        for primitive in about_zz(turn.wires, total):
            self.add(primitive)


def _angle_of(turn: Primitive) -> Angle:
    """A CZ is a quarter turn about ZZ, and a quarter turn back about each Z."""
    return Angle(QUARTER) if turn.kind == "cz" else turn.detail
