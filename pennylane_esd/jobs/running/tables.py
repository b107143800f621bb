"""Circuits that differ only in their turns about Z, as one circuit and a table of angles."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from ..instructions import Instruction, Program
from .listing import Listing
from .padding import Padder

MOST_SHAPES = 64
"""Twirled circuits of no more shapes than this go as they are."""

_LEAST_GAIN = 4  # shapes that one table must replace, on average, to be worth further pulses

Family = Sequence[Sequence[float]] | None
"""As in a job's file: a twirled circuit's scale factor and pattern of folds under each ``zne``."""


@dataclass(frozen=True, eq=False)
class Table:
    """In ``program``, an ``rz`` without an angle is *open*, and has a column in ``angles``.

    Each of the job's ``circuits`` has a row there.
    """

    program: Program
    circuits: Sequence[int]
    angles: np.ndarray


def is_open(instruction: Instruction) -> bool:
    return instruction.name == "rz" and not instruction.angles


def without_angles(listing: Listing) -> list[Table]:
    """A table for each distinct circuit, for a backend that takes no parameters."""
    keys = zip((row.tobytes() for row in listing.rows), listing.measured, strict=True)
    return [
        Table(listing.program(equal[0]), equal, np.zeros((len(equal), 0)))
        for equal in _grouped(count(), keys)
    ]


def with_angles(listing: Listing, families: Sequence[Family]) -> list[Table]:
    """A circuit's *shape* is all of it but the angles of its turns about Z.

    Circuits of one shape share a table. A twirl makes thousands of shapes, as its X gates come
    and go. Then the circuits of a family are padded to one shape.
    """
    shapes, padder = _Shapes(listing), Padder(listing)
    by_shape = _grouped(count(), map(shapes.key, range(len(families))))
    twirled = [circuit for circuit, family in enumerate(families) if family is not None]
    related = _grouped(twirled, ((str(families[c]), padder.key(c)) for c in twirled))
    n_shapes = sum(any(families[c] is not None for c in alike) for alike in by_shape)
    if n_shapes <= max(MOST_SHAPES, _LEAST_GAIN * len(related)):
        return list(map(shapes.table, by_shape))
    untwirled = ([c for c in alike if families[c] is None] for alike in by_shape)
    tables = [shapes.table(alike) for alike in untwirled if alike]
    for circuits in related:
        scale = max((factor for factor, _ in families[circuits[0]] or ()), default=1)
        tables.append(_table(*padder.padded(circuits, scale), circuits))
    return tables


class _Shapes:
    def __init__(self, listing: Listing) -> None:
        opened = [
            one._replace(angles=()) if one.name == "rz" else one for one in listing.instructions
        ]
        first: dict[Instruction, int] = {}
        self._listing = listing._replace(instructions=opened)
        self._shape_of = np.array([first.setdefault(one, len(first)) for one in opened], np.int32)
        self._is_turn = np.array(list(map(is_open, opened)), bool)
        self._angle_of = np.array([(*one.angles, 0.0)[0] for one in listing.instructions])

    def key(self, circuit: int) -> Hashable:
        listing = self._listing
        return self._shape_of[listing.rows[circuit]].tobytes(), listing.measured[circuit]

    def table(self, circuits: Sequence[int]) -> Table:
        rows = (self._listing.rows[circuit] for circuit in circuits)
        angles = np.array([self._angle_of[row[self._is_turn[row]]] for row in rows])
        return _table(self._listing.program(circuits[0]), angles, circuits)


def _table(program: Program, angles: np.ndarray, circuits: Sequence[int]) -> Table:
    """An angle that all rows share is written into the program."""
    varies = (angles != angles[0]).any(axis=0)
    turns = (place for place, one in enumerate(program.instructions) if is_open(one))
    instructions = list(program.instructions)
    for place, angle, stays_open in zip(turns, angles[0].tolist(), varies, strict=True):
        if not stays_open:
            instructions[place] = instructions[place]._replace(angles=(angle,))
    return Table(program._replace(instructions=instructions), circuits, angles[:, varies])


def _grouped(circuits: Iterable[int], keys: Iterable[Any]) -> list[list[int]]:
    groups = defaultdict(list)
    for circuit, key in zip(circuits, keys, strict=False):
        groups[key].append(circuit)
    return list(groups.values())
