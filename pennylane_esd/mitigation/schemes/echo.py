"""Dual-state purification (arXiv:2105.01239), or echo verification (arXiv:2010.02538).

The ancilla takes the parity of a string P, and the circuit is undone. Among all shots, those in
which the register is back at zero leave the ancilla with ⟨Z⟩ = Re Tr[ρ̄ρP] and ⟨1 + X⟩ = Tr[ρ̄ρ].
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.errors import RefusalError
from ...basics.observables import column
from ...channels import is_gate
from ..marks import Fence, inverse, is_reset
from ..notes import Notes
from ..purification.copies import Copy
from ..readout.basis_change import MOST_BITS
from ..recipe import Outcome
from .bridge_calibration import BridgedScheme
from .scheme import Group, Reading, Run, Task, pauli_string

_TINY = 1e-30  # keeps a circuit of which no shot has returned from giving NaN


@dataclass(frozen=True, kw_only=True, repr=False)
class Echo(BridgedScheme):
    r"""Two copies on N + 1 wires: the circuit, and then the circuit backwards.

    Between the two, a Pauli string is read into an ancilla; those few gates are the bridge. On the
    way back gates are inverted, and channels repeated as they are. It returns

    .. math:: \mathrm{Re}\,\mathrm{Tr}[\bar\rho\rho O] \,/\, \mathrm{Tr}[\bar\rho\rho],

    where the dual state :math:`\bar\rho` is what the backward half tests for. Under Pauli noise it
    equals :math:`\rho`. Each string takes two circuits. The circuit must be invertible, with at
    most 23 wires, all in the register.

    Args:
        calibrate: As for :class:`Joint`.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> print(f"{esd(noisy, scheme=Echo())():.4f}")
    0.8824
    """

    needs_ancilla: ClassVar[bool] = True
    mirrored: ClassVar[bool] = True
    most_copies: ClassVar[int | None] = 2
    affordable: ClassVar[int] = 8

    def n_registers(self, n_copies: int) -> int:
        return 1

    def stages(self, task: Task) -> list[list[Operator]]:
        (forward,), back = super().stages(task), task.copies[1].as_gates()
        ops = [inverse(op) if is_gate(op) else op for op in back.on(task.layout.copies[0]).ops]
        # Gates that the string does not reach would meet their inverses, and be cancelled.
        fence = Fence(task.layout.wires)
        return [[*forward, fence], [fence, *reversed(ops)]]

    def bridges(self, task: Task) -> list[Group]:
        _check(task)
        register, ancilla = task.layout.registers[0], task.layout.ancilla
        zeros = tuple((wire, 3) for wire in register)
        along = {
            letter: [qml.probs(op=pauli_string((*zeros, (ancilla, letter))))] for letter in (1, 3)
        }
        if not task.words:
            return [Group([], ReadEcho(False), [[Run([[], []], along[3])]])]
        groups = []
        for index, word in enumerate(task.words):
            bridge = [
                op for place, p in sorted(word) for op in _parity(p, register[place], ancilla)
            ]
            runs = [Run([bridge, []], along[letter]) for letter in (3, 1)[: 1 + task.normalised]]
            groups.append(Group([index], ReadEcho(True), [runs]))
        return groups


def _parity(letter: int, wire: Hashable, ancilla: Hashable) -> list[Operator]:
    """Flip the ancilla if the wire has the eigenvalue −1 of the letter."""
    turn = {1: [qml.H([wire])], 2: [qml.RX(np.pi / 2, [wire])], 3: []}[letter]
    return [*turn, qml.CNOT([wire, ancilla]), *map(inverse, turn)]


def _check(task: Task) -> None:
    for copy in task.copies:
        if name := _without_inverse(copy):
            raise RefusalError(
                f"Echo runs the circuit backwards, but {name} cannot be inverted. "
                'Use scheme="joint" or "shadows".'
            )
    touched = {wire for copy in task.copies for op in copy.as_gates().ops for wire in op.wires}
    placed = {task.layout.copies[0][wire] for wire in touched}
    if not placed <= set(task.layout.registers[0]):
        raise RefusalError(
            "Echo checks that all wires return to zero, so none can be traced out. Leave register "
            'out, or use scheme="joint" or "shadows".'
        )
    if task.width >= MOST_BITS:
        raise RefusalError(
            f"Echo takes at most {MOST_BITS - 1} qubits, as it reads the probabilities of all of "
            f'them, but the circuit has {task.width}. Use scheme="joint".'
        )


def _without_inverse(copy: Copy) -> str | None:
    if copy.measures:
        return "qml.measure"
    for op in copy.ops:
        if is_reset(op):
            return "a reset"
        if isinstance(op, qml.QubitDensityMatrix | qml.Projector):
            return op.name
    return None


@dataclass(frozen=True)
class ReadEcho:
    """Takes the probabilities with the ancilla, the last bit, along Z and perhaps along X."""

    has_string: bool

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        tables = [outcome.values[0] for outcome in outcomes]
        returned = [table[..., 0] + table[..., 1] for table in tables]
        signed = [table[..., 0] - table[..., 1] for table in tables]
        unit, variance = qml.math.sum(tables[0], axis=-1), outcomes[-1].variance
        if not self.has_string:
            return Reading(tables[0][..., :0], returned[0], unit, variance)
        if len(tables) == 1:
            return Reading(column(signed[0]), None, unit, variance)
        # Both circuits return equally often. One rate for both keeps its noise out of the ratio.
        z, x = (weighted / (rate + _TINY) for weighted, rate in zip(signed, returned, strict=True))
        rate = sum(returned) / 2
        return Reading(column(rate * z), rate * (1 + x), unit, variance)
