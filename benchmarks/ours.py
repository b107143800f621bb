"""The workloads through PennyLane's public interface. Each function returns the call to time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

from pennylane_esd import Ancilla, MemoryLimitError, diagnose, esd, noise_models, workloads, zne

BRIDGE_EPSILON = 1e-3


def word(n_qubits: int) -> qml.operation.Operator:
    """A string on every qubit, so that no gate lies outside its light cone."""
    return qml.pauli.string_to_pauli_word(("XYZ" * n_qubits)[:n_qubits])


def layers_node(n_qubits: int, observable: Any = None, device: Any = None) -> qml.QNode:
    observable = word(n_qubits) if observable is None else observable

    @qml.qnode(device or qml.device("esd.mixed"))
    def node(angles: Any) -> Any:
        workloads.layers(angles, n_qubits)
        return qml.expval(observable)

    return node


def with_gradient(node: Callable, parameters: Any) -> tuple[float, np.ndarray]:
    gradient = qml.grad(node, argnums=0)
    slopes = gradient(parameters)
    return float(gradient.forward), np.asarray(slopes)


def layers(
    n_qubits: int,
    n_copies: int = 1,
    n_layers: int = 10,
    gradient: bool = False,
    device: str = "esd.mixed",
) -> Callable:
    node = layers_node(n_qubits, device=qml.device(device))
    node = esd(node, n_copies) if n_copies > 1 else node
    angles = workloads.layers_angles(n_qubits, n_layers)
    return partial(with_gradient, node, angles) if gradient else partial(node, angles)


def slope_along(
    n_qubits: int, direction: np.ndarray, step: float = 1e-5, n_layers: int = 10
) -> float:
    """A central difference for two copies, to check a gradient with."""
    node, angles = esd(layers_node(n_qubits)), workloads.layers_angles(n_qubits, n_layers)
    return (node(angles + step * direction) - node(angles - step * direction)) / (2 * step)


def lih() -> Callable:
    return partial(esd(layers_node(10, workloads.molecule("lih"))), workloads.layers_angles(10))


def bridge_node() -> qml.QNode:
    return esd(layers_node(4), 3, bridge_noise=noise_models.cswap_pairs(BRIDGE_EPSILON))


def bridge() -> Callable:
    return partial(bridge_node(), workloads.layers_angles(4, 3))


def _random_sum(count: int, n_qubits: int) -> qml.operation.Operator:
    letters = np.random.default_rng(0).choice(list("IXYZ"), (count, n_qubits))
    return qml.sum(*(qml.pauli.string_to_pauli_word("".join(row)) for row in letters))


def terms(count: int) -> Callable:
    return partial(esd(layers_node(8, _random_sum(count, 8))), workloads.layers_angles(8))


def _bridged_sum(count: int) -> qml.QNode:
    noise = noise_models.cswap_pairs(BRIDGE_EPSILON)
    return esd(layers_node(4, _random_sum(count, 4)), bridge_noise=noise)


def bridged_terms(count: int) -> Callable:
    return partial(with_gradient, _bridged_sum(count), workloads.layers_angles(4))


def bridged_slope(count: int, step: float = 1e-5) -> float:
    """A central difference along all angles at once, to check :func:`bridged_terms` with."""
    node, angles = _bridged_sum(count), workloads.layers_angles(4)
    return (node(angles + step) - node(angles - step)) / (2 * step)


def batch(size: int) -> Callable:
    angles = np.stack([workloads.layers_angles(8, seed=seed) for seed in range(size)], axis=1)
    return partial(esd(layers_node(8)), angles)


def ring_node(device: str, native: bool = False, state: bool = False) -> qml.QNode:
    hamiltonian, epsilon = workloads.ring_hamiltonian(), workloads.ring_epsilon(0.5, native=native)

    @qml.qnode(qml.device(device))
    def node(parameters: Any) -> Any:
        workloads.ring(parameters, epsilon, native)
        return qml.density_matrix(range(6)) if state else qml.expval(hamiltonian)

    return node


def ring(device: str, n_copies: int) -> Callable:
    node = ring_node(device)
    return partial(
        with_gradient, esd(node, n_copies) if n_copies > 1 else node, workloads.ring_ramp()
    )


def native_ring() -> Callable:
    noise = noise_models.ion_trap(workloads.ring_epsilon(0.5, native=True))
    node = zne(
        esd(ring_node("esd.mixed", native=True), scheme=Ancilla(gate_set="xx"), bridge_noise=noise)
    )
    found = node.device.explain(qml.workflow.construct_batch(node)(workloads.ring_ramp())[0])
    if set(found.plans) != {"chain"}:
        raise AssertionError(f"The native ring runs on the plans {set(found.plans)}.")
    return partial(node, workloads.ring_ramp())


def ring_behind_an_ideal_bridge() -> float:
    """What :func:`native_ring` extrapolates to, from the state of ``default.mixed``."""
    rho = ring_node("default.mixed", native=True, state=True)(workloads.ring_ramp())
    energy = np.vdot(rho, workloads.ring_hamiltonian().matrix(range(6)) @ rho)
    return (energy / np.vdot(rho, rho)).real


def noiseless_twins(n_qubits: int) -> list[float]:
    """``layers`` without noise: its value for two copies, and that of a state vector."""

    def circuit() -> Any:
        workloads.layers(workloads.layers_angles(n_qubits), n_qubits, epsilon=0)
        return qml.expval(word(n_qubits))

    ours, vector = (qml.QNode(circuit, qml.device(name)) for name in ("esd.mixed", "default.qubit"))
    return [esd(ours)(), vector()]


def diagnosis(n_qubits: int = 12) -> Callable:
    def run() -> list[float]:
        found = diagnose(layers_node(n_qubits))(workloads.layers_angles(n_qubits))
        repr(found)
        return [found.value(n_copies) for n_copies in (2, 4)]

    return run


def refusal() -> Callable:
    node = esd(layers_node(20), 4, bridge_noise=noise_models.cswap_pairs(BRIDGE_EPSILON))

    def refused() -> None:
        try:
            node(workloads.layers_angles(20))
        except MemoryLimitError:
            return
        raise AssertionError("81 noisy qubits were not refused.")

    return refused


def array_copy(n_qubits: int) -> Callable:
    return partial(np.copyto, np.ones(4**n_qubits), np.ones(4**n_qubits))


def largest_register(n_copies: int, noisy: bool, memory: float) -> int:
    """The most qubits of ``layers`` for which the stated memory fits."""
    device = qml.device("esd.mixed", max_memory=memory)
    noise = noise_models.cswap_pairs(BRIDGE_EPSILON) if noisy else None
    for n_qubits in range(3, 20):
        tape = layers_node(n_qubits).construct((workloads.layers_angles(n_qubits),), {})
        if device.explain(esd(tape, n_copies, bridge_noise=noise)[0]).memory > memory:
            break
    return n_qubits - 1
