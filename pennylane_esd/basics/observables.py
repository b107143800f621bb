"""Observables as sums of Pauli strings, with coefficients that stay differentiable."""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from .errors import RefusalError
from .paulis import walsh

Word: TypeAlias = frozenset[tuple[Hashable, int]]
"""A Pauli string as (wire, letter) pairs; the letters 1, 2, 3 are X, Y, Z."""

PauliSum: TypeAlias = dict[Word, Any]

IDENTITY: Word = frozenset()
LETTERS = {"X": 1, "Y": 2, "Z": 3}
MOST_WORDS = 4**8


def is_constant(value: Any) -> bool:
    """Whether no framework is following ``value``."""
    return isinstance(value, np.ndarray | Number) or scipy.sparse.issparse(value)


def like(array: np.ndarray, tensor: TensorLike) -> TensorLike:
    """``array`` in the framework and precision of ``tensor``."""
    if qml.math.get_interface(tensor) in ("numpy", "autograd"):
        return array
    return qml.math.cast_like(qml.math.convert_like(array, tensor), tensor)


def stack(tensors: Sequence[TensorLike]) -> TensorLike:
    """Stack on a new last axis."""
    if all(isinstance(tensor, float | np.float64) for tensor in tensors):
        return np.array(tensors)
    return qml.math.stack(list(tensors), axis=-1)


def column(tensor: TensorLike) -> TensorLike:
    """With a new last axis. Autograd cannot accumulate gradients through an indexed scalar."""
    return tensor[..., None] if is_constant(tensor) else qml.math.expand_dims(tensor, -1)


def as_scalar(result: TensorLike) -> TensorLike:
    """A NumPy array without axes as a NumPy number, which is what devices return."""
    return result[()] if type(result) is np.ndarray else result


def real_coefficients(coefficients: Iterable[Any]) -> TensorLike:
    """One real vector. Imaginary parts belong to an anti-Hermitian part, which is left out."""
    return stack(
        [float(c.real) if is_constant(c) else qml.math.real(c) * 1.0 for c in coefficients]
    )


def dot(values: TensorLike, weights: TensorLike) -> TensorLike:
    """Contract the last axis of ``values`` with a vector; either may be traced."""
    if isinstance(weights, np.ndarray):
        weights = like(weights, values)
    elif isinstance(values, np.ndarray):
        values = like(values, weights)
    return qml.math.sum(values * weights, axis=-1)


def expand(observable: Operator) -> PauliSum:
    """Write an observable in Pauli strings, of which there may be ``MOST_WORDS``."""
    if isinstance(observable, qml.ops.Sum):
        return add(map(expand, observable.operands)) or {IDENTITY: 0.0}
    if isinstance(observable, qml.ops.SProd):
        return {word: observable.scalar * c for word, c in expand(observable.base).items()}
    # A stored Pauli form does not follow parameters that are changed in place.
    if observable.pauli_rep is not None and not observable.data:
        return {
            frozenset([(wire, LETTERS[letter]) for wire, letter in word.items()]): c
            for word, c in observable.pauli_rep.items()
        }
    if isinstance(observable, qml.ops.Prod):
        return reduce(multiply, map(expand, observable.operands))
    if isinstance(observable, qml.Projector) and len(observable.data[0]) == len(observable.wires):
        bits = zip(observable.wires, observable.data[0], strict=True)
        halves = [{IDENTITY: 0.5, frozenset({(wire, 3)}): 0.5 - bit} for wire, bit in bits]
        return reduce(multiply, halves)
    if isinstance(observable, qml.SparseHamiltonian):
        return _expand_matrix(observable.sparse_matrix(), observable.wires)
    return _expand_matrix(qml.matrix(observable), observable.wires)


def check_finite(observable: Operator) -> None:
    constants = filter(is_constant, observable.data)
    entries = (one.data if scipy.sparse.issparse(one) else one for one in constants)
    if not all(np.isfinite(one).all() for one in entries):
        raise RefusalError(
            "The coefficients and matrices of an observable must be finite, but those of the one "
            f"on the wires {observable.wires.tolist()} hold NaN or infinity."
        )


def expand_square(observable: Operator) -> PauliSum:
    """The Pauli strings of the observable's square."""
    if isinstance(observable, qml.Projector):
        return expand(observable)
    terms = expand(observable)
    if len(terms) ** 2 <= max(256, 4 ** len(observable.wires) // 4):
        return multiply(terms, terms, real=True)
    if all(map(is_constant, observable.data)) and observable.has_sparse_matrix:
        matrix = observable.sparse_matrix(observable.wires)
    else:
        matrix = qml.matrix(observable)
    return _expand_matrix(matrix @ matrix, observable.wires)


def add(sums: Iterable[PauliSum]) -> PauliSum:
    total: PauliSum = {}
    for terms in sums:
        for word, coefficient in terms.items():
            total[word] = total[word] + coefficient if word in total else coefficient
    return total


def turns(a: int, b: int) -> int:
    """The product of the letters a and b is i to this power, times the letter a ^ b."""
    if a == b or 0 in (a, b):
        return 0
    return 1 if (b - a) % 3 == 1 else 3


def multiply(left: PauliSum, right: PauliSum, real: bool = False) -> PauliSum:
    """The product. With ``real``, anticommuting pairs are left out, as they cancel in a square."""
    total: PauliSum = {}
    for first, a in left.items():
        for second, b in right.items():
            letters, phase = dict(first), 0
            for wire, letter in second:
                earlier = letters.pop(wire, 0)
                if earlier != letter:
                    letters[wire] = earlier ^ letter
                    phase += turns(earlier, letter)
            if not (real and phase % 2):
                word, term = frozenset(letters.items()), (1, 1j, -1, -1j)[phase % 4] * a * b
                total[word] = total[word] + term if word in total else term
        check_size(len(total))
    return total


def check_size(words: int) -> None:
    if words > MOST_WORDS:
        raise RefusalError(
            f"This measurement needs {words:,} Pauli strings or more, and the limit is "
            f"{MOST_WORDS:,}. Measure fewer wires at a time, or give the observable as a sum of "
            "the Pauli strings that matter."
        )


def _expand_matrix(matrix: Any, wires: Sequence[Hashable]) -> PauliSum:
    """Tr[MP]/d for all P: a Walsh transform of M[j, j ⊕ x] for each pattern x of bit flips."""
    size = 2 ** len(wires)
    rows = np.arange(size)
    if is_constant(matrix):
        entries = scipy.sparse.coo_array(matrix)
        flips, which = np.unique(entries.row ^ entries.col, return_inverse=True)
        table = np.zeros((len(flips), size), complex)
        np.add.at(table, (which, entries.row), entries.data)
        table = walsh(table) / size if len(flips) else table
        found = np.argwhere(abs(table) > 1e-15 * abs(table).max(initial=0))
    else:
        check_size(size**2)
        flips = rows
        table = walsh(matrix[rows[None, :], rows ^ flips[:, None]] * (1 + 0j), like) / size
        found = np.argwhere(np.ones((size, size)))
    check_size(len(found))
    terms = {}
    for row, signs in found.tolist():
        bits = zip(wires, f"{flips[row]:0{len(wires)}b}", f"{signs:0{len(wires)}b}", strict=True)
        letters = [
            (wire, {"10": 1, "11": 2, "01": 3}[x + z]) for wire, x, z in bits if x + z != "00"
        ]
        terms[frozenset(letters)] = (
            1j ** sum(letter == 2 for _, letter in letters) * table[row, signs]
        )
    return terms or {IDENTITY: 0.0}


def pauli_bases(observable: Operator) -> dict[Hashable, int] | None:
    """The letter along which each wire is measured, if the observable is one Pauli string."""
    if isinstance(observable, qml.ops.SProd):
        return pauli_bases(observable.base)
    if isinstance(observable, qml.ops.Prod) and not observable.has_overlapping_wires:
        factors = [bases for op in observable.operands if (bases := pauli_bases(op)) is not None]
        whole = len(factors) == len(observable.operands)
        return (
            {wire: letter for bases in factors for wire, letter in bases.items()} if whole else None
        )
    letter = {qml.X: 1, qml.Y: 2, qml.Z: 3, qml.Identity: 3}.get(type(observable))
    return dict.fromkeys(observable.wires, letter) if letter else None


def commuting_groups(words: Sequence[Word]) -> list[list[int]]:
    """Indices of words that agree on the letter of every wire, longest words placed first."""
    groups: list[tuple[dict[Hashable, int], list[int]]] = []
    for index in sorted(range(len(words)), key=lambda index: -len(words[index])):
        for bases, members in groups:
            if all(bases.get(wire, letter) == letter for wire, letter in words[index]):
                bases.update(words[index])
                members.append(index)
                break
        else:
            groups.append((dict(words[index]), [index]))
    return [sorted(members) for _, members in groups]


def standard_wires(tape: qml.tape.QuantumScript) -> list[Hashable]:
    """The tape's wires in the order that PennyLane gives to a measurement without wires."""
    outline = qml.tape.QuantumScript([qml.Identity(tape.op_wires)], [qml.probs(tape.wires)])
    places = outline.map_to_standard_wires().wires
    return [wire for _, wire in sorted(zip(places, outline.wires, strict=True))]
