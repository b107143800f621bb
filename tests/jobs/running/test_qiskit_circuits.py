"""``Job.run`` keeps each circuit on its qubits, and refuses what would move them."""

import numpy as np
import pennylane as qml
import pytest
from backends import Backend
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, fake_provider
from reference import close, qnode

from pennylane_esd import Joint, Machine, correct_readout, esd, prepare, zne

SEEDED = {"seed_simulator": 0}


def star(shots=20_000):
    def gates():
        qml.RY(0.7, 0)
        for wire in (1, 2, 3, 4):
            qml.CNOT([0, wire])

    return qnode(gates, qml.Z(0) @ qml.Z(4), "default.qubit", shots=shots)


def mixed(shots=20_000):
    def gates():
        qml.RY(1.0, 0)
        qml.SX(1)
        qml.IsingXX(-0.8, [1, 0])
        qml.CY([0, 1])
        qml.IsingZZ(2.5, [1, 2])
        qml.U3(0.3, 0.9, -1.2, 1)

    return qnode(gates, qml.Z(0) + qml.X(0) @ qml.Y(1) + qml.X(1), "default.qubit", shots=shots)


def agrees(result, node):
    close(result.value, qml.set_shots(node, None)(), 4 * result.stderr)


@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeCairoV2", "FakeBrisbane"])
def test_a_routed_circuit_gives_what_the_emulator_predicts(name):
    backend = getattr(fake_provider, name)()
    machine = Machine.from_qiskit(backend)
    node = correct_readout(machine.compile(star()))
    result = prepare(node)().run(backend, options=SEEDED)
    agrees(result, node.update(device=machine.device()))
    assert 0.85 < result.value < 1 and result.shots == 60_000


@pytest.mark.parametrize(
    "names",
    [
        ["rz", "sx", "x", "cx"],
        ["rz", "sx", "ecr"],
        ["rz", "rx", "ry", "rxx"],
        ["rz", "rx", "iswap"],
    ],
    ids=str,
)
def test_native_circuits_arrive_as_they_are(names):
    backend = Backend(names)
    stack = zne(Machine.from_qiskit(backend).compile(mixed()), [1, 3], target="circuit")
    job = prepare(correct_readout(stack))()
    agrees(job.run(backend, options=SEEDED), mixed())
    ((received, _),) = backend.received

    def listed(circuit):
        return [(one.name, [circuit.find_bit(q).index for q in one.qubits]) for one in circuit]

    written = map(QuantumCircuit.from_qasm_str, job.circuits)
    assert sorted(map(listed, received)) == sorted(map(listed, written))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "names",
    [["r", "cz"], ["u", "cx"], ["rz", "sx", "ecr"], ["rz", "sx", "rx", "cz", "rzz"]],
    ids=str,
)
def test_other_gates_are_translated_and_folds_stay(names, compiled):
    backend = Backend(names)
    node = Machine.from_qiskit(backend).compile(mixed()) if compiled else mixed()
    job = prepare(zne(node, [1, 3], target="circuit"))()
    agrees(job.run(backend, options=SEEDED), mixed())
    ((received, _),) = backend.received
    entangling = 4 if compiled else 5  # IsingXX and CY are one block
    assert {circuit.num_nonlocal_gates() for circuit in received} == {entangling, 3 * entangling}
    assert not any("rzz" in circuit.count_ops() for circuit in received)  # IBM limits its angle


def test_turns_about_z_cost_no_pulse_where_frames_are_tracked():
    backend = Backend(["r", "cz"])
    job = prepare(Machine.from_qiskit(backend).compile(mixed(10)))()
    job.run(backend)
    pulses = [text.count("\nrx") + text.count("\nry") for text in job.circuits]
    assert sorted(circuit.count_ops()["r"] for circuit in backend.received[0][0]) == sorted(pulses)


@pytest.mark.parametrize("scheme", ["joint", "echo", "shadows", Joint(reuse_qubits=True)], ids=str)
def test_aer_runs_any_scheme(scheme):
    node = esd(mixed(4000), 2 + (scheme != "echo"), scheme=scheme)
    agrees(prepare(node)().run(AerSimulator(seed_simulator=1)), mixed())


def test_a_batch_of_a_fake_backend():
    job = prepare(qnode(lambda: qml.X(0), qml.Z(0), shots=1000))()
    with Batch(backend=fake_provider.FakeManilaV2()) as batch:
        assert job.run(batch, options=SEEDED).value < -0.8


def dead_coupler():
    backend = Backend(["rz", "sx", "cz"])
    backend.target["cz"][0, 1].error = 1.0
    return backend


@pytest.mark.parametrize(
    ("gates", "backend", "message"),
    [
        (lambda: qml.CNOT([0, 2]), Backend(["rz", "sx", "cx"]), r"\[0, 2\], which line does not"),
        (lambda: qml.Toffoli([0, 1, 2]), Backend(["rz", "sx", "cx"]), "does not couple"),
        (lambda: qml.X(4), Backend(["rz", "sx", "cx"]), "uses qubit 4, but line has only 4"),
        (lambda: qml.X(0), Backend(["rz", "sx"], unreadable=[2]), "cannot measure qubit 2"),
        (lambda: qml.CZ([1, 0]), dead_coupler(), "out of order"),
        (lambda: qml.RX(np.e, 0), Backend(["x", "cx"]), "cannot write the job in the gates"),
    ],
)
def test_nothing_is_sent_of_a_job_that_does_not_fit(gates, backend, message):
    job = prepare(correct_readout(qnode(gates, qml.Z(2), shots=10)))()
    with pytest.raises(ValueError, match=message + r".*@machine\.compile"):
        job.run(backend)
    assert not backend.received


def test_a_machine_without_resets_is_named_as_the_cause():
    backend = Backend(["rz", "sx", "cx"], everywhere=["cx"])
    node = esd(
        qnode(lambda: qml.RY(1.0, 0), qml.Z(0), shots=10), 3, scheme=Joint(reuse_qubits=True)
    )
    machine = Machine.from_qiskit(Backend(["rz", "sx", "cx"]))
    for attempt in (lambda: prepare(node)().run(backend), prepare(machine.compile(node))):
        with pytest.raises(ValueError, match=r"line cannot reset.*Leave reuse_qubits out"):
            attempt()
    assert Machine.from_qiskit(fake_provider.FakeManilaV2()).resets and not backend.received
