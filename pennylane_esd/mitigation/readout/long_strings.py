"""Get long Pauli strings ready to be corrected without a table of their bits.

A misread qubit gives aZ + b in the place of Z. If it is flipped before half of the shots, and its
sign turned back afterwards, b cancels, and a string is only damped by the product of its a. The
flips here are the rows of a Hadamard matrix and of its negative. They cancel every product of up to
three of the b, and all but a few of the longer ones.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.operation import Operator

from ..experiment import Circuit, Experiment, Part, Section, sharing_shots
from ..notes import Notes
from ..recipe import Mean, Node, Outcome, scatter
from ..step import Step, Target, pauli_x
from .basis_change import has_a_long_string, word_of


@dataclass(frozen=True, eq=False)
class Unflip:
    """The mean over the flips. ``signs`` has a row for each, and a column for each string."""

    signs: np.ndarray

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        gathers, points = zip(*map(scatter, outcomes), strict=True)
        if gather := gathers[0]:  # zne has gathered its factors for the ratio
            return gather([self(row, notes) for row in zip(*points, strict=True)], notes)
        signed = [
            Outcome(tuple(sign * outcome.values[k] for k, sign in enumerate(row)), outcome.shots)
            for row, outcome in zip(self.signs.tolist(), outcomes, strict=True)
        ]
        return Mean()(signed, notes)


class Flip(Step):
    """Each circuit with a long string becomes one for each row of flips, which share its shots."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        flip_of_z = pauli_x if target.places_wires else target.gates.flip

        @cache
        def flip(wire: Hashable, letter: int) -> list[Operator]:
            return flip_of_z(wire) if letter == 3 else [qml.Z([wire])]

        def expand(circuit: Circuit) -> tuple[list[Circuit], Node | None]:
            if not has_a_long_string(circuit.measurements):
                return [circuit], None
            words = list(map(word_of, circuit.measurements))
            bases = {wire: letter for word in words for wire, letter in word.items()}
            rows = _rows_of_flips(len(bases))
            circuits = []
            for row in rows:
                flipped = (pair for pair, bit in zip(bases.items(), row, strict=True) if bit)
                flips = Section(Part.BASIS, [op for pair in flipped for op in flip(*pair)])
                circuits.append(circuit.but(sections=(*circuit.sections, flips)))
            in_words = np.array([[wire in word for word in words] for wire in bases], int)
            signs = 1 - 2 * (rows @ in_words % 2)
            return sharing_shots(circuits, Unflip(signs), target.findings)

        return experiment.expand(expand)


def _rows_of_flips(n_qubits: int) -> np.ndarray:
    """Some columns are inverted, so that the products which stay have both signs."""
    hadamard = scipy.linalg.hadamard(2 ** (n_qubits - 1).bit_length())[:, :n_qubits]
    inverted = np.random.default_rng(0).integers(2, size=n_qubits)
    return (np.vstack([hadamard, -hadamard]) < 0) ^ inverted
