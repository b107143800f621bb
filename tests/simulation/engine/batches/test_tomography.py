"""Many tapes on one state, and shots that are drawn as counts."""

import itertools

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
import torch
from reference import POINT, close, flat, qnode, random_circuit, slopes

from pennylane_esd import Joint, esd

WIRES, X = ["b", 0, 2], np.array(POINT)


def settings(x, shots=None):
    """Each wire is read in three ways: by a letter, or after a noisy tail of gates."""
    body = qml.tape.make_qscript(random_circuit(0, [*WIRES, "unread"], 1))(x).operations
    ways = [
        [
            ([], qml.Y(wire)),
            ([qml.RX(x[0], wire), qml.AmplitudeDamping(0.2, wire)], qml.Z(wire)),
            ([qml.ResetError(1.0, 0.0, wire), qml.RY(1.0, wire)], qml.X(wire)),
        ]
        for wire in WIRES[::-1]
    ]
    return [
        qml.tape.QuantumScript(
            [*body, *(op for tail, _ in chosen for op in tail)],
            [qml.probs(op=qml.prod(*(letter for _, letter in chosen)))],
            shots,
        )
        for chosen in [*itertools.product(*ways)][::2]
    ]


def test_values_and_gradients():
    device = qml.device("esd.mixed")
    expected = np.array(qml.execute(settings(X), qml.device("default.mixed")))
    close(qml.execute(settings(X), device), expected)
    assert device.explain(settings(X)).states == (4,)
    assert len(device.explain(settings(X)).plans) == len(expected)

    def cost(x):
        return qml.math.sum(qml.math.stack(qml.execute(settings(x), device, "backprop")) ** 2)

    close(qml.grad(cost)(POINT), slopes(cost, X), 1e-8)
    close(torch.autograd.functional.jacobian(cost, torch.tensor(X)).numpy(), slopes(cost, X), 1e-8)


def test_shots():
    device = qml.device("esd.mixed", seed=0, readout_prob=0.1)
    sampled = np.array(qml.execute(settings(X, [10**12, 10**13]), device))
    close(sampled[:, 1], qml.execute(settings(X), device), 1e-5)
    assert 0 < abs(sampled[:, 0] - sampled[:, 1]).max() < 1e-5


def test_later_tapes_are_checked_too():
    device, tapes = qml.device("esd.mixed", wires=[*WIRES, "unread"]), settings(X)
    stray = qml.tape.QuantumScript([*tapes[0].operations, qml.X(9)], [qml.probs()])
    with pytest.raises(qml.exceptions.WireError):
        qml.execute([*tapes, stray], device)
    ops = [*tapes[0].operations, qml.QFT([*WIRES, "unread"])]
    mixed = [
        *tapes,
        qml.tape.QuantumScript(ops, [qml.probs()]),
        tapes[0].copy(measurements=[qml.probs()]),
    ]
    close(
        *(
            flat(qml.execute(mixed, qml.device(n, device.wires))[-2:])
            for n in ("esd.mixed", "default.mixed")
        )
    )


@pytest.mark.parametrize("angle", [0.0, np.zeros(2)])
@pytest.mark.parametrize("shots", [1, [3, 3, 5]])
@pytest.mark.parametrize(
    "measure",
    [
        lambda: qml.counts(wires=[1, 0]),
        lambda: qml.counts(all_outcomes=True),
        lambda: qml.counts(-2 * qml.Z(0) @ qml.Z(1), all_outcomes=True),
        lambda: qml.counts(qml.Hermitian(np.diag([3.0, 1.0]), 0)),
        lambda: qml.probs([1, 0]),
    ],
)
def test_counts_have_pennylanes_form(measure, shots, angle):
    ours, theirs = (
        qnode(lambda: (qml.X(0), qml.RX(angle, 1)), measure, name, shots=shots)()
        for name in ("esd.mixed", "default.qubit")
    )
    np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize("shots", [50, 10**9])
def test_counts_behind_an_ideal_bridge(shots):
    """Few shots are drawn one by one, and many from the distribution."""
    plain = qml.tape.make_qscript(random_circuit(1, [0, 1], 1))(X)
    (tape,), _ = esd(plain.copy(measurements=[qml.expval(qml.X(0))]), 3, scheme=Joint(twirls=1))
    measured = [qml.probs(op=qml.X(2) @ qml.Y(6) @ qml.Y(1) @ qml.X(0))]
    (expected,) = qml.execute([tape.copy(measurements=measured)], qml.device("default.mixed"))
    device, tape = qml.device("esd.mixed", seed=0), tape.copy(measurements=measured, shots=shots)
    assert device.explain(tape).plans == ("trace",)
    (found,) = qml.execute([tape], device)
    assert scipy.stats.chisquare(shots * found, shots * expected).pvalue > 1e-3
