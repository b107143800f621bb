"""The package, installed as a user would, runs the quickstart away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["MPLBACKEND"] = "Agg"
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they are now, whether or not they have been committed."""
    repository = folder / "repository"
    run("git", "init", repository, cwd=folder)
    run("git", f"--work-tree={ROOT}", "add", "--all", cwd=repository)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "All", cwd=repository)
    return f"git+{repository.as_uri()}"


WITHOUT_EXTRAS = """
import pennylane as qml
from pennylane_esd import Job, Machine, compare, prepare

line = Machine(3, {"RZ": 0, "SX": 1e-3, "CNOT": 0.02}, couplings=[(0, 1), (1, 2)], readout=0.02)

def node(pairs):
    @qml.qnode(line.device(seed=0))
    def circuit():
        qml.H(0)
        for pair in pairs:
            qml.CNOT(pair)
        return qml.expval(qml.X(0) @ qml.X(1))
    return circuit

table = compare(node([(0, 1)]), line, shots=100_000)()
prepare(table.best.apply(node([(0, 1)])))().save("job.json")
print(f"{table.best.apply(node([(0, 1)]))():.1f}", Job.load("job.json"))
routed = line.compile(node([(0, 1), (1, 2), (0, 2)]))
for call in (table.plot, routed, lambda: Machine.from_qiskit("")):
    try:
        call()
    except (ImportError, TypeError) as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_a_clean_install_runs_the_quickstart(source, tmp_path):
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(python, "-m", "pip", "install", "--no-compile", source(tmp_path), cwd=tmp_path)
    value, *errors = run(python, "-c", WITHOUT_EXTRAS, cwd=tmp_path).splitlines()
    assert value.startswith("1.0 <Job")
    extras = [error.split("extra ")[1].split()[0] for error in errors]
    assert extras == ['"plot"', '"hardware"', '"hardware"']
    run(python, "-m", "pip", "install", "--no-compile", "matplotlib", cwd=tmp_path)
    shutil.copy(ROOT / "tutorials" / "quickstart.py", tmp_path)
    assert "-1.137" in run(python, "quickstart.py", cwd=tmp_path).split("3 copies")[1]
    (package,) = tmp_path.glob("env/lib/*/site-packages/pennylane_esd")
    assert (package / "py.typed").exists()
    assert (package / "mitigation" / "schemes" / "native_circuits.json").exists()
    shutil.rmtree(tmp_path / "env")
