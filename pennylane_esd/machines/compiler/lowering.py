"""Any gate as a few primitives, with its angles in slots, so that their structure can be reused."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...basics.decomposition import decomposed
from ...basics.errors import RefusalError
from ...basics.observables import expand
from ...basics.paulis import TO_Z
from ...basics.tracing import is_settled, released
from ...mitigation.experiment import Section
from .primitives import Angle, Primitive, about_zz, cnot, fixed, in_frames, rotation

_AXES = {qml.RX: "X", qml.RY: "Y", qml.RZ: "Z", qml.PhaseShift: "Z", qml.U1: "Z"}
_PLAIN = {qml.CZ: "cz", qml.SWAP: "swap"}
# Their generators are sums of commuting Pauli strings.
_ROTATIONS = {
    *(qml.IsingXX, qml.IsingYY, qml.IsingZZ, qml.IsingXY, qml.CRX, qml.CRY, qml.CRZ),
    *(qml.ControlledPhaseShift, qml.CPhaseShift00, qml.CPhaseShift01, qml.CPhaseShift10),
    *(qml.SingleExcitation, qml.SingleExcitationPlus, qml.SingleExcitationMinus),
}
_DROPPED = qml.Identity | qml.GlobalPhase | qml.Snapshot | qml.WireCut
_KEPT = Channel | qml.Barrier | qml.Projector | qml.ops.MidMeasure


class Lowered(NamedTuple):
    """``slots`` hold the angles and the kept operations.

    ``numbers`` are the angles that are neither trained nor broadcast, by their slots.
    """

    primitives: tuple[Primitive, ...]
    slots: list[Any]
    numbers: dict[int, float]

    @property
    def with_numbers(self) -> tuple[Primitive, ...]:
        """The primitives, with those angles as a part of their structure."""
        return tuple(new for one in self.primitives for new in _given(one, self.numbers))


def _given(primitive: Primitive, numbers: dict[int, float]) -> list[Primitive]:
    kind, wires, angle = primitive
    if type(angle) is not Angle:
        return [primitive]
    if kind == "ZZ":
        return about_zz(wires, angle.given(numbers))
    return [rotation(kind, wires[0], angle.given(numbers))]


def lower(section: Section) -> Lowered:
    ops, lowering = section.ops, _Lowering()
    if any(isinstance(op, qml.Barrier) and not op.wires for op in ops):
        whole = qml.Barrier(qml.tape.QuantumScript(ops).wires)
        ops = [whole if isinstance(op, qml.Barrier) and not op.wires else op for op in ops]
    primitives = tuple(new for op in ops for new in lowering.of_a_whole(op))
    return Lowered(primitives, lowering.slots, lowering.numbers)


class _Lowering:
    def __init__(self) -> None:
        self.slots: list[Any] = []
        self.numbers: dict[int, float] = {}

    def of_a_whole(self, op: Operator) -> list[Primitive]:
        """The parts of a trained operation all count as trained, whatever marks they have lost."""
        first = len(self.slots)
        primitives = list(self._of(released(op)))
        if all(map(is_settled, op.data)):
            new = enumerate(self.slots[first:], first)
            self.numbers |= {slot: float(value) for slot, value in new if _is_a_number(value)}
        return primitives

    def _slot(self, value: Any) -> int:
        self.slots.append(value)
        return len(self.slots) - 1

    def _angle(self, op: Operator) -> Angle:
        return Angle(0.0, ((self._slot(op.data[0]), 1),))

    def _of(self, op: Operator) -> Iterator[Primitive]:
        kind, wires = type(op), op.wires.labels
        if isinstance(op, _DROPPED):
            return
        if isinstance(op, _KEPT):
            yield Primitive("kept", wires, self._slot(op))
        elif len(wires) == 1 and op.has_matrix and not op.data:
            yield fixed(op.matrix(), wires[0])
        elif kind in _AXES:
            yield Primitive(_AXES[kind], wires, self._angle(op))
        elif kind is qml.CNOT:
            yield from cnot(*wires)
        elif kind in _PLAIN:
            yield Primitive(_PLAIN[kind], wires)
        elif kind in _ROTATIONS:
            yield from _rotations(kind, wires, self._angle(op))
        elif kind is qml.MultiRZ and len(wires) > 1:
            ladder = [new for pair in pairwise(wires[:-1]) for new in cnot(*pair)]
            yield from (*ladder, Primitive("ZZ", wires[-2:], self._angle(op)), *ladder[::-1])
        else:
            yield from (new for part in _decomposition(op) for new in self._of(part))


def _is_a_number(value: Any) -> bool:
    return not isinstance(value, Operator) and np.ndim(value) == 0 and bool(np.isfinite(value))


def _rotations(kind: type, wires: tuple, angle: Angle) -> Iterator[Primitive]:
    for letters, weight in _terms(kind):
        if len(letters) == 1:
            ((place, letter),) = letters
            yield Primitive(" XYZ"[letter], (wires[place],), angle.times(weight))
        elif letters:
            frames = [TO_Z[letter] for _, letter in letters]
            yield from in_frames(frames, wires, [Primitive("ZZ", wires, angle.times(weight))])


@cache
def _terms(kind: Any) -> list[tuple[list, float]]:
    """Each Pauli string of the gate's generator, and by what share of the angle it turns."""
    terms = expand(kind(0.0, wires=[0, 1]).generator())
    return [(sorted(word), -2 * float(np.real(weight))) for word, weight in terms.items()]


def _decomposition(op: Operator) -> Sequence[Operator]:
    if isinstance(op, qml.QubitUnitary) and qml.math.requires_grad(op.data[0]):
        raise RefusalError(
            "machine.compile cannot keep the gradient of a QubitUnitary, as the gates that it "
            "becomes depend on its matrix. Write it as rotations."
        )
    if op.has_decomposition:
        return decomposed(op)
    if len(op.wires) <= 2 and op.has_matrix and all(map(is_settled, op.data)):
        return [qml.QubitUnitary(op.matrix(), op.wires)]
    raise RefusalError(
        f"machine.compile cannot write {op.name} in gates, as it has no decomposition. "
        "Replace it by gates."
    )
