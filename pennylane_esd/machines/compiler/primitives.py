"""The few gates that the compiler works on. Their structure is apart from their angles."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...basics.paulis import HADAMARD, PAULIS

ROUNDING = 1e-9
"""Angles and entries that differ by less are equal."""

AXES = dict(zip("XYZ", PAULIS[1:], strict=True))
QUARTER = np.pi / 2


class Angle(NamedTuple):
    """A number, plus the *slots* of a call with a weight for each. Without those it is fixed."""

    offset: float
    weights: tuple[tuple[int, float], ...] = ()

    def plus(self, other: "Angle") -> "Angle":
        weights = dict(self.weights)
        for slot, weight in other.weights:
            weights[slot] = weights.get(slot, 0) + weight
        return Angle(self.offset + other.offset, tuple(weights.items()))

    def times(self, factor: float) -> "Angle":
        return Angle(factor * self.offset, tuple((s, factor * w) for s, w in self.weights))

    def given(self, numbers: Mapping[int, float]) -> "Angle":
        """With some slots filled in."""
        known = sum(w * numbers[slot] for slot, w in self.weights if slot in numbers)
        return Angle(
            self.offset + known, tuple(one for one in self.weights if one[0] not in numbers)
        )

    def value(self, slots: Sequence[Any]) -> Any:
        terms = [slots[slot] if w == 1 else w * slots[slot] for slot, w in self.weights]
        if self.offset or not terms:
            terms.append(float(self.offset))
        return sum(terms[1:], terms[0])

    def is_a_multiple_of(self, step: float) -> bool:
        return not self.weights and abs(self.offset - step * round(self.offset / step)) < ROUNDING


class Primitive(NamedTuple):
    """One of these kinds, with its ``detail``:

    - ``"fixed"``: a one-qubit gate, and the four entries of its matrix.
    - ``"cz"``: a controlled Z. It has come from a CNOT onto its second wire.
    - ``"swap"``; and ``"cz_swap"``, which is both, and is written only for a machine's ``ISWAP``.
    - ``"X"``, ``"Y"``, ``"Z"``, ``"ZZ"``: a rotation, and its :class:`Angle`.
    - ``"kept"``: an operation that is only moved to other wires, and its slot.
    """

    kind: str
    wires: tuple[Any, ...]
    detail: Any = None

    @property
    def entangles(self) -> bool:
        return self.kind in ("cz", "ZZ", "swap", "cz_swap")

    @property
    def matrix(self) -> np.ndarray:
        """Of a fixed one."""
        return np.array(self.detail).reshape(2, 2)

    def on(self, wires: Any) -> "Primitive":
        return self._replace(wires=tuple(wires[wire] for wire in self.wires))


def fixed(matrix: np.ndarray, wire: Hashable) -> Primitive:
    return Primitive("fixed", (wire,), tuple(np.ravel(matrix).astype(complex).tolist()))


def cnot(control: Hashable, target: Hashable) -> list[Primitive]:
    turn = fixed(HADAMARD, target)
    return [turn, Primitive("cz", (control, target)), turn]


def swap_by_cnots(a: Hashable, b: Hashable) -> list[Primitive]:
    return [*cnot(a, b), *cnot(b, a), *cnot(a, b)]


def turn_about(axis: np.ndarray, angle: float) -> np.ndarray:
    """The axis is a matrix whose square is 1."""
    return np.cos(angle / 2) * np.eye(len(axis)) - 1j * np.sin(angle / 2) * axis


def rotation(letter: str, wire: Hashable, angle: Angle) -> Primitive:
    if angle.weights:
        return Primitive(letter, (wire,), angle)
    return fixed(turn_about(AXES[letter], angle.offset), wire)


def about_zz(pair: tuple, angle: Angle) -> list[Primitive]:
    """A half turn about ZZ is one about each Z."""
    if angle.is_a_multiple_of(np.pi):
        return [rotation("Z", wire, angle) for wire in pair]
    return [Primitive("ZZ", pair, angle)]


def in_frames(
    frames: Sequence[np.ndarray], wires: Sequence[Hashable], primitives: Sequence[Primitive]
) -> list[Primitive]:
    """The primitives, between a matrix on each wire and its inverse."""
    pairs = list(zip(frames, wires, strict=True))
    there = [fixed(frame, wire) for frame, wire in pairs]
    return [*there, *primitives, *(fixed(frame.conj().T, wire) for frame, wire in pairs)]


def overlap(axis: np.ndarray, other: np.ndarray) -> float:
    """The cosine between two axes of one qubit."""
    return np.vdot(axis, other).real / 2


def is_parallel(axis: np.ndarray, other: np.ndarray) -> bool:
    """In either direction. The cosine would not show a small tilt."""
    return abs(axis - np.sign(overlap(axis, other)) * other).max() < ROUNDING
