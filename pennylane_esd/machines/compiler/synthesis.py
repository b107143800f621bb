"""Primitives on coupled qubits as a machine's own gates, with as few pulses as possible."""

import cmath
import math
from collections.abc import Container, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.observables import LETTERS
from ...basics.paulis import HADAMARD, TO_Z
from ...mitigation.step import Gates
from ..specification import ENTANGLERS, Specification, gates_in_a_cz, native_name
from .graph import Graph
from .primitives import Angle, Primitive

_ROUNDING = 1e-10
_ONE, _X = np.eye(2, dtype=complex), qml.X.compute_matrix()


def _rz(angle: float) -> np.ndarray:
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


_BACK = _rz(-np.pi / 2)
# For each gate, the matrices before it and after it on its two qubits that make it a CZ.
_AS_CZ = {
    "CZ": ((_ONE, _ONE), (_ONE, _ONE)),
    "CNOT": ((_ONE, HADAMARD), (_ONE, HADAMARD)),
    "ECR": ((_BACK, HADAMARD @ _BACK), (_X, HADAMARD)),
    "IsingZZ": ((_BACK, _BACK), (_ONE, _ONE)),
    "IsingXX": ((HADAMARD @ _BACK,) * 2, (HADAMARD, HADAMARD)),
}


def turn_about_z(gate_names: Container[str]) -> type[Operator]:
    return qml.RZ if "RZ" in gate_names else qml.U1


def native_flip(machine: Specification, qubit: int) -> list[Operator]:
    """Gates of the machine's that take a qubit from 0 to 1, for a readout calibration."""
    for kind in (qml.X, qml.RX, qml.RY, qml.U3):
        if (qubit,) in machine.gates.get(native_name(kind.__name__), ()):
            return [kind(*[np.pi] * kind.num_params, wires=qubit)]
    return [qml.SX(qubit), qml.SX(qubit)]


def native_gates(machine: Specification) -> Gates:
    """For the steps that add gates of their own."""
    z_turn = turn_about_z(machine.gates)
    return Gates(partial(native_flip, machine), z_turn, z_turn.__name__ not in machine.exact_gates)


class Open(NamedTuple):
    """A gate with an :class:`Angle`. Without a ``kind``, ``source`` is the slot of an operation."""

    kind: Any
    wires: tuple[int, ...]
    source: Any


Blueprint = list[Operator | Open]


def filled(blueprint: Blueprint, slots: Sequence[Any]) -> list[Operator]:
    return [_close(entry, slots) if type(entry) is Open else entry for entry in blueprint]


def _close(entry: Open, slots: Sequence[Any]) -> Operator:
    if entry.kind is None:
        kept = slots[entry.source]
        return kept.map_wires(dict(zip(kept.wires, entry.wires, strict=True)))
    return entry.kind(entry.source.value(slots), entry.wires)


def synthesise(graph: Graph, primitives: Sequence[Primitive]) -> Blueprint:
    builder = _Synthesiser(graph)
    for primitive in primitives:
        builder.add(*primitive)
    builder.flush(*list(builder.waiting))
    return builder.blueprint


class _Synthesiser:
    """Fixed one-qubit gates wait, multiplied together, until something else needs their qubit."""

    def __init__(self, graph: Graph) -> None:
        self.blueprint: Blueprint = []
        self.waiting: dict[int, np.ndarray] = {}
        self._gates = graph.gates
        self._z: Any = turn_about_z(graph.gates)
        self._gate = cache(_gate)  # equal gates are one object, which is translated once

    def _has(self, name: str, *qubits: int) -> bool:
        return qubits in self._gates.get(name, ())

    def _turn(self, qubits: Sequence[int], matrices: Sequence[np.ndarray]) -> None:
        for qubit, matrix in zip(qubits, matrices, strict=True):
            self.waiting[qubit] = matrix @ self.waiting.get(qubit, _ONE)

    def add(self, kind: str, wires: Any, detail: Any) -> None:
        if kind == "fixed":
            self._turn(wires, [np.reshape(detail, (2, 2))])
        elif kind == "kept":
            self.flush(*wires)
            self.blueprint.append(Open(None, wires, detail))
        elif kind in ("cz", "ZZ"):
            self._entangle(wires, detail)
        elif kind == "cz_swap":
            self._turn(wires, (_BACK, _BACK))
            self.flush(*wires)
            self.blueprint.append(self._gate(qml.ISWAP, self._best(["ISWAP"], wires)[1]))
        elif kind != "Z" and self._has("R" + kind, *wires):
            self.flush(*wires)
            self.blueprint.append(Open(getattr(qml, "R" + kind), wires, detail))
        else:
            self._turn(wires, [TO_Z[LETTERS[kind]]])
            self.flush(*wires, up_to_z=True)
            self.blueprint.append(Open(self._z, wires, detail))
            self._turn(wires, [TO_Z[LETTERS[kind]].conj().T])

    def _best(self, names: Sequence[str], pair: tuple[int, int]) -> tuple[str, tuple[int, int]]:
        """The gate, and its direction."""
        options = [
            (n, direction)
            for direction in (pair, pair[::-1])
            for n in names
            if self._has(n, *direction)
        ]
        # The other direction takes more pulses around it, so it has to be clearly better.
        return min(
            options, key=lambda option: self._cost(*option) * (1 + 0.2 * (option[1] != pair))
        )

    def _entangle(self, pair: tuple[int, int], angle: Angle | None) -> None:
        name, qubits = self._best(ENTANGLERS if angle is None else ("IsingZZ", "IsingXX"), pair)
        if name == "ISWAP":
            self._cz_of_iswaps(qubits)
            return
        before, after = _AS_CZ[name]
        self._turn(qubits, before if angle is None else after)
        diagonal = {"CZ": qubits, "IsingZZ": qubits, "CNOT": qubits[:1]}.get(name, ())
        for qubit in qubits:
            self.flush(qubit, up_to_z=qubit in diagonal)
        kind = getattr(qml, name)
        if angle is not None:
            self.blueprint.append(Open(kind, qubits, angle))
        else:
            self.blueprint.append(self._gate(kind, qubits, *[np.pi / 2] * kind.num_params))
        self._turn(qubits, after)

    def _cost(self, name: str, qubits: tuple[int, ...]) -> float:
        return self._gates[name][qubits] * gates_in_a_cz(name)

    def _cz_of_iswaps(self, qubits: tuple[int, int]) -> None:
        """Between an ISWAP's inverse and an ISWAP, a turn about X ⊗ 1 is one about Z ⊗ Y."""
        half_turn, to_z = _rz(np.pi), TO_Z[LETTERS["Y"]]
        before = half_turn @ _BACK, to_z.conj().T @ _BACK
        between = qml.RX.compute_matrix(np.pi / 2) @ half_turn, _ONE
        for matrices in (before, between):
            self._turn(qubits, matrices)
            self.flush(*qubits)
            self.blueprint.append(qml.ISWAP(qubits))
        self._turn(qubits, (_ONE, to_z))

    def flush(self, *qubits: int, up_to_z: bool = False) -> None:
        """With ``up_to_z``, the last turn about Z goes on waiting, as what follows commutes."""
        for qubit in qubits:
            if qubit in self.waiting:
                *gates, angle = self._pulses(qubit, *_euler(self.waiting.pop(qubit)))
                self.blueprint += [gate for gate in gates if gate is not None]
                if up_to_z:
                    self.waiting[qubit] = _rz(angle)
                elif (last := self._frame(angle, qubit)) is not None:
                    self.blueprint.append(last)

    def _frame(self, angle: float, qubit: int) -> Operator | None:
        angle = float((angle + np.pi) % (2 * np.pi) - np.pi)
        return self._gate(self._z, (qubit,), angle) if abs(angle) > _ROUNDING else None

    def _pulses(self, qubit: int, first: float, tilt: float, last: float) -> Iterator[Any]:
        """Gates for RZ(first), RY(tilt), RZ(last), and then the angle of a final turn about Z."""
        quarter, frame = np.pi / 2, self._frame
        pulse = partial(self._gate, qml.SX, (qubit,))
        if tilt < _ROUNDING:
            yield first + last
        elif abs(tilt - np.pi) < _ROUNDING and self._has("X", qubit):
            yield from (qml.X(qubit), last - first + np.pi)
        elif self._has("RY", qubit):
            yield from (frame(first, qubit), qml.RY(tilt, qubit), last)
        elif self._has("RX", qubit):
            yield from (frame(first - quarter, qubit), qml.RX(tilt, qubit), last + quarter)
        elif not self._has("SX", qubit):
            half = abs(tilt - quarter) < _ROUNDING
            yield from (
                qml.U2(0.0, first, qubit) if half else qml.U3(tilt, 0.0, first, qubit),
                last,
            )
        elif abs(tilt - quarter) < _ROUNDING:
            yield from (frame(first - quarter, qubit), pulse(), last + quarter)
        else:
            yield from (frame(first, qubit), pulse(), frame(tilt + np.pi, qubit))
            yield from (pulse(), last + np.pi)


def _gate(kind: Any, qubits: tuple[int, ...], *angles: float) -> Operator:
    return kind(*angles, wires=qubits)


def _euler(matrix: np.ndarray) -> tuple[float, float, float]:
    """The angles of RZ, RY and RZ, in the order of time."""
    (_, _), (low, high) = (matrix / np.sqrt(np.linalg.det(matrix) + 0j)).tolist()
    total, difference = (cmath.phase(z) if abs(z) > _ROUNDING else 0.0 for z in (high, low))
    return total - difference, 2 * math.atan2(abs(low), abs(high)), total + difference
