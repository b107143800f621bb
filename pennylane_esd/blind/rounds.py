"""A *round* is one go on the machine. Its errands run together, and come back assessed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pennylane as qml

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..basics.errors import RefusalError
from ..basics.findings import Finding, warn_of
from ..error_bars.assessment import Assessment
from ..error_bars.estimate import assessed
from ..error_bars.execution import sample
from ..jobs import storage
from ..jobs.cost import Cost
from ..jobs.evaluation import assessment_of
from ..jobs.job import running
from ..jobs.members import in_one, members_of
from ..jobs.prepare import written
from ..jobs.running.options import checked
from ..jobs.running.providers import is_qiskits_simulator
from ..jobs.running.vendors import backend_of
from ..machines.machine import Machine
from ..mitigation.experiment import Circuit, Experiment
from .legs import Errand, Label


class Errands(NamedTuple):
    """Those of a round, which are made only if its record does not have them already."""

    make: Callable[[], Iterable[Errand]]
    seed: int | None  # of a simulator's shots


class Finished(NamedTuple):
    label: Label
    assessment: Assessment
    shots: int
    circuits: int


class Venue(ABC):
    """Where rounds run. ``machine`` is its calibration."""

    machine: Machine

    @abstractmethod
    def run(self, errands: Errands, folder: Path, question: str) -> list[Finished]:
        """``folder`` is that of this round's record, and ``question`` the call's fingerprint."""

    @abstractmethod
    def cost(self, pilot: Errands, shots: int) -> Cost:
        """Of the pilot, and of the rest of the shots on circuits like its own."""


class OnEmulator(Venue):
    def __init__(self, machine: Machine) -> None:
        self.machine = machine

    def run(self, errands: Errands, folder: Path, question: str) -> list[Finished]:
        node = qml.QNode(lambda: None, self.machine.device(seed=errands.seed))
        finished = []
        for label, experiment in self._experiments(errands, Host.of(node)):
            (sampled,) = sample(node, experiment, 1)
            sizes = _shots_of(experiment), len(experiment.circuits)
            finished.append(Finished(label, assessed(experiment, sampled), *sizes))
        return finished

    def cost(self, pilot: Errands, shots: int) -> Cost:
        experiments = self._experiments(pilot, Host(self.machine.device()))
        circuits = sum(len(experiment.circuits) for _, experiment in experiments)
        return Cost(f"the emulator of {self.machine.name}", shots, circuits, 0, None)

    def _experiments(self, errands: Errands, host: Host) -> list[tuple[Label, Experiment]]:
        experiments = []
        for label, tape, steps in errands.make():
            experiment = build(Circuit.of(tape), steps, host)
            _check(label, _shots_of(experiment), experiment.findings)
            experiments.append((label, experiment))
        return experiments


class OnBackend(Venue):
    """A round is one job, whose members are the errands."""

    def __init__(self, backend: Any, options: Any, resend: bool) -> None:
        self._backend = backend
        self._options = options
        self._resend = resend
        self.machine = Machine.from_qiskit(backend_of(backend))
        twirling = checked(options).get("twirling", {})
        if twirling.get("enable_gates") or twirling.get("enable_measure"):
            raise ValueError(
                "mitigate draws its own twirls, and the Sampler's would take more shots than it "
                "counts. Leave twirling out of options."
            )

    def run(self, errands: Errands, folder: Path, question: str) -> list[Finished]:
        job = self._recorded(folder, question) or self._job(errands) | {"question": question}
        if not job["members"]:
            return []
        run = running().JobRun(job, self._backend, self._seeded(errands.seed), self._resend)
        finished = []
        for member, counts in members_of(job, run.counts(folder)):
            assessment = assessment_of(member, storage.decode(member["recipe"], None), counts)
            shots = sum(int(one.counts.sum()) for one in counts)
            finished.append(Finished(Label.read(member["label"]), assessment, shots, len(counts)))
        return finished

    def cost(self, pilot: Errands, shots: int) -> Cost:
        job = self._job(pilot)
        again = shots / sum(circuit["shots"] for circuit in job["circuits"]) - 1
        return replace(running().cost_of(job, self._backend, self._options, again), shots=shots)

    def _recorded(self, folder: Path, question: str) -> dict[str, Any] | None:
        """A round goes on with the circuits that it has begun with, whatever has changed since."""
        if not (folder / "job.json").exists():
            return None
        job = storage.read(folder / "job.json")
        if job.get("question") != question:
            raise ValueError(
                f"{folder.parent} is the record of another circuit, or of other arguments, shots, "
                "precision or seed. To go on with that, call as before. To run and pay for this "
                "one, name a new folder."
            )
        return job

    def _job(self, errands: Errands) -> dict[str, Any]:
        return in_one(map(_member, errands.make()))

    def _seeded(self, seed: int | None) -> Any:
        """A simulator that the user has not seeded follows the seed of the call."""
        given = checked(self._options)
        is_seeded = any("seed_simulator" in one for one in (given, *map(_as_dict, given.values())))
        if seed is None or is_seeded or not is_qiskits_simulator(backend_of(self._backend)):
            return self._options
        return given | {"seed_simulator": seed}


def _member(errand: Errand) -> dict[str, Any]:
    job, findings = written(errand.tape, errand.steps)
    _check(errand.label, sum(circuit["shots"] for circuit in job["circuits"]), findings)
    return job | {"label": errand.label}


def _as_dict(option: Any) -> dict:
    return option if isinstance(option, dict) else {}


def _shots_of(experiment: Experiment) -> int:
    return sum(circuit.shots.total_shots for circuit in experiment.circuits)


def _check(label: Label, shots: int, findings: Sequence[Finding]) -> None:
    """Before anything runs."""
    if shots > label.shots:
        raise RefusalError(
            f"These measurements need so many circuits that {label.shots:,} shots do not go round. "
            f"Give mitigate {shots / label.shots:.1f} times as many, or measure less."
        )
    if not label.is_a_check:
        warn_of(findings)
