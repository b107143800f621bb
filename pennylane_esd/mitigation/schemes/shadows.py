"""Shadow distillation (arXiv:2203.07309): measure one copy, and take its powers classically.

The frequencies in all 3ᴺ Pauli bases give an unbiased estimate of ρ. Its powers are biased, as they
multiply a shot by itself. So each basis is measured in n batches, one for each factor.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import permutations, product
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...errors import MitigationWarning
from ...observables import like
from ...paulis import PAULIS
from ..purification.copies import Copy
from ..recipe import Outcome
from ..traced_results import inspect_values, pile
from .leading_factor import factors_led_by_one
from .scheme import Group, Reading, Run, Scheme, Task, pauli_string

MOST_QUBITS = 8
_MOST_CIRCUITS = 2**17
_ALL_ORDERS = 4  # up to this many batches are multiplied in every order, and more in rotations

_FLAT_PAULIS = PAULIS.reshape(4, 4)
# What one qubit's basis and bit add to the estimate of ρ. Each basis gives a third of the identity.
_SNAPSHOTS = np.array(
    [_FLAT_PAULIS[0] / 6 + s * pauli / 2 for pauli in _FLAT_PAULIS[1:] for s in (1, -1)]
)


@dataclass(frozen=True)
class Shadows(Scheme):
    r"""Any number of copies on N wires, with no bridge.

    One copy is measured in each of the :math:`3^N` Pauli bases, and :math:`\mathrm{Tr}[\rho^n O]`
    is formed from the results. With shots, each basis is run n times, so that each factor of
    :math:`\rho^n` comes from shots of its own. The register may have at most 8 qubits.

    Pass ``shot_split="auto"`` to :func:`esd`, or each of those circuits gets the QNode's shots.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> print(f"{esd(noisy, n_copies=3, scheme=Shadows())():.4f}")
    0.9692
    """

    has_bridge: ClassVar[bool] = False
    multilinear: ClassVar[bool] = True
    affordable: ClassVar[int] = 6

    def n_registers(self, n_copies: int) -> int:
        return 1

    def groups(self, task: Task) -> list[Group]:
        n_copies, width = len(task.copies), task.width
        alike = all(copy is task.copies[0] for copy in task.copies)
        batches = _batches(task, alike)
        if width > MOST_QUBITS or len(batches) * 3**width > _MOST_CIRCUITS:
            raise ValueError(
                f"Shadows takes at most {MOST_QUBITS} qubits and {_MOST_CIRCUITS:,} circuits, but "
                f"a register of {width} needs {len(batches)} × 3^{width} circuits. "
                'Use scheme="echo" or "joint", a smaller register, or fewer copies.'
            )
        bases = product(*([(wire, p) for p in (1, 2, 3)] for wire in task.layout.registers[0]))
        settings = [[qml.probs(op=pauli_string(basis))] for basis in bases]
        no_bridge: list[list] = [[]]
        runs = [Run(no_bridge, setting, copies) for copies in batches for setting in settings]
        places = tuple(place_of(word, width) for word in task.words)
        reader = ReadShadows(width, n_copies, alike, places)
        return [Group(list(range(len(places))), reader, [runs])]


def _batches(task: Task, alike: bool) -> list[list[Copy]]:
    """What each batch runs. Equal copies share one list, and so their circuit."""
    factors = task.copies
    if alike and not (task.sampled or task.target.draws_twirls):
        factors = factors[:1]
    elif alike and task.sampled and task.target.is_first_order:
        factors = factors_led_by_one(factors[0], len(factors))
    lists = {id(copy): [copy] for copy in factors}
    return [lists[id(copy)] for copy in factors]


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

    def __call__(self, outcomes: Sequence[Outcome]) -> Reading:
        width, n = self.width, self.n_copies
        tables = qml.math.swapaxes(pile([outcome.values[0] for outcome in outcomes]), 0, -2)
        batch = qml.math.shape(tables)[:-2]
        tables = qml.math.reshape(tables, (-1, len(outcomes) // 3**width, 6**width))
        if outcomes[0].shots:
            inspect_values(partial(_warn_if_repeated, outcomes[0].shots), tables)

        traces = qml.math.reshape(self.traces(tables), (*batch, 4**width))
        unit = qml.math.reshape(qml.math.sum(tables, axis=(1, 2)), batch) / len(outcomes)
        per_batch = outcomes[0].variance / 3**width
        variance = n * per_batch + 7**width * per_batch**2 / 2 ** (width * (n - 2))
        return Reading(traces[..., np.array(self.places, int)], traces[..., 0], unit, variance)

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


def _warn_if_repeated(shots: int, tables: np.ndarray) -> None:
    first = tables[:, 0].clip(0, 1)
    surprise = np.log1p(shots * first * (1 - first)).sum() / 4  # about −ln P(equal by chance)
    if surprise > 20 and np.array_equal(tables[:, 0], tables[:, 1]):
        warnings.warn(
            "Shadows needs independent shots, but its repeated circuits returned the very same "
            "counts, which biases the value. Do not cache results, and give a simulator another "
            "seed for each circuit, or none.",
            MitigationWarning,
            stacklevel=2,
        )
