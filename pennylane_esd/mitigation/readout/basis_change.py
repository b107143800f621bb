"""The step to what a machine can measure: a change of basis, and then plain bits."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator

from ...basics.errors import RefusalError
from ...basics.identity import once_for_each
from ...basics.observables import LETTERS, like, pauli_bases
from ...basics.paulis import walsh
from ..experiment import Circuit, Experiment, Part, Section
from ..layout import in_order
from ..notes import Notes
from ..recipe import Outcome, scatter
from ..schemes.scheme import pauli_string
from ..step import Memory, Step, Target

_ONE_TABLE = 12  # up to this many wires, one table serves all of a circuit's strings
_LONGEST_TABULATED = 16  # letters of a string
MOST_BITS = 24
"""The most wires in one table of probabilities."""


@dataclass(frozen=True, eq=False)
class Parities:
    """Each string's value from a table of probabilities, in which it has the bits of its mask."""

    tables: tuple[int, ...]
    masks: tuple[int, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        gather, points = scatter(outcomes[0])
        if gather:  # zne was applied to these tapes, not to a QNode
            return gather([self([point], notes) for point in points], notes)
        parities = [walsh(table, like) for table in outcomes[0].values]
        pairs = zip(self.tables, self.masks, strict=True)
        return Outcome(
            tuple(parities[table][..., mask] for table, mask in pairs), outcomes[0].shots
        )


@dataclass(frozen=True)
class Bits(Step):
    """Each circuit then returns only ``qml.probs(wires=...)``, or else only strings of Z.

    The latter if it has a long string, unless ``tables_only``. With ``strings=False``, circuits
    that measure expectation values are left as they are.
    """

    strings: bool = True
    tables_only: bool = False

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        tables_of = target.memory.of(_tables)

        @once_for_each  # batches and draws share their measurements
        def bits_for(measurements: Sequence[MeasurementProcess]) -> tuple:
            if isinstance(measurements[0], ProbabilityMP):
                bases, node = common_bases(measurements), None
                tables = [mp.wires.labels for mp in measurements]
            elif has_a_long_string(measurements) and not self.tables_only:
                change = change_of_basis(
                    _one_basis(list(map(word_of, measurements))), target.memory
                )
                return change, tuple(map(_along_z, measurements)), None
            else:
                bases, tables, node = tabulate(measurements)
            return change_of_basis(bases, target.memory), tables_of(tuple(tables)), node

        def expand(circuit: Circuit) -> tuple[list[Circuit], Parities | None]:
            first = circuit.measurements[0]
            if first.obs is None or not (self.strings or isinstance(first, ProbabilityMP)):
                return [circuit], None
            change, tables, node = bits_for(circuit.measurements)
            return [circuit.but(sections=circuit.sections + change, measurements=tables)], node

        return experiment.expand(expand)


def has_a_long_string(measurements: Sequence[MeasurementProcess]) -> bool:
    wide = (mp for mp in measurements if len(mp.wires) > _LONGEST_TABULATED)
    strings = (mp for mp in wide if isinstance(mp, ExpectationMP))
    return any(len(word_of(mp)) > _LONGEST_TABULATED for mp in strings)


def _along_z(string: MeasurementProcess) -> MeasurementProcess:
    letters = tuple((wire, 3) for wire in word_of(string))
    return ExpectationMP(pauli_string(letters)) if letters else string


def qubits_read(mp: MeasurementProcess) -> tuple[Hashable, ...]:
    """Of a measurement that :class:`Bits` has made. The identity reads none."""
    return mp.wires.labels if mp.obs is None else tuple(word_of(mp))


def common_bases(tables: Sequence[MeasurementProcess]) -> dict[Hashable, int]:
    """The letter of each wire, for ``probs`` that are measured together."""
    bases: dict[Hashable, int] = {}
    for mp in tables:
        letters = dict.fromkeys(mp.wires, 3) if mp.obs is None else pauli_bases(mp.obs)
        assert letters is not None
        bases.update(letters)
    return bases


def change_of_basis(bases: dict[Hashable, int], memory: Memory) -> tuple[Section, ...]:
    """The section that turns these letters into Z, unless all are."""
    turned = tuple(pair for pair in bases.items() if pair[1] != 3)
    return (memory.of(_basis)(memory.of(rotation_to_z), turned),) if turned else ()


def rotation_to_z(wire: Hashable, letter: int) -> Operator:
    """``paulis.TO_Z`` as a gate, for the letter X or Y."""
    return qml.H([wire]) if letter == 1 else qml.RX(np.pi / 2, [wire])


def _basis(rotation: Callable, letters: tuple[tuple[Hashable, int], ...]) -> Section:
    return Section(Part.BASIS, [rotation(*pair) for pair in letters])


def _tables(tables: tuple[tuple[Hashable, ...], ...]) -> tuple[MeasurementProcess, ...]:
    if (widest := max(map(len, tables))) > MOST_BITS:
        raise RefusalError(
            f"Strings are read from the probabilities of their bits here, which takes at most "
            f"{MOST_BITS} wires at a time, but one has {widest}. Measure fewer wires, or run the "
            "circuit as a job, which takes Pauli strings of any length."
        )
    return tuple(qml.probs(wires=wires) for wires in tables)


def word_of(mp: MeasurementProcess) -> dict[Hashable, int]:
    """The letters of the one Pauli string whose expectation value ``mp`` is."""
    terms = mp.obs.pauli_rep if isinstance(mp, ExpectationMP) and mp.obs is not None else None
    if terms is None or list(terms.values()) != [1]:
        raise RefusalError(
            f"{mp} is no Pauli string, so a transform above esd must have made it. "
            "Leave that transform out."
        )
    return {wire: LETTERS[letter] for wire, letter in next(iter(terms)).items()}


def _one_basis(words: Sequence[dict[Hashable, int]]) -> dict[Hashable, int]:
    bases = {wire: letter for word in words for wire, letter in word.items()}
    if not all(word.items() <= bases.items() for word in words):
        raise RefusalError(
            "This circuit of esd measures in several bases at once, as it was made without shots. "
            "Apply the transforms to a QNode, or give the tape shots."
        )
    return bases


def tabulate(
    measurements: Sequence[MeasurementProcess],
) -> tuple[dict[Hashable, int], list[tuple[Hashable, ...]], Parities]:
    words = list(map(word_of, measurements))
    bases = _one_basis(words)
    tables: list[tuple[Hashable, ...]] = []
    if len(bases) <= _ONE_TABLE:
        tables.append(tuple(in_order(bases)) or measurements[0].wires.labels)
    places = {}
    for index in sorted(range(len(words)), key=lambda index: -len(words[index])):
        holding = (place for place, wires in enumerate(tables) if words[index].keys() <= set(wires))
        places[index] = next(holding, len(tables))
        if places[index] == len(tables):
            tables.append(tuple(in_order(words[index])))
    table_of_word = [places[index] for index in range(len(words))]
    masks = [
        sum(1 << tables[place][::-1].index(wire) for wire in word)
        for place, word in zip(table_of_word, words, strict=True)
    ]
    return bases, tables, Parities(tuple(table_of_word), tuple(masks))
