"""A stack of decorators as data, which can be applied to a QNode or printed as code."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import pennylane as qml

from ..adapter import transforms
from ..adapter.ordering import ORDER
from ..adapter.qnode import steps_of
from ..mitigation.schemes import Scheme
from ..mitigation.step import Compilation, Step


@dataclass(frozen=True)
class Stack:
    """The QNode's ``shots``, and for each step the ``arguments`` of its decorator, in any order."""

    shots: int
    arguments: Mapping[type[Step], dict[str, Any]]

    @property
    def _from_the_inside(self) -> list[type[Step]]:
        return [step for kind in ORDER for step in self.arguments if issubclass(step, kind)]

    def apply(self, qnode: qml.QNode, machine: Any = None) -> qml.QNode:
        qnode = qml.set_shots(qnode, self.shots)
        for step in self._from_the_inside:
            decorator = machine.compile if step is Compilation else getattr(transforms, step.name)
            qnode = decorator(qnode, **self.arguments[step])
        return qnode

    def steps(self, machine: Any) -> list[Step]:
        return steps_of(self.apply(qml.QNode(lambda: None, qml.device("null.qubit")), machine))

    @property
    def code(self) -> str:
        lines = [f"@qml.set_shots(shots={self.shots})"]
        for step in self._from_the_inside:
            shown = ", ".join(f"{k}={_short(value)}" for k, value in self.arguments[step].items())
            lines.append(f"@{step.name}({shown})" if shown else f"@{step.name}")
        return "\n".join(reversed(lines))


def _short(value: Any) -> str:
    """A scheme without its defaults."""
    if not isinstance(value, Scheme):
        return repr(value)
    changed = [
        option.name for option in fields(value) if getattr(value, option.name) != option.default
    ]
    return f"{type(value).__name__}({', '.join(f'{n}={getattr(value, n)!r}' for n in changed)})"
