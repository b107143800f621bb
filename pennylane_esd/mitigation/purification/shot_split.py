"""Share a total of shots between the circuits of one experiment."""

from collections.abc import Sequence

import numpy as np
from pennylane.measurements import Shots

from ...basics.errors import RefusalError
from ..schemes.scheme import Group

_LEAST = 0.05  # of an even share: a tiny term, too, may be divided by a trace from its own shots


def split_shots(
    total: Shots, groups: Sequence[Group], shares: str | np.ndarray, weights: np.ndarray, even: bool
) -> list[Shots]:
    """Each circuit's shots. ``weights`` are the squared coefficients of the Pauli strings.

    The variance is least when each group's shots are in proportion to the standard deviation
    of its term. Before the state is known, the size of its coefficients stands in for that.

    With ``even`` all circuits get the same. Plugins run circuits of unequal shots one by one, and a
    fixed seed then gives the same shots to circuits that must be independent.
    """
    if isinstance(shares, str):
        shares = np.sqrt(
            [weights[list(g.words)].sum() if g.words else weights.sum() for g in groups]
        )
        shares = shares.clip(_LEAST * shares.mean()) if shares.any() else np.ones(len(groups))
    if len(shares) != len(groups):
        raise RefusalError(
            f"shot_split has {len(shares)} shares, but these measurements need {len(groups)} "
            "circuits (not counting those that only repeat or complete another). Give one share "
            'for each, or pass "auto".'
        )
    circuit_shares = np.concatenate(
        [share * g.shares for share, g in zip(shares, groups, strict=True)]
    )
    table = np.array([apportion(shots, circuit_shares) for shots in total])
    if even:
        table = np.broadcast_to(
            table.sum(axis=1, keepdims=True) // len(circuit_shares), table.shape
        )
    columns = list(map(tuple, table.T.tolist()))
    made = {
        column: Shots(column if total.has_partitioned_shots else column[0])
        for column in set(columns)
    }
    return [made[column] for column in columns]


def apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers that sum to ``total``: two each, for an error bar, and the rest by share."""
    spare = total - 2 * len(shares)
    if spare < 0:
        raise RefusalError(
            f"{total} shots cannot be split between {len(shares)} circuits. "
            f"Give at least {2 * len(shares)}."
        )
    cumulative = np.cumsum(shares)
    return 2 + np.diff(np.round(spare * cumulative / cumulative[-1]).astype(int), prepend=0)
