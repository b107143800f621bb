"""The user's measurements as functions of the expectation values of Pauli strings.

They take two steps: linear *forms* of the strings' values, and then the results. In a vector of
the strings' values the last place holds a zero, which stands for the identity: its part of each
form is added exactly, after the division by the trace.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP, VarianceMP
from pennylane.typing import TensorLike

from ...basics import observables
from ...basics.errors import RefusalError
from ...basics.observables import (
    IDENTITY,
    PauliSum,
    Word,
    column,
    dot,
    is_constant,
    real_coefficients,
)
from ...basics.paulis import walsh
from ...basics.tracing import as_array


def has_forms(mp: MeasurementProcess) -> bool:
    is_moment = isinstance(mp, ExpectationMP | VarianceMP) and mp.obs is not None
    return mp.mv is None and (is_moment or isinstance(mp, ProbabilityMP))


def check_measurement(mp: MeasurementProcess) -> None:
    if mp.mv is not None:
        raise RefusalError(
            "The final state is what is mitigated, and statistics of a mid-circuit measurement "
            "have no mitigated meaning. Measure them in a QNode without mitigation."
        )
    if not has_forms(mp):
        raise RefusalError(
            f"The measurement {mp} has no mitigated meaning: mitigation corrects averages, and "
            "never prepares a better state. Return qml.expval, qml.var or qml.probs."
        )


@dataclass(frozen=True, eq=False)
class Sum:
    """A sum of strings, by their places, and its identity part."""

    places: np.ndarray
    coefficients: TensorLike
    identity: TensorLike

    @property
    def size(self) -> int:
        return 1

    def traceless(self, values: TensorLike) -> TensorLike:
        return column(dot(values[..., self.places], self.coefficients))

    def weights(self) -> np.ndarray:
        if qml.math.is_abstract(self.coefficients):
            return np.ones(len(self.places))
        return as_array(self.coefficients) ** 2


@dataclass(frozen=True, eq=False)
class Distribution:
    """The probabilities of k bits: a Walsh transform of the 2ᵏ strings on them."""

    places: np.ndarray
    identity: np.ndarray

    @property
    def size(self) -> int:
        return len(self.places)

    def traceless(self, values: TensorLike) -> TensorLike:
        return walsh(values[..., self.places], observables.like) / self.size

    def weights(self) -> np.ndarray:
        return np.full(self.size, 1 / self.size)


@dataclass(frozen=True, eq=False)
class Forms:
    """For each measurement its kind (expval, var or probs) and its forms, on ``size`` strings."""

    kinds: tuple[str, ...]
    forms: tuple[tuple[Sum | Distribution, ...], ...]
    size: int

    def weights(self) -> np.ndarray:
        """The sum of each string's squared coefficients."""
        weights = np.zeros(self.size + 1)
        for form in (form for forms in self.forms for form in forms):
            np.add.at(weights, form.places, form.weights())
        return weights[:-1]

    def totals(self, values: TensorLike) -> TensorLike:
        """All forms without their identity parts, side by side on the last axis."""
        pieces = [form.traceless(values) for forms in self.forms for form in forms]
        return qml.math.concatenate(pieces, axis=-1) if len(pieces) > 1 else pieces[0]

    def results(self, totals: TensorLike) -> tuple[Any, ...]:
        """What each measurement returns, given the normalised totals."""
        results, start = [], 0
        for kind, forms in zip(self.kinds, self.forms, strict=True):
            pieces = []
            for form in forms:
                pieces.append(_plus(totals[..., start : start + form.size], form.identity))
                start += form.size
            if kind == "probs":
                results.append(qml.math.concatenate(pieces, axis=-1))
            else:
                value = pieces[1] - pieces[0] ** 2 if kind == "var" else pieces[0]
                results.append(value[0] if qml.math.ndim(value) == 1 else value[:, 0])
        return tuple(results)


def _plus(tensor: TensorLike, offset: TensorLike) -> TensorLike:
    if not is_constant(offset):
        return offset + (observables.like(tensor, offset) if is_constant(tensor) else tensor)
    return tensor + (observables.like(offset, tensor) if np.ndim(offset) else float(offset))


def forms_of(
    measurements: Sequence[MeasurementProcess],
    all_wires: Sequence[Hashable] = (),
    collapsed: Mapping[Hashable, bool] | None = None,
) -> tuple[list[Word], Forms]:
    """The strings to measure, and the forms on them.

    ``all_wires`` are those of a ``probs`` that names none. ``collapsed`` are wires that the circuit
    ends by measuring, each with whether it is also reset.
    """
    builder = _Expander(all_wires, collapsed or {})
    forms = tuple(map(builder.forms, measurements))
    observables.check_size(len(builder.places))
    kinds = tuple(map(_kind, measurements, forms))
    return list(builder.places), Forms(kinds, forms, len(builder.places))


def _kind(mp: MeasurementProcess, forms: Sequence[Any]) -> str:
    if isinstance(mp, ProbabilityMP):
        return "probs"
    return "var" if len(forms) > 1 else "expval"


def fully_mixed(
    measurements: Sequence[MeasurementProcess],
) -> tuple[tuple[Any, ...], tuple[float, ...]]:
    """The measurements' values and spreads in the state that endless depolarising noise leaves.

    A spread is the standard deviation of one shot; for a variance it is only of that order.
    """
    for mp in measurements:
        check_measurement(mp)
        if not mp.wires and mp.obs is None:
            raise RefusalError("For a fit of decays, name the wires: qml.probs(wires=...).")
    _, forms = forms_of(measurements)
    values = forms.results(np.zeros(sum(form.size for group in forms.forms for form in group)))
    return values, tuple(map(_spread, forms.kinds, forms.forms))


def _spread(kind: str, forms: Sequence[Sum | Distribution]) -> float:
    first = forms[0]
    variance = float(first.weights()[first.places >= 0].sum()) / first.size
    return variance if kind == "var" else variance**0.5


def bounds_of(mp: MeasurementProcess) -> tuple[float, float] | None:
    """No state gives a value outside of these. None if they are not quickly found."""
    if isinstance(mp, ProbabilityMP) or (has_forms(mp) and isinstance(mp.obs, qml.Projector)):
        return 0.0, 1.0
    if not has_forms(mp) or mp.obs.pauli_rep is None or not all(map(is_constant, mp.obs.data)):
        return None
    terms = observables.expand(mp.obs)
    centre = float(np.real(terms.pop(IDENTITY, 0)))
    reach = float(sum(map(abs, terms.values())))
    return (0.0, reach**2) if isinstance(mp, VarianceMP) else (centre - reach, centre + reach)


class _Expander:
    def __init__(self, all_wires: Sequence[Hashable], collapsed: Mapping[Hashable, bool]) -> None:
        self.places: dict[Word, int] = {}
        self._all_wires = all_wires
        self._collapsed = collapsed

    def _before_collapse(self, word: Word) -> Word | None:
        """A measured wire has no X or Y left, and a reset one has Z = 1. None stands for zero."""
        if any(wire in self._collapsed and letter != 3 for wire, letter in word):
            return None
        return frozenset(pair for pair in word if not self._collapsed.get(pair[0]))

    def _place(self, words: Iterable[Word | None]) -> np.ndarray:
        return np.array([self.places.setdefault(w, len(self.places)) if w else -1 for w in words])

    def _sum(self, terms: PauliSum) -> Sum:
        sizes = [abs(c) for c in terms.values() if is_constant(c)]
        if any(is_constant(c) and abs(c.imag) > 1e-8 * max(sizes) for c in terms.values()):
            raise RefusalError(
                "esd needs Hermitian observables, but one has complex Pauli coefficients."
            )
        if self._collapsed:
            pairs = ((self._before_collapse(word), c) for word, c in terms.items())
            kept = [{word: c} for word, c in pairs if word is not None]
            terms = observables.add([{IDENTITY: 0.0}, *kept])
        (identity,) = real_coefficients([terms.get(IDENTITY, 0.0)])
        return Sum(self._place(terms), real_coefficients(terms.values()), identity)

    def forms(self, mp: MeasurementProcess) -> tuple[Sum | Distribution, ...]:
        if mp.obs is not None:
            observables.check_finite(mp.obs)
        if isinstance(mp, ExpectationMP):
            return (self._sum(observables.expand(mp.obs)),)
        if isinstance(mp, VarianceMP):
            moments = observables.expand, observables.expand_square
            return tuple(self._sum(expand(mp.obs)) for expand in moments)
        wires = mp.wires or self._all_wires
        bases = dict.fromkeys(wires, 3) if mp.obs is None else observables.pauli_bases(mp.obs)
        if bases is None:
            observables.check_size(8 ** len(wires))
            rotation = qml.tape.QuantumScript([qml.Identity(wires), *mp.diagonalizing_gates()])
            rows = qml.math.conj(qml.matrix(rotation, wire_order=wires))
            return tuple(self._sum(observables.expand(qml.Projector(row, wires))) for row in rows)
        observables.check_size(2 ** len(wires))
        choices = product(*([(), ((wire, bases[wire]),)] for wire in wires))
        words = [self._before_collapse(frozenset(sum(choice, ()))) for choice in choices]
        identity = walsh(np.array([word == IDENTITY for word in words], float))
        return (Distribution(self._place(words), identity / len(words)),)
