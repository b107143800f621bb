"""Hardware time is paid for: whatever goes wrong, nothing is lost and nothing runs twice."""

import io
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pennylane as qml
import pytest
from backends import Backend
from ibm_service import ibm_backend
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerOptions
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, qnode

from pennylane_esd import Job, Machine, MitigationWarning, correct_readout, esd, prepare, zne
from pennylane_esd.jobs.running.record import locked

MANILA = Machine.from_qiskit(FakeManilaV2())
DECOUPLING = {"dynamical_decoupling": {"enable": True}}


def plain(shots=None):
    observable = qml.Z(1) + 0.3 * qml.X(0) @ qml.X(1)
    return qnode(lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1])), observable, shots=shots)


@cache
def three_parts():
    node = MANILA.compile(esd(plain(4000), 1, shot_split="auto"))
    return prepare(correct_readout(node, shots=500))()


@pytest.fixture
def ibm(tmp_path):
    with ibm_backend(tmp_path / "cloud") as backend:
        yield backend


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record"


def is_whole(result):
    close(result.value, plain()(), 4 * result.stderr)
    return result.shots == sum(three_parts().shots)


def sent(backend):
    return sum(task.shots * len(task.circuits) for task in backend.service.tasks)


@pytest.mark.parametrize("kind", [dict, lambda options: SamplerOptions(**options)])
def test_ibm_gets_parts_of_equal_shots_with_the_options(ibm, kind):
    options = kind(DECOUPLING | {"environment": {"job_tags": ["mine"]}})
    assert is_whole(three_parts().run(ibm, options=options))
    tasks = ibm.service.tasks
    assert [len(task.circuits) for task in tasks] == [1, 1, 2]
    assert all(task.decouples and "mine" in task.tags for task in tasks)


def test_ibm_gets_at_most_ten_million_executions_at_a_time(ibm, record):
    prepare(MANILA.compile(plain(12_000_001)))().submit(ibm, record)
    assert sent(ibm) == 24_000_002 and len(ibm.service.tasks) == 4


COLLECT = """
import sys
from pathlib import Path
from ibm_service import ibm_backend
from pennylane_esd import Job

record = Path(sys.argv[1])
with ibm_backend(record.parent / "cloud") as backend:
    print(Job.load(record / "job.json").run(backend, record=record).value)
"""


def test_another_process_collects_what_was_submitted(ibm, record):
    ibm.service.accidents["result", "0"] = AssertionError("submit must not wait")
    three_parts().submit(ibm, record, options=DECOUPLING)
    three_parts().submit(ibm, record)
    command, tests = [sys.executable, "-c", COLLECT, record], Path(__file__).parents[2]
    value = float(subprocess.run(command, capture_output=True, check=True, cwd=tests).stdout)
    assert sent(ibm) == sum(three_parts().shots)
    shutil.rmtree(ibm.service.folder)
    result = three_parts().run(ibm, record=record)
    assert is_whole(result) and result.value == value


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
@pytest.mark.parametrize("event", ["request", "reply", "result"])
def test_an_interruption(ibm, record, event, error, named):
    ibm.service.accidents = {(event, "1"): error(), ("status", "1"): ConnectionError()}
    where = {"record": record} if named else {}
    with pytest.raises(error) as caught:
        three_parts().run(ibm, **where)
    assert is_whole(three_parts().run(ibm, **where))
    assert sent(ibm) == sum(three_parts().shots)
    if not named:
        (note,) = caught.value.__notes__
        assert not Path(note.split("'")[1]).exists()


def test_only_a_failed_part_is_sent_again_and_with_the_same_options(ibm, record):
    ibm.service.failing = {"0"}
    with pytest.raises(RuntimeError, match=r"1 of 3 parts failed.* part 0 \(0: The refrigerator"):
        three_parts().run(ibm, record=record, options=DECOUPLING)
    assert len(list(record.glob("part-*"))) == 2
    with pytest.raises(ValueError, match="Pass the same options"):
        three_parts().run(ibm, record=record)
    assert is_whole(three_parts().run(ibm, record=record, options=DECOUPLING))
    assert len(ibm.service.tasks) == 4


def test_counts_outlive_a_fit_that_fails(ibm):
    def broken(factors, values):
        raise ZeroDivisionError

    job = prepare(zne(MANILA.compile(plain(1000)), [1, 3], extrapolate=broken, target="circuit"))()
    with pytest.raises(ValueError, match="Pass the same function"):
        job.run(ibm)
    assert not ibm.service.tasks
    with pytest.raises(ZeroDivisionError) as caught:
        job.run(ibm, extrapolate=broken)
    kept = caught.value.__notes__[-1].split("'")[1]
    result = job.run(ibm, record=kept, extrapolate=lambda factors, values: values[0])
    shutil.rmtree(kept)
    assert sent(ibm) == result.shots == 4000


def test_a_simulator_is_waited_for_and_its_parts_get_seeds_of_their_own(record):
    backend = Backend(["rz", "sx", "x", "cx"], everywhere=["cx"])
    backend.options.set_validator("shots", (1, 1000))
    job = prepare(plain(2500))()
    job.submit(backend, record, options={"simulator": {"seed_simulator": 0}})
    assert [options["shots"] for _, options in backend.received] == [833, 834]
    assert len({options["seed_simulator"] for _, options in backend.received}) == 2
    result = job.run(backend, record=record)
    assert len(backend.received) == 2 and result.shots == 5000
    assert result.value == job.run(backend, options={"seed_simulator": 0}).value


def test_on_aer_no_two_circuits_share_the_seeds_of_their_shots():
    backend, job = AerSimulator(), prepare(plain(10_000))()
    with patch.object(backend, "run", wraps=backend.run) as run:
        assert job.run(backend).shots == 20_000
    ((circuits,), options), *_ = run.call_args_list
    seeds = [one.seed_simulator for one in backend.run(circuits, shots=1).result().results]
    assert options["shots"] <= seeds[1] - seeds[0]


def test_a_part_that_cannot_be_looked_up_is_not_sent_again_unasked(record):
    backend, job = Backend(["rz", "sx", "cx"]), prepare(plain(100))()
    with patch.object(backend, "run", side_effect=TimeoutError), pytest.raises(TimeoutError):
        job.run(backend, record=record)
    with pytest.raises(RuntimeError, match="may have been sent before"):
        job.run(backend, record=record)
    assert not backend.received and job.run(backend, record=record).shots == 200


def test_a_simulator_that_reports_its_failure_in_the_result(record):
    job = prepare(qnode(lambda: None, lambda: qml.probs(range(9)), shots=9))()
    small = {"run_options": {"method": "density_matrix", "max_memory_mb": 1}}
    with pytest.raises(RuntimeError, match=r"1 of 1 parts failed.*memory"):
        job.run(AerSimulator(), record=record, options=small)
    assert job.run(AerSimulator(), record=record).value[0] == 1


def test_a_record_serves_one_job_one_backend_and_one_process(ibm, record):
    three_parts().submit(ibm, record)
    with pytest.raises(ValueError, match="record of another job"):
        prepare(plain(10))().run(ibm, record=record)
    with pytest.raises(ValueError, match="not on aer_simulator"):
        three_parts().run(AerSimulator(), record=record)
    with locked(record), pytest.raises(RuntimeError, match="Another process"):
        three_parts().run(ibm, record=record)
    with pytest.raises(ValueError, match="is a file"):
        three_parts().run(ibm, record=record / "job.json")
    (record / "run.json").unlink()
    with pytest.raises(ValueError, match="holds another job"):
        prepare(plain(10))().run(ibm, record=record)
    assert len(ibm.service.tasks) == 3


@pytest.mark.parametrize(
    "damage", [lambda content, _: content[:-30], lambda *_: b"", lambda _, other: other]
)
def test_damaged_counts_are_refused_and_can_be_fetched_again(ibm, record, damage):
    expected = three_parts().run(ibm, record=record).value
    first, second = record / "part-0.npz", record / "part-1.npz"
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    with pytest.raises(ValueError, match=r"part-0\.npz is damaged"):
        three_parts().run(ibm, record=record)
    first.unlink()
    assert three_parts().run(ibm, record=record).value == expected
    assert len(ibm.service.tasks) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resilience_level": 1}, "no option 'resilience_level'"),
        ({"default_shots": 5}, "holds its shots"),
        ({"execution": {"meas_type": "kerneled"}}, "needs bits"),
        ({"execution": {"init_qubits": False}}, "must start from"),
        ({"dynamical_decoupling": True}, "must be a dict"),
        ({"dynamical_decoupling": {"sequence_type": "?"}}, "sequence_type"),
        ("fast", "options must be a dict"),
    ],
)
def test_bad_options(ibm, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        three_parts().run(ibm, options=options)
    assert not ibm.service.tasks


def test_options_that_do_less_than_they_seem_to(ibm):
    with pytest.warns(MitigationWarning, match="leaves out their scatter"):
        three_parts().run(ibm, options={"twirling": {"enable_gates": True}})
    with pytest.warns(match="dynamical_decoupling have no effect on aer_simulator"):
        three_parts().run(AerSimulator(), options=DECOUPLING)
    with pytest.warns(match="options noise_modle have no effect"):
        three_parts().run(AerSimulator(), options={"simulator": {"noise_modle": 1}})
    with pytest.raises(TypeError, match="runs on a Qiskit backend"):
        three_parts().run(MANILA)


def test_progress_is_shown_in_a_terminal(ibm):
    stream = io.StringIO()
    stream.isatty = lambda: True
    with patch.object(sys, "stderr", stream):
        three_parts().run(ibm)
    assert "fake_manila:   0%" in stream.getvalue()


def test_a_record_of_version_1_gives_its_result(ibm, record):
    """This folder must never be written again: it stands for those that users hold."""
    shutil.copytree(Path(__file__).parent / "version_1", record)
    result = Job.load(record / "job.json").run(ibm, record=record)
    close(result.value, 0.6182572614107883, 1e-12)
    assert not ibm.service.tasks
