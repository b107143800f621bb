"""What ``esd`` and ``zne`` add to a QNode: its device's facts, and refusals of unsound uses."""

import sys
from collections.abc import Callable, Sequence
from inspect import signature
from itertools import dropwhile
from types import FrameType
from typing import Any

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.exceptions import TransformError
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform, Transform

from . import noise_checks
from .amplification import is_fold_barrier
from .backprop import guard_added_noise
from .ratio import NOT_LINEAR
from .settings import Target

NOISE_TRANSFORMS = (qml.add_noise.tape_transform, qml.noise.insert.tape_transform)
_DEFERRALS = (qml.defer_measurements.tape_transform, qml.dynamic_one_shot.tape_transform)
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
    """These optimisers give a cost function no sign of themselves, other than calling it."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if message := _OPTIMIZERS.get(frame.f_globals.get("__name__", "")):
            raise TransformError(message)
        frame = frame.f_back


class Mitigation(Transform):
    """A transform that needs its post-processing, so it applies to QNodes and tapes alone."""

    def __init__(self, tape_transform: Callable, check: Callable[..., Any]) -> None:
        def checked(*args: Any, **kwargs: Any) -> tuple[tuple, dict]:
            try:
                signature(check).bind(*args, **kwargs)
            except TypeError as error:
                names = ", ".join(signature(check).parameters)
                raise TypeError(f"{self.__name__}: {error}. Its arguments are {names}.") from None
            check(*args, **kwargs)
            return args, kwargs

        super().__init__(tape_transform, setup_inputs=checked)
        self.register(qml.QNode)(self._on_qnode)
        self.register(qml.devices.Device)(self._on_device)
        self.register(qml.CompilePipeline)(self.generic_apply_transform)
        self.register(Callable)(self._on_function)

    def __new__(cls, tape_transform: Callable, check: Callable[..., Any]) -> Any:
        return object.__new__(cls)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return super().__call__(*args, **kwargs) if args or kwargs else BoundTransform(self)

    def _on_qnode(self, qnode: qml.QNode, *args: Any, **kwargs: Any) -> qml.QNode:
        if qnode.compile_pipeline.has_final_transform:
            raise TransformError(
                f"{self.__name__} cannot follow a gradient or metric transform, which would act on "
                "one copy alone. Mitigate the plain QNode, and differentiate that with qml.grad."
            )
        mitigated = self.generic_apply_transform(qnode, *args, **kwargs)
        mitigated.__class__ = MitigatedQNode
        return mitigated.bound()

    def _on_device(self, *_: Any, **__: Any) -> None:
        raise TransformError(
            f"{self.__name__} cannot be applied to a device: parameters would be shifted before "
            "the copies are made, and gradients would be wrong. Apply it to the QNode."
        )

    def _on_function(self, *_: Any, **__: Any) -> None:
        raise TransformError(
            f"{self.__name__} takes a QNode or a tape; on a plain function its post-processing "
            f"would be lost. Put @{self.__name__} above @qml.qnode."
        )


def name_of(step: BoundTransform) -> str | None:
    """``"esd"`` or ``"zne"`` if the step is one of them."""
    function = step.tape_transform
    return (
        function.__name__ if getattr(function, "__module__", "").startswith(__package__) else None
    )


def with_steps(qnode: qml.QNode, steps: Sequence[BoundTransform]) -> qml.QNode:
    """A plain QNode like ``qnode``, with other transforms."""
    plain = qml.QNode.__copy__(qnode)
    while plain.compile_pipeline:
        plain.compile_pipeline.pop()
    for step in steps:
        # A gradient transform brings back the expansion that it has added before.
        if (
            step.expand_transform
            and plain.compile_pipeline
            and plain.compile_pipeline[-1] == step.expand_transform
        ):
            plain.compile_pipeline.pop()
        plain.compile_pipeline.append(step)
    return plain


class MitigatedQNode(qml.QNode):
    """A QNode under ``esd`` or ``zne``. It checks the transforms that are added later."""

    def __copy__(self) -> "MitigatedQNode":
        copied = super().__copy__()
        copied.__class__ = MitigatedQNode
        return copied

    def update(self, **kwargs: Any) -> "MitigatedQNode":
        updated = super().update(**kwargs)
        updated.__class__ = MitigatedQNode
        return updated.bound()

    def bound(self) -> "MitigatedQNode":
        """Tell ``esd`` about the present device."""
        for index, step in enumerate(list(self.compile_pipeline)):
            if name_of(step) == "esd":
                layout = step.kwargs.get("layout")
                target = target_of(self, layout.layout if isinstance(layout, Target) else layout)
                self.compile_pipeline.pop(index)
                rebound = BoundTransform(
                    step.tape_transform, step.args, step.kwargs | {"layout": target}
                )
                self.compile_pipeline.insert(index, rebound)
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        steps = runnable_steps(self)
        if len(steps) == len(self.compile_pipeline):
            return super().__call__(*args, **kwargs)
        return with_steps(self, steps)(*args, **kwargs)


def runnable_steps(qnode: qml.QNode) -> list[BoundTransform]:
    """The QNode's transforms, checked, with the guards that their order calls for."""
    given = list(qnode.compile_pipeline)
    steps: list[BoundTransform] = []
    for index, step in enumerate(given):
        before, after = ({name_of(s) for s in part} for part in (given[:index], given[index + 1 :]))
        if before & {"esd", "zne"}:
            _check_outer(step)
        if "esd" in after and step.tape_transform in _DEFERRALS:
            steps.append(BoundTransform(_refuse_mid_measurements))
        if "esd" in after:
            noise_checks.refuse_readout_in_a_copy([step])
        if before & {"esd", "zne"} and step.tape_transform in NOISE_TRANSFORMS:
            steps += readout_guards(noise_checks.readout_models([step]))
            steps += [BoundTransform(_drop_fold_barriers)] * ("zne" in before)
            steps += [step, BoundTransform(noise_checks.check_added_noise)]
        else:
            steps.append(step)
    steps += readout_guards(noise_checks.device_readout_models(qnode.device))
    return steps + _backprop_guards(qnode)


def _backprop_guards(qnode: qml.QNode) -> list[BoundTransform]:
    target = target_of(qnode, None)
    outer = list(dropwhile(lambda step: name_of(step) != "esd", qnode.compile_pipeline))
    adds_noise = hasattr(qnode.device, "original_device") or any(
        step.tape_transform in NOISE_TRANSFORMS for step in outer
    )
    needed = target.dense and target.backprop and outer and adds_noise
    return [BoundTransform(guard_added_noise, (qnode.device,))] if needed else []


def readout_guards(models: Sequence[qml.NoiseModel]) -> list[BoundTransform]:
    return [BoundTransform(noise_checks.refuse_lost_readout_noise, (model,)) for model in models]


def _check_outer(step: BoundTransform) -> None:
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


def target_of(qnode: qml.QNode, layout: Any) -> Target:
    device = qnode.device
    dense = isinstance(device, qml.devices.DefaultMixed)
    return Target(
        layout,
        device.wires,
        dense,
        qnode.diff_method in ("best", "backprop"),
        device.name.endswith(".mixed"),
    )


@qml.transform
def _refuse_mid_measurements(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    if any(isinstance(op, qml.ops.MidMeasure) for op in tape.operations):
        raise TransformError(
            "Mid-circuit measurements are deferred before esd, which would derange the wires that "
            "hold their outcomes and purify the measurements away. Remove that transform: esd "
            "defers them itself."
        )
    return (tape,), null_postprocessing


@qml.transform
def _drop_fold_barriers(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    """A noise model would take the barriers for gates. Its channels keep the folds apart."""
    ops = [op for op in tape.operations if not is_fold_barrier(op)]
    return (tape.copy(operations=ops),), null_postprocessing
