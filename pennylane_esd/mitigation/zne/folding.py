"""Raise noise that only the device has: replace gates G by G(G†G)ᵏ."""

from collections.abc import Collection, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...channels import is_gate
from ..marks import Fence, inverse, is_amplifiable, is_reset
from .scaling import repeated


def reached_factor(ops: Sequence[Operator], factor: float, exact: Collection[str]) -> float | None:
    """What whole folds make of a factor, or None if there is no gate to fold.

    It counts the entangling gates, which bring most of the noise. Gates whose names are in
    ``exact`` have no noise.
    """
    gates = [op for op in ops if is_gate(op) and op.name not in exact]
    count = sum(len(op.wires) > 1 for op in gates) or len(gates)
    return 1 + 2 * sum(_spread(count, factor)) / count if count else None


def fold_gates(
    ops: Sequence[Operator], factor: float, exact: Collection[str] | None, fenced: bool
) -> list[list[Operator]]:
    """What stands in the place of each operation.

    ``exact`` is None unless the gates are a machine's own, which the folds must then be too.
    Channels that follow a gate follow each of its repeats. A measurement or a reset has no
    inverse, so only the channels that follow it are repeated.

    With ``fenced``, a fence follows every gate, folded or not. A compiler would otherwise shorten
    the circuit at the factor 1 alone, and the fit would be off by what it has saved.
    """
    gates = [i for i, op in enumerate(ops) if is_gate(op) and op.name not in (exact or ())]
    folds: dict[int, int] = {}
    for entangling in (True, False):
        of_kind = [index for index in gates if (len(ops[index].wires) > 1) == entangling]
        folds.update(zip(of_kind, _spread(len(of_kind), factor), strict=True))

    folded = [[op] for op in ops]
    for index, op in enumerate(ops):
        if not (folds.get(index) or (fenced and index in folds) or is_irreversible(op)):
            continue
        end = index + 1
        while end < len(ops) and isinstance(ops[end], Channel) and not is_reset(ops[end]):
            end += 1
        noise = list(filter(is_amplifiable, ops[index + 1 : end]))
        if is_irreversible(op):
            folded[end - 1] += [new for one in noise for new in repeated(one, factor - 1)]
        else:
            fence = Fence(op.wires)
            back = [inverse(op)] if exact is None else _native_inverse(op)
            one_fold = [fence, *back, *noise, fence, op, *noise]
            folded[end - 1] += one_fold * folds[index]
            if fenced:
                folded[end - 1].append(fence)
    return folded


def is_irreversible(op: Operator) -> bool:
    return is_reset(op) or isinstance(op, qml.ops.MidMeasure | qml.operation.StatePrepBase)


def _spread(gates: int, factor: float) -> list[int]:
    """The number of folds of each gate, with the odd ones spaced evenly."""
    total = int((factor - 1) * gates / 2 + 0.5)
    return np.diff(np.floor(np.linspace(0, total, gates + 1) + 0.5).astype(int)).tolist()


def _native_inverse(gate: Operator) -> list[Operator]:
    if isinstance(gate, qml.SX | qml.ISWAP):
        half_turn = qml.RZ(np.pi, gate.wires[:1])
        return [half_turn, gate, half_turn]
    return [gate] if isinstance(gate, qml.ECR) else [inverse(gate)]
