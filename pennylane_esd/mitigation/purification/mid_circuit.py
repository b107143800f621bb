"""What becomes of ``qml.measure`` in a circuit that is to be copied."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator
from pennylane.ops import Conditional, MidMeasure
from pennylane.tape import QuantumScript

from ...basics.decomposition import movable
from ...basics.errors import RefusalError
from ...basics.findings import Concern
from ...basics.observables import is_constant
from ..layout import Helper, in_order
from ..marks import is_reset, unamplifiable
from ..step import Target

_PASSIVE = qml.Barrier | qml.Snapshot | qml.Identity | qml.GlobalPhase | qml.WireCut


def split_off_readout(ops: Sequence[Operator]) -> tuple[list[Operator], dict[Hashable, bool]]:
    """Take out the measurements that nothing follows or reads: they are part of the readout.

    Left in, they would make the state mixed, and be purified like noise. Returns the other
    operations, and for each such wire whether it is also reset.
    """
    if MidMeasure not in set(map(type, ops)):
        return list(ops), {}
    read = _read(ops)
    kept: list[Operator] = []
    collapsed: dict[Hashable, bool] = {}
    followed: set[Hashable] = set()
    noisy: set[Hashable] = set()
    for op in reversed(ops):
        if isinstance(op, MidMeasure) and op.postselect is None and op.meas_uid not in read:
            (wire,) = op.wires
            if wire not in followed and not (op.reset and wire in noisy):
                collapsed[wire] = op.reset or collapsed.get(wire, False)
                continue
        kept.append(op)
        if isinstance(op, _PASSIVE):
            continue
        if _commutes_with_measuring(op):
            noisy.update(op.wires)
        else:
            followed.update(op.wires)
    return kept[::-1], collapsed


def check_mixing(ops: Sequence[Operator], target: Target) -> None:
    """For a circuit without its readout, which several copies are about to purify.

    A measurement that nothing reads is also a way to write noise, and a reset often meets a qubit
    that is no longer entangled. So those get only a remark.
    """
    if MidMeasure not in set(map(type, ops)):
        return
    random, read = _with_random_outcomes(ops), _read(ops)
    if not random:
        return
    wires = in_order(wire for op in random for wire in op.wires)
    is_acted_on = any(op.meas_uid in read for op in random)
    target.note(
        Concern.METHOD if is_acted_on else Concern.REMARK,
        f"The circuit measures or resets the wires {wires} before its end, so its state can be "
        "mixed even without noise",
        "The copies then take the less likely outcomes for errors, and suppress them. Use zne "
        "without esd, postselect the outcome, or write the measurement and what depends on it as "
        "controlled gates.",
    )


def _with_random_outcomes(ops: Sequence[Operator]) -> list[Operator]:
    """The measurements that may leave a mixed state, as far as the wires of the gates show."""
    turned: set[Hashable] = set()
    entangled: set[Hashable] = set()
    read, random = _read(ops), []
    for op in ops:
        if isinstance(op, MidMeasure):
            is_forgotten = op.reset and op.meas_uid not in read
            if op.postselect is None and op.wires[0] in (entangled if is_forgotten else turned):
                random.append(op)
        elif not isinstance(op, _PASSIVE | Channel):
            turned.update(op.wires)
            entangled.update(op.wires if len(op.wires) > 1 else ())
    return random


def _commutes_with_measuring(op: Operator) -> bool:
    """Whether ``op`` is noise that neither makes coherences of populations nor the reverse."""
    if not isinstance(op, Channel) or is_reset(op):
        return False
    if type(op).__module__.startswith("pennylane") and not isinstance(op, qml.QubitChannel):
        return True
    if len(op.wires) > 1 or not all(map(is_constant, op.data)):
        return False
    action = sum(np.kron(matrix, np.conj(matrix)) for matrix in op.kraus_matrices())
    measuring = np.diag([1, 0, 0, 1])
    return np.allclose(action @ measuring, measuring @ action, atol=1e-12)


def _read(ops: Sequence[Operator]) -> set[str]:
    conditions = (op.meas_val for op in ops if isinstance(op, Conditional))
    return {measurement.meas_uid for value in conditions for measurement in value.measurements}


def without_measurements(ops: Sequence[Operator], target: Target) -> tuple[list[Operator], int]:
    """The same state from channels, projectors and helper wires, and the number of those wires.

    It is averaged over all outcomes that are not postselected.
    """
    read = _read(ops)
    ops = [new for op in movable(ops) for new in _resolved(op, read, target)]
    if MidMeasure not in set(map(type, ops)):
        return ops, 0
    for op in ops:
        if isinstance(op, Conditional) and isinstance(op.base, Channel):
            raise RefusalError(
                f"qml.cond cannot defer the channel {op.base.name}. "
                "Write the measurement and the channel as one qml.QubitChannel."
            )
    wires = QuantumScript(ops).wires
    # PennyLane gives a helper only to a measured wire that is used again.
    (deferred,), _ = qml.defer_measurements(QuantumScript([*ops, qml.Identity(wires)]))
    helpers = {
        wire: Helper(i) for i, wire in enumerate(w for w in deferred.wires if w not in wires)
    }
    return [op.map_wires(helpers) for op in deferred.operations[:-1]], len(helpers)


def _resolved(op: Operator, read: set[str], target: Target) -> list[Operator]:
    """What can stand for ``op`` without a record of any outcome, or else ``op`` itself."""
    if isinstance(op, Conditional):
        if all(measurement.postselect is not None for measurement in op.meas_val.measurements):
            return [op.base for _, holds in op.meas_val.postselected_items() if holds]
    elif isinstance(op, MidMeasure) and op.postselect is not None:
        if not target.postselects:
            raise RefusalError(
                f"{target.name} cannot postselect on qml.measure. Use esd.mixed or default.qubit."
            )
        flip = [qml.X(op.wires)] if op.reset and op.postselect else []
        return [qml.Projector([op.postselect], op.wires), *flip]
    elif isinstance(op, MidMeasure) and op.meas_uid not in read:
        if op.reset and target.takes_resets:
            return [qml.ResetError(1.0, 0.0, op.wires)]
        if not op.reset and target.takes_channels:
            return [unamplifiable(qml.PhaseFlip(0.5, op.wires))]
    return [op]
