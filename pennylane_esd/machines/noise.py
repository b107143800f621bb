"""The channel that follows a gate, as Qiskit Aer derives it from a calibration."""

from functools import reduce

import numpy as np
import pennylane as qml

from .hardware import Gate, Hardware, decay, relaxation_error

_PAULIS = np.array([qml.matrix(op(0)) for op in (qml.I, qml.X, qml.Y, qml.Z)], complex)


def channel_after(
    machine: Hardware, qubits: tuple[int, ...], gate: Gate
) -> qml.QubitChannel | None:
    """Relaxation for the gate's duration, after the depolarising that makes up its error."""
    size = 2 ** len(qubits)
    relaxing = relaxation_error(machine, qubits, gate.duration)
    depolarised = 0.0
    if gate.error is not None and gate.error > relaxing:
        missing = min(gate.error, size / (size + 1)) - relaxing
        depolarised = min(size * missing / (size * (1 - relaxing) - 1), size**2 / (size**2 - 1))
    if not (depolarised or relaxing > 0):
        return None
    transfer = reduce(np.kron, [_relaxation(*decay(machine, q, gate.duration)) for q in qubits])
    transfer[:, 1:] *= 1 - depolarised
    return qml.QubitChannel(_kraus(transfer, len(qubits)), qubits)


def _relaxation(population: float, coherence: float) -> np.ndarray:
    """Its action on the coefficients of I, X, Y and Z."""
    transfer = np.diag([1, coherence, coherence, population])
    transfer[3, 0] = 1 - population
    return transfer


def _kraus(transfer: np.ndarray, width: int) -> list[np.ndarray]:
    """From the eigenvectors of the Choi matrix."""
    strings, size = reduce(np.kron, [_PAULIS] * width), 2**width
    choi = np.einsum("ij,iab,jdc->acbd", transfer, strings, strings, optimize=True) / size
    weights, vectors = np.linalg.eigh(choi.reshape(size**2, size**2))
    return [
        np.sqrt(weight) * vector.reshape(size, size)
        for weight, vector in zip(weights[::-1], vectors.T[::-1], strict=True)
        if weight > 1e-15
    ]
