"""The sweep: on few wires against ``default.mixed``, and on many against formulas."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
from reference import CHANNELS, ONE_QUBIT, POINT, TWO_QUBIT, close, flat, pick, qnode, slopes

from pennylane_esd import Depolarizing, MemoryLimitError, workloads
from pennylane_esd.simulation.engine.bridges import cheapest
from pennylane_esd.simulation.engine.circuits.independent_parts import GateOutline, unroll_resets
from pennylane_esd.simulation.engine.plan import Expense
from pennylane_esd.simulation.engine.wide.sweep import Sweep

WIRES = ["a", 3, "c", 0, -1, "f"]
SHAPES = {
    "chain": [(0, 1), (3, 2), (4, 5), (2, 1), (3, 4)],
    "ring": [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (5, 0)],
    "grid": [(0, 1), (4, 5), (0, 3), (2, 5), (1, 4), (1, 2), (3, 4)],
    "pieces": [(0, 4), (2, 1)],
    "three wires": [(0, 1), (3, 1, 2), (3, 4, 5)],
}


@pytest.fixture
def always_sweeping(monkeypatch):
    """So few wires would otherwise be simulated whole."""

    def options(circuit):
        steps = [
            GateOutline(i, g.wires, g.outline.role, g.outline.broadcast)
            for i, g in enumerate(circuit.gates)
        ]
        measured = dict.fromkeys(wire for request in circuit.requests for wire in request.wires)
        return [cheapest.Option(Sweep(unroll_resets(steps), list(measured)), Expense(1, 1))]

    monkeypatch.setattr(cheapest, "options", options)


def noisy(shape, seed=0):
    def apply(x):
        rng = np.random.default_rng(seed)
        for layer in range(2):
            for wire in WIRES[:5]:
                qml.RY(rng.uniform(0, 3) + x[0], wire)
                pick(rng, ONE_QUBIT)(rng.uniform(-2, 2) * x[1], wire)
                pick(rng, CHANNELS)(rng.uniform(0.05, 0.3) * x[2], wire)
            for places in SHAPES[shape]:
                wires = [WIRES[place] for place in places]
                if len(wires) == 3:
                    qml.Toffoli(wires)
                else:
                    pick(rng, TWO_QUBIT)(rng.uniform(0.5, 2) - x[1], wires)
                Depolarizing(0.05 * x[2], wires[:2])
            if layer == 0:
                qml.ResetError(1.0, 0.0, WIRES[2])

    return apply


def exact_measurements():
    matrix = np.array([[1, 2 - 1j], [2 + 1j, -0.5]])
    return (
        qml.expval(qml.Y("a") @ qml.X(0) - 0.5 * qml.Z("f") + 2 * qml.I(3)),
        qml.var(qml.X(3) + qml.Z("c")),
        qml.probs(wires=[-1, "a", "f"]),
        qml.probs(op=qml.Y(0) @ qml.X(3)),
        qml.density_matrix(["c", "a"]),
        qml.expval(
            qml.Hermitian(
                np.kron(matrix, np.kron(matrix.T, np.kron(matrix, matrix @ matrix))), WIRES[:4]
            )
        ),
    )


@pytest.mark.usefixtures("always_sweeping")
@pytest.mark.parametrize("shape", SHAPES)
def test_exact_results_are_those_of_default_mixed(shape):
    ours = qnode(noisy(shape), exact_measurements)
    theirs = qnode(noisy(shape), exact_measurements, qml.device("default.mixed", wires=WIRES))
    assert set(ours.device.explain(ours.construct((POINT,), {})).plans) == {"sweep"}
    close(flat(ours(POINT)), flat(theirs(POINT)))
    close(
        qml.jacobian(lambda x: flat(ours(x)))(POINT), slopes(lambda x: flat(ours(x)), POINT), 1e-8
    )


def assert_drawn_from(outcomes, probabilities):
    counts = np.bincount(outcomes, minlength=len(probabilities))
    expected = len(outcomes) * probabilities
    is_common = expected > 5
    assert counts[expected < 1e-9].sum() == 0
    statistic = np.sum((counts - expected)[is_common] ** 2 / expected[is_common])
    assert scipy.stats.chi2(is_common.sum()).sf(statistic) > 1e-4


@pytest.mark.usefixtures("always_sweeping")
@pytest.mark.parametrize("shape", SHAPES)
def test_shots_have_the_joint_distribution(shape):
    factors = [qml.X("a"), qml.Y(3), qml.Z("c"), qml.Y(-1), qml.X("f")]
    device = qml.device("esd.mixed", seed=0)
    signs = qnode(noisy(shape), lambda: [qml.sample(f) for f in factors], device, shots=50_001)(
        POINT
    )
    outcomes = (np.transpose(signs) < 0) @ 2 ** np.arange(5)[::-1]
    exact = qnode(
        noisy(shape),
        lambda: qml.probs(op=qml.prod(*factors)),
        qml.device("default.mixed", wires=WIRES),
    )
    assert_drawn_from(outcomes, np.asarray(exact(POINT)))


@pytest.mark.usefixtures("always_sweeping")
def test_each_element_of_a_broadcast_has_its_own_gates_and_shots():
    def circuit(angles):
        qml.RX(angles, "a")
        noisy("ring")([0.4, -0.7, 0.3])
        qml.IsingXX(angles, ["f", "a"])

    angles = np.array([*np.linspace(0, 3, 8), 3.0])
    device = qml.device("esd.mixed", seed=0)
    bits = qnode(circuit, lambda: qml.sample(wires=WIRES), device, shots=5000)(angles)
    exact = qnode(circuit, lambda: qml.probs(WIRES), "default.mixed")(angles)
    close(qnode(circuit, lambda: qml.probs(WIRES))(angles), exact)
    for shots, probabilities in zip(bits, exact, strict=True):
        assert_drawn_from(shots @ 2 ** np.arange(6)[::-1], probabilities)
    assert not np.array_equal(bits[-1], bits[-2])


def ladder(n_wires, flip=0.01):
    """Each wire copies the one before it, and is then flipped now and then."""
    qml.H(0)
    for pair in pairwise(range(n_wires)):
        qml.CNOT(pair)
        qml.BitFlip(flip, pair[1])


def test_a_hundred_wires_keep_their_correlations():
    def strings():
        return qml.expval(qml.Z(0) @ qml.Z(99)), qml.expval(qml.prod(*map(qml.X, range(100))))

    close(qnode(ladder, strings)(100), (0.98**99, 1.0))
    device = qml.device("esd.mixed", seed=0)
    close(qnode(ladder, strings, device, shots=20_000)(100), (0.98**99, 1.0), 0.025)
    counts = qnode(ladder, lambda: qml.counts(wires=range(100)), device, shots=2000)(100)
    close((counts["0" * 100] + counts["1" * 100]) / 2000, 0.99**99, 0.04)


@pytest.mark.parametrize("wires", [[0, 50, 99], range(0, 100, 5)])
def test_a_lone_table_with_shots(wires):
    device = qml.device("esd.mixed", seed=0)
    table = qnode(ladder, lambda: qml.probs(wires), device, shots=10_000)(100)
    agreeing = np.prod((1 + 0.98 ** np.diff(wires)) / 2)
    close(table[[0, -1]], [agreeing / 2] * 2, 0.02)


def chain(angles, n_wires=40):
    workloads.tfim(angles, n_wires)


def test_a_long_chain_is_a_short_one_with_more_of_its_middle():
    """Past twice the light cone, each further site adds the same energy."""
    angles = workloads.chain_angles()

    def energy(n_wires, device):
        return qnode(chain, workloads.tfim_hamiltonian(n_wires, 2), device)(angles, n_wires)

    short, longer = energy(10, "default.qubit"), energy(12, "default.qubit")
    close(energy(40, "esd.mixed"), longer + 14 * (longer - short))
    close(energy(40, "esd.mixed"), -84.9452, 1e-4)


@pytest.mark.parametrize("framework", ["torch", "jax"])
@pytest.mark.slow
def test_gradients_in_each_framework(framework):
    node = qnode(lambda angles: chain(angles, 20), workloads.tfim_hamiltonian(20))
    point = np.array([0.3, -0.8, 0.5, 0.2])
    if framework == "torch":
        import torch

        gradient = torch.autograd.functional.jacobian(node, torch.tensor(point))
    else:
        import jax

        gradient = jax.grad(node)(jax.numpy.array(point))
    close(gradient, qml.grad(node, argnums=0)(point), 1e-5)
    close(np.asarray(gradient)[:1], slopes(lambda x: node([x[0], *point[1:]]), point[:1]), 1e-5)


def test_an_executor_gives_the_same_shots():
    tapes = [
        qnode(chain, lambda: qml.sample(), shots=20).construct(([angle, 0.4],), {})
        for angle in (0.5, 1.0)
    ]
    with ThreadPoolExecutor(2) as pool:
        spread = qml.execute(tapes, qml.device("esd.mixed", seed=1, executor=pool))
    close(spread, qml.execute(tapes, qml.device("esd.mixed", seed=1)), 0)


@pytest.mark.parametrize("shots", [None, 100])
def test_explain_gives_the_live_wires(shots):
    node = qnode(chain, workloads.tfim_hamiltonian(40), shots=shots)
    found = node.device.explain(node.construct((np.ones(6),), {}))
    assert (found.plans, found.states, found.live_wires) == (("sweep",), (), 7)


@pytest.mark.parametrize("shots", [None, 100])
@pytest.mark.parametrize("layers", [8, 20])
def test_a_deep_circuit_is_refused_with_its_size(layers, shots):
    node = qnode(chain, workloads.tfim_hamiltonian(100), shots=shots)
    with pytest.raises(MemoryLimitError, match=f"too deep .* hold {2 * layers + 1} wires at once"):
        node(np.ones(2 * layers), 100)


def test_too_large_a_table_is_refused():
    with pytest.raises(MemoryLimitError, match="too many wires together"):
        qnode(chain, lambda: qml.probs(range(40)))(np.ones(4))


@pytest.mark.parametrize("entry", [2.0, np.nan])
def test_shots_of_what_is_no_state_are_refused(entry):
    def circuit():
        ladder(30)
        qml.QubitUnitary(np.diag([1.0, entry]), 3)

    with pytest.raises(ValueError, match="Cannot draw shots"):
        qnode(circuit, lambda: qml.sample(), shots=10)()
