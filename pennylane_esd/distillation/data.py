"""The user's measurements, read and checked."""

import re
import reprlib
from collections.abc import Hashable, ItemsView, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from ..basics.errors import check_choice
from ..jobs.reading import frames
from ..jobs.reading.counts import BIT_ORDERS, LAST_IS_QUBIT_0, Counts, read_counts


class Measurements(NamedTuple):
    """Each *draw* is a basis with its shots: one, in a ``ClassicalShadow``.

    Attributes:
        bases: For each draw a row of letters, 0 to 2 for X to Z.
        draws, counts, bits: For each outcome its draw, how often it was seen, and its row.
        wires: Those of the columns.
        is_planned: The bases were not drawn at random. None if only they can tell.
        is_reversed: The user writes the letter of qubit 0 last.
    """

    bases: np.ndarray
    draws: np.ndarray
    counts: np.ndarray
    bits: np.ndarray
    wires: Sequence[Hashable]
    is_planned: bool | None
    is_reversed: bool = False

    @property
    def n_bases(self) -> int:
        return len({row.tobytes() for row in self.bases})

    def along(self, wires: Sequence[Hashable]) -> "Measurements":
        columns = [self.wires.index(wire) for wire in wires]
        return self._replace(bases=self.bases[:, columns], bits=self.bits[:, columns], wires=wires)


def as_collection(data: Any) -> Any:
    """A table of pandas or a dict's items as a dict, and an iterator as a list."""
    if frames.is_frame(data) or frames.is_series(data):
        return frames.by_key(data, _are_bases, "basis")
    if isinstance(data, ItemsView):
        return dict(data)
    return list(data) if isinstance(data, Iterator) else data


def _are_bases(labels: Sequence[Any]) -> bool:
    return all(re.fullmatch(r"[XYZxyz\s]+", str(label)) for label in labels)


def width_of(data: Any) -> int:
    if isinstance(data, qml.ClassicalShadow):
        return len(data.wire_map)
    return len(_letters(_pairs(data)[0][0]))


def read(data: Any, bit_order: str | None) -> Measurements:
    check_choice("bit_order", bit_order, (*BIT_ORDERS, None))
    if isinstance(data, qml.ClassicalShadow):
        bits, bases = (array.astype(np.uint8) for array in _arrays_of(data))
        draws, counts = np.arange(len(bits)), np.ones(len(bits), np.int64)
        return Measurements(bases, draws, counts, bits, list(data.wire_map), is_planned=False)
    width, bit_order = width_of(data), _given(bit_order)
    pairs = (_read_pair(*pair, width, bit_order) for pair in _pairs(data))
    digits, results = zip(*pairs, strict=True)
    counts, bits = map(np.concatenate, zip(*results, strict=True))
    draws = np.repeat(range(len(results)), [len(result.counts) for result in results])
    is_planned, is_reversed = isinstance(data, Mapping) or None, bit_order in LAST_IS_QUBIT_0
    return Measurements(
        np.array(digits),
        draws,
        counts.astype(np.int64),
        bits,
        range(width),
        is_planned,
        is_reversed,
    )


def _given(bit_order: str | None) -> str:
    if bit_order is None:
        raise ValueError(
            'distill never guesses the bit order. Pass bit_order="pennylane" if the first letter '
            'of a basis and the first bit of an outcome are those of qubit 0, or "qiskit" if the '
            "last are."
        )
    return bit_order


def _pairs(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        data = list(data.items())
    is_listed = isinstance(data, list | tuple) and len(data) > 0
    if not is_listed or not all(isinstance(p, list | tuple) and len(p) == 2 for p in data):
        raise TypeError(
            'data must map bases such as "XZY" to their counts, list (basis, counts) pairs, or be '
            f"a qml.ClassicalShadow, but it is {reprlib.repr(data)}."
        )
    return list(data)


def _letters(basis: Any) -> str:
    is_text = isinstance(basis, str | list | tuple) and all(isinstance(p, str) for p in basis)
    letters = "".join("".join(basis).split()).upper() if is_text else ""
    if not letters or not set(letters) <= set("XYZ"):
        raise ValueError(
            f"A basis must have one of the letters X, Y and Z for each qubit, but one is "
            f"{reprlib.repr(basis)}. Give the bases that were measured, not Pauli strings with I."
        )
    return letters


def _read_pair(basis: Any, given: Any, width: int, bit_order: str) -> tuple[np.ndarray, Counts]:
    """The basis as digits, and its counts. Qubit 0 comes first in both."""
    letters = _letters(basis)
    if len(letters) != width:
        raise ValueError(
            f"The basis {basis!r} has {len(letters)} letters, but the first has {width}."
        )
    try:
        counts = read_counts(given, range(width), bit_order, width)
    except ValueError as error:
        raise ValueError(f"The counts of the basis {basis!r} cannot be read: {error}.") from None
    digits = np.array(["XYZ".index(letter) for letter in letters], np.uint8)
    return digits[::-1] if bit_order in LAST_IS_QUBIT_0 else digits, counts


def _arrays_of(shadow: qml.ClassicalShadow) -> tuple[np.ndarray, np.ndarray]:
    bits, recipes = np.asarray(shadow.bits), np.asarray(shadow.recipes)
    if not (bits.ndim == 2 and np.isin(bits, (0, 1)).all() and np.isin(recipes, (0, 1, 2)).all()):
        raise ValueError(
            "A qml.ClassicalShadow must have a row for each shot, of bits (0 or 1) and of recipes "
            "(0, 1 or 2 for X, Y or Z). Check that the two are not swapped."
        )
    return bits, recipes
