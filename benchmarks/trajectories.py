"""``esd.trajectories`` against the trajectories of Qiskit Aer and of qsim, and its largest runs."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pennylane as qml
import psutil
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from pennylane_esd import MemoryLimitError, esd, estimate, workloads

from .rows import RATIOS, Row, agree, faster, gigabytes, seconds, verdict
from .timing import Timing, measure

TRAJECTORIES = 200
PEER_TRAJECTORIES = 40
"""A peer's trajectories do not share work, so a few of them show the time of each."""


def _gates(n_qubits: int) -> list[qml.operation.Operator]:
    angles = workloads.layers_angles(n_qubits)
    return qml.tape.make_qscript(workloads.layers)(angles, n_qubits, 0).operations


def ours(
    n_qubits: int,
    n_copies: int,
    count: int,
    epsilon: float = 0.005,
    max_memory: float | None = None,
    precision: str | None = None,
) -> Callable[[], tuple[float, float]]:
    """⟨Z₀⟩ of ``layers``, and its standard error."""
    options = {"precision": precision} if precision else {}  # earlier commits have no such option
    device = qml.device(
        "esd.trajectories", trajectories=count, seed=0, max_memory=max_memory, **options
    )

    @qml.qnode(device)
    def circuit():
        workloads.layers(workloads.layers_angles(n_qubits), n_qubits, epsilon)
        return qml.expval(qml.Z(0))

    def run() -> tuple[float, float]:
        result = estimate(esd(circuit, n_copies))()
        return float(result.value), float(result.stderr)

    return run


def aer(n_qubits: int, count: int, epsilon: float = 0.005) -> Callable[[], float]:
    circuit, model = QuantumCircuit(n_qubits), NoiseModel()
    for op in _gates(n_qubits):
        getattr(circuit, {"IsingXX": "rxx"}.get(op.name, op.name.lower()))(*op.data, *op.wires)
    circuit.save_probabilities([0])
    if epsilon:  # Qiskit counts the identity among the errors
        model.add_all_qubit_quantum_error(depolarizing_error(epsilon / 10 * 4 / 3, 1), ["ry", "rz"])
        model.add_all_qubit_quantum_error(depolarizing_error(epsilon * 16 / 15, 2), "rxx")
    simulator = AerSimulator(method="statevector", noise_model=model, seed_simulator=0)
    return lambda: simulator.run(circuit, shots=count).result().data()["probabilities"] @ [1, -1]


def qsim(
    n_qubits: int, count: int, epsilon: float = 0.005, threads: int | None = None
) -> Callable[[], float]:
    import cirq
    import qsimcirq

    qubits, circuit = cirq.LineQubit.range(n_qubits), cirq.Circuit()
    for op in _gates(n_qubits):
        targets = [qubits[wire] for wire in op.wires]
        circuit.append(cirq.MatrixGate(op.matrix()).on(*targets))
        if epsilon:
            rate = epsilon if len(targets) == 2 else epsilon / 10
            circuit.append(cirq.depolarize(rate, len(targets)).on(*targets))
    options = qsimcirq.QSimOptions(
        max_fused_gate_size=2,  # 3, 4 and 5 take 1.1, 1.7 and 2.3 times as long
        cpu_threads=threads or psutil.cpu_count(),
        ev_noisy_repetitions=count,
        denormals_are_zeros=True,
    )
    simulator = qsimcirq.QSimSimulator(options, seed=0)
    return lambda: simulator.simulate_expectation_values(circuit, cirq.Z(qubits[0]))[0].real


def refusal(n_qubits: int) -> Callable[[], bool]:
    def refused(run: Callable) -> bool:
        try:
            run()
        except MemoryLimitError:
            return True
        return False

    return partial(refused, ours(n_qubits, 2, TRAJECTORIES))


def _each(timing: Timing, count: int) -> Timing:
    return timing._replace(median=timing.median / count)


def trajectories(n_qubits: int = 20, widest: int = 24) -> Iterator[Row]:
    """Trajectories"""
    yield "Work on `esd.trajectories`", *RATIOS[1:]
    noiseless, _ = measure(ours, n_qubits, 1, 2, 0, repeats=0).value
    runs = {n: measure(ours, n_qubits, n, TRAJECTORIES, repeats=1) for n in (2, 3)}
    for timing in runs.values():  # two copies leave a few percent of the error
        agree(timing.value[0], noiseless, 5 * timing.value[1] + 0.1 * abs(noiseless))
    peers = [("Aer, one trajectory", aer, 4)]
    if find_spec("qsimcirq"):
        peers.append(("qsim, one trajectory in single precision", qsim, 1.3))
    for name, peer, least in peers:
        agree(measure(peer, n_qubits, 1, 0, repeats=0).value, noiseless, 1e-4)
        other = _each(measure(peer, n_qubits, PEER_TRAJECTORIES, repeats=1), PEER_TRAJECTORIES)
        for n, timing in runs.items():
            work = f"`layers-{n_qubits}`, n = {n}, one of {TRAJECTORIES} trajectories"
            yield faster(work, _each(timing, TRAJECTORIES), name, other, least, 2.6e9)
    if find_spec("qsimcirq"):  # its threads share one trajectory, which wastes some of each
        cores = psutil.cpu_count()
        alone = measure(qsim, n_qubits, PEER_TRAJECTORIES, 0.005, 1, repeats=1)
        work = f"`layers-{n_qubits}`, n = 2, one of {TRAJECTORIES} trajectories"
        against = f"qsim on one core, divided by the {cores} cores"
        other = _each(alone, PEER_TRAJECTORIES * cores)
        yield faster(work, _each(runs[2], TRAJECTORIES), against, other, 1.3)
    double = measure(ours, n_qubits, 2, TRAJECTORIES, 0.005, None, "double", repeats=1)
    agree(runs[2].value[0], double.value[0], double.value[1] / 100)
    work = f"`layers-{n_qubits}`, n = 2, one of {TRAJECTORIES} trajectories"
    against = f'`precision="double"`, in {gigabytes(double.peak)}'
    yield faster(work, _each(runs[2], TRAJECTORIES), against, _each(double, TRAJECTORIES), 1.5)

    budget, count = 8e9, 60
    timing = measure(ours, widest, 2, count, 0.005, budget, repeats=0)
    assert np.isfinite(timing.value).all()
    work = f"`layers-{widest}`, n = 2, {count} trajectories, `max_memory={budget:g}`"
    target = verdict(f"< {gigabytes(budget)}", timing.peak < budget)
    yield work, seconds(timing.median), gigabytes(timing.peak), "", "", "", target
    timing = measure(refusal, 40, repeats=1)
    target = verdict("< 1 s", timing.value and timing.median < 1)
    yield (
        "`layers-40`, n = 2, refused",
        seconds(timing.median),
        gigabytes(timing.peak),
        "",
        "",
        "",
        target,
    )
