"""Find the copies in a circuit, from its gates and wires alone."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeAlias

from ...engine.circuits import derangement, gate_forms
from ...engine.circuits.circuit import Action
from ...engine.circuits.independent_parts import GateOutline, light_cone, unroll_resets
from ...engine.circuits.pauli_basis import PHASES
from .vectors import Axes

Gates: TypeAlias = Sequence[tuple[Action, tuple[int, ...]]]
"""Actions, each with its wires."""

_RESET = Action(gate_forms.RESET)


class CopyGates(NamedTuple):
    """Gates on a state of ``width`` axes. Those after the first ``kept`` end in |0⟩.

    Equal copies share their trajectories. Copies of one ``stream`` share their random numbers.
    """

    gates: tuple[tuple[Action, Axes], ...]
    width: int
    kept: int
    stream: int


class Register(NamedTuple):
    """A copy, and the wire of each of its kept axes."""

    copy: CopyGates
    wires: tuple[int, ...]


class IdealBridge(NamedTuple):
    """An ideal bridge: with the ancilla in |1⟩, each register takes the next one's content.

    For each value of the ancilla, ``letters`` holds the Pauli gate that each wire then gets, and
    ``phase`` is that of the second value against the first. ``opening`` and ``closing`` are the
    ancilla's own gates. A register that does not move is a ring of one.
    """

    rings: list[list[Register]]
    letters: list[dict[int, int]]
    phase: complex
    ancilla: int
    opening: list[Action]
    closing: list[Action]


def _steps(gates: Gates, measured: Collection[int]) -> list[GateOutline]:
    steps = [
        GateOutline(index, wires, action.form.role) for index, (action, wires) in enumerate(gates)
    ]
    return light_cone(steps, measured)


def as_one_state(gates: Gates, measured: Collection[int]) -> Register:
    steps = _steps(gates, measured)
    wires = tuple(sorted({*measured, *(wire for step in steps for wire in step.wires)}))
    axis = {wire: index for index, wire in enumerate(wires)}
    placed = [(gates[step.gate][0], tuple(map(axis.__getitem__, step.wires))) for step in steps]
    return Register(_copy(placed, len(wires), len(wires), 0), wires)


def find_bridge(gates: Gates, measured: Collection[int]) -> IdealBridge | None:
    steps = _steps(gates, measured)
    if any(step.role == "project" for step in steps):
        return None
    steps = light_cone(unroll_resets(steps), measured)
    if (found := derangement.find(steps, sorted(measured))) is None:
        return None
    seen, by_gate = found.touched | set(measured), {step.gate: step for step in steps}
    moving = {index for ring in found.rings for index, _ in ring}
    still = [
        [(index, tuple(seen.intersection(part.wires)))]
        for index, part in enumerate(found.parts)
        if index and index not in moving
    ]
    rings, frame = [], dict[int, int]()
    # Rings are multiplied with one another, so each needs random numbers of its own.
    for stream, ring in enumerate([*found.rings, *still]):
        order = sorted(range(len(ring[0][1])), key=ring[0][1].__getitem__)
        registers = []
        for index, wires in ring:
            if seen.intersection(found.parts[index].wires) != set(wires):
                return None
            part_steps = [by_gate[gate] for gate in sorted(found.parts[index].gates)]
            registers.append(
                _register(gates, part_steps, tuple(wires[k] for k in order), stream, frame)
            )
        rings.append(registers)

    letters, phases = [], []
    for branch in found.branches:
        pairs = {w: (branch.letter(w), frame.get(branch.source(w), 0)) for w in seen}
        letters.append({wire: a ^ b for wire, (a, b) in pairs.items()})
        phases.append(branch.phase)
        for pair in pairs.values():
            phases[-1] *= PHASES[pair]
    opening = [gates[gate][0] for gate in found.parts[0].gates]
    closing = [gates[step.gate][0] for step in found.closing]
    return IdealBridge(rings, letters, phases[1] / phases[0], found.ancilla, opening, closing)


def _register(
    gates: Gates,
    steps: Sequence[GateOutline],
    wires: tuple[int, ...],
    stream: int,
    frame: dict[int, int],
) -> Register:
    """The Pauli gates at the end go to ``frame``, so that twirled copies are still equal.

    Any other wire than ``wires`` is reset after its last gate, which traces it out and keeps each
    trajectory pure. Wires whose lives do not overlap then share an axis.
    """
    axis = {wire: index for index, wire in enumerate(wires)}
    births = {wire: step.gate for step in reversed(steps) for wire in step.wires}
    trailing, free, width = set(wires), list[int](), len(wires)
    placed: list[tuple[Action, Axes]] = []
    for step in reversed(steps):
        if step.role in derangement.LETTER_OF_ROLE and step.wires[0] in trailing:
            frame[step.wires[0]] = (
                frame.get(step.wires[0], 0) ^ derangement.LETTER_OF_ROLE[step.role]
            )
            continue
        trailing.difference_update(step.wires)
        for wire in step.wires:
            if wire not in axis:
                axis[wire], width = (free.pop(), width) if free else (width, width + 1)
                placed.append((_RESET, (axis[wire],)))
        placed.append((gates[step.gate][0], tuple(map(axis.__getitem__, step.wires))))
        free += [axis[wire] for wire in step.wires if births[wire] == step.gate]
    return Register(_copy(placed[::-1], width, len(wires), stream), wires)


def _copy(gates: Gates, width: int, kept: int, stream: int) -> CopyGates:
    """A density matrix replaces what its wires hold, so those that are in use are reset first."""
    placed, used = list[tuple[Action, Axes]](), set[int]()
    for action, axes in gates:
        if isinstance(action.form, gate_forms.Preparation) and not action.form.pure:
            placed += [(_RESET, (axis,)) for axis in axes if axis in used]
        used.update(axes)
        placed.append((action, axes))
    return CopyGates(tuple(placed), width, kept, stream)
