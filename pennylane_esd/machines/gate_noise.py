"""The noise that follows a gate, as a Pauli transfer matrix."""

from functools import reduce

import numpy as np
from scipy.linalg import expm

from ..basics.paulis import pauli_strings
from ..basics.transfer import transfer_of
from .specification import GateFigures, Specification, decay, relaxation_error


def noise_after(
    machine: Specification, qubits: tuple[int, ...], gate: GateFigures
) -> np.ndarray | None:
    """None, if there is none."""
    incoherent = _as_in_aer(machine, qubits, gate)
    if incoherent is None or len(qubits) == 1 or not machine.coherent:
        return incoherent
    share = machine.coherent
    process_infidelity = 1 - np.trace(incoherent) / 16
    turn = expm(-1j * np.sqrt(share * process_infidelity) * _axis(machine, qubits))
    return transfer_of([turn]) @ ((1 - share) * incoherent + share * np.eye(16))


def under_twirls(transfer: np.ndarray, flipped: float) -> np.ndarray:
    """The mean of a gate's noise, if that share of the draws has its qubits flipped."""
    if not flipped:
        return transfer
    if len(transfer) > 4:  # a twirled gate, whose qubits get every Pauli equally often
        return np.diag(np.diag(transfer))
    mean = transfer.copy()
    mean[3, 0] *= 1 - 2 * flipped  # a flipped qubit relaxes towards 1
    return mean


def _axis(machine: Specification, qubits: tuple[int, ...]) -> np.ndarray:
    """A unit combination of all 15 Pauli strings. A coupler has one, in both directions."""
    rng = np.random.default_rng([machine.coherent_seed, *sorted(qubits)])
    weights = rng.normal(size=(4, 4))
    weights[0, 0] = 0
    if qubits[0] > qubits[1]:
        weights = weights.T
    return np.tensordot(weights.ravel() / np.linalg.norm(weights), pauli_strings(2), 1)


def _as_in_aer(
    machine: Specification, qubits: tuple[int, ...], gate: GateFigures
) -> np.ndarray | None:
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
    return transfer


def _relaxation(population: float, coherence: float) -> np.ndarray:
    """Its action on the coefficients of I, X, Y and Z."""
    transfer = np.diag([1, coherence, coherence, population])
    transfer[3, 0] = 1 - population
    return transfer
