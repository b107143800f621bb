"""The result objects of Qiskit and its Executor, Braket, Cirq and pytket.

Their types tell their bit order. They are known by their attributes, so that none of these packages
is imported.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def unwrapped(result: Any, qubits: Sequence[int]) -> tuple[Any, str | None]:
    """The counts or the shots in one circuit's result, and their bit order if the type has one.

    ``qubits`` are those that the circuit measures into c[0], c[1], …
    """
    if hasattr(result, "join_data"):  # from Qiskit's Sampler: a result, its data, and a BitArray
        result = result.data
    result = getattr(result, "c", result)
    if hasattr(result, "get_bitstrings"):
        bits = np.unpackbits(result.array, axis=-1)[..., -result.num_bits :]
        return bits.reshape(-1, result.num_bits), "qiskit"
    if _is_executors(result):
        bits = np.asarray(result["c"]) ^ result.get("measurement_flips.c", False)
        return bits.reshape(-1, bits.shape[-1]), "pennylane"
    if hasattr(result, "int_outcomes"):  # Qiskit's Counts
        return result, "qiskit"
    if hasattr(result, "get_bitlist"):
        return result.get_counts(cbits=sorted(result.get_bitlist())), "pytket"
    if hasattr(result, "measured_qubits"):
        return _braket_shots(result, qubits), "braket"
    if hasattr(result, "repetitions"):
        return _cirq_shots(result), "cirq"
    if hasattr(result, "get_counts"):
        return unwrapped(result.get_counts(), qubits)
    return result, None


def listed(results: Any) -> Any:
    """Qiskit's ``Result``, and Braket's batch and program set, hold those of several circuits."""
    if hasattr(results, "get_memory") and hasattr(results, "results"):
        return [results.get_counts(index) for index in range(len(results.results))]
    if hasattr(results, "unsuccessful"):
        return listed(results.results())
    if hasattr(results, "entries") or _is_executors(results):
        return _entries(results)
    if isinstance(results, list | tuple):
        return [entry for result in results for entry in _entries(result)]
    return results


def _entries(result: Any) -> list[Any]:
    """A program set has programs, and those have executables. One that has failed gives None."""
    if hasattr(result, "entries"):
        return [entry for member in result.entries for entry in _entries(member)]
    has_failed = hasattr(result, "failureMetadata") or hasattr(result, "cancellationMetadata")
    return [None if has_failed else result]


def _is_executors(result: Any) -> bool:
    return isinstance(result, Mapping) and isinstance(result.get("c"), np.ndarray)


def _braket_shots(result: Any, qubits: Sequence[int]) -> np.ndarray:
    measured = list(result.measured_qubits)
    if not set(qubits) <= set(measured):
        raise ValueError(
            f"Braket has measured the qubits {measured}, but the circuit measures {list(qubits)}. "
            "Check that the results are in the order of the circuits"
        )
    return np.asarray(result.measurements)[:, [measured.index(qubit) for qubit in qubits]]


def _cirq_shots(result: Any) -> np.ndarray:
    """Cirq's parser gives the bit c[i] the key ``c_i``."""
    keys = list(result.measurements)
    if not keys or not all(re.fullmatch(r"c_\d+", key) for key in keys):
        raise ValueError(
            f"Cirq's result has the keys {keys}, and not c_0, c_1 and so on. Pass the shots as an "
            "array, with a column for each bit"
        )
    keys.sort(key=lambda key: int(key[2:]))
    return np.hstack([result.measurements[key] for key in keys])
