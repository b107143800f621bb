"""The controlled derangement that ``Joint`` and ``Ancilla`` share, with all its options."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.errors import RefusalError, check_choice, check_integer
from ...basics.observables import turns
from ..layout import Layout
from . import gate_sets, swap_patterns
from .bridge_calibration import BridgedScheme
from .scheme import Task


class Bridge(NamedTuple):
    """The gates, and where the ancilla and each register's wires are after them."""

    rounds: list[list[Operator]]
    ancilla: Hashable | None
    registers: list[list[Hashable]]


@dataclass(frozen=True, kw_only=True, repr=False)
class ControlledScheme(BridgedScheme):
    """The options of a derangement that an ancilla controls."""

    pattern: str | Sequence[Sequence[int]] = "chain"
    gate_set: str | None = None
    twirls: int = 0
    seed: int | None = 0
    reuse_qubits: bool = False
    walk: bool = False

    needs_ancilla: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "pattern", swap_patterns.freeze(self.pattern))
        check_choice("gate_set", self.gate_set, (None, *gate_sets.NATIVE))
        check_integer("twirls", self.twirls, 0)
        if self.seed is not None:
            check_integer("seed", self.seed, 0)
        if self.reuse_qubits and self.pattern not in ("chain", "star"):
            raise ValueError(
                "reuse_qubits leaves two registers, and so no choice of pattern: each new copy is "
                "swapped with the first register. Leave pattern out."
            )
        if self.walk and self.twirls:
            raise ValueError(
                "A walking ancilla never neighbours the second register, so it cannot undo a twirl "
                "there. Use either walk or twirls."
            )

    def check(self, n_copies: int) -> None:
        if self.walk and n_copies > 2:
            raise RefusalError(f"walk=True is a layout of two copies, but n_copies is {n_copies}.")
        self._draw(n_copies, 0)

    def n_registers(self, n_copies: int) -> int:
        return min(n_copies, 2) if self.reuse_qubits else n_copies

    def stages(self, task: Task) -> list[list[Operator]]:
        """With ``reuse_qubits``, each further copy is prepared in the last register."""
        stages, target, wires = super().stages(task), task.target, task.layout.copies[-1]
        later = task.copies[len(task.layout.copies) :]
        needed = len(task.layout.wires) + len(later) * len(wires)
        can_defer = target.wires is None or needed <= len(target.wires)
        if later and not (target.takes_resets or target.measures_midway or can_defer):
            raise RefusalError(
                f"reuse_qubits resets a register, which {target.name} cannot do; PennyLane would "
                f"need {needed} wires to imitate it. Leave reuse_qubits out, or send the circuits "
                "off with prepare, whose OpenQASM has resets."
            )
        for copy in later:
            if target.one_preparation:
                copy = copy.as_gates()
            copy = copy.on(wires)
            resets = [_reset(wire, target.takes_resets) for wire in wires.values()]
            stages.append([*resets, *copy.preparations, *copy.ops])
        return stages

    def _draw(self, n_copies: int, width: int) -> tuple[swap_patterns.Swaps, np.ndarray]:
        """The swaps, and each twirl's letter for each copy and position."""
        rng = np.random.default_rng(self.seed)
        swaps = swap_patterns.swaps("star" if self.reuse_qubits else self.pattern, n_copies, rng)
        return swaps, rng.integers(
            4 if self.twirls else 1, size=(self.twirls or 1, n_copies, width)
        )

    def _gates(self) -> gate_sets.StandardGates:
        if self.gate_set is None:
            return gate_sets.StandardGates()
        line = self.walk and self.gate_set not in ("xxx", "ccp")  # those have three-qubit gates
        return gate_sets.NativeGates(self.gate_set, line)

    def _bridges(
        self, task: Task, sigma: dict[int, int], carrier: int | None, measured: Collection[int]
    ) -> list[Bridge]:
        """One bridge for each twirl.

        It applies a controlled ``sigma`` (a letter for some positions) to the register ``carrier``,
        and keeps the ``measured`` positions of the registers intact.
        """
        swaps, twirls = self._draw(len(task.copies), task.width)
        if carrier is None:  # in the last swap, σ can merge with it
            carrier = 0 if self.walk else swaps[-1][1]
        return [
            _BridgeWriter(self, task.layout, swaps, twirl.tolist()).build(sigma, carrier, measured)
            for twirl in twirls
        ]


def _reset(wire: Hashable, as_channel: bool) -> Operator:
    """Deferring a measurement would cost a wire."""
    if as_channel:
        return qml.ResetError(1.0, 0.0, [wire])
    return qml.measure([wire], reset=True).measurements[0]


class _BridgeWriter:
    """Emits the swaps by qubit position, which is the order that ``esd.mixed`` contracts best."""

    def __init__(
        self,
        scheme: ControlledScheme,
        layout: Layout,
        swaps: swap_patterns.Swaps,
        twirl: list[list[int]],
    ) -> None:
        self._scheme = scheme
        self._gates = scheme._gates()
        self._swaps = swaps
        self._twirl = twirl
        self._ancilla = layout.ancilla
        self._registers = [list(register) for register in layout.registers]
        self._turns = 0  # of the phase that the twirl leaves on the ancilla's |1⟩
        self._first = {r: i for i, pair in reversed(list(enumerate(swaps))) for r in pair}
        self._last = {r: i for i, pair in enumerate(swaps) for r in pair}
        self._arrives = list(range(len(twirl)))  # the copy that each register ends up with
        for a, b in swaps:
            self._arrives[a], self._arrives[b] = self._arrives[b], self._arrives[a]

    def _wire(self, register: int, position: int) -> Hashable:
        return self._registers[min(register, len(self._registers) - 1)][position]

    def build(self, sigma: dict[int, int], carrier: int, measured: Collection[int]) -> Bridge:
        indices = range(len(self._swaps))
        positions = range(len(self._registers[0]))
        rounds: list[list[Operator]] = []
        for together in [[i] for i in indices] if self._scheme.reuse_qubits else [list(indices)]:
            ops = [] if rounds else self._gates.open(self._ancilla)
            for position in positions:
                for index in together:
                    letters = {carrier: sigma.get(position, 0)}
                    ops += self._swap(index, position, letters, position in measured)
                if self._scheme.walk and position != positions[-1]:
                    ops.append(self._step(position))
            if self._ancilla not in ops[0].wires and rounds:
                ops.insert(0, qml.Identity([self._ancilla]))  # zne finds a round by its ancilla
            rounds.append(ops)
        if self._turns % 4:
            rounds[-1] += self._gates.phase(-np.pi / 2 * (self._turns % 4), self._ancilla)
        return Bridge(rounds, self._ancilla, self._registers)

    def _swap(
        self, index: int, position: int, sigma: dict[int, int], measured: bool
    ) -> list[Operator]:
        pair = sorted(self._swaps[index], key=lambda register: not sigma.get(register))
        wires = [self._ancilla, *(self._wire(register, position) for register in pair)]
        finished = [register for register in pair if self._last[register] == index]
        if len(finished) == 2 and not measured and not self._scheme.twirls:
            return self._gates.last_swap(wires, sigma.get(pair[0], 0))
        ops = []
        for register, wire in zip(pair, wires[1:], strict=True):
            if self._first[register] == index:
                ops += self._gates.pauli(self._twirl[register][position], wire)
        ops += self._gates.swap(wires)
        for register in finished:
            ops += self._finish(register, position, sigma.get(register, 0))
        return ops

    def _finish(self, register: int, position: int, sigma: int) -> list[Operator]:
        """Undo the twirl and apply σ, with one controlled gate.

        The wire carries its own twirl letter if the ancilla is |0⟩, and that of the copy that
        arrived if it is |1⟩.
        """
        frame, arrived = (
            self._twirl[copy][position] for copy in (register, self._arrives[register])
        )
        left, wire = frame ^ arrived, self._wire(register, position)
        self._turns += turns(frame, arrived) + turns(sigma ^ left, left)
        return self._gates.pauli(frame, wire) + self._gates.controlled_pauli(
            sigma ^ left, self._ancilla, wire
        )

    def _step(self, position: int) -> Operator:
        """Move the ancilla along the first register, which moves back by one."""
        top = self._registers[0]
        self._ancilla, top[position] = top[position], self._ancilla
        return qml.SWAP([top[position], self._ancilla])
