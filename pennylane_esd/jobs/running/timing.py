"""How long a circuit keeps a machine busy."""

from collections import defaultdict
from functools import cache
from typing import Any

from ..instructions import Instruction, Program


def seconds_of_a_shot(program: Program, target: Any) -> float:
    """From the reset that begins it to its measurement. Each gate starts as soon as it can."""

    @cache
    def duration(name: str, qubits: tuple[int, ...]) -> float:
        places = target.get(name) or {}
        return getattr(places.get(qubits, places.get(None)), "duration", None) or 0.0

    measurements = [Instruction("measure", (qubit,)) for qubit in program.measured]
    busy_until: dict[int, float] = defaultdict(float)
    for name, qubits, _ in [*program.instructions, *measurements]:
        end = max(busy_until[qubit] for qubit in qubits) + duration(name, qubits)
        busy_until.update(dict.fromkeys(qubits, end))
    return max(duration("reset", (qubit,)) for qubit in busy_until) + max(busy_until.values())
