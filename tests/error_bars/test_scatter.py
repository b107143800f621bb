"""The scatter of twirls, in error bars and in plans."""

import re
from functools import cache

import numpy as np
import pennylane as qml
import pytest
from redrawing import redrawn
from reference import close, qnode

from pennylane_esd import (
    Job,
    Machine,
    correct_readout,
    diagnose,
    esd,
    estimate,
    plan,
    prepare,
    twirl,
    zne,
)

GATES = {"RZ": 0, "SX": 1e-4, "X": 1e-4, "CNOT": 0.02}
MACHINE = Machine(3, GATES, readout=(0.01, 0.02), coherent=0.5)
OBSERVABLE = qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0) @ qml.X(1) + 0.3 * qml.Z(1)
STACKS = {
    "shadows": lambda node: MACHINE.compile(esd(node, scheme="shadows", shot_split="auto")),
    "echo": lambda node: MACHINE.compile(esd(node, scheme="echo", shot_split="auto")),
    "zne": lambda node: zne(MACHINE.compile(node), [1, 3], target="circuit"),
}
GATES_OF_QASM = {"rz": qml.RZ, "sx": qml.SX, "x": qml.X, "cx": qml.CNOT}


def circuit():
    qml.RY(1.2, 0)
    for _ in range(3):
        qml.CNOT([0, 1])


def twirled(name, device, shots, draws=None):
    node = STACKS[name](qnode(circuit, OBSERVABLE, device, shots=shots))
    return correct_readout(twirl(node, draws))


@cache
def gate_of(line):
    name, angle, targets = re.fullmatch(r"(\w+)(?:\((.*)\))? (.*)", line).groups()
    if name in GATES_OF_QASM:
        wires = list(map(int, re.findall(r"\d+", targets)))
        return GATES_OF_QASM[name](*[float(angle)] if angle else [], wires=wires)
    return None


def run_on(device, job, is_exact=False):
    """The job's texts, read back and run on the emulator."""
    tapes = []
    for text, shots in zip(job.circuits, job.shots, strict=True):
        lines = (line for line in text.splitlines() if not line.startswith("gate"))
        measured = list(map(int, re.findall(r"measure q\[(\d+)", text)))
        gates = [gate for gate in map(gate_of, lines) if gate is not None]
        measure = qml.probs if is_exact else qml.counts
        tape = qml.tape.QuantumScript(gates, [measure(wires=measured)], None if is_exact else shots)
        tapes.append(tape)
    return qml.execute(tapes, device, diff_method=None, interface=None)


def coverage(name, route, runs, draws):
    device, shots = MACHINE.device(seed=1), 400_000
    exact = twirled(name, device, None)()
    if route == "qnode":
        results = [estimate(twirled(name, device, shots, draws))() for _ in range(runs)]
    else:
        node = STACKS[name](qnode(circuit, OBSERVABLE, shots=shots // 4))
        stacks = (correct_readout(twirl(node, count, seed=0)) for count in (draws, 25 * draws))
        job, large = (prepare(stack)() for stack in stacks)
        results = redrawn(job, draws, run_on(device, large, is_exact=True), runs)
    return np.array([(result.value - exact) / result.stderr for result in results])


@pytest.mark.slow
@pytest.mark.parametrize("route", ["qnode", "job"])
@pytest.mark.parametrize(("name", "draws"), [("shadows", 8), ("echo", 22), ("zne", 32)])
def test_error_bars_cover_the_exact_twirled_value(name, draws, route):
    """These are the fewest draws that the default gives."""
    covered = np.mean(abs(coverage(name, route, 300, draws)) < 1.96)
    print(f"{name} from a {route}: {covered:.1%}")
    assert 0.92 <= covered <= 0.98


def test_the_scatter_is_most_of_this_error_bar():
    node = twirled("zne", MACHINE.device(seed=0), 400_000, 16)
    untwirled = correct_readout(
        STACKS["zne"](qnode(circuit, OBSERVABLE, node.device, shots=400_000))
    )
    result = estimate(qml.set_shots(node, [(400_000, 20)]))()
    assert min(result.stderr) > 3 * estimate(untwirled)().stderr
    close(np.std(result.value) / np.mean(result.stderr), 1, 0.4)


def test_without_shots_draws_still_have_an_error_bar_and_their_mean_has_none():
    exact = estimate(twirled("echo", MACHINE.device(), None))()
    drawn = estimate(twirled("echo", MACHINE.device(seed=0), None, 20))()
    assert exact.stderr == 0 < drawn.stderr
    close(drawn.value, exact.value, 3 * drawn.stderr)


def test_a_saved_job_knows_which_circuits_are_draws(tmp_path):
    job = prepare(twirled("zne", "default.qubit", 100_000, 8))()
    job.save(tmp_path / "job.json")
    counts = run_on(MACHINE.device(seed=0), job)
    loaded, kept = (
        one.result(counts, "pennylane") for one in (Job.load(tmp_path / "job.json"), job)
    )
    assert (loaded.value, loaded.stderr) == (kept.value, kept.stderr) and kept.stderr > 0.02


TURN = qml.matrix(qml.exp(qml.Z(0) @ qml.X(1) + 0.5 * qml.Y(0), -0.1j))


def noisy(device="esd.mixed"):
    def gates():
        qml.RY(1.2, 0)
        qml.CNOT([0, 1])
        qml.QubitChannel([TURN], [0, 1])
        qml.AmplitudeDamping(0.02, 1)

    return qnode(gates, qml.Z(1) + qml.X(0) @ qml.X(1), device)


def test_a_diagnosis_is_of_the_mean_state():
    close(diagnose(twirl(noisy("default.mixed")))().bias(2), diagnose(twirl(noisy()))().bias(2))
    report, drawn = diagnose(twirl(noisy()))(), estimate(twirl(esd(noisy(), 1), 2000, seed=0))()
    close(report.noiseless_value + report.bias(1), drawn.value, 3 * drawn.stderr)
    assert abs(report.bias(4)) < abs(diagnose(noisy())().bias(4)) / 10


@pytest.mark.parametrize("scheme", ["shadows", "echo", "joint"])
def test_a_plan_reaches_its_precision_with_twirls(scheme):
    planned = plan(twirl(noisy()), 0.01, n_copies=2, scheme=scheme, gate_set="cnot")()
    budget = planned[scheme, "A"]
    result = estimate(budget.apply(twirl(noisy(qml.device("esd.mixed", seed=0)))))()
    assert result.circuits == budget.circuits and result.shots <= budget.shots
    close(result.stderr, 0.01, 0.002)
    close(result.value - planned.diagnosis.noiseless_value, budget.bias, 0.03)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (twirl(noisy(), 2), "Leave draws out"),
        (
            twirl(noisy(qml.noise.insert(qml.device("esd.mixed"), qml.BitFlip, 0.1))),
            "on the device",
        ),
        (twirl(esd(noisy())), "takes the plain"),
        (qnode(lambda: qml.SX(0), qml.Y(0), MACHINE.device()), "Use compare"),
    ],
)
def test_what_cannot_be_planned(node, message):
    with pytest.raises(ValueError, match=message):
        plan(node, 0.001, scheme="echo")()
