"""PennyLane's tools that take a mitigated value for a plain expectation value."""

import sys
from types import FrameType

import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.transforms.core import BoundTransform

from ..mitigation.experiment import NOT_LINEAR, Experiment
from ..mitigation.step import Step, Target

DEFERRALS = (qml.defer_measurements.tape_transform, qml.dynamic_one_shot.tape_transform)
_METRICS = tuple(
    metric.tape_transform
    for metric in (qml.metric_tensor, qml.adjoint_metric_tensor, qml.gradients.quantum_fisher)
)
_WITH_GRADIENTS = "Use a gradient-based optimiser, SPSAOptimizer or scipy.optimize.minimize."
_SINUSOID = f"assumes a sinusoid, which a mitigated value is not. {_WITH_GRADIENTS}"
_SINGLE_SHOTS = f"averages single shots, which a ratio does not allow. {_WITH_GRADIENTS}"
_NATURAL = "Use QNGOptimizer, and pass metric_tensor_fn=copy_metric(qnode) to its step."
_OPTIMIZERS = {
    optimizer.__module__: f"{optimizer.__name__} {reason}"
    for optimizer, reason in {
        qml.RotosolveOptimizer: _SINUSOID,
        qml.RotoselectOptimizer: _SINUSOID,
        qml.ShotAdaptiveOptimizer: _SINGLE_SHOTS,
        qml.QNSPSAOptimizer: f"runs the circuits without the post-processing of esd. {_NATURAL}",
    }.items()
}


def refuse_unsound_optimizers() -> None:
    """These optimisers give a cost function no sign of themselves, other than calling it.

    So the call stack is the only place in which they can be seen.
    """
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if message := _OPTIMIZERS.get(frame.f_globals.get("__name__", "")):
            raise TransformError(message)
        frame = frame.f_back


def check_outer(step: BoundTransform) -> None:
    """For a transform that is applied above one of ours."""
    if step.tape_transform in _METRICS:
        raise TransformError(
            f"A mitigated value belongs to no pure state, and so has no metric. {_NATURAL}"
        )
    if step.tape_transform is qml.noise.mitigate_with_zne.tape_transform:
        raise TransformError(
            "mitigate_with_zne would fold the copies along with the bridge. Use pennylane_esd.zne."
        )
    if step.is_final_transform and not step.is_informative and step.classical_cotransform:
        raise TransformError(
            f"{step.tape_transform.__name__} cannot be applied on top of esd or zne. "
            f'{NOT_LINEAR} Create the QNode with a diff_method such as "parameter-shift", '
            "and use qml.grad or qml.jacobian."
        )


class RefuseDeferral(Step):
    """Stands before a transform under ``esd`` that would defer mid-circuit measurements."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        ops = [op for section in experiment.sections for op in section.ops]
        if any(isinstance(op, qml.ops.MidMeasure) for op in ops):
            raise TransformError(
                "Mid-circuit measurements are deferred before esd, which would derange the wires "
                "that hold their outcomes and purify the measurements away. Remove that transform: "
                "esd defers them itself."
            )
        return experiment


class RefuseProducts(Step):
    """On ``esd.trajectories``, whose circuits with equal gates share one set of trajectories."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if experiment.recipe.multilinear:
            raise qml.exceptions.DeviceError(
                "Shadows would multiply each trajectory of esd.trajectories by itself, which "
                'biases the value. Use scheme="joint", which gives the same ratio, or esd.mixed.'
            )
        return experiment
