"""Folds: each gate meets the very factor that the fit assumes."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from reference import close, pick, qnode, slopes, tapes_of

from pennylane_esd import (
    Depolarizing,
    Machine,
    MitigationWarning,
    esd,
    estimate,
    noise_models,
    prepare,
    twirl,
    zne,
)
from pennylane_esd.jobs.running.listing import Listing
from pennylane_esd.jobs.running.qiskit_circuits import Writer

BACKEND = FakeManilaV2()
MANILA = Machine.from_qiskit(BACKEND)
SHOTS = 96_000  # which all numbers of patterns here divide
ONE_QUBIT = (qml.SX, qml.S, qml.T, qml.H, qml.X, qml.RY, qml.U2, qml.Rot, qml.adjoint(qml.SX))
TWIRLABLE = (qml.CNOT, qml.CZ, qml.ISWAP, qml.ECR, qml.IsingXX)
TWO_QUBIT = (*TWIRLABLE, qml.SISWAP, qml.CRY, qml.CH, qml.QFT, qml.adjoint(qml.ISWAP))


def random_gates(seed, two_qubit=TWO_QUBIT):
    def apply(kind, wires, rng):
        count = kind.num_params if isinstance(getattr(kind, "num_params", None), int) else 0
        kind(*rng.uniform(0.2, 1.2, count), wires=wires)

    def circuit():
        rng = np.random.default_rng(seed)
        for pair in [[0, 1], [2, 1], [1, 0], [1, 2]]:
            for wire in pair:
                qml.RX(rng.uniform(0.2, 1.2), wire)
                apply(pick(rng, ONE_QUBIT), [wire], rng)
            apply(pick(rng, two_qubit), pair, rng)

    return circuit


def met_under_a_model(node):
    """For each kind of gate and its wires, how often a shot meets its noise."""
    seen, met = [], Counter()
    is_gate = qml.BooleanFn(lambda op: op.name not in ("Barrier", "GlobalPhase"))
    model = qml.NoiseModel({is_gate: lambda op, **_: seen.append((op.name, op.wires.labels))})
    for tape in tapes_of(node):
        seen.clear()
        qml.add_noise(tape, model)
        for gate in seen:
            met[gate] += tape.shots.total_shots / SHOTS
    return met


def native_circuits(job):
    writer = Writer(BACKEND)
    listing = writer.native(Listing.of_job(job._content))
    return [writer.circuit(listing.program(index)) for index in range(len(job.shots))]


def met_on_the_machine(node):
    job, met = prepare(node)(), Counter()
    for circuit, shots in zip(native_circuits(job), job.shots, strict=True):
        for one in circuit:
            if one.name not in ("barrier", "measure"):
                qubits = tuple(circuit.find_bit(qubit).index for qubit in one.qubits)
                met[one.name, qubits] += shots / SHOTS
    return met


@pytest.mark.parametrize("factor", [3, 2, 1.5, 3.4])
@pytest.mark.parametrize("in_a_job", [False, True], ids=["call", "job"])
@pytest.mark.parametrize("compiles", [False, True], ids=["as written", "compiled"])
@pytest.mark.parametrize("twirls", [False, True], ids=["plain", "twirled"])
def test_each_gate_meets_the_factor_on_average(factor, in_a_job, compiles, twirls):
    seed = [int(10 * factor), in_a_job, compiles, twirls]
    gates = random_gates(seed, TWIRLABLE if twirls else TWO_QUBIT)
    plain = qnode(gates, lambda: qml.probs(range(3)), shots=SHOTS)
    plain = MANILA.compile(plain) if compiles else plain
    met_by = met_on_the_machine if in_a_job else met_under_a_model
    folded = zne(plain, [1, factor])
    once, both = met_by(plain), met_by(twirl(folded, 2, seed=0) if twirls else folded)

    frames = {"rz", "RZ"} if in_a_job or compiles else set()
    paulis = {"x", "PauliX", "PauliY", "PauliZ", "RZ"} if twirls else set()  # see the next test
    noisy = [gate for gate in once | both if gate[0] not in frames | paulis]
    assert len(noisy) >= 4
    close([both[gate] for gate in noisy], [(1 + factor) * once[gate] for gate in noisy], 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_pulses_of_a_twirl_grow_with_the_factor_too(seed):
    machine = Machine(3, {"RZ": 0, "SX": 1e-3, "X": 1e-3, "CZ": 0})
    gates, observable = random_gates(seed), qml.Z(0) + qml.X(1) + qml.Y(2)
    node = twirl(zne(machine.compile(qnode(gates, observable, machine.device())), [1, 3, 5, 7, 9]))
    close(node(), qnode(gates, observable)(), 2e-5)


def test_so_do_the_paulis_in_a_circuit_that_is_not_compiled():
    node = zne(qnode(random_gates(0, TWIRLABLE[:2]), qml.Z(0)), [1, 5], amplify="fold")
    tapes = tapes_of(twirl(qml.set_shots(node, SHOTS), 200, seed=0))
    sizes = [sum(op.name != "Barrier" for op in tape.operations) for tape in tapes]
    close(np.mean(sizes[200:]) / np.mean(sizes[:200]), 5, 0.05)


def after(name, probability):
    condition = qml.BooleanFn(lambda op: op.name == name)
    return qml.NoiseModel({condition: lambda op, **_: Depolarizing(probability, op.wires)})


def noisy_device(model, **options):
    return qml.add_noise(qml.device("esd.mixed", **options), model)


def ghz():
    qml.H(0)
    for pair in pairwise(range(5)):
        qml.H(pair[1])
        qml.CZ(pair)
        qml.H(pair[1])


def bonds():
    return tuple(qml.expval(qml.Z(a) @ qml.Z(b)) for a, b in pairwise(range(5)))


def test_fractional_factors_reach_every_bond_of_a_ghz_state():
    node = zne(qnode(ghz, bonds, noisy_device(after("CZ", 0.01), seed=0)), [1, 1.5, 2])
    close(node(), np.ones(4), 1e-3)
    result = estimate(qml.set_shots(node, 100_000))()
    assert (result.circuits, result.shots) == (7, 300_000)
    assert np.all(abs(np.array(result.value) - 1) < 3 * np.array(result.stderr))


@pytest.mark.parametrize("scheme", ["joint", "shadows"])
def test_fractional_factors_above_esd_keep_the_gradient(scheme):
    plain = qnode(
        lambda x: (qml.RY(x[0], 0), qml.CNOT([0, 1])), qml.Z(1), noisy_device(after("CNOT", 0.02))
    )
    node, x = zne(esd(plain, scheme=scheme), [1, 1.5, 2], target="all"), qml.numpy.array([0.8])
    close(node(x), np.cos(0.8), 1e-3)
    close(qml.grad(node)(x), slopes(node, x), 1e-8)


def four(gate, wires):
    def circuit():
        qml.RY(0.4, 0)
        for _ in range(4):
            gate(wires)

    return circuit


def test_a_gate_whose_inverse_falls_into_several():
    device = noisy_device(noise_models.depolarizing(1e-3, 1e-2))
    node = qnode(four(qml.ISWAP, [0, 1]), qml.Z(0), device)
    close(zne(node, extrapolate="decay")(), np.cos(0.4), 2e-5)


@pytest.mark.parametrize("where", ["device", "above", "copy"])
def test_a_gate_whose_inverse_the_model_does_not_know(where):
    of_qiskit = NoiseModel()
    of_qiskit.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "sx")
    model = qml.from_qiskit_noise(of_qiskit)
    device = noisy_device(model) if where == "device" else "esd.mixed"
    node = zne(qnode(four(qml.SX, 0), qml.Z(0), device), extrapolate="decay", target="circuit")
    node = qml.add_noise(node, model) if where == "above" else node
    node = esd(node, 1, copy_noise=model) if where == "copy" else node
    close(node(), np.cos(0.4))


def test_a_job_that_is_not_compiled_gets_the_pulses_that_are_fitted():
    job = prepare(zne(qnode(four(qml.SX, 0), qml.Z(0), shots=100)))()
    pulses = [circuit.count_ops()["sx"] for circuit in native_circuits(job)]
    assert pulses == [6, 18, 30]


def test_a_job_folds_the_gates_of_a_state_preparation():
    job = prepare(zne(qnode(lambda: qml.BasisState([1, 0], [0, 1]), qml.Z(0), shots=100)))()
    assert [text.count("\nx ") for text in job.circuits] == [1, 3, 5]


@pytest.mark.parametrize("compiles", [False, True])
def test_a_channel_that_follows_no_folded_gate_is_amplified_too(compiles):
    def circuit():
        qml.BitFlip(0.05, 0)
        qml.RY(1.0, 0)
        qml.RZ(0.3, 0)
        Depolarizing(0.03, 0)
        qml.Barrier()
        Depolarizing(0.02, 0)

    plain = qnode(circuit, qml.Z(0))
    plain = Machine(1, {"RZ": 0, "SX": 0}).compile(plain) if compiles else plain
    close(zne(plain, amplify="fold", extrapolate="decay")(), np.cos(1))


def test_a_gate_without_an_inverse_of_its_kind_is_named():
    class Nudge(qml.operation.Operation):
        compute_matrix = staticmethod(qml.RY.compute_matrix)

    node = zne(qnode(lambda: Nudge(0.4, wires=0), qml.Z(0), noisy_device(after("Nudge", 0.01))))
    with pytest.warns(MitigationWarning, match="folds Nudge with an inverse of another kind"):
        tapes_of(node)


def test_the_fit_takes_the_factors_that_are_reached():
    node = zne(qnode(four(qml.H, 0), qml.Z(0), shots=1000), [1, 2**0.5, 1.001 + 2])
    (fit,) = estimate(node)().fits
    assert fit.scale_factors == (1, 41 / 29, 3)


def test_the_noise_of_a_measurement_that_is_acted_on_stays_with_a_warning():
    def circuit():
        qml.RY(0.7, 0)
        qml.cond(qml.measure(0), qml.X)(1)

    node = qnode(circuit, qml.Z(1), noisy_device(noise_models.depolarizing(1e-3, 1e-2)))
    with pytest.warns(MitigationWarning, match="cannot fold a measurement"):
        zne(node)()


def test_patterns_that_take_more_shots_than_were_given_say_so():
    with pytest.warns(UserWarning, match="20 circuits .* 80 shots in the place of 50"):
        zne(qnode(four(qml.H, 0), qml.Z(0), shots=50), [1, 1.1], extrapolate=lambda x, y: y[0])()
