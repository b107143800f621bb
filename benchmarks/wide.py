"""Speed and memory on long chains."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import (
    Job,
    Machine,
    MemoryLimitError,
    Shadows,
    correct_readout,
    esd,
    estimate,
    noise_models,
    prepare,
    twirl,
    workloads,
)

from .baseline import ising
from .chains import stand_in_for
from .rows import RATIOS, Row, agree, faster, gigabytes, seconds, verdict
from .timing import Timing, measure

_SHOTS, _AER_SHOTS = 100_000, 1000
_ERRORS = 0.0005, 0.005


def _chain(device: qml.devices.Device, n_qubits: int, shots: int | None = None) -> qml.QNode:
    @qml.qnode(device, shots=shots)
    def energy():
        workloads.tfim(workloads.chain_angles(), n_qubits)
        return qml.expval(workloads.tfim_hamiltonian(n_qubits, field=2))

    return energy


def _purified(n_qubits: int, window: int = 4) -> qml.QNode:
    """The protocol that ``compare`` picks, on Marrakesh, with 10⁶ shots in all."""
    machine = Machine.from_qiskit(fake_provider.FakeMarrakesh(), coherent=0.2)
    node = _chain(machine.device(seed=0), n_qubits, 920_000)
    node = esd(node, n_copies=4, scheme=Shadows(window=window), shot_split="auto")
    return correct_readout(twirl(machine.compile(node), seed=0), shots=40_000)


def preparing(n_qubits: int) -> Callable:
    node = _purified(n_qubits)
    return lambda: sum(prepare(node)().shots)


def emulating(n_qubits: int) -> Callable:
    _chain(qml.device("esd.mixed"), 40, shots=10)()  # compiles, as the call gets no warm-up
    node = _purified(n_qubits)
    return lambda: estimate(node)().value


def _store_counts(n_qubits: int, folder: Path) -> None:
    job = prepare(_purified(n_qubits))()
    shots = stand_in_for("Marrakesh").counts(job.circuits, job.shots, np.random.default_rng(0))
    job.save(folder / f"{n_qubits}.json")
    np.savez(folder / f"{n_qubits}.npz", *shots)


def evaluating(n_qubits: int, folder: Path) -> Callable:
    job = Job.load(folder / f"{n_qubits}.json")
    with np.load(folder / f"{n_qubits}.npz") as stored:
        shots = [stored[f"arr_{index}"] for index in range(len(job.shots))]
    return lambda: job.result(shots, "qiskit").value


def idling() -> Callable:
    _purified(10)
    return lambda: None


def storing(folder: Path) -> Callable:
    job, path = prepare(_purified(100, window=5))(), folder / "job.json"

    def save_and_load() -> int:
        job.save(path)
        assert Job.load(path).shots == job.shots
        return path.stat().st_size

    return save_and_load


def refusing() -> Callable:
    @qml.qnode(qml.device("esd.mixed"), shots=1000)
    def deep():
        workloads.tfim(np.ones(40), 100)
        return qml.sample()

    def run() -> None:
        try:
            deep()
        except MemoryLimitError:
            return
        raise AssertionError("It has not been refused.")

    return run


def _growth(work: str, small: Timing, large: Timing, idle: Timing, target: str, met: bool) -> Row:
    time_ratio = large.median / small.median
    memory_ratio = (large.peak - idle.peak) / (small.peak - idle.peak)
    return (
        work,
        *(f"{seconds(one.median)}, {gigabytes(one.peak)}" for one in (small, large)),
        *(f"{time_ratio:.1f}×", f"{memory_ratio:.1f}×"),
        verdict(f"≤ 10×{target}", met and max(time_ratio, memory_ratio) <= 10),
    )


def length_of_a_chain() -> Iterator[Row]:
    """From 10 qubits to 100"""
    yield "Work", "`chain-10`", "`chain-100`", "Time", "Memory above an idle process", "Target"
    idle = measure(idling, repeats=0)
    exact = [_chain(qml.device("esd.mixed"), n_qubits)() for n_qubits in (10, 100)]
    with tempfile.TemporaryDirectory() as folder:
        for n_qubits in (10, 100):
            _store_counts(n_qubits, Path(folder))
        for name, work, args in [
            ("`prepare`", preparing, ()),
            ("`Job.result`", evaluating, (Path(folder),)),
            ("`estimate` on the emulator", emulating, ()),
        ]:
            small, large = (measure(work, n_qubits, *args, repeats=3) for n_qubits in (10, 100))
            if work is not preparing:
                agree([small.value, large.value], exact, 0.04)
            is_met = work is not emulating or (large.median < 180 and large.peak < 2e9)
            yield _growth(
                name, small, large, idle, ", < 180 s, < 2 GB" * (work is emulating), is_met
            )


def _bonds(bits: np.ndarray) -> np.ndarray:
    """Each shot's sum of ZZ."""
    return np.sum(1 - 2.0 * (bits[:, 1:] != bits[:, :-1]), axis=1)


def sampling() -> Callable:
    @partial(qml.add_noise, noise_model=noise_models.depolarizing(*_ERRORS))
    @qml.qnode(qml.device("esd.mixed", seed=0), shots=_SHOTS)
    def chain():
        workloads.tfim(workloads.chain_angles(), 40)
        return qml.sample()

    return chain


def sampling_on_aer() -> Callable:
    """It truncates to the ten digits that no number of shots could show."""
    model = NoiseModel()
    for error, width, gates in zip(_ERRORS, (1, 2), (["h", "rx"], ["rzz"]), strict=True):
        model.add_all_qubit_quantum_error(
            depolarizing_error(error / (1 - 4.0**-width), width), gates
        )
    simulator = AerSimulator(
        method="matrix_product_state",
        noise_model=model,
        matrix_product_state_truncation_threshold=1e-10,
    )
    circuit = ising(40, workloads.chain_angles(), plus=True).measure_all(inplace=False)

    def run() -> np.ndarray:
        result = simulator.run(circuit, shots=_AER_SHOTS, memory=True, seed_simulator=0).result()
        return np.array([list(map(int, shot[::-1])) for shot in result.get_memory()])

    return run


def wide_circuits() -> Iterator[Row]:
    """Wide circuits"""
    yield RATIOS
    timing, peer = measure(sampling, repeats=3), measure(sampling_on_aer, repeats=3)
    ours, theirs = _bonds(timing.value), _bonds(peer.value)
    agree(ours.mean(), theirs.mean(), 4 * ours.std() / np.sqrt(_AER_SHOTS))
    peer = peer._replace(median=peer.median * _SHOTS / _AER_SHOTS)
    against = f"Aer's matrix product, scaled from {_AER_SHOTS:,} shots"
    yield faster("10⁵ shots of noisy `chain-40`", timing, against, peer, 30)

    with tempfile.TemporaryDirectory() as folder:
        stored = measure(storing, Path(folder), repeats=0)
    refused = measure(refusing, repeats=0)
    for work, one, target, is_met in [
        (
            f"saving and loading twirled `chain-100` at k = 5: {stored.value / 1e6:.0f} MB",
            stored,
            "",
            True,
        ),
        ("refusing 20 layers on 100 qubits", refused, "< 1 s", refused.median < 1),
    ]:
        yield work, seconds(one.median), gigabytes(one.peak), "", "", "", verdict(target, is_met)
