"""``qml.measure`` under ``esd``: at the end, unread, and postselected."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, flat, mitigated, qnode, slopes, tapes_of

from pennylane_esd import Joint, MitigationWarning, diagnose, esd, estimate, noise_models

SCHEMES = ["joint", "ancilla", "transversal", "echo", "shadows"]


def measurements():
    return (
        qml.expval(qml.Z(0)),
        qml.expval(qml.X(0) @ qml.Y(1) + qml.Z(0) @ qml.X(1) + qml.Y(1)),
        qml.var(qml.X(0) + qml.Z(0) @ qml.X(1)),
        qml.expval(qml.H(0)),
        qml.probs([1, 0]),
        qml.probs(op=qml.X(0) @ qml.Y(1)),
    )


def entangle():
    qml.RY(1.0, 0)
    qml.CRX(0.8, [0, 1])
    qml.RY(0.5, 1)


ENDINGS = {
    "one wire": lambda: qml.measure(0),
    "all, as in OpenQASM": lambda: (qml.Barrier([0, 1]), qml.measure(0), qml.measure(1)),
    "twice": lambda: (qml.measure(0), qml.Barrier([0, 1]), qml.measure(0)),
    "with a reset": lambda: qml.measure(0, reset=True),
    "then a reset": lambda: (qml.measure(0), qml.measure(0, reset=True)),
    "while another wire goes on": lambda: (qml.measure(0), qml.RX(0.3, 1)),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_final_measurement_is_readout(ending, scheme):
    def circuit():
        entangle()
        ENDINGS[ending]()

    expected = qnode(circuit, measurements, "default.qubit")()
    close(flat(esd(qnode(circuit, measurements), scheme=scheme)()), flat(expected))


def test_noise_after_a_final_measurement_does_not_hide_it():
    def circuit():
        entangle()
        qml.measure(0)

    noisy = qml.noise.insert(qnode(circuit, qml.Z(0)), qml.DepolarizingChannel, 0.002)
    close(esd(noisy)(), np.cos(1), 1e-3)
    close(diagnose(noisy)().value(2), esd(noisy)())
    close(diagnose(noisy)().noiseless_value, np.cos(1))


def test_a_measurement_that_a_rotating_channel_follows_is_in_the_middle():
    def circuit():
        qml.RY(1.0, 0)
        qml.measure(0)
        qml.QubitChannel([qml.H.compute_matrix()], 0)

    close(esd(qnode(circuit, qml.X(0)))(), 2 * np.cos(1) / (1 + np.cos(1) ** 2))


@pytest.mark.parametrize("device", ["esd.mixed", "default.mixed"])
def test_unread_measurements_and_resets_cost_no_wire(device):
    def circuit(measure):
        for step in range(14):
            qml.RY(0.4, 0)
            qml.CNOT([0, 1])
            measure(step % 2)
        qml.RY(0.3, 0)

    def as_channel(reset):
        return qml.ResetError(1.0, 0.0, 0) if reset else qml.PhaseFlip(0.5, 0)

    rho = qnode(circuit, lambda: qml.density_matrix([0, 1]), "default.mixed")(as_channel)
    node, measure = esd(qnode(circuit, qml.Z(1), device)), lambda r: qml.measure(0, reset=bool(r))
    assert len(tapes_of(node, measure)[0].wires) == 5
    close(node(measure), mitigated(rho, qml.Z(1), [0, 1], 2))


def before(x):
    qml.RY(x[0], 0)
    qml.RY(0.4, 1)
    qml.CRX(1.2, [0, 1])
    qml.AmplitudeDamping(0.2, 0)
    qml.DepolarizingChannel(0.1, 1)


def kept_state(x, outcome, reset):
    """Project by hand, and go on from the normalised state."""
    rho = qnode(before, lambda: qml.density_matrix([0, 1]), "default.mixed")(x)
    kraus = np.kron(np.outer(np.eye(2)[0 if reset else outcome], np.eye(2)[outcome]), np.eye(2))
    rho = kraus @ rho @ kraus.T

    def after():
        qml.QubitDensityMatrix(rho / np.trace(rho), [0, 1])
        if outcome:
            qml.RX(x[1], 1)
        qml.CNOT([1, 0])
        qml.BitFlip(0.1, 0)

    return qnode(after, lambda: qml.density_matrix([0, 1]), "default.mixed")()


@pytest.mark.parametrize(("outcome", "reset"), [(0, False), (1, False), (1, True)])
@pytest.mark.parametrize(
    ("n", "scheme"),
    [(1, "joint"), (3, "joint"), (2, "ancilla"), (3, "shadows"), (3, Joint(reuse_qubits=True))],
    ids=str,
)
def test_postselection(outcome, reset, n, scheme):
    def circuit(x):
        before(x)
        qml.cond(qml.measure(0, reset=reset, postselect=outcome), qml.RX)(x[1], 1)
        qml.CNOT([1, 0])
        qml.BitFlip(0.1, 0)

    def expected(x):
        return mitigated(kept_state(x, outcome, reset), observable, [0, 1], n)

    observable, x = qml.Z(0) + qml.X(0) @ qml.Y(1), qml.numpy.array([1.4, 0.7])
    node = esd(qnode(circuit, observable, qml.device("esd.mixed", seed=0)), n, scheme=scheme)
    close(node(x), expected(np.array(x)))
    close(qml.grad(node)(x), slopes(expected, x), 1e-8)
    sampled = estimate(qml.set_shots(node, 40_000))(x)
    close(sampled.value, expected(np.array(x)), 4 * sampled.stderr)


@pytest.mark.slow
def test_the_error_bar_counts_only_the_shots_that_are_kept():
    def circuit():
        qml.RY(0.6, 0)
        qml.H(1)
        qml.measure(0, postselect=1)

    plain = qnode(circuit, qml.Z(1), qml.device("esd.mixed", seed=0), shots=[(4000, 150)])
    for node in (plain, esd(plain, scheme="shadows", register=[1])):
        result = estimate(node)()
        close(np.std(result.value) / np.mean(result.stderr), 1, 0.2)


def test_an_impossible_outcome():
    node = qnode(lambda: qml.measure(0, postselect=1), qml.Z(0))
    with pytest.raises(ValueError, match="probability zero"):
        esd(node, copy_noise=noise_models.depolarizing(0.1, 0.1))()


def feedback():
    qml.RY(1.0, 0)
    qml.cond(qml.measure(0), qml.X)(1)


def test_a_state_that_is_mixed_on_purpose_gets_a_warning():
    plain = qnode(feedback, qml.Z(1), shots=1000)
    for call in (esd(plain, 4), estimate(esd(plain, scheme="shadows"))):
        with pytest.warns(MitigationWarning, match=r"wires \[0\] before its end"):
            call()
    close(esd(qnode(feedback, qml.Z(1)), 1)(), np.cos(1))


@pytest.mark.parametrize("reset", [False, True])
def test_so_does_an_outcome_that_nothing_reads(reset):
    def circuit():
        entangle()
        qml.measure(0, reset=reset)
        qml.H(0)

    with pytest.warns(UserWarning, match="mixed even without noise"):
        esd(qnode(circuit, qml.Z(1)))()


@pytest.mark.filterwarnings("error")
def test_a_measurement_that_leaves_a_pure_state_gets_none():
    def circuit():
        qml.cond(qml.measure(0), qml.X)(1)
        qml.H(1)
        qml.measure(1, reset=True)
        qml.RY(1.0, 1)

    close(esd(qnode(circuit, qml.Z(1)))(), np.cos(1))
