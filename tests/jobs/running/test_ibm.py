"""IBM gets a few circuits with tables of angles, and the user learns first what they cost."""

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, qnode

from benchmarks.ibm_service import Cloud
from pennylane_esd import (
    Machine,
    MitigationWarning,
    correct_readout,
    esd,
    prepare,
    twirl,
    zne,
)
from pennylane_esd.jobs.running.listing import Listing
from pennylane_esd.jobs.running.qiskit_circuits import Writer
from pennylane_esd.jobs.running.tables import with_angles

MANILA = Machine.from_qiskit(FakeManilaV2())


@pytest.fixture
def cloud(tmp_path):
    return Cloud(tmp_path / "cloud")


def ladder(shots=None, width=3):
    def gates(angle=0.9):
        qml.RY(angle, 0)
        for wire in range(width - 1):
            qml.CNOT([wire, wire + 1])
            qml.RZ(0.4, wire + 1)
            qml.CNOT([wire, wire + 1])
            qml.RX(0.7, wire + 1)

    return qnode(gates, qml.Z(1) + qml.X(0) @ qml.Y(1), "default.qubit", shots=shots)


def unitary(circuit):
    return Operator(circuit.remove_final_measurements(inplace=False))


def pulses(circuit):
    return sum(circuit.count_ops().get(name, 0) for name in ("sx", "x"))


def tabulated(job, backend):
    """For each of the job's circuits, what it is to be, and its table's circuit with its row."""
    writer, content = Writer(backend), job._content
    listing = writer.native(Listing.of_job(content))
    tables = with_angles(listing, [circuit["family"] for circuit in content["circuits"]])
    sent = {
        index: writer.circuit(table.program).assign_parameters(row)
        for table in tables
        for index, row in zip(table.circuits, table.angles, strict=True)
    }
    return tables, [(QuantumCircuit.from_qasm_str(t), sent[i]) for i, t in enumerate(job.circuits)]


@pytest.mark.parametrize(
    "stack",
    [
        lambda node: twirl(MANILA.compile(node), 40, seed=0),
        lambda node: twirl(node, 40, seed=0),
        lambda node: twirl(MANILA.compile(esd(node, scheme="shadows")), 2, seed=0),
        lambda node: twirl(zne(MANILA.compile(node), [1, 3]), 20, seed=0),
        lambda node: twirl(MANILA.compile(esd(node, scheme="echo")), 24, seed=0),
    ],
)
def test_each_row_of_a_table_is_its_circuit(stack):
    job = prepare(correct_readout(stack(ladder(10_000))))()
    tables, pairs = tabulated(job, FakeManilaV2())
    assert len(tables) <= 8 and len(pairs) > 64
    for wanted, sent in pairs[::5] + pairs[-2:]:
        widened = QuantumCircuit(wanted.num_qubits, wanted.num_clbits).compose(sent)
        assert unitary(wanted).equiv(unitary(widened)) and pulses(sent) >= pulses(wanted)
        assert wanted.count_ops().get("cx") == sent.count_ops().get("cx")
    assert [pulses(wanted) == pulses(sent) for wanted, sent in pairs[-2:]] == [True, True]


def test_the_pulses_that_a_table_adds_grow_in_step_with_the_scale_factor():
    def gates():
        qml.RY(0.9, 0)
        qml.CNOT([0, 1])
        qml.CNOT([1, 2])

    node = qnode(gates, qml.Z(2), shots=10_000)
    job = prepare(twirl(zne(MANILA.compile(node), [1, 3, 5]), 64, seed=0))()
    _, pairs = tabulated(job, FakeManilaV2())
    counts = [{pulses(sent) for _, sent in pairs[start : start + 64]} for start in (0, 64, 128)]
    (least,) = counts[0]
    assert counts == [{least}, {3 * least}, {5 * least}]


def test_a_few_shapes_get_no_further_pulse():
    job = prepare(twirl(MANILA.compile(ladder(1000)), 16, seed=0))()
    _, pairs = tabulated(job, FakeManilaV2())
    assert all(pulses(wanted) == pulses(sent) for wanted, sent in pairs)


def test_a_reset_stays_where_it_is():
    def gates():
        for angle in (2.0, 0.5, 0.8):
            qml.measure(0, reset=True)
            qml.RY(angle, 0)
            qml.CNOT([0, 1])

    job = prepare(twirl(MANILA.compile(qnode(gates, qml.Z(0), shots=8000)), 80, seed=0))()
    (_,), pairs = tabulated(job, FakeManilaV2())
    circuits = [sent for _, sent in pairs]
    result = job.result(AerSimulator(seed_simulator=0).run(circuits, shots=100).result())
    close(result.value, np.cos(0.8), 4 * result.stderr)


def test_a_twirled_job_is_a_few_circuits_in_one_part(cloud, capsys):
    node = zne(MANILA.compile(ladder(6400)), [1, 3], extrapolate="linear")
    job, backend = prepare(correct_readout(twirl(node, 32, seed=0), shots=3200))(), cloud.backend()
    cost = job.cost(backend)
    assert not len(cloud)
    result = job.run(backend, options={"dynamical_decoupling": {"enable": True}})
    close(result.value, ladder()(), 4 * result.stderr)
    assert (cost.circuits, cost.parts, cost.shots) == (6, 1, result.shots)
    assert f"Sending 32,000 shots to {backend.name} in 1 part" in capsys.readouterr().err
    (request,) = cloud.requests
    assert len(request.pubs) <= 64 and request.decoupling["skip_reset_qubits"]
    is_calibration = ["cx" not in pub.circuit.count_ops() for pub in request.pubs]
    assert all(map(any, np.array_split(is_calibration, 4)))
    for pub in request.pubs:
        gates = (one for one in pub.circuit if one.name not in ("delay", "barrier"))
        assert len({qubit for gate in gates for qubit in gate.qubits}) <= 3


def test_a_curve_is_one_table(cloud):
    angles = np.linspace(0.1, 1.4, 20)
    node = qnode(lambda angle: qml.RY(angle, 0), qml.Z(0), shots=2000)
    result = prepare(MANILA.compile(node))(angles).run(cloud.backend())
    assert np.all(abs(result.value - np.cos(angles)) < 4 * result.stderr)
    assert {pub.values.shape[1] for pub in cloud.requests[0].pubs} == {1}


def slow_machine(cloud):
    """It repeats as seldom as Miami."""
    backend = cloud.backend()
    backend.configuration().default_rep_delay = 4e-3
    return backend


def test_the_time_is_that_of_the_shots_and_the_delays_between_them(cloud):
    job = prepare(qnode(lambda: (qml.X(0), qml.CNOT([0, 1])), qml.Z(1), shots=10**6))()
    target = FakeManilaV2().target
    steps = [("reset", (0,)), ("x", (0,)), ("cx", (0, 1)), ("measure", (1,))]
    shot = sum(target[name][qubits].duration for name, qubits in steps)
    close(job.cost(FakeManilaV2()).seconds, 10**6 * (250e-6 + shot) + 2, 1e-6)
    faster = job.cost(cloud.backend(), options={"execution": {"rep_delay": 1e-4}})
    close(faster.seconds, 10**6 * (1e-4 + shot) + 2, 1e-6)
    assert "about 67 min" in repr(job.cost(slow_machine(cloud)))
    assert job.cost(AerSimulator()).seconds is None


@pytest.mark.parametrize(("options", "cap"), [({}, 3 * 3600), ({"max_execution_time": 900}, 900)])
def test_parts_keep_to_the_limit_of_time(cloud, tmp_path, options, cap):
    job = prepare(MANILA.compile(ladder(2 * 10**6)))()
    job.submit(slow_machine(cloud), tmp_path / "record", options=options)
    assert cloud.shots == 4 * 10**6
    assert all(cap / 4 < 4e-3 * request.shots < cap / 2 for request in cloud.requests)


def test_parts_that_wait_are_cut_to_a_new_limit(cloud, tmp_path):
    job, record = prepare(MANILA.compile(ladder(100_000)))(), tmp_path / "record"
    cloud.accidents["request", "0"] = ConnectionError()
    with pytest.raises(ConnectionError):
        job.submit(slow_machine(cloud), record)
    result = job.run(slow_machine(cloud), record=record, options={"max_execution_time": 600})
    assert cloud.shots == result.shots == 200_000 and len(cloud) == 3


def test_at_most_ten_million_executions_go_at_a_time(cloud, tmp_path):
    prepare(MANILA.compile(ladder(12_000_001)))().submit(cloud.backend(), tmp_path / "record")
    assert cloud.shots == 24_000_002 and max(r.shots for r in cloud.requests) <= 10**7


def test_the_samplers_twirling_is_priced(cloud):
    job = prepare(qnode(lambda: qml.X(0), qml.Z(0), shots=250))()
    twirling = {"enable_gates": True, "num_randomizations": 300, "shots_per_randomization": 100}
    with pytest.warns(MitigationWarning, match="bills 30,000 shots, where the job asks for 250"):
        assert job.cost(cloud.backend(), options={"twirling": twirling}).shots == 30_000
