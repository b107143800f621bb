"""Any gate as a few primitives. Their structure is apart from their angles, so it can be reused."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...decomposition import decomposed
from ...observables import LETTERS, is_constant
from ...paulis import HADAMARD, TO_Z

_AXES = {qml.RX: "X", qml.RY: "Y", qml.RZ: "Z", qml.PhaseShift: "Z", qml.U1: "Z"}
_PAIRS = {qml.IsingXX: "X", qml.IsingYY: "Y", qml.IsingZZ: "Z"}
_DROPPED = qml.Identity | qml.GlobalPhase | qml.Snapshot | qml.WireCut
_KEPT = Channel | qml.Barrier | qml.Projector | qml.ops.MidMeasure


class Primitive(NamedTuple):
    """One of these kinds, with its ``detail``:

    - ``"fixed"``: a one-qubit gate, and the four entries of its matrix.
    - ``"cz"``: a controlled Z. It has come from a CNOT onto its second wire.
    - ``"X"``, ``"Y"``, ``"Z"``, ``"ZZ"``: a rotation, and the slot of its angle.
    - ``"kept"``: an operation that is only moved to other wires, and its slot.
    """

    kind: str
    wires: tuple[Any, ...]
    detail: Any = None

    @property
    def entangles(self) -> bool:
        return self.kind in ("cz", "ZZ")

    def on(self, wires: Any) -> "Primitive":
        return self._replace(wires=tuple(wires[wire] for wire in self.wires))


def fixed(matrix: np.ndarray, wire: Hashable) -> Primitive:
    return Primitive("fixed", (wire,), tuple(np.ravel(matrix).astype(complex).tolist()))


def cnot(control: Hashable, target: Hashable) -> list[Primitive]:
    turn = fixed(HADAMARD, target)
    return [turn, Primitive("cz", (control, target)), turn]


class Lowered(NamedTuple):
    """``slots`` hold the angles and the kept operations."""

    primitives: tuple[Primitive, ...]
    slots: list[Any]


def lower(ops: Sequence[Operator], constant: bool, has_zz: bool) -> Lowered:
    """With ``constant``, plain numbers are multiplied out; otherwise every angle gets a slot.

    ``has_zz`` says that the machine can turn about a two-qubit axis by any angle.
    """
    lowering = _Lowering(constant, has_zz)
    if any(isinstance(op, qml.Barrier) and not op.wires for op in ops):
        whole = qml.Barrier(qml.tape.QuantumScript(ops).wires)
        ops = [whole if isinstance(op, qml.Barrier) and not op.wires else op for op in ops]
    return Lowered(tuple(new for op in ops for new in lowering.of(op)), lowering.slots)


class _Lowering:
    def __init__(self, constant: bool, has_zz: bool) -> None:
        self.slots: list[Any] = []
        self._constant = constant
        self._has_zz = has_zz

    def _slot(self, value: Any) -> int:
        self.slots.append(value)
        return len(self.slots) - 1

    def _is_fixed(self, op: Operator) -> bool:
        known = (is_constant(p) and not qml.math.requires_grad(p) for p in op.data)
        return not op.data or (self._constant and all(known) and op.batch_size is None)

    def of(self, op: Operator) -> Iterator[Primitive]:
        kind, wires = type(op), op.wires.labels
        if isinstance(op, _DROPPED):
            return
        if isinstance(op, _KEPT):
            yield Primitive("kept", wires, self._slot(op))
        elif len(wires) == 1 and op.has_matrix and self._is_fixed(op):
            yield fixed(op.matrix(), wires[0])
        elif kind in _AXES:
            yield Primitive(_AXES[kind], wires, self._slot(op.data[0]))
        elif kind is qml.CNOT:
            yield from cnot(*wires)
        elif kind is qml.CZ:
            yield Primitive("cz", wires)
        elif kind in _PAIRS and self._has_zz:
            turn = TO_Z[LETTERS[_PAIRS[kind]]]
            yield from (fixed(turn, wire) for wire in wires)
            yield Primitive("ZZ", wires, self._slot(op.data[0]))
            yield from (fixed(turn.conj().T, wire) for wire in wires)
        elif kind is qml.MultiRZ and len(wires) > 1:
            ladder = [new for pair in pairwise(wires[:-1]) for new in cnot(*pair)]
            yield from (*ladder, *self.of(qml.IsingZZ(op.data[0], wires[-2:])), *ladder[::-1])
        else:
            yield from (new for part in _decomposition(op) for new in self.of(part))


def _decomposition(op: Operator) -> Sequence[Operator]:
    if isinstance(op, qml.QubitUnitary) and qml.math.requires_grad(op.data[0]):
        raise ValueError(
            "machine.compile cannot keep the gradient of a QubitUnitary, as the gates that it "
            "becomes depend on its matrix. Write it as rotations."
        )
    if op.has_decomposition:
        return decomposed(op)
    raise ValueError(
        f"machine.compile cannot write {op.name} in gates, as it has no decomposition. "
        "Replace it by gates."
    )
