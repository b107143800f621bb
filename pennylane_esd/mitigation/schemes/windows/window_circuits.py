"""The circuits of ``Shadows(window=k)``. Each measures all qubits, for all windows at once."""

from collections.abc import Hashable
from functools import partial

import pennylane as qml
from pennylane.measurements import MeasurementProcess

from ....basics.errors import RefusalError
from ...purification.copies import Copy
from ..scheme import Group, Run, Task, pauli_string
from .cluster_sum import checked_sum
from .intervals import Intervals
from .line import Line, register_of
from .read_windows import ReadWindows


def window_group(
    task: Task, line: Line, size: int, batches: list[list[Copy]], alike: bool
) -> Group:
    if not (task.normalised and task.words):
        raise RefusalError(
            "Windows are each divided by their own Tr[ρⁿ], and never see that of the whole state. "
            "So they serve neither Method B, nor moments or an overlap, nor the identity alone. "
            "Leave window out."
        )
    windows, register = Intervals(task.width, size, line.is_ring), register_of(task)
    words = ([(register[place], letter) for place, letter in word] for word in task.words)
    total = checked_sum(windows, len(task.copies), alike, words, line.wires)

    placed = tuple(task.layout.copies[0][wire] for wire in line.wires)
    settings = task.target.memory.of(_measurements)(windows, placed)
    no_bridge: list[list] = [[]]
    runs = [Run(no_bridge, setting, copies) for copies in batches for setting in settings]
    node = partial(
        ReadWindows, total, windows.settings, windows.probes, tuple(map(repr, line.wires))
    )
    return Group(range(len(task.words)), None, [runs], node)


def _measurements(
    windows: Intervals, wires: tuple[Hashable, ...]
) -> list[tuple[MeasurementProcess, ...]]:
    """For each setting, the tables of the windows and then those of the probes."""
    tables = [*windows.positions.tolist(), *windows.probes.tolist()]
    return [
        tuple(
            qml.probs(op=pauli_string(tuple([(wires[p], 1 + letters[p]) for p in table])))
            for table in tables
        )
        for letters in windows.settings.tolist()
    ]
