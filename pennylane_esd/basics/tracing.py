"""Tell whether Autograd, PyTorch or JAX is following a value, and read it regardless."""

from numbers import Number
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from .observables import is_constant


def is_traced(value: Any) -> bool:
    """Whether a framework may ask for a derivative by ``value``, or does not know it yet."""
    interface = qml.math.get_interface(value)
    if interface == "torch":
        import torch

        _refuse_torch_func(value)
        forward = torch.autograd.forward_ad.unpack_dual(value).tangent is not None
        return forward or (value.requires_grad and torch.is_grad_enabled())
    if interface == "jax":
        import jax

        return isinstance(value, jax.core.Tracer)
    return isbox(value)


def is_traced_by_jax(value: Any) -> bool:
    """With shots, PennyLane then gives a circuit without parameters a derivative of a wrong shape.

    That raises an error if the circuit is a broadcast, and under ``jax.jit``.
    """
    return type(value) is not float and qml.math.get_interface(value) == "jax" and is_traced(value)


def as_array(value: Any) -> np.ndarray:
    """The numbers of a tensor that is not abstract, without their derivatives."""
    if qml.math.get_interface(value) == "torch":
        _refuse_torch_func(value)
    return np.asarray(qml.math.unwrap([value])[0])


def detached(value: Any) -> Any:
    """The same number as a constant. ``qml.math.detach`` would leave it marked as trainable."""
    return as_array(value) if isbox(value) else qml.math.detach(value)


class _Held(np.ndarray):
    """A trained angle whose derivative is not needed here. A compiler must still leave it open."""


def is_settled(value: Any) -> bool:
    """Whether it is a plain number or array that nobody trains."""
    return is_constant(value) and type(value) is not _Held and not qml.math.requires_grad(value)


def held(value: Any) -> Any:
    """Marked as trained. A framework's own tensors count as that anyway."""
    return np.asarray(value).view(_Held) if isinstance(value, np.ndarray | Number) else value


def released(gate: Operator) -> Operator:
    """Without the marks of :func:`held`."""
    if not any(type(value) is _Held for value in gate.data):
        return gate
    return bind_new_parameters(gate, [np.asarray(value)[()] for value in gate.data])


def _refuse_torch_func(tensor: Any) -> None:
    try:
        tensor.data_ptr()
    except RuntimeError:
        raise TypeError(
            "A tensor does not give its numbers, as under torch.func, torch.vmap or "
            "vectorize=True. Use backward(), torch.autograd.functional or "
            "torch.autograd.forward_ad, and PennyLane's broadcasting for a batch."
        ) from None
