"""Running with the planned shots gives the precision that was asked for."""

import numpy as np
import pennylane as qml
import pytest
from reference import qnode, tapes_of

from pennylane_esd import noise_models, plan, workloads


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
