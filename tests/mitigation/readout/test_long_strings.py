"""Strings that are too long for a table of their bits."""

from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from reference import close, qnode

from pennylane_esd import (
    Job,
    Machine,
    ReadoutCalibration,
    correct_readout,
    esd,
    estimate,
    noise_models,
    prepare,
    twirl,
    zne,
)

WIDTH = 30
READOUT = np.random.default_rng(0).uniform([0.005, 0.02], [0.015, 0.04], (WIDTH, 2))


def line(width, error=0):
    gates = {"RZ": 0, "SX": 0, "X": 0, "CNOT": error}
    return Machine(width, gates, couplings=list(pairwise(range(width))), readout=READOUT[:width])


def ghz(width):
    def circuit(angle):
        qml.RY(angle, 0)
        for pair in pairwise(range(width)):
            qml.CNOT(pair)

    return circuit


def parity(letter, width):
    return qml.prod(*map(letter, range(width)))


@pytest.mark.slow
@pytest.mark.parametrize(("letter", "expected"), [(qml.X, np.sin(1.2)), (qml.Z, 1)])
def test_the_parity_of_thirty_qubits(letter, expected):
    machine = line(WIDTH)
    node = machine.compile(qnode(ghz(WIDTH), parity(letter, WIDTH), machine.device(seed=0)))
    assert node(1.2) < 0.5
    close(correct_readout(node)(1.2), expected, 1e-5)
    result = estimate(correct_readout(qml.set_shots(node, 64_000)))(1.2)
    assert (result.circuits, result.shots) == (66, 3 * 64_000)
    close(result.value, expected, 3 * result.stderr)
    assert result.stderr < 0.02


def test_short_strings_beside_it_gradients_and_a_given_calibration():
    device = qml.device("esd.mixed", readout_prob=0.02)
    observable = parity(qml.Z, 17) + 0.5 * qml.Z(3) + 2 * qml.I(0)
    given = ReadoutCalibration.measure(device, range(17))
    node = correct_readout(qnode(ghz(17), observable, device), calibration=given)
    angle = qml.numpy.array(1.2)
    close(node(angle), 2 + 1.5 * np.cos(1.2))
    close(qml.grad(node)(angle), -1.5 * np.sin(1.2))


@pytest.mark.slow
def test_under_twirl_and_zne():
    machine = line(17, 0.005)
    node = machine.compile(qnode(ghz(17), parity(qml.X, 17), machine.device()))
    close(correct_readout(twirl(zne(node, [1, 3], extrapolate="decay")))(1.2), np.sin(1.2), 1e-5)


@pytest.mark.slow
def test_behind_a_bridge_whose_noise_is_extrapolated():
    def circuit():
        qml.X(0)
        qml.I(range(16))

    device = qml.device("esd.mixed", readout_prob=0.01)
    node = esd(
        qnode(circuit, parity(qml.Z, 16), device), bridge_noise=noise_models.cswap_pairs(1e-4)
    )
    close(correct_readout(zne(node, [1, 2]))(), -1, 1e-4)


def misread_counts(job, rng):
    """Aer's stabiliser shots, and then each bit misread."""
    circuits = list(map(QuantumCircuit.from_qasm_str, job.circuits))
    simulator = AerSimulator(method="stabilizer", seed_simulator=0)
    for circuit, shots in zip(circuits, job.shots, strict=True):
        memory = simulator.run(circuit, shots=shots, memory=True).result().get_memory()
        bits = np.array([list(map(int, shot[::-1])) for shot in memory])
        yield bits ^ (rng.random(bits.shape) < READOUT[np.arange(bits.shape[1]), bits])


@pytest.mark.parametrize("corrects", [False, True])
def test_in_a_job(corrects, tmp_path):
    def circuit():
        qml.H(0)
        for pair in pairwise(range(WIDTH)):
            qml.CNOT(pair)

    node = qnode(circuit, parity(qml.X, WIDTH), shots=6400)
    prepare(correct_readout(node) if corrects else node)().save(tmp_path / "job.json")
    job = Job.load(tmp_path / "job.json")
    result = job.result(list(misread_counts(job, np.random.default_rng(0))), "pennylane")
    close(result.value, 1 if corrects else np.prod(1 - READOUT.sum(axis=1)), 3 * result.stderr)
    assert result.stderr < 0.07


@pytest.mark.parametrize("kinds", [[qml.expval], [qml.probs], [qml.expval, qml.probs]])
def test_a_model_must_misread_the_string_and_its_calibration_alike(kinds):
    conditions = list(map(qml.noise.meas_eq, kinds))
    misread = {
        conditions[0] | conditions[-1]: lambda mp, **_: [qml.BitFlip(0.02, w) for w in mp.wires]
    }
    plain = qnode(ghz(17), parity(qml.Z, 17))
    node = qml.add_noise(correct_readout(plain), qml.NoiseModel({}, misread))
    if len(kinds) == 2:
        close(node(1.2), np.cos(1.2))
        return
    with pytest.raises(ValueError, match="hold for both"):
        node(1.2)
