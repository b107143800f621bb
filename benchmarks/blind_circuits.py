"""The circuits on which ``mitigate`` is scored. It and its baseline get them in Qiskit."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate
from qiskit.quantum_info import Operator, SparsePauliOp

from pennylane_esd import workloads

from .baseline import Terms, bonds, ising


class Problem(NamedTuple):
    """It ``is_near`` an eigenstate of its observable. A long chain has that as ``terms`` too."""

    name: str
    machine: str
    circuit: QuantumCircuit
    observable: SparsePauliOp
    is_near: bool
    terms: Sequence[Terms] = ()
    is_deep: bool = False


def _sum(width: int, *kinds: tuple[str, float | Sequence[float]]) -> SparsePauliOp:
    """Each string at every place along a chain, with a weight or with one for each place."""
    terms = []
    for letters, weights in kinds:
        places = [range(start, start + len(letters)) for start in range(width - len(letters) + 1)]
        pairs = zip(places, np.broadcast_to(weights, len(places)), strict=True)
        terms += [(letters, place, weight) for place, weight in pairs]
    return SparsePauliOp.from_sparse_list(terms, width)


def _chain(name: str, machine: str, circuit: QuantumCircuit, terms: list[Terms], **flags: bool):
    kinds = [(t.axis * n, w) for t in terms for n, w in ((1, t.of_sites), (2, t.of_bonds)) if w]
    return Problem(name, machine, circuit, _sum(circuit.num_qubits, *kinds), terms=terms, **flags)


def cat(width: int, angle: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.ry(angle, 0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def exchange(width: int, steps: int, angles: Sequence[float]) -> QuantumCircuit:
    """From alternating spins, under XX, YY and ZZ with these angles."""
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for site in bonds(width) * steps:
        for gate, angle in zip((circuit.rxx, circuit.ryy, circuit.rzz), angles, strict=False):
            gate(angle, site, site + 1)
    return circuit


def _staggered(width: int) -> SparsePauliOp:
    return _sum(width, ("Z", (-1) ** np.arange(width) / width))


def _h2() -> tuple[QuantumCircuit, SparsePauliOp]:
    gates = qml.tape.make_qscript(workloads.h2)(0.226)
    text = qml.to_openqasm(gates, wires=qml.wires.Wires(range(4)), measure_all=False)
    words = workloads.molecule("h2").pauli_rep.items()
    terms = [("".join(word.values()), list(word), weight) for word, weight in words]
    return QuantumCircuit.from_qasm_str(text), SparsePauliOp.from_sparse_list(terms, 4)


def chain(width: int, machine: str) -> Problem:
    circuit = ising(width, workloads.chain_angles(), plus=True)
    terms = [Terms("Z", 0, -1), Terms("X", -2, 0)]
    return _chain(f"`chain-{width}`", machine, circuit, terms, is_near=True)


@cache
def workload_problems() -> list[Problem]:
    small = [
        (
            "`tfim-4`",
            ising(4, workloads.tfim_angles(4), True),
            _sum(4, ("ZZ", -1), ("X", -1)),
            True,
        ),
        ("`ghz-6`", cat(6, np.pi / 2), SparsePauliOp("X" * 6), True),
        ("`h2`", *_h2(), True),
        ("`quench-4`", ising(4, [0.5, 0.3] * 6, False), _sum(4, ("Z", 1 / 4)), False),
        ("`qaoa-6`", ising(6, [0.7, -1.1, 1.2, -0.6], True), _sum(6, ("ZZ", -1)), False),
        ("`xy-4`", exchange(4, 3, [0.25, 0.25]), _staggered(4), False),
    ]
    problems = [Problem(name, "GuadalupeV2", *rest) for name, *rest in small]
    drifting, of_z = ising(30, [0.12, 0.15] * 12, False), [Terms("Z", 1 / 30, 0)]
    problems.insert(3, chain(40, "Fez"))
    return [*problems, _chain("`drift-30`", "Fez", drifting, of_z, is_near=False, is_deep=True)]


def layered(
    width: int, n_layers: int, rng: np.random.Generator, size: float = 0.7
) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for layer in range(n_layers + 1):
        for site in bonds(width) * (layer > 0):
            circuit.cz(site, site + 1)
        for site in range(width):
            circuit.u(*rng.normal(0, size, 3), site)
    return circuit


def _trained(rng: np.random.Generator) -> tuple[QuantumCircuit, SparsePauliOp]:
    """A random circuit and a Hamiltonian of which it is the ground state, less its small terms."""
    circuit = layered(4, 2, rng)
    unitary, fields = Operator(circuit).data, _sum(4, ("Z", -rng.uniform(0.5, 1, 4))).to_matrix()
    whole = SparsePauliOp.from_operator(unitary @ fields @ unitary.conj().T)
    return circuit, whole[abs(whole.coeffs) > 0.1]


def _w_state(width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(0)
    for site in range(width - 1):
        circuit.cry(2 * np.arccos((width - site) ** -0.5), site, site + 1)
        circuit.cx(site + 1, site)
    return circuit


def _fourier() -> QuantumCircuit:
    """It finds a frequency that lies between two of its grid."""
    circuit = QuantumCircuit(4)
    for site in range(4):
        circuit.h(site)
        circuit.p(2 * np.pi * 5.3 * 2**site / 16, site)
    circuit.append(QFTGate(4).inverse(), range(4))
    return circuit


@cache
def fresh_problems() -> list[Problem]:
    """They and their calibration had no part in setting any constant."""
    rng = np.random.default_rng(2026)
    ring = _sum(4, ("XX", 1), ("YY", 1)) + SparsePauliOp(["XIIX", "YIIY"])
    fields = _sum(
        5, *((letters, rng.normal(size=6 - len(letters))) for letters in ("X", "Z", "ZZ"))
    )
    small = [
        ("a trained ansatz, 4", *_trained(rng), True),
        ("a W state on a ring, 4", _w_state(4), ring, True),
        ("a cat state, 5", cat(5, 1.3), SparsePauliOp("X" * 5), True),
        ("a value of zero, 5", ising(5, [0.8, 0.6] * 3, True), _sum(5, ("Z", 1 / 5)), False),
        ("Heisenberg dynamics, 5", exchange(5, 4, [0.2, 0.2, 0.3]), _staggered(5), False),
        ("a random ansatz, 5", layered(5, 5, rng), fields, False),
        ("phase estimation, 4", _fourier(), _sum(4, ("Z", -(2.0 ** np.arange(4)) / 2)), False),
        (
            "too deep: 160 layers, 4",
            ising(4, [0.9, 0.25] * 160, False),
            _sum(4, ("Z", 1 / 4)),
            False,
        ),
    ]
    machine = "Sherbrooke"
    kicked = ising(16, [0.7, 0.45] * 3, False)
    return [
        *(Problem(name, machine, *rest) for name, *rest in small),
        _chain(
            "a lopsided cat, 9",
            machine,
            cat(9, 0.5),
            [Terms("Z", 1 / 9, 0)],
            is_near=False,
            is_deep=True,
        ),
        _chain("a kicked chain, 16", machine, kicked, [Terms("Z", 0, 1 / 15)], is_near=False),
    ]
