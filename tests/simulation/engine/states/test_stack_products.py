"""Products with a stack of states, and their derivatives of the first and second order."""

import numpy as np
import pytest
from autograd.test_util import check_grads
from reference import close

from pennylane_esd.simulation.engine.states.stack_products import apply

ELEMENTS = 5


@pytest.mark.parametrize("axes", [(0,), (2,), (0, 1), (1, 2), (2, 0)])
@pytest.mark.parametrize("for_each", [False, True])
@pytest.mark.parametrize("length", [1, ELEMENTS])
def test_against_einsum(axes, for_each, length):
    rng, size = np.random.default_rng(0), 4 ** len(axes)
    matrix = rng.normal(size=(ELEMENTS,) * for_each + (size, size))
    stack = rng.normal(size=(4, 4, 4, length))

    old = "".join("abc"[axis] for axis in axes)
    result = "".join(letter.upper() if letter in old else letter for letter in "abc")
    tensor = matrix.reshape(-1, *[4] * 2 * len(axes))
    expected = np.einsum(f"e{old.upper()}{old},abce->{result}e", tensor, stack)
    close(apply(matrix, axes, stack), expected)
    check_grads(lambda pair: apply(pair[0], axes, pair[1]), modes=["rev"], order=2)((matrix, stack))
