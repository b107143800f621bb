"""Undo the misreading of each qubit, as two circuits have measured it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from ...basics.errors import RefusalError
from ...basics.findings import Concern, Finding
from ...basics.observables import column, is_constant, like
from ..notes import Notes
from ..recipe import Outcome
from ..traced_results import inspect_values, is_nested, pile, stacked

_SIGMAS = 3
_ROUNDING = 1e-9
NOT_FIDELITIES = "Give the probabilities of a wrong bit, not the fidelities: 0.02, and not 0.98."

_Tables = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Invert:
    """Undoes the misreading that the last two outcomes have measured, qubit by qubit.

    ``tables`` gives, for each measurement of each other circuit, its qubits as places in ``names``.
    The circuits ``of_strings`` measure strings of Z, which the misreading has only damped.
    """

    names: tuple[str, ...]
    tables: tuple[_Tables, ...]
    of_strings: tuple[int, ...] = ()

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> list[Outcome]:
        *measured, zeros, ones = outcomes
        inverses, contrasts = self._inverses(zeros, ones)
        notes.check(partial(_if_reversed, self.names), contrasts)
        of_strings = set(self.of_strings)
        damping = cache(lambda qubits: qml.math.prod(contrasts[np.array(qubits)], axis=0))
        alike: dict[tuple, list[int]] = defaultdict(list)
        for row, (tables, outcome) in enumerate(zip(self.tables, measured, strict=True)):
            if row in of_strings:
                pairs = zip(outcome.values, tables, strict=True)
                values = tuple(v / damping(qubits) if qubits else v for v, qubits in pairs)
                measured[row] = outcome._replace(values=values)
            else:
                alike[tables, _shape_of_first(outcome)].append(row)
        for (tables, _), rows in alike.items():
            found = _corrected([measured[row].values for row in rows], tables, inverses)
            for row, values in zip(rows, found, strict=True):
                measured[row] = measured[row]._replace(values=values)
        return measured

    def _inverses(self, zeros: Outcome, ones: Outcome) -> tuple[TensorLike, TensorLike]:
        """For each qubit a matrix and the share of Z that is read; with a broadcast, several."""
        # Before the inversion, rows are what was prepared and columns what was read.
        low, high = stacked(zeros.values), stacked(ones.values)
        kept_0, raised, lowered, kept_1 = low[..., 0], low[..., 1], high[..., 0], high[..., 1]
        contrasts = kept_0 * kept_1 - raised * lowered
        inspect_values(partial(_refuse_coins, self.names, zeros.variance), contrasts)
        entries = qml.math.stack([kept_1, -raised, -lowered, kept_0], axis=-1) / column(contrasts)
        return qml.math.reshape(entries, (*qml.math.shape(contrasts), 2, 2)), contrasts


def _shape_of_first(outcome: Outcome) -> tuple[int, ...]:
    values = outcome.values
    return tuple(qml.math.shape(values[0]) if is_nested(values) else qml.math.shape(values)[1:])


def _corrected(circuits: Sequence[Any], tables: _Tables, inverses: TensorLike) -> list[Any]:
    """The values of circuits that read the same ``tables``. Many of one size come back stacked."""
    if len(tables) > 1 and len(set(map(len, tables))) == 1:
        whole = _inverted(pile([stacked(values) for values in circuits]), tables, inverses)
        return [whole[row] for row in range(len(circuits))]
    columns = [
        _inverted(pile([values[place] for values in circuits])[:, None], (qubits,), inverses)
        for place, qubits in enumerate(tables)
    ]
    return [tuple(column[row, 0] for column in columns) for row in range(len(circuits))]


def _inverted(whole: TensorLike, tables: _Tables, inverses: TensorLike) -> TensorLike:
    """``whole`` has the axes (circuit, table, any broadcast, outcome)."""
    n_circuits, n_tables, *broadcast, size = qml.math.shape(whole)
    whole = qml.math.reshape(whole, (n_circuits, n_tables, -1, size))
    whole = qml.math.transpose(whole, (1, 2, 3, 0))  # the circuits, being many, run fastest
    leading = qml.math.shape(whole)[:2]
    for bit, qubits in enumerate(np.transpose(tables)):
        matrices = qml.math.reshape(inverses[qubits], (n_tables, -1, 1, 2, 2))
        matrices, whole = _in_one_framework(qml.math.swapaxes(matrices, -1, -2), whole)
        whole = qml.math.matmul(matrices, qml.math.reshape(whole, (*leading, 2**bit, 2, -1)))
    whole = qml.math.transpose(qml.math.reshape(whole, (*leading, size, n_circuits)), (3, 0, 1, 2))
    return qml.math.reshape(whole, (n_circuits, n_tables, *broadcast, size))


def _in_one_framework(matrix: TensorLike, tables: TensorLike) -> tuple[TensorLike, TensorLike]:
    if is_constant(matrix) == is_constant(tables):
        return matrix, tables
    return (like(matrix, tables), tables) if is_constant(matrix) else (matrix, like(tables, matrix))


def _refuse_coins(names: Sequence[str], variance: float, contrasts: np.ndarray) -> None:
    for name, contrast in zip(names, map(np.min, contrasts), strict=True):
        if not abs(contrast) > max(_ROUNDING, _SIGMAS * np.sqrt(variance / 2)):
            raise RefusalError(
                f"The readout of wire {name} cannot be corrected: it is no better than a coin. Its "
                f"two errors sum to {1 - float(contrast):.3g}, which cannot be told from 1. Use "
                "another qubit, or more shots for the calibration."
            )


def _if_reversed(names: Sequence[str], contrasts: np.ndarray) -> Iterator[Finding]:
    for name, contrast in zip(names, map(np.min, contrasts), strict=True):
        if contrast < 0:
            yield Finding(
                Concern.SETUP,
                f"The readout of wire {name} is worse than a coin: its two errors sum to "
                f"{1 - float(contrast):.3g}, so the correction reverses its bits",
                f"{NOT_FIDELITIES} If they were measured, check that the results are in the order "
                "of the circuits, and that the qubit works.",
            )
