"""A stand-in behind Qiskit's interface. It shows the published calibration, and no more."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options

from .stand_in import Program, StandIn


class StandInBackend(BackendV2):
    """It counts the ``shots`` that it has run, and the ``seconds`` that those have taken."""

    max_circuits = None
    target = property(lambda self: self._stand_in.backend.target)

    def __init__(self, stand_in: StandIn, seed: int) -> None:
        super().__init__(name=f"stand-in for {stand_in.backend.name}")
        self._stand_in = stand_in
        self._rng = np.random.default_rng(seed)
        self.shots, self.seconds = 0, 0.0

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024)

    def properties(self) -> Any:
        return self._stand_in.backend.properties()

    def run(self, circuits: Sequence[QuantumCircuit], shots: int) -> "_Done":
        start, programs = perf_counter(), list(map(Program.of_circuit, circuits))
        counts = self._stand_in.outcomes(programs, shots, self._rng)
        self.shots += shots * len(circuits)
        self.seconds += perf_counter() - start
        return _Done(counts)


class _Done:
    """A job and its result in one."""

    success = True

    def __init__(self, counts: list[dict[str, int]]) -> None:
        self.results = counts

    def job_id(self) -> str:
        return "done"

    def result(self) -> "_Done":
        return self

    def get_counts(self, index: int) -> dict[str, int]:
        return self.results[index]
