"""A job's circuits as rows of numbers. They repeat a few instructions millions of times."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..instructions import Instruction, Program, instructions_in, measured_qubits


class Listing(NamedTuple):
    """Each circuit has a row of indices into ``instructions``, and its ``measured`` qubits."""

    instructions: list[Instruction]
    rows: list[np.ndarray]
    measured: list[tuple[int, ...]]

    @classmethod
    def of_job(cls, job: dict[str, Any]) -> "Listing":
        instructions, pieces = _numbered(map(instructions_in, job["texts"]))
        outlines = [circuit["texts"] for circuit in job["circuits"]]
        measured = [measured_qubits(job["texts"][outline[-1]]) for outline in outlines]
        return cls(instructions, _joined(pieces, outlines), measured)

    def program(self, circuit: int) -> Program:
        return Program.of(self._listed(self.rows[circuit]), self.measured[circuit])

    def with_each_instruction(
        self, replace: Callable[[Instruction], Iterable[Instruction]]
    ) -> "Listing":
        instructions, pieces = _numbered(map(replace, self.instructions))
        if instructions == self.instructions and all(len(piece) == 1 for piece in pieces):
            return self
        return Listing(instructions, _joined(pieces, self.rows), self.measured)

    def with_each_circuit(
        self, rewrite: Callable[[list[Instruction]], Iterable[Instruction]]
    ) -> "Listing":
        return Listing(*_numbered(rewrite(self._listed(row)) for row in self.rows), self.measured)

    def _listed(self, row: np.ndarray) -> list[Instruction]:
        return list(map(self.instructions.__getitem__, row.tolist()))


def _numbered(
    sequences: Iterable[Iterable[Instruction]],
) -> tuple[list[Instruction], list[np.ndarray]]:
    """The distinct instructions, and each sequence as indices into them."""
    indices: dict[Instruction, int] = {}
    rows = [
        np.array([indices.setdefault(one, len(indices)) for one in sequence], np.int32)
        for sequence in sequences
    ]
    return list(indices), rows


def _joined(pieces: Sequence[np.ndarray], outlines: Iterable[Any]) -> list[np.ndarray]:
    """For each outline, the pieces that it names, end to end."""
    pool, sizes = np.concatenate(pieces), np.array(list(map(len, pieces)))
    ends = sizes.cumsum()

    def join(outline: np.ndarray) -> np.ndarray:
        shifts = np.repeat(ends[outline] - sizes[outline].cumsum(), sizes[outline])
        return pool[shifts + np.arange(len(shifts))]

    return [join(np.asarray(outline, int)) for outline in outlines]
