"""Send a job's parts and collect their counts. What has run once is never run again."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...progress import Progress
from ..reading.counts import Counts
from . import options as sampler_options
from .parts import split
from .providers import has_failed, provider_for
from .qiskit_circuits import native_circuits
from .record import Attempt, Record, locked


class Run:
    """One job on one backend. ``job`` is what its file holds, and ``texts`` are its circuits."""

    def __init__(
        self, job: dict[str, Any], texts: Sequence[str], backend: Any, options: Any
    ) -> None:
        options = sampler_options.checked(options)
        self._job = job
        self._texts = texts
        self._provider = provider_for(backend, options)
        self._options = sampler_options.that_shape_results(options)
        self._tasks: dict[int, Any] = {}
        self._failures: dict[int, str] = {}
        self.backend_name: str = self._provider.backend.name

    def submit(self, folder: Path) -> None:
        with locked(folder):
            record = self._open(folder)
            with self._progress(record) as progress:
                self._send_all(record, progress)
            self._report_failures(record)

    def counts(self, folder: Path) -> list[Counts]:
        """Send what has not been sent, wait, and return the counts of each circuit."""
        with locked(folder):
            record = self._open(folder)
            with self._progress(record) as progress:
                self._send_all(record, progress)
                for index in list(self._tasks):
                    self._collect(record, index, progress)
            self._report_failures(record)
            return _merged(record)

    @cached_property
    def _circuits(self) -> list[Any]:
        return native_circuits(self._texts, self._provider.backend)

    def _open(self, folder: Path) -> Record:
        if record := Record.load(folder, self._job, self.backend_name):
            return record
        shots = [circuit["shots"] for circuit in self._job["circuits"]]
        gates = [len(circuit) for circuit in self._circuits]
        limits = self._provider.backend.max_circuits, self._provider.most_shots
        parts = split(shots, gates, *limits)
        return Record.create(folder, self._job, self.backend_name, self._options, parts)

    def _progress(self, record: Record) -> Progress:
        waiting = (part for index, part in enumerate(record.parts) if not record.has_counts(index))
        return Progress(sum(part.executions for part in waiting), self.backend_name, at_once=True)

    def _send_all(self, record: Record, progress: Progress) -> None:
        for index in range(len(record.parts)):
            if record.has_counts(index):
                continue
            task = self._sent_before(record, index)
            self._tasks[index] = self._send(record, index) if task is None else task
            if not self._provider.finds_tasks:  # its counts would end with this process
                self._collect(record, index, progress)

    def _sent_before(self, record: Record, index: int) -> Any:
        """The task of an earlier try. If it has failed since, that is reported first."""
        provider, attempt = self._provider, record.attempts[index]
        if attempt.tag is None:
            return None
        if attempt.task is not None and provider.finds_tasks:
            return provider.task(attempt.task)
        task = provider.tagged(attempt.tag)
        if task is not None:
            record.note(index, Attempt(attempt.tag, task.job_id()))
        elif not (provider.finds_tags or provider.is_free):
            self._refuse_to_guess(record, index)
        return task

    def _refuse_to_guess(self, record: Record, index: int) -> None:
        task = record.attempts[index].task
        record.note(index, Attempt())
        raise RuntimeError(
            f"Part {index} may have been sent before{f', as {task}' if task else ''}, and "
            f"{self.backend_name} cannot look it up. Cancel it with the provider if it still "
            "waits there. The next call sends it anew."
        )

    def _send(self, record: Record, index: int) -> Any:
        self._check_options(record)
        part = record.parts[index]
        circuits = [self._circuits[circuit] for circuit in part.circuits]
        tag = record.begin(index)
        task = self._provider.send(circuits, part.shots, tag, index)
        record.note(index, Attempt(tag, task.job_id()))
        return task

    def _check_options(self, record: Record) -> None:
        if record.options == self._options:
            return
        has_run = any(map(record.has_counts, range(len(record.parts))))
        if has_run or any(attempt.task for attempt in record.attempts):
            raise ValueError(
                f"The other parts in {record.folder} were sent with options={record.options}, and "
                "all must run alike. Pass the same options."
            )
        record.options = self._options

    def _collect(self, record: Record, index: int, progress: Progress) -> None:
        task, part = self._tasks.pop(index), record.parts[index]
        widths = [self._job["circuits"][circuit]["bits"] for circuit in part.circuits]
        try:
            record.store(index, self._provider.counts(task, widths))
        except Exception as error:
            if not has_failed(task, error):  # the network, say: the part is fetched next time
                raise
            self._failures[index] = f"{task.job_id()}: {error}"
            record.note(index, Attempt())
        progress.advance(part.executions)

    def _report_failures(self, record: Record) -> None:
        if self._failures:
            index, cause = next(iter(self._failures.items()))
            raise RuntimeError(
                f"{len(self._failures)} of {len(record.parts)} parts failed on "
                f"{self.backend_name}, first part {index} ({cause}). The others are kept. Call "
                "again to send only those that failed."
            )


def _merged(record: Record) -> list[Counts]:
    """A circuit with many shots has run in several parts."""
    runs = defaultdict(list)
    for index, part in enumerate(record.parts):
        for circuit, counts in zip(part.circuits, record.counts(index), strict=True):
            runs[circuit].append(counts)
    columns = (zip(*runs[circuit], strict=True) for circuit in sorted(runs))
    return [Counts(np.concatenate(counts), np.concatenate(bits)) for counts, bits in columns]
