"""How a part reaches a backend, and how it is found again. A *task* is the provider's own job."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..reading.counts import Counts, read_counts
from .options import Options, for_backend_run, for_ibm

# Aer's seeds for the circuits of one submission are this far apart. Where it goes shot by shot,
# each shot takes the next seed, so longer runs of two circuits would share their randomness.
_AER_SEED_STEP = 2113


class Provider(ABC):
    """One way to run circuits.

    Attributes:
        finds_tasks: Another process can collect a task by its ID.
        finds_tags: It can tell whether a task with some tag has arrived.
        is_free: It is a simulator on this computer, so nothing is lost by running a part again.
    """

    finds_tasks = False
    finds_tags = False
    is_free = False

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    @property
    def most_shots(self) -> int | None:
        """For one circuit in one part."""
        allowed = self.backend.options.validator.get("shots")
        return allowed[1] if isinstance(allowed, tuple) else None

    @abstractmethod
    def send(self, circuits: list[Any], shots: int, tag: str, index: int) -> Any:
        """Submit the part of this index, and return its task."""

    @abstractmethod
    def task(self, task_id: str) -> Any:
        """Find a task again."""

    def tagged(self, tag: str) -> Any:
        """The task that was sent with a tag, if there is one and the provider can tell."""
        return None

    @abstractmethod
    def results(self, task: Any) -> Sequence[Any]:
        """Wait for the result of each circuit."""

    def counts(self, task: Any, widths: Sequence[int]) -> list[Counts]:
        pairs = zip(self.results(task), widths, strict=True)
        return [read_counts(result, range(width), "qiskit") for result, width in pairs]


class _UnsuccessfulError(RuntimeError):
    """A task has ended as if all were well, with a result that says otherwise."""


def has_failed(task: Any, error: Exception) -> bool:
    """Whether an error means that the task has no result, and not that it is out of reach."""
    if isinstance(error, _UnsuccessfulError):
        return True
    try:
        status = task.status()
    except Exception:  # each provider has errors of its own
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def provider_for(backend: Any, options: Options) -> Provider:
    ibm_classes = {
        kind.__name__
        for kind in type(backend).__mro__
        if kind.__module__.startswith("qiskit_ibm_runtime.")
    }
    if "Session" in ibm_classes:  # a Batch is one too
        from qiskit_ibm_runtime import IBMBackend, SamplerV2

        session, backend = backend, SamplerV2(mode=backend).backend()
        if isinstance(backend, IBMBackend):
            return _Ibm(backend, session, options)
    if "IBMBackend" in ibm_classes:
        return _Ibm(backend, backend, options)
    if not (hasattr(backend, "target") and hasattr(backend, "run")):
        raise TypeError(
            f"A job runs on a Qiskit backend such as FakeManilaV2(), or in IBM's Batch or Session, "
            f"but was given {backend!r}. For other tools, use job.export and job.result."
        )
    return _Direct(backend, options)


class _Ibm(Provider):
    """IBM's machines run only through the Sampler."""

    finds_tasks = True
    finds_tags = True

    def __init__(self, backend: Any, mode: Any, options: Options) -> None:
        super().__init__(backend)
        self._mode = mode
        self._options = for_ibm(options)
        self._sampler(tag="")  # which checks the options

    def _sampler(self, tag: str) -> Any:
        from qiskit_ibm_runtime import SamplerV2

        environment = dict(self._options.get("environment", {}))
        environment["job_tags"] = [*environment.get("job_tags", ()), tag]
        return SamplerV2(mode=self._mode, options=self._options | {"environment": environment})

    def send(self, circuits: list[Any], shots: int, tag: str, index: int) -> Any:
        return self._sampler(tag).run(circuits, shots=shots)

    def task(self, task_id: str) -> Any:
        return self.backend.service.job(task_id)

    def tagged(self, tag: str) -> Any:
        return next(iter(self.backend.service.jobs(job_tags=[tag], limit=1)), None)

    def results(self, task: Any) -> Sequence[Any]:
        return list(task.result())


class _Direct(Provider):
    """Fake backends, Aer, and other vendors' machines.

    IBM's Sampler would simulate another vendor's machine, and gives every circuit one seed.
    """

    def __init__(self, backend: Any, options: Options) -> None:
        super().__init__(backend)
        self.finds_tasks = hasattr(backend, "retrieve_job")
        packages = ("qiskit.", "qiskit_aer.", "qiskit_ibm_runtime.fake_provider.")
        self.is_free = type(backend).__module__.startswith(packages)
        known = set(backend.options) if self.is_free else None  # a vendor may take more
        self._arguments = for_backend_run(options, backend.name, known)

    @property
    def most_shots(self) -> int | None:
        return _AER_SEED_STEP if self.is_free else super().most_shots

    def send(self, circuits: list[Any], shots: int, tag: str, index: int) -> Any:
        arguments = dict(self._arguments)
        seed = arguments.get("seed_simulator", self.backend.options.get("seed_simulator"))
        if seed is not None:  # one seed for all parts would make their shots alike
            arguments["seed_simulator"] = int(np.random.default_rng([seed, index]).integers(2**31))
        return self.backend.run(circuits, shots=shots, **arguments)

    def task(self, task_id: str) -> Any:
        return self.backend.retrieve_job(task_id)

    def results(self, task: Any) -> Sequence[Any]:
        result = task.result()
        if not result.success:
            raise _UnsuccessfulError(result.status)
        return [result.get_counts(index) for index in range(len(result.results))]
