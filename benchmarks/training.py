"""What a user of a machine waits for: a step of a training, and ``compare``."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import pennylane_esd  # an earlier commit, which is timed too, may lack some of its names
from pennylane_esd import Machine, compare, correct_readout, esd, workloads

from .rows import RATIOS, Row, agree, gigabytes, seconds, timed, verdict, within
from .timing import alternate, isolated, measure

SHOTS = 1_000_000
RUNS = 20
ANGLES = workloads.tfim_angles(4) + np.random.default_rng(0).normal(0, 0.15, 8)


def _energy(angles: np.ndarray) -> qml.measurements.ExpectationMP:
    n_qubits = len(angles) // 2
    workloads.tfim(angles, n_qubits)
    return qml.expval(workloads.tfim_hamiltonian(n_qubits))


def _on_guadalupe(shots: int | None) -> tuple[qml.QNode, Machine]:
    machine = Machine.from_qiskit(FakeGuadalupeV2(), coherent=0.2)
    return qml.QNode(_energy, machine.device(seed=0), shots=shots), machine


def _gradient_of(cost: qml.QNode) -> Callable:
    return lambda: np.asarray(qml.grad(cost)(qml.numpy.array(ANGLES)))


def mitigated_gradient(shots: int | None = SHOTS) -> Callable:
    node, machine = _on_guadalupe(shots)
    purified = machine.compile(esd(node, 4, scheme="shadows", shot_split="auto"))
    return _gradient_of(correct_readout(pennylane_esd.twirl(purified)))


def unmitigated_gradient() -> Callable:
    """``esd`` with one copy measures commuting terms together, which is the quickest way."""
    node, machine = _on_guadalupe(SHOTS)
    return _gradient_of(machine.compile(esd(node, 1, shot_split="auto")))


def twirled_gradient(draws: int | None, shots: int | None = SHOTS) -> Callable:
    """Each of its two circuits is one bundle, whose rows are the draws."""
    node, machine = _on_guadalupe(shots)
    compiled = machine.compile(esd(node, 1, shot_split="auto"))
    return _gradient_of(pennylane_esd.twirl(compiled, draws))


def compared(n_qubits: int) -> Callable:
    """Each call has a new machine, which has compiled nothing yet."""
    backend, node = FakeGuadalupeV2(), qml.QNode(_energy, qml.device("default.qubit"))
    angles = workloads.tfim_angles(n_qubits)

    def run() -> str:
        machine = Machine.from_qiskit(backend)
        return compare(node, machine, SHOTS)(angles).best.name

    return run


def _check_the_mean() -> None:
    sampled = mitigated_gradient()
    runs = np.array([sampled() for _ in range(RUNS)])
    stderrs = runs.std(axis=0, ddof=1) / np.sqrt(RUNS)
    agree((runs.mean(axis=0) - mitigated_gradient(None)()) / stderrs, 0, 4)
    agree(stderrs, 0, 0.01)


def _allocated(draws: int) -> int:
    """The most bytes that one call holds, without the imports."""
    run = twirled_gradient(draws)
    tracemalloc.start()
    run()
    return tracemalloc.get_traced_memory()[1]


def training() -> Iterator[Row]:
    """Training and choosing"""
    yield "Work on `machine.device()`", *RATIOS[1:]
    isolated(_check_the_mean)
    timing, plain = timed(mitigated_gradient), timed(unmitigated_gradient)
    work = "`tfim-4`, gradient of twirled `Shadows`, n = 4, 10⁶ shots"
    *cells, _ = within(work, timing, "unmitigated", plain, 5)
    is_quick = timing.median < max(5, 5 * plain.median)
    yield *cells, verdict("≤ 5× or < 5 s, < 1 GB", is_quick and timing.peak < 1e9)

    many, few = alternate((twirled_gradient, 2000), (twirled_gradient, 200))
    agree(many.value, twirled_gradient(None, None)(), 0.06)
    growth = isolated(_allocated, 2000) / isolated(_allocated, 200)
    *cells, ratio, _ = within("`tfim-4`, gradient of 2,000 draws", many, "200 draws", few, 10)
    is_linear = many.median <= 10 * few.median and growth <= 10
    yield *cells, f"{ratio}, {growth:.1f}× its allocations", verdict("≤ 10×", is_linear)

    for n_qubits, limit in [(4, 15), (6, 60)]:
        timing = measure(compared, n_qubits, repeats=0)
        assert timing.value == "Shadows, n = 4, twirled"
        work = f"`compare` of `tfim-{n_qubits}`, first call"
        target = verdict(f"< {limit} s", timing.median < limit)
        yield work, seconds(timing.median), gigabytes(timing.peak), "", "", "", target
