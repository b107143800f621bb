"""Tell the compiler which plain numbers are being trained, so that it leaves their gates open.

SciPy's optimisers hand over NumPy arrays. If the compiler used their values, a cost would jump at
an angle of 0, where they often start. NumPy keeps no trace of where a number has come from. So in a
call with an array of floats, each angle of NumPy's types counts as trained, but no float of Python.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ..basics.tracing import held, is_settled
from ..basics.workarounds import unrecorded


class MarksItsAngles:
    """A quantum function that marks such angles. PennyLane's tools call it past the QNode."""

    def __init__(self, function: Callable) -> None:
        update_wrapper(self, function, updated=())
        self._function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not any(_is_of_numpy(one) and np.ndim(one) for one in (*args, *kwargs.values())):
            return self._function(*args, **kwargs)
        with qml.queuing.AnnotatedQueue() as recorded:
            result = self._function(*args, **kwargs)
        with unrecorded():
            marked = list(map(_with_numpy_marked, recorded.queue))
        for one in marked:
            qml.QueuingManager.append(one)
        return result


def _is_of_numpy(value: Any) -> bool:
    return isinstance(value, np.floating) or (type(value) is np.ndarray and value.dtype.kind == "f")


def _with_numpy_marked(queued: Any) -> Any:
    if not isinstance(queued, Operator) or isinstance(queued, Channel):
        return queued
    if not all(map(is_settled, queued.data)) or not any(map(_is_of_numpy, queued.data)):
        return queued
    angles = [held(value) if _is_of_numpy(value) else value for value in queued.data]
    return qml.ops.functions.bind_new_parameters(queued, angles)


def with_marks_of(numeric: Operator, given: Operator) -> Operator:
    """For an operation whose parameters have been turned into NumPy's."""
    if isinstance(given, Channel) or all(map(is_settled, given.data)):
        return numeric
    return qml.ops.functions.bind_new_parameters(numeric, list(map(held, numeric.data)))
