"""``mitigate`` beside IBM's Estimator, and its own time and memory beside ``compare``."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter

from qiskit_ibm_runtime import fake_provider

from pennylane_esd import mitigate

from . import training
from .blind_circuits import chain, workload_problems
from .chain_stand_in import ChainStandIn
from .earlier_commit import measure_at
from .ibm_service import Cloud
from .protocols import SHOTS
from .rows import Row, gigabytes, seconds, verdict
from .sending import bits_of
from .stand_in import StandIn
from .stand_in_backend import StandInBackend
from .timing import measure

_RELEASE = "edee60b"


def own_seconds(name: str) -> Callable[[], float]:
    """Of one call, less the backend's. A long chain goes to the mock of IBM's service."""
    problem = chain(100, "Marrakesh") if name == "chain-100" else workload_problems()[0]
    fake = getattr(fake_provider, f"Fake{problem.machine}")()
    stand_in = (ChainStandIn if problem.terms else StandIn)(fake, coherent=0.2, drifted=True)

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            clock = _TimedCloud(Path(folder), stand_in) if problem.terms else None
            backend = clock.backend(fake) if clock else (clock := StandInBackend(stand_in, 0))
            start = perf_counter()
            result = mitigate(
                problem.circuit, backend, observables=problem.observable, shots=SHOTS, seed=0
            )()
            assert result.protocol.name.startswith("Shadows")
            return perf_counter() - start - clock.seconds

    return run


class _TimedCloud(Cloud):
    """It counts the ``seconds`` of the servers' work."""

    def __init__(self, folder: Path, stand_in: StandIn) -> None:
        super().__init__(folder, lambda pub, rng: bits_of(stand_in, pub, rng))
        self.seconds = 0.0

    def __bool__(self) -> bool:
        return True

    def results(self, job_id: str) -> str:
        start, reply = perf_counter(), super().results(job_id)
        self.seconds += perf_counter() - start
        return reply


def blind_time() -> Iterator[Row]:
    """The time of `mitigate`, apart from its backend's"""
    yield "Circuit", "`mitigate`", "Peak memory", f"`compare` at {_RELEASE}", "Target"
    small, earlier = measure(own_seconds, "tfim-4"), measure_at(_RELEASE, (training.compared, 4))
    met = verdict("less than compare", small.value < earlier.median)
    yield "`tfim-4`", seconds(small.value), gigabytes(small.peak), seconds(earlier.median), met
    long = measure(own_seconds, "chain-100")
    met = verdict("< 120 s, < 2 GB", long.value < 120 and long.peak < 2e9)
    yield "`chain-100`", seconds(long.value), gigabytes(long.peak), "", met
