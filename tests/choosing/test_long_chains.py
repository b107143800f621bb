"""``plan`` and ``compare`` on chains that are too long for any whole state."""

import numpy as np
import pennylane as qml
import pytest
from chains import bonds, cat
from reference import close, qnode

from pennylane_esd import (
    Machine,
    MitigationWarning,
    Shadows,
    compare,
    correct_readout,
    esd,
    estimate,
    noise_models,
    plan,
    twirl,
    workloads,
)

ANGLES = [-0.25, -0.79]  # the best single layer at the field 2


def chain(length, device="esd.mixed", angles=ANGLES):
    return qnode(
        lambda: workloads.tfim(angles, length), workloads.tfim_hamiltonian(length, 2), device
    )


def line(length, **options):
    gates = {"RZ": 0, "SX": 2e-4, "CZ": 5e-3}
    return Machine(length, gates, couplings=bonds(range(length)), readout=(0.01, 0.02), **options)


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.slow
def test_a_plan_reaches_its_precision_at_any_width(twirled):
    device = qml.device("esd.mixed", seed=0)
    noisy = qml.add_noise(chain(16, device), noise_models.depolarizing(0.001, 0.01))
    noisy = twirl(noisy) if twirled else noisy
    found = plan(noisy, 0.01, scheme=Shadows(window=3))()
    (budget,) = found.budgets
    assert found.diagnosis is None and found.reachable and "within reach" in repr(found)
    assert found["shadows", "A"] is budget
    result = estimate(budget.apply(noisy))()
    close(result.stderr, 0.01, 0.002)
    close(result.value, chain(16)() + budget.bias, 0.04)


def test_a_plan_for_a_cat_state_warns():
    with pytest.warns(MitigationWarning, match="past a window"):
        found = plan(qnode(lambda: cat(16), qml.Z(3)), 0.01, scheme=Shadows(window=2))()
    assert not found.reachable


@pytest.mark.slow
def test_compare_ranks_windows_and_predicts_their_error():
    machine = line(24, coherent=0.2)
    table = compare(chain(24), machine, 200_000, seconds=1)()
    assert table.best.name == "Shadows, window 4, n = 4, twirled"
    assert "scheme=Shadows(window=4)" in table.best.code
    assert "cannot be emulated" in table.left_out["Joint, n = 2"]
    for row in (table.best, table["ZNE, decay 1-3, twirled"]):
        result = estimate(row.apply(chain(24, machine.device(seed=0))))()
        close(result.stderr / row.spread, 1, 0.25)
        close(result.value, table.noiseless_value + row.bias, 4 * row.spread)


@pytest.mark.slow
def test_compare_has_time_for_several_windows():
    table = compare(chain(30), line(30), 10**6)()
    names = {row.name for row in table.rows}
    assert {f"Shadows, window {size}, n = 4, twirled" for size in (3, 4, 5)} <= names
    assert table.best.name.startswith("Shadows, window") and table.best.name.endswith("twirled")


@pytest.mark.slow
def test_compare_leaves_windows_out_for_a_cat_state():
    table = compare(qnode(lambda: cat(24), qml.Z(5)), line(24), 10**6, seconds=30)()
    assert not table.best.purifies
    assert "correlations" in table.left_out["Shadows, window 4, n = 4, twirled"]


@pytest.mark.slow
@pytest.mark.parametrize(("length", "size", "n_copies"), [(5, 3, 4), (12, 3, 2)])
def test_error_bars_cover_with_twirls(length, size, n_copies):
    """With two copies the shot noise of first order prevails, and with four that of second."""
    machine = line(length, coherent=0.5)
    angles = workloads.chain_angles() if length < 10 else ANGLES

    def stack(shots):
        node = qml.set_shots(chain(length, machine.device(seed=0), angles), shots)
        node = esd(node, n_copies, scheme=Shadows(window=size), shot_split="auto")
        return correct_readout(twirl(machine.compile(node)))

    exact, run = stack(None)(), estimate(stack(30_000))
    hits = [
        abs(result.value - exact) < 1.96 * result.stderr for result in (run() for _ in range(400))
    ]
    print(f"{length} qubits in windows of {size}, n = {n_copies}: {np.mean(hits):.1%}")
    assert 0.92 <= np.mean(hits) <= 0.98
