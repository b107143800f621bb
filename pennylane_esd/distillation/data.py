"""The user's measurements, checked and put into a design."""

import re
import reprlib
import warnings
from collections.abc import Hashable, ItemsView, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.sparse
import scipy.stats

from ..basics.errors import MitigationWarning, check_choice
from ..jobs.reading import frames
from ..jobs.reading.counts import BIT_ORDERS, LAST_IS_QUBIT_0, Counts, read_counts
from ..mitigation.schemes.shadow_powers import MOST_QUBITS
from .designs import Design, EveryBasis, RandomBases

_UNLIKELY = 1e-6
_FEW_SETTINGS = 50


class Data(NamedTuple):
    design: Design
    wires: Sequence[Hashable]
    shots: int
    bases: int


class _Setting(NamedTuple):
    """A basis and its outcomes as numbers, with qubit 0 as the top digit, and their counts."""

    basis: int
    outcomes: np.ndarray
    counts: np.ndarray


class Shots(NamedTuple):
    """A row of ``letters`` (0 to 2 for X to Z) and of ``bits`` for each outcome, and its count."""

    counts: np.ndarray
    letters: np.ndarray
    bits: np.ndarray
    wires: Sequence[Hashable]
    n_bases: int


def as_collection(data: Any) -> Any:
    """A table of pandas or a dict's items as a dict, and an iterator as a list."""
    if frames.is_frame(data) or frames.is_series(data):
        return frames.by_key(data, _are_bases, "basis")
    if isinstance(data, ItemsView):
        return dict(data)
    return list(data) if isinstance(data, Iterator) else data


def _are_bases(labels: Sequence[Any]) -> bool:
    return all(re.fullmatch(r"[XYZxyz\s]+", str(label)) for label in labels)


def read_shots(data: Any, bit_order: str | None) -> Shots:
    """Of any width."""
    check_choice("bit_order", bit_order, (*BIT_ORDERS, None))
    if isinstance(data, qml.ClassicalShadow):
        bits, letters = (array.astype(np.uint8) for array in _arrays_of(data))
        n_bases = len({row.tobytes() for row in letters})
        return Shots(np.ones(len(bits), np.int64), letters, bits, list(data.wire_map), n_bases)
    pairs, bit_order = _pairs(data), _given(bit_order)
    width = len(_letters(pairs[0][0]))
    bases, results = zip(*(_read_pair(*pair, width, bit_order) for pair in pairs), strict=True)
    counts, bits = map(np.concatenate, zip(*results, strict=True))
    letters = np.repeat(bases, [len(result.counts) for result in results], axis=0)
    return Shots(
        counts.astype(np.int64), letters, bits, range(width), len(np.unique(bases, axis=0))
    )


def width_of(data: Any) -> int:
    if isinstance(data, qml.ClassicalShadow):
        return len(data.wire_map)
    return len(_letters(_pairs(data)[0][0]))


def read(data: Any, bit_order: str | None, n_copies: int) -> Data:
    check_choice("bit_order", bit_order, (*BIT_ORDERS, None))
    fewest = max(2, n_copies)  # a batch for each copy, and an error bar
    if isinstance(data, qml.ClassicalShadow):
        return _of_a_shadow(data, fewest)
    pairs, bit_order = _pairs(data), _given(bit_order)
    width = len(_letters(pairs[0][0]))
    _check_width(width)
    settings = [_setting(basis, counts, width, bit_order) for basis, counts in pairs]
    repeats = np.bincount([setting.basis for setting in settings], minlength=3**width)
    if isinstance(data, Mapping) or repeats.min() == repeats.max():  # which chance would not give
        design: Design = _every_basis(settings, width, fewest, bit_order)
    else:
        design = _random_settings(settings, width, fewest)
    shots = sum(int(setting.counts.sum()) for setting in settings)
    return Data(design, range(width), shots, int(np.count_nonzero(repeats)))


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


def _check_width(width: int) -> None:
    if not 0 < width <= MOST_QUBITS:
        raise ValueError(
            f"distill takes 1 to {MOST_QUBITS} qubits, as it forms their whole state, but the data "
            f"have {width}. For a longer chain or ring, pass a window."
        )


def _setting(basis: Any, given: Any, width: int, bit_order: str) -> _Setting:
    digits, (counts, bits) = _read_pair(basis, given, width, bit_order)
    return _Setting(int(_numbers(digits, 3)), _numbers(bits, 2), counts.astype(np.int64))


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
    digits = ["XYZ".index(letter) for letter in _reordered(letters, bit_order)]
    return np.array(digits, np.uint8), counts


def _reordered(letters: str, bit_order: str) -> str:
    return letters[::-1] if bit_order in LAST_IS_QUBIT_0 else letters


def _numbers(digits: np.ndarray, base: int) -> np.ndarray:
    return digits @ base ** np.arange(digits.shape[-1])[::-1]


def _every_basis(settings: list[_Setting], width: int, fewest: int, bit_order: str) -> EveryBasis:
    counts = np.zeros((3**width, 2**width), np.int64)
    for setting in settings:
        np.add.at(counts[setting.basis], setting.outcomes, setting.counts)
    totals = counts.sum(axis=1)
    poorest = int(totals.argmin())
    letters = "".join("XYZ"[digit] for digit in np.unravel_index(poorest, (3,) * width))
    name = _reordered(letters, bit_order)
    if not totals[poorest]:
        raise ValueError(
            f"{np.count_nonzero(totals == 0)} of the {3**width} bases are missing, such as "
            f"{name!r}. Powers of the state need all of them, whatever the observable. If your "
            "bases were drawn at random, pass a list with a (basis, counts) pair for each draw."
        )
    if totals[poorest] < fewest:
        raise ValueError(
            f"The basis {name!r} has too few shots: {totals[poorest]}, where each needs {fewest}. "
            "Measure more, or take fewer copies. If each shot's basis was drawn at random, pass a "
            "qml.ClassicalShadow."
        )
    return EveryBasis(counts)


def _random_settings(settings: list[_Setting], width: int, fewest: int) -> RandomBases:
    if empty := [index for index, setting in enumerate(settings) if not setting.counts.sum()]:
        raise ValueError(f"The pair at index {empty[0]} has no shots. Leave it out.")
    _check_random(np.array([setting.basis for setting in settings]), width, fewest)
    places = [setting.basis * 2**width + setting.outcomes for setting in settings]
    frequencies = [setting.counts / setting.counts.sum() for setting in settings]
    starts = np.cumsum([0, *map(len, places)])
    entries = np.concatenate(frequencies), np.concatenate(places), starts
    return RandomBases(scipy.sparse.csr_array(entries, (len(settings), 6**width)), width)


def _arrays_of(shadow: qml.ClassicalShadow) -> tuple[np.ndarray, np.ndarray]:
    bits, recipes = np.asarray(shadow.bits), np.asarray(shadow.recipes)
    if not (bits.ndim == 2 and np.isin(bits, (0, 1)).all() and np.isin(recipes, (0, 1, 2)).all()):
        raise ValueError(
            "A qml.ClassicalShadow must have a row for each shot, of bits (0 or 1) and of recipes "
            "(0, 1 or 2 for X, Y or Z). Check that the two are not swapped."
        )
    return bits, recipes


def _of_a_shadow(shadow: qml.ClassicalShadow, fewest: int) -> Data:
    bits, recipes = _arrays_of(shadow)
    shots, width = bits.shape
    _check_width(width)
    bases = _numbers(recipes.astype(int), 3)
    _check_random(bases, width, fewest)
    entries = np.ones(shots), bases * 2**width + _numbers(bits.astype(int), 2), np.arange(shots + 1)
    design = RandomBases(scipy.sparse.csr_array(entries, (shots, 6**width)), width)
    return Data(design, list(shadow.wire_map), shots, len(np.unique(bases)))


def _check_random(bases: np.ndarray, width: int, fewest: int) -> None:
    """Bases that repeat too often, too seldom or unevenly would bias the value."""
    if len(bases) < fewest:
        raise ValueError(
            f"There are too few random bases: {len(bases)}, where at least {fewest} are needed."
        )
    if len(bases) < _FEW_SETTINGS:
        warnings.warn(
            f"These are taken for {len(bases)} random bases, which are too few for an error bar, "
            "or to tell them from a plan. If you measured all bases by plan, pass a dict.",
            MitigationWarning,
            stacklevel=5,
        )
        return
    repeats, cells = np.bincount(bases, minlength=3**width), 3**width
    if len(bases) < cells:  # equal pairs are rare
        chance = scipy.stats.poisson(len(bases) * (len(bases) - 1) / 2 / cells)
        pairs = np.sum(repeats * (repeats - 1) // 2)
        # They come in clusters, so too many are likelier than Poisson's law says.
        likelihood = min(chance.cdf(pairs), chance.sf(pairs / 2 - 1))
    else:
        statistic = np.sum((repeats - repeats.mean()) ** 2) / repeats.mean()
        chance = scipy.stats.chi2(cells - 1)
        likelihood = min(chance.cdf(statistic + 2 / repeats.mean()), chance.sf(statistic / 1.2))
    if likelihood < _UNLIKELY:
        warnings.warn(
            "These bases do not look like independent, uniform draws, so the value may be biased. "
            "If a drawn basis got several shots, pass a list with a (basis, counts) pair for each "
            "draw. If all bases were measured by plan, pass a dict of their counts.",
            MitigationWarning,
            stacklevel=5,
        )
