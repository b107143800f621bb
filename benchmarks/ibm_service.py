"""A mock of IBM's servers, behind the installed runtime's own service, backend, Sampler and jobs.

So each submission is checked and encoded, and each result decoded, as for the cloud. The requests
lie in a folder, where another process finds them. The tests use it too.
"""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

INSTANCES = ("crn:first", "crn:second")
RAN_TOO_LONG = {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305}
FAILED = {"status": "Failed", "reason": "The refrigerator is warm"}


class Pub(NamedTuple):
    """A circuit, and a row of values for its parameters each time that it runs."""

    circuit: QuantumCircuit
    values: np.ndarray
    shots: int

    @property
    def rows(self) -> np.ndarray:
        return np.atleast_2d(self.values)


Simulate = Callable[[Pub, np.random.Generator], np.ndarray]
"""Gives the bits of each row and shot, with c[0] first."""


def without_noise(pub: Pub, rng: np.random.Generator) -> np.ndarray:
    circuit = pub.circuit
    measured = [circuit.find_bit(one.qubits[0]).index for one in circuit if one.clbits]
    gates = circuit.copy_empty_like()
    for one in circuit:
        if one.name not in ("measure", "barrier", "delay"):
            gates.append(one)
    tables = [Statevector(gates.assign_parameters(row)).probabilities(measured) for row in pub.rows]
    outcomes = np.array([rng.choice(len(table), pub.shots, p=table) for table in tables])
    return (outcomes[..., None] >> np.arange(len(measured)) & 1).astype(bool)


class Request:
    """What has arrived of one submission."""

    def __init__(self, path: Path) -> None:
        self.id, self.size, self._text = path.name, path.stat().st_size, path.read_text()
        self.sent = json.loads(self._text)

    @cached_property
    def _program(self) -> Any:
        """The newer runtimes send their Sampler's work to the Executor."""
        from qiskit_ibm_runtime.quantum_program.params_converters import (
            QUANTUM_PROGRAM_PARAMS_CONVERTERS as converters,
        )

        converter = converters[self.sent["params"]["schema_version"]]
        return converter.decoder(converter.model.model_validate(self.sent["params"]))[0]

    @cached_property
    def pubs(self) -> list[Pub]:
        if self.sent["program_id"] == "executor":
            program = self._program
            return [Pub(i.circuit, i.circuit_arguments, program.shots) for i in program.items]
        decoded = json.loads(self._text, cls=RuntimeDecoder)["params"]["pubs"]
        pubs = (SamplerPub.coerce(tuple(pub)) for pub in decoded)
        return [
            Pub(pub.circuit, pub.parameter_values.as_array(pub.circuit.parameters), pub.shots)
            for pub in pubs
        ]

    @property
    def shots(self) -> int:
        return sum(pub.shots * len(pub.rows) for pub in self.pubs)

    @property
    def decoupling(self) -> dict[str, Any]:
        params = self.sent["params"]
        if self.sent["program_id"] == "executor":
            params = self._program.passthrough_data["post_processor"]
        return params["options"].get("dynamical_decoupling", {})

    def reply(self, results: list[np.ndarray]) -> str:
        if self.sent["program_id"] != "executor":
            arrays = (BitArray.from_bool_array(bits, "little") for bits in results)
            pubs = [SamplerPubResult(DataBin(c=array, shape=array.shape)) for array in arrays]
            return json.dumps(PrimitiveResult(pubs), cls=RuntimeEncoder)
        from ibm_quantum_schemas.common.tensor import CompressedTensorModel

        tensors = (CompressedTensorModel.from_numpy(bits).model_dump() for bits in results)
        program = self.sent["params"]["quantum_program"]
        reply = {name: program[name] for name in ("passthrough_data", "semantic_role")}
        reply["schema_version"] = self.sent["params"]["schema_version"]
        reply["data"] = [{"results": {"c": tensor}, "metadata": {}} for tensor in tensors]
        return json.dumps(reply | {"metadata": {"chunk_timing": []}})


class Cloud:
    """Its jobs are numbered from "0".

    Attributes:
        accidents: For an event and a job, an error to raise once.
        states: Of the jobs that have not completed.
        deleted, expired: The jobs that are not found any more, and those whose results are not.
        replies: For a job, a function that changes the list of its pubs' results.
    """

    def __init__(self, folder: Path, simulate: Simulate = without_noise) -> None:
        self.folder, self.simulate = folder, simulate
        self.accidents, self.states, self.replies = {}, {}, {}
        self.deleted, self.expired, self._has_been_read = set(), set(), set()
        folder.mkdir(exist_ok=True)

    def backend(self, fake: Any = None, instance: str = INSTANCES[0]) -> IBMBackend:
        """From a new service, on which the first instance is the active one."""
        service, fake = _Service(self), fake or FakeManilaV2()
        backend = IBMBackend(fake.configuration(), service, service.client(instance), instance)
        backend._properties = fake.properties()
        service.only_backend = backend
        return backend

    def happen(self, event: str, job_id: str) -> None:
        if error := self.accidents.pop((event, job_id), None):
            raise error

    def __len__(self) -> int:
        return len(list(self.folder.iterdir()))

    @property
    def requests(self) -> list[Request]:
        return [Request(self.folder / str(index)) for index in range(len(self))]

    @property
    def shots(self) -> int:
        return sum(request.shots for request in self.requests)

    def results(self, job_id: str) -> str:
        request, rng = Request(self.folder / job_id), np.random.default_rng(int(job_id))
        if job_id in self.states or (request.sent["private"] and job_id in self._has_been_read):
            return ""
        self._has_been_read.add(job_id)
        results = [self.simulate(pub, rng) for pub in request.pubs]
        pairs = zip(results, request.pubs, strict=True)
        results = [bits if pub.values.ndim > 1 else bits[0] for bits, pub in pairs]
        return request.reply(self.replies.get(job_id, list)(results))


class _Client:
    """The requests of one instance, which sees only its own jobs."""

    def __init__(self, cloud: Cloud, instance: str) -> None:
        self._cloud, self._instance = cloud, instance

    def cloud_usage(self) -> dict:
        return {}

    def backend_status(self, name: str) -> dict:
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return status | {"backend_name": name, "backend_version": "1"}

    def program_run(self, **request: Any) -> dict:
        job_id = str(len(self._cloud))
        self._cloud.happen("request", job_id)
        text = json.dumps(request | {"instance": self._instance}, cls=RuntimeEncoder)
        (self._cloud.folder / job_id).write_text(text)
        self._cloud.happen("reply", job_id)
        return {"id": job_id, "backend": request["backend_name"]}

    def _own(self) -> list[Request]:
        kept = (one for one in self._cloud.requests if one.id not in self._cloud.deleted)
        return [one for one in kept if one.sent["instance"] == self._instance]

    def _described(self, request: Request) -> dict:
        return {
            "id": request.id,
            "backend": request.sent["backend_name"],
            "program": {"id": request.sent["program_id"]},
            "state": self._cloud.states.get(request.id, {"status": "Completed"}),
        }

    def job_get(self, job_id: str, **_: Any) -> dict:
        self._cloud.happen("status", job_id)
        for request in self._own():
            if request.id == job_id:
                return self._described(request)
        raise RequestsApiError("Not found", status_code=404)

    def jobs_get(self, job_tags: list[str] | None, limit: int, **_: Any) -> dict:
        self._cloud.happen("search", self._instance)
        found = [one for one in self._own() if set(job_tags or ()) <= set(one.sent["job_tags"])]
        return {"jobs": list(map(self._described, found[:limit])), "count": len(found)}

    def job_results(self, job_id: str) -> str:
        self._cloud.happen("result", job_id)
        if job_id in self._cloud.expired:
            raise RequestsApiError("Gone", status_code=404)
        return self._cloud.results(job_id)


class _Service(QiskitRuntimeService):
    """The real one, without its login."""

    def __new__(cls, *_: Any) -> "_Service":
        return object.__new__(cls)

    def __init__(self, cloud: Cloud) -> None:
        self._channel = "ibm_quantum_platform"
        self._all_instances = [{"crn": instance} for instance in INSTANCES]
        self._api_clients = {instance: _Client(cloud, instance) for instance in INSTANCES}
        self._active_api_client = self.client(INSTANCES[0])
        self._backend_instance_groups = []

    def client(self, instance: str) -> _Client:
        return self._api_clients[instance]

    def _create_backend_obj(self, *_: Any, **__: Any) -> IBMBackend:
        return self.only_backend

    backend = _create_backend_obj
