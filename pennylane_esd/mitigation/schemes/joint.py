"""Measure the ancilla and the registers together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pennylane.measurements import ExpectationMP

from ...basics.observables import commuting_groups, stack
from ..notes import Notes
from ..recipe import Outcome
from .controlled import Bridge, ControlledScheme
from .scheme import Group, Reading, Run, Scheme, Task, pauli_string


@dataclass(frozen=True, kw_only=True, repr=False)
class Joint(ControlledScheme):
    r"""The default scheme: a controlled derangement, then :math:`X` on the ancilla with :math:`O`.

    It needs one circuit without shots, and with shots one for each group of qubit-wise commuting
    strings. :math:`O` is averaged over all registers, and each group is divided by the
    :math:`\mathrm{Tr}[\rho^n]` of its own shots, which together give the smallest variance.

    Args:
        pattern: The registers to swap: ``"chain"`` (neighbours, in two rounds), ``"star"``,
            ``"random"``, or n − 1 pairs of registers that form a tree.
        gate_set: Build the bridge from ``"crx"``, ``"crz"``, ``"xx"``, ``"pswap"``, ``"xxx"``,
            ``"ccp"`` or ``"cnot"`` gates. By default it is made of ``CSWAP`` gates.
        twirls: The number of randomly twirled bridges to average over.
        seed: Fixes the twirls and the random pattern. With ``None`` they are drawn at each call.
        reuse_qubits: Run any number of copies on two registers, by resetting the second.
        walk: For two copies on a 2 × (N + 1) grid: move the ancilla along the first register, so
            that only neighbours interact.
        calibrate: Also run the bridge on two product states whose answer is known, and divide by
            the share of the signal that it keeps. It triples the circuits.

    >>> Joint(gate_set="xx", twirls=10)
    Joint(pattern='chain', gate_set='xx', twirls=10, seed=0, reuse_qubits=False, walk=False)
    """

    def bridges(self, task: Task) -> list[Group]:
        # All groups share one bridge, so that shots estimate what the analytic circuit returns.
        measured = {position for word in task.words for position, _ in word}
        return _groups(task, self._bridges(task, {}, None, measured))


@dataclass(frozen=True)
class Single(Scheme):
    """One copy and no bridge, which every scheme comes down to for n = 1."""

    has_bridge: ClassVar[bool] = False

    def groups(self, task: Task) -> list[Group]:
        return _groups(task, [Bridge([[]], None, [list(task.layout.registers[0])])])


def _groups(task: Task, bridges: Sequence[Bridge]) -> list[Group]:
    together = [list(range(len(task.words)))]
    if task.one_basis and task.words:
        together = commuting_groups(task.words)
    reader = ReadJoint(len(bridges[0].registers), bridges[0].ancilla is not None)
    return [
        Group(words, reader, [[_run(task, words, bridge)] for bridge in bridges])
        for words in together
    ]


def _run(task: Task, words: list[int], bridge: Bridge) -> Run:
    """One measurement for each string: devices give the terms of a sum shots of their own."""
    rounds, ancilla, registers = bridge
    sign = () if ancilla is None else ((ancilla, 1),)
    observed = [pauli_string(((registers[0][0] if ancilla is None else ancilla, 0),))]
    observed += [pauli_string(sign)] if sign else []
    for word in (sorted(task.words[index]) for index in words):
        for wires in registers:
            observed.append(
                pauli_string((*sign, *[(wires[place], letter) for place, letter in word]))
            )
    return Run(rounds, [ExpectationMP(obs) for obs in observed])


@dataclass(frozen=True)
class ReadJoint:
    """Takes the identity, the ancilla's X if there is one, and each string on each register."""

    n_registers: int
    has_ancilla: bool

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        values, count, first = stack(outcomes[0].values), self.n_registers, 1 + self.has_ancilla
        traces = sum(values[..., first + register :: count] for register in range(count)) / count
        # Without an ancilla the trace is the identity, which has no shot noise to warn of.
        variance = outcomes[0].variance * self.has_ancilla
        return Reading(traces, values[..., first - 1], values[..., 0], variance)
