"""The circuits on which ``mitigate`` is scored. It and its baseline get them in Qiskit."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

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


def layered(width: int, n_layers: int, rng: np.random.Generator, size: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for layer in range(n_layers + 1):
        for site in bonds(width) * (layer > 0):
            circuit.cz(site, site + 1)
        for site in range(width):
            circuit.u(*rng.normal(0, size, 3), site)
    return circuit


def _ground_state() -> tuple[QuantumCircuit, SparsePauliOp]:
    """That of an XXZ chain in a field, as Qiskit prepares any state."""
    hamiltonian = _sum(4, ("XX", 1), ("YY", 1), ("ZZ", 0.6), ("Z", [0.4, -0.2, 0.1, 0.3]))
    circuit = QuantumCircuit(4)
    circuit.prepare_state(np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0], normalize=True)
    return transpile(circuit, basis_gates=["u", "cx"], seed_transpiler=0), hamiltonian


def _graph_state(rng: np.random.Generator) -> tuple[QuantumCircuit, SparsePauliOp]:
    """On a line, with each qubit a little askew, and the sum of its stabilisers."""
    circuit = QuantumCircuit(5)
    for site in range(5):
        circuit.ry(np.pi / 2 + rng.normal(0, 0.1), site)
    circuit.cz(range(4), range(1, 5))
    return circuit, _sum(5, ("ZXZ", 1)) + SparsePauliOp(["IIIZX", "XZIII"])


def _search() -> QuantumCircuit:
    """One of Grover's steps towards 111."""
    circuit, sites = QuantumCircuit(3), range(3)
    circuit.h(sites)
    circuit.ccz(*sites)
    circuit.ry(np.pi / 2, sites)
    circuit.ccz(*sites)
    circuit.ry(-np.pi / 2, sites)
    return circuit


def echo(there: QuantumCircuit, angle: float) -> QuantumCircuit:
    """There and back, with a turn of the first qubit in between."""
    circuit = there.copy()
    circuit.rz(angle, 0)
    circuit.barrier()
    return circuit.compose(there.inverse())


@cache
def fresh_problems() -> list[Problem]:
    """They and their calibration had no part in setting any constant."""
    rng, machine = np.random.default_rng(1225), "Kyiv"
    of_a_cat = _sum(4, ("ZZ", 1)) - SparsePauliOp("YYXX")
    fields = _sum(4, *((word, rng.normal(size=5 - len(word))) for word in ("Y", "Z", "XZ")))
    there = ising(4, [0.6, 0.9] * 3, False)
    small = [
        ("a prepared ground state, 4", *_ground_state(), True),
        ("a graph state, 5", *_graph_state(rng), True),
        ("a cat state, 4", cat(4, 1.35), of_a_cat, True),
        ("a value of zero, 4", exchange(4, 3, [0.4, 0.4, 0.2]), _sum(4, ("X", 1 / 4)), False),
        ("Grover's search, 3", _search(), _sum(3, ("Z", 1 / 3)), False),
        ("a random ansatz, 4", layered(4, 8, rng, 1.5), fields, False),
        ("an echo, 4", echo(there, 0.8), SparsePauliOp("IIZI"), False),
        ("too deep: 70 steps, 4", exchange(4, 70, [0.1, 0.1, 0.9]), _staggered(4), False),
    ]
    problems = [Problem(name, machine, *rest) for name, *rest in small]
    polarised, energy = (
        ising(20, [-0.161, -np.pi / 4], True),
        [Terms("Z", 0, -1), Terms("X", -3, 0)],
    )
    problems.insert(
        3, _chain("a chain in a strong field, 20", machine, polarised, energy, is_near=True)
    )
    lopsided, of_z = cat(10, 0.8), [Terms("Z", 1 / 10, 0)]
    return [
        *problems,
        _chain("a lopsided cat, 10", machine, lopsided, of_z, is_near=False, is_deep=True),
    ]
