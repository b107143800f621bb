"""PyTorch and JAX through ``esd`` and ``zne`` agree with Autograd."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from reference import close
from torch.autograd import forward_ad

from pennylane_esd import Depolarizing, MitigationWarning, esd, noise_models, zne
from pennylane_esd.simulation.translation.parameters import Parameters

jax.config.update("jax_enable_x64", True)

POINT = np.array([0.7, 0.15, -1.3])
DIRECTION = np.array([1.0, -0.5, 2.0])
HERMITIAN = np.array([[1, 2j], [-2j, 0.5]])


def circuit(x):
    qml.RY(x[0], 0)
    qml.U2(x[0], x[2], 1)
    qml.CNOT([0, 1])
    Depolarizing(x[1], [0, 1])
    observable = qml.dot([x[2], 0.5, 1.0], [qml.Z(1), qml.X(0) @ qml.Y(1), qml.I(0)])
    return qml.expval(observable), qml.probs(1), qml.var(qml.Hermitian(HERMITIAN, 0))


PAIRS = noise_models.cswap_pairs(0.03)
STACKS = {
    "plain": lambda node: node,
    "esd": esd,
    "transversal": lambda node: esd(
        node, scheme="transversal", method="B", dominant_eigenvalue=0.9
    ),
    "zne": lambda node: zne(esd(node, bridge_noise=PAIRS), [1, 3]),
    "exponential": lambda node: zne(esd(node, bridge_noise=PAIRS), extrapolate="exponential"),
    "pade": lambda node: zne(esd(node, bridge_noise=PAIRS), extrapolate="pade"),
    "circuit": lambda node: esd(zne(node, [1, 2], target="circuit")),
}
CASES = [
    *(("esd.mixed", name) for name in STACKS),
    ("default.mixed", "esd"),
    ("default.mixed", "zne"),
]


def cost(device, name, **options):
    node = STACKS[name](qml.QNode(circuit, qml.device(device, seed=0), **options))

    def total(x):
        value, probabilities, variance = node(x)
        return value + probabilities[0] + variance

    return total


def expected(name):
    function = cost("esd.mixed", name)
    return function(POINT), qml.grad(function, argnums=0)(POINT)


def tolerance(name):
    return 1e-6 if name == "pade" else 1e-10


@pytest.mark.parametrize(("device", "name"), CASES)
def test_torch(device, name):
    x = torch.tensor(POINT, requires_grad=True)
    value = cost(device, name)(x)
    value.backward()
    for actual, wanted in zip((value.item(), x.grad.numpy()), expected(name), strict=True):
        close(actual, wanted, tolerance(name))
    with torch.no_grad():
        close(cost(device, name)(x).item(), value.item(), tolerance(name))


def along(function, point, direction):
    """PyTorch's forward-mode derivative."""
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(point, direction))).tangent


@pytest.mark.parametrize(("device", "name"), CASES)
def test_torch_forward_mode(device, name):
    with torch.no_grad():
        slope = along(cost(device, name), torch.tensor(POINT), torch.tensor(DIRECTION))
    close(slope, expected(name)[1] @ DIRECTION, tolerance(name))


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
@pytest.mark.parametrize("transform", [torch.func.grad, torch.func.jacfwd])
def test_torch_func_is_refused(device, transform):
    with pytest.raises(TypeError, match=r"torch\.func.* Use backward"):
        transform(cost(device, "esd"))(torch.tensor(POINT))


def test_tensorflow_is_refused():
    tensor = type("Variable", (), {"__module__": "tensorflow"})()
    with pytest.raises(TypeError, match="TensorFlow"):
        Parameters(trace=True).real(tensor)


DERIVATIVES = {
    "autograd": lambda f, p: qml.grad(f)(qml.numpy.array(p)),
    "torch": lambda f, p: torch.autograd.functional.jacobian(f, torch.tensor(p)),
    "forward": lambda f, p: along(f, torch.tensor(p), torch.tensor(p / p)),
    "jax": lambda f, p: jax.grad(f)(p),
}


@pytest.mark.parametrize("framework", DERIVATIVES)
@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.slow
def test_default_mixed_differentiates_noise_that_is_added_after_esd(framework, on_device):
    def prepare():
        qml.RY(0.0, 0)
        return qml.expval(qml.Z(0))

    def value(p):
        model = qml.NoiseModel({qml.noise.op_eq(qml.RY): lambda op, **_: qml.BitFlip(p, op.wires)})
        if on_device:
            return esd(qml.QNode(prepare, qml.add_noise(qml.device("default.mixed"), model)))()
        return qml.add_noise(esd(qml.QNode(prepare, qml.device("default.mixed"))), model)()

    p = np.float64(0.1)  # the value is (1 − 2p) / (1 − 2p + 2p²)
    close(DERIVATIVES[framework](value, p), -4 * p * (1 - p) / (1 - 2 * p + 2 * p**2) ** 2)


@pytest.mark.parametrize(("device", "name"), CASES)
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.slow
def test_jax(device, name, compiled):
    function = jax.value_and_grad(cost(device, name))
    results = (jax.jit(function) if compiled else function)(jax.numpy.array(POINT))
    for actual, wanted in zip(results, expected(name), strict=True):
        close(actual, wanted, tolerance(name))


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_vmap(device):
    points = np.array([POINT, POINT / 2])
    function = cost(device, "zne")
    close(jax.vmap(function)(jax.numpy.array(points)), [function(point) for point in points])


@pytest.mark.parametrize("framework", ["torch", "jax", "jit"])
def test_shots(framework):
    function = cost("esd.mixed", "esd", shots=100_000)
    if framework == "torch":
        gradient = torch.autograd.functional.jacobian(function, torch.tensor(POINT))
    else:
        gradient = (jax.jit(jax.grad(function)) if framework == "jit" else jax.grad(function))(
            jax.numpy.array(POINT)
        )
    close(gradient, expected("esd")[1], 0.1)


@pytest.mark.slow
def test_second_derivatives():
    function = cost("esd.mixed", "esd")
    wanted = qml.jacobian(qml.grad(function))(qml.numpy.array(POINT))
    close(torch.autograd.functional.hessian(function, torch.tensor(POINT)), wanted)
    close(jax.jacrev(jax.grad(function))(jax.numpy.array(POINT)), wanted)

    x, direction = torch.tensor(POINT, requires_grad=True), torch.tensor(DIRECTION)
    close(along(lambda x: torch.autograd.grad(function(x), x)[0], x, direction), wanted @ DIRECTION)
    close(torch.autograd.grad(along(function, x, direction), x)[0], wanted @ DIRECTION)


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_torch_layer(device):
    @zne(scale_factors=[1, 2])
    @esd(copy_noise=noise_models.depolarizing(0.02, 0.05), bridge_noise=PAIRS)
    @qml.qnode(qml.device(device))
    def node(inputs, weights):
        qml.AngleEmbedding(inputs, [0, 1])
        qml.BasicEntanglerLayers(weights, [0, 1])
        return qml.expval(qml.Z(0)), qml.expval(qml.Z(1))

    torch.manual_seed(0)
    layer, inputs = qml.qnn.TorchLayer(node, {"weights": (1, 2)}), torch.rand(3, 2)
    outputs = layer(inputs)
    outputs.sum().backward()
    weights = qml.numpy.array(layer.weights.detach().numpy(), float)
    by_input = outputs if outputs.ndim == 2 else outputs.squeeze().T  # PennyLane 0.46, and 0.45
    close(by_input.detach().numpy().T, node(inputs.double().numpy(), weights), 1e-5)
    close(
        layer.weights.grad.numpy(),
        qml.grad(lambda w: qml.math.sum(sum(node(inputs.double().numpy(), w))))(weights),
        1e-5,
    )


def test_a_small_denominator_warns_under_jit():
    erased = qml.NoiseModel({qml.noise.op_eq(qml.H): lambda op, **_: qml.PhaseFlip(0.5, op.wires)})
    node = esd(qml.QNode(circuit, qml.device("esd.mixed")), bridge_noise=erased)
    with pytest.warns(MitigationWarning, match="zero or negative"):
        jax.jit(node)(jax.numpy.array(POINT))
        jax.effects_barrier()


def test_backward_passes_of_jax_in_any_order():
    """Only the latest forward pass is kept, and only for one backward pass."""
    function = cost("esd.mixed", "zne")
    points = np.array([POINT, 0.5 * POINT, POINT])
    wanted = [qml.grad(function, argnums=0)(point) for point in points]
    close(jax.jit(jax.vmap(jax.grad(function)))(points), wanted)
    compiled = jax.jit(function)
    pull_backs = [jax.vjp(compiled, point)[1] for point in points]
    close([pull_backs[k](1.0)[0] for k in (1, 0, 2, 2)], [wanted[k] for k in (1, 0, 2, 2)])
