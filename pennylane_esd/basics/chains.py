"""Tell whether a graph is made of chains or is a ring, and walk along it.

A graph is a symmetric matrix, whose entries are not zero where two nodes are joined.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, depth_first_order


def pieces_of(joined: np.ndarray) -> list[np.ndarray]:
    """The nodes of each connected piece, in the order of their first."""
    n_pieces, labels = connected_components(joined)
    return [np.flatnonzero(labels == label) for label in range(n_pieces)]


def is_loop(joined: np.ndarray, piece: np.ndarray) -> bool:
    return int(np.count_nonzero(joined[piece])) >= 2 * len(piece)


def walk(joined: np.ndarray, piece: np.ndarray) -> list[int]:
    """Through a piece, from an end if it has one."""
    start = piece[np.count_nonzero(joined[piece], axis=1).argmin()]
    return depth_first_order(joined, start, return_predecessors=False).tolist()


def in_line(joined: np.ndarray) -> tuple[list[int], bool] | None:
    """The nodes in turn and whether they close, or None if they make neither chains nor a ring."""
    pieces = pieces_of(joined)
    has_loop = any(is_loop(joined, piece) for piece in pieces)
    if np.count_nonzero(joined, axis=1).max() > 2 or (has_loop and len(pieces) > 1):
        return None
    return [node for piece in pieces for node in walk(joined, piece)], has_loop
