"""From a batch of tapes to their results, and to the replicates of those."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.tape import QuantumScript

from ..engine.circuits.requests import Counts, Samples
from ..memory import available_memory, format_bytes
from ..mixed.simulate import MemoryLimitError, Simulation
from ..translation import frameworks
from ..translation.measurements.readout_errors import Misreading
from .estimates.expectations import OneState
from .shared_ensembles import Batch


class Run(Simulation):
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
        super().__init__(tapes, Misreading(), rng, postselect_mode)
        vectors = self._parameters.vectors()
        batch = Batch(self._circuits, vectors, trajectories, groups, seed, executor)
        budget = max_memory or 0.9 * available_memory()
        if batch.least > budget:
            raise MemoryLimitError(self._refusal(batch, budget))
        batch.fit(budget)
        self._requests = batch.requests
        self._answers = self._traced(batch) if vectors[1].any() else batch.answers(np.empty(0))

    def _traced(self, batch: Batch) -> list[Any]:
        def function(variables: Any) -> Any:
            flat = anp.concatenate([answer[0] for answer in batch.answers(variables)])
            # Results outside the light cone of every variable have a gradient too: zero.
            return flat if isbox(flat) or not isbox(variables) else flat + 0 * variables[0]

        sizes = [request.size for request in batch.requests]
        flat = frameworks.call(function, self._parameters.traced, sum(sizes))
        return [[answer] for answer in frameworks.split(flat, sizes)]

    def results(self, first: int = 0, stop: int | None = None, row: int = 0) -> tuple[Any, ...]:
        """Of some tapes. Row 0 is the estimate, and the others are its replicates."""
        skipped = sum(len(job.variants) for job in self._jobs[:first])
        with qml.QueuingManager.stop_recording():
            answered, example = self._answered(skipped, row), self._parameters.example
            return tuple(job.result(answered, example) for job in self._jobs[first:stop])

    def _answered(self, skipped: int, row: int) -> Iterator[list[Any]]:
        """For each circuit the answer to each request, with a first axis for a broadcast."""
        stop = 0
        for index, circuit in enumerate(self._circuits):
            size = len(circuit.requests)
            start, stop = stop, stop + size * (circuit.count or 1)
            if index >= skipped:
                own = [
                    answer if isinstance(request, Samples | Counts) else answer[row]
                    for request, answer in zip(
                        self._requests[start:stop], self._answers[start:stop], strict=True
                    )
                ]
                yield [qml.math.stack(own[k::size]) for k in range(size)] if circuit.count else own

    def _refusal(self, batch: Batch, budget: float) -> str:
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
