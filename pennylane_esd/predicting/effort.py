"""How long an emulation takes, estimated from its circuits alone.

``compare`` spends its ``seconds`` by these estimates and never looks at a clock, so its table does
not depend on what else the computer is doing. The rates were measured on two cores.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from ..basics.identity import once_for_each
from ..channels import is_gate
from ..mitigation.experiment import Circuit, Experiment, Part, Section
from ..simulation.engine.states.fusion import fuse
from .exact_runs import Emulator
from .previews import Previews, needs_a_preview, shots_of_a_preview

# Seconds for each of these:
_ROUTED_OPERATION = 1e-4
_BUILT_OPERATION = 5e-6
_BUILT_CIRCUIT = 1e-4
_MULTIPLIED_OPERATION = 5e-6
_RUN_CIRCUIT = 1e-3
_ENTRY_OF_A_STATE = 3e-9  # under one block
_UNIT_OF_WORK = 1e-10  # of the device's own estimate
_EVALUATED_CIRCUIT = 7e-4
_EVALUATED_PROBABILITY = 2e-6
_RUN_TABLE = 2e-5
_BLOCK_OF_A_TABLE = 3e-5
_PREVIEWED_BLOCK = 5e-5
_SHOT_OF_A_BLOCK = 1.2e-7

_NATIVE_GATES = 4  # for each gate of a circuit that has to be routed
_BLOCKS_IN_A_CONE = 25
_NARROW = 10  # up to so many qubits, asking the device takes about as long as running


class Size(NamedTuple):
    """The qubits that gates act on, the two-qubit gates, and their runs on one pair."""

    qubits: frozenset[int]
    two_qubit_gates: int
    blocks: int


class Effort:
    """The estimated seconds that have been ``spent``, and those that further work would take."""

    def __init__(self, previews: Previews) -> None:
        self.spent = 0.0
        self._previews = previews
        self._built: set[Section] = set()
        self._multiplied: set[tuple[Emulator, Section, int]] = set()
        self._size, self._work = cache(_size), cache(_work)

    def size(self, circuit: Circuit) -> Size:
        sizes = [self._size(s) for s in circuit.sections if s.part is not Part.BASIS]
        qubits = frozenset().union(*(size.qubits for size in sizes))
        gates = sum(size.two_qubit_gates for size in sizes)
        return Size(qubits, gates, sum(size.blocks for size in sizes))

    def spend_on_building(self, experiment: Experiment, routes: bool) -> None:
        """Sections that were built before are free."""
        sections = set(experiment.sections) - self._built
        self._built |= sections
        self.spent += _length(sections) * (_ROUTED_OPERATION if routes else _BUILT_OPERATION)
        self.spent += _BUILT_CIRCUIT * len(experiment.circuits)

    def spend_on_predicting(self, experiment: Experiment, emulator: Emulator) -> None:
        self.spent += self.of_predicting(experiment, emulator)
        self._multiplied |= _to_multiply(_runs(experiment, emulator), emulator)

    def of_predicting(self, experiment: Experiment, emulator: Emulator) -> float:
        """Circuits that the emulator has run before are free."""
        runs = _runs(experiment, emulator)
        new = _to_multiply(runs, emulator) - self._multiplied
        seconds = _MULTIPLIED_OPERATION * sum(count * len(s.ops) for _, s, count in new)
        circuits = [circuit for circuit, _ in runs]
        arithmetic = self._of_arithmetic(circuits, emulator) * sum(count for _, count in runs)
        seconds += _RUN_CIRCUIT * len(runs) + arithmetic + self._of_many_tables(runs, experiment)
        return seconds + _of_evaluating(experiment)

    def _of_many_tables(self, runs: Sequence["_Run"], experiment: Experiment) -> float:
        """What the circuits of a wide register add: to read each table, and to be previewed."""
        tables = sum(count * len(c.measurements) for c, count in runs if needs_a_preview(c))
        seconds = _RUN_TABLE * tables
        if pending := list(self._previews.pending(experiment).values()):
            shots = shots_of_a_preview(len(pending))
            blocks = self.size(pending[0]).blocks
            seconds += len(pending) * blocks * (_PREVIEWED_BLOCK + shots * _SHOT_OF_A_BLOCK)
        return seconds

    def of_unrouted(self, experiment: Experiment, ideal: Emulator) -> float:
        """The least that circuits will take once they are compiled, and get their SWAPs."""
        routing = _ROUTED_OPERATION * _NATIVE_GATES * _length(experiment.sections)
        return routing + len(experiment.circuits) * self._of_arithmetic(experiment.circuits, ideal)

    def _of_arithmetic(self, circuits: Sequence[Circuit], emulator: Emulator) -> float:
        """For one of the circuits. The largest stands for all, as it is slow to ask the device."""
        if not circuits:
            return 0.0
        circuit = max(circuits, key=lambda circuit: self.size(circuit).blocks)
        qubits, _, blocks = self.size(circuit)
        if len(qubits) > _NARROW:
            seconds = _UNIT_OF_WORK * self._work(circuit, emulator)
            if not needs_a_preview(circuit):
                return seconds
            seconds += (
                _BLOCK_OF_A_TABLE * len(circuit.measurements) * min(blocks, _BLOCKS_IN_A_CONE)
            )
            is_shared = circuit.origin is not None and circuit.origin.multilinear
            # The 3ᵏ settings share each window's state, which has 2ᵏ times a table's numbers.
            return seconds / 2 ** len(circuit.measurements[0].wires) if is_shared else seconds
        sharing_a_state = 3 ** len(qubits) if circuit.origin and circuit.origin.multilinear else 1
        return _ENTRY_OF_A_STATE * 4 ** len(qubits) * blocks / sharing_a_state


def _work(circuit: Circuit, emulator: Emulator) -> float:
    return emulator.device.explain(emulator.tape(circuit)).work


_Run = tuple[Circuit, int]
"""A circuit, and in how many samples it runs."""


def _runs(experiment: Experiment, emulator: Emulator) -> list[_Run]:
    means = [(circuit, 1) for circuit in emulator.pending(experiment).values()]
    draws = emulator.pending_draws(experiment).items()
    return means + [(circuit, count) for (_, count), circuit in draws]


def _to_multiply(runs: Iterable[_Run], emulator: Emulator) -> set[tuple[Emulator, Section, int]]:
    return {(emulator, s, count) for circuit, count in runs for s in circuit.sections}


def _length(sections: Iterable[Section]) -> int:
    return sum(len(section.ops) for section in sections)


def _size(section: Section) -> Size:
    # Asking for wires is slow, and folds repeat their objects.
    wires_of = once_for_each(lambda op: op.wires.labels if is_gate(op) else ())
    wires = list(map(wires_of, section.ops))
    qubits = frozenset().union(*set(wires))
    pairs = [labels for labels in wires if len(labels) > 1]
    return Size(qubits, len(pairs), len(fuse(pairs, 2)))


def _of_evaluating(experiment: Experiment) -> float:
    tables = (mp for circuit in experiment.circuits for mp in circuit.measurements)
    probabilities = sum(2 ** len(mp.wires) for mp in tables)
    return _EVALUATED_CIRCUIT * len(experiment.circuits) + _EVALUATED_PROBABILITY * probabilities
