"""``compare``: its predictions are what its rows give."""

import pickle
import sys
import time
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import cache
from itertools import count
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeTorino
from reference import close, qnode, tapes_of

import pennylane_esd
from pennylane_esd import (
    Machine,
    MitigationWarning,
    ReadoutCalibration,
    compare,
    estimate,
    workloads,
)
from pennylane_esd.choosing import contest

GATES = {"RZ": 0, "RX": (1e-3, 1e-7), "RY": (1e-3, 1e-7), "IsingZZ": (0.02, 5e-7)}
MACHINE = Machine(5, GATES, t1=1e-4, t2=1e-4, readout=(0.01, 0.03))
SHOTS = 200_000


def circuit(angle, width=2):
    for wire in range(width):
        qml.RY(angle, wire)
    for _ in range(3):
        for wire in range(width - 1):
            qml.CZ([wire, wire + 1])
            qml.Barrier([wire, wire + 1])  # or the three would be compiled to one


def plain(device="default.qubit", width=2):
    observable = qml.X(0) @ qml.Z(1) + qml.Z(0) @ qml.X(1)
    return qnode(lambda angle: circuit(angle, width), observable, device)


def wide():
    """No gate lies outside the light cone of its string."""
    return qnode(lambda angle: circuit(angle, 20), qml.prod(*map(qml.X, range(20))))


@cache
def table():
    return compare(plain(), MACHINE, SHOTS)(np.pi / 2)


def test_it_ranks_no_mitigation_zne_and_every_scheme():
    errors = [row.error for row in table().rows]
    assert errors == sorted(errors)
    kinds = {row.name.split(",")[0] for row in table().rows}
    assert kinds > {"no mitigation", "ZNE", "Joint", "Ancilla", "Transversal", "Echo", "Shadows"}
    assert table().best.purifies and "Purification wins" in repr(table())
    assert "another copy would not remove" in table().left_out["Joint, n = 3"]
    row = table()["Echo, n = 2"]
    assert (row.qubits, row.two_qubit_gates, row.circuits) == (3, 8, 6)


@pytest.mark.parametrize(
    "name",
    [
        "no mitigation",
        "ZNE, decay 1-3",
        "Joint, n = 2, calibrated",
        "Echo, n = 2",
        "Shadows, n = 3",
    ],
)
def test_a_row_gives_what_it_predicts(name):
    row = table()[name]
    node = row.apply(plain(MACHINE.device(seed=0)))
    spent = [tape.shots.total_shots for tape in tapes_of(node, np.pi / 2)]
    assert 0.99 * SHOTS < sum(spent) <= SHOTS and len(spent) == row.circuits
    values = qml.set_shots(node, [(node.shots.total_shots, 150)])(np.pi / 2)
    close(np.std(values) / row.spread, 1, 0.25)
    close(np.mean(values) - 2, row.bias, 0.35 * row.spread)


def test_the_decorators_reproduce_a_row():
    for row in (table().best, table()["Joint, n = 2, calibrated, ZNE of the bridge, linear 1-3"]):
        names = {
            **vars(pennylane_esd),
            "qml": qml,
            "machine": MACHINE,
            "device": MACHINE.device(seed=1),
        }
        exec(
            f"{row.code}\n@qml.qnode(device)\ndef node(x):\n    return func(x)",
            names | {"func": plain().func},
            names,
        )
        close(names["node"](1.0), row.apply(plain(MACHINE.device(seed=1)))(1.0), 0)


def test_a_row_applies_to_other_parameters_and_a_larger_circuit():
    node = table().best.apply(plain(MACHINE.device(seed=0), width=4))
    result = estimate(node)(1.2)
    assert result.shots <= SHOTS
    close(result.value, plain(width=4)(1.2), 0.03)


def test_a_variant_that_cannot_win_is_emulated_only_on_demand():
    hopeless = [name for name, why in table().left_out.items() if "spread would exceed" in why]
    assert hopeless and not any(name.startswith("Echo") for name in hopeless)
    for name in hopeless[::3]:
        rival = table()[table().left_out[name].split("the error of ")[1]]
        assert table()[name].spread > rival.error
    assert not {row.name for row in table().rows}.intersection(hopeless)


def test_a_stressed_row_keeps_a_finite_error():
    assert table()["Shadows, n = 4"].is_stressed
    assert all(np.isfinite(row.error) for row in table().rows)


@pytest.mark.slow
def test_a_molecule_of_six_qubits():
    """PennyLane's own example, H₃⁺."""
    bohr = np.array([[0.028, 0.054, 0], [0.986, 1.610, 0], [1.855, 0.002, 0]])
    hamiltonian, _ = qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["H"] * 3, bohr, charge=1))

    def ansatz():
        qml.BasisState(np.array([1, 1, 0, 0, 0, 0]), range(6))
        qml.DoubleExcitation(0.19, [0, 1, 2, 3])
        qml.DoubleExcitation(0.19, [0, 1, 4, 5])

    machine = Machine.from_qiskit(FakeTorino())
    found = compare(qnode(ansatz, hamiltonian), machine, 10**6)()
    assert {row.name.split(",")[0] for row in found.rows} >= {"ZNE", "Echo", "Shadows"}
    assert found.best.name.startswith("Shadows") and found.best.error < 1.6e-3
    value = found.best.apply(qnode(ansatz, hamiltonian, machine.device(seed=0)))()
    close(value, found.noiseless_value, 1.6e-3)


@pytest.mark.slow
def test_when_plain_zne_wins_it_says_so():
    """Relaxation alone moves the dominant eigenvector, which no number of copies mends."""
    machine = Machine(2, {"RZ": 0, "RX": (None, 1e-6), "CZ": (None, 1e-6)}, t1=1e-4)

    def quench():
        for _ in range(6):
            workloads.quench(2, 1)
            qml.Barrier()  # or all layers would be compiled to one block

    found = compare(qnode(quench, qml.Z(0)), machine, 10**7, coherent=0)()
    assert found.best.name.startswith("ZNE") and "Plain ZNE wins" in repr(found)
    assert "@zne" in found.best.code and "@split_shots" in found.best.code


def drifted(errors, rates, misreading, seed):
    gates = {"RZ": 0} | {n: (errors * GATES[n][0], GATES[n][1]) for n in ("RX", "RY", "IsingZZ")}
    times, readout = 1e-4 / rates, (0.01 * misreading, 0.03 * misreading)
    return Machine(5, gates, t1=times, t2=times, readout=readout, coherent=0.2, coherent_seed=seed)


def test_a_leaders_error_counts_two_machines_that_have_drifted():
    row = next(row for row in table().rows if row.is_stressed and "twirled" not in row.name)
    devices = drifted(1.3, 1.0, 0.7, seed=1).device(), drifted(0.7, 1.3, 1.3, seed=2).device()
    values = [qml.set_shots(row.apply(plain(device)), None)(np.pi / 2) for device in devices]
    biases = [row.bias, *(np.array(values) - table().noiseless_value)]
    close(row.error, np.hypot(np.sqrt(np.mean(np.square(biases))), row.spread), 1e-6)
    assert row.error > 1.1 * np.hypot(row.bias, row.spread)


def test_the_plot_shows_the_errors():
    best = table().best
    ax = table().plot(Figure().subplots())
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names[0] == best.name and "no mitigation" in names
    assert max(bar.get_width() for bar in ax.patches) == max(table()[name].error for name in names)
    assert "<pre>@correct_readout" in table()._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare(plain(), "ibm", 1000), "from_qiskit"),
        (lambda: compare(plain(), MACHINE, 10), "shots must be"),
        (lambda: compare(plain(), MACHINE, 1000, coherent=20), "coherent must be a share"),
        (lambda: compare(MACHINE.compile(plain()), MACHINE, 1000), "takes the plain"),
        (
            lambda: compare(qnode(lambda: qml.BitFlip(0.1, 0), qml.Z(0)), MACHINE, 1000)(),
            "it has BitFlip",
        ),
        (
            lambda: compare(qnode(lambda: None, lambda: qml.probs(0)), MACHINE, 1000)(),
            "one qml.expval",
        ),
        (lambda: compare(plain(width=6), MACHINE, 1000)(1.0), "needs 6 qubits"),
        (
            lambda: compare(wide(), Machine(20, GATES), 10**6, seconds=2)(1.0),
            "Compare a smaller circuit",
        ),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_row_takes_a_calibration_of_all_qubits():
    device = MACHINE.device(seed=0)
    calibration = ReadoutCalibration.measure(device, device.wires, 100_000)
    row = table()["Echo, n = 2"]
    result = estimate(row.apply(plain(device), calibration=calibration))(np.pi / 2)
    assert result.circuits == row.circuits - 2
    close(result.value - table().noiseless_value, row.bias, 4 * result.stderr)
    with pytest.raises(ValueError, match="Give the device wires=5"):
        row.apply(plain(qml.device("esd.mixed", wires="ab")))(1.0)


@contextmanager
def racing_clocks():
    """Every clock jumps ahead at each reading, also where the package has imported it by name."""
    names = ("time", "monotonic", "perf_counter", "process_time", "thread_time")
    clocks = [getattr(time, name + unit) for name in names for unit in ("", "_ns")]
    ours = [module for name, module in sys.modules.items() if name.startswith("pennylane_esd")]
    with ExitStack() as patches:
        for module in (time, *ours):
            for name, value in list(vars(module).items()):
                if any(value is clock for clock in clocks):
                    patches.enter_context(patch.object(module, name, count(0, 10**15).__next__))
        yield


def test_it_prints_its_leaders_and_not_every_row():
    lines = repr(table()).splitlines()
    printed = [row for row in table().rows if any(x.startswith(row.name + "  ") for x in lines)]
    assert len(printed) == 10 < len(table().rows)
    assert {table().best, table()["no mitigation"]} <= set(printed)
    assert f"and {len(table().rows) - 10} more" in words(table())


def words(table):
    return " ".join(repr(table).split())


@pytest.mark.slow
def test_plain_zne_and_the_likeliest_winner_outlast_any_budget_and_no_clock_is_read():
    def hurried():
        return compare(plain(), MACHINE, SHOTS, seconds=0.01)(1.0)

    found = hurried()
    assert "There was no time for" in words(found)
    assert {row.name.split(",")[0] for row in found.rows} == {"no mitigation", "ZNE", "Shadows"}
    with racing_clocks():
        assert repr(hurried()) == repr(found)


def test_past_the_reach_of_shadows_and_its_windows_the_likeliest_winner_is_echo():
    node = qnode(lambda: [qml.RY(0.1, wire) for wire in range(9)], qml.Z(0) @ qml.Z(6))
    found = compare(node, Machine(10, GATES), SHOTS, seconds=0.01)()
    assert [row.name for row in found.rows if row.purifies] == ["Echo, n = 2, calibrated, twirled"]


def test_without_rivals_there_is_no_verdict():
    with patch.object(contest, "_OVERDRAFT", -1):
        found = compare(plain(), MACHINE, SHOTS, seconds=0.01)(1.0)
    assert [row.name for row in found.rows] == ["no mitigation"]
    assert "There is no verdict" in words(found) and "wins" not in words(found)
    with pytest.warns(MitigationWarning, match=r"no verdict.*Give seconds=1 or more"):
        assert found.best is found.rows[0]


ROUGH = Machine(3, GATES, t1=1e-4, t2=1e-4, readout=(0.01, 0.03), coherent=0.5)


@cache
def rough_table():
    return compare(plain(), ROUGH, SHOTS)(1.0)


@pytest.mark.slow
def test_by_default_the_leaders_must_stand_coherent_errors_and_it_says_so():
    assert table().coherent == 0.2 and "assuming that 20% of each" in words(table())
    assert table().best.name.endswith("twirled") and "@twirl" in table().best.code
    assert table().best.is_stressed and not table()["no mitigation"].is_stressed
    assert rough_table().coherent == 0.5
    assert rough_table()["Shadows, n = 4"].error > 3 * rough_table().best.error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ZNE, linear 1-3", "Echo, n = 2", "Shadows, n = 3"])
def test_a_twirled_row_predicts_the_scatter_of_its_draws(name):
    row = rough_table()[f"{name}, twirled"]
    node = row.apply(plain(ROUGH.device(seed=0)))
    assert len(tapes_of(node, 1.0)) == row.circuits
    values = [node(1.0) for _ in range(40)]
    close(np.std(values) / row.spread, 1, 0.4)
    close(np.mean(values) - rough_table().noiseless_value, row.bias, 0.6 * row.spread)


@pytest.mark.parametrize("copied", [deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_comparison_can_be_copied(copied):
    twin = copied(table())
    assert repr(twin) == repr(table())
    values = (one.best.apply(plain(MACHINE.device(seed=0)))(0.7) for one in (twin, table()))
    assert len(set(values)) == 1


def test_a_machine_without_a_two_qubit_gate_leaves_only_the_bridges_out():
    node = qnode(lambda: qml.RY(0.3, 0), qml.Z(0))
    found = compare(node, Machine(3, {"RZ": 0, "SX": 1e-3}), 10_000, seconds=3)()
    assert "needs a two-qubit gate" in found.left_out["Echo, n = 2"]
    assert found["Shadows, n = 2"].purifies
