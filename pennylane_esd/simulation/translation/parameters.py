"""Lay all parameters of a batch out in one vector, storing equal ones once."""

from collections.abc import Hashable
from math import prod
from typing import Any

import numpy as np
import pennylane as qml

from ...basics.identity import Same
from ...basics.tracing import as_array, is_traced


class Parameters:
    """Gives each parameter an offset.

    Constants are equal by value. Traced tensors are equal only to themselves: two that happen to
    hold one value still need a gradient each. Without ``trace``, all count as constants.
    """

    def __init__(self, trace: bool) -> None:
        self.traced: list[Any] = []
        self.example: Any = None
        """A parameter from the framework in which results are due."""
        self._trace = trace
        self._offsets: dict[Hashable, int] = {}
        self._chunks: list[Any] = []
        self._spans: list[slice] = []
        self._size = 0

    def known(self, value: Any) -> np.ndarray | None:
        """The value as an array, or None if it is traced."""
        if isinstance(value, np.ndarray | np.generic | float | int):
            if self.example is None and isinstance(value, qml.numpy.tensor):
                self.example = value
            return np.asarray(value)
        if qml.math.get_interface(value) == "tensorflow":
            raise TypeError(
                "This device does not take TensorFlow's tensors, and would lose their gradients. "
                "Use Autograd, PyTorch or JAX."
            )
        self.example = value
        if self._trace and is_traced(value):
            return None
        return as_array(value)

    def real(self, value: Any) -> int:
        """The offset of a real number or array."""
        if type(value) is float or type(value) is np.float64:
            return self._store(value, (value,))
        if (key := Same(value)) in self._offsets:
            return self._offsets[key]
        if (array := self.known(value)) is not None:
            if np.iscomplexobj(array) and array.imag.any():
                raise ValueError(f"Angles and probabilities must be real, but one is {array}.")
            flat = array.real.astype(float).ravel()
            return self._store(float(flat[0]) if flat.size == 1 else flat.tobytes(), flat)
        self.traced.append(value)
        size = prod(qml.math.shape(value))
        self._spans.append(slice(self._size, self._size + size))
        return self._store(key, [0.0] * size)

    def complex(self, value: Any, batched: bool = False) -> int:
        """The offset of a complex array: each batch element's real parts, then imaginary parts."""
        if (array := self.known(value)) is not None:
            return self.real(np.stack([array.real, array.imag], axis=int(batched)))
        value = value * (1 + 0j)
        return self.real(qml.math.stack([qml.math.real(value), qml.math.imag(value)], int(batched)))

    def _store(self, key: Hashable, numbers: Any) -> int:
        if key not in self._offsets:
            self._offsets[key] = self._size
            self._chunks.append(numbers)
            self._size += len(numbers)
        return self._offsets[key]

    def vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """The constants, with zeros where a traced value belongs, and a mask of those places."""
        mask = np.zeros(self._size, bool)
        for span in self._spans:
            mask[span] = True
        return np.concatenate([(), *self._chunks]), mask
