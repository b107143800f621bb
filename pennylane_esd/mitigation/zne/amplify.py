"""The step of ``zne``: run the circuits at several levels of noise, and fit the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap, zip_longest
from typing import Any, ClassVar

import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.measurements import ClassicalShadowMP, CountsMP, MeasurementProcess, SampleMP

from ...basics.errors import RefusalError
from ...basics.observables import as_scalar
from ...channels import is_gate
from ..experiment import Circuit, Experiment, Part, Section, sharing_shots
from ..notes import Notes
from ..purification.pauli_expansion import bounds_of, fully_mixed, has_forms
from ..recipe import Each, Gather, Mean, Node, Outcome, Recipe
from ..step import Step, Target
from .amplifiers import Amplifier, ByFolding, ByScaling, Changes, has_noise_to_scale
from .extrapolator import Extrapolator, Scale

Row = list[list[Circuit]]
"""For each scale factor, the patterns of a circuit. One without noise has only the first."""


@dataclass(frozen=True, eq=False)
class Extrapolate:
    """Fits each measurement.

    ``floors``, ``bounds`` and ``spreads`` make up their :class:`Scale`.
    """

    factors: tuple[float, ...]
    fit: Extrapolator
    floors: tuple[Any, ...]
    bounds: tuple[tuple[float, float] | None, ...] = ()
    spreads: tuple[float, ...] = ()

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        columns = zip(*(outcome.values for outcome in outcomes), strict=True)
        spreads = self.spreads if self.fit.needs_floor else ()
        scales = starmap(Scale, zip_longest(self.floors, self.bounds, spreads))
        variance = outcomes[0].variance
        results = [
            self.fit(self.factors, qml.math.stack(column), "value", notes, variance, scale)
            for column, scale in zip(columns, scales, strict=True)
        ]
        return Outcome(tuple(map(as_scalar, results)), outcomes[0].shots)


@dataclass(frozen=True, eq=False)
class Repeat:
    """Follows a whole recipe to its end, for its circuits' outcomes at one scale factor."""

    recipe: Recipe

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        return self.recipe(outcomes, notes)


@dataclass(frozen=True, eq=False)
class Amplify(Step):
    """See :func:`pennylane_esd.zne`. The target ``"copies"`` is the compiled circuit.

    A target of None is settled when the steps are put in order. A recipe ``for_any_fit`` holds
    what other fits need too, as a job's counts may be fitted again.
    """

    scale_factors: tuple[float, ...] | None
    fit: Extrapolator
    amplify: str | None
    target: str | None
    ratio: bool
    for_any_fit: bool = False

    name: ClassVar[str] = "zne"

    @property
    def fits_the_ratio(self) -> bool:
        return self.ratio or self.target == "all"

    def adapt(self, target: Target) -> Target:
        if self.amplify == "channels":
            return target
        parts = {Part.BRIDGE} if self.target == "bridge" else set(Part)
        return replace(target, folded_parts=target.folded_parts | parts)

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        for circuit in experiment.circuits:
            self._check(circuit)
        if self.target == "bridge" and not any(c.has(Part.BRIDGE) for c in experiment.circuits):
            return experiment  # one copy, and Shadows, have no noise of that kind to remove
        amplifier = self._amplifier(experiment, target)
        rows = {circuit: self._row(circuit, amplifier) for circuit in experiment.circuits}
        if self.fits_the_ratio or self.target == "copies":
            amplified = self._of_the_answer(experiment, rows, amplifier.factors)
        else:
            amplified = experiment.expand(lambda c: self._of_one(c, rows[c], amplifier.factors))
        patterns_of = {patterns[0]: patterns for row in rows.values() for patterns in row}
        return amplified.expand(
            lambda first: sharing_shots(patterns_of[first], Mean(), target.findings)
        )

    def _chosen(self, circuit: Circuit) -> list[Section]:
        parts = self.parts(circuit)
        return [section for section in circuit.sections if section.part in parts]

    def _amplifier(self, experiment: Experiment, target: Target) -> Amplifier:
        """One for all circuits, since a fit takes them to have the same factors."""
        sections = {section for c in experiment.circuits for section in self._chosen(c)}
        has_channels = any(map(target.memory.of(has_noise_to_scale), sections))
        can_fold = min(self.scale_factors or [1]) >= 1
        needs_folds = not has_channels or (target.adds_noise and can_fold)
        folds = self.amplify == "fold" or (self.amplify is None and needs_folds)
        count, spacing = max(3, self.fit.fewest_points), 2 if folds else 1
        factors = self.scale_factors or tuple(1.0 + spacing * k for k in range(count))
        if folds:
            return ByFolding(factors, experiment.circuits[0].exact_gates, target)
        # A tape of esd comes alone, and the noise may be in the others.
        origin = experiment.circuits[0].origin
        is_a_part = origin is not None and origin.size > len(experiment.circuits)
        has_gates = any(is_gate(op) for section in sections for op in section.ops)
        if not has_channels and not is_a_part and has_gates:
            raise nothing_to_amplify()
        return ByScaling(factors, target)

    def _row(self, circuit: Circuit, amplifier: Amplifier) -> Row:
        marked = circuit.but(amplified=circuit.amplified | self.parts(circuit))

        def changed(new: Changes, factor: float, pattern: int) -> Circuit:
            sections = tuple(new.get(section, section) for section in circuit.sections)
            return marked.but(sections=sections, folds=(*circuit.folds, (factor, pattern)))

        by_factor = zip(amplifier.factors, amplifier.changes(self._chosen(circuit)), strict=False)
        return [
            [changed(new, factor, pattern) for pattern, new in enumerate(patterns)]
            for factor, patterns in by_factor
        ]

    def _of_one(
        self, circuit: Circuit, row: Row, factors: tuple[float, ...]
    ) -> tuple[list[Circuit], Node | None]:
        firsts = [patterns[0] for patterns in row]
        if self.target == "bridge":
            return firsts, Gather(factors if len(row) > 1 else (1.0,), self.fit)
        return firsts, self._fit_of(circuit.measurements, factors) if len(row) > 1 else None

    def _of_the_answer(
        self, experiment: Experiment, rows: Mapping[Circuit, Row], factors: tuple[float, ...]
    ) -> Experiment:
        """Repeat the whole experiment at each factor, and fit what it returns."""
        in_order = [rows[circuit] for circuit in experiment.circuits]
        count = max(map(len, in_order))
        circuits = tuple(row[index % len(row)][0] for index in range(count) for row in in_order)
        if count == 1:
            return replace(experiment, circuits=circuits)
        stages = (
            Each((Repeat(experiment.recipe),) * count, (len(in_order),) * count),
            Each((self._fit_of(experiment.asked, factors),), (count,)),
        )
        recipe = replace(experiment.recipe, stages=stages)
        return replace(experiment, circuits=circuits, recipe=recipe)

    def _fit_of(
        self, measurements: Sequence[MeasurementProcess], factors: tuple[float, ...]
    ) -> Extrapolate:
        bounds = tuple(map(bounds_of, measurements))
        has_floors = all(has_forms(mp) and mp.wires for mp in measurements)
        if not (self.fit.needs_floor or (self.for_any_fit and has_floors)):
            return Extrapolate(factors, self.fit, (0.0,) * len(measurements), bounds)
        floors, spreads = fully_mixed(measurements)
        return Extrapolate(factors, self.fit, floors, bounds, spreads)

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
                raise RefusalError(
                    f"zne cannot extrapolate the measurement {mp}. "
                    "Return qml.expval, qml.var or qml.probs."
                )


def nothing_to_amplify() -> Exception:
    return RefusalError(
        "zne found no channel that it may amplify. Give esd a bridge_noise or add the noise under "
        'zne; for noise that only the device has, use amplify="fold".'
    )
