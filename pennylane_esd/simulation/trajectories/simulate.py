"""From a batch of tapes to their results, and to the replicates of those."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from ..engine.batches.flat_vector import pack
from ..engine.circuits.requests import Histogram, ShotBits
from ..memory import MemoryLimitError, available_memory, format_bytes
from ..translation import frameworks
from ..translation.circuits_of_tapes import Translation
from ..translation.measurements.readout_errors import ReadoutErrors
from .estimates.expectations import OneState
from .shared_ensembles import EnsembleBatch


class TrajectoryRun:
    """Tapes are translated and read as on ``esd.mixed``, and answered from trajectories."""

    def __init__(
        self,
        tapes: Sequence[QuantumScript],
        rng: np.random.Generator,
        postselect_mode: str | None,
        trajectories: int,
        groups: int,
        max_memory: float | None,
        executor: Executor | None,
    ) -> None:
        seed = int(rng.integers(2**63))
        self._translation = Translation(
            tapes, ReadoutErrors(), rng, postselect_mode, is_exact=False
        )
        self._parameters = self._translation.parameters
        vectors = self._parameters.vectors()
        batch = EnsembleBatch(
            self._translation.circuits, vectors, trajectories, groups, seed, executor
        )
        budget = max_memory or 0.9 * available_memory()
        if batch.least > budget:
            raise MemoryLimitError(self._refusal(batch, budget))
        batch.fit(budget)
        self._requests = batch.requests
        _, is_traced = vectors
        self._answers = self._traced(batch) if is_traced.any() else batch.answers(np.empty(0))

    def _traced(self, batch: EnsembleBatch) -> list[Any]:
        def function(variables: Any) -> Any:
            estimates = [rows[0] for rows in batch.answers(variables)]
            return pack([estimates], variables)

        sizes = [request.size for request in batch.requests]
        flat = frameworks.call(function, self._parameters.traced, sum(sizes))
        return [[answer] for answer in frameworks.split(flat, sizes)]

    def results(self, first: int = 0, stop: int | None = None, row: int = 0) -> tuple[Any, ...]:
        """Of some tapes. Row 0 is the estimate, and the others are its replicates."""
        skipped = sum(len(reader.variants) for reader in self._translation.readers[:first])
        answers = islice(self._by_circuit(row), skipped, None)
        return self._translation.results(answers, slice(first, stop))

    def _by_circuit(self, row: int) -> Iterator[list[Any]]:
        """For each circuit the answer to each request, with a first axis for a broadcast."""
        remaining = (
            answer if isinstance(request, ShotBits | Histogram) else answer[row]
            for request, answer in zip(self._requests, self._answers, strict=True)
        )
        for circuit in self._translation.circuits:
            size = len(circuit.requests)
            answers = list(islice(remaining, size * (circuit.count or 1)))
            if circuit.count:
                answers = [qml.math.stack(answers[first::size]) for first in range(size)]
            yield answers

    def _refusal(self, batch: EnsembleBatch, budget: float) -> str:
        advice = "Use fewer wires, shots or Pauli strings"
        if self._parameters.traced:
            advice += ', differentiate with diff_method="parameter-shift"'
        note = ""
        if any(isinstance(plan, OneState) for plan in batch.plans):
            note = (
                " Copies are held apart only behind an ideal bridge of CSWAP gates. If this one "
                "has another bridge, drop bridge_noise and gate_set and use the scheme Joint or "
                "Ancilla, use Echo, which needs one copy and one more wire, or use esd.mixed."
            )
        # A float could not hold the size of a state of a thousand wires.
        needed = format_bytes(batch.least) if batch.least < 10**21 else "over 1000 EB"
        return (
            f"esd.trajectories needs {needed} for this run (widest state: {batch.widest} wires), "
            f"but max_memory allows {format_bytes(budget)}. {advice}, or raise max_memory if the "
            f"machine has more.{note}"
        )
