"""Join circuits that differ only in their twirls and bases into one tape, a *bundle*.

Python's cost for each operation of each tape would otherwise be most of the time, and a gradient
would pay it again for each shift. Only ``esd.mixed`` runs bundles; see ``choices``.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP, SampleMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..basics.choices import Choice
from ..basics.identity import Same, once_for_each
from ..basics.tracing import is_settled, is_traced_by_jax
from ..basics.workarounds import unrecorded
from ..channels import NEED_THEIR_TAPE
from .experiment import Circuit, Part, Section
from .traced_results import is_nested
from .twirling.draws import Draw

MOST_WIRES = 7
"""Past this, the arithmetic outweighs Python's cost, and tapes share their states better.

Twirled circuits without a bridge have no state in common, so they join at any width.
"""

_FEWEST_ROWS = 3
_WIDEST_CHOICE = 2


class _CutCircuit(NamedTuple):
    """A circuit, cut into the change of basis at its end, if it has one, and all the rest.

    Rows with equal measurements have the same ``reading``.
    """

    circuit: Circuit
    body: tuple[Section, ...]
    basis: Section | None
    reading: int

    @property
    def kind(self) -> Hashable:
        """Rows of one kind can share a bundle."""
        sources = tuple(s.slotted if isinstance(s, Draw) else s for s in self.body)
        return sources, self.reading, self.circuit.shots


class Bundles:
    """The ``tapes`` that run some circuits. Without ``join``, each circuit has its own."""

    def __init__(self, circuits: Sequence[Circuit], join: bool = True) -> None:
        self.tapes: list[QuantumScript] = []
        self._places: dict[int, tuple[int, int | None]] = {}
        """For each circuit its tape, and its row if that is a bundle."""
        for rows in _alike(circuits) if join else ():
            self._places |= {index: (len(self.tapes), row) for row, index in enumerate(rows)}
            with unrecorded():
                self.tapes.append(_bundle(list(rows.values())))
        for index, circuit in enumerate(circuits):
            if index not in self._places:
                self._places[index] = len(self.tapes), None
                self.tapes.append(circuit.tape)

    def results(self, of_tapes: Sequence[Any]) -> list[Any]:
        """Each circuit's result."""
        of_tapes = list(of_tapes)
        places = (self._places[index] for index in range(len(self._places)))
        return [
            of_tapes[tape] if row is None else _row(of_tapes[tape], row) for tape, row in places
        ]


def _row(result: Any, row: int) -> Any:
    """The rows are the first axis of each measurement, in each entry of a shot vector."""
    return tuple(_row(entry, row) for entry in result) if is_nested(result) else result[row]


def _alike(circuits: Sequence[Circuit]) -> list[dict[int, _CutCircuit]]:
    """The rows of each bundle, by the index of their circuits."""
    if len(circuits) < _FEWEST_ROWS or _is_followed_by_jax(circuits):
        return []
    groups: dict[Hashable, dict[int, _CutCircuit]] = defaultdict(dict)
    is_basis = cache(_is_plain_basis)
    readings: dict[Hashable, int] = {}

    @once_for_each  # many circuits share their measurements
    def reading_of(measurements: Sequence[MeasurementProcess]) -> int:
        return readings.setdefault(tuple(map(_what_is_read, measurements)), len(readings))

    for index, circuit in enumerate(circuits):
        sections, reading = circuit.sections, reading_of(circuit.measurements)
        if sections and is_basis(sections[-1]):
            row = _CutCircuit(circuit, sections[:-1], sections[-1], reading)
        else:
            row = _CutCircuit(circuit, sections, None, reading)
        groups[row.kind][index] = row
    large = (rows for rows in groups.values() if len(rows) >= _FEWEST_ROWS)
    survey = cache(_survey)  # the groups share most of their sections
    return [rows for rows in large if _suits_a_bundle(circuits[min(rows)], survey)]


def _is_followed_by_jax(circuits: Sequence[Circuit]) -> bool:
    """A bundle is a broadcast, and some hold no trainable parameter."""
    sections = {section.untwirled for circuit in circuits for section in circuit.sections}
    return any(is_traced_by_jax(p) for s in sections for op in s.ops for p in op.data)


def _what_is_read(mp: MeasurementProcess) -> tuple:
    return type(mp), mp.wires.labels, Same(mp.obs)


def _is_plain_basis(section: Section) -> bool:
    return section.part is Part.BASIS and all(
        len(op.wires) == 1 and all(map(is_settled, op.data)) for op in section.ops
    )


def _has_rows(mp: MeasurementProcess) -> bool:
    if isinstance(mp, SampleMP):
        return mp.obs is None and mp.mv is None
    weights = () if mp.obs is None else mp.obs.data
    return isinstance(mp, ProbabilityMP | ExpectationMP) and all(map(is_settled, weights))


def _survey(section: Section) -> tuple[set[Hashable], bool]:
    """Its wires, and whether any of its operations needs a tape of its own."""
    wires = {wire for op in section.ops for wire in op.wires}
    needs = (isinstance(op, NEED_THEIR_TAPE) or op.batch_size is not None for op in section.ops)
    return wires, any(needs)


def _suits_a_bundle(circuit: Circuit, survey: Callable[[Section], tuple[set, bool]]) -> bool:
    surveys = [survey(section.untwirled) for section in circuit.sections]
    measured = {wire for mp in circuit.measurements for wire in mp.wires}
    wires = measured.union(*(own for own, _ in surveys))
    draws = [section for section in circuit.sections if isinstance(section, Draw)]
    shares_no_state = bool(draws) and not circuit.has(Part.BRIDGE)
    return (
        (len(wires) <= MOST_WIRES or shares_no_state)
        and all(map(_has_rows, circuit.measurements))
        and all(draw.slotted.widest_choice <= _WIDEST_CHOICE for draw in draws)
        and not any(needs_its_tape for _, needs_its_tape in surveys)
    )


def _bundle(rows: Sequence[_CutCircuit]) -> QuantumScript:
    ops: list[Operator] = []
    for sections in zip(*(row.body for row in rows), strict=True):
        first = sections[0]
        ops += first.slotted.with_choices(sections) if isinstance(first, Draw) else first.ops
    ops += _choices_of_basis([row.basis for row in rows])
    # A choice must not seem broadcast to a shift rule, so this tells PennyLane the number of rows.
    ops.append(qml.GlobalPhase(np.zeros(len(rows))))
    return QuantumScript(ops, rows[0].circuit.measurements, rows[0].circuit.shots)


def _choices_of_basis(bases: Sequence[Section | None]) -> list[Choice]:
    """One choice for each wire that any of the changes of basis turns."""
    distinct = {basis: place for place, basis in enumerate(dict.fromkeys(bases))}
    gates_on: dict[Hashable, list[list[Operator]]] = defaultdict(lambda: [[] for _ in distinct])
    for basis, place in distinct.items():
        for op in basis.ops if basis else ():
            gates_on[op.wires[0]][place].append(op)
    basis_of_row = np.array([distinct[basis] for basis in bases])
    return [_choice(wire, runs, basis_of_row) for wire, runs in gates_on.items()]


def _choice(wire: Hashable, runs: list[list[Operator]], run_of_row: np.ndarray) -> Choice:
    """Runs of equal gates are one variant."""
    first_with: dict[Hashable, int] = {}
    numbers = [
        first_with.setdefault(tuple(map(hash, run)), place) for place, run in enumerate(runs)
    ]
    picks = np.array(numbers)[run_of_row]
    return Choice(wires=[wire], variants=lambda _, number: runs[number], picks=picks)
