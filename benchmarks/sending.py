"""Twirled jobs on their way to a mock of IBM's service, and what its tables of angles cost."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import (
    Estimate,
    Job,
    Machine,
    Shadows,
    compare,
    correct_readout,
    esd,
    prepare,
    twirl,
    workloads,
)

from .chain_stand_in import ChainStandIn
from .ibm_service import Cloud, Pub
from .rows import Row, verdict
from .stand_in import Program, StandIn

SHOTS = 1_000_000
DECOUPLING = {"dynamical_decoupling": {"enable": True}}


def _ising(n_qubits: int) -> qml.QNode:
    """``tfim-4``, or a long chain."""
    is_long = n_qubits > 4

    @qml.qnode(qml.device("esd.mixed"))
    def node():
        workloads.tfim(workloads.chain_angles() if is_long else workloads.tfim_angles(4), n_qubits)
        return qml.expval(workloads.tfim_hamiltonian(n_qubits, *[2.0] * is_long))

    return node


def twirled_chain(n_qubits: int) -> Job:
    """What ``compare`` picks for a million shots."""
    node = qml.set_shots(_ising(n_qubits), 972_000)
    purified = esd(node, 4, scheme=Shadows(window=4), shot_split="auto")
    compiled = Machine.from_qiskit(fake_provider.FakeMarrakesh()).compile(purified)
    return prepare(correct_readout(twirl(compiled, seed=0), shots=14_000))()


def submitted(n_qubits: int) -> Callable[[], int]:
    """With dynamical decoupling. It gives the number of parts."""
    job, fake = twirled_chain(n_qubits), fake_provider.FakeMarrakesh()

    def submit() -> int:
        with tempfile.TemporaryDirectory() as folder:
            cloud = Cloud(Path(folder, "cloud"))
            job.submit(cloud.backend(fake), Path(folder, "record"), options=DECOUPLING)
            return len(cloud)

    return submit


def _programs(circuit: QuantumCircuit, rows: np.ndarray) -> list[Program]:
    """The circuit with each row of values. Binding them in Qiskit would take much longer."""
    first = Program.of_circuit(circuit.assign_parameters(rows[0]))
    column_of = {parameter: column for column, parameter in enumerate(circuit.parameters)}
    gates = (one for one in circuit if one.name not in ("measure", "barrier"))
    open_turns = [
        (place, column_of[gate.params[0]])
        for place, gate in enumerate(gates)
        if gate.params and isinstance(gate.params[0], ParameterExpression)
    ]
    programs = []
    for row in rows.tolist():
        bound = list(first.gates)
        for place, column in open_turns:
            bound[place] = (*bound[place][:2], (row[column],))
        programs.append(first._replace(gates=bound))
    return programs


def bits_of(stand_in: StandIn, pub: Pub, rng: np.random.Generator) -> np.ndarray:
    programs = _programs(pub.circuit, pub.rows)
    if isinstance(stand_in, ChainStandIn):
        return np.array([stand_in.shots(program, pub.shots, rng) for program in programs])
    tables = stand_in.distributions(programs)
    outcomes = np.array([rng.choice(len(table), pub.shots, p=table) for table in tables])
    return (outcomes[..., None] >> np.arange(pub.circuit.num_clbits) & 1).astype(bool)


def _both_ways(job: Job, stand_in: StandIn, rng: np.random.Generator) -> tuple[Estimate, Estimate]:
    """From the job's own texts, and from what arrives at IBM."""
    as_written = job.result(stand_in.counts(job.circuits, job.shots, rng), "qiskit")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        cloud = Cloud(Path(folder), lambda pub, _: bits_of(stand_in, pub, rng))
        return as_written, job.run(cloud.backend(stand_in.backend))


def tables_of_angles() -> Iterator[Row]:
    """Tables of angles on the stand-in"""
    yield (
        *("Machine, circuit", "Protocol", "Runs", "Error as written", "From IBM's circuits"),
        *("Ratio", "Within two error bars: as written, at IBM", "Target"),
    )
    for machine, n_qubits, protocol, runs in [
        ("GuadalupeV2", 4, None, 40),
        ("HanoiV2", 4, None, 40),
        ("Torino", 4, None, 40),
        ("Fez", 40, None, 16),
        ("GuadalupeV2", 4, "ZNE", 40),
    ]:
        backend, node = getattr(fake_provider, f"Fake{machine}")(), _ising(n_qubits)
        stand_in = (StandIn if n_qubits == 4 else ChainStandIn)(backend, coherent=0.2)
        table, rng = compare(node, Machine.from_qiskit(backend), SHOTS)(), np.random.default_rng(0)
        row = next(row for row in table.rows if row.name.startswith(protocol or table.best.name))
        jobs = (prepare(row.apply(node, seed=seed))() for seed in range(runs))
        results = [_both_ways(job, stand_in, rng) for job in jobs]
        misses = np.array([[one.value for one in pair] for pair in results]) - node()
        bars = np.array([[one.stderr for one in pair] for pair in results])
        written, sent = np.sqrt(np.mean(misses**2, axis=0))
        workload = "tfim-4" if n_qubits == 4 else f"chain-{n_qubits}"
        yield (
            *(f"{machine.removesuffix('V2')}, `{workload}`", row.name, str(runs)),
            *(f"{written:.2g}", f"{sent:.2g}", f"{sent / written:.2f}"),
            ", ".join(map(str, np.sum(abs(misses) <= 2 * bars, axis=0))),
            verdict("≤ 1.5", sent <= 1.5 * written),
        )
