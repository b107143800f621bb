"""Blocks on one pair: the fewest native gates, the same matrix, and one structure for training."""

import numpy as np
import pennylane as qml
import pytest
import scipy.optimize
import scipy.stats
import torch
from hypothesis import given, settings
from qiskit.circuit.library import CZGate, iSwapGate
from qiskit.synthesis import TwoQubitBasisDecomposer, TwoQubitWeylDecomposition
from reference import close, pick, qnode, seeds, slopes, tapes_of

from pennylane_esd import Machine, esd, estimate, prepare

PI = np.pi
MACHINES = {
    "CZ": Machine(4, {"RZ": 0, "SX": 0, "CZ": 0}),
    "ECR": Machine(4, {"RZ": 0, "SX": 0, "X": 0, "ECR": 0}),
    "ISWAP": Machine(4, {"RZ": 0, "SX": 0, "ISWAP": 0}),
    "IsingXX": Machine(4, {"RZ": 0, "RY": 0, "IsingXX": 0}),
}
NOISY = Machine(2, {"RZ": 0, "SX": 0.01, "CZ": 0.03})
PAIR = [0, 1]


def count(tape):
    return sum(len(op.wires) == 2 and op.name != "Barrier" for op in tape.operations)


def compiled(ops, name):
    """The number of two-qubit gates, once their matrix is seen to be that of ``ops``."""
    wires = list(range(max(max(op.wires) for op in ops) + 1))
    tape = qml.tape.QuantumScript(ops, [qml.sample(wires=wires)], shots=1)
    (new,), _ = MACHINES[name].compile(tape, layout=wires)
    order = np.array([*new.measurements[0].wires, len(wires)])
    gates = qml.tape.QuantumScript([qml.I(wires), *new.operations])
    matrix = qml.matrix(gates, wire_order=wires).reshape(*[2] * len(wires), -1).transpose(order)
    overlap = np.vdot(qml.matrix(qml.tape.QuantumScript(ops), wire_order=wires), matrix)
    close(abs(overlap) / 2 ** len(wires), 1.0)
    return count(new)


def heisenberg(x):
    return [qml.IsingXX(x, PAIR), qml.IsingYY(2 * x, PAIR), qml.IsingZZ(3 * x, PAIR)]


# The fewest gates for CZ, ISWAP and IsingXX
FIXED = {
    "a quarter turn": (lambda: [qml.IsingZZ(PI / 2, PAIR)], 1, 2, 1),
    "a half turn": (lambda: [qml.IsingZZ(PI, PAIR)], 0, 0, 0),
    "ISWAP": (lambda: [qml.ISWAP(PAIR)], 2, 1, 2),
    "a controlled Z": (lambda: [qml.ControlledPhaseShift(PI, PAIR)], 1, 2, 1),
    "a SWAP": (lambda: [qml.SWAP(PAIR)], 0, 0, 0),
    "three CNOTs": (lambda: [qml.CNOT(p) for p in (PAIR, [1, 0], PAIR)], 0, 0, 0),
    "a SWAP at a barrier": (lambda: [qml.SWAP(PAIR), qml.Barrier(PAIR)], 3, 3, 3),
    "across a barrier": (lambda: [qml.CZ(PAIR), qml.Barrier([0]), qml.CZ(PAIR)], 2, 4, 2),
    "across a CNOT": (lambda: [qml.CNOT(p) for p in (PAIR, [2, 1], [0, 3], PAIR)], 2, 4, 2),
    "there and back": (lambda: [qml.CNOT([w, w + 1]) for w in (0, 1, 2, 2, 1, 0)], 0, 0, 0),
    "nearly a quarter turn": (lambda: [qml.IsingZZ(PI / 2 + 1e-7, PAIR)], 2, 2, 1),
}
TRAINED = {
    "twice": (lambda x: [qml.IsingZZ(x, PAIR), qml.IsingZZ(2 * x, [1, 0])], 2, 2, 1),
    "XX and YY": (lambda x: heisenberg(x)[:2], 2, 2, 2),
    "all three, twice": (lambda x: [*heisenberg(x), *heisenberg(-0.4 * x)], 3, 3, 3),
    "excitations": (lambda x: [qml.SingleExcitation(k * x, PAIR) for k in (1, 2)], 2, 2, 2),
    "controlled turns": (lambda x: [qml.CRZ(x, PAIR), qml.RZ(x, 0), qml.CRZ(x, [1, 0])], 2, 2, 1),
    "with a CZ": (lambda x: [qml.CZ(PAIR), qml.X(0), qml.IsingZZ(x, PAIR)], 2, 2, 1),
    "across a bond": (lambda x: [qml.IsingZZ(x, p) for p in (PAIR, [1, 2], PAIR)], 4, 4, 2),
    "beside a fixed one": (lambda x: [qml.IsingZZ(PI / 2, PAIR), qml.CRX(x, [1, 2])], 3, 4, 2),
}
NAMES = ["CZ", "ISWAP", "IsingXX"]


@pytest.mark.parametrize("case", FIXED)
def test_fixed_blocks(case):
    gates, *fewest = FIXED[case]
    assert [compiled(gates(), name) for name in NAMES] == fewest


@pytest.mark.parametrize("case", TRAINED)
def test_trained_blocks_have_one_structure_for_all_angles(case):
    gates, *fewest = TRAINED[case]
    for angle in (0.0, PI / 2, 0.37):
        assert [compiled(gates(qml.numpy.array(angle)), name) for name in NAMES] == fewest


@pytest.mark.parametrize("case", TRAINED)
@pytest.mark.parametrize("name", NAMES)
def test_they_keep_their_gradients_at_zero(case, name):
    def circuit(x):
        for wire in range(3):
            qml.Rot(0.3, 1 + wire, 0.7, wire)
        TRAINED[case][0](x)

    observable, zero = qml.X(0) + qml.Y(1) + qml.X(1) @ qml.Z(2), qml.numpy.array(0.0)
    expected = qml.grad(qnode(circuit, observable, "default.qubit"))(zero)
    assert abs(expected) > 1e-3
    node = qnode(circuit, observable, "default.qubit", diff_method="parameter-shift")
    close(qml.grad(MACHINES[name].compile(node))(zero), expected)


KINDS = (
    *(qml.H, qml.S, qml.X, qml.SX, qml.RX, qml.RY, qml.RZ, qml.CNOT, qml.CZ, qml.CY, qml.SWAP),
    *(qml.ISWAP, qml.ECR, qml.IsingXX, qml.IsingYY, qml.IsingZZ, qml.IsingXY, qml.CRX, qml.PSWAP),
    *(qml.SingleExcitationMinus, qml.CPhaseShift10),
)


def random_ops(rng, width, length, trained=0.0):
    def gate(kind):
        angle = pick(rng, [PI / 2 * rng.integers(-2, 3), rng.uniform(-3, 3)])
        angle = qml.numpy.array(angle) if rng.random() < trained else angle
        return kind(
            *[angle] * kind.num_params, wires=rng.permutation(width)[: kind.num_wires].tolist()
        )

    return [gate(pick(rng, KINDS)) for _ in range(length)]


@settings(max_examples=40)
@given(seeds)
def test_any_fixed_block_gets_the_fewest_gates_by_qiskits_count(seed):
    rng = np.random.default_rng(seed)
    ops = [*random_ops(rng, 2, rng.integers(1, 7)), qml.Barrier(PAIR)]
    if seed % 5 == 0:
        ops.insert(0, qml.QubitUnitary(scipy.stats.unitary_group.rvs(4, random_state=rng), PAIR))
    matrix = qml.matrix(qml.tape.QuantumScript(ops), wire_order=PAIR).astype(complex)
    for name, gate in (("ECR", CZGate()), ("ISWAP", iSwapGate())):
        assert compiled(ops, name) == TwoQubitBasisDecomposer(gate).num_basis_gates(matrix)
    weyl = TwoQubitWeylDecomposition(matrix)
    assert compiled(ops, "IsingXX") == np.sum(abs(np.array([weyl.a, weyl.b, weyl.c])) > 1e-9)


@settings(max_examples=40)
@given(seeds)
def test_random_circuits_keep_their_matrix(seed):
    rng = np.random.default_rng(seed)
    ops = random_ops(rng, 3, 14, trained=pick(rng, [0, 0.3, 1]))
    assert compiled(ops, pick(rng, list(MACHINES))) <= 3 * sum(len(op.wires) == 2 for op in ops) + 6


def layers(x):
    """As plain numbers, these are one block of three gates."""
    for _ in range(3):
        qml.IsingXX(x[0], PAIR)
        qml.RY(x[0], 0)
        qml.RZ(0.5, 1)


def test_estimates_and_jobs_run_the_gates_of_the_training():
    node = NOISY.compile(qnode(layers, qml.Z(0), NOISY.device()))
    trained, plain = qml.numpy.array([0.6]), [0.6]
    for x in (trained, torch.tensor(plain), np.array(plain)):
        assert count(tapes_of(node, x)[0]) == 6
    assert count(tapes_of(node, plain)[0]) <= 3
    for x in (trained, plain, np.array(plain)):
        close(estimate(node)(x).value, node(x))
    assert prepare(qml.set_shots(node, 10))(trained).circuits[0].count("cz") == 6


def test_so_do_all_factors_of_shadows_in_a_gradient():
    plain = qnode(layers, qml.Z(0), NOISY.device(seed=0), shots=10**7)
    node, x = NOISY.compile(esd(plain, scheme="shadows")), qml.numpy.array([0.6])
    exact = qml.set_shots(node, None)
    gradient = qml.grad(node)
    close(gradient(x), qml.grad(exact)(x), 3e-3)
    close(gradient.forward, exact(x), 1e-3)


def test_plain_numbers_that_save_no_gate_run_as_the_gradient_does():
    def circuit(x):
        qml.Rot(*x, 0)
        heisenberg(x[0])

    node, x = NOISY.compile(qnode(circuit, qml.Z(0), NOISY.device())), np.array([0.3, 0.8, 1.1])
    close(qml.grad(node, argnums=0)(x), slopes(lambda x: node(x.tolist()), x), 1e-9)


@pytest.mark.parametrize("scheme", [None, "echo"])
def test_an_optimiser_of_scipy_can_start_at_zero(scheme):
    machine = Machine(3, {"RZ": 0, "SX": 1e-3, "CZ": 1e-2})

    def circuit(x):
        qml.H(0)
        qml.IsingZZ(PI / 2, PAIR)
        qml.Barrier()
        qml.IsingZZ(x[0], PAIR)

    plain = qnode(circuit, qml.X(0), machine.device())
    cost = machine.compile(esd(plain, scheme=scheme) if scheme else plain)
    assert count(tapes_of(cost, np.zeros(1))[0]) == (7 if scheme else 3)
    found = scipy.optimize.minimize(cost, [0.0], method="BFGS")
    assert found.success
    close(found.x, [PI / 2], 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_value_is_smooth_in_plain_numbers_too(seed):
    """An optimiser that takes differences must not see the compiler's choices."""
    machine = Machine(2, {"RZ": 0, "SX": (0.01, 1e-6), "CZ": 0.03}, t1=1e-4, coherent=0.5)

    def circuit(x):
        rng = np.random.default_rng(seed)
        qml.Rot(0.3, 1.0, 0.7, 0)
        for _ in range(2 + seed):
            pick(rng, [qml.CZ, qml.CNOT])(PAIR)
            pick(rng, [qml.RX, qml.RZ])(x, int(rng.integers(2)))
            pick(rng, [qml.IsingZZ, qml.IsingXY])(2 * x, PAIR)

    node = machine.compile(qnode(circuit, qml.Z(0) + qml.X(1), machine.device()))
    values = [node(0.61 + 1e-6 * step) for step in range(8)]
    close(np.diff(values, 2), np.zeros(6), 1e-8)
