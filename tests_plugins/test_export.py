"""Jobs through the parsers and simulators of Braket, Cirq, pytket and Qiskit's OpenQASM 3."""

import re

import cirq
import numpy as np
import pennylane as qml
import pytest
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program
from cirq.contrib.qasm_import import circuit_from_qasm
from pytket.backends.backendresult import BackendResult
from pytket.qasm import circuit_from_qasm_str
from pytket.utils.outcomearray import OutcomeArray
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from pennylane_esd import Joint, Machine, correct_readout, esd, prepare, zne

IONS = {"RZ": 0, "RX": 0, "RY": 0}
PULSES = {"RZ": 0, "SX": 0, "X": 0}
MACHINES = [  # with the native gates of a Braket device
    (None, None),
    ({**PULSES, "ECR": 0}, None),
    ({"U1": 0, "U2": 0, "U3": 0, "CNOT": 0}, None),
    ({**IONS, "IsingXX": 0}, ["GPI", "GPI2", "MS"]),
    ({**IONS, "IsingZZ": 0}, ["GPI", "GPI2", "ZZ"]),
    ({**IONS, "IsingXX": 0}, ["prx", "rz", "xx"]),
    ({**IONS, "CZ": 0}, ["cz", "prx"]),
    ({**PULSES, "CNOT": 0}, ["cz", "prx"]),
    ({**PULSES, "ISWAP": 0}, ["rx", "rz", "iswap"]),
    ({**IONS, "ISWAP": 0}, ["rx", "rz", "iswap"]),
    ({**IONS, "ISWAP": 0}, ["prx", "iswap"]),
]


@qml.qnode(qml.device("default.qubit"))
def plain():
    qml.RY(1.0, 0)
    qml.adjoint(qml.T)(0)
    qml.SX(2)
    for angle in (0.8, -0.5, 2.2, -5.0):
        qml.IsingXX(angle, [0, 1])
        qml.U3(angle, 0.3, -0.9, 1)
        qml.RX(-angle, 0)
    qml.CRY(0.7, [1, 2])
    qml.IsingZZ(0.4, [0, 2])
    return qml.probs([2, 0]), qml.expval(qml.X(0) @ qml.Y(1))


def job_for(gates, shots=1000):
    node = qml.set_shots(plain, shots)
    if gates:
        node = Machine(6, gates).compile(node, layout=[4, 1, 3])
    return prepare(correct_readout(zne(node, [1, 3], target="circuit")))()


def assert_right(result, tolerance=1e-7):
    np.testing.assert_allclose(np.hstack(result.value), np.hstack(plain()), atol=tolerance)


def exact_on_braket(text):
    """From Braket's parser and its matrices of the gates."""
    measured = list(map(int, re.findall(r"measure \$(\d+)", text)))
    circuit = Circuit.from_ir(re.sub(r"c\[.*\n", "", text))
    qubits = sorted(map(int, circuit.qubits))
    table = abs(circuit.to_unitary()[:, 0].reshape((2,) * len(qubits))) ** 2
    table = np.einsum(table, qubits, measured).ravel()
    return dict(enumerate((10**12 * table).round()))


@pytest.mark.parametrize(("gates", "native"), MACHINES, ids=str)
def test_braket_gets_its_native_gates(gates, native):
    job = job_for(gates)
    texts = job.export("braket", gates=native)
    assert_right(job.result(list(map(exact_on_braket, texts)), "braket"))
    for text in texts * bool(native):
        box = text.split("#pragma braket verbatim\nbox {\n")[1].split("}")[0]
        assert box and set(re.findall(r"^\w+", box, re.MULTILINE)) <= set(map(str.lower, native))
        assert all(0 <= float(a) <= np.pi / 2 for a in re.findall(r"ms\(.*, (.*)\)", box))


@pytest.mark.parametrize(("gates", "native"), [MACHINES[0], MACHINES[3], MACHINES[6]], ids=str)
def test_brakets_simulator_runs_the_texts_and_its_results_tell_their_order(gates, native):
    job = job_for(gates)
    programs = [Program(source=text) for text in job.export("braket", gates=native)]
    result = job.result([LocalSimulator().run(p, shots=4000).result() for p in programs])
    assert_right(result, 7 * np.hstack(result.stderr).max())  # it takes no seed


def test_what_braket_cannot_run():
    with pytest.raises(ValueError, match="has ecr, which cannot be written in iswap, rx, rz"):
        job_for({**PULSES, "ECR": 0}).export("braket", gates=["rx", "rz", "iswap"])
    with pytest.raises(ValueError, match="has the gate cx, which a machine without rz"):
        job_for(None).export("braket", gates=["gpi", "gpi2", "ms"])
    with pytest.raises(ValueError, match="gates must list"):
        job_for(None).export("braket", gates="cz")
    reusing = esd(qml.set_shots(plain, 10), 3, scheme=Joint(reuse_qubits=True))
    with pytest.raises(ValueError, match="has no resets"):
        prepare(reusing)().export("braket")


@pytest.mark.parametrize("gates", [gates for gates, _ in MACHINES[:5] + MACHINES[8:9]], ids=str)
def test_qiskit_reads_openqasm_3_on_the_same_qubits(gates):
    job, counts = job_for(gates), []
    for circuit in map(qasm3.loads, job.export("qasm3")):
        measured = [circuit.find_bit(one.qubits[0]).index for one in circuit if one.clbits]
        assert set(measured) <= ({1, 3, 4} if gates else {0, 1, 2})
        table = Statevector(circuit.remove_final_measurements(False)).probabilities(measured)
        counts.append(dict(enumerate((10**12 * table).round())))
    assert_right(job.result(counts))


@pytest.mark.parametrize("gates", [gates for gates, _ in MACHINES[:5] + MACHINES[8:9]], ids=str)
def test_cirq_runs_the_texts_and_its_results_tell_their_order(gates):
    job, simulator = job_for(gates), cirq.Simulator(seed=0)
    circuits = map(circuit_from_qasm, job.export("cirq"))
    result = job.result([simulator.run(circuit, repetitions=20_000) for circuit in circuits])
    assert_right(result, 4 * np.hstack(result.stderr).max())


def test_pytket_reads_the_circuits_and_its_results_tell_their_order():
    node = qml.QNode(lambda: (qml.X(0), qml.probs(range(11)))[1], qml.device("default.qubit"))
    job = prepare(qml.set_shots(node, 2))()
    circuit = circuit_from_qasm_str(job.circuits[0])
    shots = OutcomeArray.from_readouts([[1, 0, 1] + [0] * 8] * 2)
    result = BackendResult(c_bits=circuit.bits, shots=shots)
    assert job.result([result]).value[0b101_0000_0000] == 1
    for text in job_for({**PULSES, "ECR": 0}).circuits:
        assert circuit_from_qasm_str(text).n_2qb_gates() >= text.count("\necr")
