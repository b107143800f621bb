"""``qiskit.aer`` and ``qiskit.remote``, with shots and with noise of their own."""

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeCairoV2, FakeManilaV2
from reference import close, qnode, tapes_of

from benchmarks.ibm_service import Cloud
from pennylane_esd import (
    Ancilla,
    Joint,
    Machine,
    MitigationWarning,
    ReadoutCalibration,
    correct_readout,
    diagnose,
    esd,
    estimate,
    zne,
)


def circuit(angle):
    qml.RY(angle, 0)
    for _ in range(10):
        qml.IsingZZ(0.1, [0, 1])


def aer(wires=5, noisy=("cx", "rxx", "rzz")):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.012, 2), list(noisy))
    options = {"noise_model": model} if noisy else {}
    return qml.device(
        "qiskit.aer",
        wires=wires,
        method="density_matrix",
        seed_simulator=1,
        optimization_level=0,
        **options,
    )


IDEAL = qnode(circuit, qml.Z(0), "default.qubit")(0.3)


@pytest.mark.slow
def test_esd_is_closer_than_the_plain_circuit_and_folding_closer_still():
    plain = qnode(circuit, qml.Z(0), aer(), shots=400_000)
    mitigated = esd(plain, scheme=Ancilla(gate_set="xx"))
    errors = [
        abs(node(0.3) - IDEAL)
        for node in (plain, mitigated, zne(mitigated, [1, 3], amplify="fold"))
    ]
    print(errors)
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize(
    "scheme",
    ["joint", "ancilla", "transversal", "echo", "shadows", Joint(gate_set="cnot", twirls=2)],
    ids=str,
)
def test_every_scheme_runs_with_an_error_bar(scheme):
    observable = qml.Z(0) + qml.X(0) @ qml.Y(1)
    node = esd(qnode(circuit, observable, aer(noisy=()), shots=4000), scheme=scheme)
    result, expected = estimate(node)(0.3), qnode(circuit, observable, "default.qubit")(0.3)
    assert 0.002 < result.stderr < 0.03
    close([result.value, node(0.3)], [expected] * 2, 4 * result.stderr)


def test_numerator_and_denominator_share_their_shots():
    """The second qubit is mixed, so the ancilla's sign is random; it cancels only within a shot."""
    noisy = esd(
        qnode(
            lambda: [qml.IsingZZ(0.1, [1, 2]) for _ in range(30)],
            qml.Z(0),
            aer(7, ["rzz"]),
            shots=200,
        ),
        register=[0, 1],
    )
    assert estimate(noisy)().trace < 0.95
    close(noisy(), 1.0)


def test_diagnose_says_that_it_has_no_state():
    with pytest.raises(qml.exceptions.DeviceError, match="needs the circuit's density matrix"):
        diagnose(qnode(circuit, qml.Z(0), aer(), shots=100))(0.3)


def turned():
    qml.RY(0.7, 0)
    qml.CNOT([0, 1])


def remote():
    options = {"optimization_level": 0, "initial_layout": list(range(5))}
    return qml.device("qiskit.remote", wires=5, backend=FakeManilaV2(), **options)


@pytest.mark.parametrize("device", [lambda: aer(noisy=()), remote], ids=["aer", "remote"])
def test_a_shot_vector(device):
    node = correct_readout(qnode(turned, qml.Z(0), device(), shots=[3000, 3000, 1000]))
    for result in (
        (estimate(node)(), estimate(esd(node))())
        if "aer" in node.device.name
        else (estimate(node)(),)
    ):
        close(result.value, [0.765] * 3, 0.12)
        assert len(set(result.value)) > 1 and 0.005 < min(result.stderr) < result.stderr[2]
    close(node(), [0.765] * 3, 0.12)


def test_estimate_of_a_plain_qnode_with_a_shot_vector():
    result = estimate(qnode(turned, qml.Z(0), aer(noisy=()), shots=[1000, 1000]))()
    close(result.value, [0.765] * 2, 0.08)
    close(result.stderr, [0.0204] * 2, 0.003)


@pytest.mark.slow
def test_folds_run_on_a_remote_backend():
    machine = Machine.from_qiskit(FakeManilaV2())
    plain = qnode(turned, qml.X(0) @ qml.X(1), remote(), shots=4000)
    node = correct_readout(zne(machine.compile(esd(plain, scheme="echo")), [1, 3]))
    result = estimate(node)()
    close([result.value, node()], [0.644] * 2, 0.04 + 4 * result.stderr)
    assert abs(zne(plain, [1, 3], target="circuit")() - 0.644) < 0.2


def test_both_take_the_sampler_or_estimate_says_that_they_differ():
    plain = qnode(turned, qml.Z(0), remote(), shots=100)
    with qml.Tracker(plain.device) as tracker:
        esd(plain)()
    assert [len(result) for result in tracker.history["results"]] == [8]  # a table of three bits
    with pytest.warns(MitigationWarning, match="takes Qiskit's Estimator"):
        estimate(plain)()


def test_shadows_stay_independent_on_a_seeded_simulator():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.1, 0.9]]))
    device = qml.device("qiskit.aer", wires=2, noise_model=model, seed_simulator=1)
    plain = qnode(turned, qml.Z(0), device, shots=18_000)
    result = estimate(
        correct_readout(esd(plain, scheme="shadows", shot_split="auto"), shots=4000)
    )()
    close(result.value, 0.765, 4 * result.stderr)
    assert result.shots == 26_000


def test_reuse_is_refused_where_there_are_no_resets():
    node = esd(qnode(turned, qml.Z(0), aer(), shots=10), 3, scheme=Joint(reuse_qubits=True))
    with pytest.raises(ValueError, match=r"qiskit\.aer cannot do.*prepare"):
        node()


IN_PLACE = list(range(5))


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        (FakeManilaV2, {}),
        (FakeManilaV2, {"initial_layout": IN_PLACE}),  # the default level routes again
        (FakeManilaV2, {"initial_layout": IN_PLACE, "optimization_level": 3}),
        (FakeCairoV2, {}),
        (FakeCairoV2, {"wires": 27}),
    ],
)
def test_a_device_that_would_move_the_qubits_warns(backend, options):
    free = qml.device("qiskit.remote", backend=backend(), **({"wires": 5} | options))
    with pytest.warns(MitigationWarning, match=r"run\(backend\).*initial_layout"):
        tapes_of(correct_readout(qnode(turned, qml.Z(0), free, shots=100)))


def test_a_fixed_layout_suits_correct_readout_but_not_a_compiled_circuit():
    options = {"initial_layout": IN_PLACE[::-1], "optimization_level": 0}
    device = qml.device("qiskit.remote", wires=5, backend=FakeManilaV2(), **options)
    node = qnode(turned, qml.Z(0), device, shots=20_000)
    close(correct_readout(node)(), 0.765, 0.05)
    with pytest.warns(MitigationWarning, match="undoes machine.compile"):
        tapes_of(Machine.from_qiskit(FakeManilaV2()).compile(node))


def test_a_machine_that_is_not_all_connected():
    backend = FakeCairoV2()
    options = {"initial_layout": list(range(27)), "optimization_level": 0}
    device = qml.device("qiskit.remote", wires=27, backend=backend, **options)
    node = Machine.from_qiskit(backend).compile(qnode(turned, qml.Z(0), device, shots=100))
    assert len(tapes_of(correct_readout(node))) == 3


@pytest.mark.parametrize("gate", [lambda: qml.CNOT([0, 2]), lambda: qml.Toffoli([0, 1, 2])])
def test_correct_readout_refuses_a_circuit_that_qiskit_would_route(gate):
    node = qnode(lambda: (qml.X(0), qml.X(1), gate()), qml.Z(2), remote(), shots=20_000)
    with pytest.raises(ValueError, match=r"wires \[0, 2\].* does not couple.*@machine.compile"):
        correct_readout(node)()
    close(correct_readout(Machine.from_qiskit(FakeManilaV2()).compile(node))(), -0.95, 0.12)


@pytest.mark.parametrize("device", [lambda: qml.device("qiskit.aer", wires=2), remote])
def test_shots_that_the_device_takes_unasked_are_counted(device):
    node = esd(qnode(turned, qml.Z(0), device()), 1)
    with pytest.warns(UserWarning, match="1,024 shots are taken"):
        result = estimate(node)()
    assert result.shots == 1024
    close(result.stderr, 0.021, 0.006)


def test_shadows_and_calibrations_know_of_those_shots_too():
    device = qml.device("qiskit.aer", wires=2)
    with pytest.warns(UserWarning, match="1,024 shots are taken"):
        assert len(tapes_of(esd(qnode(turned, qml.Z(0), device), scheme="shadows"))) == 2 * 9
    with pytest.warns(UserWarning, match="estimates based on samples"):
        assert ReadoutCalibration.measure(device, [0]).shots == 1024


def test_an_exact_backend_stays_exact():
    device = qml.device("qiskit.aer", wires=2, method="statevector")
    result = estimate(qnode(turned, qml.Z(0), device))()
    close([result.value, result.stderr], [np.cos(0.7), 0])


def test_on_a_real_machine_the_plugin_points_to_jobs(tmp_path):
    cloud = Cloud(tmp_path)
    device = qml.device("qiskit.remote", wires=5, backend=cloud.backend())
    node = esd(qnode(lambda: qml.H(0), qml.X(0), device, shots=10), scheme="shadows")
    with pytest.warns(UserWarning, match=r"one job for each of these 6 circuits.*\.run"):
        qml.workflow.construct_batch(node, level="user")()
    assert not len(cloud)
