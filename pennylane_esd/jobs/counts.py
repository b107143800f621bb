"""Results in the forms in which machines return them, as rows of bits with a count each."""

import re
from collections import Counter
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

BIT_ORDERS = ("qiskit", "pennylane", "braket")
"""Qiskit writes the first bit, c[0], at the right end; the other two write it at the left."""


def read_counts(given: Any, width: int, bit_order: str) -> tuple[np.ndarray, np.ndarray]:
    """The count of each outcome, and its bits in the order of the circuit's c[0], c[1], …"""
    if hasattr(given, "join_data"):  # from Qiskit's Sampler: a result, its data, and a BitArray
        given = given.data
    given = getattr(given, "c", given)
    if hasattr(given, "get_counts"):
        given = given.get_counts()
    if not isinstance(given, Mapping):
        given = _tallied(given)
    counts = np.array([_count(key, count) for key, count in given.items()], float)
    if counts.sum() < 2:
        raise ValueError(f"it has {counts.sum():.0f} shots, and an error bar needs at least 2")
    bits = np.array([list(_bits(key, width)) for key in given], int)
    return counts, bits[:, ::-1] if bit_order == "qiskit" else bits


def _tallied(shots: Any) -> Mapping[Any, int]:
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
    rows, counts = np.unique(array, axis=0, return_counts=True)
    return dict(zip(map(tuple, rows.tolist()), counts.tolist(), strict=True))


def _count(key: Any, count: Any) -> int:
    number = count.item() if isinstance(count, np.ndarray) and not count.ndim else count
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) < 2**53:
        raise ValueError(f"the count of {key!r} must be a number of shots, but it is {count!r}")
    if float(number) % 1:
        raise ValueError(
            f"the count of {key!r} is {count!r}, which is no whole number. The error bar needs the "
            "shots themselves, so pass counts, not probabilities"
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
            f"its outcome {key!r} is neither bits (0 and 1), hexadecimal with 0x, nor an integer"
        )
    if len(text) != width:
        raise ValueError(
            f"its outcome {key!r} has {len(text)} bits, but the circuit measures {width}. Check "
            "that the results are in the order of the circuits, and hold only their register c"
        )
    return text
