"""The paper's Fig. 1: a Hadamard test of σ times the derangement."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pennylane as qml
from pennylane.typing import TensorLike

from ...errors import check_integer
from ...observables import stack
from .controlled import ControlledScheme
from .scheme import Circuit, Reading, Task


@dataclass(frozen=True, kw_only=True)
class Ancilla(ControlledScheme):
    r"""The paper's circuit: a controlled derangement and a controlled :math:`\sigma`.

    Only the ancilla is measured. It needs one circuit for each Pauli string :math:`\sigma` and, for
    Method A, one more for :math:`\mathrm{Tr}[\rho^n]`. That costs more shots than :class:`Joint`,
    but fewer native gates.

    Args:
        pattern, gate_set, twirls, seed, reuse_qubits, walk: As for :class:`Joint`.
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
            raise ValueError(
                f"observable_register must be below n_copies = {n_copies}, "
                f"but it is {self.observable_register}."
            )

    def circuits(self, task: Task) -> list[Circuit]:
        groups = [[index] for index in range(len(task.words))]
        if task.normalised or not groups:
            groups.append([])
        circuits = []
        for group, words in enumerate(groups):
            sigma = dict(task.words[words[0]]) if words else {}
            for rounds, ancilla, _ in self._bridges(task, sigma, self.observable_register, ()):
                rounds[-1] += self._gates().close(ancilla)
                measurements = [qml.expval(qml.Identity(ancilla)), qml.expval(qml.Z(ancilla))]
                read = partial(_read, has_sigma=bool(words))
                circuits.append(Circuit(rounds, measurements, read, words, group, not words))
        return circuits


def _read(results: Sequence[TensorLike], has_sigma: bool) -> Reading:
    values = stack(results)
    if has_sigma:
        return Reading(values[..., 1:], None, values[..., 0])
    return Reading(values[..., :0], values[..., 1], values[..., 0])
