"""Recompile the controlled SWAP into native gate sets, after Table I of arXiv:2011.05942.

``python tools/search_native_circuits.py [gate_set ...]`` rewrites those entries (by default, all)
of ``native_circuits.json``. Wire 0 controls the swap of wires 1 and 2. The kinds of circuit are

* A: CSWAP, up to a global phase;
* B: CSWAP, then any unitary on wires 1 and 2;
* C: CSWAP, then CNOT(0, 1), then any unitary on wires 1 and 2;
* CX: CNOT(0, 1), up to a global phase;
* A-line, B-line, C-line: as A, B and C, with no gate between wires 0 and 2.

Each entry has its own seed and a fixed number of steps, so a run repeats on the same machine.
Another BLAS rounds differently and may arrive at other, equally exact, circuits.
"""

import argparse
import json
from collections.abc import Collection
from functools import cache, reduce
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

OUTPUT = (
    Path(__file__).resolve().parents[1] / "pennylane_esd/mitigation/schemes/native_circuits.json"
)
STARTS = 16  # Placements that compete; the longer half drops out after each round.
SHAKES = 120  # Attempts per round to shorten one of them.
SOLVED = 1e-9  # Loose, because convergence is only linear at the many singular solutions.
EXACT = 2e-14

FACTORS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "1": np.diag([0, 1]),
    "z": np.diag([0, 2]),  # I - Z
    "x": np.array([[1, -1], [-1, 1]]),  # I - X
}
# A gate is the product of exp(-i angle G / 2) over its generators G.
GENERATORS = {
    "RX": ["X"],
    "RY": ["Y"],
    "RZ": ["Z"],
    "CRX": ["1X"],
    "CRZ": ["1Z"],
    "IsingXX": ["XX"],
    "pSWAP": ["XX+YY", "ZZ"],
    "XXX": ["XXX"],
    "CNOT": ["1x"],
    "CCZ": ["11z"],
}
FIXED = {"CNOT", "CCZ"}  # Their angle stays at pi.

CSWAP = np.eye(8)[[0, 1, 2, 3, 4, 6, 5, 7]]
CNOT = np.eye(8)[[0, 1, 2, 3, 6, 7, 4, 5]]
TARGETS = {"A": CSWAP, "B": CSWAP, "C": CNOT @ CSWAP, "CX": CNOT}
KINDS = ("A", "B", "C", "CX", "A-line", "B-line", "C-line")


class Gate(NamedTuple):
    name: str
    wires: tuple[int, ...]
    angles: tuple[float, ...]


class GateSet(NamedTuple):
    rotations: tuple[str, ...]
    pair_gate: str
    pair_counts: tuple[int, ...]  # In the order of KINDS.
    triple_gate: str = ""
    triple_counts: tuple[int, ...] = (0,) * len(KINDS)


Circuit = list[Gate]

GATE_SETS = {
    "crx": GateSet(("RY", "RZ"), "CRX", (6, 5, 4, 1, 8, 6, 5)),
    "crz": GateSet(("RX", "RY", "RZ"), "CRZ", (6, 5, 4, 1, 8, 6, 5)),
    "xx": GateSet(("RY", "RZ"), "IsingXX", (6, 5, 4, 1, 8, 6, 5)),
    "pswap": GateSet(("RX", "RY", "RZ"), "pSWAP", (6, 5, 4, 1, 6, 5, 4)),
    "xxx": GateSet(("RY", "RZ"), "IsingXX", (3, 0, 1, 1), "XXX", (3, 3, 2, 0)),
    "ccp": GateSet(("RX", "RY"), "CRZ", (2, 1, 2, 1), "CCZ", (1, 1, 1, 0)),
    "cnot": GateSet(("RX", "RY", "RZ"), "CNOT", (7, 5, 4, 1, 8, 6, 5)),
}


@cache
def spectrum(generator: str, wires: tuple[int, ...]) -> tuple[NDArray, NDArray, NDArray]:
    """Return a generator as a matrix on all three wires, its eigenvalues and eigenvectors."""
    matrix = np.zeros((8, 8), complex)
    for word in generator.split("+"):
        letters = dict(zip(wires, word, strict=True))
        matrix += reduce(np.kron, [FACTORS[letters.get(wire, "I")] for wire in range(3)])
    values, vectors = np.linalg.eigh(matrix)
    return matrix, values.round(), vectors


def forbidden_part(matrices: NDArray, kind: str) -> NDArray:
    """Project away the freedom of a kind, a phase or I ⊗ W, leaving one real row per matrix."""
    free = 4 if kind.removesuffix("-line") in ("B", "C") else 1
    blocks = matrices.reshape(-1, 8 // free, free, 8 // free, free).copy()
    diagonal = np.einsum("naiaj->naij", blocks)
    diagonal -= diagonal.sum(axis=1, keepdims=True) * (free / 8)
    return blocks.reshape(-1, 64).view(float)


def fit(
    circuit: Circuit,
    kind: str,
    goal: float = SOLVED,
    frozen: Collection[int] = (),
    penalty: float = 0.0,
) -> tuple[Circuit, bool]:
    """Tune the angles by Levenberg-Marquardt, and tell whether the error reached the goal.

    A penalty on the one-qubit angles, like an L1 norm, drives many of them towards zero.
    """
    spectra = [spectrum(word, gate.wires) for gate in circuit for word in GENERATORS[gate.name]]
    generators, values, vectors = map(np.array, zip(*spectra, strict=True))
    inverses = vectors.conj().swapaxes(1, 2)
    free = np.array([gate.name not in FIXED for gate in circuit for _ in gate.angles])
    free[list(frozen)] = False
    weights = penalty * np.array([len(gate.wires) == 1 for gate in circuit for _ in gate.angles])
    undo = TARGETS[kind.removesuffix("-line")].T.astype(complex)

    def evaluate(angles: NDArray) -> tuple[float, NDArray, NDArray, NDArray]:
        products = (vectors * np.exp(-0.5j * angles[:, None] * values)[:, None]) @ inverses
        product = undo
        for index, matrix in enumerate(products):
            products[index] = product = matrix.dot(product)
        residual = forbidden_part(product, kind)[0]
        sizes = np.hypot(np.sin(angles / 2), 0.01)
        return np.sqrt(residual @ residual + weights @ sizes), residual, products, sizes

    angles = np.array([angle for gate in circuit for angle in gate.angles])
    error, residual, products, sizes = evaluate(angles)
    damping, errors = 0.1, [error]
    while error > goal and free.any() and (len(errors) < 7 or error < 0.99 * errors[-7]):
        before = products[free]
        derivatives = -0.5j * products[-1] @ before.conj().swapaxes(1, 2) @ generators[free]
        jacobian = forbidden_part(derivatives @ before, kind)
        pull = (weights / (8 * sizes))[free]
        normal = jacobian @ jacobian.T + np.diag(pull + damping * error + 1e-14)
        trial = angles.copy()
        trial[free] -= np.linalg.solve(normal, jacobian @ residual + pull * np.sin(angles[free]))
        if (outcome := evaluate(trial))[0] < error:
            angles, (error, residual, products, sizes), damping = trial, outcome, damping / 3
        else:
            damping *= 8
        errors.append(error)
    return with_angles(circuit, angles), error <= goal


def with_angles(circuit: Circuit, angles: NDArray) -> Circuit:
    """Replace all angles, reduced to the period that each gate has up to a global phase."""
    stream, result = iter(angles.tolist()), []
    for name, wires, old in circuit:
        period = (4 if name.startswith("CR") else 2) * np.pi
        new = tuple(angle - period * round(angle / period) for angle in islice(stream, len(old)))
        result.append(Gate(name, wires, new))
    return result


def random_gate(name: str, wires: tuple[int, ...], rng: Generator) -> Gate:
    angles = [np.pi] if name in FIXED else rng.uniform(-np.pi, np.pi, len(GENERATORS[name]))
    return Gate(name, wires, tuple(angles))


def place(gates: GateSet, kind: str, rng: Generator) -> Circuit:
    """Return the entangling gates of a kind, in random order and on random wires."""
    pairs = [(0, 1), (1, 0), (1, 2), (2, 1), (0, 2), (2, 0)]
    pairs = pairs[:2] if kind == "CX" else pairs[:4] if kind.endswith("-line") else pairs
    column = KINDS.index(kind)
    picks = rng.integers(len(pairs), size=gates.pair_counts[column])
    names = [gates.pair_gate] * len(picks) + [gates.triple_gate] * gates.triple_counts[column]
    wires = [pairs[pick] for pick in picks] + [(0, 1, 2)] * gates.triple_counts[column]
    return [random_gate(names[index], wires[index], rng) for index in rng.permutation(len(names))]


def pad(circuit: Circuit, gates: GateSet, spread: float, rng: Generator) -> Circuit:
    """Add a general rotation, with angles spread around zero, on every stretch of wire."""

    def euler(wires: Collection[int]) -> Circuit:
        names = (rng.permutation(gates.rotations).tolist() * 2)[:3]
        return [Gate(name, (w,), (rng.normal(0, spread),)) for w in wires for name in names]

    padded = euler(sorted({wire for gate in circuit for wire in gate.wires}))
    for gate in circuit:
        padded += [gate, *euler(gate.wires)] if len(gate.wires) > 1 else [gate]
    return padded


def prune(circuit: Circuit, kind: str, rng: Generator) -> Circuit | None:
    """Fit a padded circuit and drop each rotation that the other gates can make up for."""
    circuit, _ = fit(circuit, kind, penalty=0.3)
    circuit, solved = fit([g for g in circuit if len(g.wires) > 1 or abs(g.angles[0]) > 0.05], kind)
    if not solved:
        return None
    pending = [i for i in rng.permutation(len(circuit)).tolist() if len(circuit[i].wires) == 1]
    while pending:
        index = pending.pop()
        shorter, solved = fit(circuit[:index] + circuit[index + 1 :], kind)
        if solved:
            circuit, pending = shorter, [other - (other > index) for other in pending]
    return circuit


def shake(circuit: Circuit, rng: Generator) -> Circuit:
    """Forget some rotations, redraw some entangling gates and move one gate."""
    shaken = []
    for gate in circuit:
        if rng.random() > 0.3:
            shaken.append(gate)
        elif len(gate.wires) > 1:
            shaken.append(random_gate(gate.name, gate.wires[:: rng.choice([1, -1])], rng))
    shaken.insert(rng.integers(len(shaken)), shaken.pop(rng.integers(len(shaken))))
    return shaken


def snap(circuit: Circuit, kind: str) -> Circuit:
    """Pin as many angles as possible to multiples of π/8, and polish the others."""
    frozen: set[int] = set()
    for step in (np.pi / 2, np.pi / 4, np.pi / 8):
        for index in sorted(set(range(sum(len(gate.angles) for gate in circuit))) - frozen):
            angles = np.array([angle for gate in circuit for angle in gate.angles])
            angles[index] = step * round(angles[index] / step)
            pinned, solved = fit(with_angles(circuit, angles), kind, frozen=frozen | {index})
            if solved:
                circuit, frozen = pinned, frozen | {index}
    circuit, exact = fit(circuit, kind, EXACT, frozen)
    if not exact:
        raise RuntimeError(f"A circuit of kind {kind} did not converge to machine precision.")
    return [gate for gate in circuit if any(gate.angles)]


def search(name: str, kind: str) -> Circuit:
    """Return the shortest exact circuit found for a gate set and kind."""
    gates, rng = GATE_SETS[name], np.random.default_rng(list(f"{name} {kind}".encode()))
    pool: list[Circuit] = []
    for _ in range(20_000):
        circuit, solved = fit(pad(place(gates, kind, rng), gates, 1.0, rng), kind)
        if solved and (pruned := prune(circuit, kind, rng)):
            pool.append(pruned)
        if len(pool) == STARTS:
            break
    if not pool:
        raise RuntimeError(f"Found no {name} circuit of kind {kind} with so few entangling gates.")
    while True:
        for _ in range(SHAKES):
            index = rng.integers(len(pool))
            trial = prune(pad(shake(pool[index], rng), gates, 0.3, rng), kind, rng)
            # Accepting ties lets the search drift between circuits of equal length.
            if trial and len(trial) <= len(pool[index]):
                pool[index] = trial
        if len(pool) == 1:
            return snap(pool[0], kind)
        pool = sorted(pool, key=len)[: len(pool) // 2]


def to_json(value: dict | list, indent: str = "") -> str:
    """Format nested dictionaries of circuits with one gate per line."""
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f'{inner}"{key}": {to_json(item, inner)}' for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    lines = [inner + json.dumps([n, w, [] if n in FIXED else angles]) for n, w, angles in value]
    return "[\n" + ",\n".join(lines) + f"\n{indent}]"


def main() -> None:
    parser = argparse.ArgumentParser(description="Recompile CSWAP into native gate sets.")
    parser.add_argument("gate_set", nargs="*", help=f"any of {', '.join(GATE_SETS)} (default: all)")
    names = parser.parse_args().gate_set or list(GATE_SETS)
    if unknown := [name for name in names if name not in GATE_SETS]:
        parser.error(f"unknown gate set: {', '.join(unknown)}")

    table = json.loads(OUTPUT.read_text()) if OUTPUT.exists() else {}
    for name in names:
        table[name] = {}
        for kind in KINDS[: len(GATE_SETS[name].pair_counts)]:
            table[name][kind] = circuit = search(name, kind)
            one, two, three = (sum(len(g.wires) == size for g in circuit) for size in (1, 2, 3))
            print(f"{name:6}{kind:7}{three} three-qubit, {two} two-qubit, {one} one-qubit gates")
        OUTPUT.write_text(to_json({key: table[key] for key in GATE_SETS if key in table}) + "\n")


if __name__ == "__main__":
    main()
