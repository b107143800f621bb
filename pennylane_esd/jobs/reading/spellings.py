"""How an outcome and its count may be written."""

import re
import reprlib
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


def whole_count(key: Any, count: Any) -> int:
    number = count.item() if isinstance(count, np.ndarray) and not count.ndim else count
    if isinstance(count, str) and re.fullmatch(r"\s*(0|[1-9][0-9]{0,15})(\.0)?\s*", count):
        number = float(count)  # as from a CSV file; but "1.000" could mean a thousand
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


def as_bits(key: Any, width: int) -> str:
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
            f"an integer{_hint_of_decimals(key)}"
        )
    if len(text) != width:
        raise ValueError(
            f"its outcome {reprlib.repr(key)} has {len(text)} bits, but the circuit measures "
            f"{width}. Check that the results are in the order of the circuits, and hold only "
            f"their register c{_hint_of_decimals(key)}"
        )
    return text


def is_an_outcome(value: Any, width: int) -> bool:
    try:
        return bool(as_bits(value, width))
    except ValueError:
        return False


def is_decimal(key: Any) -> bool:
    return isinstance(key, str) and bool(re.fullmatch(r"0|[1-9][0-9]{0,999}", key))


def _hint_of_decimals(key: Any) -> str:
    return is_decimal(key) * (
        ". Decimal keys have two readings. If they are integers that have been through JSON, make "
        "each int(key) again, and give the bit_order of the tool that wrote them. Only if they "
        'come from IonQ\'s own API, pass bit_order="ionq"'
    )


def ionq_bits(key: Any, qubits: Sequence[int], n_qubits: int | None) -> str:
    """IonQ measures every qubit, and gives qubit q the weight 2^q."""
    if not (is_decimal(key) or (isinstance(key, Integral) and int(key) >= 0)):
        raise ValueError(
            f"its outcome {reprlib.repr(key)} is no decimal number, as IonQ's are. For bits from "
            "one of IonQ's plugins, give the bit_order of that framework"
        )
    if n_qubits is not None and int(key) >> n_qubits:
        raise ValueError(f"its outcome {reprlib.repr(key)} needs more than {n_qubits} qubits")
    return "".join(str(int(key) >> qubit & 1) for qubit in qubits)
