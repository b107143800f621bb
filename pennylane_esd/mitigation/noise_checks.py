"""Noise models that would silently do something else to the circuits of ``esd`` than was meant."""

import warnings
from collections.abc import Callable, Iterable, Sequence

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform

from ..errors import MitigationWarning
from .seam import find_seam

READOUT_IN_A_COPY = (
    "has readout noise, but the copies are measured only after the bridge, so it would be taken "
    "for noise in the state. Move its meas_map to bridge_noise, or to the device."
)


def readout_models(steps: Iterable[BoundTransform]) -> list[qml.NoiseModel]:
    """The models of ``qml.add_noise`` among the steps that have readout noise."""
    added = [step for step in steps if step.tape_transform is qml.add_noise.tape_transform]
    models = [step.kwargs.get("noise_model") or step.args[0] for step in added]
    return [model for model in models if model.meas_map]


def device_readout_models(device: qml.devices.Device) -> list[qml.NoiseModel]:
    return readout_models(device.preprocess()[0]) if hasattr(device, "original_device") else []


def refuse_readout_in_a_copy(steps: Iterable[BoundTransform]) -> None:
    if readout_models(steps):
        raise ValueError(f"The noise model of the plain QNode {READOUT_IN_A_COPY}")


@qml.transform
def refuse_lost_readout_noise(
    tape: QuantumScript, model: qml.NoiseModel
) -> tuple[Sequence[QuantumScript], Callable]:
    """A condition on the kind of the user's measurement may not hold for the kind that is run."""
    seam, kind = find_seam(tape), type(tape.measurements[-1])

    def is_noisy(mp: MeasurementProcess) -> bool:
        return any(condition(mp) for condition in model.meas_map)

    for mp in seam.asked if seam else ():
        with qml.QueuingManager.stop_recording():
            wires = mp.wires or tape.wires
            run = kind(wires=wires) if kind is ProbabilityMP else kind(qml.prod(*map(qml.Z, wires)))
        if type(mp) is not kind and is_noisy(mp) and not is_noisy(run):
            name = "qml.probs" if kind is ProbabilityMP else "qml.expval"
            raise ValueError(
                f"The readout noise of {mp} would be lost, because it is measured through {name} "
                f"here. Let the condition in meas_map hold for qml.noise.meas_eq({name}) too."
            )
    return (tape,), null_postprocessing


def warn_of_finite_steps(ops: Iterable[Operator]) -> None:
    """For operations that are run with shots."""
    for op in ops:
        if getattr(op, "grad_method", "") == "F" and any(map(qml.math.requires_grad, op.data)):
            warnings.warn(
                f"{op.name} has no parameter-shift rule, so PennyLane differentiates it by a step "
                "of 1e-7, which shot noise swamps. Differentiate it without shots, or use "
                'diff_method="finite-diff" with a large step h.',
                MitigationWarning,
                stacklevel=2,
            )
            return


@qml.transform
def check_added_noise(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    warn_of_finite_steps(tape.operations if tape.shots else ())
    return (tape,), null_postprocessing


def warn_of_an_ideal_bridge() -> None:
    warnings.warn(
        "bridge_noise matches no gate, so the bridge is ideal. A gate_set or Transversal has no "
        "CSWAP, for example; qml.draw shows the gates that the model's conditions must match.",
        MitigationWarning,
        stacklevel=2,
    )
