"""Look into results, and stack them, while a framework traces them."""

from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qml
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval, isbox
from pennylane.typing import TensorLike

from ..basics.observables import is_constant
from ..basics.tracing import as_array


def is_nested(result: TensorLike) -> bool:
    """Whether a result is a tuple of results, which Autograd may have put in a box."""
    return isinstance(getval(result), tuple | list)


def inspect_values(check: Callable[..., None], *tensors: TensorLike) -> None:
    """Call ``check`` with the tensors as NumPy arrays, now or when ``jax.jit`` has their values."""
    if all(map(is_constant, tensors)):
        check(*map(np.asarray, tensors))
    elif any(map(qml.math.is_abstract, tensors)):
        import jax

        jax.debug.callback(lambda *arrays: check(*map(np.asarray, arrays)), *tensors)
    else:
        check(*map(as_array, tensors))


def pile(tensors: Sequence[TensorLike]) -> TensorLike:
    """Stack on a new first axis. Autograd's own way back takes time quadratic in their number."""
    if any(map(isbox, tensors)):
        return _pile(*tensors)
    return (
        np.array(tensors)
        if all(type(t) is np.ndarray for t in tensors)
        else qml.math.stack(tensors)
    )


def stacked(values: Sequence[TensorLike]) -> TensorLike:
    """An outcome's values as one array, which they may be already."""
    return pile(values) if is_nested(values) else values


@primitive
def _pile(*arrays: np.ndarray) -> np.ndarray:
    return np.array(arrays)


defvjp_argnums(_pile, lambda argnums, *_: lambda pulled: [pulled[index] for index in argnums])
