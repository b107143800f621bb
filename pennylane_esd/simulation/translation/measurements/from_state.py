"""Exact measurements: what each asks of the engine, and how it reads the answers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    StateMP,
    VarianceMP,
)
from pennylane.operation import Operator

from ....basics import observables
from ....basics.observables import IDENTITY, PauliSum, dot, is_constant, real_coefficients
from ....basics.paulis import PAULIS
from ...engine.circuits.requests import Density, Probabilities, Product
from .collector import WORDS, Answers, Collector
from .many_wires import MOST_WIRES_OF_A_LIST, MOST_WIRES_OF_A_MATRIX, check_width, factors_of
from .readout_errors import ReadoutErrors

Reader: TypeAlias = Callable[[Answers], Any]

_FEW_WORDS, _FEW_WIRES = 64, 7  # such a matrix is taken as Pauli strings, which every plan reads


def analytic(mp: MeasurementProcess, wires: Sequence[Hashable], collector: Collector) -> Reader:
    """``wires`` are the measured ones."""
    if isinstance(mp, ExpectationMP) and mp.obs is not None:
        return _expectation(mp.obs, collector)
    if (
        isinstance(mp, VarianceMP)
        and mp.obs is not None
        and (not collector.readout_errors or not mp.obs.has_diagonalizing_gates)
    ):
        return _variance(mp.obs, collector)
    if isinstance(mp, ProbabilityMP):
        return _probabilities(mp, wires, collector)
    if isinstance(mp, ExpectationMP | VarianceMP):
        return _by_eigenvalues(mp, collector)
    density = density_matrix(wires, collector)
    if isinstance(mp, StateMP | DensityMatrixMP):
        return density
    # Entropies take their wires for the axes of the matrix, so they are renumbered.
    mp = mp.map_wires({wire: axis for axis, wire in enumerate(wires)})
    return lambda answers: mp.process_density_matrix(
        density(answers), qml.wires.Wires(range(len(wires)))
    )


def density_matrix(wires: Sequence[Hashable], collector: Collector) -> Reader:
    ticket = collector.ask(Density(tuple(map(collector.translator.wire, wires))))

    def read(answers: Answers) -> Any:
        shape = (*qml.math.shape(answers[ticket])[:-1], 2 ** len(wires), 2 ** len(wires))
        folded = qml.math.reshape(answers[ticket], shape)
        matrix = (0.5 + 0.5j) * folded
        return matrix + qml.math.conj(qml.math.swapaxes(matrix, -1, -2))

    return read


def basis_of(
    mp: MeasurementProcess, wires: Sequence[Hashable]
) -> tuple[dict[Hashable, int], list[Operator]]:
    """The letter to measure on each wire, after some rotations if letters cannot say it."""
    if mp.obs is not None and (bases := observables.pauli_bases(mp.obs)) is not None:
        return {wire: bases[wire] for wire in wires}, []
    return dict.fromkeys(wires, 3), [] if mp.obs is None else mp.obs.diagonalizing_gates()


def summands(observable: Operator, scale: Any = 1.0) -> Iterator[tuple[Any, Operator]]:
    """The terms of a sum, each as a coefficient and an operator."""
    if isinstance(observable, qml.ops.Sum):
        for operand in observable.operands:
            yield from summands(operand, scale)
    elif isinstance(observable, qml.ops.SProd):
        yield from summands(observable.base, scale * observable.scalar)
    else:
        yield scale, observable


def is_pauli(observable: Operator) -> bool:
    """Whether the observable is measured by its Pauli strings, there being no other way."""
    return observable.pauli_rep is not None or not observable.has_diagonalizing_gates


def _probabilities(
    mp: MeasurementProcess, wires: Sequence[Hashable], collector: Collector
) -> Reader:
    bases, rotations = basis_of(mp, wires)
    ticket = collector.ask(Probabilities(collector.numbered(bases.items())), rotations)

    def read(answers: Answers) -> Any:
        exact = collector.readout_errors.distribution(answers[ticket], wires)
        # Rounding can leave −1e-17, which has no logarithm; the derivative is left as it is.
        if type(exact) is np.ndarray:
            return np.maximum(exact, 0)
        if isbox(exact):
            return exact - np.minimum(getval(exact), 0)
        return exact - qml.math.detach(qml.math.where(exact < 0, exact, 0 * exact))

    return read


def _by_eigenvalues(mp: MeasurementProcess, collector: Collector) -> Reader:
    check_width(type(mp.obs).__name__, mp.wires, MOST_WIRES_OF_A_LIST)
    probabilities = _probabilities(mp, mp.wires, collector)
    values = qml.math.real(mp.eigvals() * 1.0)

    def read(answers: Answers) -> Any:
        weights = probabilities(answers)
        mean = dot(weights, values)
        return mean if isinstance(mp, ExpectationMP) else dot(weights, values**2) - mean**2

    return read


def _strings(terms: PauliSum, collector: Collector) -> Reader:
    """A misread string is the product of aP + b over its wires, and each b doubles its terms."""
    if not (readout_errors := collector.readout_errors):
        return _exact_strings(terms, collector)
    sums: list[PauliSum] = []
    others: list[tuple[Any, Reader]] = []
    for word, coefficient in terms.items():
        responses = [(wire, letter, *readout_errors.response(wire)) for wire, letter in word]
        if 2 ** sum(b != 0 for *_, b in responses) > _FEW_WORDS:
            factors = [
                (qml.wires.Wires([wire]), a * PAULIS[letter] + b * PAULIS[0])
                for wire, letter, a, b in responses
            ]
            others.append((coefficient, _matrices(factors, collector)))
            continue
        read: PauliSum = {IDENTITY: 1.0}
        for wire, letter, a, b in responses:
            shifted = {term: b * c for term, c in read.items() if b}
            read = {term | {(wire, letter)}: a * c for term, c in read.items()} | shifted
        sums.append({term: coefficient * c for term, c in read.items()})
    if sums:
        others.append((1.0, _exact_strings(observables.add(sums), collector)))
    return _weighted(others)


def _weighted(terms: Sequence[tuple[Any, Reader]]) -> Reader:
    if len(terms) == 1 and _is_one(terms[0][0]):
        return terms[0][1]
    coefficients = real_coefficients(coefficient for coefficient, _ in terms)
    return lambda answers: dot(
        observables.stack([read(answers) for _, read in terms]), coefficients
    )


def _is_one(coefficient: Any) -> bool:
    return isinstance(coefficient, float | int) and coefficient == 1


def _exact_strings(terms: PauliSum, collector: Collector) -> Reader:
    places, weights = [collector.word(word) for word in terms], list(terms.values())
    if len(places) == 1 and _is_one(weights[0]):
        return lambda answers: answers[WORDS][..., places[0]]
    coefficients = real_coefficients(weights)
    return lambda answers: dot(answers[WORDS][..., np.array(places)], coefficients)


def _matrices(factors: Sequence[tuple[qml.wires.Wires, Any]], collector: Collector) -> Reader:
    translator = collector.translator
    stored = [(translator.wires(wires), translator.parameters.complex(m)) for wires, m in factors]
    ticket = collector.ask(Product(tuple(stored)))
    return lambda answers: answers[ticket][..., 0]


def _expectation(observable: Operator, collector: Collector) -> Reader:
    sums: list[PauliSum] = []
    others: list[tuple[Any, Reader]] = []
    for coefficient, term in summands(observable):
        if (strings := _as_strings(term, collector.readout_errors)) is not None:
            sums.append({word: coefficient * c for word, c in strings.items()})
        elif collector.readout_errors:
            others.append((coefficient, _by_eigenvalues(ExpectationMP(copy(term)), collector)))
        else:
            factors = [(op.wires, _matrix(op)) for op in factors_of(term)]
            others.append((coefficient, _matrices(factors, collector)))
    if sums:
        others.append((1.0, _strings(observables.add(sums), collector)))
    return _weighted(others)


def _matrix(observable: Operator) -> Any:
    check_width(observable.name, observable.wires, MOST_WIRES_OF_A_MATRIX)
    return qml.matrix(observable)


def _as_strings(term: Operator, readout_errors: ReadoutErrors) -> PauliSum | None:
    if is_pauli(term):
        return observables.expand(term)
    if readout_errors or len(term.wires) > _FEW_WIRES or not all(map(is_constant, term.data)):
        return None
    if len(term.wires) > 3 and np.count_nonzero(qml.matrix(term)) > 4 * 2 ** len(term.wires):
        return None  # a dense matrix has too many strings, which is quicker to see than to find out
    strings = observables.expand(term)
    return strings if len(strings) <= _FEW_WORDS else None


def _variance(observable: Operator, collector: Collector) -> Reader:
    mean = _expectation(observable, collector)
    if all(is_pauli(term) for _, term in summands(observable)):
        square = _strings(observables.expand_square(observable), collector)
    else:
        matrices = [(op.wires, _matrix(op)) for op in factors_of(observable)]
        square = _matrices([(wires, matrix @ matrix) for wires, matrix in matrices], collector)
    return lambda answers: square(answers) - mean(answers) ** 2
