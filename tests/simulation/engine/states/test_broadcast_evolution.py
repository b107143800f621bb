"""A broadcast that is simulated as stacks, against its elements one by one on other devices."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from reference import POINT, close, flat, qnode, random_circuit, random_state, random_sum, tapes_of

from pennylane_esd import Joint, Transversal, esd, noise_models, workloads, zne
from pennylane_esd.simulation.engine.batches import broadcast_slices

jax.config.update("jax_enable_x64", True)

INPUTS = np.linspace(0.1, 2, 9)
STATES = np.array([random_state(np.random.default_rng(seed), 16) for seed in range(9)])
PAIRS = noise_models.cswap_pairs(0.03)


def early(x, inputs):
    qml.RX(inputs, 0)
    qml.RY(inputs * x[0], 1)
    random_circuit(0, [1, 0], 1)(x)


def throughout(x, inputs):
    early(x, inputs)
    qml.CRot(inputs, x[1], 0.3, [1, 0])
    qml.AmplitudeDamping(0.1, 1)
    qml.PauliRot(inputs, "I", 0)
    qml.RY(inputs, 1)


def wide(x, inputs):
    qml.StatePrep(STATES[np.searchsorted(INPUTS, qml.math.toarray(inputs))], [2, 0, 3, 1])
    qml.DoubleExcitation(inputs * x[0], range(4))
    qml.DoubleExcitation(x[1], [3, 1, 0, 2])
    qml.PauliError("XYZX", 0.1 * x[2], range(4))


def postselected(x, inputs):
    throughout(x, inputs)
    qml.cond(qml.measure(1, postselect=1), qml.RY)(x[0], 1)


def various():
    return (
        qml.expval(random_sum(0, [0, 1])),
        qml.probs(op=qml.Y(1) @ qml.X(0)),
        qml.density_matrix([1, 0]),
        qml.expval(qml.Hermitian(np.diag([1.0, 2.0]), 0) @ qml.X("idle")),
    )


def hand_written(x, inputs):
    """The ancilla's gates are broadcast too, before and after the bridge."""
    early(x, inputs)
    qml.RY(inputs, "c")
    qml.CSWAP(["c", 0, 2])
    qml.RY(inputs, "c")


SUM = random_sum(1, [0, 1], 3)
NODES = {
    "early": lambda: qnode(early, qml.Y(0) @ qml.Z(1)),
    "throughout": lambda: qnode(throughout, various),
    "wide": lambda: qnode(wide, various),
    "postselected": lambda: qnode(postselected, various),
    "unseen": lambda: qnode(lambda x, i: (qml.RX(i, 0), qml.RX(x[0], 1)), qml.Z(1)),
    "hand-written": lambda: qnode(hand_written, qml.Z("c") @ qml.X(1)),
    "trace": lambda: esd(qnode(throughout, SUM), 4),
    "twirled": lambda: esd(qnode(throughout, SUM), 3, scheme=Joint(twirls=1)),
    "transversal": lambda: esd(qnode(early, qml.Z(0)), scheme=Transversal()),
    "chain": lambda: zne(esd(qnode(throughout, qml.X(1)), 3, bridge_noise=PAIRS)),
}


@pytest.mark.parametrize("name", NODES)
def test_stacks_equal_single_elements(name):
    node = NODES[name]()

    def results():
        values = flat(node(np.array(POINT), INPUTS))
        weights = np.cos(np.arange(len(values)))
        cost = lambda *args: qml.math.sum(weights * flat(node(*args)))  # noqa: E731
        return np.hstack([values, *qml.grad(cost, argnums=(0, 1))(POINT, INPUTS)])

    stacked = results()
    with patch.object(broadcast_slices, "_FEWEST", 99):
        close(stacked, results())


def classifier(device="esd.mixed", **options):
    return qnode(workloads.classifier, qml.Z(0) @ qml.Z(1), device, **options)


RNG = np.random.default_rng(0)
BATCH, WEIGHTS = RNG.uniform(0, 3, (33, 3)), RNG.uniform(0, 3, (2, 3))


def test_the_classifier_in_each_framework():
    def cost(weights, device="esd.mixed"):
        return qml.math.mean(classifier(device)(BATCH, weights) ** 2)

    expected = qml.grad(cost, argnums=0)(qml.numpy.array(WEIGHTS), "default.mixed")
    close(qml.grad(cost, argnums=0)(WEIGHTS), expected)
    close(jax.jit(jax.grad(cost))(WEIGHTS), expected)
    close(torch.autograd.functional.jacobian(cost, torch.tensor(WEIGHTS)).numpy(), expected)
    assert max(qml.device("esd.mixed").explain(tapes_of(classifier(), BATCH, WEIGHTS)).states) == 1


@pytest.mark.parametrize("room", [70, 300])
def test_slices_of_unequal_length(room):
    node = qnode(throughout, various)
    expected = flat(qnode(throughout, various, "default.mixed")(POINT, np.linspace(0, 1, 17)))
    with patch.object(broadcast_slices, "_ROOM", room), ThreadPoolExecutor(2) as executor:
        for variant in (
            node,
            qnode(throughout, various, qml.device("esd.mixed", executor=executor)),
        ):
            close(flat(variant(POINT, np.linspace(0, 1, 17))), expected)


def test_shots_do_not_depend_on_the_slices():
    def samples():
        device = qml.device("esd.mixed", seed=3)
        return esd(qnode(throughout, qml.X(1), device, shots=50))(POINT, INPUTS)

    stacked = samples()
    with patch.object(broadcast_slices, "_FEWEST", 99):
        close(stacked, samples())


def test_a_short_broadcast_does_not_cut_up_a_long_one():
    device = qml.device("esd.mixed")
    (long,), (short,) = (tapes_of(qnode(early, various), POINT, x) for x in (INPUTS, INPUTS[:2]))
    alone = [len(device.explain([tape]).states) for tape in (long, short)]
    assert len(device.explain([long, short]).states) <= sum(alone) < len(INPUTS)


def test_the_counts_of_each_element():
    """They are drawn in one call. The last outcome of the first element is impossible."""
    angles, shots = np.linspace(0, np.pi / 2, 9), 10_000

    def table(count):
        device = qml.device("esd.mixed", seed=0)
        return qnode(lambda: qml.RY(angles, 0), lambda: qml.probs(0), device, shots=count)()

    ones = np.sin(angles / 2) ** 2
    runs = np.array(table([(shots, 200)]))[..., 1]
    assert not runs[:, 0].any()
    close(runs.mean(axis=0), ones, 0.002)
    close(runs.std(axis=0), np.sqrt(ones * (1 - ones) / shots), 0.001)


def test_a_gradient_that_is_too_large_runs_in_rounds():
    def circuit(x):
        for _ in range(3):
            workloads.classifier(np.linspace(0, 1, 1000).reshape(-1, 5), x[None, [0, 1, 2, 0, 1]])

    def cost(x, limit):
        node = qnode(
            circuit, lambda: qml.probs(range(5)), qml.device("esd.mixed", max_memory=limit)
        )
        stated.append(node.device.explain(tapes_of(node, x)).memory)
        return qml.math.sum(node(x) ** 2)

    stated = []
    close(qml.grad(cost)(POINT, 3e7), qml.grad(cost)(POINT, 1e10))
    assert stated[0] <= 3e7 < stated[1]
