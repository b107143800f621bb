"""Running with the planned shots gives the precision that was asked for."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode, tapes_of

from pennylane_esd import Joint, diagnose, esd, noise_models, plan, workloads


def h2():
    plain = qnode(
        lambda: workloads.h2(0.225), workloads.molecule("h2"), qml.device("esd.mixed", seed=0)
    )
    return qml.add_noise(plain, noise_models.depolarizing(0.001, 0.01))


def ring():
    parameters, epsilon = workloads.ring_optimum(), workloads.ring_epsilon(0.5)
    return qnode(
        lambda: workloads.ring(parameters, epsilon),
        workloads.ring_hamiltonian(),
        qml.device("esd.mixed", seed=0),
    )


@pytest.mark.parametrize(("workload", "precision"), [(h2, 0.01), (ring, 0.03)])
@pytest.mark.slow
def test_planned_shots_give_the_precision(workload, precision):
    plain = workload()
    found = plan(plain, precision)()
    assert found.reachable
    for budget in found.budgets:
        node = budget.apply(plain)
        tapes = tapes_of(node)
        assert (len(tapes), len(tapes[0].wires)) == (budget.circuits, budget.qubits)
        assert sum(tape.shots.total_shots for tape in tapes) == budget.shots
        values = qml.set_shots(node, [(budget.shots, 200)])()
        spread = np.std(values, ddof=1) / precision
        print(f"{workload.__name__} {budget.scheme} {budget.method}: {spread:.3f}")
        assert 0.75 <= spread <= 1.25
        assert (
            abs(np.mean(values) - found.diagnosis.noiseless_value - budget.bias) < 0.3 * precision
        )


def test_the_fewest_copies_are_chosen():
    found = plan(qnode(lambda: qml.BitFlip(0.2, 0), qml.Z(0)), 1e-3)()
    # The bias is 2·4⁻ⁿ/(1 + 4⁻ⁿ) for Method A, and 4⁻ⁿ for Method B.
    assert (
        found["joint", "A"].n_copies,
        found["ancilla", "B"].n_copies,
        found["transversal", "A"].n_copies,
    ) == (6, 5, 2)
    assert (found["joint", "A"].bridge_gates, found["ancilla", "B"].bridge_gates) == (5, 5)
    assert (
        plan(qnode(lambda: qml.BitFlip(0.2, 0), qml.Z(0)), 1e-3, n_copies=3)()[
            "joint", "B"
        ].n_copies
        == 3
    )


def test_a_target_below_the_mismatch_is_out_of_reach():
    found = plan(qnode(lambda: (qml.RY(1.0, 0), qml.AmplitudeDamping(0.1, 0)), qml.Z(0)), 1e-4)()
    assert not found.reachable
    assert "out of reach: the coherent mismatch" in repr(found)


@pytest.mark.parametrize("precision", [0, -1e-3, np.nan, "0.1", None])
def test_a_precision_that_is_not_positive(precision):
    with pytest.raises(ValueError, match="precision must be a positive number"):
        plan(qnode(lambda: None, qml.Z(0)), precision)


def test_what_cannot_be_planned():
    with pytest.raises(ValueError, match=r"one qml\.expval"):
        plan(qnode(lambda: None, lambda: qml.probs(0)), 0.1)()
    with pytest.raises(ValueError, match="no dominant eigenvector"):
        plan(qnode(lambda: qml.BitFlip(0.5, 0), qml.Z(0)), 0.1)()


def four_rotations():
    def circuit():
        for wire in range(4):
            qml.RY(0.3 + 0.2 * wire, wire)
        qml.CNOT([0, 1])

    plain = qnode(circuit, qml.Z(1) + qml.X(2), qml.device("esd.mixed", seed=0))
    return qml.add_noise(plain, noise_models.ion_trap(0.002))


def test_the_bridges_noise_and_gates_count():
    plain, noise = four_rotations(), noise_models.ion_trap(0.002)
    ideal = plan(plain, 0.02, scheme="joint")()["joint", "A"]
    found = plan(plain, 0.02, n_copies=2, scheme="joint", gate_set="cnot", bridge_noise=noise)()
    noisy = found["joint", "A"]
    assert (ideal.bridge_gates, noisy.bridge_gates) == (4, 24)
    real = esd(plain, scheme=Joint(gate_set="cnot"), bridge_noise=noise)()
    close(noisy.bias, real - found.diagnosis.noiseless_value)
    assert abs(noisy.bias) > 5 * abs(ideal.bias)
    assert "behind this bridge" in " ".join(repr(found).split())
    report = diagnose(plain, scheme=Joint(gate_set="cnot"), bridge_noise=noise)()
    close(report.bias(2), noisy.bias)


def test_noise_on_the_device_reaches_the_planned_bridge():
    device = qml.add_noise(qml.device("esd.mixed"), noise_models.ion_trap(0.002))
    plain = qnode(lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1])), qml.Z(1), device)
    budget = plan(plain, 0.1, scheme="ancilla")()["ancilla", "A"]
    close(budget.bias, esd(plain, scheme="ancilla")() - np.cos(1))


@pytest.mark.slow
def test_predictions_behind_a_noisy_bridge_match_repeated_runs():
    plain = four_rotations()
    found = plan(
        plain, 0.01, n_copies=2, gate_set="cnot", bridge_noise=noise_models.ion_trap(0.002)
    )()
    assert len({budget.scheme for budget in found.budgets}) == 5
    for budget in found.budgets:
        errors = np.array(qml.set_shots(budget.apply(plain), [(budget.shots, 300)])())
        errors -= found.diagnosis.noiseless_value
        ratios = errors.std() / 0.01, np.sqrt(np.mean(errors**2)) / np.hypot(budget.bias, 0.01)
        print(f"{budget.scheme} {budget.method}: spread {ratios[0]:.2f}, error {ratios[1]:.2f}")
        close(ratios, (1, 1), 0.2)


def test_a_scheme_that_cannot_serve_is_left_out_with_its_reason():
    plain = qnode(lambda: (qml.ResetError(1.0, 0.0, 0), qml.BitFlip(0.1, 0)), qml.Z(0))
    found = plan(plain, 0.1)()
    with pytest.raises(KeyError, match="a reset cannot be inverted"):
        found["echo", "A"]
    with pytest.raises(ValueError, match="a reset cannot be inverted"):
        plan(plain, 0.1, scheme="echo")()
