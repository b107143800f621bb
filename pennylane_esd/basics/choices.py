"""An operation that differs from row to row of a bundle.

A *bundle* is one tape that stands for many circuits, its *rows*, which differ only in a few
gates. It is written by ``mitigation.bundles``, and ``esd.mixed`` runs it as a broadcast.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.wires import WiresLike

from .workarounds import HashesItsExtras

Variants = Callable[[tuple[float, ...], int], Sequence[Operator]]
"""Gives the operations of one variant, from the angles and the variant's number."""


class Choice(HashesItsExtras, Operation):
    """In each row, the variant that ``picks`` names for it.

    Each angle enters a variant in one rotation, with either sign and any offset. So the usual shift
    rule holds, and one shifted tape serves all rows. An angle for each row would not do, as
    PennyLane's shift rules refuse a trainable angle that is broadcast.
    """

    grad_method = "A"

    def __init__(
        self, *angles: Any, wires: WiresLike, variants: Variants, picks: np.ndarray
    ) -> None:
        self.variants = variants
        self.picks = picks
        super().__init__(*angles, wires=wires)

    @property
    def parameter_frequencies(self) -> list[tuple[int]]:
        return [(1,)] * len(self.data)

    @property
    def extras(self) -> tuple:
        return self.variants, self.picks.tobytes()

    def but(self, angles: Sequence[Any], variants: Variants) -> "Choice":
        return Choice(*angles, wires=self.wires, variants=variants, picks=self.picks)


@qml.ops.functions.bind_new_parameters.register
def _with_angles(choice: Choice, angles: Sequence[Any]) -> Choice:
    return choice.but(angles, choice.variants)


def variants_of(
    gates: Sequence[Operator],
    vary: Callable[[Sequence[Operator]], Callable[[int], Sequence[Operator]]],
) -> Variants:
    """``vary`` takes the ``gates``, with any angles, and gives their variants by number."""

    @cache
    def at(angles: tuple[float, ...]) -> Callable[[int], Sequence[Operator]]:
        remaining = iter(angles)
        rebind = qml.ops.functions.bind_new_parameters
        return vary([rebind(gate, [next(remaining) for _ in gate.data]) for gate in gates])

    return lambda angles, number: at(angles)(number)
