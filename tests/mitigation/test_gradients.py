"""Gradients through ``esd`` and ``zne``, against differences of the closed formula."""

import numpy as np
import pennylane as qml
import pytest
import scipy.optimize
from reference import close, flat, mitigated, qnode, slopes, state_of, tapes_of

from pennylane_esd import (
    Depolarizing,
    MitigationWarning,
    copy_metric,
    esd,
    noise_models,
    workloads,
    zne,
)

POINT = qml.numpy.array([0.7, 0.15, -1.3])


def circuit(x):
    """x[0] is an angle and x[1] a probability. Some outcomes are impossible."""
    qml.RY(x[0], 0)
    qml.CNOT([0, 1])
    Depolarizing(x[1], [0, 1])
    qml.BitFlip(x[1] / 2, 1)


def observable(x):
    return qml.dot([x[2], 0.5, x[2] ** 2], [qml.Z(1), qml.X(0) @ qml.X(1), qml.I(0)])


def cost(device, **options):
    def function(x):
        circuit(x)
        return qml.expval(observable(x))

    return qml.QNode(function, qml.device(device, seed=0), **options)


def expected(n):
    return slopes(
        lambda x: mitigated(state_of(circuit, [0, 1], x), observable(x), [0, 1], n), POINT
    )


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-8),
        ({"diff_method": "parameter-shift"}, 1e-8),
        ({"diff_method": "finite-diff"}, 1e-5),
        ({"shots": 100_000}, 0.05),
    ],
    ids=["default", "parameter-shift", "finite-diff", "shots"],
)
def test_angles_probabilities_and_coefficients(device, scheme, options, tolerance):
    close(qml.grad(esd(cost(device, **options), scheme=scheme))(POINT), expected(2), tolerance)


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_three_copies(device):
    close(qml.grad(esd(cost(device), 3))(POINT), expected(3), 1e-8)


@pytest.mark.parametrize(
    ("device", "method"),
    [("default.qubit", "best"), ("default.qubit", "adjoint"), ("lightning.qubit", "best")],
)
@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
def test_state_vector_devices(device, method, scheme):
    def entangled(x):
        qml.RY(x[0], 0)
        qml.CRX(x[2], [0, 1])

    node = esd(
        qnode(entangled, lambda: (qml.expval(qml.X(0)), qml.probs(0)), device, diff_method=method),
        register=[0],
        scheme=scheme,
    )
    close(
        qml.jacobian(lambda x: flat(node(x)))(POINT), slopes(lambda x: flat(node(x)), POINT), 1e-8
    )


@pytest.mark.parametrize("where", ["tape", "outer noise", "device noise", "bridge noise"])
def test_default_mixed_gives_no_nan(where):
    """Its square root of each probability fails where the bridge makes an outcome impossible."""

    def value(p, name):
        angle = p if where == "tape" else 0.7
        device = qml.device(name)
        model = qml.NoiseModel({qml.noise.op_eq(qml.RY): lambda op, **_: qml.BitFlip(p, op.wires)})
        plain = qnode(
            lambda: qml.RY(angle, 0),
            qml.Z(0),
            qml.add_noise(device, model) if where == "device noise" else device,
            interface="autograd",
        )
        if where == "tape":
            tapes, finish = esd(plain.construct((), {}))
            return finish(qml.execute(tapes, device, diff_method="backprop"))
        if where == "bridge noise":
            return esd(
                plain,
                bridge_noise=qml.NoiseModel(
                    {qml.noise.op_eq(qml.CSWAP): lambda op, **_: qml.BitFlip(p, op.wires[1])}
                ),
            )()
        return qml.add_noise(esd(plain), model)() if where == "outer noise" else esd(plain)()

    gradient = qml.grad(value)(qml.numpy.array(0.2), "default.mixed")
    close(gradient, slopes(lambda p: value(p[0], "esd.mixed"), [0.2])[0], 1e-8)


def test_trainable_state_preparation():
    def prepare(x):
        qml.StatePrep(qml.math.stack([qml.math.cos(x[0]), qml.math.sin(x[0])]), 0)
        qml.BitFlip(0.1, 0)

    wanted = slopes(lambda x: mitigated(state_of(prepare, [0], x), qml.Z(0), [0], 2), POINT)
    for device in ("esd.mixed", "default.mixed"):
        for method in ("backprop", "parameter-shift"):
            close(
                qml.grad(esd(qnode(prepare, qml.Z(0), device, diff_method=method)))(POINT),
                wanted,
                1e-7,
            )


def test_trainable_hermitian_and_eigenvalue():
    def value(x):
        matrix = x[2] * np.array([[1, 1j], [-1j, 0]]) + np.diag([0.3, 2.0])
        plain = qnode(
            circuit,
            lambda: (qml.expval(qml.Hermitian(matrix, 1)), qml.var(qml.Hermitian(matrix, 0))),
        )
        return flat(esd(plain, method="B", dominant_eigenvalue=1 - x[1])(x))

    close(qml.jacobian(value)(POINT), slopes(value, POINT), 1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"diff_method": "parameter-shift", "max_diff": 2}],
    ids=["default", "parameter-shift"],
)
def test_second_derivatives(options):
    node = esd(
        qnode(
            lambda x: (qml.RY(x[0], 0), qml.BitFlip(0.1, 0), qml.RX(x[2], 0)), qml.Z(0), **options
        ),
        3,
    )
    close(qml.jacobian(qml.grad(node))(POINT), slopes(qml.grad(node, argnums=0), POINT), 1e-7)


@pytest.mark.parametrize(
    "extrapolate",
    ["linear", "richardson", 2, "exponential", "pade", qml.noise.richardson_extrapolate],
)
def test_zne(extrapolate):
    node = zne(
        esd(cost("esd.mixed"), bridge_noise=noise_models.cswap_pairs(0.02)),
        [1, 2, 3, 4, 5, 6][: 6 if extrapolate == "pade" else 4],
        extrapolate=extrapolate,
    )
    close(qml.grad(node)(POINT), slopes(node, POINT), 1e-6)


@pytest.mark.parametrize(
    ("device", "options", "tolerance"),
    [
        ("default.mixed", {}, 1e-8),
        ("esd.mixed", {"diff_method": "parameter-shift"}, 1e-8),
        ("esd.mixed", {"shots": 400_000}, 0.08),
    ],
)
def test_zne_by_other_methods(device, options, tolerance):
    def stack(plain):
        return zne(
            esd(plain, bridge_noise=noise_models.cswap_pairs(0.02)), [1, 3], extrapolate="linear"
        )

    close(
        qml.grad(stack(cost(device, **options)))(POINT),
        slopes(stack(cost("esd.mixed")), POINT),
        tolerance,
    )


def test_a_channel_without_a_shift_rule_warns_with_shots():
    node = esd(qnode(lambda x: qml.AmplitudeDamping(x[1], 0), qml.Z(0), shots=100))
    with pytest.warns(MitigationWarning, match="no parameter-shift rule"):
        tapes_of(node, POINT)


def train(optimizer, steps, **options):
    def run(energy, theta):
        for _ in range(steps):
            theta = optimizer.step(
                energy, theta, **{name: make(energy) for name, make in options.items()}
            )
        return theta

    return run


@pytest.mark.parametrize(
    "optimize",
    [
        train(qml.GradientDescentOptimizer(0.8), 8),
        train(qml.AdamOptimizer(0.04), 50),
        train(qml.SPSAOptimizer(maxiter=30, a=2.0), 30),
        train(qml.QNGOptimizer(0.02), 15, metric_tensor_fn=copy_metric),
        lambda energy, theta: (
            scipy.optimize.minimize(energy, theta, jac=qml.grad(energy, argnums=0)).x
        ),
    ],
    ids=["descent", "Adam", "SPSA", "natural gradient", "scipy"],
)
def test_optimisers_find_the_ground_state_of_h2(optimize):
    np.random.seed(0)  # noqa: NPY002 - SPSA draws from the global generator
    hamiltonian = workloads.molecule("h2")
    plain = qnode(lambda theta: workloads.h2(theta[0]), hamiltonian)
    energy = esd(plain, 3, copy_noise=noise_models.depolarizing(0.001, 0.01))
    exact = np.linalg.eigvalsh(qml.matrix(hamiltonian))[0]
    start = qml.numpy.array([0.0])
    assert energy(start) - exact > 0.015
    assert energy(optimize(energy, start)) - exact < 1e-3


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
@pytest.mark.parametrize("diff_method", ["best", "parameter-shift"])
def test_arguments_that_are_python_floats(device, diff_method):
    def function(*x):
        circuit(x)
        return qml.expval(observable(x))

    node = zne(
        esd(
            qml.QNode(function, qml.device(device), diff_method=diff_method),
            bridge_noise=noise_models.cswap_pairs(1e-6),
        )
    )
    close(qml.grad(node, argnums=[0, 1, 2])(*POINT.tolist()), expected(2), 1e-8)


def test_transversal_backpropagates_on_default_mixed_where_an_outcome_is_impossible():
    """Equal pure copies are never found antisymmetric."""
    for seed in range(6):
        angles = qml.numpy.array(np.random.default_rng(seed).uniform(0, 3, 2))
        plain = qnode(
            lambda x: (qml.RY(x[0], 0), qml.RY(x[1], 1), qml.SX(1)), qml.Z(0), "default.mixed"
        )
        close(qml.grad(esd(plain, scheme="transversal"))(angles), [-np.sin(angles[0]), 0], 1e-8)


@pytest.mark.parametrize("measures", [False, True])
@pytest.mark.parametrize(
    "evolve",
    [
        lambda hamiltonian: qml.ApproxTimeEvolution(hamiltonian, 0.8, 1),
        lambda hamiltonian: qml.adjoint(qml.ApproxTimeEvolution(hamiltonian, 0.8, 1)),
        lambda hamiltonian: qml.TrotterProduct(hamiltonian, 0.8, 2),
    ],
)
def test_the_coefficients_of_a_template_keep_their_gradient_on_other_wires(evolve, measures):
    def circuit(x):
        qml.RY(1.0, 0)
        evolve(qml.Hamiltonian([x[0], x[1]], [qml.X(0) @ qml.X(1), qml.Y(1)]))
        if measures:
            qml.cond(qml.measure(2), qml.X)(1)

    observable, x = qml.Z(0) + qml.X(1), qml.numpy.array([0.3, 0.7])
    expected = slopes(qnode(circuit, observable, "default.qubit"), x)
    close(qml.grad(esd(qnode(circuit, observable, "default.mixed")))(x), expected, 1e-8)
