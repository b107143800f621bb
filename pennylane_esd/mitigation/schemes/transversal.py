"""Two copies and no ancilla: one two-qubit gate for each position diagonalises (σ ⊗ 1)·SWAP.

At a position, the *even* basis diagonalises SWAP and ½(P ⊗ 1 + 1 ⊗ P)·SWAP together. That serves
Tr[ρ²] and all one-letter strings. A longer string needs the *twisted* basis of (P ⊗ 1)·SWAP, whose
eigenvalues are ±1 and ±i, wherever it has a letter, and so a circuit of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ...basics.observables import IDENTITY, Word, commuting_groups, like, stack
from ...basics.paulis import TO_Z
from ..notes import Notes
from ..recipe import Outcome
from .bridge_calibration import BridgedScheme
from .scheme import Group, Reader, Reading, Run, Task

_MOST_SAMPLED = 12  # qubits in a register: shots come back as 4ᴺ frequencies

_ROOT = np.sqrt(0.5)

# Eigenvalues for the outcomes 00, 01, 10, 11.
_SWAP = np.array([1.0, 1, -1, 1])
_REAL = np.array([1.0, 0, 0, -1])
_IMAGINARY = np.array([0.0, 1, -1, 0])


@dataclass(frozen=True, kw_only=True, repr=False)
class Transversal(BridgedScheme):
    r"""Two copies and no ancilla, joined by one layer of two-qubit gates.

    All strings of one letter that commute share a circuit with :math:`\mathrm{Tr}[\rho^2]`; each
    longer string has its own. With shots, a register may have at most 12 qubits.

    Args:
        calibrate: As for :class:`Joint`.
    """

    most_copies: ClassVar[int | None] = 2
    affordable: ClassVar[int] = _MOST_SAMPLED

    def bridges(self, task: Task) -> list[Group]:
        if task.one_basis and task.width > _MOST_SAMPLED:
            raise RefusalError(
                f"With shots, Transversal takes registers of at most {_MOST_SAMPLED} qubits, but "
                f'this one has {task.width}. Use scheme="joint".'
            )
        short = [index for index, word in enumerate(task.words) if len(word) == 1]
        groups = [
            [short[i] for i in group] for group in commuting_groups([task.words[i] for i in short])
        ]
        if not groups and (task.normalised or not task.words):
            groups.append([])
        groups += [[index] for index, word in enumerate(task.words) if len(word) > 1]
        return [_group(task, words) for words in groups]


class _UnsortedHermitian(qml.Hermitian):
    """Read as it is. Sorting its eigenvalues would put a gate before the readout's errors."""

    @property
    def name(self) -> str:
        return "Hermitian"

    def eigvals(self) -> TensorLike:
        return qml.math.real(qml.math.diagonal(self.data[0]))

    def diagonalizing_gates(self) -> list:
        return []


def _gate(letter: int, twisted: bool) -> np.ndarray:
    """Rows are eigenvectors, in the letter's basis: |00⟩, two sums of |01⟩ and |10⟩, and |11⟩."""
    mix = _ROOT * (1j if twisted else 1)
    basis = np.array([[1, 0, 0, 0], [0, _ROOT, mix, 0], [0, _ROOT, -mix, 0], [0, 0, 0, 1]], complex)
    return basis @ np.kron(TO_Z[letter], TO_Z[letter])


def _group(task: Task, indices: list[int]) -> Group:
    pairs = list(zip(*task.layout.registers, strict=True))
    words: list[Word] = [task.words[index] for index in indices]
    twisted = any(len(word) > 1 for word in words)
    letters = {position: letter for word in words for position, letter in word}
    gates = [
        qml.QubitUnitary(_gate(letters.get(position, 3), twisted and position in letters), pair)
        for position, pair in enumerate(pairs)
    ]
    if not twisted:
        words.append(IDENTITY)
    reader: Reader
    if task.one_basis:
        measurements = [qml.probs([wire for pair in pairs for wire in pair])]
        reader = ReadFrequencies(tuple(map(_places, words)), len(pairs))
    else:
        products = [
            factors for word in words for factors in _real_products(_places(word), len(pairs))
        ]
        measurements = [qml.expval(qml.Identity(pairs[0][:1]))]
        for factors in products:
            observed = [
                _UnsortedHermitian(np.diag(f), pair) for f, pair in zip(factors, pairs, strict=True)
            ]
            measurements.append(
                qml.expval(qml.prod(*observed) if len(observed) > 1 else observed[0])
            )
        reader = ReadProducts(len(words[0]))
    return Group(indices, reader, [[Run([gates], measurements)]])


def _places(word: frozenset[tuple[Any, int]]) -> tuple[int, ...]:
    return tuple(sorted(place for place, _ in word))


def _eigenvalues(places: tuple[int, ...], width: int, on_letters: np.ndarray) -> list[np.ndarray]:
    return [on_letters if position in places else _SWAP for position in range(width)]


def _real_products(places: tuple[int, ...], width: int) -> list[list[np.ndarray]]:
    """For w letters, Re Π(a + ib) = 2ʷ⁻¹/w Σₖ (−1)ᵏ Π(a cos(kπ/w) + b sin(kπ/w))."""
    angles = np.linspace(0, np.pi, max(1, len(places)), endpoint=False)
    return [_eigenvalues(places, width, np.cos(a) * _REAL + np.sin(a) * _IMAGINARY) for a in angles]


@dataclass(frozen=True)
class ReadProducts:
    """Takes the identity, and the real products of strings of one ``length``."""

    length: int

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        values, length = stack(outcomes[0].values), self.length
        if length <= 1:
            return Reading(values[..., 1:-1], values[..., -1], values[..., 0], 0.0)
        alternating = sum((-1) ** k * values[..., 1 + k : 2 + k] for k in range(length))
        return Reading(2 ** (length - 1) / length * alternating, None, values[..., 0], 0.0)


@dataclass(frozen=True)
class ReadFrequencies:
    """Takes the probabilities of all pairs. ``strings`` lists where each has letters."""

    strings: tuple[tuple[int, ...], ...]
    width: int

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        (frequencies,), width = outcomes[0].values, self.width
        twisted = len(self.strings[0]) > 1
        on_letters = _REAL + 1j * twisted * _IMAGINARY
        factors = [_eigenvalues(places, width, on_letters) for places in self.strings]
        one: np.ndarray = np.ones(1)
        rows, columns = (
            np.array([reduce(np.kron, eigenvalues[half], one) for eigenvalues in factors]).T
            for half in (slice(width // 2), slice(width // 2, None))
        )
        table = qml.math.reshape(
            frequencies, (*qml.math.shape(frequencies)[:-1], len(rows), len(columns))
        )

        def contract(left: np.ndarray, right: np.ndarray) -> TensorLike:
            weighted = like(left, table) * qml.math.matmul(table, like(right, table))
            return qml.math.sum(weighted, axis=-2)

        values = contract(rows.real, columns.real) - contract(rows.imag, columns.imag)
        unit, variance = qml.math.sum(frequencies, axis=-1), outcomes[0].variance
        if twisted:
            return Reading(values, None, unit, variance)
        return Reading(values[..., :-1], values[..., -1], unit, variance)
