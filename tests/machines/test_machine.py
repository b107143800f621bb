"""``Machine`` and its emulator, against Qiskit Aer."""

import pickle
from copy import deepcopy

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import fake_provider
from reference import close, pick, qnode, slopes

from pennylane_esd import Machine, correct_readout

QISKIT = {"RZ": "rz", "SX": "sx", "X": "x", "CNOT": "cx", "ECR": "ecr", "CZ": "cz"}
TRAP = {"RZ": 0, "RX": 1e-4, "RY": 1e-4, "IsingXX": 5e-3}


def random_native(machine, qubits, seed, count=40):
    rng = np.random.default_rng(seed)
    options = [
        (name, targets)
        for name in QISKIT
        for targets in machine.gates.get(name, ())
        if set(targets) <= set(qubits)
    ]
    chosen = [pick(rng, options) for _ in range(count)]
    return [(name, [rng.uniform(-3, 3)] * (name == "RZ"), places) for name, places in chosen]


def region(machine, start):
    qubits = list(start)
    while len(qubits) < 4:
        qubits.append(
            next(
                q
                for pair in machine.couplings
                if set(pair) & set(qubits)
                for q in pair
                if q not in qubits
            )
        )
    return qubits


@pytest.mark.parametrize(
    "name",
    [
        "FakeGuadalupeV2",
        "FakeCairoV2",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("FakeBrisbane", "FakeFez")),
    ],
)
def test_the_emulator_agrees_with_aer(name):
    backend = getattr(fake_provider, name)()
    machine = Machine.from_qiskit(backend)
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    worst = max(
        (g.error, pair)
        for n in ("CNOT", "ECR", "CZ")
        for pair, g in machine.gates.get(n, {}).items()
    )[1]
    for seed, start in enumerate([machine.couplings[0], machine.couplings[-1], worst]):
        qubits = region(machine, start)
        gates, circuit = random_native(machine, qubits, seed), QuantumCircuit(machine.n_qubits)
        for gate, angles, targets in gates:
            getattr(circuit, QISKIT[gate])(*angles, *targets)
        circuit.save_density_matrix(qubits[::-1])
        expected = DensityMatrix(
            simulator.run(circuit, shots=1).result().data()["density_matrix"]
        ).data
        node = qnode(
            lambda gates=gates: [
                getattr(qml, g)(*angles, wires=targets) for g, angles, targets in gates
            ],
            lambda qubits=qubits: qml.density_matrix(qubits),
            machine.device(),
        )
        print(f"{name}: {abs(node() - expected).max():.1e}")
        close(node(), expected, 1e-8)


def test_readout_is_asymmetric_with_and_without_shots():
    backend = fake_provider.FakeManilaV2()
    published = backend.properties().qubit_property(3)
    machine = Machine.from_qiskit(backend)
    assert machine.readout[3] == (
        published["prob_meas1_prep0"][0],
        published["prob_meas0_prep1"][0],
    )
    device = Machine(2, {"RZ": 0, "RY": 0}, readout=[(0.1, 0.3), (0.02, 0.2)]).device(seed=0)

    def measure():
        return qml.expval(qml.X(0)), qml.expval(qml.Z(1))

    node = qnode(lambda: (qml.RY(np.pi / 2, 0), qml.RY(np.pi, 1)), measure, device)
    close(node(), (0.8, -0.6))
    close(qml.set_shots(node, 100_000)(), (0.8, -0.6), 0.01)


def test_it_is_differentiable_and_unused_qubits_cost_nothing():
    machine = Machine(156, TRAP, t1=1.0)
    node = qnode(
        lambda x: (qml.RY(x[0], 155), qml.IsingXX(x[1], [155, 7])), qml.Z(7), machine.device()
    )
    x = qml.numpy.array([0.4, 0.9])
    close(qml.grad(node)(x), slopes(node, x), 1e-9)
    close(node(x), (1 - 4 / 3 * 5e-3) * np.cos(0.9))
    assert node.device.explain(node.construct((x,), {})).states == (2,)


def bell():
    qml.RY(0.7, 0)
    qml.CNOT([0, 1])
    return qml.expval(qml.Z(1))


@pytest.mark.parametrize("copied", [deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_machine_that_has_compiled_can_be_copied(copied):
    machine = Machine(3, TRAP, t1=1.0, readout=0.01)
    device = machine.device()
    value = correct_readout(machine.compile(qml.QNode(bell, device)))()
    assert copied(machine).gates == machine.gates
    assert correct_readout(copied(machine).compile(qml.QNode(bell, copied(device))))() == value


@pytest.mark.parametrize(("idle_decay", "waited"), [(False, 1e-6), (True, 5e-6)])
def test_idle_qubits_decay_if_asked(idle_decay, waited):
    machine = Machine(2, {"RZ": 0, "RX": (0, 1e-6)}, t1=1e-5, idle_decay=idle_decay)
    node = qnode(
        lambda: [qml.RX(np.pi, wire) for wire in (0, 1, 1, 1, 1, 1)], qml.Z(0), machine.device()
    )
    close(node(), 1 - 2 * np.exp(-waited / 1e-5))


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (lambda: qml.H(0), "has no Hadamard"),
        (lambda: qml.CNOT([0, 2]), r"no CNOT on the qubits \[0, 2\]"),
        (lambda: qml.StatePrep([0, 1], 0), "has no StatePrep"),
        (lambda: (qml.SX(0), qml.adjoint(qml.SX(0))), r"has no Adjoint\(SX\)"),
    ],
)
def test_a_gate_that_the_machine_lacks(gate, message):
    device = Machine.from_qiskit(fake_provider.FakeManilaV2()).device()
    with pytest.raises(qml.exceptions.DeviceError, match=f"{message}.*@machine.compile"):
        qnode(gate, qml.Z(0), device)()


def test_missing_and_unphysical_figures():
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=0)
    target = backend.target
    target["cx"][0, 1].error, target["cx"][1, 2].error, target["sx"][(3,)].duration = (
        1.0,
        None,
        None,
    )
    figures = [(None, None), (1e-4, 9e-4), (1e-4, None), (None, 1e-4)]
    target.qubit_properties = [type(target.qubit_properties[0])(t1, t2) for t1, t2 in figures]
    machine = Machine.from_qiskit(backend)
    assert machine.couplings == ((1, 2), (2, 3))
    assert machine.t2 == (np.inf, 2e-4, 2e-4, 1e-4)
    ghz = qnode(
        lambda: (qml.H(0), qml.CNOT([0, 1]), qml.CNOT([1, 2])),
        qml.Z(0) @ qml.Z(2),
        machine.device(),
    )
    close(machine.compile(ghz)(), 1, 0.06)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Machine.from_qiskit("ibm"), 'extra "hardware"'),
        (lambda: Machine.from_qiskit(AerSimulator()), "has no calibration"),
        (lambda: Machine(0, TRAP), "n_qubits must be"),
        (lambda: Machine(5000, TRAP), "at most 2,000"),
        (lambda: Machine(500, TRAP), "list the couplings"),
        (lambda: Machine(2, {"RZ": 0, "CNOT": 0}), "cannot turn a qubit"),
        (lambda: Machine(2, TRAP | {"Toffoli": 0}), "cannot be a native gate"),
        (lambda: Machine(2, TRAP | {"RX": 2}), "error from 0 to 1"),
        (lambda: Machine(2, TRAP, couplings=[(0, 2)]), "distinct qubits from 0 to 1"),
        (lambda: Machine(2, TRAP, t1=[1, -1]), "t1 must be"),
        (lambda: Machine(3, TRAP, readout=[0.1, 0.1, 0.1]), "readout must be"),
        (lambda: Machine(2, TRAP).device(wires=3), "has its own wires"),
    ],
)
def test_bad_descriptions(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
