"""Under the calibrations of real machines: the emulator's speed, and what ``compare`` picks."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from time import perf_counter

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import fake_provider

import pennylane_esd
from pennylane_esd import Machine, compare, prepare, workloads

from . import stand_in
from .rows import RATIOS, Row, agree, faster, seconds, timed, verdict

SHOTS = 1_000_000
REPEATS = 50
DRIFTS = (0.7, 1.3)
CASES = [  # with the least gain over the baseline, and the most seconds for compare
    ("FakeGuadalupeV2", "tfim-4", 5, 60),
    ("FakeGuadalupeV2", "tfim-6", 4, 300),
    ("FakeGuadalupeV2", "quench-4", 1 / 1.5, 60),
    ("FakeHanoiV2", "tfim-4", 1, 60),
    ("FakeTorino", "tfim-4", 1, 60),
]
_QISKIT = {"RZ": "rz", "SX": "sx", "X": "x", "CNOT": "cx"}
_QUBITS = [1, 2, 3, 4, 5, 7, 8, 10, 11, 12]


def _native_gates(machine: Machine, count: int = 1000) -> list[tuple[str, list, tuple]]:
    rng = np.random.default_rng(0)
    places = {n: [own for own in machine.gates[n] if set(own) <= set(_QUBITS)] for n in _QISKIT}
    return [
        (name, [rng.uniform(-3, 3)] * (name == "RZ"), places[name][rng.integers(len(places[name]))])
        for name in rng.choice(list(_QISKIT), count, p=[0.45, 0.3, 0.05, 0.2]).tolist()
    ]


def emulated() -> Callable:
    machine = Machine.from_qiskit(fake_provider.FakeGuadalupeV2())
    gates = _native_gates(machine)

    @qml.qnode(machine.device())
    def circuit():
        for name, angles, qubits in gates:
            getattr(qml, name)(*angles, wires=qubits)
        return qml.probs(_QUBITS[::-1])

    return circuit


def on_aer() -> Callable:
    backend = fake_provider.FakeGuadalupeV2()
    circuit = QuantumCircuit(backend.num_qubits)
    for name, angles, qubits in _native_gates(Machine.from_qiskit(backend)):
        getattr(circuit, _QISKIT[name])(*angles, *qubits)
    circuit.save_probabilities(_QUBITS)
    noise = NoiseModel.from_backend(backend, readout_error=False)
    simulator = AerSimulator(method="density_matrix", noise_model=noise)
    misread = stand_in.StandIn(backend).confusion(_QUBITS)
    return lambda: misread @ simulator.run(circuit, shots=1).result().data()["probabilities"]


def emulator() -> Iterator[Row]:
    """The emulator"""
    yield "Work on `machine.device()`", *RATIOS[1:]
    own, peer = timed(emulated), timed(on_aer)
    agree(own.value, peer.value, 1e-8)
    yield faster("1,000 random native gates on 10 qubits of Guadalupe", own, "Aer", peer, 10)


def _written_twice(workload: str) -> tuple[qml.QNode, QuantumCircuit, dict[str, SparsePauliOp]]:
    """For PennyLane, and for the baseline in Qiskit."""
    kind, width = workload[:-2], int(workload[-1])

    def each(letters: str, weight: float) -> SparsePauliOp:
        sites = range(width - len(letters) + 1)
        terms = [(letters, range(site, site + len(letters)), weight) for site in sites]
        return SparsePauliOp.from_sparse_list(terms, width)

    if kind == "tfim":
        angles = workloads.tfim_angles(width)
        gates, observable = (
            partial(workloads.tfim, angles, width),
            workloads.tfim_hamiltonian(width),
        )
        groups = {"z": each("ZZ", -1), "x": each("Z", -1)}
    else:
        angles, gates = [0.5, 0.3] * 6, workloads.quench
        observable = qml.dot([1 / width] * width, [qml.Z(site) for site in range(width)])
        groups = {"z": each("Z", 1 / width)}

    @qml.qnode(qml.device("default.qubit"))
    def node():
        gates()
        return qml.expval(observable)

    return node, stand_in.ising(width, angles, plus=kind == "tfim"), groups


class Trial:
    """One workload on one machine. Protocols go to the stand-in as jobs."""

    def __init__(self, backend: str, workload: str) -> None:
        self.label = f"{backend.removeprefix('Fake').removesuffix('V2')}, `{workload}`"
        self._node, *self._in_qiskit = _written_twice(workload)
        published = getattr(fake_provider, backend)()
        self._stand_in = cache(partial(stand_in.StandIn, published))
        machine, start = Machine.from_qiskit(published), perf_counter()
        self.table = compare(self._node, machine, SHOTS)()
        self.seconds = perf_counter() - start
        self.error, self.baseline = cache(self._error), cache(self._baseline)

    def _error(self, row: pennylane_esd.Row, scale: float = 1.0) -> float:
        job = prepare(row.apply(self._node))()
        assert sum(job.shots) <= SHOTS
        run = self._stand_in(scale).runner(job.circuits, job.shots)
        values = np.array([job.result(run()).value for _ in range(REPEATS)])
        return float(np.sqrt(np.mean((values - self._node()) ** 2)))

    def _baseline(self, scale: float = 1.0) -> tuple[float, str]:
        return stand_in.best_zne(self._stand_in(scale), *self._in_qiskit, SHOTS)


trial = cache(Trial)


def against_zne() -> Iterator[Row]:
    """Against plain ZNE"""
    yield (
        *("Machine, circuit", "No mitigation", "Plain ZNE at its best", "`compare` picks"),
        *("Its error", "Gain", "Target"),
    )
    for backend, workload, least, _ in CASES:
        own = trial(backend, workload)
        error, (baseline, fit) = own.error(own.table.best), own.baseline()
        yield (
            *(own.label, f"{own.error(own.table['no mitigation']):.2g}", f"{baseline:.2g} ({fit})"),
            *(own.table.best.name, f"{error:.2g}", f"{baseline / error:.1f}×"),
            verdict(f"≥ {least:.2g}×", baseline / error >= least),
        )


def scalable_schemes() -> Iterator[Row]:
    """The best scheme that scales"""
    yield "Machine, circuit", "Best purification without Shadows", "Its error", "Gain"
    for backend, workload, *_ in CASES:
        own = trial(backend, workload)
        row = next(r for r in own.table.rows if r.purifies and not r.name.startswith("Shadows"))
        yield (
            own.label,
            row.name,
            f"{own.error(row):.2g}",
            f"{own.baseline()[0] / own.error(row):.2f}×",
        )


def predictions() -> Iterator[Row]:
    """How far `compare` can be trusted"""
    yield (
        *("Machine, circuit", "Its time", "Predicted error", "Measured error"),
        *(f"Gain at {scale} × the rates" for scale in DRIFTS),
        "Target",
    )
    for backend, workload, least, most in CASES:
        own = trial(backend, workload)
        best = own.table.best
        gains = [own.baseline(scale)[0] / own.error(best, scale) for scale in DRIFTS]
        least = min(least, 1)
        met = own.seconds < most and 0.5 < best.error / own.error(best) < 2 and min(gains) >= least
        yield (
            *(own.label, seconds(own.seconds), f"{best.error:.2g}", f"{own.error(best):.2g}"),
            *(f"{gain:.1f}×" for gain in gains),
            verdict(f"< {most} s, within 2×, gain ≥ {least:.2g}×", met),
        )
