"""``prepare`` and ``Job``: through OpenQASM and Qiskit, and through a file."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, exact_counts, flat, qnode

from pennylane_esd import (
    Echo,
    Job,
    Joint,
    Machine,
    correct_readout,
    esd,
    estimate,
    prepare,
    zne,
)
from pennylane_esd.jobs import earlier_kinds, files, storage

SAMPLES = Path(__file__).parent / "version_1"
MANILA = Machine.from_qiskit(FakeManilaV2())
OBSERVABLE = qml.Z(0) + 0.5 * qml.X(0) @ qml.Y(1) + 2 * qml.I(0)
SCHEMES = ["joint", "ancilla", "transversal", Echo(calibrate=True), "shadows"]


def circuit(angle=1.0):
    qml.RY(angle, 0)
    qml.CRX(0.8, [0, 1])


def plain(device="default.qubit", shots=4000):
    return qnode(circuit, OBSERVABLE, device, shots=shots)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("gate", [None, "ECR", "CZ", "ISWAP", "IsingXX", "IsingZZ"])
def test_the_texts_hold_the_circuits(scheme, gate):
    node = esd(plain(), scheme=scheme)
    if gate:
        node = Machine(5, {"RZ": 0, "SX": 0, gate: 0}).compile(node)
    job = prepare(correct_readout(zne(node, [1, 3])))()
    with pytest.warns(match="very same counts") if scheme == "shadows" else patch.dict({}):
        close(job.result(exact_counts(job)).value, plain(shots=None)(), 1e-8)


class Replay(qml.devices.Device):
    """Answers each circuit with given counts."""

    def __init__(self, job, counts):
        super().__init__()
        self.counts = counts

    def execute(self, circuits, execution_config=None):
        results = []
        for tape, counts in zip(circuits, self.counts, strict=True):
            (mp,) = tape.measurements
            samples = np.array(
                [list(key[::-1]) for key, n in counts.items() for _ in range(n)], int
            )
            results.append(mp.process_samples(samples, qml.wires.Wires(sorted(mp.wires))))
        return results


RUN_ELSEWHERE = """
import json, sys
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from pennylane_esd import Job

job, backend = Job.load(sys.argv[1]), FakeManilaV2()
circuits = [QuantumCircuit.from_qasm_str(text) for text in job.circuits]
native = transpile(circuits, backend, initial_layout=range(circuits[0].num_qubits), num_processes=1)
aer = AerSimulator.from_backend(backend)
counts = [
    aer.run(circuit, shots=shots, seed_simulator=10**6 * seed).result().get_counts()
    for seed, (circuit, shots) in enumerate(zip(native, job.shots))
]
result = job.result(counts)
cnots = [circuit.count_ops().get("cx", 0) for circuit in native]
print(json.dumps([counts, cnots, result.value, result.stderr]))
"""


@pytest.mark.slow
def test_a_job_that_runs_in_another_process_equals_estimate(tmp_path):
    def stack(node):
        return correct_readout(zne(MANILA.compile(esd(node, scheme="echo")), [1, 3], target="all"))

    job = prepare(stack(plain()))()
    job.save(tmp_path / "job.json")
    command = [sys.executable, "-c", RUN_ELSEWHERE, tmp_path / "job.json"]
    counts, cnots, value, stderr = json.loads(
        subprocess.run(command, capture_output=True, check=True).stdout
    )
    assert cnots == [text.count("\ncx") for text in job.circuits]
    assert cnots[4:8] == [3 * count for count in cnots[:4]]
    replayed = estimate(stack(plain(Replay(job, counts))))()
    close([value, stderr], [replayed.value, replayed.stderr], 1e-12)
    close(value, plain(shots=None)(), 0.1)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_compiler_cannot_shorten_the_unfolded_circuit_alone(compiled):
    """Qiskit merges these gates where it may, which would change the real scale factors."""
    trained = qml.numpy.array(1.0)  # which our own compiler leaves as it is
    node = qnode(lambda: [circuit(trained) for _ in range(3)], qml.Z(0), shots=100)
    job = prepare(zne(MANILA.compile(node) if compiled else node, [1, 3, 5], target="circuit"))()
    circuits = [QuantumCircuit.from_qasm_str(text) for text in job.circuits]
    native = transpile(circuits, FakeManilaV2(), initial_layout=range(circuits[0].num_qubits))
    assert [circuit.count_ops()["cx"] for circuit in native] == [6, 18, 30]


def test_shadows_keep_their_state_apart_from_their_bases():
    job = prepare(esd(plain(), scheme="shadows"))()
    assert len({text.split("barrier q;")[0] for text in job.circuits}) == 1


def test_resets_are_exported():
    job = prepare(esd(plain(), 3, scheme=Joint(reuse_qubits=True)))()
    circuits = [QuantumCircuit.from_qasm_str(text) for text in job.circuits]
    assert (circuits[0].num_qubits, circuits[0].count_ops()["reset"]) == (5, 2)
    result = job.result(
        AerSimulator(seed_simulator=0).run(circuits, shots=3000).result().get_counts()
    )
    assert result.shots == 6000
    close(result.value, plain(shots=None)(), 4 * result.stderr)


@cache
def three_bits():
    return prepare(qnode(lambda: None, lambda: qml.probs([0, 1, 2]), shots=100))()


def test_a_fit_of_the_users_own_is_taken_at_result(tmp_path):
    def line(factors, values):
        return (3 * values[0] - values[1]) / 2

    prepare(zne(plain(), [1, 3], extrapolate=line, target="circuit"))().save(tmp_path / "job")
    job = Job.load(tmp_path / "job")
    with pytest.raises(ValueError, match=r"cannot be stored\. Pass the same function"):
        job.result(exact_counts(job))
    close(job.result(exact_counts(job), extrapolate=line).value, plain(shots=None)(), 1e-8)


def test_wire_labels_do_not_reach_the_text():
    wire = 'q[0]; include "evil.inc"; //'
    job = prepare(
        esd(qnode(lambda: (qml.RY(1e-9, wire), qml.CNOT([wire, 0])), qml.Z(wire), shots=9))
    )()
    assert "evil" not in job.circuits[0] and "ry(0.000000001)" in job.circuits[0]


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (
            qnode(lambda: qml.AmplitudeDamping(0.1, 0), qml.Z(0), shots=9),
            "has AmplitudeDamping",
        ),
        (qnode(lambda: qml.measure(0, postselect=1), qml.Z(0), shots=9), "cannot postselect"),
        (qnode(lambda: qml.RX(np.nan, 0), qml.Z(0), shots=9), "must be finite"),
        (plain(shots=None), "one number of shots"),
        (qml.transforms.split_non_commuting(plain()), "split_non_commuting, which is code"),
    ],
)
def test_what_cannot_be_prepared(node, message):
    with pytest.raises(ValueError, match=message):
        prepare(node)()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_that_an_editor_has_saved_again(encoding, tmp_path):
    original = SAMPLES / "joint.json"
    text = json.dumps(json.loads(original.read_text()), indent=2, sort_keys=True).replace(
        "\n", "\r\n"
    )
    (tmp_path / "job.json").write_bytes(text.encode(encoding))
    assert Job.load(tmp_path / "job.json").circuits == Job.load(original).circuits


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "is truncated"),
        (lambda text: "", "is truncated"),
        (lambda text: "[" * 10**5, "no JSON file"),
        (lambda text: "[1]", "no job"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.* Upgrade"),
        (lambda text: text.replace("q[1]", "q[2]", 1), "has been changed"),
    ],
)
def test_damaged_files(change, message, tmp_path):
    (tmp_path / "job.json").write_text(change((SAMPLES / "joint.json").read_text()))
    with pytest.raises(ValueError, match=message):
        Job.load(tmp_path / "job.json")


def test_the_size_is_limited_and_a_failed_save_changes_nothing(tmp_path):
    path = tmp_path / "job.json"
    with path.open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(ValueError, match="larger than 200,000,000 bytes"):
        Job.load(path)
    path.write_text("old")
    with patch.object(files.os, "fsync", side_effect=OSError), pytest.raises(OSError):
        three_bits().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((1, name) for name in ["joint", "ancilla", "transversal", "echo", "shadows", "plain"]),
        *((2, name) for name in ["shadows", "zne"]),
        (3, "windows"),
        *((4, name) for name in ["faint", "parity", "clusters"]),
    ],
)
def test_stored_files_give_their_results(version, name):
    """These files must never be written again: they stand for those that users hold."""
    folder = SAMPLES.with_name(f"version_{version}")
    known = json.loads((folder / "results.json").read_text())[name]
    result = Job.load(folder / f"{name}.json").result(known["counts"])
    close(flat(result.value), known["value"], 1e-12)
    close(
        flat(result.stderr) / known["stderr"],
        np.ones(len(known["stderr"])),
        0.05 if name in ("shadows", "windows") else 1e-9,
    )


def test_a_tool_may_write_whole_numbers_with_a_point(tmp_path):
    known = json.loads((SAMPLES / "results.json").read_text())["shadows"]
    pointed = json.loads((SAMPLES / "shadows.json").read_text(), parse_int=float)
    (tmp_path / "job.json").write_text(json.dumps(pointed))
    close(flat(Job.load(tmp_path / "job.json").result(known["counts"]).value), known["value"])


def test_the_samples_hold_every_stored_kind():
    texts = "".join(path.read_text() for path in SAMPLES.parent.glob("version_*/*"))
    assert all(f'"kind": "{kind}"' in texts for kind in storage._KINDS | earlier_kinds.MIGRATIONS)


@pytest.mark.parametrize(
    "measure",
    [
        lambda: (qml.probs(op=qml.X(0)), qml.expval(qml.Z(1))),
        lambda: (qml.expval(OBSERVABLE), qml.var(qml.Y(1))),
    ],
)
@pytest.mark.parametrize("stack", [correct_readout, MANILA.compile, lambda node: node])
def test_without_esd_every_measurement_is_kept(measure, stack):
    job = prepare(stack(qnode(circuit, measure, shots=100)))()
    expected = qnode(circuit, measure, "default.mixed")()
    close(flat(job.result(exact_counts(job)).value), flat(expected), 1e-8)


def test_counts_have_no_estimate():
    node = qnode(circuit, lambda: qml.counts(wires=0), shots=9)
    with pytest.raises(ValueError, match="has no mitigated meaning"):
        estimate(MANILA.compile(node))()


def on_declared(wires):
    def gates():
        qml.RY(1.0, "a")
        qml.RY(2.0, "b")

    return qnode(gates, qml.probs, qml.device("default.qubit", wires=wires))


@pytest.mark.parametrize("stack", [lambda node: node, correct_readout, esd, MANILA.compile])
def test_bare_probabilities_come_in_the_devices_order(stack):
    node = on_declared(["b", "a"])
    job = prepare(stack(qml.set_shots(node, 100)))()
    close(job.result(exact_counts(job)).value, node(), 1e-8)


def test_with_one_copy_bare_probabilities_cover_unused_wires_too():
    node = on_declared(["b", "idle", "a"])
    for stack in (node, MANILA.compile(node)):
        job = prepare(qml.set_shots(stack, 100))()
        close(job.result(exact_counts(job)).value, node(), 1e-8)
    close(correct_readout(node)(), node())
    close(estimate(node)().value, node())


@pytest.mark.parametrize(
    ("gates", "names"),
    [
        ({"RZ": 0, "RX": 1e-4, "RY": 1e-4, "IsingXX": 5e-3}, {"rz", "rx", "ry", "rxx"}),
        ({"U1": 0, "U2": 0, "U3": 0, "CNOT": 0}, {"u1", "u2", "u3", "cx"}),
        ({"RZ": 0, "SX": 0, "CZ": 0}, {"rz", "sx", "cz"}),
    ],
)
def test_calibration_circuits_are_native_and_not_empty(gates, names):
    job = prepare(correct_readout(Machine(3, gates).compile(plain())))()
    for text in job.circuits:
        used = set(QuantumCircuit.from_qasm_str(text).count_ops()) - {"measure"}
        assert used and used <= names
    close(job.result(exact_counts(job)).value, plain(shots=None)(), 1e-8)
