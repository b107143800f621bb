"""Every plan of ``esd.mixed`` against ``default.mixed``, on the very same tapes."""

from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from bridged_circuits import forced, mitigated_node, swap_test
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    POINT,
    close,
    flat,
    mitigated,
    qnode,
    random_circuit,
    random_hermitian,
    random_sum,
    random_word,
    seeds,
    slopes,
    state_of,
    tapes_of,
)

from pennylane_esd import Ancilla, Joint, Transversal, esd, noise_models, workloads, zne
from pennylane_esd.simulation.engine.bridges import cheapest, noisy_bridge, state_products


def raw(node, device):
    """The results of the node's own tapes, before any post-processing."""
    return lambda x: flat(qml.execute(tapes_of(node, x), qml.device(device), diff_method="best"))


def check_plan(kind, node):
    """Value and gradient; the reference is differentiated along one direction."""
    direction = np.array([0.6, -0.3, 0.5])
    expected = raw(node, "default.mixed")
    with forced(kind):
        value = raw(node, "esd.mixed")(np.array(POINT))
        weights = np.cos(np.arange(len(value)))
        gradient = qml.grad(lambda x: qml.math.sum(weights * raw(node, "esd.mixed")(x)))(POINT)
    close(value, expected(np.array(POINT)))
    along = slopes(lambda t: weights @ expected(np.array(POINT) + t[0] * direction), [0.0])
    close(gradient @ direction, along[0], 1e-8)


sizes = st.sampled_from([(1, 2), (2, 2), (1, 3), (1, 4), (2, 3)])
ideal_schemes = st.sampled_from(
    [
        Joint(),
        Ancilla(),
        Joint(pattern="star"),
        Joint(twirls=2),
        Ancilla(twirls=1, seed=3),
        Joint(reuse_qubits=True),
        Ancilla(reuse_qubits=True, twirls=1),
    ]
)


@settings(max_examples=15)
@given(seeds, sizes, ideal_schemes)
def test_trace(seed, size, scheme):
    check_plan("trace", mitigated_node(seed, size, scheme))


@pytest.mark.slow
@settings(max_examples=12)
@pytest.mark.parametrize("kind", ["chain", "dense"])
@given(seeds, sizes, ideal_schemes)
def test_noisy_bridge(kind, seed, size, scheme):
    noise = noise_models.ion_trap(0.004) + noise_models.cswap_pairs(0.03)
    check_plan(kind, mitigated_node(seed, size, scheme, bridge_noise=noise))


@pytest.mark.parametrize(
    "scheme",
    [
        Transversal(),
        Ancilla(gate_set="xx"),
        Joint(gate_set="ccp"),
        Joint(walk=True),
        Ancilla(walk=True, gate_set="pswap"),
    ],
    ids=str,
)
def test_other_noisy_bridges(scheme):
    check_plan(
        "chain",
        mitigated_node(4, (2, 2), scheme, bridge_noise=noise_models.depolarizing(0.01, 0.02)),
    )


def hand_written_measurements():
    return (
        qml.expval(qml.Y("c") @ qml.X("a0") @ qml.Z("b1") @ qml.Y("spare")),
        qml.var(qml.Z("c") + qml.X("b0")),
        qml.probs(["b0", "c", "a1"]),
        qml.probs(op=qml.X("c") @ qml.Y("a0")),
        qml.density_matrix(["a1", "c"]),
    )


@settings(max_examples=4)
@pytest.mark.parametrize("kind", ["trace", "chain", "dense"])
@given(seeds)
def test_hand_written_swap_test(kind, seed):
    check_plan(kind, qnode(swap_test(seed, 0.2 * (kind != "trace")), hand_written_measurements))


@pytest.mark.parametrize("kind", ["chain", "dense"])
def test_products_of_matrices(kind):
    rng = np.random.default_rng(0)
    first, second = random_hermitian(rng, 8), random_hermitian(rng, 4)
    observable = qml.Hermitian(first, ["c", "a0", "spare"]) @ qml.Hermitian(second, ["b1", "a1"])
    check_plan(kind, qnode(swap_test(1, 0.2), observable))


@pytest.mark.parametrize("n_copies", [2, 3, 4, 5])
@pytest.mark.parametrize("differing", [False, True])
def test_trace_by_the_routes_for_large_states(n_copies, differing):
    """Those that avoid the last matrix product, against the one that takes it."""
    wires = [0, 1, 2]
    noise = (
        [noise_models.depolarizing(0.02 * k * differing, 0) for k in range(n_copies)]
        if differing
        else None
    )
    node = esd(
        qnode(random_circuit(1, wires), random_sum(2, wires, 3)),
        n_copies,
        copy_noise=noise,
        scheme=Joint(twirls=n_copies % 2),
    )

    def results():
        cheapest._options.cache_clear()
        return node(POINT), qml.grad(node)(POINT), qml.jacobian(qml.grad(node))(POINT)

    expected = results()
    with (
        patch.object(state_products, "_LARGE", 0),
        patch.object(state_products, "_skips_last_product", lambda *_: True),
    ):
        for actual, wanted in zip(results(), expected, strict=True):
            close(actual, wanted)
    cheapest._options.cache_clear()


def test_chain_that_recomputes_for_its_gradient():
    with patch.object(noisy_bridge, "_ROOMY", 0):
        check_plan(
            "chain", mitigated_node(2, (2, 2), Joint(), bridge_noise=noise_models.cswap_pairs(0.03))
        )


def layers_node(width, shots=None, n_layers=6):
    angles = workloads.layers_angles(width, n_layers)
    word = random_word(np.random.default_rng(0), range(width))
    return qnode(lambda: workloads.layers(angles, width), word, shots=shots)


@pytest.mark.parametrize("shots", [None, 100])
@pytest.mark.parametrize(
    ("width", "n_copies", "options", "kind"),
    [
        (12, 2, {}, "trace"),
        (12, 4, {}, "trace"),
        (8, 6, {"scheme": Joint(reuse_qubits=True)}, "trace"),
        (8, 3, {"scheme": "ancilla"}, "trace"),
        (4, 3, {"bridge_noise": noise_models.cswap_pairs(0.01)}, "chain"),
        (6, 4, {"bridge_noise": noise_models.cswap_pairs(0.01)}, "chain"),
        (
            10,
            2,
            {"bridge_noise": noise_models.ion_trap(0.01), "scheme": Ancilla(gate_set="xx")},
            "chain",
        ),
        (
            5,
            5,
            {"bridge_noise": noise_models.cswap_pairs(0.01), "scheme": Joint(reuse_qubits=True)},
            "chain",
        ),
        (7, 2, {"scheme": Joint(walk=True, gate_set="xx")}, "chain"),
        (8, 2, {"scheme": "transversal"}, "chain"),
    ],
)
def test_structured_plans_are_chosen(width, n_copies, options, kind, shots):
    found = qml.device("esd.mixed", max_memory=1e10).explain(
        tapes_of(esd(layers_node(width, shots), n_copies, **options))
    )
    assert set(found.plans) == {kind}
    assert max(found.states) <= (2 * width + 1 if n_copies == 5 else width)
    assert found.memory < 1e10


def test_many_narrow_copies_fit_behind_a_noisy_bridge():
    """Taken through the bridge one after the other, these 25 wires would need terabytes."""
    circuit, observable = random_circuit(0, range(2)), random_word(np.random.default_rng(0), [0, 1])
    plain = qnode(circuit, observable, qml.device("esd.mixed", max_memory=2e8))
    node = esd(plain, 12, bridge_noise=noise_models.cswap_pairs(1e-13))
    assert set(plain.device.explain(tapes_of(node, np.array(POINT))).plans) == {"chain"}
    rho = state_of(circuit, [0, 1], np.array(POINT))
    close(node(np.array(POINT)), mitigated(rho, observable, [0, 1], 12), 1e-8)


def test_a_copy_is_simulated_once_for_all_terms_and_scale_factors():
    plain = qnode(
        lambda: workloads.layers(workloads.layers_angles(5, 3), 5), random_sum(0, range(5), 6)
    )
    node = zne(esd(plain, 3, scheme="ancilla", bridge_noise=noise_models.cswap_pairs(0.01)))
    found = qml.device("esd.mixed").explain(tapes_of(node))
    assert len(found.plans) == 21
    assert found.states.count(5) == 1


def test_copies_stay_shared_while_their_parameters_are_traced():
    def circuit(x):
        qml.U3(*x, wires=0)
        qml.ctrl(qml.U2, 0)(x[0], x[1], wires=1)
        qml.adjoint(qml.CRot)(*x, wires=[1, 2])

    def states(x):
        assert (
            qml.device("esd.mixed")
            .explain(tapes_of(esd(qnode(circuit, qml.Z(0)), 3), x))
            .states.count(3)
            == 1
        )
        return x[0]

    qml.grad(states)(POINT)


def test_equal_values_of_different_variables_get_a_gradient_each():
    def circuit(x):
        qml.RY(x[0], 0)
        qml.RY(x[1], 1)

    close(
        qml.grad(qnode(circuit, qml.Z(0) + 2 * qml.Z(1)))(qml.numpy.array([0.5, 0.5])),
        -np.sin(0.5) * np.array([1, 2]),
    )


def test_copies_that_fall_into_pieces():
    def circuit(x):
        random_circuit(0, [0, 2], 1)(x)
        qml.RX(x[0], 1)

    def joining(op, **_):
        qml.PauliError("XX", 0.2, [1, 2])

    noise = [None, qml.NoiseModel({qml.noise.op_eq(qml.RX): joining})]
    for copy_noise in (None, noise):
        check_plan("trace", esd(qnode(circuit, qml.Y(1) @ qml.Z(2)), copy_noise=copy_noise))


def test_crossed_swaps_are_no_matrix_product():
    def circuit(x):
        random_circuit(0, [0, 1, 2], 1)(x)
        qml.H(3)
        qml.CSWAP([3, 0, 2])

    close(
        qnode(circuit, qml.X(3) @ qml.Z(1))(POINT),
        qnode(circuit, qml.X(3) @ qml.Z(1), "default.mixed")(POINT),
    )


def test_shallow_circuit_on_many_wires():
    def ghz():
        qml.H(0)
        for wire in range(39):
            qml.CNOT([wire, wire + 1])
            qml.PhaseFlip(0.01, wire + 1)

    close(qnode(ghz, qml.prod(*map(qml.X, range(40))))(), 0.98**39)


def postselected_swap_test(where, noise):
    def circuit(x):
        ops = qml.tape.make_qscript(swap_test(2, noise))(x).operations
        first = next(place for place, op in enumerate(ops) if op.name == "CSWAP")
        for place, op in enumerate(ops):
            if place == first and where == "copies":
                qml.measure("spare", postselect=1, reset=True)
                qml.measure("b0", postselect=0)
                qml.RY(x[0], "b0")
            qml.apply(op)
        if where != "copies":
            qml.measure(where, postselect=0)

    return circuit


@pytest.mark.parametrize(
    ("kind", "where"),
    [("trace", "copies"), ("trace", "c"), ("chain", "copies"), ("chain", "a0"), ("dense", "a0")],
)
def test_postselection(kind, where):
    circuit = postselected_swap_test(where, 0.2 * (kind != "trace"))
    observable = qml.X("c") @ qml.Y("a1") @ qml.Y("b1") @ qml.Z("b0")

    def expected(x):
        """By deferring each measurement, and conditioning the distribution on its record."""
        ops, records = [], []
        for op in qml.tape.make_qscript(circuit)(x).operations:
            if not isinstance(op, qml.ops.MidMeasure):
                ops.append(op)
                continue
            records.append(record := len(records))
            ops += [qml.CNOT([*op.wires, record]), qml.BitFlip(float(op.postselect), record)]
            ops += [qml.ResetError(1.0, 0.0, op.wires)] * op.reset
        joint = qml.probs(op=qml.prod(*map(qml.Z, records), *observable))
        (found,) = qml.execute([qml.tape.QuantumScript(ops, [joint])], qml.device("default.mixed"))
        return found[:16] / found[:16].sum()

    device, point = qml.device("esd.mixed", seed=0), np.array(POINT)
    node = qnode(circuit, lambda: qml.probs(op=observable), device)
    sampled = qnode(circuit, lambda: qml.sample(observable), device, shots=200_000)
    here, above, below = (expected(point + step) for step in (0, 1e-5, -1e-5))
    with forced(kind):
        close(node(point), here)
        close(sum(qml.grad(lambda x: node(x)[5])(POINT)), (above - below)[5] / 2e-5, 1e-8)
        close(sampled(point).mean(), here @ observable.eigvals(), 0.02)
        close(qml.set_shots(node, 10**9)(point), here, 1e-3)
