"""Sections at each scale factor. One that circuits share is amplified once, and stays shared."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import lcm
from typing import Protocol

from ...basics.findings import Concern
from ...basics.identity import once_for_each
from ..experiment import Section
from ..marks import is_amplifiable
from ..step import Target
from .folding import Folder, Rules, reached_factors
from .scaling import scaled

Changes = dict[Section, Section]
"""What stands in the place of some sections of a circuit."""

_UNCHANGED: list[list[Changes]] = [[{}]]


class Amplifier(Protocol):
    """``factors`` are those that it reaches."""

    factors: tuple[float, ...]

    def changes(self, sections: Sequence[Section]) -> list[list[Changes]]:
        """Those of each pattern at each factor, or only one if there is nothing to amplify."""


def has_noise_to_scale(section: Section) -> bool:
    return any(map(is_amplifiable, section.ops))


class ByScaling:
    def __init__(self, factors: tuple[float, ...], target: Target) -> None:
        self.factors = factors
        self._has_noise = target.memory.of(has_noise_to_scale)
        self._of_op = once_for_each(scaled)
        self._scaled = cache(self._of_section)

    def _of_section(self, section: Section, factor: float) -> Section:
        return Section(section.part, [new for op in section.ops for new in self._of_op(op, factor)])

    def changes(self, sections: Sequence[Section]) -> list[list[Changes]]:
        if not any(map(self._has_noise, sections)):
            return _UNCHANGED
        return [[{s: self._scaled(s, factor) for s in sections}] for factor in self.factors]


class ByFolding:
    """``exact_gates`` are None, unless the circuits have been compiled for a machine."""

    def __init__(
        self, factors: tuple[float, ...], exact_gates: frozenset[str] | None, target: Target
    ) -> None:
        self._reached = reached_factors(factors)
        self.factors = tuple(map(float, self._reached))
        self._target = target
        self._rules = Rules(
            exact_gates=exact_gates or frozenset(),
            has_free_z=target.has_free_z if exact_gates is None else "RZ" in exact_gates,
            has_own_noise=target.hides_noise or target.adds_noise or exact_gates is not None,
            compiles=target.compiles,
        )

    def changes(self, sections: Sequence[Section]) -> list[list[Changes]]:
        folders = {s: self._target.memory.of(_folder)(s, self._rules) for s in sections}
        if self._target.hides_noise:
            _note_noise_that_stays(list(folders.values()), self._target)
        if not any(folder.has_noise for folder in folders.values()):
            return _UNCHANGED
        return [self._patterns(folders, factor) for factor in self._reached]

    def _patterns(self, folders: dict[Section, Folder], factor: Fraction) -> list[Changes]:
        """Each pattern of a section comes equally often, whatever change of basis follows it."""
        folded = self._target.memory.of(_folded)
        counts = {section: folder.n_patterns(factor) for section, folder in folders.items()}
        return [
            {s: folded(s, folder, factor, pattern % counts[s]) for s, folder in folders.items()}
            for pattern in range(lcm(*counts.values()))
        ]


def _folder(section: Section, rules: Rules) -> Folder:
    return Folder(section.ops, rules)


def _folded(section: Section, folder: Folder, factor: Fraction, pattern: int) -> Section:
    return Section(section.part, folder.folded(factor, pattern))


def _note_noise_that_stays(folders: Sequence[Folder], target: Target) -> None:
    if names := sorted({name for folder in folders for name in folder.irreversible}):
        target.note(
            Concern.SETUP,
            f"zne cannot fold {', '.join(names)}, which has no inverse, so any noise that the "
            "device adds to it stays in the result",
            "Write a state preparation as gates, and a measurement as the control of a gate, or "
            "put the noise on the tape as channels.",
        )
    if names := sorted({name for folder in folders for name in folder.unsure}):
        target.note(
            Concern.SETUP,
            f"zne folds {', '.join(names)} with an inverse of another kind, to which the device "
            "may give other noise",
            "The fit would then assume wrong scale factors. Give the gate's class an adjoint that "
            "returns the same class, or a decomposition.",
        )
