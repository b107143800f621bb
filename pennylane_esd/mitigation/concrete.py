"""Look into results while a framework traces them."""

from collections.abc import Callable

import numpy as np
import pennylane as qml
from autograd.tracer import getval
from pennylane.typing import TensorLike

from ..observables import is_constant
from ..tracing import as_array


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
