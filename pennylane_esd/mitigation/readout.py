"""The user's measurements as functions of the expectation values of Pauli strings."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP, VarianceMP
from pennylane.typing import TensorLike

from .. import observables
from ..observables import IDENTITY, PauliSum, Word, column, dot, is_constant, real_coefficients
from ..tracing import as_array


def check_measurement(mp: MeasurementProcess) -> None:
    if mp.mv is not None:
        raise ValueError(
            "esd mitigates the final state, and statistics of a mid-circuit measurement have no "
            "mitigated meaning. Measure them in a QNode without esd."
        )
    if not (
        isinstance(mp, ProbabilityMP)
        or (isinstance(mp, ExpectationMP | VarianceMP) and mp.obs is not None)
    ):
        raise ValueError(
            f"The measurement {mp} has no mitigated meaning: esd never prepares the purified "
            "state. Return qml.expval, qml.var or qml.probs."
        )


class _Sum(NamedTuple):
    """A sum of strings, by their places, and its identity part."""

    places: np.ndarray
    coefficients: TensorLike
    identity: TensorLike

    def traceless(self, values: TensorLike) -> TensorLike:
        return column(dot(values[..., self.places], self.coefficients))

    def weights(self) -> np.ndarray:
        if qml.math.is_abstract(self.coefficients):
            return np.ones(len(self.places))
        return as_array(self.coefficients) ** 2


class _Distribution(NamedTuple):
    """The probabilities of k bits: a Walsh transform of the 2ᵏ strings on them."""

    places: np.ndarray

    @property
    def identity(self) -> float:
        return 1 / len(self.places)

    def traceless(self, values: TensorLike) -> TensorLike:
        return observables.walsh(values[..., self.places]) / len(self.places)

    def weights(self) -> np.ndarray:
        return np.full(len(self.places), self.identity)


class Readout:
    """Measurements in two steps: linear *forms* of the strings' values, then the results.

    In a vector of the strings' values, the last place holds a zero, which stands for the identity:
    its part of each form is added exactly, after the division by the trace.
    """

    def __init__(
        self, measurements: Sequence[MeasurementProcess], all_wires: Sequence[Hashable]
    ) -> None:
        self._measurements = measurements
        self._places: dict[Word, int] = {}
        self._forms = [self._forms_of(mp, all_wires) for mp in measurements]
        observables.check_size(len(self._places))
        self.words = list(self._places)

    def _place(self, words: Iterable[Word]) -> np.ndarray:
        return np.array([self._places.setdefault(w, len(self._places)) if w else -1 for w in words])

    def _sum(self, terms: PauliSum) -> _Sum:
        sizes = [abs(c) for c in terms.values() if is_constant(c)]
        if any(is_constant(c) and abs(c.imag) > 1e-8 * max(sizes) for c in terms.values()):
            raise ValueError(
                "esd needs Hermitian observables, but one has complex Pauli coefficients."
            )
        (identity,) = real_coefficients([terms.get(IDENTITY, 0.0)])
        return _Sum(self._place(terms), real_coefficients(terms.values()), identity)

    def _forms_of(
        self, mp: MeasurementProcess, all_wires: Sequence[Hashable]
    ) -> list[_Sum | _Distribution]:
        if isinstance(mp, ExpectationMP):
            return [self._sum(observables.expand(mp.obs))]
        if isinstance(mp, VarianceMP):
            return [
                self._sum(expand(mp.obs))
                for expand in (observables.expand, observables.expand_square)
            ]
        wires = mp.wires or all_wires
        bases = dict.fromkeys(wires, 3) if mp.obs is None else observables.pauli_bases(mp.obs)
        if bases is None:
            observables.check_size(8 ** len(wires))
            rotation = qml.tape.QuantumScript([qml.Identity(wires), *mp.diagonalizing_gates()])
            rows = qml.matrix(rotation, wire_order=wires)
            return [
                self._sum(observables.expand(qml.Projector(qml.math.conj(r), wires))) for r in rows
            ]
        observables.check_size(2 ** len(wires))
        choices = product(*([(), ((wire, bases[wire]),)] for wire in wires))
        return [_Distribution(self._place(frozenset(sum(choice, ())) for choice in choices))]

    def weights(self) -> np.ndarray:
        """The sum of each string's squared coefficients."""
        weights = np.zeros(len(self.words) + 1)
        for form in (form for forms in self._forms for form in forms):
            np.add.at(weights, form.places, form.weights())
        return weights[:-1]

    def forms(self, values: TensorLike) -> TensorLike:
        """All forms without their identity parts, side by side on the last axis."""
        pieces = [form.traceless(values) for forms in self._forms for form in forms]
        return qml.math.concatenate(pieces, axis=-1) if len(pieces) > 1 else pieces[0]

    def results(self, totals: TensorLike) -> Any:
        """What the plain circuit would return, given the normalised forms."""
        columns = iter(range(qml.math.shape(totals)[-1]))
        results = []
        for mp, forms in zip(self._measurements, self._forms, strict=True):
            pieces = []
            for form in forms:
                own = list(
                    islice(columns, len(form.places) if isinstance(form, _Distribution) else 1)
                )
                pieces.append(_plus(totals[..., own[0] : own[-1] + 1], form.identity))
            if isinstance(mp, ProbabilityMP):
                results.append(qml.math.concatenate(pieces, axis=-1))
            else:
                value = pieces[1] - pieces[0] ** 2 if isinstance(mp, VarianceMP) else pieces[0]
                results.append(value[0] if qml.math.ndim(value) == 1 else value[:, 0])
        return results[0] if len(results) == 1 else tuple(results)


def _plus(tensor: TensorLike, number: TensorLike) -> TensorLike:
    if isinstance(tensor, np.ndarray) and not is_constant(number):
        tensor = observables.like(tensor, number)
    return tensor + (float(number) if is_constant(number) else number)
