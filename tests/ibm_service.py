"""A stand-in for IBM's service, behind the real ``IBMBackend`` and ``SamplerV2``.

The Sampler checks and encodes each submission as it would for the cloud. The service keeps its jobs
in a folder, so that another process finds them, and simulates them without noise.
"""

import pickle
from contextlib import contextmanager
from unittest.mock import Mock, patch

from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2


class Task:
    def __init__(self, service, task_id):
        self.service, self.id = service, task_id

    def __getattr__(self, name):
        return pickle.loads((self.service.folder / self.id).read_bytes())[name]

    def job_id(self):
        return self.id

    def status(self):
        self.service.happen("status", self.id)
        return "ERROR" if self.id in self.service.failing else "DONE"

    def result(self):
        self.service.happen("result", self.id)
        if self.id in self.service.failing:
            raise RuntimeError("The refrigerator is warm")
        return AerSampler(seed=int(self.id)).run(self.circuits, shots=self.shots).result()


class Service(QiskitRuntimeService):
    """Jobs are numbered from "0". ``accidents`` maps (event, number) to an error to raise once."""

    def __new__(cls, *_):
        return object.__new__(cls)

    def __init__(self, folder):
        self.folder, self.failing, self.accidents = folder, set(), {}
        folder.mkdir(exist_ok=True)

    def happen(self, event, task_id):
        if error := self.accidents.pop((event, task_id), None):
            raise error

    @property
    def tasks(self):
        return [Task(self, str(index)) for index in range(len(list(self.folder.iterdir())))]

    def _run(self, program_id, inputs, options, **_):
        task_id = str(len(self.tasks))
        self.happen("request", task_id)
        assert self.request["shots"] * len(self.request["circuits"]) <= 10**7
        request = self.request | {"tags": options["job_tags"]}
        (self.folder / task_id).write_bytes(pickle.dumps(request))
        self.happen("reply", task_id)
        return Task(self, task_id)

    def job(self, job_id):
        return Task(self, job_id)

    def jobs(self, job_tags, limit):
        return [task for task in self.tasks if set(job_tags) <= set(task.tags)][:limit]


@contextmanager
def ibm_backend(folder):
    service, fake, run = Service(folder), FakeManilaV2(), SamplerV2.run
    backend = IBMBackend(fake.configuration(), service, Mock())
    backend._properties = fake.properties()

    def listened_to(sampler, circuits, shots):
        decouples = sampler.options.dynamical_decoupling.enable is True
        service.request = {"circuits": circuits, "shots": shots, "decouples": decouples}
        return run(sampler, circuits, shots=shots)

    with patch.object(SamplerV2, "run", listened_to):
        yield backend
