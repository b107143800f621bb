"""From a batch of tapes to their results, and to the replicates of those."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from ...basics.tracing import as_array, is_traced
from ..engine.batches.flat_vector import pack
from ..engine.circuits.requests import Histogram, ShotBits
from ..memory import MemoryLimitError, available_memory, format_bytes
from ..translation import frameworks
from ..translation.circuits_of_tapes import Translation
from ..translation.measurements.readout_errors import ReadoutErrors
from .estimates.expectations import OneState
from .shared_ensembles import EnsembleBatch

_CHECKING_GROUPS = 8  # replicates that are made only to judge the rounding by
_ROUNDING_SHARE = 1 / 300  # of an error bar; a hundredth is promised, and both are estimates
_EXACT = 1e-14  # what double precision leaves uncertain itself


class TrajectoryOptions(NamedTuple):
    """As the device takes them."""

    trajectories: int
    precision: str
    max_memory: float | None
    executor: Executor | None


class TrajectoryRun:
    """Tapes are translated and read as on ``esd.mixed``, and answered from trajectories.

    With ``groups``, results without shots have as many replicates, and one more for any rounding.
    """

    def __init__(
        self,
        tapes: Sequence[QuantumScript],
        rng: np.random.Generator,
        postselect_mode: str | None,
        groups: int,
        options: TrajectoryOptions,
    ) -> None:
        seed = int(rng.integers(2**63))
        self._translation = Translation(
            tapes, ReadoutErrors(), rng, postselect_mode, is_exact=False
        )
        self._parameters = self._translation.parameters
        vectors = self._parameters.vectors()
        budget = options.max_memory or 0.9 * available_memory()

        def planned(groups: int, rounded: bool) -> EnsembleBatch:
            circuits, count = self._translation.circuits, options.trajectories
            return EnsembleBatch(circuits, vectors, count, groups, rounded, seed, options.executor)

        exact = planned(groups, rounded=False)
        if exact.least > budget:
            raise MemoryLimitError(self._refusal(exact, budget))
        if options.precision == "auto" and exact.may_be_rounded and not _trains_observables(tapes):
            needed = 0 if all(tape.shots for tape in tapes) else _CHECKING_GROUPS
            rounded = planned(groups or min(needed, options.trajectories), rounded=True)
            if rounded.least <= budget:
                self._answer(rounded, budget)
                if self._hides_its_rounding(tapes):
                    rounded.warn_of_a_step_between_calls()
                    return
        self._answer(exact, budget)

    def _answer(self, batch: EnsembleBatch, budget: float) -> None:
        batch.fit(budget)
        self._requests = batch.requests
        self.replicates = batch.replicates
        self._answers = (
            self._traced(batch) if self._parameters.traced else batch.answers(np.empty(0))
        )

    def _hides_its_rounding(self, tapes: Sequence[QuantumScript]) -> bool:
        """Whether each result's error bar dwarfs it. Shots always do.

        A result that the errors leave alone has no error bar, and so needs double precision.
        """
        for has_shots, run in groupby(range(len(tapes)), lambda place: bool(tapes[place].shots)):
            if has_shots:
                continue
            places = list(run)
            centre, *replicates, rounded = (
                _numbers(self.results(places[0], places[-1] + 1, row))
                for row in range(1 + self.replicates)
            )
            error_bars = np.sqrt(sum((replicate - centre) ** 2 for replicate in replicates))
            allowed = _ROUNDING_SHARE * error_bars + _EXACT * np.maximum(1, abs(centre))
            if not (abs(rounded - centre) <= allowed).all():
                return False
        return True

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
        needed = format_bytes(batch.least)
        return (
            f"esd.trajectories needs {needed} for this run (widest state: {batch.widest} wires), "
            f"but max_memory allows {format_bytes(budget)}. {advice}, or raise max_memory if the "
            f"machine has more.{note}"
        )


def _trains_observables(tapes: Sequence[QuantumScript]) -> bool:
    observables = (mp.obs for tape in tapes for mp in tape.measurements if mp.obs is not None)
    return any(is_traced(value) for observable in observables for value in observable.data)


def _numbers(results: Any) -> np.ndarray:
    if isinstance(results, tuple):
        return np.concatenate([[], *map(_numbers, results)])
    if qml.math.is_abstract(results):  # under jax.jit, so that nothing can be judged
        return np.array([np.nan])
    return as_array(results).real.ravel()
