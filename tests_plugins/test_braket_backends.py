"""``Job.run`` on a mock of a Braket device whose qubits count from 1, under the real provider."""

import re
from types import SimpleNamespace
from unittest.mock import Mock, patch

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from braket.aws import AwsDeviceType
from braket.circuits import Circuit
from braket.circuits import gates as braket_gates
from braket.device_schema import DeviceActionType
from braket.device_schema.standardized_gate_model_qpu_device_properties_v1 import (
    StandardizedGateModelQpuDeviceProperties,
)
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program
from braket.parametric import FreeParameter
from braket.program_sets import ProgramSet
from braket.tasks import QuantumTask
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend

from pennylane_esd import Machine, correct_readout, prepare, twirl, zne

LABELS = [1, 2, 3, 4, 5]
EDGES = [(1, 2), (2, 3), (3, 4), (4, 5)]


def calibration():
    def of_kind(name, fidelity):
        return {"fidelityType": {"name": name}, "fidelity": fidelity}

    time = {"value": 5e-5, "unit": "S"}
    figures = [of_kind("READOUT", 0.98), of_kind("RANDOMIZED_BENCHMARKING", 0.999)]
    of_a_pair = {"twoQubitGateFidelity": [of_kind("INTERLEAVED", 0.99) | {"gateName": "CZ"}]}
    return StandardizedGateModelQpuDeviceProperties(
        oneQubitProperties={
            str(label): {"T1": time, "T2": time, "oneQubitFidelity": figures} for label in LABELS
        },
        twoQubitProperties={f"{a}-{b}": of_a_pair for a, b in EDGES},
    )


def fixed_pulses():
    """As Rigetti lists them: ``rx`` takes only some angles."""
    turns = [braket_gates.Rz(FreeParameter("theta"))]
    turns += [braket_gates.Rx(k * np.pi / 2) for k in (-2, -1, 1, 2)]
    places = [(gate, (label,)) for gate in turns for label in LABELS]
    return SimpleNamespace(pulse_sequences=places + [(braket_gates.CZ(), e) for e in EDGES])


class Device:
    """It lists what it has run. The circuits whose numbers are ``failing`` get no result."""

    type, name, arn, aws_session = AwsDeviceType.QPU, "line", "arn", Mock()

    def __init__(self, native=("prx", "cz"), most_programs=None, labels=LABELS):
        self.circuits, self.tasks, self.failing = [], {}, set()
        self.most_programs, self.state_without_result = most_programs, "FAILED"
        self.topology_graph = nx.DiGraph([edge for edge in EDGES if set(edge) <= set(labels)])
        self.gate_calibrations = fixed_pulses() if "rx" in native else None
        openqasm = SimpleNamespace(supportedOperations=list(native), supportedModifiers=[])
        sets = SimpleNamespace(maximumExecutables=most_programs, maximumTotalShots=10_000)
        self.properties = SimpleNamespace(
            action={DeviceActionType.OPENQASM: openqasm}
            | ({DeviceActionType.OPENQASM_PROGRAM_SET: sets} if most_programs else {}),
            standardized=calibration(),
            paradigm=SimpleNamespace(nativeGateSet=list(native)),
            service=SimpleNamespace(shotsRange=(1, 20_000)),
        )

    def _task(self, result):
        task = Mock(QuantumTask, id=f"task-{len(self.tasks)}", **{"result.return_value": result})
        task.state = lambda **_: "COMPLETED" if result else self.state_without_result
        self.tasks[task.id] = task
        return task

    def run(self, programs: ProgramSet):
        assert len(programs) <= self.most_programs and programs.total_shots <= 10_000
        self.circuits += programs.entries
        return self._task(LocalSimulator().run(programs, shots=programs.total_shots).result())

    def run_batch(self, circuits, shots):
        tasks = []
        for circuit in circuits:
            fails = len(self.circuits) in self.failing
            self.circuits.append(circuit)
            tasks.append(
                self._task(None if fails else LocalSimulator().run(circuit, shots).result())
            )
        return SimpleNamespace(tasks=tasks)


def backend_of(device):
    return BraketAwsBackend(device=device)


def finding_tasks(device):
    place = "qiskit_braket_provider.providers.braket_backend.AwsQuantumTask"
    return patch(place, lambda arn: device.tasks[arn])


@qml.qnode(qml.device("default.qubit"))
def plain():
    qml.RY(1.0, 0)
    qml.CNOT([0, 1])
    qml.RX(0.6, 1)
    return qml.expval(qml.Z(0) + 2 * qml.Y(1) @ qml.Z(0))


def job_for(backend):
    compiled = Machine.from_qiskit(backend).compile(qml.set_shots(plain, 2000), layout=[4, 3])
    return prepare(correct_readout(twirl(zne(compiled, [1, 3]), 2, seed=0)))()


def assert_right(result):
    assert abs(result.value - plain()) < 6 * result.stderr < 1  # the simulator takes no seed


@pytest.mark.parametrize("most_programs", [None, 4])
@pytest.mark.parametrize("native", [("prx", "cz"), ("prx", "cz", "barrier"), ("rx", "rz", "cz")])
def test_circuits_run_verbatim_on_their_labels(native, most_programs, tmp_path):
    device = Device(native, most_programs)
    job = job_for(backend_of(device))
    job.submit(backend_of(device), tmp_path)
    with finding_tasks(device):
        result = job.run(backend_of(device), record=tmp_path)
    assert_right(result)
    assert result.shots == sum(job.shots)
    texts = [circuit.to_ir("OPENQASM").source for circuit in device.circuits]
    assert all("#pragma braket verbatim" in text for text in texts)
    assert {qubit for text in texts for qubit in re.findall(r"\$(\d)", text)} == {"4", "5"}
    assert {text.count("cz ") for text in texts} == {0, 1, 3}
    used = {name for text in texts for name in re.findall(r"^(\w+)[ (].*\$", text, re.MULTILINE)}
    assert used == set(native)


def test_only_the_circuits_that_have_failed_run_again(tmp_path):
    device = Device()
    job, device.failing = job_for(backend_of(device)), {1, 2}
    with pytest.raises(RuntimeError, match="2 circuits of part 0 have no result"):
        job.run(backend_of(device), record=tmp_path)
    n_before = len(device.circuits)
    result = job.run(backend_of(device), record=tmp_path)
    assert_right(result)
    assert len(device.circuits) == n_before + 2 and result.shots == sum(job.shots)


def test_a_task_that_still_waits_is_not_sent_again(tmp_path):
    device = Device()
    job, device.failing, device.state_without_result = job_for(backend_of(device)), {0}, "QUEUED"
    for _ in range(2):
        with finding_tasks(device), pytest.raises(TimeoutError, match="which is QUEUED"):
            job.run(backend_of(device), record=tmp_path)
    assert len(device.circuits) == 8


def test_the_export_writes_labels_and_their_results_are_read():
    job = job_for(backend_of(Device()))
    texts = job.export("braket", gates=["prx", "cz"])
    for text in (*texts, *job.export("qasm3")):
        assert set(re.findall(r"\$(\d)", text)) == {"4", "5"}
    runs = (LocalSimulator().run(Program(source=text), shots=2000) for text in texts)
    assert_right(job.result([run.result() for run in runs]))


def test_a_program_set_is_read_as_its_circuits():
    job = prepare(qml.set_shots(plain, 2000))()
    programs = ProgramSet([Circuit.from_ir(text) for text in job.export("braket")], 2000)
    assert_right(job.result(LocalSimulator().run(programs, shots=programs.total_shots).result()))


@pytest.mark.filterwarnings("ignore:.*topology")
def test_a_job_is_refused_once_the_qubits_have_other_numbers():
    job, device = job_for(backend_of(Device())), Device(labels=LABELS[1:])
    with pytest.raises(ValueError, match="was the one labelled 4"):
        job.run(backend_of(device))
    assert not device.circuits


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_local_backend():
    node = correct_readout(zne(qml.set_shots(plain, 2000), [1, 3]))
    assert_right(prepare(node)().run(BraketLocalBackend()))
