"""How a Pauli string passes through a gate."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.observables import LETTERS
from ...basics.paulis import all_words
from ...basics.transfer import transfer_of

TWIRLABLE = "Clifford gates on two qubits (CNOT, CZ, ECR) and Pauli rotations (the Ising gates)"

_AXES = {qml.IsingXX: "X", qml.IsingYY: "Y", qml.IsingZZ: "Z", qml.MultiRZ: "Z"}


class Passage(NamedTuple):
    """For each draw, the letters that undo the twirl, and whether the gate's angle changes sign."""

    letters: np.ndarray
    reverses: np.ndarray


class Clifford(NamedTuple):
    """It turns each string into another, whose letters are that string's row of ``images``."""

    images: np.ndarray

    def passage(self, letters: np.ndarray) -> Passage:
        return Passage(self.images[letters @ [4, 1]], np.zeros(len(letters), bool))


class Rotation(NamedTuple):
    """It keeps each string. One that anticommutes with its ``axis`` reverses it."""

    axis: np.ndarray

    def passage(self, letters: np.ndarray) -> Passage:
        clashes = (letters != 0) & (self.axis != 0) & (letters != self.axis)
        return Passage(letters, clashes.sum(axis=1) % 2 == 1)


def rule_for(gate: Operator) -> Clifford | Rotation | None:
    """For a gate on several wires. None says that it cannot be twirled."""
    if isinstance(gate, qml.ops.Adjoint) and gate.data:
        return rule_for(gate.base)
    if type(gate) in _AXES:
        return Rotation(np.full(len(gate.wires), LETTERS[_AXES[type(gate)]]))
    if type(gate) is qml.PauliRot:
        word = gate.hyperparameters["pauli_word"]
        return Rotation(np.array([LETTERS.get(letter, 0) for letter in word]))
    is_fixed = gate.has_matrix and not gate.data and not isinstance(gate, qml.ops.Conditional)
    if is_fixed and len(gate.wires) == 2:
        return _clifford(np.asarray(gate.matrix(), complex).tobytes())
    return None


@lru_cache(maxsize=64)
def _clifford(matrix: bytes) -> Clifford | None:
    transfer = abs(transfer_of([np.frombuffer(matrix, complex).reshape(4, 4)]))
    if not np.allclose(transfer.max(axis=0), 1, rtol=0, atol=1e-12):
        return None
    return Clifford(all_words(4, 2)[transfer.argmax(axis=0)])


def reversed_gate(rotation: Operator) -> Operator:
    return qml.ops.functions.bind_new_parameters(rotation, [-rotation.data[0]])
