"""From the frequencies in all Pauli bases to Tr[ρⁿP]: the second half of ``Shadows``."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import permutations

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.findings import Concern, Finding
from ...basics.observables import like
from ...basics.paulis import PAULIS
from ..notes import Notes
from ..recipe import Outcome
from ..traced_results import pile
from .scheme import Reading

MOST_QUBITS = 8
_ALL_ORDERS = 4  # up to this many batches are multiplied in every order, and more in rotations

_FLAT_PAULIS = PAULIS.reshape(4, 4)
# What one qubit's basis and bit add to the estimate of ρ. Each basis gives a third of the identity.
_SNAPSHOTS = np.array(
    [_FLAT_PAULIS[0] / 6 + s * pauli / 2 for pauli in _FLAT_PAULIS[1:] for s in (1, -1)]
)


def place_of(word: Iterable[tuple[int, int]], width: int) -> int:
    """The number of a string in base four, from its positions and letters."""
    return sum(letter * 4 ** (width - 1 - position) for position, letter in word)


@dataclass(frozen=True)
class ReadShadows:
    """``places`` number the strings in base four. Copies that are ``alike`` have no order."""

    width: int
    n_copies: int
    alike: bool
    places: tuple[int, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        width = self.width
        tables = qml.math.swapaxes(pile([outcome.values[0] for outcome in outcomes]), 0, -2)
        batch = qml.math.shape(tables)[:-2]
        tables = qml.math.reshape(tables, (-1, len(outcomes) // 3**width, 6**width))
        if outcomes[0].shots:
            notes.check(partial(if_repeated, outcomes[0].shots), tables)

        traces = qml.math.reshape(self.traces(tables), (*batch, 4**width))
        unit = qml.math.reshape(qml.math.sum(tables, axis=(1, 2)), batch) / len(outcomes)
        variance = self.variance(outcomes[0].variance)
        return Reading(traces[..., np.array(self.places, int)], traces[..., 0], unit, variance)

    def variance(self, of_a_circuit: float) -> float:
        """Roughly that of a Tr[ρⁿ] near zero, if each circuit's means have the given one."""
        width, n = self.width, self.n_copies
        per_batch = of_a_circuit / 3**width
        return n * per_batch + 7**width * per_batch**2 * 0.5 ** (width * (n - 2))

    def traces(self, tables: TensorLike) -> TensorLike:
        """Tr[ρⁿP] for all P, from frequencies with the axes (element, batch, basis and bits)."""
        states = self._states(tables)
        batches = qml.math.shape(states)[1]
        factors = [states[:, index % batches] for index in range(self.n_copies)]
        orders = self._orders(batches)
        power = sum(reduce(qml.math.matmul, [factors[k] for k in order]) for order in orders)
        return qml.math.real(self._strings(power / len(orders)))

    def _orders(self, batches: int) -> list[Sequence[int]]:
        """Averaging over them lowers the variance. A reversed order gives the same real part."""
        n = self.n_copies
        if batches == 1:
            return [range(n)]
        if self.alike and n <= _ALL_ORDERS:
            return [order for order in permutations(range(n)) if order[0] < order[-1]]
        return [np.roll(range(n), shift).tolist() for shift in range(n)]

    def _states(self, tables: TensorLike) -> TensorLike:
        """The estimate of ρ from each batch, for each element of a broadcast."""
        width, leading = self.width, qml.math.shape(tables)[:2]
        by_qubit = _regrouped(tables, (3,) * width + (2,) * width, _paired(width))
        entries = _on_each_qubit(by_qubit * (1 + 0j), _SNAPSHOTS, width)
        matrices = _regrouped(entries, (2,) * 2 * width, np.argsort(_paired(width)).tolist())
        return qml.math.reshape(matrices, (*leading, 2**width, 2**width))

    def _strings(self, matrices: TensorLike) -> TensorLike:
        """Tr[MP] for all P."""
        entries = _regrouped(matrices, (2,) * 2 * self.width, _paired(self.width))
        return _on_each_qubit(entries, _FLAT_PAULIS.conj().T, self.width)


def _paired(width: int) -> list[int]:
    """The order that puts each qubit's two axes side by side."""
    return [axis for qubit in range(width) for axis in (qubit, width + qubit)]


def _regrouped(rows: TensorLike, shape: tuple[int, ...], order: list[int]) -> TensorLike:
    moved = qml.math.transpose(qml.math.reshape(rows, (-1, *shape)), [0, *(1 + a for a in order)])
    return qml.math.reshape(moved, (-1, int(np.prod(shape))))


def _on_each_qubit(rows: TensorLike, matrix: np.ndarray, width: int) -> TensorLike:
    """Multiply each qubit's digit by the matrix; the qubits take turns in the first place."""
    count, size = qml.math.shape(rows)[0], len(matrix)
    for _ in range(width):
        rows = qml.math.swapaxes(qml.math.reshape(rows, (count, size, -1)), 1, 2)
        rows = qml.math.matmul(qml.math.reshape(rows, (-1, size)), like(matrix, rows))
    return qml.math.reshape(rows, (count, -1))


def if_repeated(shots: int, tables: np.ndarray) -> Iterator[Finding]:
    first = tables[:, 0].clip(0, 1)
    surprise = np.log1p(shots * first * (1 - first)).sum() / 4  # about −ln P(equal by chance)
    if surprise > 20 and np.array_equal(tables[:, 0], tables[:, 1]):
        yield Finding(
            Concern.SETUP,
            "Shadows needs independent shots, but its repeated circuits returned the very same "
            "counts, which biases the value",
            "Do not cache results, and give a simulator another seed for each circuit, or none.",
        )
