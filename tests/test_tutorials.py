"""Each tutorial is run, and what it concludes is checked in the numbers that it has computed."""

import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from reference import close

TUTORIALS = Path(__file__).parents[1] / "tutorials"
CONCLUSIONS = {}


def conclusion(check):
    CONCLUSIONS[check.__name__] = check
    return check


@conclusion
def quickstart(errors, **_):
    assert errors["noisy"] > 0.1
    assert errors["2 copies"] < 5e-3
    assert 0 < errors["3 copies"] < 1.6e-3


@conclusion
def suppression(identical, differing, bounds, report, **_):
    close(report.dominant_eigenvalue, 0.51, 0.01)
    for name, errors in {"identical": identical, "differing": differing}.items():
        for method, table in errors.items():
            assert np.shape(table) == (4, 500)
            largest = np.max(table, axis=1)
            assert np.all(largest < bounds[name, method])
            assert np.all(largest[1:] < largest[:-1] / 20)
            assert largest[-1] < 1e-6


@conclusion
def noisy_bridge(unmitigated, errors, **_):
    assert 5e-4 < np.median(unmitigated) < unmitigated.max() < 1e-2
    assert np.median(errors["linear"][2]) < np.median(unmitigated) / 8
    medians = np.median([*errors["richardson"].values()], axis=1)
    assert np.all(medians[1:] < medians[:-1] / 10)
    assert np.median(errors["pade"][6]) < np.median(errors["richardson"][6])


@conclusion
def spin_ring(errors, xis, noiseless, ground, retrained, **_):
    assert 0 < noiseless - ground < 1e-4
    assert max(xis) <= 1
    left = errors["extrapolation alone"] / errors["no mitigation"]
    assert np.all((left > 0.08) & (left < 0.15))
    assert np.all(errors["noisy bridge, n = 2"] < errors["extrapolation alone"] / 3)
    ratios = errors["noisy bridge with zne, n = 2"] / errors["ideal bridge, n = 2"]
    assert np.all((ratios > 0.5) & (ratios < 2))
    assert errors["noisy bridge, n = 2"][0] > 2 * errors["ideal bridge, n = 2"][0]
    close(errors["ideal bridge, n = 4"] / errors["ideal bridge, n = ∞"], np.ones(len(xis)), 0.2)
    gains = {n: before / after for n, (before, after) in retrained.items()}
    assert 1 < gains[1] < 1.2
    assert 1 < gains[2] < 1.2
    assert gains[4] > 3


@conclusion
def mismatch(exponent, per_gate, errors, report, floors, **_):
    close(exponent, 2, 0.1)
    close(per_gate[20] / per_gate[7], 1, 0.3)
    assert per_gate[1] < per_gate[10] > per_gate[40]
    assert errors[1] > 100 * report.error_bound(3) > 100 * errors[6]
    random, coherent, twirled = (errors[-1] for errors in floors.values())
    assert twirled < 3 * random and twirled < coherent / 100


@conclusion
def native_bridge(by_pattern, table, by_layout, medians, on_hardware, **_):
    close(by_pattern, [(0.8**4 - 0.2**4) / (0.8**4 + 0.2**4)] * 6)
    papers = dict.fromkeys(("crx", "crz", "xx", "pswap"), (6, 5, 4))
    for gate_set, counts in (papers | {"xxx": (6, 3, 3), "ccp": (3, 2, 3)}).items():
        assert tuple(entangling for entangling, _ in table[gate_set]) == counts
    qubits, values = zip(*by_layout.values(), strict=True)
    assert qubits == (17, 9, 9, 8)
    close(values[::2], values[1::2])
    assert all(np.all((ratios > 0.3) & (ratios < 0.85)) for ratios in medians.values())
    plain, mitigated, folded = (abs(result.value - np.cos(0.3)) for result in on_hardware.values())
    assert plain > 2 * mitigated > 4 * folded


@conclusion
def shots(coverage, reached, budgets, races, **_):
    assert 0.92 <= coverage <= 0.98
    close(reached, [0.01] * 6, 0.0025)
    assert min(budgets.budgets, key=lambda budget: budget.shots) == budgets["joint", "A"]
    for title, results in races.items():
        errors = {name: np.hypot(*pair) for name, pair in results.items()}
        assert (errors["esd"] < errors["mitigate_with_zne"]) == ("random" in title)


@conclusion
def machine(result, noiseless, **_):
    assert result.protocol.name == "Shadows, n = 4, twirled"
    assert abs(result.value - noiseless) < 1.96 * result.error < 0.01


@conclusion
def curve(result, raw, noiseless, **_):
    assert np.all(abs(result.value - noiseless) < 1.96 * result.error)
    assert np.all(result.error < 0.06)
    close(np.max(abs(raw - noiseless)), 0.17, 0.05)


@conclusion
def training(spent, results, excess, **names):
    close(spent["unmitigated"] / spent["mitigated"], 1, 0.01)
    assert 0.012 < excess["unmitigated"] < 0.03
    assert excess["mitigated"] < excess["unmitigated"] / 4
    for name, result in results.items():
        close(result.value - names["GROUND"], excess[name], 0.005)


@conclusion
def whole_chip(errors, noiseless, **_):
    raw, extrapolated, purified = (np.sqrt(np.mean(bonds**2)) for bonds in errors.values())
    close(noiseless.sum(), -391.2544, 1e-4)
    close(errors["raw"].sum() / noiseless.sum(), -0.07, 0.005)
    assert raw > 20 * extrapolated > 80 * purified
    assert np.mean(errors["ZNE"] > 0) > 0.85
    assert abs(errors["purified"].sum()) < 0.1 * abs(errors["purified"]).sum()


@conclusion
def trajectories(errors, target, ghz_errors, ghz_stderrs, formula, **_):
    close(errors[0] / abs(target), [1 / 6] * 3, 0.06)
    assert np.all(errors[1:].mean(axis=1) < errors[0].mean() / 4)
    assert np.all(abs(ghz_errors - formula) < 3 * ghz_stderrs)
    assert np.all(ghz_errors[1:] < ghz_errors[:-1] / 1.5)


def test_every_tutorial_has_its_conclusion_checked():
    assert {file.stem for file in TUTORIALS.glob("*.py")} == set(CONCLUSIONS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", CONCLUSIONS)
def test_tutorial(name, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(sys, "argv", [name])
    CONCLUSIONS[name](**runpy.run_path(str(TUTORIALS / f"{name}.py")))
