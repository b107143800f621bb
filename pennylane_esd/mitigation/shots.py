"""Divide a total of shots between the circuits of one experiment."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from pennylane.measurements import Shots

from .schemes.scheme import Circuit


def split_shots(
    total: Shots, circuits: Sequence[Circuit], shares: str | np.ndarray, weights: np.ndarray
) -> list[Shots]:
    """Each circuit's shots. ``weights`` are the squared coefficients of the Pauli strings.

    The variance is least when each circuit's shots are in proportion to the standard deviation
    of its term. Before the state is known, the size of its coefficients stands in for that.
    """
    groups = {circuit.group: list(circuit.words) for circuit in circuits}
    if isinstance(shares, str):
        shares = np.sqrt(
            [weights[words].sum() if words else weights.sum() for words in groups.values()]
        )
        shares = shares if shares.any() else np.ones(len(groups))
    if len(shares) != len(groups):
        raise ValueError(
            f"shot_split has {len(shares)} shares, but these measurements need {len(groups)} "
            'circuits (twirls aside). Give one share for each, or pass "auto".'
        )
    twirls = Counter(circuit.group for circuit in circuits)
    own = np.array([shares[circuit.group] / twirls[circuit.group] for circuit in circuits])
    table = np.array([apportion(shots, own) for shots in total])
    return [
        Shots(column if total.has_partitioned_shots else column[0]) for column in table.T.tolist()
    ]


def apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers that sum to ``total``: two each, for an error bar, and the rest by share."""
    spare = total - 2 * len(shares)
    if spare < 0:
        raise ValueError(
            f"{total} shots cannot be split between {len(shares)} circuits. "
            f"Give at least {2 * len(shares)}."
        )
    cumulative = np.cumsum(shares)
    return 2 + np.diff(np.round(spare * cumulative / cumulative[-1]).astype(int), prepend=0)
