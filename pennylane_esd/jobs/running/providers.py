"""How a part reaches a backend, and how it is found again. A *task* is the provider's own job."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .listing import Listing
from .options import Options, for_backend_run
from .parts import Limits
from .tables import Family, Table, without_angles

# Aer's seeds for the circuits of one submission are this far apart. Where it goes shot by shot,
# each shot takes the next seed, so longer runs of two circuits would share their randomness.
_AER_SEED_STEP = 2113
_MOST_GATES = 1_000_000  # of a part
_SIMULATORS = ("qiskit.", "qiskit_aer.", "qiskit_ibm_runtime.fake_provider.")


class Pub(NamedTuple):
    """A circuit, and a row of values for its parameters each time that it is to run."""

    circuit: Any
    angles: np.ndarray


class LostError(RuntimeError):
    """A task may have run, but its counts are not to be had. The message says why."""


class FailedError(RuntimeError):
    """A task has ended without a result."""


class TooLongError(FailedError):
    """It was stopped at the provider's limit of time."""


class Provider:
    """Through ``backend.run``: fake backends, Aer, and other vendors' machines.

    IBM's Sampler would simulate another vendor's machine, and gives every circuit one seed.

    Attributes:
        finds_tags: It can tell whether a task with some tag has arrived.
        seconds_of_a_part: What the machine takes to load one.
    """

    finds_tags = False
    seconds_of_a_part = 0.0

    def __init__(self, backend: Any, options: Options, n_circuits: int) -> None:
        self.backend = backend
        self._n_circuits = n_circuits
        self._delay = options.get("execution", {}).get("rep_delay")
        self._arguments = self._taken(options)

    def _taken(self, options: Options) -> Options:
        known = set(self.backend.options) if self._is_qiskits else None  # a vendor may take more
        return for_backend_run(options, self.backend.name, known)

    @property
    def _is_qiskits(self) -> bool:
        return is_qiskits_simulator(self.backend)

    @property
    def is_free(self) -> bool:
        """It is a simulator on this computer, so nothing is lost by running a part again."""
        return self._is_qiskits

    @property
    def finds_tasks(self) -> bool:
        """Another process can collect a task by its ID."""
        return hasattr(self.backend, "retrieve_job")

    @property
    def labels(self) -> Sequence[int] | None:
        """The machine's own number for each qubit, if it tells them."""
        return getattr(self.backend, "qubit_labels", None)

    def check_labels(self, compiled_for: Mapping[str, int] | None) -> None:
        """Qiskit numbers the qubits that work, so its numbers shift when one fails."""
        for qubit, label in (compiled_for or {}).items():
            if self.labels and list(self.labels[int(qubit) :][:1]) != [label]:
                raise ValueError(
                    f"The job's qubit {qubit} was the one labelled {label}, but is not that on "
                    f"{self.backend.name}. Prepare it again, with Machine.from_qiskit(backend)."
                )

    @cached_property
    def limits(self) -> Limits:
        limits = Limits()
        if self.backend.max_circuits:
            limits = limits._replace(circuits=min(limits.circuits, self.backend.max_circuits))
        if self.is_free:
            return limits._replace(shots=_AER_SEED_STEP) if self._is_qiskits else limits
        return limits._replace(**self._limits_of_the_machine())

    def _limits_of_the_machine(self) -> dict[str, Any]:
        """Some vendors charge for each circuit, so there are few repeats."""
        allowed = self.backend.options.validator.get("shots")
        fewest, most = allowed if isinstance(allowed, tuple) else (1, Limits().shots)
        repeats = 32 + self._n_circuits // 4
        return {"shots": most, "fewest_shots": max(fewest, 100), "repeats": repeats, "drifts": True}

    @property
    def repetition_delay(self) -> float | None:
        """The seconds between two shots."""
        if self._delay is not None or not hasattr(self.backend, "configuration"):
            return self._delay
        return getattr(self.backend.configuration(), "default_rep_delay", None)

    def tables(self, listing: Listing, families: Sequence[Family]) -> list[Table]:
        return without_angles(listing)

    def room(self, table: Table) -> float:
        """The share of a part's size that one row takes."""
        return len(table.program.instructions) / _MOST_GATES

    def rounds(self, tables: Sequence[Table]) -> int | None:
        """How many turns each table of a part gets. None leaves each row its own."""
        return None

    def send(self, pubs: Sequence[Pub], shots: int, tag: str, index: int) -> Any:
        """Submit the part of this index, and return its task."""
        arguments = dict(self._arguments)
        seed = arguments.get("seed_simulator", self.backend.options.get("seed_simulator"))
        if seed is not None:  # one seed for all parts would make their shots alike
            arguments["seed_simulator"] = int(np.random.default_rng([seed, index]).integers(2**31))
        circuits = [circuit for circuit, angles in pubs for _ in angles]
        return self.backend.run(circuits, shots=shots, **arguments)

    def task(self, task_id: str) -> Any:
        task = self.backend.retrieve_job(task_id)
        if task is None:
            raise LostError("the backend's retrieve_job does not find it")
        return task

    def tagged(self, tag: str) -> Any:
        """The task that was sent with a tag, if there is one and the provider can tell."""
        return None

    def results(self, task: Any) -> Sequence[Any]:
        """Wait for the result of each circuit. None stands for one that has failed alone."""
        result = task.result()
        if result is None:
            return []
        if not result.success:
            raise FailedError(result.status)
        return [result.get_counts(index) for index in range(len(result.results))]


def is_qiskits_simulator(backend: Any) -> bool:
    return type(backend).__module__.startswith(_SIMULATORS)


def is_gone(error: Exception) -> bool:
    """Whether an error says that there is no such task or result. Each provider has its own."""
    if isinstance(error, LostError):
        return True
    if (status := getattr(error, "status_code", None)) is not None:
        return status in (404, 410)
    words = f"{type(error).__name__} {error}".lower()
    return not isinstance(error, OSError) and bool(re.search("not ?found|does not exist", words))


def has_failed(task: Any, error: Exception) -> bool:
    """Whether an error means that the task has no result, and not that it is out of reach."""
    if isinstance(error, FailedError):
        return True
    try:
        status = task.status()
    except Exception:  # each provider has errors of its own
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")
