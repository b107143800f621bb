"""``machine.compile``: on a machine without noise, nothing may change."""

from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
from pennylane.exceptions import TransformError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from reference import POINT, close, flat, qnode, random_state, tapes_of

from pennylane_esd import Ancilla, Echo, Joint, Machine, correct_readout, esd, workloads, zne
from pennylane_esd.machines.compiler import structures as compiling

X = np.array(POINT)
TREE = [(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)]
ONE_WAY = dict.fromkeys(TREE, 0)
MACHINES = {
    "CNOT": Machine(8, {"RZ": 0, "SX": 0, "X": 0, "CNOT": ONE_WAY}),
    "ECR": Machine(8, {"RZ": 0, "SX": 0, "X": 0, "ECR": ONE_WAY}),
    "CZ": Machine(8, {"RZ": 0, "SX": 0, "CZ": 0}, couplings=TREE),
    "ISWAP": Machine(8, {"RZ": 0, "SX": 0, "ISWAP": 0}, couplings=TREE),
    "U3": Machine(8, {"U1": 0, "U2": 0, "U3": 0, "CNOT": 0}, couplings=TREE),
    "IsingXX": Machine(8, {"RZ": 0, "RY": 0, "IsingXX": 0}),
    "IsingZZ": Machine(8, {"RZ": 0, "RX": 0, "IsingZZ": 0}, couplings=TREE),
}
LINE = MACHINES["ECR"]
GUADALUPE = Machine.from_qiskit(FakeGuadalupeV2())


def everything(x):
    qml.StatePrep(random_state(np.random.default_rng(0), 4), ["a", 5])
    qml.Rot(*x, "c")
    qml.IsingYY(x[0], ["c", 5])
    qml.Toffoli(["a", "c", 5])
    qml.Barrier()
    qml.CRY(x[1], [5, "a"])
    qml.adjoint(qml.SX("a"))
    qml.Y(5)
    qml.PauliRot(x[2], "XZY", ["c", "a", 5])
    qml.QubitUnitary(scipy.stats.unitary_group.rvs(4, random_state=0), ["a", "c"])
    qml.SWAP(["a", 5])
    qml.RX(x[0] * x[1], "a")


def measurements():
    return qml.expval(qml.X("a") @ qml.Y(5) + qml.Z("c")), qml.probs([5, "c"]), qml.var(qml.H("a"))


@pytest.mark.parametrize("name", MACHINES)
def test_values_and_gradients_stay(name):
    machine, plain = MACHINES[name], qnode(everything, measurements, "default.qubit")
    compiled = machine.compile(qnode(everything, measurements, machine.device()))
    close(flat(compiled(X)), flat(plain(X)), 1e-9)
    close(*(qml.grad(lambda x, n=node: n(x)[0])(POINT) for node in (compiled, plain)), 1e-9)
    close(flat(correct_readout(zne(compiled, target="circuit"))(X)), flat(plain(X)), 1e-9)


def ring(x):
    for wire in range(3):
        qml.RY(x[wire], wire)
        qml.IsingZZ(x[0], [wire, (wire + 1) % 3])
        qml.RX(0.4, wire)


OBSERVABLE = qml.Z(0) + qml.X(1) @ qml.Y(2)


@pytest.mark.parametrize(
    "scheme",
    [
        Joint(calibrate=True),
        Ancilla(gate_set="cnot"),
        "transversal",
        Echo(calibrate=True),
        "shadows",
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["CNOT", "IsingXX"])
def test_every_scheme(name, scheme):
    machine, plain = MACHINES[name], qnode(ring, OBSERVABLE, "default.qubit")
    node = zne(
        machine.compile(esd(qnode(ring, OBSERVABLE, machine.device()), scheme=scheme)), [1, 3]
    )
    close(node(X), plain(X), 1e-9)


def test_channels_resets_and_conditions_are_carried_along():
    def circuit(x):
        ring(x)
        qml.AmplitudeDamping(0.2, 1)
        qml.cond(qml.measure(0, reset=True), qml.RX)(0.7, 2)
        qml.CNOT([2, 0])

    close(LINE.compile(qnode(circuit, OBSERVABLE, LINE.device()))(X), qnode(circuit, OBSERVABLE)(X))
    pair = lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1]), qml.BitFlip(0.2, 0))  # noqa: E731
    options = {"n_copies": 3, "scheme": Joint(reuse_qubits=True)}
    node = LINE.compile(esd(qnode(pair, qml.Z(0), LINE.device()), **options))
    close(node(), esd(qnode(pair, qml.Z(0)), 3)())


def test_samples_follow_their_wires():
    def circuit():
        qml.X(0)
        qml.Toffoli([0, 1, 2])
        qml.CNOT([0, 2])

    node = qnode(circuit, lambda: qml.counts(wires=[2, 1, 0]), LINE.device(), shots=5)
    assert LINE.compile(node)() == {"101": 5}


def test_broadcasts_and_parameter_shift():
    plain = qnode(ring, OBSERVABLE, "default.qubit")
    compiled = LINE.compile(qnode(ring, OBSERVABLE, LINE.device(), diff_method="parameter-shift"))
    batch = np.stack([X, 2 * X], axis=1)
    close(compiled(batch), plain(batch))
    close(qml.grad(compiled)(POINT), qml.grad(plain)(POINT))


def test_a_structure_is_compiled_once():
    machine = Machine(8, LINE.gates)
    node = machine.compile(esd(qnode(ring, OBSERVABLE, machine.device())))
    node(X)
    with (
        patch.object(compiling, "route", side_effect=AssertionError),
        patch.object(compiling, "placements", side_effect=AssertionError),
    ):
        x = qml.GradientDescentOptimizer().step(node, POINT * 2)
        close(node(0 * x), qnode(ring, OBSERVABLE)(0 * x), 1e-9)


def pairs(tape):
    return [op.wires.labels for op in tape.operations if op.name in ("CNOT", "ECR")]


def test_the_many_circuits_of_echo_share_a_placement():
    machine = Machine(8, {"RZ": 0, "SX": 0, "CZ": 0}, couplings=TREE)
    hamiltonian = workloads.molecule("h2")  # its 14 strings have a bridge each
    node = qnode(workloads.h2, hamiltonian, machine.device())
    with patch.object(compiling, "placements", wraps=compiling.placements) as search:
        value = machine.compile(esd(node, scheme=Echo(calibrate=True)))(0.4)
    assert search.call_count == 1
    close(value, qnode(workloads.h2, hamiltonian, "default.qubit")(0.4), 1e-9)


def test_the_best_line_is_found_without_swaps():
    node = qnode(lambda: workloads.tfim(workloads.tfim_angles(4), 4), qml.Z(0), GUADALUPE.device())
    (tape,) = tapes_of(GUADALUPE.compile(node))
    errors = {pair: gate.error for pair, gate in GUADALUPE.gates["CNOT"].items()}
    lines = [
        (a, b, c, d)
        for a, b in errors
        for c, d in errors
        if (b, c) in errors and len({a, b, c, d}) == 4
    ]
    least = min(errors[a, b] + errors[b, c] + errors[c, d] for a, b, c, d in lines)
    assert len(pairs(tape)) == 24
    assert sum(errors[pair] for pair in pairs(tape)) < 1.05 * 8 * least


def test_dead_qubits_and_couplers_are_avoided():
    gates = {"RZ": 0, "SX": {q: float(q == 4) for q in range(8)}, "CZ": ONE_WAY | {(1, 2): 1.0}}
    machine = Machine(8, gates, readout=[(0.5 * (q == 7), 0.5 * (q == 7)) for q in range(8)])
    chain = qnode(lambda: [qml.CNOT([w, w + 1]) for w in range(3)], lambda: qml.probs(range(4)))
    assert set(tapes_of(machine.compile(chain))[0].wires) == {3, 2, 5, 6}
    with pytest.raises(ValueError, match="no 6 working qubits that are coupled"):
        machine.compile(qnode(lambda: qml.QFT(range(6)), qml.Z(0)))()


def test_layouts_name_physical_qubits():
    plain = qnode(lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1])), qml.Z(1), LINE.device())
    assert pairs(tapes_of(LINE.compile(plain, layout=[6, 5]))[0]) == [(5, 6)]
    node = LINE.compile(esd(plain, layout=[[0, 1], [4, 3], 2]))
    assert pairs(tapes_of(node)[0])[:2] == [(0, 1), (3, 4)]
    close(node(), np.cos(1))
    close(LINE.compile(layout=[0, 7])(plain)(), np.cos(1))


def test_folds_cover_the_swaps_whatever_the_order():
    plain = qnode(ring, qml.Z(0), LINE.device())
    folding = zne(scale_factors=[1, 3], target="circuit")
    for node in (folding(LINE.compile(plain)), LINE.compile(folding(plain))):
        once, thrice = map(len, map(pairs, tapes_of(node, X)))
        assert (once > 6, thrice) == (True, 3 * once)
    copies = len(pairs(tapes_of(LINE.compile(plain), X)[0]))
    for node in (
        zne(LINE.compile(esd(plain)), [1, 3]),
        LINE.compile(zne(esd(plain), [1, 3])),
        zne(esd(LINE.compile(plain)), [1, 3]),
    ):
        once, thrice = tapes_of(node, X)
        before = [op.name for op in once.operations].index("Barrier")
        inside = sum(op.name == "ECR" for op in once.operations[:before])
        assert inside >= 2 * copies
        assert len(pairs(thrice)) - inside == 3 * (len(pairs(once)) - inside)


def test_a_calibration_runs_the_very_same_bridge():
    node = LINE.compile(esd(qnode(ring, qml.Z(0), LINE.device()), scheme=Joint(calibrate=True)))
    real, *calibrations = tapes_of(node, X)
    for tape in calibrations:
        assert pairs(tape) == pairs(real)[-len(pairs(tape)) :]
        assert tape.measurements == real.measurements


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda n: LINE.compile(n, layout=[0, 0, 1]), "distinct qubits"),
        (lambda n: LINE.compile(n, layout=[0, 1]), "each of the circuit's 3 wires"),
        (lambda n: LINE.compile(esd(n, layout=[[0, 1, 2], [3, 4, 5], 9])), "distinct qubits"),
        (lambda n: LINE.compile(esd(n, 3)), "needs 10 qubits"),
        (lambda n: LINE.compile(LINE.compile(n)), "twice"),
        (lambda n: esd(qml.transforms.cancel_inverses(LINE.compile(n))), "order of the decorators"),
        (lambda n: zne(LINE.compile(n), target="bridge"), "no bridge"),
        (lambda n: LINE.compile(qnode(ring, qml.state)), "Measure named wires"),
    ],
)
def test_errors(build, message):
    with pytest.raises((ValueError, TransformError), match=message):
        build(qnode(ring, OBSERVABLE, LINE.device()))(X)


def test_a_swap_merges_with_a_cnot_across_trainable_gates():
    """A triangle on a line takes one SWAP: three CNOTs alone, and one next to another CNOT."""

    def triangle(angle):
        for pair in ([0, 1], [1, 2], [0, 2]):
            qml.CNOT(pair)
            qml.RY(angle, pair[0])
            qml.RX(angle, pair[1])

    line = Machine(3, {"RZ": 0, "SX": 0, "CNOT": 0}, couplings=[(0, 1), (1, 2)])
    observable = qml.Z(0) @ qml.Y(1) + qml.Z(2)
    node = line.compile(qnode(triangle, observable, line.device()))
    tapes, _ = qml.workflow.construct_batch(node)(0.7)
    assert {sum(op.name == "CNOT" for op in tape.operations) for tape in tapes} == {4}
    close(node(0.7), qnode(triangle, observable, "default.qubit")(0.7))


def test_classical_shadows_follow_their_wires():
    def compiled(measure):
        node = qnode(lambda: (qml.X(0), qml.H(1)), measure, LINE.device(seed=0), shots=20_000)
        return LINE.compile(node, layout=[5, 2])()

    close(compiled(lambda: qml.shadow_expval(qml.Z(0), seed=1)), -1, 0.05)
    close(compiled(lambda: qml.shadow_expval([qml.Z(0), qml.X(1)], seed=1)), [-1, 1], 0.05)
    shadow = qml.ClassicalShadow(*compiled(lambda: qml.classical_shadow([1, 0], seed=1)))
    close(shadow.expval(qml.X(0) @ qml.Z(1)), -1, 0.1)


def test_bare_probabilities_cover_the_declared_wires_unless_those_are_a_whole_chip():
    def circuit():
        qml.RY(1.0, 0)
        qml.CNOT([0, 2])

    small = Machine(3, {"RZ": 0, "SX": 0, "CZ": 0}, couplings=[(0, 1), (1, 2)])
    plain = qnode(circuit, qml.probs, qml.device("default.qubit", wires=3))
    for node in (plain, qnode(circuit, qml.probs, small.device())):
        close(small.compile(node)(), plain())
        close(small.compile(node, layout=[2, 1])(), plain())
    large = Machine(20, {"RZ": 0, "SX": 0, "CZ": 0})
    close(large.compile(qnode(circuit, qml.probs, large.device()))(), plain()[[0, 1, 4, 5]])
