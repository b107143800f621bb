"""Put a chain or a ring of wires on the cheapest line of qubits, so that it needs no SWAP.

A beam search runs into dead ends once a line fills most of a machine. An integer program does not:
it chooses qubits and couplers, such that each qubit has two of them, or one if it is an end. That
also allows loops beside the line, which are forbidden one by one as they turn up.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ...basics.chains import is_loop, pieces_of, walk

_MOST_COUPLERS = 1000  # a machine with more is coupled so densely that the beam finds a line
_MOST_ROUNDS = 100
_MOST_NODES = 2000  # of the solver's search; a limit of time would make the result depend on load
_GAP = 0.01  # a line within this share of the least cost is good enough


def cheapest_line(
    of_qubits: np.ndarray, of_pairs: np.ndarray, length: int, is_ring: bool
) -> list[int] | None:
    """The qubits in turn, or None if no line is found. What is dead costs infinitely much."""
    is_usable = np.isfinite(of_qubits)
    pairs = np.argwhere(np.triu(np.isfinite(of_pairs) & is_usable & is_usable[:, None], 1))
    if not 0 < len(pairs) <= _MOST_COUPLERS:
        return None
    program = _IntegerProgram(np.where(is_usable, of_qubits, 0), of_pairs, pairs, length, is_ring)
    for _ in range(_MOST_ROUNDS):
        if (joined := program.solve()) is None:
            return None
        pieces = [piece for piece in pieces_of(joined) if len(piece) > 1]
        if len(pieces) == 1:
            return walk(joined, pieces[0])
        for piece in pieces:
            if is_loop(joined, piece):
                program.forbid_loop(piece)
    return None


class _IntegerProgram:
    """Its variables are 0 or 1: for each coupler, each qubit, and each qubit as an end."""

    def __init__(
        self,
        of_qubits: np.ndarray,
        of_pairs: np.ndarray,
        pairs: np.ndarray,
        length: int,
        is_ring: bool,
    ) -> None:
        self._pairs = pairs
        self._n_qubits = size = len(of_qubits)
        costs = np.concatenate([of_pairs[tuple(pairs.T)], of_qubits, np.zeros(size)])
        self._costs = costs / np.median(costs[costs > 0])  # the solver has absolute tolerances

        touches = np.zeros((size, len(pairs)))
        touches[pairs.T, np.arange(len(pairs))] = 1
        degrees = scipy.sparse.csr_array(np.hstack([touches, -2 * np.eye(size), np.eye(size)]))
        n_ends = 0 if is_ring else 2
        self._constraints = [
            LinearConstraint(degrees, 0, 0),
            LinearConstraint(self._row(qubits=range(size)), length, length),
            LinearConstraint(self._row(ends=range(size)), n_ends, n_ends),
        ]
        # These follow for whole numbers, and keep the solver from trying fractions.
        for couplers, qubits in ((np.arange(len(pairs)), side) for side in pairs.T):
            rows = np.zeros((len(pairs), len(costs)))
            rows[couplers, couplers], rows[couplers, len(pairs) + qubits] = 1, -1
            self._constraints.append(LinearConstraint(scipy.sparse.csr_array(rows), ub=0))

    def _row(self, qubits: Sequence[int] = (), ends: Sequence[int] = ()) -> np.ndarray:
        row = np.zeros(len(self._costs))
        row[len(self._pairs) + np.array(qubits, int)] = 1
        row[len(self._pairs) + self._n_qubits + np.array(ends, int)] = 1
        return row

    def forbid_loop(self, qubits: np.ndarray) -> None:
        """Among these, fewer couplers than qubits are then chosen, unless none are."""
        row = -self._row(qubits=qubits[1:].tolist())
        row[: len(self._pairs)] = np.isin(self._pairs, qubits).all(axis=1)
        self._constraints.append(LinearConstraint(row, ub=0))

    def solve(self) -> np.ndarray | None:
        """For each pair of qubits, whether its coupler is chosen."""
        found = milp(
            self._costs,
            constraints=self._constraints,
            integrality=np.ones(len(self._costs)),
            bounds=Bounds(0, 1),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        if found.x is None:
            return None
        joined = np.zeros((self._n_qubits,) * 2, bool)
        first, second = self._pairs[found.x[: len(self._pairs)] > 0.5].T
        joined[first, second] = joined[second, first] = True
        return joined
