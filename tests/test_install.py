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


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_a_clean_install_runs_the_quickstart(source, tmp_path):
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(python, "-m", "pip", "install", source(tmp_path), "matplotlib", cwd=tmp_path)
    shutil.copy(ROOT / "tutorials" / "quickstart.py", tmp_path)
    assert "-1.137" in run(python, "quickstart.py", cwd=tmp_path).split("3 copies")[1]
    (package,) = tmp_path.glob("env/lib/*/site-packages/pennylane_esd")
    assert (package / "py.typed").exists()
    assert (package / "mitigation" / "native_circuits.json").exists()
    shutil.rmtree(tmp_path / "env")
