"""Qiskit's circuits and observables, against its own state vector."""

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate, get_standard_gate_name_mapping
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from reference import close

import pennylane_esd
from pennylane_esd import Machine, mitigate
from pennylane_esd.blind.from_qiskit import measurements_of, tapes_of

MACHINE = Machine(3, {"RZ": 0, "SX": 3e-4, "CZ": 0.01}, readout=0.01)
OBSERVABLE = SparsePauliOp(["IXYZ", "ZIIY", "IIXI", "IIII"], [1, -0.5, 2, 0.25])


def test_every_standard_gate_and_those_with_a_definition():
    circuit, rng = QuantumCircuit(4), np.random.default_rng(0)
    circuit.initialize([0.6, 0, 0, 0.8j], [2, 0])
    for gate in get_standard_gate_name_mapping().values():
        if isinstance(gate, Gate) and gate.num_qubits:
            turned = gate.base_class(*rng.normal(size=len(gate.params)))
            circuit.append(turned, rng.permutation(4)[: gate.num_qubits].tolist())
    circuit.unitary(random_unitary(4, seed=0), [3, 1])
    circuit.cx(1, 2, ctrl_state=0)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XY"), 0.3), [0, 3])
    exact = Statevector(circuit).expectation_value(OBSERVABLE).real
    circuit.measure_all()
    tapes, _ = tapes_of(circuit, measurements_of(OBSERVABLE, 4))
    close(qml.execute(tapes, qml.device("default.qubit"))[0], exact)


def parametrised():
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("b"), 0), circuit.rx(Parameter("a"), 2), circuit.cx(0, 2)
    return circuit


def test_a_curve_of_several_observables():
    observables, rows = [SparsePauliOp("IIZ"), SparsePauliOp(["YIX", "III"])], [[0.3, 1], [2, 0.5]]
    result = mitigate(parametrised(), MACHINE, observables=observables, shots=20_000, seed=0)(rows)
    states = [Statevector(parametrised().assign_parameters(row)) for row in rows]
    exact = [[state.expectation_value(one).real for state in states] for one in observables]
    assert np.all(abs(np.subtract(result.value, exact)) < 3 * np.array(result.error))
    assert np.max(result.error) < 0.06


def test_parameters_by_name_and_a_reset():
    circuit = parametrised()
    circuit.reset(0)
    call = mitigate(circuit, MACHINE, observables=SparsePauliOp("ZIZ"), shots=5000, seed=0)
    result = call({"a": 0.0, "b": 2.0})
    close(result.value, np.cos(2), 3 * result.error)


def with_(*instructions):
    circuit = QuantumCircuit(1, 1)
    for instruction in instructions:
        instruction(circuit)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "observables", "values", "message"),
    [
        (parametrised(), None, (), "must be a SparsePauliOp or a list"),
        (parametrised(), SparsePauliOp("Z"), (), "apply_layout"),
        (parametrised(), SparsePauliOp("ZZZ"), (), "has 2 parameters"),
        (parametrised(), SparsePauliOp("ZZZ"), ({"a": 1},), "have no values"),
        (parametrised(), SparsePauliOp("ZZZ", 1j), ([1, 2],), "Hermitian"),
        (
            with_(lambda c: c.measure(0, 0), lambda c: c.x(0)),
            SparsePauliOp("Z"),
            (),
            "after a meas",
        ),
        (with_(lambda c: c.append(Gate("own", 1, []), [0])), SparsePauliOp("Z"), (), "has 'own'"),
    ],
)
def test_bad_input(circuit, observables, values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mitigate(circuit, MACHINE, observables=observables, shots=2000)(*values)


@pytest.mark.parametrize(
    "function",
    [
        *(getattr(pennylane_esd, name) for name in ("esd", "zne", "twirl", "correct_readout")),
        *(getattr(pennylane_esd, name) for name in ("estimate", "prepare", "diagnose")),
        MACHINE.compile,
        lambda circuit: pennylane_esd.plan(circuit, 0.1),
        lambda circuit: pennylane_esd.compare(circuit, MACHINE, 1000),
    ],
)
def test_the_other_functions_say_how_to_convert_one(function):
    with pytest.raises(TypeError, match=r"qml\.from_qiskit\(circuit\).*outside the QNode"):
        function(parametrised())
