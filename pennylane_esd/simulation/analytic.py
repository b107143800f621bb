"""Exact measurements: what each asks of the engine, and how it reads the answers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    StateMP,
    VarianceMP,
)
from pennylane.operation import Operator

from .. import observables
from ..observables import PauliSum, dot, is_constant, like, real_coefficients
from .engine.circuit import Density, Probabilities, Product
from .questions import WORDS, Answers, Questions

Reader: TypeAlias = Callable[[Answers], Any]

_FEW_WORDS, _FEW_WIRES = 64, 7  # such a matrix is taken as Pauli strings, which every plan reads


def analytic(
    mp: MeasurementProcess, wires: Sequence[Hashable], questions: Questions, flip: float
) -> Reader:
    """``wires`` are the measured ones, and ``flip`` the probability of misreading each."""
    if isinstance(mp, ExpectationMP) and mp.obs is not None:
        return _expectation(mp.obs, questions, flip)
    if (
        isinstance(mp, VarianceMP)
        and mp.obs is not None
        and (not flip or not mp.obs.has_diagonalizing_gates)
    ):
        return _variance(mp.obs, questions, flip)
    if isinstance(mp, ProbabilityMP):
        return _probabilities(mp, wires, questions, flip)
    if isinstance(mp, ExpectationMP | VarianceMP):
        return _by_eigenvalues(mp, questions, flip)
    density = density_matrix(wires, questions)
    if isinstance(mp, StateMP | DensityMatrixMP):
        return density
    # Entropies take their wires for the axes of the matrix, so they are renumbered.
    mp = mp.map_wires({wire: axis for axis, wire in enumerate(wires)})
    return lambda answers: mp.process_density_matrix(
        density(answers), qml.wires.Wires(range(len(wires)))
    )


def density_matrix(wires: Sequence[Hashable], questions: Questions) -> Reader:
    ticket = questions.ask(Density(tuple(map(questions.translator.wire, wires))))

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
    mp: MeasurementProcess, wires: Sequence[Hashable], questions: Questions, flip: float
) -> Reader:
    bases, rotations = basis_of(mp, wires)
    ticket = questions.ask(Probabilities(questions.numbered(bases.items())), rotations)

    def read(answers: Answers) -> Any:
        exact = answers[ticket]
        if flip:
            size = 2 ** len(wires)
            fading = (1.0 - 2 * flip) ** np.bitwise_count(np.arange(size)) / size
            exact = observables.walsh(observables.walsh(exact) * like(fading, exact))
        # Rounding can leave −1e-17, which has no logarithm; the derivative is left as it is.
        return exact - qml.math.detach(qml.math.where(exact < 0, exact, 0 * exact))

    return read


def _by_eigenvalues(mp: MeasurementProcess, questions: Questions, flip: float) -> Reader:
    probabilities = _probabilities(mp, mp.wires, questions, flip)
    values = qml.math.real(mp.eigvals() * 1.0)

    def read(answers: Answers) -> Any:
        weights = probabilities(answers)
        mean = dot(weights, values)
        return mean if isinstance(mp, ExpectationMP) else dot(weights, values**2) - mean**2

    return read


def _strings(terms: PauliSum, questions: Questions, flip: float) -> Reader:
    places = [questions.word(word) for word in terms]
    weights = [c * (1 - 2 * flip) ** len(word) if flip else c for word, c in terms.items()]
    if len(places) == 1 and isinstance(weights[0], float | int) and weights[0] == 1:
        return lambda answers: answers[WORDS][..., places[0]]
    coefficients = real_coefficients(weights)
    return lambda answers: dot(answers[WORDS][..., np.array(places)], coefficients)


def _matrices(factors: Sequence[tuple[qml.wires.Wires, Any]], questions: Questions) -> Reader:
    translator = questions.translator
    stored = [(translator.wires(wires), translator.parameters.complex(m)) for wires, m in factors]
    ticket = questions.ask(Product(tuple(stored)))
    return lambda answers: answers[ticket][..., 0]


def _expectation(observable: Operator, questions: Questions, flip: float) -> Reader:
    sums: list[PauliSum] = []
    others: list[tuple[Any, Reader]] = []
    for coefficient, term in summands(observable):
        if (strings := _as_strings(term, flip)) is not None:
            sums.append({word: coefficient * c for word, c in strings.items()})
        elif flip:
            others.append(
                (coefficient, _by_eigenvalues(ExpectationMP(copy(term)), questions, flip))
            )
        else:
            separate = isinstance(term, qml.ops.Prod) and not term.has_overlapping_wires
            factors = [(op.wires, qml.matrix(op)) for op in (term.operands if separate else [term])]
            others.append((coefficient, _matrices(factors, questions)))
    if not others:
        return _strings(observables.add(sums), questions, flip)
    if sums:
        others.append((1.0, _strings(observables.add(sums), questions, flip)))
    coefficients = real_coefficients(coefficient for coefficient, _ in others)
    return lambda answers: dot(
        observables.stack([read(answers) for _, read in others]), coefficients
    )


def _as_strings(term: Operator, flip: float) -> PauliSum | None:
    if is_pauli(term):
        return observables.expand(term)
    if flip or len(term.wires) > _FEW_WIRES or not all(map(is_constant, term.data)):
        return None
    if len(term.wires) > 3 and np.count_nonzero(qml.matrix(term)) > 4 * 2 ** len(term.wires):
        return None  # a dense matrix has too many strings, which is quicker to see than to find out
    strings = observables.expand(term)
    return strings if len(strings) <= _FEW_WORDS else None


def _variance(observable: Operator, questions: Questions, flip: float) -> Reader:
    mean = _expectation(observable, questions, flip)
    if all(is_pauli(term) for _, term in summands(observable)):
        square = _strings(observables.expand_square(observable), questions, flip)
    else:
        matrix = qml.matrix(observable)
        square = _matrices([(observable.wires, matrix @ matrix)], questions)
    return lambda answers: square(answers) - mean(answers) ** 2
