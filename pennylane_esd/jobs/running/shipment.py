"""A job as one provider gets it: its tables, its parts, and what they cost."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from ..cost import Cost
from .listing import Listing
from .parts import JobPart, Splitter
from .providers import Provider, Pub
from .qiskit_circuits import Writer
from .timing import seconds_of_a_shot

_GATES_KEPT = 2_000_000  # in the circuits that a later part may need again


class Shipment:
    """``job`` is what its file holds. A job that the backend cannot run is refused here."""

    def __init__(self, job: dict[str, Any], provider: Provider) -> None:
        provider.check_labels(job.get("labels"))
        writer = Writer(provider.backend)
        families = [circuit.get("family") for circuit in job["circuits"]]
        self._provider = provider
        self._shots = [circuit["shots"] for circuit in job["circuits"]]
        self._tables = provider.tables(writer.native(Listing.of_job(job)), families)
        longest = max(len(table.program.instructions) for table in self._tables)
        kept = lru_cache(1 + _GATES_KEPT // max(1, longest))
        self._circuit = kept(lambda table: writer.circuit(table.program))
        self._place_of = {
            circuit: (number, row)
            for number, table in enumerate(self._tables)
            for row, circuit in enumerate(table.circuits)
        }

    def parts(self) -> list[JobPart]:
        return list(map(self._arranged, self._splitter.parts(self._shots)))

    def within_limits(self, part: JobPart) -> list[JobPart]:
        parts = self._splitter.within_limits(part)
        return parts if parts == [part] else list(map(self._arranged, parts))

    def pubs(self, part: JobPart) -> list[Pub]:
        """Neighbours that share a table go as one."""
        pubs = []
        places = map(self._place_of.__getitem__, part.circuits)
        for number, neighbours in groupby(places, key=lambda place: place[0]):
            table, rows = self._tables[number], [row for _, row in neighbours]
            pubs.append(Pub(self._circuit(table), table.angles[rows]))
        return pubs

    def cost(self, parts: Sequence[JobPart]) -> Cost:
        shots_run = self._provider.limits.shots_run
        shots = sum(shots_run(part.shots) * len(part.circuits) for part in parts)
        tables = {self._place_of[circuit][0] for part in parts for circuit in part.circuits}
        seconds = None
        if (of_a_shot := self._seconds) is not None:
            running = (shots_run(p.shots) * of_a_shot[list(p.circuits)].sum() for p in parts)
            seconds = float(sum(running) + self._provider.seconds_of_a_part * len(parts))
        return Cost(self._provider.backend.name, shots, len(tables), len(parts), seconds)

    @cached_property
    def _seconds(self) -> np.ndarray | None:
        """Of a shot of each circuit, if the backend tells."""
        delay, target = self._provider.repetition_delay, self._provider.backend.target
        if delay is None:
            return None
        return self._of_each([delay + seconds_of_a_shot(t.program, target) for t in self._tables])

    @cached_property
    def _splitter(self) -> Splitter:
        limits = self._provider.limits
        room = self._of_each(list(map(self._provider.room, self._tables)))
        seconds = self._seconds if limits.seconds < np.inf else None
        return Splitter(limits, room, 0 * room if seconds is None else seconds)

    def _of_each(self, of_tables: Sequence[float]) -> np.ndarray:
        return np.array([of_tables[self._place_of[c][0]] for c in range(len(self._shots))])

    def _arranged(self, part: JobPart) -> JobPart:
        """A table goes whole each time that its turn comes, so it gets only a few turns."""
        numbers = np.array([self._place_of[circuit][0] for circuit in part.circuits])
        n_rounds = self._provider.rounds([self._tables[number] for number in set(numbers)])
        if n_rounds is None:
            return part
        rounds = np.arange(len(numbers)) * n_rounds // len(numbers)
        _, firsts, tables = np.unique(numbers, return_index=True, return_inverse=True)
        order = np.lexsort([firsts[tables], rounds])
        return JobPart(tuple(part.circuits[place] for place in order), part.shots)
