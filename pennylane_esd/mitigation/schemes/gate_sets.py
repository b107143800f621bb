"""The gates that a bridge is built from: PennyLane's own, or a machine's (the paper's Table I).

``tools/search_native_circuits.py`` derives the stored circuits. In them, wire 0 is the ancilla.

- Type A is the controlled SWAP.
- Type B is that, followed by any gate on the swapped wires, which must not be used again.
- Type C is like B, for the controlled SWAP and then a controlled X on wire 1.
"""

import json
from collections.abc import Hashable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

NATIVE = ("crx", "crz", "xx", "pswap", "xxx", "ccp", "cnot")


class StandardGates:
    """PennyLane's ``Hadamard``, ``CSWAP`` and (controlled) Pauli gates."""

    def open(self, ancilla: Hashable) -> list[Operator]:
        """|0⟩ to |+⟩."""
        return [qml.H([ancilla])]

    def close(self, ancilla: Hashable) -> list[Operator]:
        """|+⟩ to |0⟩."""
        return [qml.H([ancilla])]

    def phase(self, angle: float, wire: Hashable) -> list[Operator]:
        return [qml.RZ(angle, [wire])]

    def pauli(self, letter: int, wire: Hashable) -> list[Operator]:
        return [(qml.X, qml.Y, qml.Z)[letter - 1]([wire])] if letter else []

    def controlled_pauli(self, letter: int, ancilla: Hashable, wire: Hashable) -> list[Operator]:
        return [(qml.CNOT, qml.CY, qml.CZ)[letter - 1]([ancilla, wire])] if letter else []

    def swap(self, wires: Sequence[Hashable]) -> list[Operator]:
        return [qml.CSWAP(wires)]

    def last_swap(self, wires: Sequence[Hashable], letter: int) -> list[Operator]:
        """The pair's last use: a controlled SWAP, then a controlled ``letter`` on ``wires[1]``."""
        return self.swap(wires) + self.controlled_pauli(letter, wires[0], wires[1])


class NativeGates(StandardGates):
    """One gate set. With ``line``, the ancilla never touches the second swapped wire."""

    def __init__(self, name: str, line: bool) -> None:
        self._circuits = stored_circuits()[name]
        self._suffix = "-line" if line else ""
        self._missing = {"crx": 1, "xx": 1, "xxx": 1, "ccp": 3}.get(name)  # the axis it cannot turn

    def _stored(self, kind: str, wires: Sequence[Hashable]) -> list[Operator]:
        return [
            _gate(name, [wires[w] for w in places], angles)
            for name, places, angles in self._circuits[kind]
        ]

    def open(self, ancilla: Hashable) -> list[Operator]:
        return [qml.RY(np.pi / 2, [ancilla])]

    def close(self, ancilla: Hashable) -> list[Operator]:
        return [qml.RY(-np.pi / 2, [ancilla])]

    def phase(self, angle: float, wire: Hashable) -> list[Operator]:
        if self._missing == 3:
            return [qml.RY(np.pi / 2, [wire]), qml.RX(angle, [wire]), qml.RY(-np.pi / 2, [wire])]
        return [qml.RZ(angle, [wire])]

    def pauli(self, letter: int, wire: Hashable) -> list[Operator]:
        axes = [2, letter ^ 2] if letter == self._missing else [letter]
        return [(qml.RX, qml.RY, qml.RZ)[axis - 1](np.pi, [wire]) for axis in axes if axis]

    def _to_x(self, letter: int, wire: Hashable) -> list[Operator]:
        """Rotations that turn the letter into X."""
        if letter == 2 and self._missing == 3:
            return [qml.RX(np.pi / 2, [wire]), qml.RY(np.pi / 2, [wire])]
        return {2: [qml.RZ(-np.pi / 2, [wire])], 3: [qml.RY(np.pi / 2, [wire])]}.get(letter, [])

    def controlled_pauli(self, letter: int, ancilla: Hashable, wire: Hashable) -> list[Operator]:
        if not letter:
            return []
        there = self._to_x(letter, wire)
        return there + self._stored("CX", [ancilla, wire]) + [op.adjoint() for op in there[::-1]]

    def swap(self, wires: Sequence[Hashable]) -> list[Operator]:
        return self._stored("A" + self._suffix, wires)

    def last_swap(self, wires: Sequence[Hashable], letter: int) -> list[Operator]:
        # The same rotation on both wires commutes with the SWAP, and need not be undone.
        rotations = self._to_x(letter, wires[1]) + self._to_x(letter, wires[2])
        return rotations + self._stored(("C" if letter else "B") + self._suffix, wires)


@cache
def stored_circuits() -> dict[str, dict[str, list[Any]]]:
    return json.loads(files(__package__).joinpath("native_circuits.json").read_text())


def _gate(name: str, wires: list[Hashable], angles: list[float]) -> Operator:
    if name == "XXX":
        return qml.PauliRot(*angles, "XXX", wires)
    if name == "pSWAP":  # the paper's gate has two angles; qml.PSWAP is another one
        exchange, phase = angles
        matrix = qml.IsingXY.compute_matrix(-2 * exchange) @ qml.IsingZZ.compute_matrix(phase)
        return qml.QubitUnitary(matrix, wires)
    return getattr(qml, name)(*angles, wires=wires)
