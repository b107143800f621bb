"""From the counts of a job's circuits to its estimate. ``job`` is what its file holds."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..error_bars.assessment import Assessment, assess
from ..error_bars.estimate import Estimate, joined
from ..error_bars.tallies import Samples, Tally
from ..mitigation.notes import Notes
from ..mitigation.recipe import Outcome, Recipe
from .instructions import measured_qubits
from .reading.by_circuit import in_order_of_circuits
from .reading.counts import Counts, read_counts


def read_all(job: dict[str, Any], results: Any, bit_order: str | None) -> list[Counts]:
    results = in_order_of_circuits(results, len(job["circuits"]))
    return [_read(job, index, given, bit_order) for index, given in enumerate(results)]


def _read(job: dict[str, Any], index: int, given: Any, bit_order: str | None) -> Counts:
    circuit = job["circuits"][index]
    qubits = measured_qubits(job["texts"][circuit["texts"][-1]])
    if job.get("labels") and hasattr(given, "measured_qubits"):  # Braket names them by their labels
        qubits = tuple(job["labels"][str(qubit)] for qubit in qubits)
    try:
        counts = read_counts(given, qubits, bit_order, shots=circuit["shots"])
        if (shots := counts.counts.sum()) < 2 - job.get("raw", False):
            raise ValueError(f"it has {shots:.0f} shots, and an error bar needs at least 2")
    except ValueError as error:
        raise ValueError(f"The result of circuit {index} cannot be read: {error}.") from None
    return counts


def evaluate(job: dict[str, Any], recipe: Recipe, counts: Sequence[Counts]) -> Estimate:
    shots = sum(int(one.counts.sum()) for one in counts)
    if job.get("raw"):
        answer = recipe([_shot_by_shot(*one) for one in _broadcasts(job, counts)], Notes())
        return Estimate(answer.result, None, None, None, shots, len(counts))
    return joined([assessment_of(job, recipe, counts)], shots, len(counts))


def assessment_of(job: dict[str, Any], recipe: Recipe, counts: Sequence[Counts]) -> Assessment:
    tallies = [_tally(*one) for one in _broadcasts(job, counts)]
    return assess(recipe, tallies, job.get("twirls", ()))


def _broadcasts(
    job: dict[str, Any], counts: Sequence[Counts]
) -> list[tuple[dict[str, Any], list[Counts]]]:
    """Each circuit, with the counts of each of its elements."""
    broadcasts: list[tuple[dict[str, Any], list[Counts]]] = []
    for circuit, one in zip(job["circuits"], counts, strict=True):
        if not circuit.get("element"):
            broadcasts.append((circuit, []))
        broadcasts[-1][1].append(one)
    return broadcasts


def _tally(circuit: dict[str, Any], elements: Sequence[Counts]) -> Tally:
    is_broadcast = circuit.get("element") is not None
    if circuit.get("parities"):
        return Samples.of_parities(elements, circuit["tables"], is_broadcast)
    return Samples.of_bits(elements, range(circuit["bits"]), circuit["tables"], is_broadcast)


def _shot_by_shot(circuit: dict[str, Any], elements: Sequence[Counts]) -> Outcome:
    rows = [_shuffled(*element)[:, circuit["tables"][0]] for element in elements]
    if len({len(shots) for shots in rows}) > 1:
        raise ValueError(
            "The shots of a broadcast are one array, so all its circuits need the same number, "
            f"but they have {[len(shots) for shots in rows]}."
        )
    return Outcome((rows[0] if circuit["element"] is None else np.array(rows),), len(rows[0]))


def _shuffled(counts: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Counts have lost their order. The seed follows from them, so that two runs differ in it."""
    rows = np.repeat(bits, counts.astype(int), axis=0).astype(np.int64)
    return np.random.default_rng(zlib.crc32(rows.tobytes())).permutation(rows)
