"""Imports point one way, and reach only the public part of PennyLane."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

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


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("mitigation", ("pennylane_esd.simulation", "pennylane_esd.analysis")),
        ("simulation", ("pennylane_esd.mitigation", "pennylane_esd.analysis")),
    ],
)
def test_the_parts_are_independent(folder, forbidden):
    assert not [one for one in imported(f"pennylane_esd/{folder}") if one[1].startswith(forbidden)]


def test_the_engine_knows_only_arrays():
    own = "pennylane_esd.simulation.engine."
    names = [name for _, name in imported("pennylane_esd/simulation/engine")]
    assert not [name for name in names if name.startswith("pennylane") and own not in name]


def test_nothing_private_is_imported_from_pennylane():
    names = [name for _, name in imported("pennylane_esd") if name.startswith("pennylane.")]
    assert names
    assert not [name for name in names if "._" in name]


@pytest.mark.parametrize("folder", ["tutorials", "benchmarks"])
def test_users_of_the_package_keep_to_its_public_names(folder):
    import pennylane_esd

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
