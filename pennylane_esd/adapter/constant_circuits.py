"""Differentiate an experiment of which some circuits hold no trainable parameter.

Calibrations are such circuits. PennyLane hands each of them to the gradient transform all the same,
which then warns that the user has forgotten to mark a parameter. It also returns an empty array,
where ``jax.jit`` has been promised no array at all.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from ..basics.tracing import is_traced_by_jax

SHIFTING_METHODS = {
    "best": qml.gradients.param_shift,  # unless the device has a method of its own
    "parameter-shift": qml.gradients.param_shift,
    "finite-diff": qml.gradients.finite_diff,
    "spsa": qml.gradients.spsa_grad,
}


def without_that_warning(diff_method: Any, device: Device, tape: QuantumScript) -> Any:
    """A ``diff_method`` that gives the same derivatives."""
    if not isinstance(diff_method, str) or diff_method not in SHIFTING_METHODS:
        return diff_method
    if device.supports_derivatives(ExecutionConfig(gradient_method=diff_method), tape):
        return diff_method
    parameters = tape.get_parameters(trainable_only=False)
    return _quiet(diff_method, any(map(is_traced_by_jax, parameters)))


@cache
def _quiet(name: str, for_jax: bool) -> Transform:
    method = SHIFTING_METHODS[name]

    def differentiate(
        tape: QuantumScript, **options: Any
    ) -> tuple[Sequence[QuantumScript], Callable]:
        if for_jax and not tape.trainable_params:
            return [], lambda _: ()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Attempted to compute the gradient of a tape with no")
            return method(tape, **options)

    return qml.transform(
        differentiate, expand_transform=method.expand_transform, final_transform=True
    )
