"""A section as slots and a table. A draw is a row of that table, and picks each slot's variant."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from pennylane.operation import Operator

from ...basics.choices import Choice, variants_of
from ...basics.paulis import all_words
from ...basics.workarounds import unrecorded
from ..experiment import Section
from ..step import Gates
from .slots import FIXED, Piece, Slots

_VARIANTS = 16  # of a slot, at most
BLOCK = 16
"""In so many *balanced* draws, a two-qubit gate gets each Pauli string once."""


class SlottedSection:
    """All draws of a ``section``. See :class:`Slots` for the other arguments and ``skipped``."""

    def __init__(self, section: Section, native: Gates, backwards: bool, is_folded: bool) -> None:
        cut = Slots(section.ops, native, backwards, is_folded)
        self.section = section
        self._slots = cut.slots
        self._gates = cut.gates
        self._n_columns = cut.n_columns
        self.n_gates = len(cut.gates)
        self.skipped = cut.skipped
        self.has_only_pauli_noise = cut.has_only_pauli_noise

    def draws(
        self, count: int, rng: np.random.Generator, balanced: bool = False
    ) -> Iterator["Draw"]:
        for row in self._table(count, rng, balanced):
            yield Draw(self, row)

    @cached_property
    def mean(self) -> Section:
        return Section(self.section.part, [op for slot in self._slots for op in slot.mean()])

    def pieces(self, row: np.ndarray) -> tuple[Piece, ...]:
        """All draws share the operations of the variants."""
        numbers = row.tolist()
        with unrecorded():
            return tuple([slot.variant(numbers[slot.column]) for slot in self._slots])

    def pieces_of_all(self, draws: Sequence["Draw"]) -> tuple[list[Piece], np.ndarray]:
        """The distinct pieces of some draws, and for each draw a row of places among them."""
        columns = [slot.column for slot in self._slots]
        numbers = np.array([draw.row for draw in draws])[:, columns]
        keys = numbers + _VARIANTS * np.arange(len(columns))
        is_used = np.bincount(keys.ravel()) > 0
        used = (divmod(key, _VARIANTS) for key in np.flatnonzero(is_used).tolist())
        with unrecorded():
            pieces = [self._slots[slot].variant(number) for slot, number in used]
        return pieces, (is_used.cumsum() - 1)[keys]

    @property
    def widest_choice(self) -> int:
        return max(len(slot.wires) for slot in self._slots)

    def with_choices(self, draws: Sequence["Draw"]) -> list[Operator]:
        """The operations of one tape that has these draws as its rows."""
        columns = np.array([draw.row for draw in draws]).T.copy()
        ops: list[Operator] = []
        for column, wires, gates, _, vary, _ in self._slots:
            if column == FIXED:
                ops += gates
                continue
            angles = [angle for gate in gates for angle in gate.data]
            variants = variants_of(gates, vary)
            ops.append(Choice(*angles, wires=wires, variants=variants, picks=columns[column]))
        return ops

    def _table(self, count: int, rng: np.random.Generator, balanced: bool) -> np.ndarray:
        """A stretch's number is four times the letter before it, plus the letter after it."""
        table = np.zeros((count, self._n_columns), np.uint8)
        for gate in self._gates:
            letters = rng.integers(4, size=(count, len(gate.before)), dtype=np.uint8)
            if balanced:
                letters[:, :2] = _in_blocks(count, rng)
            passage = gate.rule.passage(letters)
            table[:, gate.before] += letters
            table[:, gate.column] = passage.reverses
            table[:, gate.after] += 4 * passage.letters.astype(np.uint8)
        return table


def _in_blocks(count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of two letters. Each block has all pairs, in an order of its own."""
    numbers = rng.permuted(np.tile(np.arange(BLOCK), (count // BLOCK, 1)), axis=1)
    return all_words(4, 2)[numbers.ravel()]


class Draw(Section):
    """One ``row`` of a slotted section's table. Its operations are listed only if somebody asks."""

    def __init__(self, slotted: SlottedSection, row: np.ndarray) -> None:
        object.__setattr__(self, "part", slotted.section.part)  # a section is frozen
        self.slotted = slotted
        self.row = row

    @cached_property
    def ops(self) -> list[Operator]:
        return list(chain.from_iterable(self.slotted.pieces(self.row)))

    @property
    def untwirled(self) -> Section:
        return self.slotted.section
