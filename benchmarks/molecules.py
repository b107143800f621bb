"""``compare`` on molecules of six qubits, and what its choice gives on the stand-in."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.optimize
from qiskit_ibm_runtime.fake_provider import FakeTorino

from pennylane_esd import Machine, compare

from .protocols import SHOTS, error_on
from .rows import Row, seconds, verdict
from .stand_in import StandIn

CHEMICAL_ACCURACY = 1.6e-3
RUNS = 4


class Molecule(NamedTuple):
    """Three orbitals are active. The coordinates are in bohr."""

    symbols: list[str]
    coordinates: list[list[float]]
    charge: int
    active_electrons: int


MOLECULES = {
    "H₃⁺": Molecule(["H"] * 3, [[0.028, 0.054, 0], [0.986, 1.610, 0], [1.855, 0.002, 0]], 1, 2),
    "LiH": Molecule(["Li", "H"], [[0, 0, 0], [0, 0, 3.0]], 0, 2),
    "H₂O": Molecule(["O", "H", "H"], [[0, 0, 0], [1.43, 1.11, 0], [-1.43, 1.11, 0]], 0, 4),
}


def at_its_optimum(molecule: Molecule) -> qml.QNode:
    """The Hartree–Fock state, and the two excitations of a pair of electrons."""
    symbols, coordinates, charge, electrons = molecule
    atoms = qml.qchem.Molecule(symbols, np.array(coordinates), charge=charge)
    active = {"active_electrons": electrons, "active_orbitals": 3}
    hamiltonian, _ = qml.qchem.molecular_hamiltonian(atoms, **active)
    pairs = [[0, 1], [2, 3], [4, 5]]
    filled, empty = pairs[: electrons // 2], pairs[electrons // 2 :]
    excitations = [source + target for source in filled for target in empty]

    def energy(angles: np.ndarray) -> qml.measurements.ExpectationMP:
        qml.BasisState(qml.qchem.hf_state(electrons, 6), range(6))
        for angle, wires in zip(angles, excitations, strict=True):
            qml.DoubleExcitation(angle, wires)
        return qml.expval(hamiltonian)

    device = qml.device("default.qubit")
    best = scipy.optimize.minimize(qml.QNode(energy, device), np.zeros(2)).x
    return qml.QNode(lambda: energy(best), device)


def _in_mha(error: float) -> str:
    return f"{1000 * error:.{0 if error >= 0.01 else 2}f}"


def molecules() -> Iterator[Row]:
    """Molecules of six qubits on Torino, with errors in mHa"""
    kinds = ("no mitigation", "ZNE", "Echo", "Shadows")
    yield (
        *("Molecule", "Time of `compare`", "No mitigation", "Plain ZNE", "`Echo`", "`Shadows`"),
        *("`compare` picks", "Its error on the stand-in", "Target"),
    )
    backend = FakeTorino()
    for name, molecule in MOLECULES.items():
        node, machine = at_its_optimum(molecule), Machine.from_qiskit(backend)
        start = perf_counter()
        table = compare(node, machine, SHOTS)()
        time = perf_counter() - start
        best_of = {row.name.split(",")[0]: row for row in reversed(table.rows)}
        measured = error_on(StandIn(backend, coherent=0.2), table.best, node, RUNS)
        yield (
            *(name, seconds(time), *(_in_mha(best_of[kind].error) for kind in kinds)),
            *(table.best.name, _in_mha(measured)),
            verdict("chemical accuracy", measured < CHEMICAL_ACCURACY),
        )
