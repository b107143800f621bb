"""Imports point one way, and reach only the public part of PennyLane."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pennylane as qml
import pytest

import pennylane_esd

ROOT = Path(__file__).parents[1]


def imported(folder):
    """(file, dotted name) for all that the files in a folder import."""
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        package = ".".join(file.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((file.name, f"{module}.{alias.name}") for alias in node.names)


LAYERS = [
    "mitigation",
    "adapter",
    "machines",
    "error_bars",
    "jobs",
    "distillation",
    "predicting",
    "diagnosis",
    "choosing",
    "blind",
]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("basics", ["simulation", *LAYERS]),
        ("simulation", LAYERS),
        ("mitigation", ["simulation"]),
        ("adapter", ["simulation"]),
        *((folder, LAYERS[index + 1 :]) for index, folder in enumerate(LAYERS[:-1])),
    ],
)
def test_imports_point_one_way(folder, forbidden):
    names = tuple(f"pennylane_esd.{name}" for name in forbidden)
    assert not [one for one in imported(f"pennylane_esd/{folder}") if one[1].startswith(names)]


@pytest.mark.parametrize("folder", ["error_bars", "predicting", "diagnosis", "choosing"])
def test_no_scheme_has_a_variance_of_its_own(folder):
    named = {name.rpartition(".")[2] for _, name in imported(f"pennylane_esd/{folder}")}
    assert named.isdisjoint({"Ancilla", "Transversal", "Echo", "Shadows"})


def test_the_engine_knows_only_arrays():
    allowed = tuple(
        f"pennylane_esd.{name}."
        for name in ("simulation.engine", "basics.progress", "basics.paulis", "basics.transfer")
    )
    names = {name for _, name in imported("pennylane_esd/simulation/engine")}
    assert not [n for n in names if n.startswith("pennylane") and not n.startswith(allowed)]


def test_the_paths_of_released_manuals_stay_importable():
    from pennylane_esd.simulation.device import MixedDevice
    from pennylane_esd.simulation.simulate import Explanation

    from pennylane_esd.simulation.trajectories.device import TrajectoryDevice

    device = qml.device("esd.mixed")
    assert type(device) is MixedDevice is pennylane_esd.simulation.device.MixedDevice
    assert type(device.explain(qml.tape.QuantumScript([], [qml.probs(0)]))) is Explanation
    assert type(qml.device("esd.trajectories")) is TrajectoryDevice


def test_nothing_private_is_imported_from_pennylane():
    names = [name for _, name in imported("pennylane_esd") if name.startswith("pennylane.")]
    assert names
    assert not [name for name in names if "._" in name]


@pytest.mark.parametrize("folder", ["tutorials", "benchmarks"])
def test_users_of_the_package_keep_to_its_public_names(folder):
    public = {f"pennylane_esd.{name}" for name in pennylane_esd.__all__}
    assert {name for _, name in imported(folder) if name.startswith("pennylane_esd.")} <= public


def test_the_frameworks_stay_optional():
    script = """
import sys
from importlib.machinery import PathFinder
class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, *args, **kwargs):
        if name not in ("torch", "jax", "qiskit", "distributed", "matplotlib"):
            return super().find_spec(name, *args, **kwargs)
sys.meta_path[sys.meta_path.index(PathFinder)] = Without
import pennylane as qml
from pennylane_esd import esd
node = qml.QNode(lambda x: (qml.RY(x, 0), qml.expval(qml.Z(0)))[1], qml.device("esd.mixed"))
print(f"{qml.grad(esd(node), argnums=0)(0.5):.6f}")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "-0.479426", done.stderr


def test_mitigate_has_no_simulator_to_look_at():
    names = {name for _, name in imported("pennylane_esd/blind")}
    assert not [name for name in names if ".simulation" in name or ".predicting" in name]
