"""Give circuits that differ only in their one-qubit gates the same pulses.

The *skeleton* of a circuit is all its other instructions. A *stretch* is what one qubit does
between two gates of the skeleton. Two ``sx`` pulses and three turns about Z make any stretch, so
only the angles need differ. No circuit loses a pulse, as ``zne`` adds some for their noise.
"""

from collections.abc import Hashable, Iterator, Sequence
from math import pi

import numpy as np

from ..instructions import Instruction, Program
from ..pulses import as_pulses
from .listing import Listing

_ROUNDING = 1e-11

Rotation = np.ndarray
"""The first axis has the entries (a, b) of the unitary [[a, −b*], [b, a*]]."""

Step = tuple[str, np.ndarray | None]
"""A pulse, or a turn about Z with its angle in each circuit."""


class Padder:
    """For a listing in IBM's gates."""

    def __init__(self, listing: Listing) -> None:
        instructions = listing.instructions
        self._listing = listing
        self._is_bone = np.array([len(i.qubits) != 1 or i.name == "reset" for i in instructions])
        self._is_fence = np.array([one.name == "barrier" for one in instructions])
        self._is_pulse = np.array([one.name not in ("rz", "barrier") for one in instructions])
        self._qubit_of = np.array([(*one.qubits, 0)[0] for one in instructions])
        self._rotation_of = np.array(list(map(_rotation, instructions))).T
        used = [*(one.qubits for one in instructions), *set(listing.measured)]
        self._width = 1 + max(max(qubits, default=0) for qubits in used)

    def key(self, circuit: int) -> Hashable:
        """Circuits with the same one can be padded together."""
        row = self._listing.rows[circuit]
        return row[self._is_bone[row]].tobytes(), self._listing.measured[circuit]

    def padded(self, circuits: Sequence[int], scale: float) -> tuple[Program, np.ndarray]:
        """One program whose turns about Z are all open, and a row of angles for each circuit."""
        rows = [self._listing.rows[circuit] for circuit in circuits]
        bones = [self._listing.instructions[i] for i in rows[0][self._is_bone[rows[0]]]]
        skeleton = _Skeleton(bones, self._width)
        rotations, pulses = zip(*(self._stretches(row, skeleton) for row in rows), strict=True)
        most_pulses = np.zeros((max(map(len, pulses)), skeleton.n_stretches), int)
        for counts in pulses:
            most_pulses[: len(counts)] = np.maximum(most_pulses[: len(counts)], counts)
        by_stretch = zip(np.transpose(rotations), most_pulses.sum(axis=0).tolist(), strict=True)
        steps = [_steps(rotation, n_pulses, scale) for rotation, n_pulses in by_stretch]
        instructions, columns = [], []
        for bone, ending in skeleton.in_order():
            for qubit, stretch in ending:
                instructions += [Instruction(name, (qubit,)) for name, _ in steps[stretch]]
                columns += [angles for _, angles in steps[stretch] if angles is not None]
            instructions += bone
        program = Program.of(instructions, self._listing.measured[circuits[0]])
        return program, np.reshape(columns, (len(columns), len(circuits))).T

    def _stretches(self, row: np.ndarray, skeleton: "_Skeleton") -> tuple[Rotation, np.ndarray]:
        """What each stretch does, and its pulses before its first barrier, its second, and so on.

        They are counted so, since each such segment has a Pauli that may be missing by chance.
        """
        is_gate = ~self._is_bone[row]
        gates, places = row[is_gate], np.cumsum(~is_gate)[is_gate]
        stretches = skeleton.stretch_at[places, self._qubit_of[gates]]
        order = np.argsort(stretches, kind="stable")
        gates, places, stretches = gates[order], places[order], stretches[order]
        firsts = np.searchsorted(stretches, stretches)

        rotations = np.repeat([[1 + 0j], [0j]], skeleton.n_stretches, axis=1)
        depths = np.arange(len(gates)) - firsts
        for depth in range(depths.max(initial=-1) + 1):
            (due,) = np.nonzero(depths == depth)
            earlier = rotations[:, stretches[due]]
            rotations[:, stretches[due]] = _product(self._rotation_of[:, gates[due]], earlier)

        fences = np.cumsum(self._is_fence[gates]) - self._is_fence[gates]
        segments = fences - fences[firsts] + skeleton.barriers_at[places, self._qubit_of[gates]]
        pulses = np.zeros((segments.max(initial=0) + 1, skeleton.n_stretches), np.int32)
        np.add.at(pulses, (segments, stretches), self._is_pulse[gates].astype(np.int32))
        return rotations, pulses


class _Skeleton:
    """After so many ``bones``, each qubit is in some stretch, and has met some barriers in it."""

    def __init__(self, bones: Sequence[Instruction], width: int) -> None:
        self._bones = bones
        acts_on = np.zeros((1 + len(bones), width), bool)
        for place, bone in enumerate(bones, 1):
            acts_on[place, list(bone.qubits or range(width))] = True
        is_barrier = np.array([False, *(bone.name == "barrier" for bone in bones)])[:, None]
        self._begins = acts_on & ~is_barrier
        self._begins[0] = True
        self.n_stretches = int(self._begins.sum())
        numbers = self._begins.cumsum().reshape(acts_on.shape) - 1
        self.stretch_at = np.maximum.accumulate(numbers * self._begins)
        barriers = np.cumsum(acts_on & is_barrier, axis=0)
        self.barriers_at = barriers - np.maximum.accumulate(barriers * self._begins)

    def in_order(self) -> Iterator[tuple[list[Instruction], list[tuple[int, int]]]]:
        """Each bone, and then the end, with the qubits and stretches that end just before."""
        for place, bone in enumerate(self._bones):
            qubits = np.flatnonzero(self._begins[place + 1]).tolist()
            yield [bone], [(qubit, self.stretch_at[place, qubit]) for qubit in qubits]
        yield [], list(enumerate(self.stretch_at[-1]))


def _steps(rotation: Rotation, n_pulses: int, scale: float) -> list[Step]:
    """One stretch, in at least ``n_pulses``, from its rotation in each circuit."""
    first, tilt, last = _euler_angles(rotation)
    if n_pulses == 0:
        return _turn(first + last)
    if n_pulses == 1 and np.allclose(tilt, pi / 2, 0, _ROUNDING):
        return [*_turn(first - pi / 2), ("sx", None), *_turn(last + pi / 2)]
    if n_pulses == 1 and np.allclose(tilt, pi, 0, _ROUNDING):
        return [("x", None), *_turn(last + pi - first)]
    if n_pulses == 1:  # the pulse that it lacks must grow with the others, for zne to remove it
        n_pulses += max(1, round(scale))
    filler = [("sx", None), *_turn(np.full(len(tilt), pi))] * (n_pulses - 2)
    for _ in range(n_pulses - 2):
        rotation = _product(rotation, _UNDO_FILLER)
    first, tilt, last = _euler_angles(rotation)
    return [
        *filler,
        *_turn(first),
        ("sx", None),
        *_turn(tilt + pi),
        ("sx", None),
        *_turn(last + pi),
    ]


def _turn(angles: np.ndarray) -> list[Step]:
    """Rounded, so that equal angles are equal numbers."""
    angles = ((angles + _ROUNDING) % (2 * pi) - _ROUNDING).round(13)
    return [("rz", angles)] if angles.any() else []


def _euler_angles(rotation: Rotation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of turns about Z, Y and Z, in the order of time."""
    of_a, of_b = np.where(abs(rotation) > _ROUNDING, np.angle(rotation), 0)
    return -of_a - of_b, 2 * np.arctan2(abs(rotation[1]), abs(rotation[0])), of_b - of_a


def _product(later: Rotation, earlier: Rotation) -> Rotation:
    (a, b), (c, d) = later, earlier
    return np.array([a * c - b.conj() * d, b * c + a.conj() * d])


def _rotation(instruction: Instruction) -> Rotation:
    """The identity, for what is no gate on one qubit."""
    total = np.array([1, 0j])
    for name, _, angles in as_pulses([instruction]):
        if name == "rz":
            total = _product(np.array([np.exp(-0.5j * angles[0]), 0]), total)
        elif name == "r":
            flip = -1j * np.exp(1j * angles[1]) * np.sin(angles[0] / 2)
            total = _product(np.array([np.cos(angles[0] / 2), flip]), total)
    return total


_UNDO_FILLER = _product(
    _rotation(Instruction("rx", (0,), (-pi / 2,))), _rotation(Instruction("rz", (0,), (-pi,)))
)
