"""A section as slots, each with at most 16 variants. All draws share the variants' operations."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...channels import is_gate
from ..experiment import Section
from ..marks import is_reset
from ..step import Target
from .gates import Clifford, Rotation, reversed_gate, rule_for
from .mean import are_pauli, mean_noise
from .merging import Stretch, can_merge

Piece = tuple[Operator, ...]


class _Slot(NamedTuple):
    """``variant`` takes the number in a ``column`` of the table."""

    column: int
    variant: Callable[[int], Piece]
    mean: Callable[[], Iterable[Operator]]


class _Twirled(NamedTuple):
    """The columns of a gate, and of the stretches before and after it on each of its wires."""

    rule: Clifford | Rotation
    column: int
    before: list[int]
    after: list[int]


class Template:
    """``skipped`` names the gates on several wires that cannot be twirled.

    In a section that runs ``backwards``, as half of ``Echo`` does, noise comes before its gate.
    """

    def __init__(self, section: Section, target: Target, backwards: bool) -> None:
        builder = _Builder(target, backwards)
        for op, noise in _with_their_noise(section.ops, backwards):
            builder.add(op, noise)
        builder.end_stretches(list(builder.open))
        self._part = section.part
        self._slots = builder.slots
        self._gates = builder.gates
        self._n_columns = builder.n_columns
        self.n_gates = len(builder.gates)
        self.skipped = builder.skipped
        self.has_only_pauli_noise = builder.has_only_pauli_noise

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Section]:
        columns = [slot.column for slot in self._slots]
        for row in self._table(count, rng)[:, columns]:
            choices = zip(self._slots, row.tolist(), strict=True)
            pieces = tuple(slot.variant(choice) for slot, choice in choices)
            yield Section(self._part, list(chain.from_iterable(pieces)), pieces)

    def mean(self) -> Section:
        return Section(self._part, [op for slot in self._slots for op in slot.mean()])

    def _table(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A stretch's number is four times the letter before it, plus the letter after it."""
        table = np.zeros((count, self._n_columns), np.uint8)
        for gate in self._gates:
            letters = rng.integers(4, size=(count, len(gate.before)), dtype=np.uint8)
            passage = gate.rule.passage(letters)
            table[:, gate.before] += letters
            table[:, gate.column] = passage.reverses
            table[:, gate.after] += 4 * passage.letters.astype(np.uint8)
        return table


def _with_their_noise(
    ops: Sequence[Operator], backwards: bool
) -> list[tuple[Operator, list[Operator]]]:
    """Channels that follow a gate on several wires are its noise, and belong inside its twirl."""
    if backwards:
        return [(op, noise[::-1]) for op, noise in _with_their_noise(ops[::-1], False)[::-1]]
    groups: list[tuple[Operator, list[Operator]]] = []
    for op in ops:
        is_noise = isinstance(op, Channel) and not is_reset(op)
        if is_noise and groups and _entangles(groups[-1][0]):
            groups[-1][1].append(op)
        else:
            groups.append((op, []))
    return groups


def _entangles(op: Operator) -> bool:
    return len(op.wires) > 1 and is_gate(op) and not isinstance(op, qml.Identity)


class _OpenStretch:
    """A stretch that is still growing. Barriers cut it into several slots."""

    def __init__(self, stretch: Stretch, column: int) -> None:
        self.stretch = stretch
        self._placed = 0
        self.column = column
        self._variant = cache(lambda choice: stretch.between(*divmod(choice, 4)))
        self._mean = cache(stretch.mean)

    def cut(self, is_last: bool) -> list[_Slot]:
        """The slot of the gates that have come since the last cut."""
        span = slice(self._placed, len(self.stretch.gates) + is_last)
        self._placed = span.stop
        if span.start == span.stop:
            return []
        variant = cache(lambda choice: tuple(chain.from_iterable(self._variant(choice)[span])))
        return [_Slot(self.column, variant, lambda: chain.from_iterable(self._mean()[span]))]


class _Builder:
    """One-qubit gates wait in their wire's stretch until something else needs the wire."""

    def __init__(self, target: Target, backwards: bool) -> None:
        self._target = target
        self._backwards = backwards
        self._rules: dict[int, Clifford | Rotation | None] = {}  # folds repeat the same objects
        self.open: dict[Hashable, _OpenStretch] = {}
        self.slots: list[_Slot] = []
        self.gates: list[_Twirled] = []
        self.skipped: set[str] = set()
        self.has_only_pauli_noise = True
        self.n_columns = 1  # the first is always zero, for what never changes

    def add(self, op: Operator, noise: list[Operator]) -> None:
        if can_merge(op):
            self._stretch_on(op.wires[0]).stretch.gates.append(op)
            return
        wires = list(op.wires or self.open)
        if isinstance(op, qml.Barrier | qml.GlobalPhase):  # which a twirl passes through
            for wire in filter(self.open.__contains__, wires):
                self.slots += self.open[wire].cut(is_last=False)
            self._add_fixed((op,))
            return
        self.end_stretches(wire for one in noise for wire in one.wires if wire not in wires)
        if _entangles(op) and id(op) not in self._rules:
            self._rules[id(op)] = rule_for(op)
        if rule := self._rules.get(id(op)):
            self._add_twirled(op, noise, rule)
            return
        if _entangles(op):
            self.skipped.add(op.name)
        self.end_stretches(wires)
        self._add_fixed(self._noisy(op, noise))

    def end_stretches(self, wires: Iterable[Hashable]) -> None:
        for wire in wires:
            if wire in self.open:
                self.slots += self.open.pop(wire).cut(is_last=True)

    def _noisy(self, gate: Operator, noise: Sequence[Operator]) -> Piece:
        return (*noise, gate) if self._backwards else (gate, *noise)

    def _new_column(self) -> int:
        self.n_columns += 1
        return self.n_columns - 1

    def _stretch_on(self, wire: Hashable, opens: bool = False) -> _OpenStretch:
        if wire not in self.open:
            self.open[wire] = _OpenStretch(Stretch(wire, self._target, opens), self._new_column())
        return self.open[wire]

    def _add_fixed(self, piece: Piece) -> None:
        self.slots.append(_Slot(0, lambda _: piece, lambda: piece))

    def _add_twirled(
        self, gate: Operator, noise: list[Operator], rule: Clifford | Rotation
    ) -> None:
        self.has_only_pauli_noise &= are_pauli(noise)
        before = [self._stretch_on(wire) for wire in gate.wires]
        for ending in before:
            ending.stretch.closes = True
        self.end_stretches(gate.wires)
        column = self._new_column()
        variant = cache(lambda flips: self._noisy(reversed_gate(gate) if flips else gate, noise))
        self.slots.append(
            _Slot(column, variant, lambda: self._noisy(gate, mean_noise(gate, noise)))
        )
        after = [self._stretch_on(wire, opens=True) for wire in gate.wires]
        columns = ([stretch.column for stretch in side] for side in (before, after))
        self.gates.append(_Twirled(rule, column, *columns))
