"""The time and the memory of ``mitigate`` itself."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from qiskit.providers import BackendV2
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import mitigate

from . import training
from .blind_circuits import Problem, chain, workload_problems
from .chain_stand_in import ChainStandIn
from .earlier_commit import measure_at
from .ibm_service import Cloud
from .protocols import SHOTS
from .rows import Row, gigabytes, seconds, verdict
from .sending import bits_of
from .stand_in import StandIn
from .stand_in_backend import StandInBackend
from .timing import isolated, measure

_RELEASE = "edee60b"


def _stand_in(problem: Problem) -> StandIn:
    fake = getattr(fake_provider, f"Fake{problem.machine}")()
    return (ChainStandIn if problem.terms else StandIn)(fake, coherent=0.2, drifted=True)


def _timed(problem: Problem, backend: BackendV2, machine: Any) -> tuple[float, str]:
    """The seconds of a call, less those that the ``machine`` has counted, and its choice."""
    start = perf_counter()
    call = mitigate(problem.circuit, backend, observables=problem.observable, shots=SHOTS, seed=0)
    with contextlib.redirect_stderr(io.StringIO()):
        choice = call().protocol.name
    return perf_counter() - start - machine.seconds, choice


def four_qubits() -> Callable[[], tuple[float, str]]:
    problem = workload_problems()[0]
    stand_in = _stand_in(problem)

    def run() -> tuple[float, str]:
        backend = StandInBackend(stand_in, seed=0)
        return _timed(problem, backend, backend)

    return run


def hundred_qubits() -> Callable[[], tuple[float, str]]:
    """On the mock of IBM's service."""

    def run() -> tuple[float, str]:
        with tempfile.TemporaryDirectory() as folder:
            cloud = _DistantCloud(Path(folder))
            backend = cloud.backend(fake_provider.FakeMarrakesh())
            return _timed(chain(100, "Marrakesh"), backend, cloud)

    return run


class _DistantCloud(Cloud):
    """Its machine has a process of its own, so that neither its time nor its memory is ours."""

    seconds = 0.0

    def results(self, job_id: str) -> str:
        start, reply = perf_counter(), isolated(_reply, self.folder, job_id)
        self.seconds += perf_counter() - start
        return reply


def _reply(folder: Path, job_id: str) -> str:
    return Cloud(folder, partial(bits_of, _stand_in(chain(100, "Marrakesh")))).results(job_id)


def blind_time() -> Iterator[Row]:
    """The time of `mitigate`, apart from its backend's"""
    yield "Circuit", "It picks", "Time", "Peak memory", f"`compare` at {_RELEASE}", "Target"
    small, earlier = measure(four_qubits), measure_at(_RELEASE, (training.compared, 4))
    own, choice = small.value
    met = verdict("less than compare", own < earlier.median)
    yield "`tfim-4`", choice, seconds(own), gigabytes(small.peak), seconds(earlier.median), met
    long = measure(hundred_qubits)
    own, choice = long.value
    met = verdict("< 120 s, < 2 GB", own < 120 and long.peak < 2e9)
    yield "`chain-100`", choice, seconds(own), gigabytes(long.peak), "", met
