"""The plan without a bridge: each connected set of wires is simulated whole."""

from dataclasses import replace
from math import prod

import numpy as np

from ..circuits.independent_parts import IndependentPart
from ..circuits.requests import Request, ShotBits, Words
from ..circuits.values import Array
from ..plan import Expense, Prepared, letter_table
from ..states.evolution import CALL
from .noisy_bridge import Chain


class Dense(Chain):
    """Pauli strings are read off the states, and each part is sampled on its own."""

    kind = "dense"

    def __init__(self, parts: list[IndependentPart]) -> None:
        super().__init__(parts, (), ())

    def _shares(self, request: ShotBits) -> list[tuple[int, list[int], "Dense", ShotBits]]:
        """For each part with measured wires: its index, their columns, and its own request."""
        shares = []
        for index, part in enumerate(self.parts):
            if columns := [c for c, wire in enumerate(request.wires) if wire in part.wires]:
                part_request = ShotBits(
                    tuple(request.bases[column] for column in columns), request.shots
                )
                shares.append((index, columns, Dense([part]), part_request))
        return shares

    def cost_of_each(self, request: Request) -> Expense:
        if isinstance(request, Words):
            return Expense(CALL, request.size * (len(self.last) + 2))
        if isinstance(request, ShotBits) and len(self.parts) > 1:
            return Expense.total([plan.cost(share) for _, _, plan, share in self._shares(request)])
        return super().cost_of_each(request)

    def answer(self, request: Request, prepared: Prepared) -> Array:
        if isinstance(request, Words):
            return prod(
                state[..., *letter_table(request.words, part.wires).T]
                for part, state in zip(self.parts, prepared.states, strict=True)
            )
        if isinstance(request, ShotBits) and len(self.parts) > 1:
            bits = np.empty((request.shots, len(request.bases)), np.uint8)
            for index, columns, plan, share in self._shares(request):
                seed = int(prepared.rng.integers(2**63))
                alone = replace(prepared, states=[prepared.states[index]], seed=seed)
                bits[:, columns] = plan.answer(share, alone)
            return bits
        return super().answer(request, prepared)
