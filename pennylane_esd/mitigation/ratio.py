"""From the circuits' results to Tr[ρⁿO]/Tr[ρⁿ] (Method A) or Tr[ρⁿO]/λⁿ (Method B)."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import Shots
from pennylane.typing import TensorLike

from ..errors import MitigationWarning
from ..observables import as_scalar, column
from .concrete import inspect_values, is_nested
from .extrapolation import Amplified, Extrapolator
from .journal import current_journal
from .readout import Readout
from .schemes.scheme import Circuit, Reading

_ROUNDING = 1e-13  # an exact trace below this cannot be told from zero
_SIGMAS = 3

NOT_LINEAR = (
    "The mitigated value is a ratio, so a transform that combines or differentiates raw results "
    "cannot be applied to it."
)


class _Trace(NamedTuple):
    """A measured Tr[ρⁿ], and the variance that its shots would give it if it were zero."""

    value: TensorLike
    variance: float


class _Term(NamedTuple):
    """One group of circuits: its share of the numerators, and Tr[ρⁿ] if it measures that."""

    forms: TensorLike
    trace: _Trace | None


class Ratio:
    """The post-processing of one experiment."""

    def __init__(
        self,
        circuits: Sequence[Circuit],
        shots: Sequence[Shots],
        readout: Readout,
        eigenvalues: Sequence[TensorLike] | None,
    ) -> None:
        self._circuits = circuits
        self._shots = shots
        self._readout = readout
        self._eigenvalues = eigenvalues

    def value(self, results: Sequence[Any]) -> Any:
        """What the user's measurements return."""
        return self._for_each_bin(self._value, results)

    def trace(self, results: Sequence[Any]) -> Any:
        """Tr[ρ₁…ρₙ] alone."""
        return self._for_each_bin(lambda terms: as_scalar(_pooled(terms).value), results)

    def _for_each_bin(self, finish: Any, results: Sequence[Any]) -> Any:
        if not self._shots[0].has_partitioned_shots:
            return finish(self._terms(results, [shots.total_shots for shots in self._shots]))
        counts = list(zip(*self._shots, strict=True))
        if any(not is_nested(own) or len(own) != len(counts) for own in results):
            raise _foreign_results()
        bins = zip(zip(*results, strict=True), counts, strict=True)
        return tuple(finish(self._terms(*one)) for one in bins)

    def _value(self, terms: list[_Term]) -> Any:
        pooled = _pooled(terms) if any(term.trace for term in terms) else None
        if pooled:
            current_journal().traces.append(as_scalar(pooled.value))
        if self._eigenvalues is not None:
            return self._readout.results(
                sum(term.forms for term in terms) / prod(self._eigenvalues)
            )
        assert pooled is not None
        divisors = [term.trace or pooled for term in terms]
        for divisor in {id(divisor): divisor for divisor in divisors}.values():
            inspect_values(partial(_warn_if_small, np.sqrt(divisor.variance)), divisor.value)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = [t.forms / column(d.value) for t, d in zip(terms, divisors, strict=True)]
            return self._readout.results(sum(ratios))

    def _terms(self, results: Sequence[Any], shots: Sequence[int | None]) -> list[_Term]:
        """Average each group's circuits; under ``zne``, those with the same factors first."""
        alike: dict[tuple, list[tuple[list[Reading], int | None]]] = defaultdict(list)
        for circuit, result, count in zip(self._circuits, results, shots, strict=True):
            fit, factors, points = _points(result, len(circuit.measurements))
            alike[circuit.group, fit, factors].append(([_read(circuit, p) for p in points], count))
        if all(fit and len(factors) == 1 for _, fit, factors in alike):
            raise Amplified.nothing_to_amplify()

        circuit_of = {circuit.group: circuit for circuit in self._circuits}
        groups: dict[int, list[tuple[int, _Term]]] = defaultdict(list)
        for (group, fit, factors), members in alike.items():
            groups[group].append(
                (len(members), self._term(circuit_of[group], members, fit, factors))
            )
        return [_weighted(members) for members in groups.values()]

    def _term(
        self,
        circuit: Circuit,
        members: list[tuple[list[Reading], int | None]],
        fit: Extrapolator | None,
        factors: tuple[float, ...],
    ) -> _Term:
        def settle(name: str, points: list[TensorLike]) -> TensorLike:
            if fit is None or len(points) == 1:
                return points[0]
            return fit(factors, qml.math.stack(points), f"{name} of circuit {circuit.group}")

        by_factor = list(zip(*(readings for readings, _ in members), strict=True))
        forms = [
            self._forms(circuit, _mean([r.traces for r in own]), own[0].unit) for own in by_factor
        ]
        numerators = settle("numerator", forms) if len(circuit.words) else forms[0]
        if not circuit.measures_trace:
            return _Term(numerators, None)
        trace = settle("denominator", [_mean([r.trace for r in own]) for own in by_factor])
        variance = sum(1 / count for _, count in members if count) / len(members) ** 2
        return _Term(numerators, _Trace(trace, variance * (fit.gain(factors) ** 2 if fit else 1)))

    def _forms(self, circuit: Circuit, traces: TensorLike, unit: TensorLike) -> TensorLike:
        """The forms when every string that this circuit does not measure is zero."""
        places = np.full(len(self._readout.words) + 1, len(circuit.words))
        places[list(circuit.words)] = np.arange(len(circuit.words))
        padded = qml.math.concatenate([traces, 0 * column(unit)], axis=-1)
        return self._readout.forms(padded[..., places])


def _mean(values: list[TensorLike]) -> TensorLike:
    return values[0] if len(values) == 1 else sum(values) / len(values)


def _combined(weights: Sequence[float], traces: Sequence[_Trace]) -> _Trace:
    pairs = list(zip(weights, traces, strict=True))
    return _Trace(sum(w * t.value for w, t in pairs), sum(w**2 * t.variance for w, t in pairs))


def _weighted(members: list[tuple[int, _Term]]) -> _Term:
    if len(members) == 1:
        return members[0][1]
    weights = [count / sum(count for count, _ in members) for count, _ in members]
    forms = sum(weight * term.forms for weight, (_, term) in zip(weights, members, strict=True))
    traces = [term.trace for _, term in members if term.trace]
    return _Term(forms, _combined(weights, traces) if traces else None)


def _pooled(terms: list[_Term]) -> _Trace:
    """All measured traces, each weighted by its precision."""
    traces = [term.trace for term in terms if term.trace]
    if len(traces) == 1:
        return traces[0]
    precisions = [1 / float(trace.variance or 1) for trace in traces]
    return _combined([precision / sum(precisions) for precision in precisions], traces)


def _points(
    result: Any, n_measurements: int
) -> tuple[Extrapolator | None, tuple[float, ...], list[Sequence[Any]]]:
    """One circuit's results at each scale factor; without ``zne``, at the factor 1."""
    values = result if n_measurements > 1 else (result,)
    if not is_nested(values) or len(values) != n_measurements:
        raise _foreign_results()
    if isinstance(first := values[0], Amplified):
        return first.fit, first.factors, list(zip(*(value.points for value in values), strict=True))
    return None, (1.0,), [list(values)]


def _read(circuit: Circuit, values: Sequence[Any]) -> Reading:
    if is_nested(values[0]):
        raise _foreign_results()
    reading = circuit.read(values)
    inspect_values(_check_unit, reading.unit)
    return reading


def _check_unit(unit: np.ndarray) -> None:
    if np.isnan(unit).any():
        raise ValueError("The circuits of esd returned NaN. Check that all parameters are finite.")
    if not np.all(abs(unit - 1) < 1e-3):
        raise _foreign_results()


def _foreign_results() -> Exception:
    return qml.exceptions.TransformError(
        f"esd did not get its circuits' own results: the identity does not have the value 1. "
        f"{NOT_LINEAR} Differentiate with qml.grad and a diff_method instead. If no transform "
        "follows esd, check that the prepared state is normalised."
    )


def _warn_if_small(noise: float, trace: np.ndarray) -> None:
    smallest = float(trace.min())
    if smallest > max(_ROUNDING, _SIGMAS * noise):
        return
    if noise:
        cause = f"not clearly above zero, with a shot noise of {noise:.2g}"
        advice = "Use more shots or fewer copies."
    else:
        cause = "zero or negative"
        advice = "The copies do not overlap, or the bridge's noise has erased the signal."
    warnings.warn(
        f"The mitigated value is unreliable: its denominator Tr[ρⁿ] = {smallest:.3g} is {cause}. "
        f"{advice}",
        MitigationWarning,
        stacklevel=2,
    )
