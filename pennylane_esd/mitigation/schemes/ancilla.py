"""The paper's Fig. 1: a Hadamard test of σ times the derangement."""

from collections.abc import Sequence
from dataclasses import dataclass

import pennylane as qml

from ...basics.errors import RefusalError, check_integer
from ...basics.observables import stack
from ..notes import Notes
from ..recipe import Outcome
from .controlled import ControlledScheme
from .scheme import Group, Reading, Run, Task


@dataclass(frozen=True, kw_only=True, repr=False)
class Ancilla(ControlledScheme):
    r"""The paper's circuit: a controlled derangement and a controlled :math:`\sigma`.

    Only the ancilla is measured. It needs one circuit for each Pauli string :math:`\sigma` and, for
    Method A, one more for :math:`\mathrm{Tr}[\rho^n]`. That costs more shots than :class:`Joint`,
    but fewer native gates.

    Args:
        pattern, gate_set, twirls, seed, reuse_qubits, walk, calibrate: As for :class:`Joint`.
        observable_register: The copy, from 0 to n − 1, that :math:`\sigma` acts on. By default one
            of the last swap, where a gate set can merge :math:`\sigma` into that swap.
    """

    observable_register: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.observable_register is not None:
            check_integer("observable_register", self.observable_register, 0)
        if self.walk and self.observable_register:
            raise ValueError(
                "A walking ancilla neighbours register 0, so observable_register must be 0."
            )

    def check(self, n_copies: int) -> None:
        super().check(n_copies)
        if (self.observable_register or 0) >= n_copies:
            raise RefusalError(
                f"observable_register must be below n_copies = {n_copies}, "
                f"but it is {self.observable_register}."
            )

    def bridges(self, task: Task) -> list[Group]:
        strings = [[index] for index in range(len(task.words))]
        if task.normalised or not strings:
            strings.append([])
        groups = []
        for words in strings:
            sigma = dict(task.words[words[0]]) if words else {}
            repeats = []
            for rounds, ancilla, _ in self._bridges(task, sigma, self.observable_register, ()):
                rounds[-1] += self._gates().close(ancilla)
                measurements = [qml.expval(qml.Identity([ancilla])), qml.expval(qml.Z([ancilla]))]
                repeats.append([Run(rounds, measurements)])
            groups.append(Group(words, ReadAncilla(bool(words)), repeats))
        return groups


@dataclass(frozen=True)
class ReadAncilla:
    """Takes the identity and the ancilla's Z."""

    has_string: bool

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        values, variance = stack(outcomes[0].values), outcomes[0].variance
        if self.has_string:
            return Reading(values[..., 1:], None, values[..., 0], variance)
        return Reading(values[..., :0], values[..., 1], values[..., 0], variance)
