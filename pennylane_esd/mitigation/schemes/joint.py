"""Measure the ancilla and the registers together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ...observables import commuting_groups, stack
from .controlled import ControlledScheme
from .scheme import Circuit, Reading, Scheme, Task, pauli_string


@dataclass(frozen=True, kw_only=True)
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

    >>> Joint(gate_set="xx", twirls=10)
    Joint(pattern='chain', gate_set='xx', twirls=10, seed=0, reuse_qubits=False, walk=False)
    """

    def circuits(self, task: Task) -> list[Circuit]:
        # All groups share one bridge, so that shots estimate what the analytic circuit returns.
        measured = {position for word in task.words for position, _ in word}
        bridges = self._bridges(task, {}, None, measured)
        return [
            _circuit(task, words, group, *bridge)
            for group, words in enumerate(_groups(task))
            for bridge in bridges
        ]


@dataclass(frozen=True)
class Single(Scheme):
    """One copy and no bridge, which every scheme comes down to for n = 1."""

    def circuits(self, task: Task) -> list[Circuit]:
        groups = enumerate(_groups(task))
        return [
            _circuit(task, words, group, [[]], None, task.layout.registers)
            for group, words in groups
        ]


def _groups(task: Task) -> list[list[int]]:
    return (
        commuting_groups(task.words)
        if task.sampled and task.words
        else [list(range(len(task.words)))]
    )


def _circuit(
    task: Task,
    words: list[int],
    group: int,
    rounds: list[list[Operator]],
    ancilla: Hashable | None,
    registers: Sequence[Sequence[Hashable]],
) -> Circuit:
    """One measurement for each string: devices give the terms of a sum shots of their own."""
    sign = () if ancilla is None else ((ancilla, 1),)
    observed = [qml.Identity(registers[0][0] if ancilla is None else ancilla)]
    observed += [pauli_string(sign)] if sign else []
    for word in (sorted(task.words[index]) for index in words):
        for wires in registers:
            observed.append(
                pauli_string((*sign, *[(wires[place], letter) for place, letter in word]))
            )
    read = partial(_read, n_registers=len(registers), first=1 + len(sign))
    return Circuit(rounds, [ExpectationMP(obs) for obs in observed], read, words, group, True)


def _read(results: Sequence[TensorLike], n_registers: int, first: int) -> Reading:
    values = stack(results)
    traces = sum(values[..., first + register :: n_registers] for register in range(n_registers))
    return Reading(traces / n_registers, values[..., first - 1], values[..., 0])
