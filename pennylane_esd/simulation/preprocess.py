"""The transforms that make a tape fit for the engine."""

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.devices import ExecutionConfig, default_mixed, default_qubit, preprocess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..channels import Depolarizing
from .operations import is_supported


def pipeline(
    config: ExecutionConfig, wires: qml.wires.Wires | None, name: str
) -> qml.CompilePipeline:
    # Noise that is put on a device follows the gates that the device decomposes into. Taking
    # those of default.mixed then gives its numbers.
    mirror = config.device_options.get("decompose_as_default_mixed", False)
    steps = qml.CompilePipeline()
    steps.add_transform(preprocess.validate_device_wires, wires, name=name)
    if not mirror:
        steps.add_transform(_unread_measurements_to_channels)
    steps.add_transform(qml.defer_measurements, allow_postselect=False)
    steps.add_transform(
        preprocess.decompose,
        stopping_condition=_is_native_to_default_mixed if mirror else is_supported,
        target_gates=default_mixed.DEFAULT_MIXED_GATES,
        name=name,
    )
    if config.gradient_method == "backprop":
        steps.add_transform(preprocess.no_sampling, name=f"backprop + {name}")
    steps.add_transform(
        preprocess.validate_measurements,
        analytic_measurements=_is_analytic,
        sample_measurements=_is_sampled,
        name=name,
    )
    return steps


def _is_native_to_default_mixed(op: Operator) -> bool:
    return default_mixed.stopping_condition(op) or (type(op) is Depolarizing and len(op.wires) > 1)


def _is_analytic(mp: qml.measurements.MeasurementProcess) -> bool:
    if isinstance(mp, qml.measurements.ExpectationMP | qml.measurements.VarianceMP):
        obs = mp.obs
        return (
            obs is None
            or obs.pauli_rep is not None
            or default_qubit.observable_accepts_analytic(obs, True)
        )
    return default_qubit.accepted_analytic_measurement(mp)


def _is_sampled(mp: qml.measurements.MeasurementProcess) -> bool:
    if isinstance(mp, qml.measurements.ExpectationMP):
        return _is_analytic(mp)
    return default_qubit.accepted_sample_measurement(mp)


@qml.transform
def _unread_measurements_to_channels(
    tape: QuantumScript,
) -> tuple[Sequence[QuantumScript], Callable]:
    """A mid-circuit measurement whose outcome nothing reads needs no wire to defer it to."""
    if qml.ops.MidMeasure not in set(map(type, tape.operations)):
        return (tape,), preprocess.null_postprocessing
    ops = tape.operations
    values: list[Any] = [op.meas_val for op in ops if isinstance(op, qml.ops.Conditional)]
    snapshots = [op.hyperparameters["measurement"] for op in ops if isinstance(op, qml.Snapshot)]
    for mp in (*tape.measurements, *snapshots):
        if mp.mv is not None:
            values += mp.mv if isinstance(mp.mv, Sequence) else [mp.mv]
    read = {measurement.meas_uid for value in values for measurement in value.measurements}

    def replace(op: Operator) -> Operator:
        if (
            not isinstance(op, qml.ops.MidMeasure)
            or op.meas_uid in read
            or op.postselect is not None
        ):
            return op
        return qml.ResetError(1.0, 0.0, op.wires) if op.reset else qml.PhaseFlip(0.5, op.wires)

    with qml.QueuingManager.stop_recording():
        return (tape.copy(operations=list(map(replace, ops))),), preprocess.null_postprocessing
