"""Refuse the shift rules where postselection makes them wrong.

They hold for results that are sums of sines in each angle. A postselected result is a ratio of two
such sums, and PennyLane would apply them to it without a word.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import unwrap
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...basics.workarounds import unrecorded


def guarded(method: Any, tape: QuantumScript | None) -> Any:
    """The gradient ``method``, made to check each tape first if ``tape`` postselects.

    It also takes turns with other threads, whose tapes would otherwise record its shifted gates.
    """
    if getattr(method, "expand_transform", None) is None:
        return method
    checks = tape is not None and _is_shift_rule(method) and any(map(_postselects, tape.operations))

    @wraps(method.tape_transform)
    def checked(tape: QuantumScript, **options: Any) -> tuple[Sequence[QuantumScript], Callable]:
        if checks:
            _check_order(tape)
        with unrecorded():
            return method.tape_transform(tape, **options)

    expand = unrecorded()(method.expand_transform)
    return qml.transform(checked, expand_transform=expand, final_transform=True)


def _check_order(tape: QuantumScript) -> None:
    places = [place for place, op in enumerate(tape.operations) if _postselects(op)]
    trained = [tape.par_info[index]["op_idx"] for index in tape.trainable_params]
    if places and trained and min(trained) <= max(places):
        raise ValueError(
            "Shift rules give wrong derivatives for gates that come before a postselection. "
            'Use diff_method="backprop" without shots. With shots, use "finite-diff" or "spsa" '
            'and a large step, such as gradient_kwargs={"h": 0.1}.'
        )


def _is_shift_rule(method: Any) -> bool:
    """A transform that wraps one still prepares its tapes as that one does."""
    rules = (qml.gradients.param_shift, qml.gradients.hadamard_grad)
    return unwrap(method.expand_transform) in [unwrap(rule.expand_transform) for rule in rules]


def _postselects(op: Operator) -> bool:
    return isinstance(op, qml.Projector) or getattr(op, "postselect", None) is not None
