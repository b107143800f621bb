"""Long chains: what ``compare`` picks, against twirled ZNE at its best, on the stand-in."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pennylane as qml
from qiskit import transpile
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import Machine, compare, prepare, workloads

from .baseline import Terms, best_zne_on_a_line, ising
from .chain_stand_in import ChainStandIn, means
from .protocols import SHOTS, gain_text
from .rows import Row, agree, seconds, verdict
from .stand_in import Program, StandIn

# The three layers with the least energy at the critical field, which is 1:
_CRITICAL_ANGLES = (-0.382408, -1.394708, -0.818463, -1.200943, -0.799638, -0.536359)
_QUENCH_ANGLES = (0.5, 0.3) * 3


class Case(NamedTuple):
    """Without a ``field``, the chain starts from all zeros and the mean of Z is measured."""

    machine: str
    name: str
    n_qubits: int
    angles: tuple[float, ...]
    field: float | None
    runs: int
    least_gain: float = 0

    @property
    def node(self) -> qml.QNode:
        @qml.qnode(qml.device("esd.mixed"))
        def node():
            if self.field is None:
                workloads.quench(self.n_qubits, len(self.angles) // 2)
                return qml.expval(qml.sum(*map(qml.Z, range(self.n_qubits))) / self.n_qubits)
            workloads.tfim(self.angles, self.n_qubits)
            return qml.expval(workloads.tfim_hamiltonian(self.n_qubits, self.field))

        return node

    @property
    def terms(self) -> list[Terms]:
        if self.field is None:
            return [Terms("Z", 1 / self.n_qubits, 0)]
        return [Terms("Z", 0, -1), Terms("X", -self.field, 0)]


_CHAIN = tuple(workloads.chain_angles())
CASES = (
    Case("Fez", "`chain-40`", 40, _CHAIN, 2.0, runs=8, least_gain=4),
    Case("Marrakesh", "`chain-100`", 100, _CHAIN, 2.0, runs=6, least_gain=4),
    Case("Fez", "`critical-40`", 40, _CRITICAL_ANGLES, 1.0, runs=4),
    Case("Fez", "`quench-40`", 40, _QUENCH_ANGLES, None, runs=4),
)


@cache
def stand_in_for(machine: str) -> ChainStandIn:
    stand_in = ChainStandIn(getattr(fake_provider, f"Fake{machine}")(), coherent=0.2)
    _check_on_few_qubits(stand_in)
    return stand_in


def _check_on_few_qubits(stand_in: ChainStandIn) -> None:
    """Against the stand-in that holds the whole state, which is checked against Aer."""
    circuit = ising(8, _CHAIN, plus=True).measure_all(inplace=False)
    program = Program.of_circuit(transpile(circuit, stand_in.backend, seed_transpiler=0))
    (table,) = StandIn.distributions(stand_in, [program])
    shots = stand_in.shots(program, 10**6, np.random.default_rng(0)) @ 2 ** np.arange(8)
    agree((np.bincount(shots, minlength=256) / 10**6 - table) / np.sqrt(table / 10**6), 0, 5)
    true = np.linalg.solve(stand_in.confusion(program.measured), table)
    signs = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    _, of_bonds = means(stand_in.chain(program))
    agree(of_bonds.sum(), true @ (signs[:, 1:] * signs[:, :-1]).sum(axis=1), 1e-6)


def _line_of(stand_in: ChainStandIn, text: str) -> list[int]:
    """The qubits that our circuits run on, which must be a line: no SWAP has moved a wire."""
    program = Program.of_text(text)
    line = stand_in.chain(program).line
    n_gates = sum(len(gate[1]) > 1 for gate in program.gates)
    assert n_gates == 6 * len(list(pairwise(line)))
    return line


def row_of(case: Case) -> Row:
    stand_in, node = stand_in_for(case.machine), case.node
    start = perf_counter()
    table = compare(node, Machine.from_qiskit(stand_in.backend), SHOTS)()
    taken, exact, rng = perf_counter() - start, node(), np.random.default_rng(0)

    def error_of(name: str, runs: int) -> float:
        jobs = (prepare(table[name].apply(node, seed=seed))() for seed in range(runs))
        results = (
            job.result(stand_in.counts(job.circuits, job.shots, rng), "qiskit") for job in jobs
        )
        return float(np.sqrt(np.mean([(result.value - exact) ** 2 for result in results])))

    line = _line_of(stand_in, prepare(table["no mitigation"].apply(node))().circuits[0])
    circuit = ising(case.n_qubits, case.angles, plus=case.field is not None)
    baseline, fit = best_zne_on_a_line(stand_in, circuit, case.terms, exact, line, SHOTS)
    error = error_of(table.best.name, case.runs)
    best_window = next((row for row in table.rows if row.purifies), None)
    return (
        *(f"{case.machine}, {case.name}", f"{exact:.5g}", f"{table['no mitigation'].error:.2g}"),
        *(f"{baseline:.2g} ({fit})", table.best.name, seconds(taken), f"{table.best.error:.2g}"),
        f"{error:.2g} ({case.runs})",
        gain_text(baseline / error),
        f"{best_window.error:.2g}" if best_window else "none",
        verdict("≥ 4×", baseline / error >= case.least_gain) if case.least_gain else "",
    )


def long_chains() -> Iterator[Row]:
    """Long chains against twirled ZNE"""
    yield (
        *("Machine, circuit", "Noiseless", "No mitigation", "Twirled ZNE at its best"),
        *(
            "`compare` picks",
            "Time of `compare`",
            "Predicted error",
            "Measured error (runs)",
            "Gain",
        ),
        *("Predicted for the best window", "Target"),
    )
    yield from map(row_of, CASES)
