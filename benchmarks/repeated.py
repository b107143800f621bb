"""The work that is repeated most: batches, shifted tapes, many settings and compiled circuits.

As in ``ours``, each function returns the call to time, unless it says that it returns values.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml

from pennylane_esd import Depolarizing, distill, esd, estimate, noise_models, workloads

from .ours import with_gradient

NOISE = noise_models.depolarizing(0.001, 0.01)


def classifier_data(n_qubits: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The inputs and the weights."""
    rng = np.random.default_rng(0)
    return rng.uniform(0, np.pi, (size, n_qubits)), rng.uniform(0, np.pi, (4, n_qubits))


def classifier(n_qubits: int, size: int = 256, jit: bool = False, n_copies: int = 1) -> Callable:
    @qml.qnode(qml.device("esd.mixed"))
    def node(inputs: Any, weights: Any) -> Any:
        workloads.classifier(inputs, weights)
        return qml.expval(qml.Z(0) @ qml.Z(1))

    model = esd(node, n_copies) if n_copies > 1 else node
    inputs, weights = classifier_data(n_qubits, size)

    def cost(weights: Any, inputs: Any) -> Any:
        return qml.math.mean(model(inputs, weights) ** 2)

    if not jit:
        return partial(with_gradient, partial(cost, inputs=inputs), weights)
    import jax

    jax.config.update("jax_enable_x64", True)
    compiled = jax.jit(jax.value_and_grad(cost))
    return lambda: tuple(map(np.asarray, compiled(weights, inputs)))


def _noisy_tfim(n_qubits: int, measure: Callable, device: Any, **options: Any) -> qml.QNode:
    @qml.qnode(device, **options)
    def node(angles: Any) -> Any:
        workloads.tfim(angles, n_qubits)
        return measure()

    return qml.add_noise(node, NOISE)


def _tfim_angles(n_qubits: int) -> np.ndarray:
    """Away from the optimum, where any gradient of zero would pass."""
    return np.linspace(0.2, 1.1, 2 * n_qubits)


def shifts(n_copies: int, shots: int | None = 2000) -> Callable:
    energy = partial(qml.expval, workloads.tfim_hamiltonian(4))
    device = qml.device("esd.mixed", seed=0)
    node = _noisy_tfim(4, energy, device, shots=shots, diff_method="parameter-shift")
    gradient = qml.grad(esd(node, n_copies) if n_copies > 1 else node)
    return lambda: np.asarray(gradient(qml.numpy.array(_tfim_angles(4))))


def _purified_energy(n_qubits: int, n_copies: int, angles: np.ndarray) -> float:
    """From the state of ``default.mixed``."""
    wires = range(n_qubits)
    state = _noisy_tfim(n_qubits, partial(qml.density_matrix, wires), qml.device("default.mixed"))
    power = np.linalg.matrix_power(state(angles), n_copies)
    hamiltonian = workloads.tfim_hamiltonian(n_qubits).matrix(wires)
    return (np.trace(power @ hamiltonian) / np.trace(power)).real


def shifts_exactly(n_copies: int, step: float = 1e-5) -> np.ndarray:
    """The values that :func:`shifts` estimates, by differences."""
    energy, angles = partial(_purified_energy, 4, n_copies), _tfim_angles(4)
    moves = step * np.eye(len(angles))
    return np.array([energy(angles + move) - energy(angles - move) for move in moves]) / (2 * step)


def shadows(n_qubits: int) -> Callable:
    """The call returns the energy of three copies, and its standard error."""
    energy = partial(qml.expval, workloads.tfim_hamiltonian(n_qubits))
    node = _noisy_tfim(n_qubits, energy, qml.device("esd.mixed", seed=0), shots=1_000_000)
    measured = estimate(esd(node, 3, scheme="shadows", shot_split="auto"))

    def run() -> tuple[float, float]:
        result = measured(_tfim_angles(n_qubits))
        return float(result.value), float(result.stderr)

    return run


def sampled(shots: int) -> Callable:
    """The energy of two copies behind an ideal bridge."""
    energy = partial(qml.expval, workloads.tfim_hamiltonian(4))
    node = _noisy_tfim(4, energy, qml.device("esd.mixed", seed=0), shots=shots)
    return partial(esd(node), _tfim_angles(4))


def many_strings(count: int) -> Callable:
    """``estimate`` of so many random Pauli strings on 6 qubits, each with its error bar."""
    words = np.random.default_rng(0).choice(list("IXYZ"), (count, 6))
    strings = [qml.pauli.string_to_pauli_word("".join(word)) for word in words]
    device = qml.device("esd.mixed", seed=0)
    node = _noisy_tfim(6, lambda: list(map(qml.expval, strings)), device, shots=10_000)
    return lambda: estimate(node)(_tfim_angles(6)).stderr


def many_distilled(count: int, shots: int = 100_000) -> Callable:
    """``distill`` of so many local strings in windows of 3, from a shadow of 12 qubits."""
    rng = np.random.default_rng(0)
    shadow = qml.ClassicalShadow(
        rng.integers(2, size=(shots, 12)), rng.integers(3, size=(shots, 12))
    )
    strings = [pauli(wire) for pauli in (qml.Z, qml.X) for wire in range(12)]
    strings += [qml.Z(wire) @ qml.Z(wire + 1) for wire in range(11)]
    return lambda: distill(shadow, strings[:count], window=3).stderr


def purified_energy(n_qubits: int, n_copies: int) -> float:
    """The value that :func:`shadows` and :func:`sampled` estimate."""
    return _purified_energy(n_qubits, n_copies, _tfim_angles(n_qubits))


def _settings(n_qubits: int) -> list[qml.tape.QuantumScript]:
    node = _noisy_tfim(n_qubits, qml.probs, qml.device("esd.mixed"))
    (tape,), _ = qml.workflow.construct_batch(node)(_tfim_angles(n_qubits))
    letters = [(qml.X(wire), qml.Y(wire), qml.Z(wire)) for wire in range(n_qubits)]
    return [
        qml.tape.QuantumScript(tape.operations, [qml.probs(op=qml.prod(*setting))])
        for setting in product(*letters)
    ]


def settings(n_qubits: int) -> Callable:
    """Each Pauli setting three times. The call returns the results of a few."""
    tapes, device = 3 * _settings(n_qubits), qml.device("esd.mixed")
    return lambda: np.array(qml.execute(tapes, device)[: len(tapes) // 3 : len(tapes) // 9 - 1])


def four_settings(n_qubits: int) -> Callable:
    """On ``default.mixed``, those whose results :func:`settings` returns."""
    tapes, device = _settings(n_qubits), qml.device("default.mixed")
    return lambda: np.array(qml.execute(tapes[:: len(tapes) // 3 - 1], device))


def compiled(n_qubits: int, device: str = "esd.mixed", n_gates: int = 1000) -> Callable:
    """Native gates on a line, each but ``RZ`` followed by a channel that all its uses share."""
    rng = np.random.default_rng(0)
    damping = qml.AmplitudeDamping.compute_kraus_matrices(0.001)
    depolarizing = Depolarizing.compute_kraus_matrices(0.01, 2)
    singles = [qml.QubitChannel(damping, wire) for wire in range(n_qubits)]
    pairs = [qml.QubitChannel(depolarizing, [wire, wire + 1]) for wire in range(n_qubits - 1)]
    ops: list[qml.operation.Operator] = []
    for kind in rng.choice(["RZ", "SX", "CNOT"], n_gates, p=[0.5, 0.35, 0.15]):
        wire = int(rng.integers(n_qubits - (kind == "CNOT")))
        if kind == "RZ":
            ops.append(qml.RZ(rng.uniform(-np.pi, np.pi), wire))
        elif kind == "SX":
            ops += [qml.SX(wire), singles[wire]]
        else:
            ops += [qml.CNOT([wire, wire + 1]), pairs[wire]]
    tape = qml.tape.QuantumScript(ops, [qml.probs(range(n_qubits))])
    return partial(qml.execute, [tape], qml.device(device))
