"""Bring the states of trajectories to the probes, holding no more of them than the memory allows.

Where two subsets do not fit side by side, most of the room holds a piece of the first, and the
second passes by in small pieces. States that had to go are evolved again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import product
from math import inf, prod
from typing import Any, NamedTuple

import numpy as np

from ....basics.progress import Progress
from ...engine.threads import StopFlag, in_threads, new_flag, thread_count
from ..states.ensemble import Ensemble
from ..states.program import MOST_BLOCKS, TrajectoryProgram
from ..states.vector_evolution import CHUNK, Evolution, History
from ..states.vectors import COLUMNS
from .measure import Piece, Probe
from .weights import Subset

_AMPLITUDE = 16  # bytes
_TABLE_COPIES = 3  # a table, and what the algebra on it holds
_IMAGES = 4  # copies of a few columns of a piece, while a Pauli string is applied
_WORKING_STATES = 5  # in a thread: the error-free state, a trajectory, and NumPy's temporaries
_STREAMED = 32, 2**26  # a subset that is read once passes by in so many rows, or bytes if more
_LEAST_SHARE = 4  # trajectories in a task, which evolves the error-free state for itself
_MOST_TASKS = 64


class _Span(NamedTuple):
    """Which rows a piece holds."""

    subset: Subset
    start: int
    stop: int

    @property
    def indices(self) -> list[int]:
        return [*[-1] * self.subset.error_free, *self.subset.sampled][self.start : self.stop]

    @property
    def stacks(self) -> list[tuple[list[int], type]]:
        """The trajectories of each precision. The first row of a subset is always exact."""
        indices = self.indices
        exact = len(indices) if not self.subset.rounded else int(self.start == 0)
        found = (indices[:exact], np.complex128), (indices[exact:], np.complex64)
        return [(some, dtype) for some, dtype in found if some]


class Itinerary:
    """The order in which probes visit pieces. ``least`` is the memory that it cannot do without."""

    def __init__(
        self,
        programs: Sequence[TrajectoryProgram],
        probes: Sequence[Probe],
        traced: bool,
        executor: Executor | None,
    ) -> None:
        self._probes = probes
        self._executor = executor
        # An executor's results arrive as copies.
        held = 1 + traced + (executor is not None)
        subsets = {subset for probe in probes for subset in probe.subsets}
        self._row: dict[Subset, int] = {}
        for subset in subsets:
            size = 2 ** programs[subset.copy].kept
            stored = held * size // (2 if subset.rounded else 1)
            self._row[subset] = _AMPLITUDE * (stored + _IMAGES * min(size, COLUMNS))
        self._threads = thread_count() if any(p.active for p in programs) else 1
        states = (
            (_WORKING_STATES + traced * (len(p.passes) + MOST_BLOCKS)) * max(CHUNK, 2**p.width)
            for p in programs
        )
        tables = sum(prod(probe.shape) * np.dtype(probe.dtype).itemsize for probe in probes)
        self._thread = _AMPLITUDE * max(states, default=0)
        self._fixed = (1 + traced) * _TABLE_COPIES * tables + self._thread
        rows = (sum(self._bytes(_Span(one, 0, 1)) for one in probe.subsets) for probe in probes)
        self._fewest = max(rows, default=0)
        self.least = self._fixed + self._fewest

    def fit(self, budget: float) -> None:
        """Plan the visits within ``budget`` bytes, which must be at least ``least``."""
        # A further thread is worth no more than half of the room for states.
        spare = (budget - self.least) / 2 // max(1, self._thread)
        self._threads = int(min(self._threads, 1 + spare))
        self._room = budget - self._fixed - (self._threads - 1) * self._thread
        together: dict[tuple, list[int]] = defaultdict(list)
        for index, probe in sorted(enumerate(self._probes), key=lambda item: item[1].stage):
            together[probe.stage, probe.subsets].append(index)
        uses = Counter(subset for _, subsets in together for subset in subsets)
        once = {subset for subset, count in uses.items() if count == 1}
        self._visits = [
            (spans, probes)
            for (_, subsets), probes in together.items()
            for spans in product(*map(_spans, subsets, self._sizes(subsets, once)))
        ]

    def _sizes(self, subsets: tuple[Subset, ...], once: set[Subset]) -> list[int]:
        """The rows in a piece of each subset."""
        row = max(self._row[subset] for subset in subsets)
        exact_rows = sum(subset.rounded for subset in subsets)
        room = max(len(subsets), int(self._room // row) - exact_rows)
        if len(subsets) == 2:
            second = min(subsets[1].rows, max(1, room // 5, room - subsets[0].rows))
            return [room - second, second]
        if subsets[0] in once and self._executor is None:
            return [min(room, max(_STREAMED[0], _STREAMED[1] // row))]
        return [room]

    def _bytes(self, span: _Span) -> int:
        exact_row = span.subset.rounded and span.start == 0  # it takes the room of two
        return (span.stop - span.start + exact_row) * self._row[span.subset]

    def _itinerary(self) -> Iterator[tuple[list[_Span], tuple[_Span, ...], list[int]]]:
        """For each visit: the pieces to drop first, the pieces to read, and the probes."""
        uses: dict[_Span, list[float]] = defaultdict(lambda: [inf])
        for time, (spans, _) in reversed(list(enumerate(self._visits))):
            for span in spans:
                uses[span].append(time)
        held: dict[_Span, None] = {}
        for spans, probes in self._visits:
            others = sorted((s for s in held if s not in spans), key=lambda s: uses[s][-1])
            held |= dict.fromkeys(spans)
            dropped, size = [], sum(map(self._bytes, held))
            while others and (uses[others[-1]][-1] == inf or size > self._room):
                dropped.append(others.pop())
                size -= self._bytes(dropped[-1])
                del held[dropped[-1]]
            for span in spans:
                uses[span].pop()
            yield dropped, spans, probes
        yield list(held), (), []

    def tables(self, ensembles: Sequence[Ensemble]) -> tuple[np.ndarray, ...]:
        """The table of each probe."""
        tables: tuple[np.ndarray, ...] = tuple(
            np.zeros(probe.shape, probe.dtype) for probe in self._probes
        )
        self._walk(ensembles, tables, None)
        return tables

    def gradient(self, ensembles: Sequence[Ensemble], cotangents: Sequence[np.ndarray]) -> Any:
        """Pull the cotangents of the tables back to the values."""
        gradient = np.zeros(len(ensembles[0].evolution.values) if ensembles else 0)
        self._walk(ensembles, cotangents, gradient)
        return gradient

    def _walk(
        self, ensembles: Sequence[Ensemble], tables: Sequence[Any], gradient: np.ndarray | None
    ) -> None:
        itinerary, held = list(self._itinerary()), dict[_Span, Piece]()
        total = sum(self._bytes(span) for dropped, _, _ in itinerary for span in dropped)
        with Progress(total, "esd.trajectories") as progress:
            for dropped, spans, probes in itinerary:
                for span in dropped:
                    if gradient is not None:
                        gradient += self._pull_back(ensembles[span.subset.copy], span, held[span])
                    del held[span]
                for span in spans:
                    if span not in held:
                        ensemble = ensembles[span.subset.copy]
                        held[span] = self._load(ensemble, span, gradient is not None, progress)
                for index in probes:
                    probe = self._probes[index]
                    visit = probe.read if gradient is None else probe.pull_back
                    visit(tables[index], [held[span] for span in spans])

    def _shares(self, count: int, program: TrajectoryProgram) -> list[slice]:
        if self._executor:
            tasks = min(_MOST_TASKS, count // _LEAST_SHARE)
        else:
            threads = self._threads if program.active else 1
            tasks = min(threads, count // 2)
        tasks = max(1, tasks)
        return [slice(first, None, tasks) for first in range(tasks)]

    def _load(self, ensemble: Ensemble, span: _Span, traced: bool, progress: Progress) -> Piece:
        program, row = ensemble.evolution.program, self._row[span.subset]
        stacks = []
        for indices, dtype in span.stacks:
            histories = list(map(ensemble.history, indices))
            states = np.empty((len(histories), 2**program.kept), dtype)
            if ensemble.leader and any(history.scale is None for history in histories):
                self._evolve(ensemble.leader.evolution, histories, states, progress, 0)
            self._evolve(ensemble.evolution, histories, states, progress, row)
            for index, history in zip(indices, histories, strict=True):
                ensemble.record(index, history)
            stacks.append(states)
        adjoints = np.zeros_like(stacks[0]) if traced else np.empty(0)
        return Piece(slice(span.start, span.stop), stacks, adjoints)

    def _evolve(
        self,
        evolution: Evolution,
        histories: list[History],
        states: np.ndarray,
        progress: Progress,
        work: int,
    ) -> None:
        shares = self._shares(len(histories), evolution.program)
        if self._executor:
            tasks = [(evolution, histories[share], states.dtype) for share in shares]
            for share, result in zip(shares, _map(self._executor, _states, tasks), strict=True):
                states[share], histories[share] = result
                progress.advance(work * len(result[1]))
            return

        def evolve(share: slice, stop: StopFlag) -> None:
            for rows in evolution.states(histories[share], states[share], stop):
                if share is shares[0]:
                    progress.advance(work * rows * len(shares))

        in_threads(
            evolve, [(share,) for share in shares], len(shares), brief=not evolution.program.active
        )

    def _pull_back(self, ensemble: Ensemble, span: _Span, piece: Piece) -> np.ndarray:
        histories = list(map(ensemble.history, span.indices))
        shares = self._shares(len(histories), ensemble.evolution.program)
        tasks = [(ensemble.evolution, histories[rows], piece.adjoints[rows]) for rows in shares]
        if self._executor is None:
            brief = not ensemble.evolution.program.active
            return np.sum(in_threads(Evolution.gradient, tasks, len(tasks), brief), axis=0)
        tasks_with_flags = [(*task, new_flag()) for task in tasks]
        return np.sum(list(_map(self._executor, Evolution.gradient, tasks_with_flags)), axis=0)


def _spans(subset: Subset, size: int) -> list[_Span]:
    return [_Span(subset, i, min(i + size, subset.rows)) for i in range(0, subset.rows, size)]


def _states(
    evolution: Evolution, histories: list[History], dtype: np.dtype
) -> tuple[np.ndarray, list[History]]:
    """A worker's task. It changes none of its arguments, so it can be run again if it is lost."""
    histories = [history.copy() for history in histories]
    states = np.empty((len(histories), 2**evolution.program.kept), dtype)
    for _ in evolution.states(histories, states, new_flag()):
        pass
    return states, histories


def _map(executor: Executor, function: Any, tasks: Sequence[tuple]) -> Iterator[Any]:
    """Not by the executor's own ``map``: Dask's holds every result until the last has come."""
    return Executor.map(executor, function, *zip(*tasks, strict=True))
