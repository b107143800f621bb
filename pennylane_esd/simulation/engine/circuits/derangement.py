"""Recognise an ideal bridge: Pauli gates and SWAPs, chosen by an ancilla and by nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .independent_parts import GateOutline, Groups, IndependentPart, split
from .pauli_basis import PHASES

LETTER_OF_ROLE = {"x": 1, "y": 2, "z": 3}


@dataclass
class Branch:
    """What the bridge does for one value of the ancilla.

    Up to ``phase``, each wire ends with the content of its ``source`` under one Pauli ``letter``.
    """

    sources: dict[int, int] = field(default_factory=dict)
    letters: dict[int, int] = field(default_factory=dict)
    phase: complex = 1

    def source(self, wire: int) -> int:
        return self.sources.get(wire, wire)

    def letter(self, wire: int) -> int:
        return self.letters.get(wire, 0)

    def apply(self, letter: int, wire: int) -> None:
        self.phase *= PHASES[letter, self.letter(wire)]
        self.letters[wire] = letter ^ self.letter(wire)

    def swap(self, a: int, b: int) -> None:
        self.sources[a], self.sources[b] = self.source(b), self.source(a)
        self.letters[a], self.letters[b] = self.letter(b), self.letter(a)


@dataclass
class Derangement:
    """An ideal bridge between ``parts``, the first of which is the ancilla.

    ``closing`` are the ancilla's own gates after the bridge, ``touched`` the other wires in it.
    Each of the ``rings`` lists the parts that the bridge cycles through, with their moving wires.
    """

    parts: list[IndependentPart]
    branches: tuple[Branch, Branch]
    closing: list[GateOutline]
    touched: set[int]
    rings: list[list[tuple[int, tuple[int, ...]]]]

    @property
    def ancilla(self) -> int:
        return self.parts[0].wires[0]


def find(steps: Sequence[GateOutline], measured: Sequence[int]) -> Derangement | None:
    """The ideal bridge around the control of the last controlled SWAP, if there is one."""
    ancilla = next((step.wires[0] for step in reversed(steps) if step.role == "cswap"), None)
    if ancilla is None:
        return None
    uses = [i for i, step in enumerate(steps) if ancilla in step.wires and len(step.wires) > 1]
    idle, active = branches = Branch(), Branch()
    touched: set[int] = set()
    opening, before, closing = list[GateOutline](), list[GateOutline](), list[GateOutline]()
    for index, step in enumerate(steps):
        first, *targets = step.wires
        if step.wires == (ancilla,) and not uses[0] < index < uses[-1]:
            side = opening if index < uses[0] else closing
            side.append(step)
        elif ancilla not in step.wires and touched.isdisjoint(step.wires):
            before.append(step)
        elif step.role in LETTER_OF_ROLE and first != ancilla:
            idle.apply(LETTER_OF_ROLE[step.role], first)
            active.apply(LETTER_OF_ROLE[step.role], first)
        elif step.role == "cswap" and first == ancilla:
            active.swap(*targets)
            touched.update(targets)
        elif step.role in ("cx", "cy", "cz") and first == ancilla:
            active.apply(LETTER_OF_ROLE[step.role[1]], *targets)
            touched.update(targets)
        else:
            return None
    wires = [wire for wire in (*sorted(touched), *measured) if wire != ancilla]
    parts = [
        IndependentPart(opening, [ancilla]),
        *split(before, wires, _aligned(Groups(before), active)),
    ]
    rings = _rings(parts, active)
    return None if rings is None else Derangement(parts, branches, closing, touched, rings)


def _aligned(groups: Groups, branch: Branch) -> Groups:
    """Join groups until the moving wires of each come from one other."""
    moving = {wire: source for wire, source in branch.sources.items() if wire != source}
    while True:
        pending = [
            [moving[w] for w in group if w in moving] for group in set(map(groups.of, moving))
        ]
        pending = [wires for wires in pending if not groups.of(wires[0]).issuperset(wires)]
        if not pending:
            return groups
        for wires in pending:
            groups.join(wires)


def _rings(
    parts: list[IndependentPart], branch: Branch
) -> list[list[tuple[int, tuple[int, ...]]]] | None:
    """None if some wire comes back to its part at another place, which is no matrix product."""
    owner = {wire: index for index, part in enumerate(parts) for wire in part.wires}
    rings, seen = [], set()
    for index, part in enumerate(parts):
        start = tuple(wire for wire in part.wires if branch.source(wire) != wire)
        if index in seen or not start:
            continue
        ring, wires = [], start
        while owner[wires[0]] not in seen:
            seen.add(owner[wires[0]])
            ring.append((owner[wires[0]], wires))
            wires = tuple(map(branch.source, wires))
        if wires != start:
            return None
        rings.append(ring)
    return rings
