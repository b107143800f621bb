"""The folder that says what has been sent, and holds the counts that have come back.

``job.json`` is the job, ``run.json`` lists its parts, and ``part-N.npz`` has the counts of one.
Each file is replaced whole, so a run may be interrupted anywhere. These are a stored format.
"""

import io
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import starmap, zip_longest
from operator import eq
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any, NamedTuple
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock, Timeout

from .. import files, storage
from ..reading.counts import Counts
from .options import Setting
from .parts import JobPart

_RUN = files.Format(
    name="pennylane-esd run",
    version=2,
    noun="run",
    writer="Job.run",
    cure="Use the original file; without it, the provider's list of jobs has the counts",
)
_LOCK = ".lock"


class Submission(NamedTuple):
    """The latest try to run a part. Its ``tag`` is stored before it is sent, and ``task`` after."""

    tag: str | None = None
    task: str | None = None


@dataclass
class Record:
    folder: Path
    job_checksum: str
    setting: Setting
    parts: list[JobPart]
    attempts: list[Submission]

    @classmethod
    def create(
        cls, folder: Path, job: dict[str, Any], setting: Setting, parts: list[JobPart]
    ) -> "Record":
        _check_unused(folder, job)
        checksum = storage.write(folder / "job.json", job)
        record = cls(folder, checksum, setting, parts, [Submission()] * len(parts))
        record.save()
        return record

    @classmethod
    def load(cls, folder: Path, job: dict[str, Any], backend: str | None) -> "Record | None":
        """None, if no run has begun in the folder."""
        if not (folder / "run.json").exists():
            return None
        stored = files.read(folder / "run.json", _RUN)
        if stored["job"] != files.checksum(job) and not _has_its_circuits(folder, stored, job):
            raise ValueError(
                f"{folder} is the record of another job, or of this one as an earlier release or "
                f'other twirls have written it. To go on with that, run Job.load("'
                f'{folder / "job.json"}"). To run and pay for this one, name a new folder.'
            )
        if backend not in (None, stored["backend"]):
            raise ValueError(
                f"{folder} is the record of a run on {stored['backend']}, not on {backend}. "
                "Pass that backend, or name a new folder."
            )
        parts = [JobPart(tuple(part["circuits"]), part["shots"]) for part in stored["parts"]]
        attempts = [Submission(part["tag"], part["task"]) for part in stored["parts"]]
        setting = Setting(stored["backend"], stored["options"], stored.get("noise"))
        return cls(folder, stored["job"], setting, parts, attempts)

    def save(self) -> None:
        pairs = zip(self.parts, self.attempts, strict=True)
        content = {
            "job": self.job_checksum,
            **self.setting._asdict(),
            "parts": [part._asdict() | attempt._asdict() for part, attempt in pairs],
        }
        files.write(self.folder / "run.json", _RUN, content)

    def begin(self, index: int) -> str:
        """Note that a part is about to be sent, and return its tag."""
        tag = f"esd-{uuid4().hex[:20]}"
        self.note(index, Submission(tag))
        return tag

    def note(self, index: int, attempt: Submission) -> None:
        self.attempts[index] = attempt
        self.save()

    def divide(
        self, index: int, parts: Sequence[JobPart], first: Submission | None = None
    ) -> list[int]:
        """Put several parts in the place of one, and return their indices.

        Only the ``first`` may have been sent.
        """
        indices = [index, *range(len(self.parts), len(self.parts) + len(parts) - 1)]
        self.parts[index] = parts[0]
        self.parts += parts[1:]
        self.attempts += [Submission()] * (len(parts) - 1)
        self.note(index, first or Submission())
        return indices

    def missing(self) -> list[int]:
        """The parts without counts."""
        return [index for index in range(len(self.parts)) if not self._path(index).exists()]

    def store(self, index: int, results: Sequence[Counts]) -> None:
        arrays: dict[str, Any] = {"tag": self.attempts[index].tag}
        for place, (counts, bits) in enumerate(results):
            arrays[f"counts_{place}"] = counts.astype(np.int64)
            arrays[f"bits_{place}"] = bits.astype(np.uint8)
        packed = io.BytesIO()
        np.savez_compressed(packed, **arrays)
        files.replace(self._path(index), packed.getvalue())

    def all_counts(self) -> list[Counts]:
        """Of each circuit, which may have run several times."""
        runs = defaultdict(list)
        for index, part in enumerate(self.parts):
            for circuit, counts in zip(part.circuits, self._counts(index), strict=True):
                runs[circuit].append(counts)
        columns = (zip(*runs[circuit], strict=True) for circuit in sorted(runs))
        return [Counts(np.concatenate(counts), np.concatenate(bits)) for counts, bits in columns]

    def _counts(self, index: int) -> list[Counts]:
        path, places = self._path(index), range(len(self.parts[index].circuits))
        try:
            with np.load(path, allow_pickle=False) as arrays:
                if arrays["tag"] == self.attempts[index].tag:
                    return [Counts(arrays[f"counts_{k}"], arrays[f"bits_{k}"]) for k in places]
        except (BadZipFile, EOFError, KeyError, ValueError, zlib.error):
            pass
        raise ValueError(
            f"{path} is damaged, or is of another run. Copy it again. Or delete it: then the part "
            "is fetched anew, or run anew if its provider cannot find it."
        )

    def _path(self, index: int) -> Path:
        return self.folder / f"part-{index}.npz"


def counts_in(folder: Path, job: dict[str, Any]) -> list[Counts]:
    """Of a run that has finished."""
    record = Record.load(folder, job, None)
    if record is None:
        raise ValueError(
            f"{folder} is no record, as it has no run.json. Name the folder of job.run, "
            "or pass the counts themselves."
        )
    if missing := record.missing():
        raise ValueError(
            f"{len(missing)} of the {len(record.parts)} parts in {folder} have no counts yet. "
            "Collect them with job.run(backend, record=...)."
        )
    return record.all_counts()


def _has_its_circuits(folder: Path, stored: dict[str, Any], job: dict[str, Any]) -> bool:
    """Then its counts serve the job, whichever release has written the recipe."""

    def runs(job: dict[str, Any]) -> Iterator[tuple[str, int]]:
        for circuit in job["circuits"]:
            yield "".join(job["texts"][index] for index in circuit["texts"]), circuit["shots"]

    if not (folder / "job.json").exists():
        return False
    own = storage.read(folder / "job.json")
    is_equal = all(starmap(eq, zip_longest(runs(own), runs(job))))
    return is_equal and files.checksum(own) == stored["job"]


def _check_unused(folder: Path, job: dict[str, Any]) -> None:
    """The job itself may be there already, and nothing else that a run would write."""
    saved = folder / "job.json"
    has_other_job = saved.exists() and files.checksum(storage.read(saved)) != files.checksum(job)
    if has_other_job or any(folder.glob("part-*.npz")):
        raise ValueError(
            f"{folder} holds another job or its counts, which this run would replace. "
            "Name a new folder."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Two processes with one record would both send its parts."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"record must name a folder, but {folder} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise RuntimeError(
            f"Another process is running the job in {folder}. Wait for it, or stop it first."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def temporary_record(
    unfinished: dict[str, Path], key: str, has_finished: Callable[[], bool] = lambda: False
) -> Iterator[Path]:
    """A folder that is kept after an error. It then waits in ``unfinished`` for the same call."""
    folder = unfinished.pop(key, None) or Path(mkdtemp(prefix="esd-run-"))
    try:
        yield folder
    except BaseException as error:  # Ctrl-C too
        if not any(folder.rglob("run.json")):
            rmtree(folder)
            raise
        if not has_finished():
            unfinished[key] = folder
        error.add_note(f"What has run is kept: record={str(folder)!r}.")
        raise
    rmtree(folder)
