"""Answer at once many circuits that differ only in how they read each wire, as in tomography.

Such circuits share a *body*, after which each wire has a *reading*: some one-wire gates and a
letter. A reading is a 2 × 4 matrix from Pauli coefficients to the probabilities of the two
outcomes. Circuits that read their first wires alike share the work on those.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..bridges.cheapest import choose
from ..circuits.circuit import Action, Gate, NumericCircuit
from ..circuits.pauli_basis import outcome_weights, unfold
from ..circuits.requests import Density, Histogram, Probabilities
from ..circuits.values import Array, Values
from ..shots.from_distribution import draw_counts
from ..states.fusion import Block, Fused

_WIDEST = 10
_FEWEST = 8

_Reading = tuple[int, tuple[Gate, ...]]
_Tables = tuple[tuple[int, ...], ...]
"""The wires of each request."""


def find(circuits: Sequence[NumericCircuit], budget: float) -> list["Tomography"]:
    """The groups of circuits that are worth the reduced states of the wires that they read."""
    if len(circuits) < _FEWEST:
        return []
    groups: dict[tuple[tuple[Gate, ...], _Tables], list[int]] = defaultdict(list)
    for index, (gates, requests, _, count, _) in enumerate(circuits):
        if count is None and _reads_tables(requests):
            end = len(gates)
            while end and len(gates[end - 1].wires) == 1:
                end -= 1
            groups[gates[:end], tuple(request.wires for request in requests)].append(index)
    found = []
    for (body, tables), indices in groups.items():
        members = {index: circuits[index] for index in indices}
        if len(members) < _FEWEST or not _is_worth_it(body, tables, members, budget):
            continue
        group = Tomography(body, tables, members)
        if 8 * (group.peak + group.kept + 16 * group.circuit.size) <= budget / 2:
            found.append(group)
    return found


def _reads_tables(requests: Sequence[object]) -> bool:
    is_lone = len(requests) == 1
    return all(
        isinstance(r, Probabilities) or (is_lone and isinstance(r, Histogram)) for r in requests
    )


def _is_worth_it(
    body: tuple[Gate, ...], tables: _Tables, members: dict[int, NumericCircuit], budget: float
) -> bool:
    """The windows of a wide circuit each have a light cone, whose cost has to be asked for."""
    wires = {*chain.from_iterable(tables), *(wire for gate in body for wire in gate.wires)}
    if len(wires) <= _WIDEST:
        return True
    if len(tables) == 1 or max(map(len, tables)) > _WIDEST:
        return False
    of_states = choose(NumericCircuit(body, tuple(map(Density, tables))), budget)
    of_a_member = choose(next(iter(members.values())), budget)
    return of_states.least_bytes <= budget and of_states.work() < len(members) * of_a_member.work()


class _ReadingTree:
    """One table's ways to be read. ``chosen`` has each member's reading of each wire."""

    def __init__(self, chosen: np.ndarray) -> None:
        # For each wire, the distinct ways to read the wires so far: an earlier way, and a reading.
        self._levels: list[tuple[np.ndarray, np.ndarray]] = []
        self._rows = np.zeros(len(chosen), np.intp)
        n_readings, size = chosen.max() + 1, 4 ** chosen.shape[1]
        for column in chosen.T:
            pairs = self._rows * n_readings + column
            distinct, self._rows = np.unique(pairs, return_inverse=True)
            self._levels.append(np.divmod(distinct, n_readings))
        self.sizes = [len(ways) * size >> done for done, (ways, _) in enumerate(self._levels)]

    def probabilities(self, density: Array, readings: Array) -> list[Array]:
        """Those of each member."""
        table = anp.reshape(unfold(density), (1, -1))
        for earlier, chosen in self._levels:
            # The first wire's coefficients leave at the front, and its outcome joins at the back.
            columns = anp.swapaxes(anp.reshape(table[earlier], (len(earlier), 4, -1)), 1, 2)
            table = anp.reshape(anp.matmul(columns, readings[chosen]), (len(earlier), -1))
        return [table[row] for row in self._rows.tolist()]


class Tomography:
    """The ``members``, by their index, and the one ``circuit`` whose answers give all theirs."""

    def __init__(
        self, body: tuple[Gate, ...], tables: _Tables, members: dict[int, NumericCircuit]
    ) -> None:
        self.members = members
        self.circuit = NumericCircuit(body, tuple(map(Density, tables)))
        self._readings: dict[_Reading, int] = {}
        chosen = np.array([self._choices(member, len(body)) for member in members.values()])
        by_table = np.split(chosen, np.cumsum([len(wires) for wires in tables])[:-1], axis=1)
        self._trees = list(map(_ReadingTree, by_table))
        sizes = [size for tree in self._trees for size in tree.sizes]
        self.peak, self.kept = 3 * max(sizes, default=0), 2 * sum(sizes)

    def _choices(self, member: NumericCircuit, start: int) -> list[int]:
        """The reading of each wire of each request."""
        tails: dict[int, tuple[Gate, ...]] = defaultdict(tuple)
        for gate in member.gates[start:]:
            tails[gate.wires[0]] += (gate,)
        requests: Any = member.requests
        return [
            self._readings.setdefault((letter, tails[wire]), len(self._readings))
            for request in requests
            for wire, letter in request.bases
        ]

    def answers(self, densities: Sequence[Array], values: Values) -> dict[int, list[Array]]:
        """Each member's answers, given those of ``circuit``."""
        readings = self._matrices(values)
        by_table = [
            tree.probabilities(density, readings)
            for tree, density in zip(self._trees, densities, strict=True)
        ]
        answers = {}
        for (index, member), *found in zip(self.members.items(), *by_table, strict=True):
            if isinstance(request := member.requests[0], Histogram):
                found = [
                    draw_counts(found[0], request.bins, np.random.default_rng(member.seeds[0]))
                ]
            answers[index] = found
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
