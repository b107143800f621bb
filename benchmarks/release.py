"""Time a workload on the last release, which is taken from the repository's history."""

import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pennylane_esd

from .timing import Timing, isolated, measure

COMMIT = "6375092"
"""Version 0.1.0, with the workloads that were added after it and nothing else."""


def measure_release(prepare: Callable[..., Callable[[], Any]], *args: Any) -> Timing:
    """As ``measure``. The process that it starts inherits a path that finds the release first."""
    command = ["git", "archive", COMMIT, "pennylane_esd"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise RuntimeError(
            f"This row needs a git clone that holds the commit {COMMIT}; in a shallow one, run "
            f"git fetch --unshallow. Git says: {archive.stderr.decode()}"
        )
    with tempfile.TemporaryDirectory() as folder, patch.object(sys, "path", [folder, *sys.path]):
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        if not (found := isolated(_origin)).is_relative_to(folder):
            raise RuntimeError(f"The release is hidden by {found}.")
        return measure(prepare, *args)


def _origin() -> Path:
    return Path(pennylane_esd.__file__)
