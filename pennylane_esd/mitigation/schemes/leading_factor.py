"""Differentiate a product of n equal factors through the first alone.

Tr[ρⁿO] is linear in each factor, and ``Shadows`` averages over their orders. So its derivative is
n times that through any one factor, and only that factor's circuits need to be shifted. A second
derivative would lack the terms in which two factors change.
"""

from collections.abc import Callable

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ...basics.tracing import detached, held, is_traced, is_traced_by_jax
from ...channels import is_gate
from ..purification.copies import Copy


def factors_led_by_one(copy: Copy, count: int, is_compiled: bool) -> list[Copy]:
    """Copies of equal value. The first has ``count`` times its derivative, and the others none.

    A compiler has to give all of them the same gates.
    """
    is_under_jax = any(is_traced_by_jax(p) for op in copy.ops for p in op.data)
    if is_under_jax or not any(map(_is_trained, copy.ops)):
        return [copy] * count

    def amplified(angle: TensorLike) -> TensorLike:
        value = detached(angle)
        return value + count * (angle - value)

    def constant(angle: TensorLike) -> TensorLike:
        return held(detached(angle)) if is_compiled else detached(angle)

    return [_changed(copy, amplified), *[_changed(copy, constant)] * (count - 1)]


def _is_trained(op: Operator) -> bool:
    """A channel keeps its derivative in every factor, as it may carry a mark of the user's."""
    return is_gate(op) and any(type(p) is not float and is_traced(p) for p in op.data)


def _changed(copy: Copy, change: Callable[[TensorLike], TensorLike]) -> Copy:
    def rebound(op: Operator) -> Operator:
        parameters = [change(p) if is_traced(p) else p for p in op.data]
        return qml.ops.functions.bind_new_parameters(op, parameters)

    return copy._replace(ops=[rebound(op) if _is_trained(op) else op for op in copy.ops])
