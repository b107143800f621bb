"""One circuit's result, in any form that users have it in, as rows of bits with a count each."""

import re
import warnings
from collections import Counter
from collections.abc import ItemsView, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...basics.errors import MitigationWarning
from . import frames, sdk_results
from .spellings import as_bits, ionq_bits, is_an_outcome, whole_count

BIT_ORDERS = ("qiskit", "pennylane", "braket", "cirq", "pytket", "ionq")
"""Qiskit writes c[0] at the right end, and the next four at the left. IonQ numbers the qubits."""

LAST_IS_QUBIT_0 = ("qiskit", "ionq")
"""The orders in which ``distill`` reads the letters of a basis from the right too."""


class Counts(NamedTuple):
    """How often each outcome was seen, and its row of bits in the order c[0], c[1], …"""

    counts: np.ndarray
    bits: np.ndarray


Pairs = list[tuple[Any, Any]]
"""Outcomes as they were given, each with its count."""


def read_counts(
    given: Any,
    qubits: Sequence[int],
    bit_order: str | None,
    n_qubits: int | None = None,
    shots: int | None = None,
) -> Counts:
    """One circuit's result. Without a ``bit_order``, Qiskit's is taken.

    The circuit measures ``qubits``. It has ``n_qubits`` and was to get ``shots``, if that is known.
    """
    if isinstance(given, Counts):
        return given
    if frames.is_frame(given):
        given = frames.of_one_circuit(given)
    if not frames.is_series(given):
        given, order_of_the_type = sdk_results.unwrapped(given, qubits)
        bit_order = order_of_the_type or bit_order
    if bit_order != "ionq" and _are_rows_of_bits(given, len(qubits)):
        counts, bits, has_rows = *_distinct_rows(given), True
    else:
        pairs, has_rows = _pairs(given, len(qubits), shots)
        counts, bits = _of_pairs(pairs, qubits, bit_order, n_qubits)
        has_rows |= any(isinstance(key, tuple) for key, _ in pairs)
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


def _pairs(given: Any, width: int, shots: int | None) -> tuple[Pairs, bool]:
    """And whether it was a row with a count for each outcome."""
    if isinstance(given, Mapping | ItemsView):
        return list(given.items() if isinstance(given, Mapping) else given), False
    if frames.is_series(given):
        pairs = list(given.items())
        if frames.holds_counts(given, 2**width) or (pairs and _are_counts(pairs, width, shots)):
            return _with_leading_zeros(pairs, width), False
        given = given.tolist()
    if isinstance(given, list | tuple) and given and all(map(_is_a_pair, given)):
        return list(given), False
    array = _as_array(given)
    if array.shape == (2**width,):
        row = list(enumerate(array.tolist()))
        if _are_counts(row, width, shots):
            return row, True
    return list(_tallied(array, width).items()), False


def _is_a_pair(item: Any) -> bool:
    """Of an outcome and its count, and no row of two bits."""
    if not (isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], str | tuple)):
        return False
    return not (item[0] in ("0", "1") and item[1] in ("0", "1"))


def _are_counts(numbered: Pairs, width: int, shots: int | None) -> bool:
    """Whether numbers are counts by their outcome, or else each the outcome of one shot.

    The ``shots`` that were asked may decide. A row of all counts has their length only by chance.
    """
    places, given = zip(*numbered, strict=True)
    values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in given]
    are_outcomes = all(is_an_outcome(value, width) for value in values)
    if any(isinstance(value, str) for value in values):
        return not (are_outcomes or len(values) == shots)
    if not (all(is_an_outcome(place, width) for place in places) or _are_bits(places, width)):
        return False
    if sum(values) == shots and not (are_outcomes and len(values) == shots):
        return True
    if len(values) == shots != sum(values) and not (are_outcomes and shots == 2**width):
        return False
    if not are_outcomes:
        return True
    raise ValueError(
        f"its {len(values)} numbers can be counts, of {sum(values)} shots in all, or the outcomes "
        f"of {len(values)} shots. For counts pass a dict, such as dict(enumerate(row)) or "
        "series.to_dict(). For outcomes pass collections.Counter(row)"
    )


def _are_bits(keys: Sequence[Any], width: int) -> bool:
    """Whether integers, as they are written, could be outcomes."""
    digits = re.compile(f"[01]{{1,{width}}}")
    return all(isinstance(key, Integral) and digits.fullmatch(str(key)) for key in keys)


def _with_leading_zeros(pairs: Pairs, width: int) -> Pairs:
    """``read_csv`` makes the bits 0011 into the number eleven."""
    keys = [key for key, _ in pairs]
    if not _are_bits(keys, width):
        return pairs
    if max(keys, default=0) > 1 and max(keys) < 2**width:
        raise ValueError(
            f"its outcomes, such as {max(keys)}, can be integers, or bits that have lost their "
            "leading zeros. For integers pass series.to_dict(). For bits, read the file with "
            "dtype=str"
        )
    return [(str(key).zfill(width) if key > 1 else key, count) for key, count in pairs]


def _of_pairs(
    pairs: Pairs, qubits: Sequence[int], bit_order: str | None, n_qubits: int | None
) -> Counts:
    """The bits are in the order in which they are written."""
    counts = np.array([whole_count(key, count) for key, count in pairs], float)
    if bit_order == "ionq":
        rows = [ionq_bits(key, qubits, n_qubits) for key, _ in pairs]
    else:
        rows = [as_bits(key, len(qubits)) for key, _ in pairs]
    digits = np.frombuffer("".join(rows).encode(), np.uint8) - ord("0")
    return Counts(counts, digits.reshape(len(rows), len(qubits)))


def _as_array(shots: Any) -> np.ndarray:
    try:
        array = np.asarray(shots)
    except ValueError:
        array = np.array(None)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufU":
        raise ValueError(
            f"it must be a dict of counts or an array with one row for each shot, but it is a "
            f"{type(shots).__name__}"
        )
    return array


def _tallied(array: np.ndarray, width: int) -> Mapping[Any, int]:
    """From one entry for each shot: a row of bits, a string or an integer."""
    if array.ndim == 1:
        return Counter(array.tolist())
    if array.shape[1] != width:
        advice = "Transpose it" if len(array) == width else "Check that it is this circuit's"
        if array.shape[1] == 2 and array.dtype.kind != "U" and array.max(initial=0) > 1:
            advice = "If these are outcomes with their counts, pass them as a dict"
        raise ValueError(
            f"it has the shape {array.shape}, but needs a row for each shot and a column for each "
            f"of the {width} bits. {advice}"
        )
    rows, counts = np.unique(array, axis=0, return_counts=True)
    return dict(zip(map(tuple, rows.tolist()), counts.tolist(), strict=True))


def _warn_of_rows() -> None:
    warnings.warn(
        "Rows of bits, or of counts, are read in Qiskit's order, with c[0] last, but PennyLane, "
        "Braket, Cirq and pytket put it first. A wrong order gives a wrong value, so pass "
        "bit_order.",
        MitigationWarning,
        stacklevel=4,
    )
