"""Call an Autograd function of one vector from Autograd, PyTorch or JAX, with its derivatives."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd import make_vjp
from autograd.tracer import isbox

from ...basics.tracing import as_array, is_traced
from ..engine.batches.flat_vector import concatenate

Function: TypeAlias = Callable[[Any], Any]


def call(function: Function, tensors: Sequence[Any], size: int) -> Any:
    """Apply ``function`` to all entries of the traced ``tensors``; it returns ``size`` numbers."""
    interface = qml.math.get_interface(tensors[0])
    if interface == "torch":
        import torch

        vector = torch.cat([tensor.reshape(-1).double() for tensor in tensors])
        return _torch_function().apply(function, vector)
    if interface == "jax":
        import jax.numpy as jnp

        return _jax_call(function, size, jnp.hstack([jnp.ravel(t) for t in tensors]).astype(float))
    return function(concatenate(*tensors))


def split(vector: Any, sizes: list[int]) -> Sequence[Any]:
    """Consecutive pieces. The gradient of each slice would take the room of the whole vector."""
    interface, stops = qml.math.get_interface(vector), np.cumsum(sizes).tolist()
    if interface == "torch":
        return vector.split(sizes)
    if interface == "jax":
        import jax.numpy as jnp

        return jnp.split(vector, stops[:-1])
    return [vector[stop - size : stop] for size, stop in zip(sizes, stops, strict=True)]


def in_framework(answer: Any, example: Any) -> Any:
    """A plain answer as a tensor of the same framework as ``example``."""
    if example is None or not isinstance(answer, np.ndarray) or isbox(example):
        return answer
    return qml.math.convert_like(answer, example)


def _pulled_back(function: Function, inputs: int, joined: Any) -> Any:
    """The vector-Jacobian product as a function of (input, cotangent), so that it has one too."""
    return make_vjp(function)(joined[:inputs])[0](joined[inputs:]) + 0 * joined[0]


def _pushed_forward(function: Function, joined: Any) -> Any:
    """The Jacobian-vector product at (input, tangent): the transpose of the linear pull-back."""
    inputs = len(joined) // 2
    pull_back, result = make_vjp(function)(joined[:inputs])
    return make_vjp(pull_back)(anp.ones(len(result)))[0](joined[inputs:]) + 0 * joined[0]


@cache
def _torch_function() -> Any:
    import torch

    class Call(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, function: Function, vector: Any) -> Any:
            context.function = function
            context.save_for_backward(vector)
            context.save_for_forward(vector)
            context.pull_back, result = make_vjp(function)(as_array(vector))
            return torch.tensor(result, device=vector.device)

        @staticmethod
        def backward(context: Any, cotangent: Any) -> tuple[None, Any]:
            (vector,) = context.saved_tensors
            pull_back, context.pull_back = context.pull_back, None  # frees the checkpoints
            if pull_back is None or is_traced(vector) or is_traced(cotangent):
                function = partial(_pulled_back, context.function, len(vector))
                return None, Call.apply(function, torch.cat([vector, cotangent]))
            return None, torch.tensor(pull_back(as_array(cotangent)), device=vector.device)

        @staticmethod
        def jvp(context: Any, _: None, tangent: Any) -> Any:
            (vector,) = context.saved_tensors
            function = partial(_pushed_forward, context.function)
            return Call.apply(function, torch.cat([vector, tangent]))

    return Call


class _TwoPasses:
    """JAX can hand only arrays from a forward pass to its backward pass, which would repeat it.

    So the latest forward pass waits here, for a backward pass with the same input.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._waiting: dict[bytes, Function] = {}

    def forward(self, vector: Any) -> Any:
        if isbox(vector):
            return self._function(vector)
        self._waiting = {}  # frees the checkpoints
        pull_back, result = make_vjp(self._function)(vector)
        self._waiting = {vector.tobytes(): pull_back}
        return result

    def backward(self, inputs: int, joined: Any) -> Any:
        if not isbox(joined) and (pull_back := self._waiting.pop(joined[:inputs].tobytes(), None)):
            return pull_back(joined[inputs:])
        return _pulled_back(self._function, inputs, joined)


def _jax_call(function: Function, size: int, vector: Any) -> Any:
    import jax
    import jax.numpy as jnp

    def on_host(vector: Any) -> np.ndarray:
        return np.asarray(function(np.asarray(vector, float)), vector.dtype)

    @jax.custom_vjp
    def evaluate(vector: Any) -> Any:
        if not is_traced(vector):
            return jnp.asarray(on_host(vector))
        result = jax.ShapeDtypeStruct((size,), vector.dtype)
        return jax.pure_callback(on_host, result, vector, vmap_method="sequential")

    passes = _TwoPasses(function)

    def forward(vector: Any) -> tuple[Any, Any]:
        return _jax_call(passes.forward, size, vector), vector

    def backward(vector: Any, cotangent: Any) -> tuple[Any]:
        pulled_back = partial(passes.backward, len(vector))
        return (_jax_call(pulled_back, len(vector), jnp.concatenate([vector, cotangent])),)

    evaluate.defvjp(forward, backward)
    return evaluate(vector)
