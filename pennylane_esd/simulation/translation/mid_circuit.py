"""Replace measurements in the middle of a circuit by channels, projectors and controlled gates.

An outcome that something reads must be held in a wire until then. The measured wire holds it
itself if nothing changes that wire in between. Otherwise it is copied to an extra wire, a *record*,
which serves another outcome afterwards.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import pennylane as qml
from pennylane.devices.preprocess import validate_device_wires
from pennylane.measurements import CountsMP, MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import Conditional, MeasurementValue, MidMeasure
from pennylane.tape import QuantumScript

from ...basics.observables import standard_wires
from ...basics.workarounds import unrecorded


@dataclass(frozen=True)
class OutcomeWire:
    """The label of an extra wire. One that is reported is misread like the wire it was ``of``."""

    number: int
    of: Hashable = None


def resolve(tape: QuantumScript) -> QuantumScript:
    """The tape without mid-circuit measurements, on few wires."""
    (tape,), _ = validate_device_wires(tape, qml.wires.Wires(standard_wires(tape)))
    holders = _Holders(tape)
    with unrecorded():
        ops = [new for place, op in enumerate(tape.operations) for new in holders.step(place, op)]
        return tape.copy(operations=ops, measurements=list(map(holders.reading, tape.measurements)))


def resolve_as_default_mixed(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    """Outcomes that are read get PennyLane's own gates, for noise on the device to follow."""
    read = {m.meas_uid for reader in tape.circuit for m in _outcomes(reader)}
    ops: list[Operator] = []
    with unrecorded():
        for op in tape.operations:
            unread = isinstance(op, MidMeasure) and op.meas_uid not in read
            ops += _unread(op) if unread else [op]
    tape = tape.copy(operations=ops)
    deferred, finish = qml.defer_measurements(tape)
    copies = [op.wires for op in deferred[0].operations if type(op) is qml.CNOT]
    # Reversed, so that the first gate onto an extra wire is the one that names it.
    records = {b: OutcomeWire(b, a) for a, b in copies[::-1] if b not in tape.wires}
    return qml.map_wires(deferred, records)[0] if records else deferred, finish


def _unread(op: MidMeasure) -> list[Operator]:
    reset = [qml.ResetError(1.0, 0.0, op.wires)] if op.reset else []
    if op.postselect is not None:
        return [qml.Projector([op.postselect], op.wires), *reset]
    return reset or [qml.PhaseFlip(0.5, op.wires)]


def _outcomes(reader: Operator | MeasurementProcess) -> list[MidMeasure]:
    """The measurements whose outcomes an operation or a final measurement reads."""
    if isinstance(reader, Conditional):
        return reader.meas_val.measurements
    if isinstance(reader, qml.Snapshot):
        return _outcomes(reader.hyperparameters["measurement"])
    if not isinstance(reader, MeasurementProcess) or reader.mv is None:
        return []
    values = reader.mv if isinstance(reader.mv, Sequence) else [reader.mv]
    return [measurement for value in values for measurement in value.measurements]


class _Holders:
    """Which wire holds each outcome, along one walk through a tape."""

    def __init__(self, tape: QuantumScript) -> None:
        self._ops = tape.operations
        self._last_read: dict[Any, int] = {}
        self._reported: set[Any] = set()
        for place, reader in enumerate(tape.circuit):
            for outcome in _outcomes(reader):
                if not isinstance(reader, Conditional):
                    self._reported.add(outcome.meas_uid)
                elif outcome.postselect is not None:
                    continue
                self._last_read[outcome.meas_uid] = place
        self._observed = {wire for mp in tape.measurements if mp.mv is None for wire in mp.wires}
        self._wire_of: dict[Any, Hashable] = {}
        self._resets_after: dict[int, list[Hashable]] = {}
        self._free: list[Hashable] = []
        self._numbers = count()

    def step(self, place: int, op: Operator) -> Iterator[Operator]:
        if isinstance(op, MidMeasure):
            yield from self._hold(place, op) if op.meas_uid in self._last_read else _unread(op)
        elif isinstance(op, Conditional):
            unknown = [m for m in op.meas_val.measurements if m.postselect is None]
            controls = [self._wire_of[m.meas_uid] for m in unknown]
            for bits, applies in op.meas_val.postselected_items():
                if applies:
                    yield qml.ctrl(op.base, controls, bits) if controls else op.base
        elif isinstance(op, qml.Snapshot) and _outcomes(op):
            reading = self.reading(op.hyperparameters["measurement"])
            yield qml.Snapshot(op.tag, reading, op.hyperparameters["shots"])
        else:
            yield op
        for wire in self._resets_after.pop(place, ()):
            yield qml.ResetError(1.0, 0.0, [wire])
            if isinstance(wire, OutcomeWire):
                self._free.append(wire)

    def reading(self, mp: MeasurementProcess) -> MeasurementProcess:
        """``mp`` with its outcomes read from the wires that hold them."""
        if mp.mv is None:
            return mp
        moved = list(map(self._moved, mp.mv)) if isinstance(mp.mv, Sequence) else self._moved(mp.mv)
        if isinstance(mp, CountsMP):
            return CountsMP(obs=moved, all_outcomes=mp.all_outcomes)
        return type(mp)(obs=moved)

    def _moved(self, value: MeasurementValue) -> MeasurementValue:
        moved = [m.map_wires({m.wires[0]: self._wire_of[m.meas_uid]}) for m in value.measurements]
        return MeasurementValue(moved, value.processing_fn if value.has_processing else None)

    def _hold(self, place: int, op: MidMeasure) -> list[Operator]:
        (wire,), last = op.wires, self._last_read[op.meas_uid]
        between = self._ops[place + 1 : last + 1]
        changed = any(wire in other.wires or isinstance(other, qml.Snapshot) for other in between)
        observed = last >= len(self._ops) and wire in self._observed
        if op.postselect is None and not changed and not observed:
            self._wire_of[op.meas_uid] = wire
            if op.reset:
                self._resets_after.setdefault(last, []).append(wire)
            return [qml.PhaseFlip(0.5, op.wires)]
        if op.meas_uid in self._reported:
            record: Hashable = OutcomeWire(next(self._numbers), wire)
        else:
            record = self._free.pop() if self._free else OutcomeWire(next(self._numbers))
            self._resets_after.setdefault(last, []).append(record)
        self._wire_of[op.meas_uid] = record
        if op.postselect is not None:
            return [*_unread(op), qml.BitFlip(float(op.postselect), [record])]
        return [qml.CNOT([wire, record]), *(_unread(op) if op.reset else [])]
