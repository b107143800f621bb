"""Results in the forms in which machines return them, as rows of bits with a count each."""

import re
import reprlib
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import MitigationWarning
from . import sdk_results

BIT_ORDERS = ("qiskit", "pennylane", "braket", "cirq", "pytket", "ionq")
"""Qiskit writes c[0] at the right end, and the next four at the left. IonQ numbers the qubits."""

LAST_IS_QUBIT_0 = ("qiskit", "ionq")
"""The orders in which ``distill`` reads the letters of a basis from the right too."""


class Counts(NamedTuple):
    """How often each outcome was seen, and its row of bits in the order c[0], c[1], …"""

    counts: np.ndarray
    bits: np.ndarray


def read_counts(
    given: Any, qubits: Sequence[int], bit_order: str | None, n_qubits: int | None = None
) -> Counts:
    """One circuit's result. Without a ``bit_order``, Qiskit's is taken.

    The circuit measures ``qubits``, and has ``n_qubits`` if that is known.
    """
    if isinstance(given, Counts):
        return given
    given, order_of_the_type = sdk_results.unwrapped(given, qubits)
    bit_order = order_of_the_type or bit_order
    if bit_order != "ionq" and _are_rows_of_bits(given, len(qubits)):
        counts, bits, has_rows = *_distinct_rows(given), True
    else:
        given = given if isinstance(given, Mapping) else _tallied(given, len(qubits))
        counts, bits = _of_a_dict(given, qubits, bit_order, n_qubits)
        has_rows = any(isinstance(key, tuple) for key in given)
    if bit_order is None and len(qubits) > 1 and has_rows:
        _warn_of_rows()
    return Counts(counts, bits[:, ::-1] if bit_order in ("qiskit", None) else bits)


def _are_rows_of_bits(given: Any, width: int) -> bool:
    if not isinstance(given, np.ndarray) or given.dtype.kind not in "biu":
        return False
    return given.shape[1:] == (width,) and given.size > 0 and 0 <= given.min() <= given.max() <= 1


def _distinct_rows(shots: np.ndarray) -> Counts:
    """Without a step in Python for each bit, of which a wide circuit has a hundred million."""
    packed = np.ascontiguousarray(np.packbits(shots.astype(np.uint8), axis=1))
    as_keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, counts = np.unique(as_keys, return_index=True, return_counts=True)
    return Counts(counts.astype(float), shots[firsts].astype(np.uint8))


def _of_a_dict(
    given: Mapping[Any, Any], qubits: Sequence[int], bit_order: str | None, n_qubits: int | None
) -> Counts:
    """The bits are in the order in which they are written."""
    counts = np.array([_count(key, count) for key, count in given.items()], float)
    if bit_order == "ionq":
        rows = [_ionq_bits(key, qubits, n_qubits) for key in given]
    else:
        rows = [_bits(key, len(qubits)) for key in given]
    digits = np.frombuffer("".join(rows).encode(), np.uint8) - ord("0")
    return Counts(counts, digits.reshape(len(rows), len(qubits)))


def in_order_of_circuits(results: Any, n_circuits: int) -> list[Any]:
    """An entry for each circuit, from a list or from a dict by their index."""
    results = sdk_results.listed(results)
    if isinstance(results, Mapping):
        is_one_circuit = all(map(_is_number, results.values()))  # all that Qiskit then gives
        results = [results] if is_one_circuit else _by_index(results, n_circuits)
    try:
        results = list(results)
    except TypeError:
        raise TypeError(
            f"counts must list each circuit's counts, but it is a {type(results).__name__}."
        ) from None
    if len(results) > n_circuits:
        raise ValueError(
            f"The job has {n_circuits} circuits, but there are {len(results)} results."
        )
    results += [None] * (n_circuits - len(results))
    if missing := [index for index, result in enumerate(results) if result is None]:
        more = f", and of {len(missing) - 1} more" if len(missing) > 1 else ""
        raise ValueError(
            f"The counts of circuit {missing[0]} are missing{more}. The job needs all "
            f"{n_circuits}, in their order."
        )
    return results


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and not value.ndim)


def _by_index(results: Mapping[Any, Any], n_circuits: int) -> list[Any]:
    """JSON makes strings of the indices."""
    found = {}
    for key, result in results.items():
        index = int(key) if _is_decimal(key) else key
        if index not in range(n_circuits):
            raise ValueError(f"The circuits are numbered 0 to {n_circuits - 1}, not {key!r}.")
        if index in found:
            raise ValueError(f"Circuit {index} has two results. Add their counts up.")
        found[index] = result
    return [found.get(index) for index in range(n_circuits)]


def _tallied(shots: Any, width: int) -> Mapping[Any, int]:
    """From one entry for each shot: a row of bits, a string or an integer."""
    try:
        array = np.asarray(shots)
    except ValueError:
        array = np.array(None)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufU":
        raise ValueError(
            f"it must be a dict of counts or an array with one row for each shot, but it is a "
            f"{type(shots).__name__}"
        )
    if array.ndim == 1:
        return Counter(array.tolist())
    if array.shape[1] != width:
        advice = "Transpose it" if len(array) == width else "Check that it is this circuit's"
        raise ValueError(
            f"it has the shape {array.shape}, but needs a row for each shot and a column for each "
            f"of the {width} bits. {advice}"
        )
    rows, counts = np.unique(array, axis=0, return_counts=True)
    return dict(zip(map(tuple, rows.tolist()), counts.tolist(), strict=True))


def _count(key: Any, count: Any) -> int:
    number = count.item() if isinstance(count, np.ndarray) and not count.ndim else count
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) < 2**53:
        raise ValueError(
            f"the count of {reprlib.repr(key)} must be a number of shots, but it is "
            f"{reprlib.repr(count)}"
        )
    if float(number) % 1:
        raise ValueError(
            f"the count of {reprlib.repr(key)} is {count!r}, which is no whole number. The error "
            "bar needs the shots themselves, so pass counts, not probabilities. If those are "
            "frequencies of raw shots, multiply them by the shots and round"
        )
    return int(float(number))


def _bits(key: Any, width: int) -> str:
    """As it would be written, with ``width`` digits."""
    if isinstance(key, tuple) and all(bit in (0, 1, "0", "1") for bit in key):
        text = "".join(str(int(bit)) for bit in key)
    elif isinstance(key, Integral) and int(key) >= 0:
        text = f"{int(key):0{width}b}"
    elif isinstance(key, str) and re.fullmatch(r"0[xX][0-9a-fA-F]+|0[bB][01]+", key.strip()):
        text = f"{int(key, 0):0{width}b}"
    elif isinstance(key, str) and re.fullmatch(r"[01\s]+", key):
        text = "".join(key.split())
    else:
        raise ValueError(
            f"its outcome {reprlib.repr(key)} is neither bits (0 and 1), hexadecimal with 0x, nor "
            f"an integer{_hint_of_ionq(key)}"
        )
    if len(text) != width:
        raise ValueError(
            f"its outcome {reprlib.repr(key)} has {len(text)} bits, but the circuit measures "
            f"{width}. Check that the results are in the order of the circuits, and hold only "
            f"their register c{_hint_of_ionq(key)}"
        )
    return text


def _is_decimal(key: Any) -> bool:
    return isinstance(key, str) and bool(re.fullmatch(r"0|[1-9][0-9]{0,999}", key))


def _hint_of_ionq(key: Any) -> str:
    return '. For decimal keys such as IonQ\'s, pass bit_order="ionq"' if _is_decimal(key) else ""


def _ionq_bits(key: Any, qubits: Sequence[int], n_qubits: int | None) -> str:
    """IonQ measures every qubit, and gives qubit q the weight 2^q."""
    if not (_is_decimal(key) or (isinstance(key, Integral) and int(key) >= 0)):
        raise ValueError(
            f"its outcome {reprlib.repr(key)} is no decimal number, as IonQ's are. For bits from "
            "one of IonQ's plugins, give the bit_order of that framework"
        )
    if n_qubits is not None and int(key) >> n_qubits:
        raise ValueError(f"its outcome {reprlib.repr(key)} needs more than {n_qubits} qubits")
    return "".join(str(int(key) >> qubit & 1) for qubit in qubits)


def _warn_of_rows() -> None:
    warnings.warn(
        "Rows of bits are read in Qiskit's order, with c[0] last, but PennyLane, Braket, Cirq and "
        "pytket put it first. A wrong order gives a wrong value, so pass bit_order.",
        MitigationWarning,
        stacklevel=4,
    )
