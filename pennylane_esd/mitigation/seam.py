"""Tell the bridge from the copies on a tape, even after other transforms have rewritten it.

A marker gate would pick up noise from the user's models. So ``esd`` notes the layout on its
measurements, which transforms hand on, and the bridge is found from the wires of the gates.
"""

from collections.abc import Hashable
from typing import NamedTuple

import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from .layout import Layout

_ATTRIBUTE = "esd_seam"


class Seam(NamedTuple):
    """``asked`` are the user's measurements. ``alone`` says that the experiment has no other
    circuit, and ``amplified`` that zne has been applied.
    """

    layout: Layout
    rounds: int
    asked: tuple[MeasurementProcess, ...]
    alone: bool
    amplified: bool = False
    measured: tuple[Hashable, ...] = ()

    def mark(self, mp: MeasurementProcess) -> MeasurementProcess:
        setattr(mp, _ATTRIBUTE, self._replace(measured=mp.wires.labels))
        return mp

    def in_bridge(self, ops: list[Operator]) -> list[bool]:
        """For each operation, whether it belongs to the bridge.

        The bridge opens with the first gate that touches the ancilla or joins two copies, and
        holds all that follows. A reset of the reused register pauses it until the next such gate.
        """
        copy_of = {wire: i for i, copy in enumerate(self.layout.copies) for wire in copy.values()}
        flags, is_open = [], False
        for op in ops:
            owners = {copy_of.get(wire, "ancilla") for wire in op.wires}
            joins = len(owners) > 1 or "ancilla" in owners
            if self.rounds > 1 and is_reset(op) and not joins:
                is_open = False
            elif joins and not isinstance(op, Channel | qml.operation.StatePrepBase | qml.Barrier):
                is_open = True
            flags.append(is_open or (joins and isinstance(op, Channel)))
        return flags


def find_seam(tape: QuantumScript) -> Seam | None:
    """The note that ``esd`` left on the tape, unless the wires have been renamed since."""
    seams = [getattr(mp, _ATTRIBUTE, None) for mp in tape.measurements]
    for seam, mp in zip(seams, tape.measurements, strict=True):
        if seam is None or seam.measured != mp.wires.labels:
            return None
    return seams[0] if seams else None


def is_reset(op: Operator) -> bool:
    if isinstance(op, qml.ResetError):
        return all(type(p) is float for p in op.data) and op.data == (1.0, 0.0)
    return isinstance(op, qml.ops.MidMeasure) and op.reset
