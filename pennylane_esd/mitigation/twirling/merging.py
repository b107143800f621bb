"""Merge Paulis into a *stretch*: the one-qubit gates of one wire between two twirled gates.

A Pauli is a Z part and an X part. The Z part adds π to a turn about Z. The X part goes into the
nearest pulse, and reverses the turns about Z that it passes on its way. So a twirl costs a further
pulse only in a stretch that has none, and there only in half of the draws.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import lru_cache
from math import pi
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.identity import Same
from ..marks import Frame
from ..schemes.gate_sets import StandardGates
from ..step import Gates, pauli_x

_Z_TURNS = (qml.RZ, qml.U1, qml.PhaseShift)
_X, _Y, _Z = 1, 2, 3
_REMEMBERED = 2**13

# For each pulse: its angles with an X before it, and with an X after it. All are up to a phase.
_ABSORBING: dict[type, tuple[Callable[..., tuple], Callable[..., tuple]]] = {
    qml.SX: (lambda: (), lambda: ()),
    qml.RX: (lambda angle: (angle + pi,),) * 2,
    qml.RY: (lambda angle: (angle + pi,),) * 2,
    qml.U2: (lambda last, first: (last + pi, -first), lambda last, first: (-last, first + pi)),
    qml.U3: (
        lambda tilt, last, first: (tilt + pi, last, pi - first),
        lambda tilt, last, first: (tilt + pi, pi - last, first),
    ),
}


def can_merge(op: Operator) -> bool:
    return type(op) in _ABSORBING or type(op) in _Z_TURNS or type(op) is qml.X


class Stretch:
    """``opens`` says that a twirled gate comes before it, and ``closes`` that one follows.

    A variant has a list of operations in the place of each of its ``gates``, and one at the end.
    """

    def __init__(self, wire: Hashable, native: Gates, opens: bool) -> None:
        self.wire = wire
        self.gates: list[Operator] = []
        self.opens = opens
        self.closes = False
        self.native = native

    @property
    def key(self) -> Hashable:
        """Stretches with equal keys have the same variants."""
        return self.wire, self.opens, self.closes, Same(*self.gates)

    def with_gates(self, start: int, gates: Sequence[Operator]) -> "Stretch":
        """The same, with other gates from the place ``start`` on."""
        changed = copy(self)
        changed.gates = [*self.gates[:start], *gates, *self.gates[start + len(gates) :]]
        return changed

    def between(self, before: int, after: int) -> list[list[Operator]]:
        """Gates that equal the Pauli ``before``, then the stretch, and then the Pauli ``after``."""
        return _MergedStretch(self, before, after).operations()

    def mean(self) -> list[list[Operator]]:
        """The gates, with notes that say how often the draws leave the qubit flipped."""
        places, pulses = self.between(0, 0), self.pulses
        if not (self.opens or self.closes):
            return places
        flipped_at_the_end = _frame(self.wire, 0.5 * self.closes)
        if not pulses:
            flipped_by_the_pulse = 0.5 if self.opens and self.closes else float(self.closes)
            places[-1] += [_frame(self.wire, flipped_by_the_pulse, pulse=True), flipped_at_the_end]
            return places
        if self.opens:
            places[pulses[0]].insert(-1, _frame(self.wire, 0.0))
        if self.closes:
            places[pulses[-1]].insert(-1, flipped_at_the_end)
        return places

    @property
    def pulses(self) -> list[int]:
        return [index for index, gate in enumerate(self.gates) if type(gate) in _ABSORBING]


class _MergedStretch:
    """``_half_turns`` says, for the gap before each gate and at the end, whether a Z is due."""

    def __init__(self, stretch: Stretch, before: int, after: int) -> None:
        self._stretch = stretch
        self._gates = stretch.gates
        self._angles: dict[int, tuple[Any, ...]] = {}
        self._half_turns: dict[int, bool] = {}
        self._flips = False
        pulses, end = stretch.pulses, len(stretch.gates)
        if not (stretch.opens or stretch.closes):
            return
        if not pulses:
            self._reverse(range(end), _has_x(before))
            self._flips = _has_x(before ^ after)
            self._half_turn(end, _has_z(before ^ after))
            return
        if stretch.opens:
            self._reverse(range(pulses[0]), _has_x(before))
            self._absorb(pulses[0], before, side=0)
        if stretch.closes:
            self._reverse(range(pulses[-1] + 1, end), _has_x(after))
            self._absorb(pulses[-1], after, side=1)

    def _angles_of(self, index: int) -> tuple[Any, ...]:
        return self._angles.get(index, self._gates[index].data)

    def _reverse(self, indices: Sequence[int], passes_x: bool) -> None:
        for index in indices:
            if passes_x and type(self._gates[index]) in _Z_TURNS:
                self._angles[index] = (-self._angles_of(index)[0],)

    def _half_turn(self, gap: int, is_due: bool) -> None:
        self._half_turns[gap] = self._half_turns.get(gap, False) ^ is_due

    def _absorb(self, index: int, letter: int, side: int) -> None:
        """Take a Pauli into a pulse, from before it (``side`` 0) or after it (1)."""
        kind, has_x = type(self._gates[index]), _has_x(letter)
        self._half_turn(index + side, _has_z(letter))
        if has_x and kind is not qml.SX:
            self._angles[index] = _ABSORBING[kind][side](*self._angles_of(index))
        if kind is qml.RY:  # which takes a Y, and that is X·Z
            self._half_turn(index + side, has_x)
        if kind is qml.SX:  # X·SX = Z·SX·Z
            self._half_turn(index, has_x)
            self._half_turn(index + 1, has_x)

    def operations(self) -> list[list[Operator]]:
        end, wire, native = len(self._gates), self._stretch.wire, self._stretch.native
        flip, is_y = _flip(native.flip, wire) if self._flips else ([], False)
        if is_y:
            self._half_turn(end, True)
        inserted = {gap: due for gap, due in self._half_turns.items() if not self._merge(gap, due)}
        places = [self._z(inserted[gap]) if gap in inserted else [] for gap in range(end + 1)]
        for index, gate in enumerate(self._gates):
            angles = self._angles.get(index)
            places[index].append(gate if angles is None else _gate(type(gate), wire, *angles))
        if flip and native.flip is pauli_x and inserted.get(end):
            places[end] = StandardGates().pauli(_Y, wire)
        else:
            places[end] += flip
        return places

    def _merge(self, gap: int, is_due: bool) -> bool:
        """Put a gap's Z into a turn about Z beside it, if there is one."""
        for index in (gap, gap - 1):
            if 0 <= index < len(self._gates) and type(self._gates[index]) in _Z_TURNS:
                if is_due:
                    self._angles[index] = (self._angles_of(index)[0] + pi,)
                return True
        return False

    def _z(self, is_due: bool) -> list[Operator]:
        """Where a turn about Z has noise, all draws get one, so that they have the same noise."""
        wire, native = self._stretch.wire, self._stretch.native
        if native.flip is pauli_x:
            return StandardGates().pauli(_Z * is_due, wire)
        is_needed = is_due or native.has_noisy_z
        return [_gate(native.turn_about_z, wire, pi * is_due)] if is_needed else []


def _gate(kind: Any, wire: Hashable, *angles: Any) -> Operator:
    """Variants share their constant gates, as it is dear to make one and to translate it."""
    if all(isinstance(angle, float) for angle in angles):
        return _constant_gate(kind, wire, *angles)
    return kind(*angles, wires=[wire])


@lru_cache(maxsize=_REMEMBERED, typed=True)
def _constant_gate(kind: Any, wire: Hashable, *angles: float) -> Operator:
    return kind(*angles, wires=[wire])


_frame = lru_cache(maxsize=_REMEMBERED, typed=True)(Frame)


def _has_x(letter: int) -> bool:
    return letter in (_X, _Y)


def _has_z(letter: int) -> bool:
    return letter in (_Y, _Z)


@lru_cache(maxsize=256, typed=True)
def _flip(flip: Callable[[Any], list[Operator]], wire: Hashable) -> tuple[list[Operator], bool]:
    """The gates of a machine's flip, and whether they make a Y rather than an X."""
    gates = flip(wire)
    matrix = np.linalg.multi_dot([np.eye(2), *(gate.matrix() for gate in gates)])
    return gates, not np.isclose(matrix[0, 1], matrix[1, 0])
