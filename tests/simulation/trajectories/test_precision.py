"""Single precision is taken only where no result can tell."""

import jax
import numpy as np
import pennylane as qml
import pytest
from pennylane.tape import make_qscript

from pennylane_esd import esd, estimate, workloads
from pennylane_esd.simulation.trajectories.states.vector_evolution import Evolution

WIDTH = 16
ANGLES = workloads.layers_angles(WIDTH, 1)
STRING = qml.pauli.string_to_pauli_word("XYZZ" * 4)
ENERGY = qml.Z(0) @ qml.X(1) + 0.5 * qml.X(1) - 0.3 * qml.Y(2) @ qml.Z(15) + STRING


@pytest.fixture
def precisions(monkeypatch):
    """Those in which states have been evolved, in order."""
    seen, states = [], Evolution.states

    def watched(self, histories, out, stop):
        seen.append(out.dtype)
        return states(self, histories, out, stop)

    monkeypatch.setattr(Evolution, "states", watched)
    return seen


def device(**options):
    return qml.device("esd.trajectories", trajectories=16, seed=0, **options)


def layers(scale=1.0, epsilon=0.02):
    workloads.layers(scale * ANGLES, WIDTH, epsilon)
    return qml.expval(ENERGY)


def damped():
    workloads.layers(ANGLES, WIDTH, 0.01)
    qml.AmplitudeDamping(0.3, 1)
    qml.Toffoli([15, 0, 1])
    return qml.expval(STRING), qml.var(qml.X(1)), qml.probs([0, 1, 15])


@pytest.mark.parametrize(("circuit", "n_copies"), [(layers, 2), (layers, 3), (damped, 1)])
def test_no_result_moves_by_a_hundredth_of_its_error_bar(circuit, n_copies, precisions):
    def run(precision):
        found = estimate(esd(qml.QNode(circuit, device(precision=precision)), n_copies))()
        return np.hstack([found.value] if n_copies > 1 else found.value), np.hstack(
            [found.stderr] if n_copies > 1 else found.stderr
        )

    exact, error_bars = run("double")
    assert set(precisions) == {np.dtype(complex)}
    rounded, rounded_error_bars = run("auto")
    assert precisions[-1] == np.complex64
    np.testing.assert_array_less(abs(rounded - exact), error_bars / 100)
    np.testing.assert_allclose(rounded_error_bars, error_bars, rtol=1e-3)


@pytest.mark.parametrize("epsilon", [0, 1e-12])
def test_the_error_free_trajectory_keeps_its_digits(epsilon):
    noiseless = qml.QNode(layers, qml.device("default.qubit"))(epsilon=0)
    found = qml.QNode(layers, device())(epsilon=epsilon)
    assert found == pytest.approx(noiseless, abs=1e-13 + 40 * epsilon, rel=0)


def test_a_sum_that_the_errors_leave_alone_stays_exact(precisions):
    """Hopping and dephasing keep ΣZ, though each Z varies from trajectory to trajectory."""
    angles = ANGLES[:WIDTH]

    @qml.qnode(device())
    def hopping():
        for wire, angle in enumerate(angles):
            qml.RY(angle, wire)
        for wire in range(WIDTH - 1):
            qml.PhaseFlip(0.1, wire)
            qml.IsingXY(0.7, [wire, wire + 1])
        return qml.expval(qml.sum(*map(qml.Z, range(WIDTH))))

    assert hopping() == pytest.approx(np.cos(angles).sum(), abs=1e-12, rel=0)
    assert np.complex64 in precisions
    assert precisions[-1] == np.complex128


def test_derivatives_are_in_double_precision(precisions):
    scale = qml.numpy.array(1.0)
    backprop = qml.grad(qml.QNode(layers, device()))(scale)
    tapes = [make_qscript(layers)(1 + step) for step in (1e-7, -1e-7)]
    up, down = qml.execute(tapes, device())
    assert (up - down) / 2e-7 == pytest.approx(backprop, abs=1e-7)
    assert np.complex64 not in precisions


def test_a_difference_between_calls_warns_unless_it_is_in_double_precision(recwarn):
    def value(scale, **options):
        return qml.QNode(layers, device(**options))(scale)

    slope = (value(0.7 + 1e-7, precision="double") - value(0.7, precision="double")) / 1e-7
    backprop = qml.grad(qml.QNode(layers, device()), argnums=0)(0.7)
    assert slope == pytest.approx(backprop, abs=1e-5)
    assert value(0.7) == value(0.7) != value(0.71)
    assert not recwarn
    with pytest.warns(UserWarning, match='mostly rounding.*precision="double"'):
        value(0.7 + 1e-7)


def test_an_impossible_postselection_is_refused():
    """Rounding leaves such an outcome odds of about 10⁻¹⁷, with a state that is all noise."""

    @qml.qnode(device())
    def circuit():
        workloads.layers(ANGLES, WIDTH, 0)
        qml.ctrl(qml.RX, 0)(0.3, "flag")
        qml.ctrl(qml.RX, 0)(-0.3, "flag")
        qml.PhaseFlip(0.1, 0)
        qml.measure("flag", postselect=1)
        return qml.expval(STRING)

    with pytest.raises(ValueError, match="No trajectory passes"):
        circuit()


@pytest.mark.parametrize("shots", [None, 200])
def test_rounded_states_that_do_not_fit_together_give_the_same(shots, precisions):
    def run(**options):
        return esd(qml.QNode(layers, device(**options), shots=shots))()

    assert run(max_memory=1.4e7) == pytest.approx(run(), abs=1e-12)
    assert precisions[-1] == np.complex64


def test_under_jit_a_constant_circuit_with_a_traced_coefficient():
    @qml.qnode(device())
    def circuit(weight):
        workloads.layers(ANGLES, WIDTH, 0.02)
        return qml.expval(weight * STRING)

    expected = qml.QNode(circuit.func, device(precision="double"))(2.0)
    assert jax.jit(circuit)(2.0) == pytest.approx(expected, rel=1e-6)


def test_an_unknown_precision_is_refused():
    with pytest.raises(ValueError, match="precision must be one of 'auto', 'double'"):
        device(precision="half")
