"""The step of ``twirl``: each circuit becomes several draws, which share its shots."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.measurements import Shots
from pennylane.operation import Operator

from ...basics.errors import RefusalError
from ...basics.findings import Concern
from ..experiment import Circuit, Draws, Experiment, Part, Section, shared
from ..readout.raw_shots import Pool, is_raw
from ..recipe import Mean, Node
from ..step import Step, Target
from .draws import BLOCK, SlottedSection
from .gates import TWIRLABLE

FEWEST_DRAWS = 2  # to see their scatter
FEWEST_BALANCED = 4 * BLOCK  # draws, to see that of their blocks
FEWEST_SHOTS = 2  # of a draw, to see theirs
MOST_SAMPLES = 16  # of the draws of one circuit, for a prediction

_SHOTS_OF_A_DRAW = 500
_FEW_SHOTS = 32  # with fewer to a draw, rounding would lose more than 3% of the shots
_USUAL_DRAWS = 32
_MOST_DRAWS = 256
_FEWEST_IN_ALL = 128
_EXACT_IN_ALL = 1024  # circuits without shots
_MOST_IN_ALL = 4096
_MOST_OPERATIONS = 200_000_000


@dataclass(frozen=True, eq=False)
class Twirl(Step):
    """See :func:`pennylane_esd.twirl`."""

    draws: int | None = None
    seed: int | None = None
    balanced: bool = False

    name: ClassVar[str] = "twirl"

    def adapt(self, target: Target) -> Target:
        averages = target.averages_twirls and self.draws is None
        return replace(target, averages_twirls=averages, draws_twirls=not averages)

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        slotted_of = _slotted(experiment, target)
        if target.averages_twirls and not experiment.shots:
            return _averaged(experiment, slotted_of, target)
        counts = self._counts(experiment, slotted_of)
        balanced = self.balanced and min(counts.values(), default=0) >= FEWEST_BALANCED
        block = BLOCK if balanced else 1
        counts = {circuit: count - count % block for circuit, count in counts.items()}
        needed: Counter[Section] = Counter()
        for circuit in experiment.circuits:  # one may stand there several times
            for section in circuit.sections:
                needed[section] += counts.get(circuit, 0)
        _check_size(needed)
        seeded = self.seed is not None
        rng = np.random.default_rng([self.seed or 0, target.repeat]) if seeded else target.new_rng()
        supply = {
            section: slotted_of[section].draws(needed[section], rng, balanced)
            for section in slotted_of
        }

        def expand(circuit: Circuit) -> tuple[list[Circuit], Node | None]:
            if circuit not in counts:
                return [circuit], None
            draws = Draws(counts[circuit], block=block)
            rows = (
                tuple(next(supply[s]) if s in supply else s for s in circuit.sections)
                for _ in range(draws.count)
            )
            node: Node
            if is_raw(circuit.measurements[0]):
                shares, node = _exact_shares(circuit.shots, draws.count), Pool()
            else:
                shares, node = [shared(circuit.shots, draws.count)] * draws.count, Mean()
            pairs = zip(rows, shares, strict=True)
            return [circuit.but(sections=r, shots=shots, draws=draws) for r, shots in pairs], node

        return experiment.expand(expand)

    def _counts(
        self, experiment: Experiment, slotted_of: Mapping[Section, SlottedSection]
    ) -> dict[Circuit, int]:
        """The number of draws of each circuit that has a gate to twirl."""
        twirled = [c for c in experiment.circuits if any(s in slotted_of for s in c.sections)]
        return {circuit: self._count(circuit.shots, len(twirled)) for circuit in twirled}

    def _count(self, shots: Shots, n_circuits: int) -> int:
        if not shots:
            return self.draws or max(FEWEST_DRAWS, min(_USUAL_DRAWS, _EXACT_IN_ALL // n_circuits))
        total = min(shots)
        if total < FEWEST_DRAWS * FEWEST_SHOTS:
            raise RefusalError(
                f"twirl needs {FEWEST_DRAWS * FEWEST_SHOTS} shots for each circuit, to share "
                f"between its draws, but one has {total}. Give more shots."
            )
        usual = default_draws(total, n_circuits, self.balanced)
        return min(self.draws or usual, total // FEWEST_SHOTS)


def _exact_shares(shots: Shots, count: int) -> list[Shots]:
    """Samples are returned one by one, so none may be left out."""
    shares = ([(total + draw) // count for total in shots] for draw in range(count))
    return [Shots(share if shots.has_partitioned_shots else share[0]) for share in shares]


def default_draws(shots: int, n_circuits: int, balanced: bool = False) -> int:
    """Draws grow with the shots, so that their scatter falls as the shot noise does."""
    fewest = FEWEST_BALANCED if balanced else fewest_draws(n_circuits)
    wanted = max(fewest, shots // _SHOTS_OF_A_DRAW)
    most = min(_MOST_DRAWS, _MOST_IN_ALL // n_circuits, shots // _FEW_SHOTS)
    return max(FEWEST_DRAWS, min(wanted, most))


def fewest_draws(n_circuits: int) -> int:
    """With these the scatter, and so the error bar, is well known."""
    return max(FEWEST_DRAWS, min(_USUAL_DRAWS, -(-_FEWEST_IN_ALL // n_circuits)))


@dataclass(frozen=True, eq=False)
class MeanTwirl(Twirl):
    """For predictions: each circuit is the mean over all draws, and can give samples of them."""

    def adapt(self, target: Target) -> Target:
        return target

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        slotted_of = _slotted(experiment, target)
        counts = self._counts(experiment, slotted_of)

        @cache  # circuits share each sample, so that a simulator runs it only once
        def drawn(place: int, section: Section) -> list[Section]:
            if section not in slotted_of:
                return [section] * MOST_SAMPLES
            return list(slotted_of[section].draws(MOST_SAMPLES, np.random.default_rng(place)))

        def sample(circuit: Circuit, number: int) -> tuple[Section, ...]:
            return tuple(drawn(*placed)[number] for placed in enumerate(circuit.sections))

        averaged = _averaged(experiment, slotted_of, target)
        circuits = [
            mean.but(draws=Draws(counts[circuit], partial(sample, circuit)))
            if circuit in counts
            else mean
            for circuit, mean in zip(experiment.circuits, averaged.circuits, strict=True)
        ]
        return replace(averaged, circuits=tuple(circuits))


def _slotted(experiment: Experiment, target: Target) -> dict[Section, SlottedSection]:
    """Of the sections that have a gate to twirl."""
    origins = (circuit.origin for circuit in experiment.circuits)
    if any(o and o.multilinear for o in origins) and not experiment.recipe.multilinear:
        raise TransformError(
            "Shadows multiplies the results of its circuits, so twirl must see them all at once, "
            "to give each a draw of its own. Apply it to the QNode, and not to a tape."
        )
    if any(_postselects(op) for section in experiment.sections for op in section.ops):
        raise RefusalError(
            "twirl cannot follow postselection: its draws would keep different shares of their "
            "shots, which biases their mean. Measure that wire at the end, and condition on it in "
            "qml.probs."
        )
    mirrored = (c for c in experiment.circuits if c.origin and c.origin.mirrored)
    backwards = {s for circuit in mirrored for s in circuit.sections[1:] if s.part is Part.COPY}
    cut_into_slots = target.memory.of(SlottedSection)
    slotted_of = {
        s: cut_into_slots(s, target.gates, s in backwards, s.part in target.folded_parts)
        for s in experiment.sections
    }
    if skipped := sorted({name for slotted in slotted_of.values() for name in slotted.skipped}):
        target.note(
            Concern.REMARK,
            f"twirl leaves {', '.join(skipped)} as it is, with any coherent error",
            f"It takes {TWIRLABLE}. Put @machine.compile under it, which writes every gate in "
            "those.",
        )
    return {section: slotted for section, slotted in slotted_of.items() if slotted.n_gates}


def _postselects(op: Operator) -> bool:
    is_midway = isinstance(op, qml.ops.MidMeasure) and op.postselect is not None
    return is_midway or isinstance(op, qml.Projector)


def _averaged(
    experiment: Experiment, slotted_of: Mapping[Section, SlottedSection], target: Target
) -> Experiment:
    if target.averages_twirls and not all(t.has_only_pauli_noise for t in slotted_of.values()):
        raise RefusalError(
            "A channel follows a twirled gate, and the emulator cannot take one mean of that and "
            "of its own noise. Give twirl a number of draws."
        )
    return experiment.rewrite(lambda s: slotted_of[s].mean if s in slotted_of else s)


def _check_size(needed: Mapping[Section, int]) -> None:
    operations = sum(count * len(section.ops) for section, count in needed.items())
    if operations > _MOST_OPERATIONS:
        raise RefusalError(
            f"These draws would have {operations:,} operations in all, and twirl takes "
            f"{_MOST_OPERATIONS:,}. Give it fewer draws."
        )
