"""``diagnose`` against the eigenvectors of ``default.mixed``'s state."""

from math import inf

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, flat, mitigated, qnode, random_circuit, random_sum, state_of

from pennylane_esd import diagnose, esd, noise_models, workloads

X = np.array(POINT)
WIRES = ["b", 0, "a"]
NOISY, OBSERVABLE = random_circuit(0, WIRES), random_sum(0, WIRES)


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_all_quantities(device):
    report = diagnose(qnode(NOISY, OBSERVABLE, device, shots=10))(POINT)
    rho, ideal = state_of(NOISY, WIRES, X), state_of(NOISY, WIRES, X * [1, 1, 0])
    values, vectors = np.linalg.eigh(rho)
    errors, vector = values[:-1] / (1 - values[-1]), vectors[:, -1]
    close(report.dominant_eigenvalue, values[-1])
    close(report.max_error_probability, errors.max())
    close(report.suppression_factor, values[-2] / values[-1])
    close(report.renyi_entropy(3), -np.log(np.sum(errors**3)) / 2)
    close(report.coherent_mismatch, 1 - (vector.conj() @ ideal @ vector).real)
    close(report.infidelity, 1 - np.trace(rho @ ideal).real)
    noiseless = mitigated(ideal, OBSERVABLE, WIRES, 1)
    for n in (3, 1, 4, 2, inf):
        close(report.bias(n), mitigated(rho, OBSERVABLE, WIRES, min(n, 60)) - noiseless)
    matrix, ratio = qml.matrix(OBSERVABLE), np.sum((values[:-1] / values[-1]) ** 2)
    close(report.error_bound(2), np.linalg.norm(matrix, 2) * 2 * ratio / (1 + ratio))
    close(report.error_bound(2, "B"), np.linalg.norm(matrix - 0.3 * np.eye(8), 2) * ratio)
    close(report.error_bound(2, "B", norm=1), ratio)
    assert report.obstacle is None
    assert [line.split()[0] for line in repr(report).split("\n\n")[1].splitlines()[2:]] == [
        "1",
        "2",
        "3",
        "4",
        "∞",
    ]


def test_values_are_those_of_esd():
    plain = qnode(NOISY, lambda: (qml.var(OBSERVABLE), qml.probs(["a", "b"]), qml.probs()))
    report = diagnose(plain)(X)
    close(flat(report.value(3)), flat(esd(plain, 3)(X)))
    close(
        flat(report.value(2, "B")),
        flat(esd(plain, method="B", dominant_eigenvalue=report.dominant_eigenvalue)(X)),
    )


def test_nine_wires_by_lanczos_iteration():
    angles, observable = workloads.layers_angles(9, 3), random_sum(1, range(9))
    plain = qnode(lambda: workloads.layers(angles, 9), observable)
    report = diagnose(plain)()
    close(report.value(inf), esd(plain, 10)())
    close(
        report.noiseless_value,
        qnode(lambda: workloads.layers(angles, 9, 0), observable, "default.qubit")(),
    )
    close(
        report.error_bound(2, "B") / report.error_ratio(2),
        np.linalg.norm(qml.matrix(observable, wire_order=range(9)) - 0.3 * np.eye(512), 2),
    )


def test_a_few_strings_on_many_wires():
    """These take no product of the last two matrices."""
    angles, observable = workloads.layers_angles(9, 3), qml.X(0) @ qml.Y(4) - qml.Z(1) @ qml.Y(8)
    plain = qnode(lambda: workloads.layers(angles, 9, 0.05), observable)
    report = diagnose(plain)()
    for n in (2, 3, 5, 4):
        close(report.value(n), esd(plain, n)())


def test_noise_from_a_transform_or_the_device():
    model = noise_models.ion_trap(0.01)
    plain = qnode(lambda: workloads.h2(0.3), qml.Z(0))
    on_device = plain.update(device=qml.add_noise(qml.device("default.mixed"), model))
    first, second = diagnose(qml.add_noise(plain, model))(), diagnose(on_device)()
    assert 0.1 < first.infidelity < 0.9
    close(
        [first.infidelity, first.coherent_mismatch], [second.infidelity, second.coherent_mismatch]
    )


def test_a_register():
    def circuit():
        qml.RY(1.0, 0)
        qml.CNOT([0, 1])

    close(diagnose(qnode(circuit, qml.Z(0)), register=[0])().dominant_eigenvalue, np.cos(0.5) ** 2)


OVER_ROTATION = qml.NoiseModel(
    {qml.noise.op_eq(qml.RY): lambda op, **_: (qml.RY(0.3, op.wires), qml.BitFlip(0.001, op.wires))}
)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (qnode(lambda: qml.BitFlip(0.5, 0), qml.Z(0)), "no dominant eigenvector"),
        (qnode(lambda: qml.BitFlip(0.8, 0), qml.Z(0)), "mostly coherent"),
        (qml.add_noise(qnode(lambda: qml.RY(0.2, 0), qml.Z(0)), OVER_ROTATION), "mostly coherent"),
        (qnode(lambda: (qml.RY(1.0, 0), qml.measure(0), qml.H(0)), qml.Z(0)), "itself mixed"),
    ],
)
def test_it_says_when_esd_cannot_help(node, message):
    report = diagnose(node)()
    assert message in report.obstacle
    assert "ESD cannot" in repr(report)


class SamplesOnly(qml.devices.Device):
    def preprocess_transforms(self, execution_config=None):
        return qml.CompilePipeline(qml.devices.preprocess.no_analytic)

    def execute(self, circuits, execution_config=None):
        raise AssertionError("nothing may be run")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: diagnose(qnode(lambda: qml.H(0), qml.Z(0), SamplesOnly(), shots=5))(),
            "needs the circuit's density matrix",
        ),
        (lambda: diagnose(esd(qnode(NOISY, qml.Z(0)))), "without esd or zne"),
        (lambda: diagnose(qnode(lambda: qml.I(range(14)), qml.Z(0)))(), "1 to 13 wires"),
        (lambda: diagnose(qnode(lambda: qml.RX(np.ones(2), 0), qml.Z(0)))(), "broadcast"),
        (
            lambda: diagnose(qnode(NOISY, qml.Z(0)), register=["a"])(X),
            "must hold the measured wires",
        ),
        (lambda: diagnose(qnode(NOISY, qml.state))(X).bias(2), "no mitigated value"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, qml.exceptions.DeviceError), match=message):
        call()
