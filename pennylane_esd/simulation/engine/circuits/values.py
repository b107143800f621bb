"""The numbers that gates read, some of which Autograd may be following."""

from math import prod
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

Array: TypeAlias = Any
"""A NumPy array, or Autograd's box around one."""


@primitive
def _fill(variables: Array, constants: np.ndarray, traced: np.ndarray) -> np.ndarray:
    filled = constants.copy()
    filled[traced] = variables
    return filled


defvjp(_fill, lambda _, variables, constants, traced: lambda g: g[traced])


class Values:
    """All the numbers of a batch in one vector; ``variables`` fill the ``traced`` places.

    Reading only constants gives a plain array, which keeps them off the backward pass.
    """

    def __init__(self, constants: np.ndarray, traced: np.ndarray, variables: Array) -> None:
        self.variables = variables
        self._constants = constants
        self._traced = traced
        self._all = _fill(variables, constants, traced) if len(variables) else constants

    def at(self, variables: Array) -> "Values":
        return Values(self._constants, self._traced, variables)

    def scalars(self, offsets: np.ndarray) -> Array:
        return (self._all if self._traced[offsets].any() else self._constants)[offsets]

    def complex_array(self, offset: int | np.ndarray, shape: tuple[int, ...]) -> Array:
        """The array stored from each ``offset`` on: all real parts, then all imaginary parts."""
        size = prod(shape)
        source = self._all if self._traced[offset].any() else self._constants
        if isinstance(offset, np.ndarray):
            parts = source[offset[..., None] + np.arange(2 * size)]
        else:
            parts = source[offset : offset + 2 * size]
        return anp.reshape(parts[..., :size] + 1j * parts[..., size:], (*np.shape(offset), *shape))
