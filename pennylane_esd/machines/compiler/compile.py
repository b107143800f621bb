"""The step of ``machine.compile``: each section in native gates, on coupled qubits."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import chain
from math import inf
from typing import Any, NamedTuple

from pennylane.exceptions import TransformError
from pennylane.measurements import MeasurementProcess, ShadowExpvalMP
from pennylane.operation import Operator

from ...adapter.qnode import Mitigation
from ...errors import MitigationWarning
from ...mitigation.experiment import Circuit, Experiment, Part, Section
from ...mitigation.layout import in_order, labels_of
from ...mitigation.marks import Fence
from ...mitigation.purification.mid_circuit import without_measurements
from ...mitigation.step import Compilation, Target
from ..specification import Specification, check_alive
from .graph import Graph
from .lowering import Lowered, Primitive, lower
from .placement import placements
from .routing import route
from .synthesis import Template, filled, synthesise, with_native_gates

_CANDIDATES = 12  # placements that are routed, where the best one needs routing
_REMEMBERED = 2048

Places = tuple[tuple[Hashable, int], ...]
"""Each wire with its physical qubit."""


class Outline(NamedTuple):
    """The structure of a section. With ``stay``, its wires must end where they began."""

    primitives: tuple[Primitive, ...]
    stay: bool


class Compiler:
    """Compiles structures for one machine, and remembers the latest."""

    def __init__(self, machine: Specification) -> None:
        self.machine = machine
        self.graph = Graph(machine)
        living = self.graph.gates
        turning = {frozenset(pair) for n in ("IsingXX", "IsingZZ") for pair in living.get(n, ())}
        self.has_zz = bool(turning) and len(turning) == len(machine.couplings)
        self.check_alive = cache(partial(check_alive, machine))
        self.place = lru_cache(_REMEMBERED)(self._place)
        self.section = lru_cache(_REMEMBERED)(self._section)

    def __reduce__(self) -> tuple:
        return Compiler, (self.machine,)

    def __repr__(self) -> str:
        return self.machine.name

    def _place(
        self,
        outlines: tuple[Outline, ...],
        wires: tuple[Any, ...],
        measured: tuple[Hashable, ...],
    ) -> Places:
        sections = [outline.primitives for outline in outlines]
        found = placements(self.graph, wires, measured, sections, _CANDIDATES)
        pairs = {one.wires for section in sections for one in section if one.entangles}
        if all(self.graph.edges[found[0][a], found[0][b]] < 1 for a, b in pairs):
            return tuple(found[0].items())

        def cost(places: dict[Hashable, int]) -> float:
            total = 0.0
            for primitives, stay in outlines:
                _, places, routing_cost = route(self.graph, primitives, places, stay)
                total += routing_cost
            return total + self.graph.reading[[places[wire] for wire in measured]].sum()

        return tuple(min(found, key=cost).items())

    def _section(self, outline: Outline, places: Places) -> tuple[Template, Places]:
        routed = route(self.graph, outline.primitives, dict(places), outline.stay)
        return synthesise(self.graph, routed.primitives), tuple(routed.places.items())


@dataclass(frozen=True, eq=False)
class Compile(Compilation):
    compiler: Compiler
    layout: tuple[Any, ...] | None

    def adapt(self, target: Target) -> Target:
        native = with_native_gates(self.compiler.machine, target)
        return replace(native, reads_bits=True, places_wires=True)

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        run = _Run(self, target)
        circuits = tuple(map(run.compiled, experiment.circuits))
        self._warn_of_unreadable_qubits(circuits)
        return replace(experiment, circuits=circuits)

    def _warn_of_unreadable_qubits(self, circuits: Sequence[Circuit]) -> None:
        """Placement avoids them, but a layout or a SWAP can still put a measured wire on one."""
        read = {qubit for circuit in circuits for mp in circuit.measurements for qubit in mp.wires}
        if unreadable := [q for q in sorted(read) if self.compiler.graph.reading[q] == inf]:
            warnings.warn(
                f"The circuit is measured on the qubits {unreadable} of {self.compiler}, whose "
                "readout is missing or no better than a coin. Give a layout that avoids them.",
                MitigationWarning,
                stacklevel=2,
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
        raise ValueError(
            f"layout must name distinct qubits of {machine.name}, below {machine.n_qubits}, "
            f"but it has {list(qubits)}."
        )
    compiler.check_alive(False)
    if dead := [qubit for qubit in qubits if not compiler.graph.turning[qubit] < 1]:
        raise ValueError(f"The qubits {dead} of {machine.name} are dead. Choose another layout.")


def _moved(mp: MeasurementProcess, places: dict[Hashable, int]) -> MeasurementProcess:
    """PennyLane's ``map_wires`` leaves the observables of ``shadow_expval`` where they were."""
    moved = mp.map_wires(places)
    if isinstance(mp, ShadowExpvalMP):
        is_one = isinstance(mp.H, Operator)
        moved.H = mp.H.map_wires(places) if is_one else [one.map_wires(places) for one in mp.H]
    if set(moved.wires) != {places[wire] for wire in mp.wires}:
        raise ValueError(
            f"machine.compile cannot move {mp} to the physical qubits, as its map_wires leaves its "
            "wires as they are. Give its class a map_wires that changes them."
        )
    return moved


class _Run:
    """One call of the step. Sections that circuits share are compiled once, and stay shared."""

    def __init__(self, step: Compile, target: Target) -> None:
        self._compiler = step.compiler
        self._layout = step.layout
        self._target = target
        self._lowered = cache(self._lower)
        self._placed = cache(self._place)
        self._native = cache(self._compile)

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
            raise ValueError(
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
            measurements=tuple(_moved(mp, dict(places)) for mp in circuit.measurements),
            exact_gates=self._compiler.machine.exact_gates,
        )

    def _without_conditions(self, circuit: Circuit) -> Circuit:
        for mp in circuit.measurements:
            if mp.mv is not None or not mp.wires:
                raise ValueError(
                    f"machine.compile cannot follow {mp} to the physical qubits. Measure named "
                    "wires at the end of the circuit."
                )
        ops, _ = without_measurements(circuit.ops, self._target)
        return circuit.but(sections=(Section(Part.COPY, ops),))

    def _lower(self, section: Section) -> Lowered:
        return lower(section.ops, section.part is not Part.COPY, self._compiler.has_zz)

    def _outline(self, section: Section, mirrored: bool) -> Outline:
        return Outline(self._lowered(section).primitives, mirrored and section.part is Part.BRIDGE)

    def _start(self, circuit: Circuit, mirrored: bool) -> Places:
        """Circuits that divide by one denominator must prepare their copies on the same qubits.

        A mirrored circuit has a denominator of its own, so it can be placed for its own bridge.
        """
        origin = circuit.origin
        imitated = circuit.like or circuit.sections
        body = tuple(section for section in imitated if section.part is not Part.BASIS)
        if origin is None:
            measured = in_order(wire for mp in circuit.measurements for wire in mp.wires)
            places = self._placed(body, tuple(in_order(circuit.tape.wires)), tuple(measured), None)
        else:
            layout = origin.layout
            wires = tuple(layout.wires)
            measured = [
                w for w in wires if w == layout.ancilla or any(w in r for r in layout.registers)
            ]
            places = self._placed(
                body if mirrored else origin.outline, wires, tuple(measured), origin
            )
        if circuit.like and circuit.like[0].part is Part.COPY:
            # A calibration starts where routing has left the copies, to get the very same bridge.
            if sum(section.part is Part.BRIDGE for section in imitated) > 1:
                raise ValueError("A compiled bridge with reuse_qubits cannot be calibrated.")
            places = self._native(circuit.like[0], places, mirrored, False)[1]
        return places

    def _place(
        self,
        sections: tuple[Section, ...],
        wires: tuple[Any, ...],
        measured: tuple,
        origin: Any,
    ) -> Places:
        lowered = (self._lowered(section).primitives for section in sections)
        entangles = any(primitive.entangles for primitive in chain.from_iterable(lowered))
        self._compiler.check_alive(entangles)
        if origin and origin.pinned:
            if self._layout is not None:
                raise ValueError("Give a layout to esd or to machine.compile, but not to both.")
            _check_qubits(wires, self._compiler)
            return tuple((wire, int(wire)) for wire in wires)
        if self._layout is None:
            mirrored = bool(origin and origin.mirrored)
            outlines = tuple(self._outline(section, mirrored) for section in sections)
            return self._compiler.place(outlines, wires, measured)
        if len(self._layout) != len(wires):
            raise ValueError(
                f"layout must have a qubit for each of the circuit's {len(wires)} wires, but it is "
                f"{list(self._layout)}."
            )
        return tuple(zip(wires, map(int, self._layout), strict=True))

    def _compile(
        self, section: Section, places: Places, mirrored: bool, fenced: bool
    ) -> tuple[Section, Places]:
        """A fence keeps a later compiler from merging a bridge's gates with a copy's."""
        template, after = self._compiler.section(self._outline(section, mirrored), places)
        ops = filled(template, self._lowered(section).slots)
        fence = [Fence([qubit for _, qubit in places])] * fenced
        return Section(section.part, [*fence, *ops]), after
