"""The same circuits on Qiskit Aer's density-matrix method.

Aer is fastest here with the noise as a ``NoiseModel`` and its own fusion into two-qubit
superoperators: channels inside the circuit, or no fusion, take two to four times as long. Building
the circuit is not timed.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import combinations

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, depolarizing_error

from pennylane_esd import workloads

from . import ours

_GATES = {"RY": "ry", "RZ": "rz", "IsingXX": "rxx", "Hadamard": "h"}


def _depolarizing(p: float, width: int) -> QuantumError:
    return depolarizing_error(p / (1 - 4.0**-width), width)  # Qiskit counts the identity too


def _simulator() -> AerSimulator:
    model = NoiseModel()
    model.add_all_qubit_quantum_error(_depolarizing(0.0005, 1), ["ry", "rz"])
    model.add_all_qubit_quantum_error(_depolarizing(0.005, 2), "rxx")
    pair, idle = _depolarizing(ours.BRIDGE_EPSILON, 2).to_quantumchannel(), depolarizing_error(0, 3)
    pairs = reduce(
        lambda all, qubits: all.compose(pair, qubits),
        combinations(range(3), 2),
        idle.to_quantumchannel(),
    )
    model.add_all_qubit_quantum_error(QuantumError(pairs), "fredkin")
    return AerSimulator(method="density_matrix", noise_model=model, precision="double")


def _circuit(tape: qml.tape.QuantumScript) -> QuantumCircuit:
    circuit = QuantumCircuit(len(tape.wires))
    for op in tape.operations:
        if op.name == "CSWAP":
            circuit.unitary(op.matrix(), op.wires.tolist()[::-1], label="fredkin")
        elif op.name != "Depolarizing":
            getattr(circuit, _GATES[op.name])(*op.data, *op.wires)
    return circuit


def _expectations(tape: qml.tape.QuantumScript) -> Callable[[], list[float]]:
    circuit, simulator = _circuit(tape), _simulator()
    for index, mp in enumerate(tape.measurements):
        letters = qml.pauli.pauli_word_to_string(mp.obs)
        circuit.save_expectation_value(Pauli(letters[::-1]), mp.wires.tolist(), label=str(index))

    def run() -> list[float]:
        data = simulator.run(circuit, shots=1).result().data()
        return [data[str(index)] for index in range(len(tape.measurements))]

    return run


def _layers_tape(n_qubits: int) -> qml.tape.QuantumScript:
    return ours.layers_node(n_qubits).construct((workloads.layers_angles(n_qubits),), {})


def layers(n_qubits: int) -> Callable[[], float]:
    run = _expectations(_layers_tape(n_qubits))
    return lambda: run()[0]


def bridge() -> Callable[[], float]:
    (tape,), finish = qml.workflow.construct_batch(ours.bridge_node())(
        workloads.layers_angles(4, 3)
    )
    run = _expectations(tape)
    return lambda: finish([tuple(run())])[0]


def _state(tape: qml.tape.QuantumScript) -> np.ndarray:
    circuit = _circuit(tape).reverse_bits()
    circuit.save_density_matrix()
    return np.asarray(_simulator().run(circuit, shots=1).result().data()["density_matrix"])


def _ratio(half: np.ndarray, observable: qml.operation.Operator) -> float:
    """Tr[ρⁿO]/Tr[ρⁿ], where ``half`` is ρ to the power n/2."""
    matrix = observable.sparse_matrix(range(len(half).bit_length() - 1))
    return (np.vdot(half, matrix @ half) / np.vdot(half, half)).real


def mitigated_values(n_qubits: int) -> dict[object, float]:
    """Tr[ρⁿP]/Tr[ρⁿ] for n = 2 and 4 from Aer's state; on ten qubits, LiH's energy too."""
    rho, word = _state(_layers_tape(n_qubits)), ours.word(n_qubits)
    values = {2: _ratio(rho, word), 4: _ratio(rho @ rho, word)}
    return values | {"lih": _ratio(rho, workloads.molecule("lih"))} if n_qubits == 10 else values


def two_copies(prepare: Callable[..., partial], *args: object) -> np.ndarray:
    """What the call ``prepare(*args)`` of a QNode with two copies must give, from Aer's states."""
    call = prepare(*args)
    tapes, _ = qml.transforms.broadcast_expand(call.func.construct(call.args, {}))
    return np.squeeze([_ratio(_state(tape), tape.measurements[0].obs) for tape in tapes])
