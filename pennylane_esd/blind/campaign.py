"""The two rounds of one call: a pilot tries each method, and the best then get the shots.

Shots that have chosen a method would bias its value, so the pilot's serve only as evidence.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .allotment import Allotter
from .legs import FEWEST_SHOTS, Errand, Leg, errands_of
from .of_purification import verdicts_of_purification
from .of_zne import verdicts_of_zne
from .questions import Question, fingerprint
from .rounds import Errands, Finished, Venue
from .verdicts import Verdict

Place = tuple[int, int]
"""An element of a broadcast, and a measurement."""

_GAIN_OF_ZNE = 4  # about its standard error, over that of the raw value
_PLANNED = 200_000, 1_000_000  # the least and the most shots that a pilot for a precision prepares


class Ruling(NamedTuple):
    """The verdict that stands, and those of the pilot, of which ZNE's is the first."""

    verdict: Verdict
    pilot: Sequence[Verdict]
    overruled: Verdict | None = None


class Proceedings(NamedTuple):
    """``not_purified`` says, for each element, why its pilot has left purification out."""

    rulings: dict[Place, Ruling]
    pilot: Sequence[Finished]
    main: Sequence[Finished]
    not_purified: dict[int, str]


@dataclass(frozen=True)
class Campaign:
    """``shots`` is the most in all."""

    questions: Sequence[Question]
    venue: Venue
    shots: int
    precision: float | None
    seed: int | None

    def __post_init__(self) -> None:
        if self.shots < (fewest := FEWEST_SHOTS * len(self.questions)):
            raise ValueError(
                f"mitigate needs {FEWEST_SHOTS:,} shots for each set of parameters, so at least "
                f"{fewest:,} here, but it has {self.shots:,}."
            )

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.questions, self.shots, self.precision, self.seed)

    @property
    def pilot(self) -> Errands:
        return self._errands("pilot", lambda: [leg for legs, _ in self._pilots for leg in legs])

    def run(self, folder: Path) -> Proceedings:
        pilot = self.venue.run(self.pilot, folder / "pilot", self.fingerprint)
        tried = self._verdicts(pilot)
        tried = {place: [one.beside(own) for one in own] for place, own in tried.items()}
        errands = self._errands("main", partial(self._chosen_legs, tried, pilot))
        main = self.venue.run(errands, folder / "main", self.fingerprint)
        final = self._verdicts(main)
        rulings = {place: _ruling(final.get(place, ()), own) for place, own in tried.items()}
        return Proceedings(rulings, pilot, main, self._reasons())

    def _reasons(self) -> dict[int, str]:
        """A record must open even if today's calibration would refuse its pilot."""
        try:
            return {element: why for element, (_, why) in enumerate(self._pilots) if why}
        except ValueError:
            return dict.fromkeys(range(len(self.questions)), "The record does not say why")

    @cached_property
    def _allotters(self) -> list[Allotter]:
        count, machine = len(self.questions), self.venue.machine
        return [Allotter(one, index, count, machine) for index, one in enumerate(self.questions)]

    @property
    def _shots_of_each(self) -> int:
        return self.shots // len(self.questions)

    @cached_property
    def _pilots(self) -> list[tuple[list[Leg], str | None]]:
        planned = self._shots_of_each
        if self.precision is not None:
            spread = max(quantity.spread for quantity in self.questions[0].quantities)
            by_zne = (_GAIN_OF_ZNE * spread / self.precision) ** 2
            fewest = max(allotter.fewest_for_two_rounds for allotter in self._allotters)
            planned = min(planned, max(np.clip(by_zne, *_PLANNED), fewest))
        return [allotter.pilot(int(planned)) for allotter in self._allotters]

    def _chosen_legs(
        self, tried: dict[Place, list[Verdict]], pilot: Sequence[Finished]
    ) -> Iterator[Leg]:
        for element, allotter in enumerate(self._allotters):
            spent = sum(one.label.shots for one in pilot if one.label.leg.element == element)
            if (left := self._shots_of_each - spent) >= FEWEST_SHOTS:
                own = {m: tried[element, m] for m in allotter.question.all_measurements}
                yield from allotter.main(own, left, self.precision)

    def _errands(self, name: str, legs: Callable[[], Iterable[Leg]]) -> Errands:
        rng = np.random.default_rng(None if self.seed is None else [self.seed, name == "main"])
        of_shots = None if self.seed is None else int(rng.integers(2**31))

        def make() -> Iterator[Errand]:
            for leg in legs():
                question, seed = self.questions[leg.element], int(rng.integers(2**62))
                yield from errands_of(leg, question, self.venue.machine, seed)

        return Errands(make, of_shots)

    def _verdicts(self, finished: Sequence[Finished]) -> dict[Place, list[Verdict]]:
        checks = {one.label.leg: one for one in finished if one.label.is_a_check}
        verdicts = defaultdict(list)
        for run in (one for one in finished if not one.label.is_a_check):
            leg = run.label.leg
            quantities = [self.questions[leg.element].quantities[m] for m in leg.measurements]
            if leg.method.purifies:
                width = len(self.questions[leg.element].tape_for(leg.measurements).wires)
                found = verdicts_of_purification(run, checks.get(leg), quantities, width)
            else:
                found = verdicts_of_zne(run, checks[leg], quantities)
            for measurement, verdict in zip(leg.measurements, found, strict=True):
                verdicts[leg.element, measurement].append(verdict)
        return verdicts


def _ruling(main: Sequence[Verdict], pilot: Sequence[Verdict]) -> Ruling:
    """If more shots have spoken against purification, the pilot's ZNE is all that is left."""
    if not main:
        return Ruling(pilot[0], pilot)
    (verdict,) = main
    if verdict.objection and verdict.purifies:
        return Ruling(pilot[0], pilot, overruled=verdict)
    return Ruling(verdict.beside(pilot), pilot)
