import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import workloads


def gates_and_channels(circuit, *args):
    ops = qml.tape.make_qscript(circuit)(*args).operations
    channels = [op for op in ops if isinstance(op, qml.operation.Channel)]
    return [op for op in ops if not isinstance(op, qml.operation.Channel)], channels


def test_layers_has_the_papers_gates():
    gates, channels = gates_and_channels(workloads.layers, workloads.layers_angles(12), 12)
    assert len(gates) == 372
    assert [op.wires for op in channels] == [op.wires for op in gates]
    assert {(len(op.wires), op.data[0]) for op in channels} == {(1, 0.0005), (2, 0.005)}


def test_layers_refuses_a_wrong_number_of_angles():
    with pytest.raises(ValueError, match="layers_angles makes them"):
        workloads.layers(np.zeros(11), 4)


@pytest.mark.parametrize("native", [False, True])
def test_the_rings_errors_sum_to_xi(native):
    epsilon = workloads.ring_epsilon(0.7, native=native)
    gates, channels = gates_and_channels(workloads.ring, workloads.ring_ramp(), epsilon, native)
    close(sum(op.data[0] for op in channels), 0.7)
    entangling = [op.name for op in gates if len(op.wires) == 2]
    assert len(entangling) == 360
    assert len(set(entangling)) == (1 if native else 3)


def test_the_native_ring_is_the_same_circuit():
    node = qnode(workloads.ring, qml.state, "default.qubit")
    states = [node(workloads.ring_ramp(3), 0, native) for native in (False, True)]
    close(abs(np.vdot(*states)), 1)


def test_the_trained_ring_reaches_the_ground_energy():
    hamiltonian = workloads.ring_hamiltonian()
    ground = np.linalg.eigvalsh(qml.matrix(hamiltonian))[0]
    close(ground, -3.465142, 1e-6)
    assert qnode(workloads.ring, hamiltonian, "default.qubit")(workloads.ring_optimum()) < (
        ground + 1e-4
    )


@pytest.mark.parametrize(("name", "qubits", "terms"), [("h2", 4, 15), ("lih", 10, 276)])
def test_molecules(name, qubits, terms):
    hamiltonian = workloads.molecule(name)
    assert (len(hamiltonian.wires), len(hamiltonian)) == (qubits, terms)


@pytest.mark.parametrize(("n_qubits", "energy"), [(4, -4.75877), (6, -7.29619)])
def test_tfim_reaches_the_ground_state(n_qubits, energy):
    hamiltonian = workloads.tfim_hamiltonian(n_qubits)
    node = qnode(workloads.tfim, hamiltonian, "default.qubit")
    close(node(workloads.tfim_angles(n_qubits), n_qubits), energy, 1e-5)
    close(np.linalg.eigvalsh(qml.matrix(hamiltonian))[0], energy, 1e-4)


def test_quench():
    magnetisation = qml.dot([0.25] * 4, [qml.Z(wire) for wire in range(4)])
    close(qnode(workloads.quench, magnetisation, "default.qubit")(), 0.5509, 1e-4)
