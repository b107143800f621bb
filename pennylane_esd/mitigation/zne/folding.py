"""Raise noise that only the device has: replace gates G by G(G†G)ᵏ."""

from collections.abc import Collection, Hashable, Sequence
from functools import lru_cache

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...channels import is_gate
from ..marks import Fence, inverse, is_amplifiable, is_reset
from .scaling import repeated


def count_foldable(ops: Sequence[Operator], exact: Collection[str]) -> int:
    """The entangling gates, which bring most of the noise, or all if there are none.

    Gates whose names are in ``exact`` have no noise.
    """
    gates = [op for op in ops if is_gate(op) and op.name not in exact]
    return sum(len(op.wires) > 1 for op in gates) or len(gates)


def reached_factor(count: int, factor: float) -> float:
    """What whole folds of so many gates make of a factor."""
    return 1 + 2 * _folds(count, factor) / count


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
            fence = _fence(*op.wires)
            back = [inverse(op)] if exact is None else _native_inverse(op)
            one_fold = [fence, *back, *noise, fence, op, *noise]
            folded[end - 1] += one_fold * folds[index]
            if fenced:
                folded[end - 1].append(fence)
    return folded


def is_irreversible(op: Operator) -> bool:
    return is_reset(op) or isinstance(op, qml.ops.MidMeasure | qml.operation.StatePrepBase)


def _folds(gates: int, factor: float) -> int:
    return int((factor - 1) * gates / 2 + 0.5)


def _spread(gates: int, factor: float) -> list[int]:
    """The number of folds of each gate, with the odd ones spaced evenly."""
    ends = np.linspace(0, _folds(gates, factor), gates + 1)
    return np.diff(np.floor(ends + 0.5).astype(int)).tolist()


def _native_inverse(gate: Operator) -> list[Operator]:
    if isinstance(gate, qml.SX | qml.ISWAP):
        half_turn = _half_turn(gate.wires[0])
        return [half_turn, gate, half_turn]
    is_its_inverse = isinstance(gate, qml.ECR | qml.CNOT | qml.CZ | qml.X)
    return [gate] if is_its_inverse else [inverse(gate)]


# Folds share these operations, as it is dear to make one and to translate it.
@lru_cache(maxsize=1024, typed=True)
def _fence(*wires: Hashable) -> Operator:
    return Fence(list(wires))


@lru_cache(maxsize=1024, typed=True)
def _half_turn(wire: Hashable) -> Operator:
    return qml.RZ(np.pi, [wire])
