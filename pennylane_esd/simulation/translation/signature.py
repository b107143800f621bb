"""Tell that two operators have one matrix, without computing it.

Copies of a gate hold the very same parameter objects. Giving them one matrix is what lets the
engine see that two copies are equal while a framework traces their parameters.
"""

from collections.abc import Hashable
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from ...basics.identity import Same


def signature(op: Operator) -> Hashable | None:
    """All that PennyLane needs to rebuild ``op``, with each wire replaced by its place in it.

    Equal signatures thus mean equal matrices, wherever an operator keeps its settings. Other
    people's operators make no such promise, and have none.
    """
    if not _is_pennylanes(type(op)):
        return None
    places = {wire: place for place, wire in enumerate(op.wires)}

    def frozen(item: Any) -> Hashable:
        if isinstance(item, qml.wires.Wires):
            return "wires", *map(places.get, item)
        if isinstance(item, qml.pytrees.PyTreeStructure):
            if item.type_ is not None and not _is_pennylanes(item.type_):
                return object()
            return frozen((item.type_, item.metadata, item.children))
        if type(item) in (tuple, list):
            return tuple(map(frozen, item))
        if type(item) in (str, bool, int, float, type(None)):
            return type(item).__name__, item
        return Same(item)

    return len(places), frozen(qml.pytrees.flatten(op))


def _is_pennylanes(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("pennylane", "builtins")
