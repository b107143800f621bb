"""The step of ``zne``: run the circuits at several levels of noise, and fit the results."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, islice, zip_longest
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.measurements import ClassicalShadowMP, CountsMP, MeasurementProcess, SampleMP

from ...errors import MitigationWarning
from ...observables import as_scalar
from ..experiment import Circuit, Experiment, Part, Section
from ..marks import is_amplifiable, is_reset
from ..purification.pauli_expansion import bounds_of, fully_mixed
from ..recipe import Each, Fitted, Gather, Node, Notes, Outcome, Recipe
from ..step import Memory, Step, Target
from .extrapolator import Extrapolator
from .folding import count_foldable, fold_gates, reached_factor
from .scaling import Scaler


@dataclass(frozen=True, eq=False)
class Extrapolate:
    """Fits each measurement.

    ``floors`` are their values at endless noise, if the fit uses them, and ``bounds`` the least and
    the most that each can be, where that is known.
    """

    factors: tuple[float, ...]
    fit: Extrapolator
    floors: tuple[Any, ...]
    bounds: tuple[tuple[float, float] | None, ...] = ()

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        columns = zip(*(outcome.values for outcome in outcomes), strict=True)
        values = []
        for column, floor, bounds in zip_longest(columns, self.floors, self.bounds):
            points = qml.math.stack(column)
            value = self.fit(self.factors, points, "value", outcomes[0].variance, floor, bounds)
            notes.fits.append(Fitted("value", self.factors, points, value))
            values.append(as_scalar(value))
        return Outcome(tuple(values), outcomes[0].shots)


@dataclass(frozen=True, eq=False)
class Repeat:
    """Follows a whole recipe to its end, for its circuits' outcomes at one scale factor."""

    recipe: Recipe

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        return self.recipe(outcomes, notes)


@dataclass(frozen=True, eq=False)
class Amplify(Step):
    """See :func:`pennylane_esd.zne`. The target ``"copies"`` is the compiled circuit."""

    scale_factors: tuple[float, ...] | None
    fit: Extrapolator
    amplify: str | None
    target: str
    ratio: bool

    name: ClassVar[str] = "zne"

    @property
    def fits_the_ratio(self) -> bool:
        return self.ratio or self.target == "all"

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        for circuit in experiment.circuits:
            self._check(circuit)
        if self.target == "bridge" and not any(c.has(Part.BRIDGE) for c in experiment.circuits):
            return experiment  # one copy, and Shadows, have no noise of that kind to remove
        variants = _Variants(self, target)
        if self.ratio or self.target in ("copies", "all"):
            return self._of_the_answer(experiment, variants)

        def expand(circuit: Circuit) -> tuple[Sequence[Circuit], Node]:
            circuits, factors = variants.of(circuit)
            if self.target == "bridge":
                return circuits, Gather(factors, self.fit)
            return circuits, self._fit_of(circuit.measurements, factors)

        return experiment.expand(expand)

    def _of_the_answer(self, experiment: Experiment, variants: "_Variants") -> Experiment:
        """Repeat the whole experiment at each factor, and fit what it returns."""
        rows, reached = zip(*map(variants.of, experiment.circuits), strict=True)
        if not (several := [factors for factors in reached if len(factors) > 1]):
            raise nothing_to_amplify()
        factors = tuple(np.mean(several, axis=0).round(12).tolist())
        circuits = [row[index % len(row)] for index in range(len(factors)) for row in rows]
        fit = self._fit_of(experiment.asked, factors)
        stages = (
            Each((Repeat(experiment.recipe),) * len(factors), (len(rows),) * len(factors)),
            Each((fit,), (len(factors),)),
        )
        recipe = replace(experiment.recipe, stages=stages)
        return replace(experiment, circuits=tuple(circuits), recipe=recipe)

    def _fit_of(
        self, measurements: Sequence[MeasurementProcess], factors: tuple[float, ...]
    ) -> Extrapolate:
        floors = fully_mixed(measurements) if self.fit.needs_floor else (0.0,) * len(measurements)
        return Extrapolate(factors, self.fit, floors, tuple(map(bounds_of, measurements)))

    def parts(self, circuit: Circuit) -> frozenset[Part]:
        """The change of basis goes with the last part that comes before it."""
        if self.target in ("circuit", "all"):
            return frozenset(Part)
        part = Part.BRIDGE if self.target == "bridge" else Part.COPY
        is_last = (part is Part.BRIDGE) == circuit.has(Part.BRIDGE)
        return frozenset({part, Part.BASIS} if is_last else {part})

    def _check(self, circuit: Circuit) -> None:
        origin = None if circuit.blurred else circuit.origin
        if self.target in ("bridge", "all") and (origin is None or origin.implied):
            raise TransformError(
                "zne found no bridge. The order of the decorators is @zne, then @esd, then "
                "@qml.qnode, and no transform between the first two may rebuild the measurements "
                "or the compiled gates. To extrapolate the noise of the circuit itself, pass "
                'target="circuit".'
            )
        if self.target == "copies" and circuit.blurred:
            raise TransformError(
                "zne cannot tell the copies from the bridge, as a transform has rebuilt the "
                "compiled gates or the measurements. Move that transform above zne."
            )
        if self.target == "circuit" and origin:
            raise TransformError(
                'The order of the decorators is @esd, then @zne(target="circuit"), then '
                '@qml.qnode. To amplify the copies and the bridge together, pass target="all".'
            )
        if origin and circuit.amplified & self.parts(circuit):
            raise TransformError(f"zne has been applied to the {self.target} twice. Apply it once.")
        for mp in circuit.measurements:
            if isinstance(mp, SampleMP | CountsMP | ClassicalShadowMP):
                raise ValueError(
                    f"zne cannot extrapolate the measurement {mp}. "
                    "Return qml.expval, qml.var or qml.probs."
                )


class _Variants:
    """Each circuit at each scale factor. A section that circuits share is amplified once."""

    def __init__(self, step: Amplify, target: Target) -> None:
        self._step = step
        self._target = target
        self._has_channels = target.memory.of(_has_channels)
        scale = Scaler()
        self._scaled = cache(
            lambda section, factor: Section(section.part, scale(section.ops, factor))
        )
        self._folded = partial(target.memory.of(_fold), target.memory)
        self._reached = cache(self._reach)

    def of(self, circuit: Circuit) -> tuple[list[Circuit], tuple[float, ...]]:
        step, parts = self._step, self._step.parts(circuit)
        chosen = [section for section in circuit.sections if section.part in parts]
        has_channels = any(map(self._has_channels, chosen))
        folding = step.amplify == "fold" or (step.amplify is None and not has_channels)
        count = max(3, step.fit.fewest_points)
        spacing = 2 if folding else 1
        factors = step.scale_factors or tuple(1.0 + spacing * k for k in range(count))
        amplified = circuit.amplified | parts if circuit.origin else frozenset()

        changes: list[dict[Section, Section]]
        # The changes of basis differ between circuits that must keep one and the same state.
        body = tuple(section for section in chosen if section.part is not Part.BASIS)
        if folding and (reached := self._reached(body, factors, circuit.exact_gates)):
            factors = reached
            bases = tuple(section for section in chosen if section.part is Part.BASIS)
            changes = [
                self._changes(body, factor, circuit) | self._changes(bases, factor, circuit)
                for factor in factors
            ]
        elif has_channels and not folding:
            changes = [
                {section: self._scaled(section, factor) for section in chosen} for factor in factors
            ]
        elif circuit.origin and circuit.origin.size > 1:  # the noise may be in its other circuits
            factors, changes = (1.0,), [{}]
        else:
            raise ValueError("zne found no gate to fold.") if folding else nothing_to_amplify()
        return [
            circuit.but(
                sections=tuple(new.get(s, s) for s in circuit.sections), amplified=amplified
            )
            for new in changes
        ], factors

    def _changes(self, run: tuple[Section, ...], factor: float, circuit: Circuit) -> dict:
        folded = self._folded(run, factor, circuit.exact_gates, self._target.compiles)
        return dict(zip(run, folded, strict=True))

    def _reach(
        self, sections: tuple[Section, ...], factors: tuple[float, ...], exact: frozenset | None
    ) -> tuple[float, ...] | None:
        if min(factors) < 1:
            raise ValueError(
                f"Folding can only add noise, so scale_factors must be 1 or more, "
                f"but one is {min(factors):g}."
            )
        count = self._target.memory.of(_foldable)(sections, exact)
        reached = [reached_factor(count, factor) for factor in factors] if count else []
        if len(set(reached)) < len(reached):
            raise ValueError(
                f"Folding whole gates takes the scale factors {list(factors)} to {reached}, "
                "which has a repeated one. Spread them further apart; 1, 3, 5 are always reached."
            )
        if self._target.hides_noise:
            _warn_of_noise_that_stays([op for section in sections for op in section.ops])
        return tuple(reached) or None


def _has_channels(section: Section) -> bool:
    return any(map(is_amplifiable, section.ops))


def _foldable(sections: tuple[Section, ...], exact: frozenset | None) -> int:
    return count_foldable([op for section in sections for op in section.ops], exact or ())


def _fold(
    memory: Memory,
    sections: tuple[Section, ...],
    factor: float,
    exact: frozenset | None,
    fenced: bool,
) -> list[Section]:
    """The folds are spread over all the sections, unless each gate gets as many."""
    folds_all_alike = len(sections) > 1 and factor % 2 == 1
    if folds_all_alike and not any(map(memory.of(_has_any_channel), sections)):
        return [memory.of(_fold)(memory, (one,), factor, exact, fenced)[0] for one in sections]
    ops = [op for section in sections for op in section.ops]
    pieces = iter(fold_gates(ops, factor, exact, fenced))
    return [
        Section(section.part, list(chain.from_iterable(islice(pieces, len(section.ops)))))
        for section in sections
    ]


def _has_any_channel(section: Section) -> bool:
    """A fold repeats the channels behind its gate, which may lie in the next section."""
    return any(issubclass(kind, qml.operation.Channel) for kind in set(map(type, section.ops)))


def _warn_of_noise_that_stays(ops: Sequence[qml.operation.Operator]) -> None:
    names = {"a reset" for op in ops if is_reset(op)} | {
        op.name for op in ops if isinstance(op, qml.StatePrep)
    }
    if names:
        warnings.warn(
            f"zne cannot fold {', '.join(sorted(names))}, which has no inverse, so any noise that "
            "the device adds to it stays in the result. Write a state preparation as gates, or "
            "put the noise on the tape as channels, which are amplified.",
            MitigationWarning,
            stacklevel=2,
        )


def nothing_to_amplify() -> Exception:
    return ValueError(
        "zne found no channel that it may amplify. Give esd a bridge_noise or add the noise under "
        'zne; for noise that only the device has, use amplify="fold".'
    )
