"""PennyLane's decompositions, for any wire labels."""

from collections.abc import Hashable
from dataclasses import dataclass

from pennylane.operation import Operator


@dataclass(frozen=True)
class _Wrapped:
    label: Hashable


def decomposed(op: Operator) -> list[Operator]:
    """Decompositions take a label that is a tuple for several wires, so it is hidden from them."""
    wires = [*op.wires, *(op.hyperparameters.get("work_wires") or ())]
    hidden = {wire: _Wrapped(wire) for wire in wires if isinstance(wire, tuple)}
    if not hidden:
        return list(op.decomposition())
    labels = {wrapped: wire for wire, wrapped in hidden.items()}
    return [part.map_wires(labels) for part in op.map_wires(hidden).decomposition()]
