"""Answer at once many circuits that differ only in how they read each wire, as in tomography.

Such circuits share a *body*, after which each wire has a *reading*: some one-wire gates and a
letter. A reading is a 2 × 4 matrix from Pauli coefficients to the probabilities of the two
outcomes. Circuits that read their first wires alike share the work on those.
"""

from collections import defaultdict
from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np

from ..circuits.circuit import Action, Circuit, Gate
from ..circuits.pauli_basis import outcome_weights, unfold
from ..circuits.requests import Counts, Density, Probabilities
from ..circuits.values import Array, Values
from ..shots.from_distribution import draw_counts
from ..states.fusion import Block, Fused

_WIDEST = 10
_FEWEST = 8

_Reading = tuple[int, tuple[Gate, ...]]


def find(circuits: Sequence[Circuit], budget: float) -> list["Tomography"]:
    """The groups of circuits that are worth the reduced state of all the wires that they read."""
    if len(circuits) < _FEWEST:
        return []
    groups: dict[tuple[tuple[Gate, ...], tuple[int, ...]], list[int]] = defaultdict(list)
    for index, (gates, requests, _, count, _) in enumerate(circuits):
        if count is None and len(requests) == 1 and isinstance(requests[0], Probabilities | Counts):
            end = len(gates)
            while end and len(gates[end - 1].wires) == 1:
                end -= 1
            groups[gates[:end], requests[0].wires].append(index)
    found = []
    for (body, wires), members in groups.items():
        if len(members) < _FEWEST:
            continue
        width = len({*wires, *(wire for gate in body for wire in gate.wires)})
        if width > _WIDEST:
            continue
        group = Tomography(body, wires, {index: circuits[index] for index in members})
        if 8 * (group.peak + group.kept + 16 * group.circuit.size) <= budget / 2:
            found.append(group)
    return found


class Tomography:
    """The ``members``, by their index, and the one ``circuit`` whose answer gives all theirs."""

    def __init__(
        self, body: tuple[Gate, ...], wires: tuple[int, ...], members: dict[int, Circuit]
    ) -> None:
        self.members = members
        self.circuit = Circuit(body, (Density(wires),))
        self._readings: dict[_Reading, int] = {}
        chosen = np.array([self._choices(member, len(body)) for member in members.values()])

        # For each wire, the distinct ways to read the wires so far: an earlier way, and a reading.
        self._levels: list[tuple[np.ndarray, np.ndarray]] = []
        self._rows = np.zeros(len(members), np.intp)
        for column in chosen.T:
            pairs = self._rows * len(self._readings) + column
            distinct, self._rows = np.unique(pairs, return_inverse=True)
            self._levels.append(np.divmod(distinct, len(self._readings)))
        sizes = [len(ways) * 4 ** len(wires) >> done for done, (ways, _) in enumerate(self._levels)]
        self.peak, self.kept = 3 * max(sizes, default=0), 2 * sum(sizes)

    def _choices(self, member: Circuit, start: int) -> list[int]:
        tails: dict[int, list[Gate]] = defaultdict(list)
        for gate in member.gates[start:]:
            tails[gate.wires[0]].append(gate)
        (request,) = member.requests
        assert isinstance(request, Probabilities | Counts)
        return [
            self._readings.setdefault((letter, tuple(tails[wire])), len(self._readings))
            for wire, letter in request.bases
        ]

    def answers(self, density: Array, values: Values) -> dict[int, list[Array]]:
        """Each member's answers, given that of ``circuit``."""
        readings = self._matrices(values)
        table = anp.reshape(unfold(density), (1, -1))
        for earlier, chosen in self._levels:
            # The first wire's coefficients leave at the front, and its outcome joins at the back.
            columns = anp.swapaxes(anp.reshape(table[earlier], (len(earlier), 4, -1)), 1, 2)
            table = anp.reshape(anp.matmul(columns, readings[chosen]), (len(earlier), -1))
        answers = {}
        for (index, member), row in zip(self.members.items(), self._rows.tolist(), strict=True):
            (request,), found = member.requests, table[row]
            if isinstance(request, Counts):
                found = draw_counts(found, request.bins, np.random.default_rng(member.seeds[0]))
            answers[index] = [found]
        return answers

    def _matrices(self, values: Values) -> Array:
        """The transpose of each reading."""
        actions, blocks = list[Action](), list[Block]()
        for _, gates in self._readings:
            if gates:
                blocks.append(Block((0,), tuple(range(len(actions), len(actions) + len(gates)))))
                actions += [gate.action for gate in gates]
        transfers = iter(Fused(blocks, [(0,)] * len(actions)).matrices(actions, values))
        return anp.array(
            [
                anp.dot(outcome_weights(letter), next(transfers) if gates else np.eye(4)).T
                for letter, gates in self._readings
            ]
        )
