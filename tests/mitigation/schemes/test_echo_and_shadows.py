"""The two schemes that need no copies, against dense formulas."""

import numpy as np
import pennylane as qml
import pytest
from reference import (
    POINT,
    close,
    flat,
    mitigated,
    qnode,
    random_circuit,
    random_hermitian,
    random_sum,
    slopes,
    state_of,
    tapes_of,
)

from pennylane_esd import (
    Depolarizing,
    Echo,
    MitigationWarning,
    Shadows,
    esd,
    estimate,
    moments,
    noise_models,
    overlap,
    workloads,
    zne,
)
from pennylane_esd.mitigation.schemes.shadows import ShadowsWithShifts

X = np.array(POINT)
WIRES = ["b", 0, 2]
CIRCUIT, OBSERVABLE = random_circuit(1, WIRES, 1), random_sum(1, WIRES)


def dual_state(circuit, wires, *args):
    """|0⟩⟨0| through the gates, and through the adjoint of each channel."""
    state = np.diag(np.eye(2 ** len(wires), dtype=complex)[0])
    for op in qml.tape.make_qscript(circuit)(*args).operations:
        is_channel = isinstance(op, qml.operation.Channel)
        matrices = [k.conj().T for k in op.kraus_matrices()] if is_channel else [op.matrix()]
        wide = [qml.math.expand_matrix(matrix, op.wires, wires) for matrix in matrices]
        state = sum(k @ state @ k.conj().T for k in wide)
    return state


def echoed(x):
    product = dual_state(CIRCUIT, WIRES, x) @ state_of(CIRCUIT, WIRES, x)
    matrix = qml.matrix(OBSERVABLE, wire_order=WIRES)
    return np.trace(product @ matrix).real / np.trace(product).real


def purified(n):
    return lambda x: mitigated(state_of(CIRCUIT, WIRES, x), OBSERVABLE, WIRES, n)


CASES = [("echo", 2, echoed), *(("shadows", n, purified(n)) for n in (2, 3, 5))]


@pytest.mark.parametrize(("scheme", "n", "expected"), CASES)
@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_value_and_gradient_with_non_unital_noise(scheme, n, expected, device):
    node = esd(qnode(CIRCUIT, OBSERVABLE, device), n, scheme=scheme)
    close(node(X), expected(X))
    if device == "esd.mixed" or n == 2:
        close(qml.grad(node)(POINT), slopes(expected, X), 1e-9)


def test_the_dual_state_differs_only_under_non_unital_noise():
    assert abs(echoed(X) - purified(2)(X)) > 1e-5
    plain = qnode(lambda: workloads.layers(workloads.layers_angles(3, 2), 3, 0.03), qml.X(1))
    close(esd(plain, scheme=Echo())(), esd(plain)())


def small(x):
    qml.RY(x[0], 0)
    qml.CNOT([0, 1])
    Depolarizing(0.1, [0, 1])
    qml.RX(x[1], 1)


@pytest.mark.parametrize("scheme", ["echo", "shadows"])
@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_every_measurement_with_and_without_shots(scheme, device):
    matrix = random_hermitian(np.random.default_rng(0), 4)

    def measure():
        hermitian = qml.expval(qml.Hermitian(matrix, [1, 0]))
        return hermitian, qml.var(qml.X(0) + qml.Z(1)), qml.probs([1, 0]), qml.expval(qml.I(0))

    plain = qnode(small, measure, qml.device(device, seed=0))
    angles = np.array([[0.4, 1.0, 2.0], [0.2, -1.0, 0.5]])
    expected = flat(esd(plain)(angles))
    close(flat(esd(plain, scheme=scheme)(angles)), expected)
    for sampled in esd(qml.set_shots(plain, [20_000, 30_000]), scheme=scheme)(angles):
        close(flat(sampled), expected, 0.06)


@pytest.mark.parametrize("scheme", ["echo", "shadows"])
@pytest.mark.parametrize(
    ("options", "tolerance"), [({"diff_method": "parameter-shift"}, 1e-9), ({"shots": 10**5}, 0.02)]
)
def test_parameter_shift(scheme, options, tolerance):
    plain = qnode(small, qml.Z(1) + qml.X(0), qml.device("esd.mixed", seed=0), **options)
    expected = qml.grad(esd(qnode(small, qml.Z(1) + qml.X(0))))(POINT)
    close(qml.grad(esd(plain, scheme=scheme))(POINT), expected, tolerance)


@pytest.mark.parametrize("scheme", ["echo", "shadows"])
def test_torch_and_jax(scheme):
    import jax
    import torch

    jax.config.update("jax_enable_x64", True)
    node, tensor = esd(qnode(small, qml.Z(1) + qml.X(0)), scheme=scheme), torch.tensor(X)
    expected = qml.grad(node)(POINT)
    close(torch.autograd.functional.jacobian(node, tensor).numpy(), expected)
    close(np.array(jax.jit(jax.grad(node))(jax.numpy.array(X))), expected)


@pytest.mark.parametrize("scheme", ["echo", "shadows"])
def test_method_b_moments_and_copies_that_differ(scheme):
    plain, options = qnode(small, qml.Z(1) + qml.X(0)), {"method": "B", "dominant_eigenvalue": 0.9}
    close(esd(plain, scheme=scheme, **options)(X), esd(plain, **options)(X))
    close(moments(plain, [2], scheme=scheme)(X)[2].value, moments(plain, [2])(X)[2].value)
    close(overlap(plain, plain, scheme=scheme)(X, 2 * X), overlap(plain, plain)(X, 2 * X))
    models = [noise_models.depolarizing(0.1, 0), None]
    close(esd(plain, scheme=scheme, copy_noise=models)(X), esd(plain, copy_noise=models)(X))


@pytest.mark.parametrize("scheme", ["echo", "shadows"])
def test_zne_of_the_circuit_and_of_the_bridge(scheme):
    plain = qnode(small, qml.Z(1) + qml.X(0))
    scaled = zne(plain, target="circuit")
    close(esd(scaled, scheme=scheme)(X), esd(scaled)(X))
    noisy = esd(plain, scheme=scheme, bridge_noise=noise_models.ion_trap(0.001))
    assert (abs(noisy(X) - esd(plain)(X)) > 1e-3) == (scheme == "echo")
    close(zne(noisy)(X), esd(plain)(X), 6e-4)


def test_noise_that_is_added_above_echo_is_told_apart():
    model = noise_models.depolarizing(0.002, 0.01)
    plain = qnode(
        lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1]), qml.adjoint(qml.S(1))), qml.X(0) @ qml.Y(1)
    )
    once, twice = tapes_of(zne(qml.add_noise(esd(plain, scheme="echo"), model), [1, 2]))[:2]
    scaled = [a.wires for a, b in zip(once.operations, twice.operations, strict=True) if a is not b]
    assert [wires.tolist() for wires in scaled] == [[0], [0, 2], [0], [1], [1, 2], [1]]


def test_echo_undoes_a_state_preparation_and_is_not_compiled_away():
    def circuit():
        qml.StatePrep(np.array([0.5, 0.5j, -0.1, 0.7]), [0, 1])
        qml.CNOT([1, 2])

    plain = qnode(circuit, qml.Y(0) @ qml.Z(2) + qml.X(0), "default.qubit")
    close(esd(plain, scheme="echo")(), plain())
    tape = tapes_of(qml.compile(esd(qnode(lambda: qml.CNOT([1, 2]), qml.Z(0)), scheme="echo")))[0]
    assert sum(op.name == "CNOT" for op in tape.operations) == 3


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (lambda: (qml.measure(0), qml.H(0)), {}, "qml.measure cannot be inverted"),
        (lambda: qml.ResetError(1.0, 0.0, 0), {}, "a reset cannot be inverted"),
        (lambda: qml.QubitDensityMatrix(np.eye(2) / 2, 0), {}, "QubitDensityMatrix cannot"),
        (lambda: qml.CNOT([0, 1]), {"register": [0]}, "none can be traced out"),
        (lambda: qml.I(range(24)), {}, "at most 23 qubits"),
        (lambda: qml.H(0), {"n_copies": 3}, "Echo joins two copies"),
        (lambda: qml.I(range(9)), {"scheme": "shadows"}, "Shadows takes at most 8 qubits"),
        (lambda: qml.I(range(8)), {"scheme": "shadows", "n_copies": 20}, "131,072 circuits"),
    ],
)
def test_refusals(circuit, options, message):
    plain = qnode(circuit, qml.Z(0), shots=10)
    with qml.Tracker(plain.device) as tracker, pytest.raises(ValueError, match=message):
        esd(plain, **({"scheme": "echo"} | options))()
    assert not tracker.totals


def test_shadows_share_one_state_and_a_total_of_shots():
    node = esd(qnode(CIRCUIT, OBSERVABLE, shots=10_000), 3, scheme=Shadows(), shot_split="auto")
    tapes = tapes_of(node, X)
    assert [tape.shots.total_shots for tape in tapes] == [10_000 // 81] * 81
    assert node.device.explain(tapes).states == (3,)


def test_shadows_notice_shots_that_are_not_independent():
    node = esd(qnode(small, qml.Z(0), shots=1000, cache=True), scheme="shadows")
    with pytest.warns(MitigationWarning, match="very same counts"):
        node(X)


def test_shadows_have_no_bias_at_four_copies():
    """With ten shots a circuit, the powers of one estimate would be off by far more."""
    plain = qnode(small, qml.Z(1), qml.device("esd.mixed", seed=0), shots=[(10, 600)])
    options = {"n_copies": 4, "method": "B", "dominant_eigenvalue": 1}
    values = esd(plain, scheme="shadows", **options)(X)
    error = np.std(values) / np.sqrt(600)
    assert error < 0.012
    close(np.mean(values), esd(qml.set_shots(plain, None), **options)(X), 3 * error)


def ground_state(**options):
    """The first order of the shot noise all but vanishes here, which tests the higher ones."""
    plain = qnode(
        lambda: workloads.tfim(workloads.tfim_angles(4), 4),
        workloads.tfim_hamiltonian(4),
        qml.device("esd.mixed", seed=0),
    )
    return esd(plain, copy_noise=noise_models.ion_trap(0.0005), shot_split="auto", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "node",
    [
        ground_state(scheme="echo"),
        ground_state(scheme=Echo(calibrate=True), bridge_noise=noise_models.ion_trap(0.001)),
        ground_state(scheme="shadows"),
        ground_state(scheme="shadows", n_copies=4),
        esd(
            qnode(lambda: small(X), qml.Z(1), qml.device("esd.mixed", seed=0)),
            3,
            scheme="shadows",
            shot_split="auto",
        ),
    ],
    ids=["echo", "calibrated echo", "shadows 2", "shadows 4", "shadows 3, no eigenstate"],
)
def test_coverage(node):
    result = estimate(qml.set_shots(node, [(50_000, 300)]))()
    deviations = (np.array(result.value) - node()) / result.stderr
    print(f"coverage {np.mean(abs(deviations) <= 1.96):.3f}, mean {deviations.mean():.2f}")
    assert 0.92 <= np.mean(abs(deviations) <= 1.96) <= 0.98
    assert abs(deviations.mean()) < 0.25


@pytest.mark.parametrize("window", [None, 2])
@pytest.mark.parametrize("shots", [None, 100_000])
def test_the_shifts_from_fewer_copies(window, shots):
    @qml.qnode(qml.device("esd.mixed", seed=0), shots=shots)
    def flipped():
        for wire in range(3):
            qml.BitFlip(0.2, wire)
        return qml.expval(qml.Z(1))

    def purified(n):
        return (0.8**n - 0.2**n) / (0.8**n + 0.2**n)

    shifts = estimate(esd(flipped, 4, scheme=ShadowsWithShifts(window=window)))()._shifts
    for n in (2, 3):
        shift, stderr = shifts[f"from {n} copies to n"]
        assert stderr < 1e-3
        close(shift, purified(4) - purified(n), 4 * stderr + 1e-10)
