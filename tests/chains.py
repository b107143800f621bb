"""Chains and rings, and the sum over their windows from ``default.mixed``."""

import numpy as np
import pennylane as qml
from reference import mitigated

from pennylane_esd import Depolarizing


def bonds(wires, ring=False):
    """The even ones, and then the odd ones."""
    pairs = [(wires[i], wires[(i + 1) % len(wires)]) for i in range(len(wires) - 1 + ring)]
    return pairs[::2] + pairs[1::2]


def on_edges(edges, noise=1.0, wires=None):
    """A function of two angles, with no symmetry."""
    wires = wires or _ends(edges)

    def apply(x):
        for place, wire in enumerate(wires):
            qml.RY(x[0] + 0.1 * place, wire)
        for place, pair in enumerate(edges):
            qml.IsingZZ(x[1] + 0.03 * place, pair)
            if noise:
                Depolarizing(0.02 * noise, pair)
        for wire in wires:
            qml.RX(0.4, wire)
            if noise:
                qml.AmplitudeDamping(0.03 * noise, wire)

    return apply


def terms_on_edges(edges, wires=None):
    """Each with a weight of its own."""
    terms = [*map(qml.X, wires or _ends(edges)), *(qml.Z(a) @ qml.Y(b) for a, b in edges)]
    return [(0.5 + 0.1 * place) * term for place, term in enumerate(terms)]


def _ends(edges):
    return list(dict.fromkeys(wire for edge in edges for wire in edge))


def layer(wires, ring=False, noise=1.0):
    return on_edges(bonds(wires, ring), noise, wires)


def local_terms(wires, ring=False):
    return terms_on_edges(bonds(wires, ring), wires)


def sum_over_windows(circuit, terms, wires, size, n_copies, *args, ring=False):
    """Each window's purified terms, less those of each overlap."""
    count = len(wires) if ring else len(wires) - size + 1
    around = [*wires, *wires]
    windows = [around[start : start + size] for start in range(count)]
    overlaps = [window[:-1] for window in windows[0 if ring else 1 :] if size > 1]

    @qml.qnode(qml.device("default.mixed"))
    def states():
        circuit(*args)
        return [qml.density_matrix(piece) for piece in windows + overlaps]

    values = [
        sum(
            mitigated(rho, term, piece, n_copies) for term in terms if set(term.wires) <= set(piece)
        )
        for piece, rho in zip(windows + overlaps, map(np.asarray, states()), strict=True)
    ]
    return sum(values[:count]) - sum(values[count:])


def cat(n_wires, weight=0.8):
    """Its two halves have unequal weights, so each window's power keeps the heavier alone."""
    qml.RY(2 * np.arccos(np.sqrt(weight)), 0)
    for wire in range(n_wires - 1):
        qml.CNOT([wire, wire + 1])
