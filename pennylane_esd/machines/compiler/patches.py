"""Find qubits that are coupled just as the wires of a circuit are, so that it needs no SWAP.

The search is rustworkx's VF2. It knows no errors, so the cheapest of its patches is taken, and it
is then asked again without the worst coupler of that one.
"""

from itertools import islice

import numpy as np
import rustworkx
from scipy.optimize import linear_sum_assignment

# The search counts its steps, as a limit of time would make the result depend on the load.
_STEPS_TO_FIND = 2_000_000
_STEPS_TO_IMPROVE = 100_000
_ORDERS = 4  # of the wires: a search that has gone wrong early does not recover
_ROUNDS = 12
_PATCHES = 200  # that are weighed in one round


def cheapest_patch(alone: np.ndarray, uses: np.ndarray, of_pairs: np.ndarray) -> list[int] | None:
    """The qubit of each wire, or None if no patch is found.

    ``alone`` has each wire's cost on each qubit, ``uses`` the gates on each pair of wires, and
    ``of_pairs`` the cost of one on each pair of qubits. What is dead costs infinitely much.
    """
    pairs = np.argwhere(np.triu(uses))
    rng, joined = np.random.default_rng(0), np.unique(pairs)

    def cost(qubits: np.ndarray) -> float:
        of_gates = uses[*pairs.T] @ of_pairs[*qubits[pairs].T]
        return of_gates + alone[joined, qubits[joined]].sum()

    for wires in (rng.permutation(joined) for _ in range(_ORDERS)):
        if found := _patches(wires, alone, uses, np.isfinite(of_pairs), _STEPS_TO_FIND, 1):
            break
    else:
        return None
    allowed = np.isfinite(of_pairs)
    for _ in range(_ROUNDS):
        if not (more := _patches(wires, alone, uses, allowed, _STEPS_TO_IMPROVE, _PATCHES)):
            break
        found.append(min(more, key=cost))
        allowed = of_pairs < of_pairs[*found[-1][pairs].T].max()
    return _with_lone_wires(min(found, key=cost), alone)


def _patches(
    wires: np.ndarray,
    alone: np.ndarray,
    uses: np.ndarray,
    allowed: np.ndarray,
    steps: int,
    count: int,
) -> list[np.ndarray]:
    """Up to ``count`` arrays with the qubit of each of the ``wires``, and −1 for the others."""
    suits = np.isfinite(alone[wires])
    is_usable = suits.any(axis=0)
    machine = rustworkx.PyGraph.from_adjacency_matrix(
        1.0 * (allowed & is_usable & is_usable[:, None])
    )
    circuit = rustworkx.PyGraph.from_adjacency_matrix(1.0 * (uses[np.ix_(wires, wires)] > 0))
    matcher = None if suits[:, is_usable].all() else lambda qubit, place: bool(suits[place, qubit])
    mappings = rustworkx.vf2_mapping(
        machine, circuit, matcher, subgraph=True, induced=False, id_order=False, call_limit=steps
    )
    patches = []
    for mapping in islice(mappings, count):
        qubits = np.full(len(uses), -1)
        qubits[wires[list(mapping.values())]] = list(mapping.keys())
        patches.append(qubits)
    return patches


def _with_lone_wires(qubits: np.ndarray, alone: np.ndarray) -> list[int] | None:
    """Wires without a two-qubit gate get the best of the other qubits."""
    lone, free = np.flatnonzero(qubits < 0), np.setdiff1d(np.arange(alone.shape[1]), qubits)
    try:
        rows, columns = linear_sum_assignment(alone[np.ix_(lone, free)])
    except ValueError:  # too few of them work
        return None
    qubits[lone[rows]] = free[columns]
    return qubits.tolist()
