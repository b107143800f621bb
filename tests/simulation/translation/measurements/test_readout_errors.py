"""Asymmetric readout errors against a confusion matrix applied to ``default.mixed``."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, flat, qnode, random_circuit, slopes

from pennylane_esd.simulation.translation.measurements.readout_errors import ReadoutErrors

RATES = {"a": (0.02, 0.2), 0: (0.15, 0.05), 3: (0.1, 0.0)}
CIRCUIT, X = random_circuit(0, [3, "a", 0], 1), np.array(POINT)


def device():
    made = qml.device("esd.mixed", seed=0)
    made._readout_errors = ReadoutErrors(RATES[3], {wire: RATES[wire] for wire in ("a", 0)})
    return made


def read(observable, x):
    true = qnode(CIRCUIT, lambda: qml.probs(op=observable), "default.mixed")(x)
    rates = [RATES[wire] for wire in observable.wires]
    return reduce(np.kron, [np.array([[1 - a, b], [a, 1 - b]]) for a, b in rates]) @ true


@pytest.mark.parametrize(
    "observable",
    [qml.Y(0) @ qml.Z(3) @ qml.X("a"), -2 * qml.X("a"), qml.H(0), qml.Projector([1, 0], [0, "a"])],
    ids=str,
)
def test_statistics(observable):
    def expected(x):
        weights, values = read(observable, x), observable.eigvals()
        return np.array([*weights, weights @ values, weights @ values**2 - (weights @ values) ** 2])

    def measure():
        return qml.probs(op=observable), qml.expval(observable), qml.var(observable)

    node = qnode(CIRCUIT, measure, device())
    close(flat(node(X)), expected(X))
    close(qml.jacobian(lambda x: flat(node(x)))(POINT), slopes(expected, X), 1e-8)
    close(flat(qml.set_shots(node, 100_000)(X)), expected(X), 0.02)


def test_counts_and_samples():
    expected = read(qml.Z(0) @ qml.Z("a"), X)
    counts = qnode(CIRCUIT, lambda: qml.counts(wires=[0, "a"]), device(), shots=50_000)(X)
    close([counts[bits] / 50_000 for bits in ("00", "01", "10", "11")], expected, 0.01)
    samples = qnode(CIRCUIT, lambda: qml.sample(wires=[0, "a"]), device(), shots=50_000)(X)
    close(np.bincount(samples @ [2, 1]) / 50_000, expected, 0.01)


def test_a_long_string():
    def circuit():
        for wire in range(30):
            qml.RY(0.2, wire)

    string = qml.prod(*map(qml.Z, range(4, 30)))
    close(qnode(circuit, 2 * string, device())(), 2 * (0.9 * np.cos(0.2) - 0.1) ** 26)


@pytest.mark.parametrize("on_device", [False, True])
def test_an_outcome_in_the_middle_is_misread_like_its_wire(on_device):
    def circuit():
        qml.X("a")
        return qml.expval(qml.measure("a", reset=True)), qml.probs("a")

    simulator = qml.add_noise(device(), qml.NoiseModel({})) if on_device else device()
    close(flat(qml.QNode(circuit, simulator)()), [0.8, 0.98, 0.02])


def test_shadows():
    def circuit():
        qml.H(0)
        qml.X("a")

    def measure():
        return qml.shadow_expval([qml.X(0), qml.Z("a"), qml.Y("a")], seed=1)

    close(qnode(circuit, measure, device(), shots=10_000)(), [0.7, -0.6, 0.18], 0.06)


@pytest.mark.parametrize("rates", [0.1, (0.1, 1.2), (0.1, 0.1, 0.1)])
def test_bad_rates(rates):
    with pytest.raises(ValueError, match="two probabilities"):
        ReadoutErrors(by_wire={0: rates})
