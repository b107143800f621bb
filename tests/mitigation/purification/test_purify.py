"""``esd`` against Tr[ρⁿO]/Tr[ρⁿ], with ρ from ``default.mixed``."""

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    POINT,
    close,
    flat,
    mitigated,
    purified,
    qnode,
    random_circuit,
    random_hermitian,
    random_state,
    random_sum,
    seeds,
    state_of,
    tapes_of,
)

from pennylane_esd import Depolarizing, Joint, esd, noise_models, split_shots, twirl, workloads, zne

X = np.array(POINT)
RNG = np.random.default_rng(1)
HERMITIAN, VECTOR = random_hermitian(RNG, 4), random_state(RNG, 4)
NOISY = random_circuit(0, [0, 1])
MIXED_DEVICES = ["esd.mixed", "default.mixed"]
SCHEMES = ["joint", "ancilla", "transversal"]
labels = st.lists(st.sampled_from([0, 1, 2, 7, "a", "q", -1]), min_size=1, max_size=4, unique=True)


@settings(max_examples=60)
@given(seeds, labels, st.integers(1, 7), st.sampled_from(SCHEMES))
def test_method_a(seed, wires, n_copies, scheme):
    n_copies = min(n_copies, 2) if scheme == "transversal" else n_copies
    circuit, observable = random_circuit(seed, wires), random_sum(seed, wires)
    value = esd(qnode(circuit, observable), n_copies, scheme=scheme)(X)
    close(value, mitigated(state_of(circuit, wires, X), observable, wires, n_copies))


@given(seeds, st.integers(1, 4), st.sampled_from(SCHEMES), st.floats(0.5, 1))
def test_method_b_adds_the_identity_exactly(seed, n_copies, scheme, eigenvalue):
    n_copies = min(n_copies, 2) if scheme == "transversal" else n_copies
    observable = random_sum(seed, [0, 1])
    power = np.linalg.matrix_power(state_of(NOISY, [0, 1], X), n_copies)
    traceless = qml.matrix(observable, wire_order=[0, 1]) - 0.3 * np.eye(4)
    node = esd(
        qnode(NOISY, observable),
        n_copies,
        method="B",
        dominant_eigenvalue=eigenvalue,
        scheme=scheme,
    )
    close(node(X), 0.3 + np.trace(power @ traceless).real / eigenvalue**n_copies)


def all_measurements():
    sparse = qml.SparseHamiltonian(scipy.sparse.csr_matrix(HERMITIAN), [1, 0])
    observables = [
        qml.Y(0),
        qml.Hermitian(HERMITIAN, [1, 0]),
        qml.Projector([1], 1),
        qml.Projector(VECTOR, [0, 1]),
        qml.H(0) @ qml.Z(1),
        sparse,
    ]
    observables += [qml.X(0) @ qml.Y(1) - 0.5 * qml.Z(0) + 2 * qml.I(1), qml.I(0)]
    return (
        *map(qml.expval, observables),
        *(qml.var(observable) for observable in observables),
        qml.probs([1, 0]),
        qml.probs(op=qml.Y(1) @ qml.X(0)),
        qml.probs(op=qml.H(1)),
    )


def expected_measurements(rho):
    results = []
    for mp in all_measurements():
        if isinstance(mp, qml.measurements.ProbabilityMP):
            results.append(
                qnode(
                    lambda: qml.QubitDensityMatrix(rho, [0, 1]),
                    lambda mp=mp: qml.apply(mp),
                    "default.mixed",
                )()
            )
        else:
            matrix = (
                mp.obs.sparse_matrix([0, 1]).toarray()
                if mp.obs.name == "SparseHamiltonian"
                else qml.matrix(mp.obs, wire_order=[0, 1])
            )
            mean = np.trace(rho @ matrix).real
            results.append(
                mean
                if isinstance(mp, qml.measurements.ExpectationMP)
                else np.trace(rho @ matrix @ matrix).real - mean**2
            )
    return results


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("device", MIXED_DEVICES)
@pytest.mark.parametrize("shots", [None, [60_000, 40_000]])
def test_all_measurements(scheme, device, shots):
    node = esd(
        qnode(NOISY, all_measurements, qml.device(device, seed=0), shots=shots), scheme=scheme
    )
    expected = expected_measurements(purified(state_of(NOISY, [0, 1], X), 2))
    results = node(X)
    assert isinstance(results, tuple)
    for result in results if shots else [results]:
        for actual, wanted in zip(result, expected, strict=True):
            close(actual, wanted, 0.04 if shots else 1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("shots", [None, 50_000])
def test_state_vector_devices_with_a_wire_outside_the_register(scheme, device, shots):
    def circuit(x):
        qml.StatePrep(VECTOR, [0, 1])
        qml.CRY(x[0] + 1, [0, 2])
        qml.IsingXY(x[1], [1, 2])

    node = qnode(circuit, all_measurements, qml.device(device, seed=0), shots=shots)
    expected = expected_measurements(purified(state_of(circuit, [0, 1], X), 2))
    close(
        flat(esd(node, register=[1, 0], scheme=scheme)(X)), flat(expected), 0.04 if shots else 1e-10
    )


@pytest.mark.parametrize("device", [*MIXED_DEVICES, "default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shots", [None, 50, [50, 60]])
@pytest.mark.parametrize("angles", [0.3, np.array([0.3]), np.array([0.3, 1.0, 2.0])])
def test_shapes_are_those_of_the_plain_qnode(device, scheme, shots, angles):
    def circuit(angle):
        qml.RY(angle, 0)
        qml.CNOT([0, 1])

    for measure in (
        lambda: qml.probs([0, 1]),
        lambda: [qml.expval(qml.Z(0))],
        lambda: (qml.var(qml.Z(1)), qml.probs(0)),
    ):
        plain = qnode(circuit, measure, qml.device(device, seed=0), shots=shots)
        (ours, nesting), (theirs, plain_nesting) = (
            qml.pytrees.flatten(node(angles)) for node in (esd(plain, scheme=scheme), plain)
        )
        assert nesting == plain_nesting
        for a, b in zip(ours, theirs, strict=True):
            # With shots, PennyLane's own devices drop a batch axis of one for some measurements.
            squeeze = shots and np.shape(angles) == (1,) and device != "esd.mixed"
            close(*(map(np.squeeze, (a, b)) if squeeze else (a, b)), 0.6 if shots else 1e-10)


def feedforward():
    qml.RY(1.0, 0)
    qml.RY(0.4, 1)
    qml.cond(qml.measure(0), qml.RX)(0.9, 1)


def repeated_measurements():
    qml.RY(1.0, 0)
    first = qml.measure(0, reset=True)
    qml.RX(0.7, 0)
    qml.cond(first + qml.measure(0) == 1, qml.RY, qml.RZ)(0.9, 1)


CIRCUITS = {
    "StatePrep": lambda: (qml.StatePrep(VECTOR, [1, 0]), qml.BitFlip(0.2, 0)),
    "partial StatePrep": lambda: (
        qml.StatePrep([0.6, 0.8j], 1),
        qml.CNOT([1, 0]),
        qml.BitFlip(0.2, 0),
    ),
    "AmplitudeEmbedding": lambda: (
        qml.AmplitudeEmbedding([1, 2, 3], [0, 1], pad_with=0),
        qml.BitFlip(0.2, 0),
    ),
    "broadcast StatePrep": lambda: (
        qml.StatePrep(np.array([VECTOR, VECTOR[::-1]]), [0, 1]),
        qml.BitFlip(0.2, 0),
    ),
    "BasisState": lambda: (
        qml.BasisState([1, 0], [0, 1]),
        qml.RX(0.4, 0),
        qml.AmplitudeDamping(0.2, 0),
    ),
    "QubitDensityMatrix": lambda: qml.QubitDensityMatrix(
        0.7 * np.outer(VECTOR, VECTOR.conj()) + 0.075 * np.eye(4), [0, 1]
    ),
    "templates": lambda: (
        qml.StronglyEntanglingLayers(np.arange(6.0).reshape(1, 2, 3), [0, 1]),
        qml.QFT([0, 1]),
        Depolarizing(0.2, [0, 1]),
    ),
    "observable's own wire": lambda: (qml.RX(0.5, 0), qml.BitFlip(0.1, 0)),
    "feedforward": feedforward,
    "repeated measurements": repeated_measurements,
}


@pytest.mark.filterwarnings("ignore:The circuit measures or resets")
@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.parametrize("device", MIXED_DEVICES)
@pytest.mark.parametrize(
    ("n_copies", "scheme"), [(2, Joint()), (3, Joint(reuse_qubits=True))], ids=["two", "reused"]
)
def test_circuits(name, device, n_copies, scheme):
    observable = qml.Z(0) + qml.X(0) @ qml.Y(1) + 0.5 * qml.Z(1)
    expected = mitigated(state_of(CIRCUITS[name], [0, 1]), observable, [0, 1], n_copies)
    close(esd(qnode(CIRCUITS[name], observable, device), n_copies, scheme=scheme)(), expected)


def test_a_measurement_in_the_middle_is_not_purified_away():
    def circuit():
        qml.RY(0.7, 0)
        qml.measure(0)
        qml.S(0)

    p = np.cos(0.35) ** 2
    for device in ("esd.mixed", "default.qubit"):
        close(
            esd(qnode(circuit, qml.Z(0), device))(), (p**2 - (1 - p) ** 2) / (p**2 + (1 - p) ** 2)
        )


def test_work_wires_are_copied():
    def circuit():
        for wire in range(3):
            qml.RY(2.0, wire)
        qml.MultiControlledX(range(4), work_wires=[4])
        qml.BitFlip(0.1, 3)

    (tape,) = tapes_of(esd(qnode(circuit, qml.Z(3))))
    work = [op.work_wires[0] for op in tape.operations if op.name == "MultiControlledX"]
    assert len(set(work)) == 2
    assert set(work).isdisjoint(tape.wires)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_copies_that_differ(scheme):
    models = [noise_models.ion_trap(0.01), None]
    first, second = (state_of(NOISY, [0, 1], X, noise=model) for model in models)
    observable = qml.X(0) @ qml.Y(1) + qml.Z(0)
    trace = np.trace(first @ second @ qml.matrix(observable)).real
    options = {"copy_noise": models, "scheme": scheme}
    close(esd(qnode(NOISY, observable), **options)(X), trace / np.trace(first @ second).real)
    close(
        esd(qnode(NOISY, observable), method="B", dominant_eigenvalue=[0.8, 0.9], **options)(X),
        trace / 0.72,
    )


def test_three_copies_that_differ():
    models = [noise_models.ion_trap(0.02), None, noise_models.depolarizing(0.1, 0)]
    a, b, c = (state_of(NOISY, [0, 1], X, noise=model) for model in models)
    matrix = qml.matrix(qml.X(0), wire_order=[0, 1])
    ratios = [
        np.trace(p @ matrix).real / np.trace(p).real for p in (a @ b @ c, b @ c @ a, c @ a @ b)
    ]
    close(esd(qnode(NOISY, qml.X(0)), 3, copy_noise=models)(X), np.mean(ratios))
    close(esd(qnode(NOISY, qml.X(0)), 3, copy_noise=models, scheme="ancilla")(X), ratios[0])


def test_copy_noise_sees_the_circuits_own_labels():
    model = qml.NoiseModel(
        {
            qml.noise.wires_eq([1]) & qml.noise.op_eq(qml.RY): qml.noise.partial_wires(
                qml.BitFlip, 0.1
            )
        }
    )
    expected = mitigated(state_of(NOISY, [0, 1], X, noise=model), qml.Z(1), [0, 1], 3)
    close(esd(qnode(NOISY, qml.Z(1)), 3, copy_noise=model)(X), expected)


def prepared(x):
    qml.StatePrep(VECTOR, [0, 1])
    qml.RY(x[0], 0)
    qml.CNOT([0, 1])


@pytest.mark.parametrize("device", MIXED_DEVICES)
@pytest.mark.parametrize("by_model", [True, False])
def test_where_noise_goes(device, by_model):
    model = qml.NoiseModel(
        {
            qml.noise.op_in([qml.RY, qml.CNOT, qml.H, qml.CSWAP]): lambda op, **_: [
                qml.BitFlip(0.02, w) for w in op.wires
            ]
        }
    )

    def add(target):
        return (
            qml.add_noise(target, model)
            if by_model
            else qml.noise.insert(target, qml.BitFlip, 0.02)
        )

    plain = qnode(prepared, qml.Z(1), device)
    copies_alone = mitigated(state_of(prepared, [0, 1], X, noise=model), qml.Z(1), [0, 1], 2)
    everywhere = esd(plain, copy_noise=model, bridge_noise=model)(X)
    assert abs(everywhere - copies_alone) > 1e-3
    close(esd(add(plain))(X), copies_alone)
    close(add(esd(plain))(X), everywhere)
    close(esd(qnode(prepared, qml.Z(1), add(qml.device(device))))(X), everywhere)


@pytest.mark.parametrize("shots", [None, [100_000, 100_000]])
def test_readout_noise_in_the_bridge_model(shots):
    flips = qml.NoiseModel(
        {},
        meas_map={
            qml.noise.meas_eq(qml.expval): lambda mp, **_: [qml.BitFlip(0.1, w) for w in mp.wires]
        },
    )
    value = esd(
        qnode(NOISY, qml.Z(0), qml.device("esd.mixed", seed=0), shots=shots), bridge_noise=flips
    )(X)
    for entry in value if shots else [value]:
        close(entry, 0.8 * esd(qnode(NOISY, qml.Z(0)))(X), 0.02 if shots else 1e-10)


@pytest.mark.parametrize(
    ("wires", "layout", "swaps"),
    [
        (None, None, [[4, 0, 2], [4, 1, 3]]),
        (["x", 1, "y", 0, "z", "unused"], None, [["z", 0, "x"], ["z", 1, "y"]]),
        (None, [["a", "b"], [1, 0], "c"], [["c", "a", 1], ["c", "b", 0]]),
        (5, [[4, 3], range(2), [2]], [[2, 4, 0], [2, 3, 1]]),
    ],
)
def test_layout(wires, layout, swaps):
    node = esd(qnode(NOISY, qml.Z(1), qml.device("default.mixed", wires=wires)), layout=layout)
    (tape,) = tapes_of(node, X)
    assert [op.wires.tolist() for op in tape.operations if op.name == "CSWAP"] == swaps
    close(node(X), mitigated(state_of(NOISY, [0, 1], X), qml.Z(1), [0, 1], 2))


def test_layout_follows_a_new_device():
    node = esd(qnode(NOISY, qml.Z(1))).update(
        device=qml.device("default.mixed", wires=[0, 1, *"abc"])
    )
    assert set(tapes_of(node, X)[0].wires) == {0, 1, *"abc"}


def test_draw_and_specs_show_the_real_circuit():
    node = esd(qnode(random_circuit(0, range(3)), qml.Z(0)), n_copies=4)
    resources = qml.specs(node)(X).resources
    assert (resources.gate_types["CSWAP"], resources.num_allocs) == (9, 13)
    assert qml.draw(node, max_length=10_000)(X).count("SWAP") == 18


def test_ways_to_apply_it():
    plain = qnode(NOISY, qml.Z(0))
    tapes, finish = esd(plain.construct((X,), {}))
    assert all(
        type(op).__module__.startswith("pennylane.") or type(op) is Depolarizing
        for op in tapes[0].operations
    )
    values = [
        esd()(plain)(X),
        esd(n_copies=2)(plain)(X),
        esd(2)(plain)(X),
        qml.CompilePipeline(esd)(plain)(X),
    ]
    close([*values, finish(qml.execute(tapes, qml.device("default.mixed")))], [esd(plain)(X)] * 5)
    close(plain(X), mitigated(state_of(NOISY, [0, 1], X), qml.Z(0), [0, 1], 1))


def suppression(eigenvalues):
    """λ³ over the errors' part of Tr[ρ³σ], for a σ that is −1 on every error."""
    width = len(eigenvalues).bit_length() + 1
    diagonal = np.zeros(2**width)
    diagonal[0], diagonal[2 ** (width - 1) :][: len(eigenvalues) - 1] = (
        eigenvalues[0],
        eigenvalues[1:],
    )
    plain = qnode(lambda: qml.QubitDensityMatrix(np.diag(diagonal), range(width)), qml.Z(0))
    return 1 / (1 - esd(plain, 3, method="B", dominant_eigenvalue=eigenvalues[0])())


def test_example_1_of_the_paper():
    assert suppression([0.8] + [0.002] * 100) == pytest.approx(640_000, rel=1e-8)


def test_example_2_of_the_paper():
    assert suppression([0.8, 0.2]) == pytest.approx(64, rel=1e-12)


@pytest.mark.parametrize("device", [*MIXED_DEVICES, "default.qubit", "lightning.qubit"])
def test_numerator_and_denominator_share_their_shots(device):
    """Each copy of a Bell pair's half gives a random sign, which cancels only within a shot."""

    def circuit():
        qml.RY(1.0, 1)
        qml.CNOT([1, 2])

    node = esd(qnode(circuit, qml.Z(0), qml.device(device, seed=0), shots=200), register=[0, 1])
    assert [node() for _ in range(3)] == [1, 1, 1]


@pytest.mark.slow
def test_variance_times_shots_on_the_ring():
    """At ξ = 0.5 and n = 2, one state for all repeats: the shot vector holds them."""
    parameters, shots, repeats = workloads.ring_optimum(), 2000, 2000
    device = qml.device("esd.mixed", seed=0)
    node = esd(
        qnode(
            lambda: workloads.ring(parameters, workloads.ring_epsilon(0.5)),
            workloads.ring_hamiltonian(),
            device,
            shots=[(shots, repeats)],
        )
    )
    assert len(tapes_of(node)) == 3
    cost = np.var(node(), ddof=1) * 3 * shots
    print(f"variance × shots = {cost:.3f}")
    assert cost <= 1.0


@pytest.mark.parametrize("scheme", ["joint", Joint(twirls=2), "ancilla"], ids=str)
def test_a_total_of_shots_is_split_by_the_coefficients(scheme):
    plain = qnode(
        NOISY, 3 * qml.Z(0) + qml.X(0), qml.device("esd.mixed", seed=0), shots=[40_000, 80_000]
    )
    node = esd(plain, scheme=scheme, shot_split="auto")
    shots = np.array([list(tape.shots) for tape in tapes_of(node, X)])
    assert shots.sum(axis=0).tolist() == [40_000, 80_000]
    assert shots[0, 0] / shots[-1 - (scheme == "ancilla"), 0] == pytest.approx(3, rel=0.01)
    close(node(X), [esd(qml.set_shots(plain, None))(X)] * 2, 0.08)


def test_a_tiny_term_gets_enough_shots_for_its_own_denominator():
    plain = qnode(lambda: qml.BitFlip(0.3, 0), qml.Z(0) + 1e-6 * qml.X(0), shots=10_000)
    tapes, _ = qml.workflow.construct_batch(esd(plain, shot_split="auto"))()
    shots = sorted(tape.shots.total_shots for tape in tapes)
    assert shots[0] > 200 and sum(shots) == 10_000


@pytest.mark.parametrize("stack", [lambda node: node, lambda node: zne(node, [1, 2]), twirl])
def test_split_shots_shares_a_total_as_one_copy_does(stack):
    def circuit():
        qml.CNOT([0, 1])
        qml.BitFlip(0.1, 0)

    node = qnode(circuit, 3 * qml.Z(0) + qml.X(0), shots=4004)
    assert [tape.shots.total_shots for tape in tapes_of(split_shots(node))] == [3002, 1002]
    exact = qml.set_shots(stack(split_shots(node)), None)()
    close(exact, qml.set_shots(stack(node), None)())
    with pytest.raises(qml.exceptions.TransformError, match='shot_split="auto"'):
        esd(split_shots(node))()
