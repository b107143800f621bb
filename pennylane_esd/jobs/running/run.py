"""Send a job's parts and collect their counts. What has run once is never run again unasked."""

import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ...basics.progress import Progress
from ..cost import Cost, announcement
from ..instructions import measured_qubits
from ..reading.counts import Counts, read_counts
from . import options as sampler_options
from .options import Setting
from .parts import JobPart
from .providers import LostError, TooLongError, has_failed, is_gone
from .record import Record, Submission, locked
from .shipment import Shipment
from .vendors import provider_for


def cost_of(job: dict[str, Any], backend: Any, options: Any, again: float = 0.0) -> Cost:
    """With its circuits run ``again`` in parts of their own, for so many times their shots."""
    provider = provider_for(backend, sampler_options.checked(options), job, as_the_machine=True)
    shipment = Shipment(job, provider)
    parts = shipment.parts()
    repeats = [part._replace(shots=int(again * part.shots)) for part in parts]
    return shipment.cost([*parts, *(part for part in repeats if part.shots)])


class JobRun:
    """One job on one backend. ``job`` is what its file holds."""

    def __init__(self, job: dict[str, Any], backend: Any, options: Any, resend: bool) -> None:
        self._has_options = options is not None
        options = sampler_options.checked(options)
        self._job = job
        self._resend = resend
        self._provider = provider_for(backend, options, job)
        self._tasks: dict[int, Any] = {}
        self._failures: dict[int, str] = {}
        self._losses: dict[int, str] = {}
        self.setting = Setting.of(self._provider.backend, options)

    def submit(self, folder: Path) -> None:
        self._advance(folder, waits=False)

    def counts(self, folder: Path) -> list[Counts]:
        """Send what has not been sent, wait, and return the counts of each circuit."""
        return self._advance(folder, waits=True).all_counts()

    @cached_property
    def _shipment(self) -> Shipment:
        return Shipment(self._job, self._provider)

    def _advance(self, folder: Path, waits: bool) -> Record:
        record = Record.load(folder, self._job, self.setting.backend)
        if record and not record.missing():  # nothing is written, so the folder may be read-only
            self._check_setting(record, sends=False)
            return record
        with locked(folder):
            record = Record.load(folder, self._job, self.setting.backend)
            record = record or Record.create(
                folder, self._job, self.setting, self._shipment.parts()
            )
            self._run(record, record.missing(), waits)
            if self._resend:
                self._run(record, self._taken_losses(), waits)  # the cause may have passed
                for index in (lost := self._taken_losses()):
                    record.note(index, Submission())
                self._run(record, lost, waits)
            self._report(record)
            return record

    def _taken_losses(self) -> list[int]:
        lost, self._losses = list(self._losses), {}
        return lost

    def _run(self, record: Record, indices: Sequence[int], waits: bool) -> None:
        for index in indices:
            self._look_up(record, index)
        unsent = [index for index in indices if index not in self._tasks | self._losses]
        self._check_setting(record, sends=bool(unsent))
        executions = sum(record.parts[index].executions for index in indices)
        unsent = [new for index in unsent for new in self._within_limits(record, index)]
        if unsent and not self._provider.is_free:
            cost = self._shipment.cost([record.parts[index] for index in unsent])
            print(announcement(cost), file=sys.stderr)
        with Progress(executions, self.setting.backend, at_once=True) as progress:
            for index in unsent:
                self._send(record, index)
                if not self._provider.finds_tasks:  # its counts would end with this process
                    self._collect(record, index, progress)
            for index in sorted(self._tasks) if waits else ():
                self._collect(record, index, progress)

    def _look_up(self, record: Record, index: int) -> None:
        """Find the task of an earlier try. If it has failed since, that is reported first."""
        provider, (tag, task_id) = self._provider, record.attempts[index]
        if tag is None:
            return
        if task_id is not None and provider.finds_tasks:
            try:
                self._tasks[index] = provider.task(task_id)
            except Exception as error:
                if not is_gone(error):
                    raise
                self._losses[index] = str(error)
        elif (task := provider.tagged(tag)) is not None:
            self._tasks[index] = task
            record.note(index, Submission(tag, task.job_id()))
        elif not (provider.finds_tags or provider.is_free or self._resend):
            record.note(index, Submission())
            raise RuntimeError(
                f"Part {index} may have been sent before{f', as {task_id}' if task_id else ''}, "
                f"and {self.setting.backend} cannot look it up. Cancel it with the provider if it "
                "still waits there. The next call sends it anew."
            )

    def _check_setting(self, record: Record, sends: bool) -> None:
        """To collect a run, its options need not be given again."""
        setting = self.setting
        if not (sends or setting.options):
            setting = setting._replace(options=record.setting.options)
        if (difference := record.setting.difference(setting)) is None:
            return
        has_run = len(record.missing()) < len(record.parts)
        if has_run or any(attempt.task for attempt in record.attempts):
            raise ValueError(
                f"The parts in {record.folder} have run with {difference}, and all must run alike. "
                "Pass the same options and backend, or name a new folder for a new run."
            )
        if not (self._has_options or self._provider.is_free):
            raise ValueError(
                f"The run in {record.folder} was begun with {difference}. Pass the same options "
                "again, or options={} to go on without them."
            )
        record.setting = setting

    def _within_limits(self, record: Record, index: int) -> list[int]:
        parts = self._shipment.within_limits(record.parts[index])
        return [index] if parts == [record.parts[index]] else record.divide(index, parts)

    def _send(self, record: Record, index: int) -> None:
        part = record.parts[index]
        pubs = self._shipment.pubs(part)
        tag = record.begin(index)
        self._tasks[index] = self._provider.send(pubs, part.shots, tag, index)
        record.note(index, Submission(tag, self._tasks[index].job_id()))

    def _collect(self, record: Record, index: int, progress: Progress) -> None:
        task, part = self._tasks.pop(index), record.parts[index]
        try:
            self._keep(record, index, self._provider.results(task))
        except TooLongError:
            self._failures[index] = f"{task.job_id()}: it ran too long, was billed, and is halved"
            record.divide(index, part.halves())
        except Exception as error:
            if not isinstance(error, LostError) and has_failed(task, error):
                self._failures[index] = f"{task.job_id()}: {error}"
                record.note(index, Submission())
            elif is_gone(error):
                self._losses[index] = str(error)
            else:  # the network, say: the part is fetched next time
                raise
        progress.advance(part.executions)

    def _keep(self, record: Record, index: int, results: Sequence[Any]) -> None:
        """Circuits that have failed alone become a part of their own."""
        circuits, shots = record.parts[index]
        if not results:
            raise LostError(
                "its result is empty, as that of a private job is once it has been read"
            )
        if len(results) != len(circuits):
            raise LostError(f"it has {len(results)} results for its {len(circuits)} circuits")
        pairs = list(zip(circuits, results, strict=True))
        done = [(circuit, result) for circuit, result in pairs if result is not None]
        record.store(index, [self._read(*pair) for pair in done])
        if failed := tuple(circuit for circuit, result in pairs if result is None):
            parts = [JobPart(tuple(circuit for circuit, _ in done), shots), JobPart(failed, shots)]
            _, new = record.divide(index, parts, record.attempts[index])
            self._failures[new] = f"{len(failed)} circuits of part {index} have no result"

    def _read(self, circuit: int, result: Any) -> Counts:
        ending = self._job["texts"][self._job["circuits"][circuit]["texts"][-1]]
        labels = self._provider.labels
        qubits = [labels[qubit] if labels else qubit for qubit in measured_qubits(ending)]
        try:
            counts = read_counts(result, qubits, "qiskit")
        except ValueError as error:
            raise LostError(f"the result of circuit {circuit} cannot be read: {error}") from None
        if not counts.counts.any():
            raise LostError(f"the result of circuit {circuit} has no shots")
        return counts

    def _report(self, record: Record) -> None:
        messages, name = [], self.setting.backend
        if self._failures:
            index, cause = next(iter(self._failures.items()))
            messages.append(
                f"{len(self._failures)} of {len(record.parts)} parts failed on {name}, first part "
                f"{index} ({cause}). All other counts are kept. Call again to send only what has "
                "failed."
            )
        if self._losses:
            index, cause = next(iter(self._losses.items()))
            messages.append(
                f"The counts of {len(self._losses)} of {len(record.parts)} parts are not to be had "
                f"from {name}. Part {index} was sent as {record.attempts[index].task}: "
                f"{cause}. All other counts are kept. Call again if that may pass, or with "
                "resend=True to run and pay for these parts once more."
            )
        if messages:
            raise RuntimeError(" ".join(messages))
