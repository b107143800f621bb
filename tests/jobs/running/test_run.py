"""Hardware time is paid for: whatever goes wrong, nothing is lost and nothing runs twice."""

import io
import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from backends import Backend
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import SamplerOptions
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, qnode

from benchmarks.ibm_service import FAILED, INSTANCES, RAN_TOO_LONG, Cloud
from pennylane_esd import Job, Machine, MitigationWarning, correct_readout, prepare, zne
from pennylane_esd.jobs.running.record import locked

MANILA = Machine.from_qiskit(FakeManilaV2())
DECOUPLING = {"dynamical_decoupling": {"enable": True}}


def plain(shots=None):
    observable = qml.Z(1) + 0.3 * qml.X(0) @ qml.X(1)
    return qnode(lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1])), observable, shots=shots)


@cache
def three_parts():
    return prepare(correct_readout(zne(MANILA.compile(plain(2000)), [1, 3], extrapolate=1)))()


@pytest.fixture
def cloud(tmp_path):
    return Cloud(tmp_path / "cloud")


@pytest.fixture
def ibm(cloud):
    """It takes so few circuits at a time that ``three_parts`` earns its name."""
    backend = cloud.backend()
    with patch.object(type(backend), "max_circuits", 2):
        yield backend


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record"


def is_whole(result):
    close(result.value, plain()(), 4 * result.stderr)
    return result.shots == sum(three_parts().shots)


@pytest.mark.parametrize("kind", [dict, lambda options: SamplerOptions(**options)])
def test_ibm_gets_each_part_with_the_options(ibm, cloud, kind):
    options = kind(DECOUPLING | {"environment": {"job_tags": ["mine"]}})
    assert is_whole(three_parts().run(ibm, options=options))
    assert len(cloud) == 3
    assert all(r.decoupling["enable"] and "mine" in r.sent["job_tags"] for r in cloud.requests)


COLLECT = """
import sys
from pathlib import Path
from benchmarks.ibm_service import Cloud
from pennylane_esd import Job

record = Path(sys.argv[1])
backend = Cloud(record.parent / "cloud").backend()
print(Job.load(record / "job.json").run(backend, record=record).value)
"""


def test_another_process_collects_what_was_submitted(ibm, cloud, record):
    cloud.accidents["result", "0"] = AssertionError("submit must not wait")
    three_parts().submit(ibm, record, options=DECOUPLING)
    three_parts().submit(ibm, record)
    command, root = [sys.executable, "-c", COLLECT, record], Path(__file__).parents[3]
    value = float(subprocess.run(command, capture_output=True, check=True, cwd=root).stdout)
    assert cloud.shots == sum(three_parts().shots)
    shutil.rmtree(cloud.folder)
    result = three_parts().run(ibm, record=record)
    assert is_whole(result) and result.value == value == three_parts().result(record).value


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
@pytest.mark.parametrize("event", ["request", "reply", "result"])
def test_an_interruption(ibm, cloud, record, event, error, named):
    cloud.accidents = {(event, "1"): error()}
    where = {"record": record} if named else {}
    with pytest.raises(error) as caught:
        three_parts().run(ibm, **where)
    assert is_whole(three_parts().run(ibm, **where))
    assert cloud.shots == sum(three_parts().shots)
    if not named:
        (note,) = caught.value.__notes__
        assert not Path(note.split("'")[1]).exists()


@pytest.mark.parametrize("event", ["reply", "result"])
def test_a_part_is_found_in_another_instance(ibm, cloud, record, event):
    first = cloud.backend(instance=INSTANCES[1])
    first.service.jobs(instance=INSTANCES[1])
    cloud.accidents = {(event, "1"): ConnectionError()}
    with pytest.raises(ConnectionError):
        three_parts().run(first, record=record)
    assert is_whole(three_parts().run(ibm, record=record))
    assert cloud.shots == sum(three_parts().shots)
    assert ibm.service.active_instance() == INSTANCES[0]


def test_a_search_that_fails_sends_nothing(ibm, cloud, record):
    cloud.accidents = {("reply", "0"): ConnectionError(), ("search", INSTANCES[0]): TimeoutError()}
    for error in (ConnectionError, TimeoutError):
        with pytest.raises(error):
            three_parts().run(ibm, record=record)
    assert len(cloud) == 1


def test_only_a_failed_part_is_sent_again_and_with_the_same_options(ibm, cloud, record):
    cloud.states = {"0": FAILED}
    with pytest.raises(RuntimeError, match=r"1 of 3 parts failed.* part 0 \(0: .*The refrigerator"):
        three_parts().run(ibm, record=record, options=DECOUPLING)
    assert len(list(record.glob("part-*"))) == 2
    with pytest.raises(ValueError, match="Pass the same options"):
        three_parts().run(ibm, record=record)
    with pytest.raises(ValueError, match=r"1 of the 3 parts .* no counts yet"):
        three_parts().result(record)
    assert is_whole(three_parts().run(ibm, record=record, options=DECOUPLING))
    assert len(cloud) == 4


def test_a_retry_does_not_drop_the_options(cloud, record):
    job, cloud.states = prepare(plain(100))(), {"0": FAILED}
    with pytest.raises(RuntimeError, match="failed"):
        job.run(cloud.backend(), record=record, options=DECOUPLING)
    with pytest.raises(ValueError, match=r"was begun with options.*options=\{\} to go on"):
        job.run(cloud.backend(), record=record)
    assert job.run(cloud.backend(), record=record, options={}).shots == 200


def test_a_record_takes_over_a_run_that_had_none(ibm, cloud, record):
    cloud.accidents["result", "1"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        three_parts().run(ibm)
    assert is_whole(three_parts().run(ibm, record=record)) and len(cloud) == 3


def test_a_reply_that_was_cut_off_is_fetched_again_before_any_resending(ibm, cloud, record):
    cloud.accidents["result", "1"] = ValueError("Expecting value")
    assert is_whole(three_parts().run(ibm, record=record, resend=True)) and len(cloud) == 3


def test_a_record_serves_a_job_with_the_same_circuits_and_another_recipe(ibm, cloud, record):
    """As when a later release prepares the job."""

    def job_with(fit):
        return prepare(zne(MANILA.compile(plain(100)), [1, 3, 5], extrapolate=fit))()

    job_with("linear").submit(ibm, record)
    n_parts = len(cloud)
    value = job_with(2).run(ibm, record=record).value
    assert value == job_with("linear").result(record, extrapolate=2).value
    assert len(cloud) == n_parts


def test_a_part_that_ran_too_long_is_sent_again_in_halves(ibm, cloud, record):
    cloud.states = {"1": RAN_TOO_LONG}
    with pytest.raises(RuntimeError, match="ran too long, was billed, and is halved"):
        three_parts().run(ibm, record=record)
    assert is_whole(three_parts().run(ibm, record=record))
    assert [request.shots for request in cloud.requests] == [4000, 4000, 4000, 2000, 2000]


@pytest.mark.parametrize(
    ("lose", "cause"),
    [
        (lambda cloud: cloud.deleted.add("1"), "deleted, has expired"),
        (lambda cloud: cloud.results("1"), "result is empty"),
        (lambda cloud: cloud.expired.add("1"), "Gone"),
        (
            lambda cloud: cloud.replies.update({"1": lambda pubs: pubs[:1]}),
            "1 results for its 2|cannot be decoded",
        ),
    ],
)
def test_a_lost_part_is_sent_again_only_if_that_is_asked(ibm, cloud, record, lose, cause):
    three_parts().submit(ibm, record, options={"environment": {"private": True}})
    lose(cloud)
    with pytest.raises(RuntimeError, match=f"Part 1 was sent as 1: .*({cause}).*resend=True"):
        three_parts().run(ibm, record=record)
    with pytest.raises(RuntimeError, match="resend=True"):
        three_parts().run(ibm, record=record)
    assert len(cloud) == 3 and len(list(record.glob("part-*"))) == 2
    assert is_whole(three_parts().run(ibm, record=record, resend=True))
    assert len(cloud) == 4


def test_a_part_that_a_vendor_does_not_find(record):
    backend, job = Backend(["rz", "sx", "cx"]), prepare(plain(100))()
    backend.retrieve_job = lambda task_id: None
    job.submit(backend, record)
    with pytest.raises(RuntimeError, match=r"retrieve_job does not find it.*resend=True"):
        job.run(backend, record=record)
    assert len(backend.received) == 1
    assert job.run(backend, record=record, resend=True).shots == 200


def misreading(probability):
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [probability, 1 - probability]]))
    return model


def test_a_finished_record_does_not_answer_for_other_noise(record):
    job = prepare(qnode(lambda: qml.X(0), qml.Z(0), shots=1000))()

    def run(folder, own=None, given=None):
        options = given and {"simulator": {"noise_model": misreading(given)}}
        backend = AerSimulator(noise_model=own and misreading(own))
        return job.run(backend, options=options, record=record / folder).value

    assert run("clean") == -1
    assert run("given", given=0.25) == run("given", given=0.25) == run("given") > -0.7
    assert run("own", own=0.25) == run("own", own=0.25) > -0.7
    for folder, noise in [
        ("clean", {"given": 0.25}),
        ("clean", {"own": 0.25}),
        ("given", {"given": 0.1}),
        ("own", {"own": 0.1}),
        ("own", {}),
    ]:
        with pytest.raises(ValueError, match="or name a new folder"):
            run(folder, **noise)


def test_a_finished_record_is_only_read(ibm, record):
    value = three_parts().run(ibm, record=record).value
    (record / ".lock").unlink(missing_ok=True)
    with patch("os.open", side_effect=PermissionError):  # which chmod would not give to root
        assert three_parts().run(ibm, record=record).value == value
    assert not (record / ".lock").exists()


def test_paid_counts_are_fitted_again(ibm, cloud, record):
    job = prepare(zne(MANILA.compile(plain(1000)), [1, 3, 5], extrapolate="richardson"))()
    with pytest.raises(ValueError, match="needs at least 4 scale factors"):
        job.run(ibm, extrapolate=3)
    assert not len(cloud)
    first, linear = job.run(ibm, options=DECOUPLING), job.run(ibm, extrapolate="linear")
    (fit,) = first.fits
    close(linear.value, np.polyfit(fit.scale_factors, fit.points, 1)[1])
    assert linear.value == job.result(job.counts, extrapolate=1).value != first.value
    assert job.run(ibm, extrapolate="linear").value == linear.value
    assert job.run(ibm, extrapolate=lambda factors, values: values[0]).value == fit.points[0]
    assert cloud.shots == first.shots
    job.run(ibm)
    assert cloud.shots == 2 * first.shots
    job.run(ibm, record=record)
    assert job.run(ibm, record=record, extrapolate=1).fits[0].curves == "linear"
    assert cloud.shots == 3 * first.shots


def test_counts_outlive_a_fit_that_fails(ibm, cloud):
    def broken(factors, values):
        raise ZeroDivisionError

    job = prepare(zne(MANILA.compile(plain(1000)), [1, 3], extrapolate=broken, target="circuit"))()
    with pytest.raises(ValueError, match="Pass the same function"):
        job.run(ibm)
    assert not len(cloud)
    with pytest.raises(ZeroDivisionError) as caught:
        job.run(ibm, extrapolate=broken)
    kept = caught.value.__notes__[-1].split("'")[1]
    result = job.run(ibm, record=kept, extrapolate=lambda factors, values: values[0])
    shutil.rmtree(kept)
    assert job.run(ibm, extrapolate="linear").shots == cloud.shots == result.shots == 4000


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


def test_a_record_serves_one_job_one_backend_and_one_process(ibm, cloud, record):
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
    assert len(cloud) == 3


@pytest.mark.parametrize(
    "damage", [lambda content, _: content[:-30], lambda *_: b"", lambda _, other: other]
)
def test_damaged_counts_are_refused_and_can_be_fetched_again(ibm, cloud, record, damage):
    expected = three_parts().run(ibm, record=record).value
    first, second = record / "part-0.npz", record / "part-1.npz"
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    with pytest.raises(ValueError, match=r"part-0\.npz is damaged"):
        three_parts().run(ibm, record=record)
    first.unlink()
    assert three_parts().run(ibm, record=record).value == expected
    assert len(cloud) == 3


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
def test_bad_options(ibm, cloud, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        three_parts().run(ibm, options=options)
    assert not len(cloud)


def test_options_that_do_less_than_they_seem_to(ibm):
    with pytest.warns(MitigationWarning, match="leaves out their scatter"):
        three_parts().cost(ibm, options={"twirling": {"enable_gates": True}})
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


def test_a_record_of_version_1_gives_its_result(ibm, cloud, record):
    """This folder must never be written again: it stands for those that users hold."""
    shutil.copytree(Path(__file__).parent / "version_1", record)
    result = Job.load(record / "job.json").run(ibm, record=record)
    close(result.value, 0.6182572614107883, 1e-12)
    assert not len(cloud)


def test_a_record_of_version_2_gives_its_result(ibm, cloud, record):
    """This folder must never be written again either."""
    shutil.copytree(Path(__file__).parent / "version_2", record)
    result = Job.load(record / "job.json").run(ibm, record=record, options=DECOUPLING)
    close(result.value, [0.9, 0.485], 1e-12)
    assert not len(cloud)


@pytest.mark.filterwarnings("ignore:The options seed_simulator")
def test_a_record_of_version_1_goes_on_where_it_has_stopped(ibm, cloud, record):
    shutil.copytree(Path(__file__).parent / "version_1", record)
    (record / "part-1.npz").unlink()
    job = Job.load(record / "job.json")
    options = json.loads((record / "run.json").read_text())["run"]["options"]
    result = job.run(ibm, record=record, options=options, resend=True)
    close(result.value, 0.6182572614107883, 6 * result.stderr)
    assert cloud.shots < result.shots == sum(job.shots)
