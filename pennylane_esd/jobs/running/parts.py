"""Group circuits into parts: submissions that keep to a provider's limits.

A machine drifts, so each part holds some of every kind of circuit, evenly mixed. A circuit with
many shots stands there many times, to run beside those with few.
"""

from collections.abc import Callable, Iterator, Sequence
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

_GOLDEN = (sqrt(5) - 1) / 2  # its multiples, modulo 1, are spread more evenly than any others
_SMALL = 0.2  # of the room in a part
_WORTH_A_PART = 256  # shots of each circuit; with fewer, loading the circuits takes the time


class JobPart(NamedTuple):
    """The indices of some circuits, which all get ``shots``, as IBM's Sampler demands."""

    circuits: tuple[int, ...]
    shots: int

    @property
    def executions(self) -> int:
        return self.shots * len(self.circuits)

    def halves(self) -> list["JobPart"]:
        if len(self.circuits) > 1:
            return [JobPart(self.circuits[start::2], self.shots) for start in (0, 1)]
        shares = self.shots // 2, (self.shots + 1) // 2
        return [JobPart(self.circuits, shots) for shots in shares if shots]


class Limits(NamedTuple):
    """Of one part.

    Attributes:
        circuits, seconds: The most.
        shots, executions: The most shots for each circuit, and for all together.
        repeats: By how many the circuits may grow in number, to mix those of different shots.
        fewest_shots: No such repeat gets fewer.
        drifts: It is a machine, on which the order matters.
        shots_run: The shots that a circuit really gets, for those that are asked.
    """

    circuits: int = 10_000
    shots: int = 10_000_000
    executions: int = 10_000_000
    seconds: float = inf
    repeats: int = 0
    fewest_shots: int = 1
    drifts: bool = False
    shots_run: Callable[[int], int] = int


class Splitter(NamedTuple):
    """Each circuit takes a share of a part's ``room``, and some ``seconds`` for a shot."""

    limits: Limits
    room: np.ndarray
    seconds: np.ndarray

    def parts(self, shots: Sequence[int]) -> list[JobPart]:
        """Together they give each circuit exactly its shots.

        Repeats are left where they would make many more parts, or double a large job's size.
        """
        plain = self._replace(limits=self.limits._replace(repeats=0))._parts(shots)
        mixed = self._parts(shots) if self.limits.repeats else plain
        has_few_more = len(mixed) <= 2 * len(plain) + 1
        is_small = self._size(mixed) <= max(_SMALL, 2 * self._size(plain))
        return mixed if has_few_more and is_small else plain

    def _size(self, parts: Sequence[JobPart]) -> float:
        return sum(self.room[list(part.circuits)].sum() for part in parts)

    def _parts(self, shots: Sequence[int]) -> list[JobPart]:
        runs_by_shots: dict[int, np.ndarray] = {}
        for unit, runs in self._layers(np.array(shots, np.int64)):
            n_pieces = -(-unit // self._most_shots(runs))
            fewer, n_longer = divmod(unit, n_pieces)
            for count, times in ((fewer, n_pieces - n_longer), (fewer + 1, n_longer)):
                if times:
                    runs_by_shots[count] = runs_by_shots.get(count, 0) + times * runs
        return [
            part
            for count, runs in runs_by_shots.items()
            for part in self._cut(self._in_order(runs), count)
        ]

    def within_limits(self, part: JobPart) -> list[JobPart]:
        """Itself, unless it was made for other limits."""
        if part.shots <= self.limits.shots and self._load(part.circuits, part.shots) <= 1:
            return [part]
        return self.parts((part.shots * np.bincount(part.circuits, None, len(self.room))).tolist())

    def _layers(self, shots: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Units of shots, and how often each circuit runs with that unit."""
        if not self.limits.repeats:
            for total in dict.fromkeys(shots[shots > 0].tolist()):
                yield total, (shots == total).astype(int)
            return
        while shots.any():
            unit = self._best_unit(shots[shots > 0])
            runs = self._runs(shots, unit)
            yield unit, runs
            shots = shots - unit * runs

    def _runs(self, shots: np.ndarray, unit: int) -> np.ndarray:
        runs, rest = np.divmod(shots, unit)
        return runs - ((runs > 0) & (rest > 0) & (rest < self.limits.fewest_shots))

    def _best_unit(self, shots: np.ndarray) -> int:
        """The one that leaves the fewest shots over, and the largest of those."""
        totals, sharing = np.unique(shots, return_counts=True)
        most_runs = len(shots) + self.limits.repeats
        fractions = np.unique(totals[:, None] // np.arange(1, self.limits.repeats + 2))
        least = max(self.limits.fewest_shots, shots.sum() // (most_runs + len(shots)))
        units = [int(totals[-1]), *fractions[fractions >= least][::-1].tolist()]
        n_runs = {unit: int(self._runs(totals, unit) @ sharing) for unit in units}
        allowed = (unit for unit in units if n_runs[unit] <= most_runs)
        return max(allowed, key=lambda unit: unit * n_runs[unit])

    def _most_shots(self, runs: np.ndarray) -> int:
        """Where all circuits do not fit into a part, they rather get fewer shots than part ways."""
        limits, seconds = self.limits, self.seconds[runs > 0].clip(1e-12)
        most = min(limits.shots, limits.executions, limits.seconds / seconds.max())
        if limits.repeats:
            of_all = min(
                limits.executions / runs.sum(), limits.seconds / (seconds @ runs[runs > 0])
            )
            most = min(most, max(of_all, _WORTH_A_PART))
        return max(1, int(most))

    def _in_order(self, runs: np.ndarray) -> np.ndarray:
        """A circuit's runs are equally far apart, and neighbours in the job are far apart."""
        circuits = np.repeat(np.arange(len(runs)), runs)
        if not self.limits.drifts:
            return circuits
        turns = np.arange(len(circuits)) - np.searchsorted(circuits, circuits)
        times = (turns + (circuits + 1) * _GOLDEN % 1) / runs[circuits]
        return circuits[np.argsort(times, kind="stable")]

    def _cut(self, circuits: np.ndarray, shots: int) -> list[JobPart]:
        """Into parts of about one length."""
        n_parts = min(len(circuits), max(1, int(np.ceil(self._load(circuits, shots)))))
        groups = np.array_split(circuits, n_parts)
        if n_parts == 1:
            return [JobPart(tuple(circuits.tolist()), shots)]
        return [part for group in groups for part in self._cut(group, shots)]

    def _load(self, circuits: Sequence[int] | np.ndarray, shots: int) -> float:
        """The share of the limit that it comes nearest to."""
        limits, places = self.limits, np.asarray(circuits)
        executed = limits.shots_run(shots)
        return max(
            len(places) / limits.circuits,
            len(places) * executed / limits.executions,
            self.seconds[places].sum() * executed / limits.seconds,
            self.room[places].sum(),
        )
