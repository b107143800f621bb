"""Both rounds on a mock of IBM's service: their cost, their record, and interruptions."""

import shutil
from pathlib import Path
from unittest.mock import patch

import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeQuitoV2
from reference import close

from benchmarks.ibm_service import Cloud
from benchmarks.sending import bits_of
from benchmarks.stand_in import StandIn
from pennylane_esd import Job, mitigate
from pennylane_esd.blind.allotment import Allotter

FAKE = FakeManilaV2()
STAND_IN = StandIn(FAKE, coherent=0.2, drifted=True)
STORED = Path(__file__).parent / "record"


@qml.qnode(qml.device("default.qubit"))
def pair(angle):
    qml.RY(angle, "a")
    qml.CNOT(["a", "b"])
    return qml.expval(qml.Z("a") @ qml.Z("b")), qml.expval(qml.Z("b"))


@pytest.fixture
def cloud(tmp_path):
    return Cloud(tmp_path / "cloud", lambda pub, rng: bits_of(STAND_IN, pub, rng))


def test_the_cost_is_known_before_anything_is_sent(cloud):
    cost = mitigate(pair, cloud.backend(), shots=1_000_000).cost(1.0)
    assert (len(cloud), cost.shots) == (0, 1_000_000)
    delay = FAKE.configuration().default_rep_delay
    assert 1e6 * delay < cost.seconds < 1.2e6 * delay


def test_both_rounds_survive_an_interruption(cloud, tmp_path):
    def call(angle=1.0, fake=FAKE):
        return mitigate(pair, cloud.backend(fake), shots=20_000, record=tmp_path / "kept")(angle)

    cloud.accidents["result", "0"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        call()
    in_the_pilot, of_the_pilot = len(cloud), cloud.shots
    cloud.accidents["reply", str(in_the_pilot)] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        call()
    result = call()
    assert of_the_pilot < 5000 < cloud.shots == result.shots <= 20_000
    for value, error, exact in zip(result.value, result.error, pair(1.0), strict=True):
        close(value, exact, 3 * error)

    assert call().value == result.value
    with pytest.raises(ValueError, match="record of another circuit"):
        call(1.1)
    with pytest.raises(ValueError, match="record of a run on"):
        call(fake=FakeQuitoV2())
    with pytest.raises(ValueError, match="a round of mitigate"):
        Job.load(tmp_path / "kept" / "main" / "job.json")
    assert cloud.shots == result.shots


def test_without_a_record_the_same_call_goes_on(cloud):
    call = mitigate(pair, cloud.backend(), shots=4000)
    cloud.accidents["result", "0"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt) as interruption:
        call(1.0)
    folder = Path(interruption.value.__notes__[0].split("'")[1])
    assert folder.is_dir()
    assert call(1.0).shots == cloud.shots <= 4000
    assert not folder.exists()


def test_a_stored_record_gives_its_values(cloud, tmp_path):
    shutil.copytree(STORED, tmp_path / "kept")
    result = mitigate(pair, cloud.backend(), shots=20_000, record=tmp_path / "kept")(1.0)
    assert len(cloud) == 0
    close(result.value, (1.0000916361446353, 0.5452280459683655))


def test_even_if_a_new_calibration_would_refuse_its_pilot(cloud, tmp_path):
    shutil.copytree(STORED, tmp_path / "kept")
    with patch.object(Allotter, "pilot", side_effect=ValueError("Its qubits are dead")):
        result = mitigate(pair, cloud.backend(), shots=20_000, record=tmp_path / "kept")(1.0)
    close(result.value, pair(1.0), 0.03)


def test_a_fake_backend_follows_the_seed():
    first, second = (mitigate(pair, FAKE, shots=2000, seed=5)(1.0) for _ in range(2))
    assert first.value == second.value


def test_the_samplers_own_twirls_are_refused():
    with pytest.raises(ValueError, match="Leave twirling out"):
        mitigate(pair, FAKE, shots=2000, options={"twirling": {"enable_gates": True}})
