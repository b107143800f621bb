"""``correct_readout``, against the same circuits without readout errors."""

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, flat, qnode, random_circuit, tapes_of

from pennylane_esd import (
    Machine,
    MitigationWarning,
    ReadoutCalibration,
    correct_readout,
    esd,
    estimate,
    zne,
)

X = np.array(POINT)
ERRORS = [
    (0.02, 0.1),
    (0.15, 0.03),
    (0.0, 0.2),
    (0.07, 0.01),
    (0.05, 0.3),
    (0.1, 0.12),
    (0.03, 0.04),
]
NOISY = random_circuit(0, [2, 0], 1)


def flips(mp, **_):
    for wire in mp.wires:
        up, down = ERRORS[wire]
        qml.ResetError(down, up, wire)


MISREAD = qml.NoiseModel({}, meas_map={qml.BooleanFn(lambda mp: True): flips})


def measurements():
    return qml.expval(qml.X(0) @ qml.Y(2) + qml.Z(2)), qml.probs([2, 0]), qml.var(qml.Y(0))


STACKS = {
    "plain": lambda node: node,
    "zne": lambda node: zne(node, target="circuit"),
    **{name: esd(scheme=name) for name in ("joint", "ancilla", "transversal", "echo", "shadows")},
}


@pytest.mark.parametrize("name", STACKS)
@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_it_is_exact_without_shots(name, device):
    noisy = qnode(NOISY, measurements, qml.add_noise(qml.device(device), MISREAD))
    clean = STACKS[name](
        qnode(NOISY, measurements, qml.add_noise(qml.device(device), qml.NoiseModel({})))
    )
    assert abs(flat(noisy(X)) - flat(qnode(NOISY, measurements)(X))).max() > 0.02
    close(flat(correct_readout(STACKS[name](noisy))(X)), flat(clean(X)), 1e-9)


@pytest.mark.parametrize(
    "stack",
    [
        lambda node: qml.add_noise(correct_readout(esd(node)), MISREAD),
        lambda node: correct_readout(qml.add_noise(esd(node), MISREAD)),
        lambda node: correct_readout(esd(node, bridge_noise=MISREAD)),
        lambda node: esd(correct_readout(node), bridge_noise=MISREAD),
    ],
)
def test_wherever_the_readout_noise_is_given(stack):
    plain = qnode(NOISY, measurements)
    close(flat(stack(plain)(X)), flat(esd(plain)(X)))


@pytest.mark.parametrize(
    ("device", "method"),
    [("esd.mixed", "best"), ("esd.mixed", "parameter-shift"), ("default.mixed", "best")],
)
def test_gradients(device, method):
    def circuit(x):
        qml.RY(x[0], 0)
        qml.CRX(x[1], [0, 1])

    observable = qml.Y(1) + qml.Z(0) @ qml.Z(1)
    misread = qnode(circuit, observable, qml.device(device, readout_prob=0.1), diff_method=method)
    expected = qml.grad(qnode(circuit, observable, "default.qubit"))(POINT)
    close(qml.grad(correct_readout(misread))(POINT), expected, 1e-9)
    close(qml.grad(correct_readout(esd(misread)))(POINT), expected, 1e-9)


def test_strings_on_more_wires_than_one_table_holds():
    observable = qml.sum(*(qml.X(wire) @ qml.X(wire + 1) for wire in range(29)))
    device = qml.device("esd.mixed", readout_prob=0.1, seed=0)
    node = correct_readout(qnode(lambda: [qml.RY(1.0, w) for w in range(30)], observable, device))
    close(node(), 29 * np.sin(1) ** 2)
    result = estimate(qml.set_shots(node, 5000))()
    close(result.value, 29 * np.sin(1) ** 2, 4 * result.stderr)


def bell(seed=0, **options):
    machine = Machine(3, {"RZ": 0, "RY": 0, "RX": 0, "CNOT": 0}, readout=ERRORS[:3])

    def circuit():
        qml.RY(1.0, 2)
        qml.CNOT([2, 0])

    return qnode(circuit, qml.Z(0) + qml.Z(2) @ qml.Z(0), machine.device(seed=seed), **options)


def test_the_error_bar_includes_the_calibration():
    result = estimate(correct_readout(bell(shots=[(20_000, 300)]), shots=500))()
    assert (result.circuits, result.shots) == (3, 300 * 21_000)
    close(np.std(result.value) / np.mean(result.stderr), 1, 0.12)
    close(np.mean(result.value), 1 + np.cos(1), 0.01)


def test_a_calibration_is_reused_with_its_noise():
    node = bell(shots=20_000)
    calibration = ReadoutCalibration.measure(node.device, [2, 0, 1], shots=500)
    close(calibration.errors[2], ERRORS[2], 0.06)
    reused = correct_readout(node, calibration=calibration)
    assert len(tapes_of(reused)) == 1
    close(estimate(reused)().stderr / estimate(correct_readout(node, shots=500))().stderr, 1, 0.2)
    known = ReadoutCalibration(dict(enumerate(ERRORS)))
    close(correct_readout(bell(), calibration=known)(), 1 + np.cos(1))
    assert (
        estimate(correct_readout(node, calibration=known))().stderr < estimate(reused)().stderr / 2
    )


@pytest.mark.parametrize("shots", [None, 1000])
def test_a_qubit_that_is_no_better_than_a_coin_is_named(shots):
    device = qml.device("esd.mixed", readout_prob=0.5, seed=0)
    with pytest.raises(ValueError, match="wire 'q' cannot be corrected"):
        correct_readout(qnode(lambda: qml.H("q"), qml.Z("q"), device, shots=shots))()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: correct_readout(bell(), shots=1), "at least 2"),
        (lambda: correct_readout(bell(), calibration={0: (0, 0)}), "must come from"),
        (
            lambda: correct_readout(bell(), calibration=ReadoutCalibration({0: (0, 0)}))(),
            r"\[2\] are measured",
        ),
        (lambda: correct_readout(correct_readout(bell()))(), "twice"),
        (lambda: correct_readout(qnode(lambda: qml.H(0), qml.counts, shots=5))(), "qml.probs"),
        (lambda: ReadoutCalibration({0: 0.1}), "two probabilities"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError, qml.exceptions.TransformError), match=message):
        call()


def test_a_readout_that_is_worse_than_a_coin_is_noticed_wherever_it_comes_from():
    with pytest.warns(MitigationWarning, match="worse than a coin.*not the fidelities"):
        ReadoutCalibration({0: (0.98, 0.98)})
    with pytest.warns(MitigationWarning, match="worse than a coin.*not the fidelities"):
        Machine(2, {"RZ": 0, "SX": 0}, readout=0.98)
    one_of_many = ReadoutCalibration({0: (0.98, 0.98), 1: (0.02, 0.02), 2: (0.02, 0.02)})
    with pytest.warns(MitigationWarning, match="wire 0 is worse than a coin"):
        correct_readout(bell(), calibration=one_of_many)()
    reversing = qnode(lambda: qml.X(0), qml.Z(0), qml.device("esd.mixed", readout_prob=0.9))
    with pytest.warns(MitigationWarning, match="wire 0 is worse than a coin"):
        close(correct_readout(reversing)(), -1)
    machine = Machine(3, {"RZ": 0, "SX": 0}, readout=[(0, 0), (0.9, 0.9), (0, 0)])
    with pytest.warns(MitigationWarning, match=r"qubits \[1\] .* no better than a coin"):
        machine.compile(qnode(lambda: qml.X(0), qml.Z(0), machine.device()), layout=[1])()
