"""Time our side of every row on this checkout and on an earlier commit, in turns.

Run ``python -m benchmarks.earlier_commit COMMIT``. It needs a git clone that holds the commit.
"""

import argparse
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from unittest.mock import patch

import pennylane_esd

from . import machines, ours, repeated, sending, training, trajectories, wide
from .rows import Row, gigabytes, print_table, seconds
from .timing import Timing, isolated, measure

_SIZES = [(n_qubits, n_copies) for n_qubits in (10, 11, 12) for n_copies in (1, 2)]
WORKS: list[tuple] = [
    *((ours.layers, *size) for size in [*_SIZES, (12, 4), (14, 2), (6, 2)]),
    *((ours.layers, n, 1, 1, gradient) for n in range(2, 7) for gradient in (False, True)),
    *((ours.layers, n_qubits, 2, 10, True) for n_qubits in (6, 10, 12)),
    (ours.layers, 6, 2, 100, True),
    (ours.layers, 10, 2, 100),
    (ours.bridge,),
    (ours.ring, "esd.mixed", 2),
    (ours.native_ring,),
    (ours.lih,),
    *((ours.terms, count) for count in (100, 1000)),
    *((ours.bridged_terms, count) for count in (20, 200)),
    *((ours.batch, size) for size in (5, 50)),
    (ours.diagnosis,),
    (ours.refusal,),
    *(
        (repeated.classifier, n_qubits, 256, jit, n_copies)
        for n_qubits in (4, 6)
        for n_copies in (1, 2)
        for jit in (False, True)
    ),
    (repeated.classifier, 6, 2560, False, 1),
    (repeated.classifier, 4, 2560, False, 2),
    *((repeated.shifts, n_copies) for n_copies in (1, 2)),
    *((repeated.sampled, shots) for shots in (10**3, 10**6)),
    (repeated.settings, 6),
    *((repeated.many_strings, count) for count in (20, 40, 80)),
    *((repeated.many_distilled, count) for count in (1, 30)),
    (wide.emulating, 100),
    *((repeated.compiled, n_qubits) for n_qubits in (4, 8)),
    *((repeated.shadows, n_qubits) for n_qubits in (6, 8)),
    (machines.emulated,),
    (training.compared, 4),
    *((trajectories.ours, 20, n_copies, trajectories.TRAJECTORIES) for n_copies in (2, 3)),
    (trajectories.ours, 24, 2, 60, 0.005, 8e9),
    (trajectories.refusal, 40),
    (sending.submitted, 100),
]


def _unpack(commit: str, folder: Path) -> None:
    """The package, with the entry points by which PennyLane finds that commit's devices."""
    command = ["git", "archive", commit, "pennylane_esd", "pyproject.toml"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise SystemExit(
            f"This needs a git clone that holds the commit {commit}; in a shallow one, run "
            f"git fetch --unshallow. Git says: {archive.stderr.decode()}"
        )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    devices = project["entry-points"]["pennylane.plugins"]
    lines = ["[pennylane.plugins]", *(f"{name} = {target}" for name, target in devices.items())]
    metadata = folder / f"pennylane_esd-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    (metadata / "METADATA").write_text(f"Name: pennylane-esd\nVersion: {project['version']}\n")


def _origin() -> Path:
    return Path(pennylane_esd.__file__)


def _measure_in(folder: str, work: tuple) -> Timing:
    """The process that this starts inherits a path that finds the folder first."""
    with patch.object(sys, "path", [folder, *sys.path]):
        return measure(*work)


def measure_at(commit: str, work: tuple) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        _unpack(commit, Path(folder))
        return _measure_in(folder, work)


def _name(work: tuple) -> str:
    prepare, *args = work
    return f"{prepare.__name__}({', '.join(map(str, args))})"


def beside(commit: str, only: list[str]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _unpack(commit, Path(folder))
        with patch.object(sys, "path", [folder, *sys.path]):
            if not (found := isolated(_origin)).is_relative_to(folder):
                raise RuntimeError(f"The commit's package is hidden by {found}.")
        yield "Work", "Time", f"At {commit}", "Ratio", "Peak memory", f"At {commit}"
        for work in WORKS:
            if only and not _name(work).startswith(tuple(only)):
                continue
            now, then = measure(*work), _measure_in(folder, work)
            times = seconds(now.median), seconds(then.median), f"{now.median / then.median:.2f}"
            yield _name(work), *times, gigabytes(now.peak), gigabytes(then.peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("only", nargs="*", help="run only the rows whose names start so")
    arguments = parser.parse_args()
    print_table(beside(arguments.commit, arguments.only))


if __name__ == "__main__":
    main()
