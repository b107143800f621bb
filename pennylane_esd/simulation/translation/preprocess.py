"""The transforms that make a tape fit for the engine."""

from collections.abc import Callable, Sequence

import pennylane as qml
from pennylane.devices import ExecutionConfig, default_mixed, default_qubit, preprocess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...channels import Depolarizing
from . import mid_circuit, shared_operations
from .multiplying_out import Choices
from .operations import is_supported


def pipeline(
    config: ExecutionConfig, wires: qml.wires.Wires | None, name: str
) -> qml.CompilePipeline:
    # Noise that is put on a device follows the gates that the device decomposes into. Taking
    # those of default.mixed then gives its numbers.
    mirror = config.device_options.get("decompose_as_default_mixed", False)
    before, changes, after, steps = (qml.CompilePipeline() for _ in range(4))
    before.add_transform(preprocess.validate_device_wires, wires, name=name)

    changes.add_transform(_resolve_measurements, mirror=mirror)
    changes.add_transform(
        preprocess.decompose,
        stopping_condition=_is_native_to_default_mixed if mirror else is_supported,
        target_gates=default_mixed.DEFAULT_MIXED_GATES,
        name=name,
    )
    if config.mcm_config.postselect_mode != "fill-shots":
        changes.add_transform(_split_discarded_shots)

    if config.gradient_method == "backprop":
        after.add_transform(preprocess.no_sampling, name=f"backprop + {name}")
    after.add_transform(
        preprocess.validate_measurements,
        analytic_measurements=_is_analytic,
        sample_measurements=_is_sampled,
        name=name,
    )

    if mirror:
        return before + changes + after
    steps.add_transform(shared_operations.through, Choices())
    steps.add_transform(
        shared_operations.through,
        shared_operations.Screen(before + changes + after, before + after),
    )
    if config.device_options.get("unwrap_parameters", False):
        steps.add_transform(shared_operations.through, shared_operations.Unwrapping())
    return steps


def _is_native_to_default_mixed(op: Operator) -> bool:
    if isinstance(op, qml.Projector):
        return True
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
def _resolve_measurements(
    tape: QuantumScript, mirror: bool
) -> tuple[Sequence[QuantumScript], Callable]:
    if qml.ops.MidMeasure not in set(map(type, tape.operations)):
        return (tape,), preprocess.null_postprocessing
    if mirror:
        return mid_circuit.resolve_as_default_mixed(tape)
    return (mid_circuit.resolve(tape),), preprocess.null_postprocessing


@qml.transform
def _split_discarded_shots(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    """Each element of a broadcast keeps a number of shots of its own."""
    if not (tape.shots and is_postselected(tape) and tape.batch_size):
        return (tape,), preprocess.null_postprocessing
    if any(
        isinstance(mp, qml.measurements.SampleMP | qml.measurements.ClassicalShadowMP)
        for mp in tape.measurements
    ):
        raise ValueError(
            "Under postselection each element of a broadcast keeps a different number of samples, "
            'so they cannot be stacked. Use qml.counts, or postselect_mode="fill-shots".'
        )
    return qml.transforms.broadcast_expand(tape)


def is_postselected(tape: QuantumScript) -> bool:
    """Whether a tape without mid-circuit measurements keeps only some outcomes."""
    return any(issubclass(kind, qml.Projector) for kind in set(map(type, tape.operations)))
