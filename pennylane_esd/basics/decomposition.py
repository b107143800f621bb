"""PennyLane's decompositions, for any wire labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from pennylane.operation import Operator

from .tracing import is_traced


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


def movable(ops: Sequence[Operator]) -> list[Operator]:
    """The same circuit, in operations that keep their gradients under ``map_wires``.

    A template that holds operators, such as a Hamiltonian, copies them deeply. That cuts their
    parameters off from the framework, so such a template is decomposed first.
    """
    return [part for op in ops for part in (movable(decomposed(op)) if _is_cut_off(op) else [op])]


def _is_cut_off(op: Operator) -> bool:
    if not op.hyperparameters:
        return False
    entries = (
        one if isinstance(one, list | tuple) else [one] for one in op.hyperparameters.values()
    )
    held = [one for entry in entries for one in entry if isinstance(one, Operator)]
    if not held or not op.has_decomposition:
        return False
    if type(op).__module__.startswith("pennylane.templates"):
        return any(is_traced(parameter) for one in held for parameter in one.data)
    return any(map(_is_cut_off, held))
