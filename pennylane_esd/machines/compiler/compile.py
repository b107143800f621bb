"""The step of ``machine.compile``: each section in native gates, on coupled qubits."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from math import inf
from typing import Any

from pennylane.exceptions import TransformError
from pennylane.measurements import MeasurementProcess, ShadowExpvalMP
from pennylane.operation import Operator

from ...adapter.qnode import Mitigation
from ...basics.errors import RefusalError
from ...basics.findings import Concern
from ...basics.identity import once_for_each
from ...mitigation.experiment import Circuit, Experiment, Origin, Part, Section
from ...mitigation.layout import in_order, labels_of
from ...mitigation.marks import Fence, is_reset
from ...mitigation.purification.mid_circuit import without_measurements
from ...mitigation.step import Compilation, Memory, Target
from ..specification import WITHOUT_RESETS
from .lowering import lower
from .structures import Compiler, Places, Skeleton
from .synthesis import filled

_OWN_PLACEMENTS = 8  # the most bridges of a mirrored scheme that are each placed for themselves
_SMALL_MACHINE = 10  # qubits


@dataclass(frozen=True, eq=False)
class Compile(Compilation):
    compiler: Compiler
    layout: tuple[Any, ...] | None

    def adapt(self, target: Target) -> Target:
        size = self.compiler.machine.n_qubits
        # A device that declares all qubits of a large machine does so to leave the choice to us.
        is_a_whole_chip = len(target.wire_order or ()) >= size > _SMALL_MACHINE
        return replace(
            target,
            gates=self.compiler.gates,
            reads_bits=True,
            places_wires=True,
            reads_idle_wires=not is_a_whole_chip,
        )

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        self._check_resets(experiment)
        run = _CompileCall(self, target, _widest_of_many(experiment.circuits))
        circuits = tuple(map(run.compiled, experiment.circuits))
        self._check_readout(circuits, target)
        return replace(experiment, circuits=circuits)

    def _check_resets(self, experiment: Experiment) -> None:
        machine = self.compiler.machine
        ops = (op for section in experiment.sections for op in section.ops)
        if not machine.resets and any(is_reset(op) or getattr(op, "reset", False) for op in ops):
            raise RefusalError(f"{machine.name} cannot reset a qubit. {WITHOUT_RESETS}")

    def _check_readout(self, circuits: Sequence[Circuit], target: Target) -> None:
        """Placement avoids them, but a layout or a SWAP can still put a measured wire on one."""
        read = {qubit for circuit in circuits for mp in circuit.measurements for qubit in mp.wires}
        if unreadable := [q for q in sorted(read) if self.compiler.graph.reading[q] == inf]:
            target.note(
                Concern.SETUP,
                f"The circuit is measured on the qubits {unreadable} of {self.compiler}, whose "
                "readout is missing or no better than a coin",
                "Give a layout that avoids them.",
            )


@Mitigation
def compile_for(*, compiler: Compiler, layout: Any = None) -> Compile:
    """See :meth:`pennylane_esd.Machine.compile`."""
    qubits = None if layout is None else labels_of(layout)
    if qubits is not None:
        _check_qubits(qubits, compiler)
    return Compile(compiler, qubits)


def _check_qubits(qubits: Sequence[Any], compiler: Compiler) -> None:
    machine = compiler.machine
    if len({qubit for qubit in qubits if qubit in range(machine.n_qubits)}) < len(qubits):
        raise RefusalError(
            f"layout must name distinct qubits of {machine.name}, below {machine.n_qubits}, "
            f"but it has {list(qubits)}."
        )
    compiler.check_alive(False)
    if dead := [qubit for qubit in qubits if not compiler.graph.turning[qubit] < 1]:
        raise RefusalError(f"The qubits {dead} of {machine.name} are dead. Choose another layout.")


def _moved_all(
    measurements: Sequence[MeasurementProcess], places: Places
) -> tuple[MeasurementProcess, ...]:
    qubit_of = dict(places)
    return tuple(_moved(mp, qubit_of) for mp in measurements)


def _moved(mp: MeasurementProcess, places: dict[Hashable, int]) -> MeasurementProcess:
    """PennyLane's ``map_wires`` leaves the observables of ``shadow_expval`` where they were."""
    moved = mp.map_wires(places)
    if isinstance(mp, ShadowExpvalMP):
        is_one = isinstance(mp.H, Operator)
        moved.H = mp.H.map_wires(places) if is_one else [one.map_wires(places) for one in mp.H]
    if set(moved.wires) != {places[wire] for wire in mp.wires}:
        raise RefusalError(
            f"machine.compile cannot move {mp} to the physical qubits, as its map_wires leaves its "
            "wires as they are. Give its class a map_wires that changes them."
        )
    return moved


def _body(circuit: Circuit) -> tuple[Section, ...]:
    """The sections by which a circuit can be placed."""
    return tuple(s for s in circuit.like or circuit.sections if s.part is not Part.BASIS)


def _widest_of_many(circuits: Sequence[Circuit]) -> dict[Origin, tuple[Section, ...]]:
    """Where a mirrored scheme has many bridges, the body with the longest stands for them all.

    A molecule has dozens of strings, and each placement would take a routing of its own.
    """
    bodies: dict[Origin, dict[tuple[Section, ...], None]] = defaultdict(dict)
    for circuit in circuits:
        if circuit.origin and circuit.origin.mirrored:
            bodies[circuit.origin][_body(circuit)] = None
    return {
        origin: max(distinct, key=lambda body: sum(len(section.ops) for section in body))
        for origin, distinct in bodies.items()
        if len(distinct) > _OWN_PLACEMENTS
    }


class _CompileCall:
    """One call of the step. Sections that circuits share are compiled once, and stay shared."""

    def __init__(
        self, step: Compile, target: Target, stand_ins: dict[Origin, tuple[Section, ...]]
    ) -> None:
        self._stand_ins = stand_ins
        self._compiler = step.compiler
        self._layout = step.layout
        self._target = target
        self._outline = partial(target.memory.of(_outline), self._compiler, target.memory)
        self._native = partial(target.memory.of(_native), self._compiler, target.memory)
        self._placed = cache(self._place)
        self._moved = once_for_each(_moved_all)  # circuits that share theirs go on sharing them

    def compiled(self, circuit: Circuit) -> Circuit:
        if circuit.blurred:
            raise TransformError(
                "machine.compile cannot tell the copies from the bridge, as a transform above esd "
                "has renamed the wires or rebuilt the measurements. Leave that transform out."
            )
        origin = circuit.origin
        if origin is None:
            circuit = self._without_conditions(circuit)
        mirrored = bool(origin and origin.mirrored)
        places = self._start(circuit, mirrored)
        declared = self._target.wires
        if declared and (absent := [qubit for _, qubit in places if qubit not in declared]):
            raise RefusalError(
                f"The circuit is placed on the qubits {absent}, which {self._target.name} lacks. "
                f"Give the device wires={self._compiler.machine.n_qubits}, or none."
            )
        sections = []
        for index, section in enumerate(circuit.sections):
            fenced = section.part is Part.BRIDGE and not mirrored and index > 0
            native, places = self._native(section, places, mirrored, fenced)
            sections.append(native)
        return circuit.but(
            sections=tuple(sections),
            measurements=self._moved(circuit.measurements, places),
            exact_gates=self._compiler.machine.exact_gates,
        )

    def _without_conditions(self, circuit: Circuit) -> Circuit:
        for mp in circuit.measurements:
            if mp.mv is not None or not mp.wires:
                raise RefusalError(
                    f"machine.compile cannot follow {mp} to the physical qubits. Measure named "
                    "wires at the end of the circuit."
                )
        ops, _ = without_measurements(circuit.ops, self._target)
        return circuit.but(sections=(Section(Part.COPY, ops),))

    def _start(self, circuit: Circuit, mirrored: bool) -> Places:
        """Circuits that divide by one denominator must prepare their copies on the same qubits.

        A mirrored circuit has a denominator of its own, so it can be placed for its own bridge.
        """
        origin, body = circuit.origin, _body(circuit)
        if origin is None:
            measured = in_order(wire for mp in circuit.measurements for wire in mp.wires)
            places = self._placed(body, tuple(in_order(circuit.tape.wires)), tuple(measured), None)
        else:
            layout = origin.layout
            wires = tuple(layout.wires)
            read = {layout.ancilla, *chain.from_iterable(layout.registers)}
            measured = [wire for wire in wires if wire in read]
            outline = self._stand_ins.get(origin, body) if mirrored else origin.outline
            places = self._placed(outline, wires, tuple(measured), origin)
        if circuit.like and circuit.like[0].part is Part.COPY:
            # A calibration starts where routing has left the copies, to get the very same bridge.
            if sum(section.part is Part.BRIDGE for section in body) > 1:
                raise RefusalError("A compiled bridge with reuse_qubits cannot be calibrated.")
            places = self._native(circuit.like[0], places, mirrored, False)[1]
        return places

    def _place(
        self,
        sections: tuple[Section, ...],
        wires: tuple[Any, ...],
        measured: tuple,
        origin: Any,
    ) -> Places:
        outlines = tuple(self._outline(s, bool(origin and origin.mirrored)) for s in sections)
        self._compiler.check_alive(any(outline.entangles for outline in outlines))
        if origin and origin.pinned:
            if self._layout is not None:
                raise RefusalError("Give a layout to esd or to machine.compile, but not to both.")
            _check_qubits(wires, self._compiler)
            return tuple((wire, int(wire)) for wire in wires)
        if self._layout is None:
            return self._compiler.place(outlines, wires, measured)
        touched = {wire for section in sections for op in section.ops for wire in op.wires}
        if len(self._layout) == len(touched) < len(wires):
            return self._with_idle_wires(wires, touched)
        if len(self._layout) != len(wires):
            raise RefusalError(
                f"layout must have a qubit for each of the circuit's {len(wires)} wires, but it is "
                f"{list(self._layout)}."
            )
        return tuple(zip(wires, map(int, self._layout), strict=True))

    def _with_idle_wires(self, wires: tuple[Any, ...], touched: set[Hashable]) -> Places:
        """Wires that are only measured take the best qubits that the layout leaves."""
        assert self._layout is not None
        reading, declared = self._compiler.graph.reading, self._target.wires
        usable = (q for q in range(len(reading)) if not declared or q in declared)
        free = sorted(set(usable) - set(self._layout), key=reading.__getitem__)
        touched_first = sorted(wires, key=lambda wire: wire not in touched)
        if len(wires) > len(self._layout) + len(free):
            raise RefusalError(
                f"The circuit needs {len(wires)} qubits, but {self._compiler} has fewer."
            )
        return tuple(zip(touched_first, [*map(int, self._layout), *free], strict=False))


def _outline(compiler: Compiler, memory: Memory, section: Section, mirrored: bool) -> Skeleton:
    return compiler.outline(memory.of(lower)(section), section.part, mirrored)


def _native(
    compiler: Compiler,
    memory: Memory,
    section: Section,
    places: Places,
    mirrored: bool,
    fenced: bool,
) -> tuple[Section, Places]:
    """A fence keeps a later compiler from merging a bridge's gates with a copy's."""
    outline = memory.of(_outline)(compiler, memory, section, mirrored)
    blueprint, after = compiler.section(outline, places)
    fence = [Fence([qubit for _, qubit in places])] * fenced
    gates = filled(blueprint, memory.of(lower)(section).slots)
    return memory.section(section.part, [*fence, *gates]), after
