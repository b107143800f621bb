"""The one value that passes from step to step: circuits, and the recipe for their results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, cached_property
from itertools import chain, groupby
from typing import Any

import pennylane as qml
from pennylane.measurements import MeasurementProcess, Shots
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..basics.findings import Concern, Finding
from .layout import Layout
from .notes import Notes
from .recipe import Each, Node, Outcome, Recipe
from .traced_results import is_nested

_FEWEST_SHOTS = 4  # which leave a twirl two draws, each with an error bar

NOT_LINEAR = (
    "The mitigated value is a ratio, so a transform that combines or differentiates raw results "
    "cannot be applied to it."
)


class Part(Enum):
    """What operations are for. ``BASIS`` turns the measured letters into Z."""

    COPY = "copy"
    BRIDGE = "bridge"
    BASIS = "basis"


@dataclass(frozen=True, eq=False)
class Section:
    """Consecutive operations of one part. Circuits share the sections that they have in common."""

    part: Part
    ops: Sequence[Operator]

    @property
    def untwirled(self) -> "Section":
        """The section of which it is a draw, or else itself."""
        return self


@dataclass(frozen=True, eq=False)
class Draws:
    """What the circuits that ``twirl`` has made of one circuit have in common.

    If one circuit stands for their mean, ``sample`` gives a draw's sections for each number.
    The draws within a ``block`` depend on each other, so only blocks show their scatter.
    """

    count: int
    sample: Callable[[int], tuple[Section, ...]] | None = None
    block: int = 1


@dataclass(frozen=True, eq=False)
class Origin:
    """What the circuits that ``purify`` has made of one circuit have in common.

    Attributes:
        layout: Their wires; ``pinned`` if the user has chosen them.
        asked: The user's measurements.
        outline: The sections of the first circuit, by which a compiler places them all.
        size: The number of circuits.
        mirrored: The copy is run backwards after the bridge.
        multilinear: Their results are multiplied with each other.
        implied: The user has not asked for ``esd``; the measurements were only split into strings.
    """

    layout: Layout
    pinned: bool
    asked: tuple[MeasurementProcess, ...]
    outline: tuple[Section, ...]
    size: int
    mirrored: bool
    multilinear: bool
    implied: bool


@dataclass(frozen=True, eq=False)
class Circuit:
    """A tape whose operations say which part they belong to.

    Attributes:
        origin: None before ``purify``.
        group: Which of the scheme's groups it belongs to.
        blurred: A foreign transform has made it impossible to tell the parts apart.
        like: For a circuit that calibrates a bridge, the sections of the one it stands for.
        exact_gates: None before ``compile``; then the native gates that have no noise.
        amplified: The parts whose noise has been raised.
        folds: For each ``zne``, the scale factor, and which of its patterns of folds this is.
        draws: None, unless it is twirled.
        source: The user's own tape, as long as no step has changed it.
    """

    sections: tuple[Section, ...]
    measurements: tuple[MeasurementProcess, ...]
    shots: Shots
    origin: Origin | None = None
    group: int = 0
    blurred: bool = False
    like: tuple[Section, ...] | None = None
    exact_gates: frozenset[str] | None = None
    amplified: frozenset[Part] = frozenset()
    folds: tuple[tuple[float, int], ...] = ()
    draws: Draws | None = None
    source: QuantumScript | None = field(default=None, repr=False)

    @classmethod
    def of(cls, tape: QuantumScript) -> "Circuit":
        whole = Section(Part.COPY, tape.operations)
        return cls((whole,), tuple(tape.measurements), tape.shots, source=tape)

    def but(self, **changes: Any) -> "Circuit":
        return replace(self, source=None, **changes)

    @property
    def ops(self) -> list[Operator]:
        return list(chain.from_iterable(section.ops for section in self.sections))

    @property
    def tape(self) -> QuantumScript:
        if self.source is not None:
            return self.source
        return QuantumScript(self.ops, self.measurements, self.shots)

    def has(self, part: Part) -> bool:
        return any(section.part is part and section.untwirled.ops for section in self.sections)

    def outcome(self, result: Any, shots: int | None) -> Outcome:
        values = result if len(self.measurements) > 1 else (result,)
        if not is_nested(values) or len(values) != len(self.measurements):
            raise foreign_results()
        return Outcome(tuple(values), shots)


@dataclass(frozen=True, eq=False)
class Experiment:
    """``asked`` are the measurements that the recipe answers, and ``shots`` the user's.

    ``findings`` are those of the steps. Whoever has built it for a user must warn of them.
    """

    circuits: tuple[Circuit, ...]
    recipe: Recipe
    asked: tuple[MeasurementProcess, ...]
    shots: Shots
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, circuit: Circuit) -> "Experiment":
        return cls((circuit,), Recipe(), circuit.measurements, circuit.shots)

    def expand(
        self, function: Callable[[Circuit], tuple[Sequence[Circuit], Node | None]]
    ) -> "Experiment":
        """Replace each circuit by several, whose outcomes a node makes into its own again."""
        groups, nodes = zip(*map(function, self.circuits), strict=True)
        recipe = self.recipe
        if any(node is not None for node in nodes):
            recipe = recipe.after(Each(nodes, tuple(map(len, groups))))
        return replace(self, circuits=tuple(chain.from_iterable(groups)), recipe=recipe)

    def rewrite(self, function: Callable[[Section], Section]) -> "Experiment":
        """Change the operations, and not what the results mean."""
        once = cache(function)  # so that shared sections stay shared
        circuits = (
            circuit.but(sections=tuple(map(once, circuit.sections))) for circuit in self.circuits
        )
        return replace(self, circuits=tuple(circuits))

    @property
    def sections(self) -> list[Section]:
        """Each distinct section."""
        return list(dict.fromkeys(s for circuit in self.circuits for s in circuit.sections))

    @property
    def twirls(self) -> list[tuple[int, int, int]]:
        """For each twirled circuit: where its circuits start, their number, and that of its blocks.

        A later step may have made several circuits of each draw.
        """
        found, start = [], 0
        for draws, circuits in groupby(self.circuits, key=lambda circuit: circuit.draws):
            size = len(list(circuits))
            if draws:
                found.append((start, size, draws.count // draws.block))
            start += size
        return found

    @cached_property
    def tapes(self) -> list[QuantumScript]:
        return [circuit.tape for circuit in self.circuits]

    def value(self, results: Sequence[Any]) -> Any:
        """What the user's measurements return, from a device's results. It warns as it reads."""
        return self._for_each_bin(results, lambda outcome, _: outcome.result)

    def trace(self, results: Sequence[Any]) -> Any:
        """Tr[ρ₁…ρₙ] alone."""
        return self._for_each_bin(results, lambda _, notes: notes.traces[0])

    def _for_each_bin(self, results: Sequence[Any], pick: Callable[[Outcome, Notes], Any]) -> Any:
        def finish(results: Iterable[Any], shots: Iterable[int | None]) -> Any:
            outcomes = [
                circuit.outcome(*pair)
                for circuit, *pair in zip(self.circuits, results, shots, strict=True)
            ]
            notes = Notes()
            answer = self.recipe([*outcomes, *self.recipe.stored], notes)
            notes.warn()
            return pick(answer, notes)

        shots = [circuit.shots for circuit in self.circuits]
        if not self.shots.has_partitioned_shots:
            return finish(results, [allotted.total_shots for allotted in shots])
        bins = list(zip(*shots, strict=True))
        if any(not is_nested(result) or len(result) != len(bins) for result in results):
            raise foreign_results()
        return tuple(map(finish, zip(*results, strict=True), bins))


def shared(shots: Shots, count: int, least: int = 0) -> Shots:
    """All of ``count`` circuits get the same, as IBM's Sampler demands, and the rest is not taken.

    Each gets ``least`` all the same, if the whole has so many.
    """
    shares = [max(total // count, min(total, least)) for total in shots]
    return Shots(shares if shots.has_partitioned_shots else shares[0]) if shots else shots


def sharing_shots(
    circuits: Sequence[Circuit], node: Node, findings: list[Finding]
) -> tuple[list[Circuit], Node | None]:
    """For circuits that together stand for one, and whose outcomes the node joins."""
    if len(circuits) == 1:
        return list(circuits), None
    shots = shared(circuits[0].shots, len(circuits), _FEWEST_SHOTS)
    if shots and (taken := len(circuits) * shots.total_shots) > circuits[0].shots.total_shots:
        cause = (
            f"A circuit runs as {len(circuits):,} circuits with other folds or flips, which take "
            f"{taken:,} shots in the place of {circuits[0].shots.total_shots:,}"
        )
        advice = "Give more shots, or zne scale factors with a smaller denominator."
        findings.append(Finding(Concern.REMARK, cause, advice))
    return [circuit.but(shots=shots) for circuit in circuits], node


def foreign_results() -> Exception:
    return qml.exceptions.TransformError(
        f"esd did not get its circuits' own results: the identity does not have the value 1. "
        f"{NOT_LINEAR} Differentiate with qml.grad and a diff_method instead. If no transform "
        "follows esd, check that the prepared state is normalised."
    )
