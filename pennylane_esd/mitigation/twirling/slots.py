"""Cut a section into *slots*: runs of operations that a twirl gives at most 16 variants."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Channel, Operator

from ...basics.identity import once_for_each
from ...channels import is_gate
from ..marks import is_reset
from ..step import Gates
from .gates import Clifford, Rotation, reversed_gate, rule_for
from .mean import are_pauli, mean_noise
from .merging import Stretch, can_merge

Piece = tuple[Operator, ...]

FIXED = 0
"""The column of the slots that never change."""


class Slot(NamedTuple):
    """Its variant in a draw is named by a ``column`` of the table of draws.

    Attributes:
        wires: Those of its variants, unless it is fixed.
        gates: What it holds without a twirl.
        variant: Gives the operations of a variant.
        vary: Gives such a function for the same gates with other angles.
        mean: Gives operations that stand for the mean over all draws.
    """

    column: int
    wires: tuple[Hashable, ...]
    gates: Piece
    variant: Callable[[int], Piece]
    vary: Callable[[Sequence[Operator]], Callable[[int], Piece]]
    mean: Callable[[], Iterable[Operator]]


class Twirled(NamedTuple):
    """The columns of a gate, and of the stretches before and after it on each of its wires."""

    rule: Clifford | Rotation
    column: int
    before: list[int]
    after: list[int]


class Slots:
    """One-qubit gates wait in their wire's stretch until something else needs the wire.

    In a section that runs ``backwards``, as half of ``Echo`` does, noise comes before its gate.
    ``skipped`` names the gates on several wires that cannot be twirled.

    Between the folds of ``zne``, Paulis have no pulse to merge into. So if a section ``is_folded``
    none is merged, at any factor, and their noise grows in step with that of their gates.
    """

    def __init__(
        self, ops: Sequence[Operator], native: Gates, backwards: bool, is_folded: bool
    ) -> None:
        self._native = native
        self._backwards = backwards
        self._is_folded = is_folded
        self._rule_for = once_for_each(rule_for)  # folds repeat the same objects
        self._open: dict[Hashable, _OpenStretch] = {}
        self._variants: dict[Hashable, Callable] = {}
        self.slots: list[Slot] = []
        self.gates: list[Twirled] = []
        self.skipped: set[str] = set()
        self.has_only_pauli_noise = True
        self.n_columns = 1
        for op, noise in _with_their_noise(ops, backwards):
            self._add(op, noise)
        self._end_stretches(list(self._open))

    def _add(self, op: Operator, noise: list[Operator]) -> None:
        if can_merge(op):
            self._stretch_on(op.wires[0]).stretch.gates.append(op)
            return
        wires = list(op.wires or self._open)
        if isinstance(op, qml.Barrier | qml.GlobalPhase):  # which a twirl passes through
            for wire in filter(self._open.__contains__, wires):
                self.slots += self._open[wire].cut(is_last=False)
            self._add_fixed([op])
            return
        self._end_stretches(wire for one in noise for wire in one.wires if wire not in wires)
        if _entangles(op) and (rule := self._rule_for(op)):
            self._add_twirled(op, wires, noise, rule)
            return
        if _entangles(op):
            self.skipped.add(op.name)
        self._end_stretches(wires)
        self._add_fixed([*noise, op] if self._backwards else [op, *noise])

    def _end_stretches(self, wires: Iterable[Hashable]) -> None:
        for wire in wires:
            if wire in self._open:
                self.slots += self._open.pop(wire).cut(is_last=True)

    def _new_column(self) -> int:
        self.n_columns += 1
        return self.n_columns - 1

    def _stretch_on(self, wire: Hashable, opens: bool = False) -> "_OpenStretch":
        if wire not in self._open:
            stretch = Stretch(wire, self._native, opens)
            self._open[wire] = _OpenStretch(stretch, self._new_column(), self._variants)
        return self._open[wire]

    def _add_fixed(
        self, ops: Sequence[Operator], mean: Callable[[], Iterable[Operator]] | None = None
    ) -> None:
        if piece := tuple(ops):
            self.slots.append(
                Slot(FIXED, (), piece, lambda _: piece, _never_varies, mean or (lambda: piece))
            )

    def _add_twirled(
        self,
        gate: Operator,
        wires: list[Hashable],
        noise: list[Operator],
        rule: Clifford | Rotation,
    ) -> None:
        self.has_only_pauli_noise &= are_pauli(noise)
        if self._is_folded:
            self._end_stretches(wires)
        before = [self._stretch_on(wire) for wire in wires]
        for ending in before:
            ending.stretch.closes = True
        self._end_stretches(wires)
        column = self._new_column()
        if self._backwards:
            self._add_fixed(noise, lambda: mean_noise(gate, noise))
        if isinstance(rule, Rotation):
            signs = _both_signs([gate])
            self.slots.append(
                Slot(column, tuple(wires), (gate,), signs, _both_signs, lambda: (gate,))
            )
        else:
            self._add_fixed([gate])
        if not self._backwards:
            self._add_fixed(noise, lambda: mean_noise(gate, noise))
        after = [self._stretch_on(wire, opens=True) for wire in wires]
        columns = ([stretch.column for stretch in side] for side in (before, after))
        self.gates.append(Twirled(rule, column, *columns))
        if self._is_folded:
            self._end_stretches(wires)


def _never_varies(gates: Sequence[Operator]) -> Callable[[int], Piece]:
    return lambda _: tuple(gates)


def _both_signs(gates: Sequence[Operator]) -> Callable[[int], Piece]:
    (rotation,) = gates
    return cache(lambda reverses: (reversed_gate(rotation) if reverses else rotation,))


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
    """A stretch that is still growing. Barriers cut it into several slots.

    Stretches of the same gates, such as the empty ones between folds, share what is ``known`` of
    their variants.
    """

    def __init__(self, stretch: Stretch, column: int, known: dict[Hashable, Callable]) -> None:
        self.stretch = stretch
        self.column = column
        self._known = known
        self._placed = 0

    def cut(self, is_last: bool) -> list[Slot]:
        """The slot of the gates that have come since the last cut."""
        stretch = self.stretch
        span = slice(self._placed, len(stretch.gates) + is_last)
        self._placed = span.stop
        if span.start == span.stop:
            return []

        def vary(gates: Sequence[Operator]) -> Callable[[int], Piece]:
            return _within(span, _by_number(stretch.with_gates(span.start, gates)))

        def mean() -> Iterable[Operator]:
            return chain.from_iterable(self._places(None)[span])

        gates = tuple(stretch.gates[span])
        return [Slot(self.column, (stretch.wire,), gates, _within(span, self._places), vary, mean)]

    def _places(self, number: int | None) -> list[list[Operator]]:
        """It may be asked only once the stretch has ended."""
        key = self.stretch.key
        if key not in self._known:
            self._known[key] = _by_number(self.stretch)
        return self._known[key](number)


def _by_number(stretch: Stretch) -> Callable[[int | None], list[list[Operator]]]:
    """A number is four times the letter before, plus the letter after. None gives the mean."""

    @cache
    def places(number: int | None) -> list[list[Operator]]:
        return stretch.mean() if number is None else stretch.between(*divmod(number, 4))

    return places


def _within(span: slice, places: Callable[[int], list[list[Operator]]]) -> Callable[[int], Piece]:
    return cache(lambda number: tuple(chain.from_iterable(places(number)[span])))
