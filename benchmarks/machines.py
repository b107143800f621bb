"""The emulator's speed under the calibration of a real machine."""

from collections.abc import Callable, Iterator

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import Machine

from . import stand_in
from .rows import RATIOS, Row, agree, faster, timed

_QISKIT = {"RZ": "rz", "SX": "sx", "X": "x", "CNOT": "cx"}
_QUBITS = [1, 2, 3, 4, 5, 7, 8, 10, 11, 12]


def _native_gates(machine: Machine, count: int = 1000) -> list[tuple[str, list, tuple]]:
    rng = np.random.default_rng(0)
    places = {
        n: [qubits for qubits in machine.gates[n] if set(qubits) <= set(_QUBITS)] for n in _QISKIT
    }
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
    timing, peer = timed(emulated), timed(on_aer)
    agree(timing.value, peer.value, 1e-8)
    yield faster("1,000 random native gates on 10 qubits of Guadalupe", timing, "Aer", peer, 10)
