"""Write *interactions* in their fewest native gates, for any angles.

An interaction is up to three turns on one pair that are about ZZ, XX and YY, if each qubit is seen
in the right frame. It takes two CZs or ISWAPs, or three if it has all three turns.
"""

from collections.abc import Iterator, Sequence
from enum import Enum
from math import prod
from typing import NamedTuple

import numpy as np

from ....basics.paulis import TO_Z
from ..primitives import (
    AXES,
    QUARTER,
    ROUNDING,
    Angle,
    Primitive,
    about_zz,
    cnot,
    fixed,
    in_frames,
    is_parallel,
    overlap,
    rotation,
    swap_by_cnots,
    turn_about,
)

_ODD_STATE = np.array([1, 0.6 + 0.3j])  # fixes the phases of a frame, which rounding must not do


class Native(Enum):
    """The machine's two-qubit gate, up to one-qubit gates. ``ZZ`` takes any angle."""

    CZ = "CZ"
    ZZ = "ZZ"
    ISWAP = "ISWAP"


def count_gates(written: Sequence[Primitive], native: Native) -> int:
    doubled = sum(one.kind == "cz" for one in written) if native is Native.ISWAP else 0
    return sum(one.entangles for one in written) + doubled


def as_turns(angles: Sequence[float], pair: tuple) -> list[Primitive]:
    """Those about XX, YY and ZZ, each as one about ZZ, or as one-qubit gates if it is no more."""
    turns = []
    for letter, angle in enumerate(angles, 1):
        turns += in_frames([TO_Z[letter]] * 2, pair, about_zz(pair, Angle(angle)))
    return turns


def in_native_gates(block: Sequence[Primitive], native: Native) -> list[Primitive]:
    """For fixed and two-qubit gates on one pair. The first acts on both."""
    interactions = [_Interaction(block[0].wires, native)]
    for primitive in block:
        if not interactions[-1].takes(primitive):
            interactions.append(_Interaction(block[0].wires, native))
            interactions[-1].takes(primitive)
    return [new for interaction in interactions for new in interaction.written()]


class _Turn(NamedTuple):
    axes: tuple[np.ndarray, ...]
    angle: Angle


class _Interaction:
    """It grows by each primitive that it ``takes``. Axes are seen from its start."""

    def __init__(self, pair: tuple, native: Native) -> None:
        self._pair = pair
        self._native = native
        self._turns: list[_Turn] = []
        self._frames = dict.fromkeys(pair, np.eye(2))
        self._one_by_one: list[Primitive] = []

    def takes(self, primitive: Primitive) -> bool:
        kind, wires, angle = primitive
        if kind == "fixed":
            self._frames[wires[0]] = primitive.matrix @ self._frames[wires[0]]
        elif kind == "swap":
            self._take_swap()
        elif not self._takes_turn(Angle(QUARTER) if kind == "cz" else angle):
            return False
        if kind == "cz":
            back = turn_about(AXES["Z"], -QUARTER)
            self._frames = {wire: back @ frame for wire, frame in self._frames.items()}
        self._one_by_one += _alone(primitive, self._native)
        return True

    def _take_swap(self) -> None:
        """It is a quarter turn about all three axes, in any frame that both qubits share."""
        first, second = frames = _standard_frames(self._turns)
        angles = _standard_angles(self._turns, frames)
        self._turns = [
            _Turn(tuple(f.conj().T @ axis @ f for f in frames), angle.plus(Angle(QUARTER)))
            for axis, angle in zip(AXES.values(), angles, strict=True)
        ]
        (a, of_a), (b, of_b) = self._frames.items()
        self._frames = {a: of_b @ second.conj().T @ first, b: of_a @ first.conj().T @ second}

    def _takes_turn(self, angle: Angle) -> bool:
        axes = tuple(frame.conj().T @ AXES["Z"] @ frame for frame in self._frames.values())
        for index, turn in enumerate(self._turns):
            cosines = list(map(overlap, axes, turn.axes))
            if all(map(is_parallel, axes, turn.axes)):
                total = turn.angle.plus(angle.times(round(cosines[0] * cosines[1])))
                self._turns[index] = _Turn(turn.axes, total)
                return True
            if max(map(abs, cosines)) > ROUNDING:
                return False
        self._turns.append(_Turn(axes, angle))
        return True

    def written(self) -> list[Primitive]:
        """As it was given, unless that takes more gates."""
        at_the_end = [fixed(frame, wire) for wire, frame in self._frames.items()]
        together = [*self._together(), *at_the_end]
        return min(self._one_by_one, together, key=lambda one: count_gates(one, self._native))

    def _together(self) -> Iterator[Primitive]:
        pair, native = self._pair, self._native
        entangling = [turn for turn in self._turns if not turn.angle.is_a_multiple_of(np.pi)]
        are_apart = native is Native.ZZ or len(entangling) < 2
        for axes, angle in self._turns:
            if are_apart or angle.is_a_multiple_of(np.pi):
                yield from in_frames(list(map(_frame, axes)), pair, _one(pair, angle, native))
        if are_apart:
            return
        frames = _standard_frames(entangling)
        xx, yy, zz = _standard_angles(entangling, frames)
        yield from in_frames(frames, pair, _several(pair, xx, yy, zz, native))


def _standard_frames(turns: Sequence[_Turn]) -> list[np.ndarray]:
    """Those in which the first turn is about ZZ, and the second about XX."""
    return list(map(_frame, *(turn.axes for turn in turns[:2]))) if turns else [np.eye(2)] * 2


def _standard_angles(turns: Sequence[_Turn], frames: Sequence[np.ndarray]) -> list[Angle]:
    """Those about XX, YY and ZZ in these frames. The third turn may be about −Y on a qubit."""
    zz, xx, yy = [turn.angle for turn in turns] + [Angle(0.0)] * (3 - len(turns))
    if len(turns) == 3:
        ys = (frame.conj().T @ AXES["Y"] @ frame for frame in frames)
        yy = yy.times(round(prod(map(overlap, turns[2].axes, ys))))
    return [xx, yy, zz]


def _alone(primitive: Primitive, native: Native) -> list[Primitive]:
    if primitive.kind == "swap":
        return swap_by_cnots(*primitive.wires)
    return (
        _one(primitive.wires, primitive.detail, native) if primitive.kind == "ZZ" else [primitive]
    )


def _frame(to_z: np.ndarray, to_x: np.ndarray | None = None) -> np.ndarray:
    """The gate that takes one axis to Z, and one at right angles to it to X."""
    rows = np.array([_ODD_STATE @ (np.eye(2) + sign * to_z) for sign in (1, -1)])
    frame = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    if to_x is None:
        return frame
    return np.diag([1, (frame @ to_x @ frame.conj().T)[0, 1]]) @ frame


def _one(pair: tuple, angle: Angle, native: Native) -> list[Primitive]:
    """A turn about ZZ."""
    if native is Native.ZZ or angle.is_a_multiple_of(np.pi):
        return about_zz(pair, angle)
    if angle.is_a_multiple_of(QUARTER):
        return [Primitive("cz", pair), *(rotation("Z", wire, angle) for wire in pair)]
    by_cz = [*cnot(*pair), rotation("Z", pair[1], angle), *cnot(*pair)]
    return _swapping(by_cz, pair) if native is Native.ISWAP else by_cz


def _several(pair: tuple, xx: Angle, yy: Angle, zz: Angle, native: Native) -> list[Primitive]:
    """Two turns or three. An odd number of ISWAPs adds a SWAP: a quarter turn about each."""
    a, b = pair
    if yy == Angle(0.0):
        if native is Native.ISWAP and all(one.is_a_multiple_of(QUARTER) for one in (xx, zz)):
            half_turns = as_turns([xx.offset - QUARTER, 0, zz.offset - QUARTER], pair)
            about_y = in_frames([TO_Z[2]] * 2, pair, _one(pair, Angle(-QUARTER), Native.CZ))
            return _swapping([*half_turns, *about_y], pair)
        by_cz = [*cnot(a, b), rotation("X", a, xx), rotation("Z", b, zz), *cnot(a, b)]
        return _swapping(by_cz, pair) if native is Native.ISWAP else by_cz
    if native is Native.ISWAP:
        return _swapping(_three(pair, *(one.plus(Angle(-QUARTER)) for one in (xx, yy, zz))), pair)
    return _three(pair, xx, yy, zz)


def _three(pair: tuple, xx: Angle, yy: Angle, zz: Angle) -> list[Primitive]:
    """The circuit of Vatan and Williams."""
    (a, b), quarter = pair, Angle(QUARTER)
    return [
        rotation("Z", b, quarter),
        *cnot(b, a),
        rotation("Z", a, zz.plus(quarter)),
        rotation("Y", b, xx.plus(quarter)),
        *cnot(a, b),
        rotation("Y", b, yy.plus(quarter).times(-1)),
        *cnot(b, a),
        rotation("Z", a, quarter.times(-1)),
    ]


def _swapping(by_cz: Sequence[Primitive], pair: tuple) -> list[Primitive]:
    """With a SWAP at each CZ, and the other gates following their qubits."""
    holders, swapping = dict(zip(pair, pair, strict=True)), []
    for primitive in by_cz:
        if primitive.kind == "cz":
            holders = dict(zip(pair, [*holders.values()][::-1], strict=True))
            swapping.append(Primitive("cz_swap", pair))
        else:
            swapping.append(primitive.on(holders))
    return swapping
