"""A call with shots joins its circuits into bundles, and gives what they give one by one."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from reference import POINT, close, flat, mitigated, qnode, random_sum, slopes, state_of

from pennylane_esd import Depolarizing, Machine, esd, estimate, twirl, zne

jax.config.update("jax_enable_x64", True)

pytestmark = pytest.mark.filterwarnings("ignore:Shadows needs independent shots")

ENDLESS = 10**15  # counts are drawn at once, and their noise is below the tolerance
TOLERANCE = 2e-5
OBSERVABLE = random_sum(3, [0, 1, 2], 3)
LINE = [(k, k + 1) for k in range(4)]
GATES = {
    "cnot": {"RZ": 0, "SX": 1e-3, "X": 1e-3, "CNOT": 0.02},
    "ecr": {"RZ": 0, "SX": 1e-3, "ECR": 0.02},
    "ising": {"RZ": 1e-3, "RY": 1e-3, "IsingXX": 0.02},
}


def gates(x, error=lambda wires: None):
    for wire in range(3):
        qml.RY(x[0] + wire, wire)
    for entangler, wires in [(qml.CNOT, [1, 0]), (qml.CZ, [1, 2])]:
        entangler(wires)
        error(wires)
    qml.RX(x[1] * x[2], 1)
    qml.IsingZZ(x[2], [2, 1])
    error([2, 1])
    qml.H(2)


def coherent(x):
    gates(x, lambda wires: qml.QubitChannel([qml.CRX.compute_matrix(0.3)], wires))


def incoherent(x):
    gates(x, lambda wires: Depolarizing(0.05, wires))


def one_by_one(node, device, x):
    """From the tapes that the transforms give, each without shots."""
    tapes, finish = qml.workflow.construct_batch(node, level="user")(x)
    return flat(finish(qml.execute([tape.copy(shots=None) for tape in tapes], device)))


def simulations(node, x):
    with qml.Tracker(node.device) as tracker:
        node(x)
    return tracker.totals["simulations"]


def table():
    return qml.probs([2, 0])


def several():
    return qml.expval(OBSERVABLE), qml.probs([2, 0])


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_the_draws_of_a_twirl(method):
    plain = qnode(coherent, table, shots=ENDLESS, diff_method=method)
    node, reference = twirl(plain, 8, seed=1), qml.device("default.mixed")
    assert simulations(node, POINT) == 1
    close(node(POINT), one_by_one(node, reference, POINT), TOLERANCE)
    expected = slopes(lambda x: one_by_one(node, qml.device("esd.mixed"), x), POINT)
    close(qml.jacobian(node)(POINT), expected, TOLERANCE)


STACKS = {
    "plain": lambda node, machine: machine.compile(node),
    "zne": lambda node, machine: zne(machine.compile(node), [1, 3], target="circuit"),
    "echo": lambda node, machine: machine.compile(esd(node, scheme="echo")),
    "shadows": lambda node, machine: machine.compile(esd(node, 3, scheme="shadows")),
}


@pytest.mark.parametrize(
    ("stack", "kind"), [*((stack, "cnot") for stack in STACKS), ("zne", "ecr"), ("zne", "ising")]
)
def test_on_a_machine(stack, kind):
    machine = Machine(5, GATES[kind], couplings=LINE, readout=(0.01, 0.04), coherent=0.5)
    plain = qnode(gates, qml.Z(0) @ qml.X(2), machine.device(seed=0), shots=ENDLESS)
    node = twirl(STACKS[stack](plain, machine), 8, seed=2)
    tapes, _ = qml.workflow.construct_batch(node, level="user")(POINT)
    assert simulations(node, POINT) <= len(tapes) / 3
    close(flat(node(POINT)), one_by_one(node, machine.device(), POINT), TOLERANCE)


def test_a_gradient_on_a_machine():
    machine = Machine(5, GATES["cnot"], couplings=LINE, readout=(0.01, 0.04), coherent=0.5)
    plain = qnode(gates, qml.Z(0) @ qml.X(2), machine.device(seed=0), shots=ENDLESS)
    node = twirl(machine.compile(plain), 8, seed=2)
    expected = slopes(lambda x: one_by_one(node, machine.device(), x)[0], POINT)
    close(qml.grad(node)(POINT), expected, TOLERANCE)


def test_estimate_and_the_count_of_shots():
    machine = Machine(5, GATES["cnot"], couplings=LINE, readout=(0.01, 0.04), coherent=0.5)
    plain = qnode(gates, qml.Z(0) @ qml.X(2), machine.device(seed=0), shots=ENDLESS)
    node = twirl(STACKS["shadows"](plain, machine), 2, seed=2)
    with qml.Tracker(node.device) as tracker:
        result = estimate(node)(POINT)
    assert (tracker.totals["simulations"], tracker.totals["shots"]) == (1, result.shots)
    close(result.value, one_by_one(node, machine.device(), POINT)[0], TOLERANCE)


def test_waiting_qubits_keep_their_tapes():
    timed = {"RZ": 0, "SX": (1e-3, 5e-8), "CNOT": (0.02, 5e-7)}
    machine = Machine(5, timed, couplings=LINE, t1=2e-5, idle_decay=True)
    plain = qnode(gates, qml.Z(0) @ qml.X(2), machine.device(seed=0), shots=ENDLESS)
    node = twirl(machine.compile(plain), 8, seed=2)
    close(flat(node(POINT)), one_by_one(node, machine.device(), POINT), TOLERANCE)


def purified_twice(x):
    return mitigated(state_of(incoherent, [0, 1, 2], x), OBSERVABLE, [0, 1, 2], 2)


def twirled_shadows(device="esd.mixed", **options):
    """Under Pauli noise every draw has the same state."""
    plain = qnode(incoherent, OBSERVABLE, device, shots=ENDLESS, **options)
    return twirl(esd(plain, scheme="shadows"), 2)


def by_torch(node, x):
    tensor = torch.tensor(x, requires_grad=True)
    node(tensor).backward()
    return tensor.grad.numpy()


GRADIENTS = {
    "autograd": lambda node, x: qml.grad(node, argnums=0)(x),
    "torch": by_torch,
    "jax": lambda node, x: jax.grad(node)(jax.numpy.array(x)),
    "jax.jit": lambda node, x: jax.jit(jax.grad(node))(jax.numpy.array(x)),
}


@pytest.mark.parametrize(
    "framework", ["autograd", "torch", pytest.param("jax.jit", marks=pytest.mark.slow)]
)
def test_each_framework(framework):
    x = np.array(POINT)
    close(GRADIENTS[framework](twirled_shadows(), x), slopes(purified_twice, x), TOLERANCE)


@pytest.mark.filterwarnings("ignore:Cached execution")
@pytest.mark.parametrize(
    "options",
    [
        {"gradient_kwargs": {"broadcast": False}},
        {"cache": {}},
        {"max_diff": 2},
        {"diff_method": "finite-diff", "gradient_kwargs": {"h": 0.01, "approx_order": 4}},
    ],
    ids=str,
)
def test_options_of_the_qnode(options):
    node = twirl(qnode(incoherent, table, shots=ENDLESS, **options), 8)
    expected = slopes(qnode(incoherent, table, "default.mixed"), POINT)
    close(qml.jacobian(node)(POINT), expected, 10 * TOLERANCE)


@pytest.mark.parametrize("framework", GRADIENTS)
def test_an_angle_that_reaches_no_measurement(framework):
    def circuit(x):
        incoherent([0.1, 0.2, 0.3])
        qml.RX(x[0], "elsewhere")

    node = twirl(qnode(circuit, table, shots=ENDLESS), 8)
    close(GRADIENTS[framework](lambda x: node(x)[0], np.array([0.4])), [0], TOLERANCE)


@pytest.mark.parametrize("framework", GRADIENTS)
def test_trainable_coefficients(framework):
    def energy(shots):
        @qml.qnode(qml.device("esd.mixed", seed=0), shots=shots)
        def node(x):
            incoherent([x[0], 0.2, 0.3])
            return qml.expval(qml.dot([x[1], x[2]], [qml.Z(0), qml.X(2)]))

        return node

    x = np.array(POINT)
    close(GRADIENTS[framework](twirl(energy(40_000), 8), x), slopes(energy(None), x), 0.03)


@pytest.mark.parametrize("framework", GRADIENTS)
def test_a_gradient_over_a_broadcast(framework):
    def circuit(x):
        qml.RX(np.array([0.1, 0.9]), 0)
        qml.RY(x[0], 0)
        qml.BitFlip(0.1, 0)

    def total(shots):
        node = esd(qnode(circuit, qml.Z(0), shots=shots), scheme="shadows")
        return lambda x: node(x).sum()

    x = np.array([0.4])
    close(GRADIENTS[framework](total(ENDLESS), x), slopes(total(None), x), TOLERANCE)


def test_an_executor():
    with ThreadPoolExecutor(2) as pool:
        node = twirled_shadows(qml.device("esd.mixed", executor=pool))
        close(node(POINT), purified_twice(POINT), TOLERANCE)


def test_a_shot_vector_and_a_broadcast():
    exact = qnode(incoherent, several, "default.mixed")
    for result in twirl(qnode(incoherent, several, shots=[200_000, 400_000]), 8)(POINT):
        close(flat(result), flat(exact(POINT)), 0.02)
    rows = np.array([POINT, 2 * POINT]).T
    close(twirled_shadows()(rows), [purified_twice(row) for row in rows.T], TOLERANCE)


def test_each_row_has_shots_of_its_own():
    """Equal shots in the batches of Shadows would bias its value."""
    plain = qnode(incoherent, OBSERVABLE, qml.device("esd.mixed", seed=0), shots=[(300, 200)])
    values = np.array(esd(plain, scheme="shadows")(POINT))
    close(values.mean(), purified_twice(POINT), 4 * values.std() / np.sqrt(len(values)))
