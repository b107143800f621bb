"""Draw shots behind an ideal bridge, without the joint state of the copies.

A shot takes one trajectory for each register, and one value of the ancilla. That fixes the state
from which each register's bits are drawn. Given all bits, the ancilla is left in a state made of
their amplitudes under both of its values.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ....basics.paulis import PAULIS, TO_Z
from ...engine.circuits.requests import Word
from ...engine.shots.from_distribution import draw, to_bits
from ..states.find_copies import IdealBridge
from ..states.vectors import apply_each
from .measure import Piece, Probe
from .unbiased_products import Readings, Registry, Ring
from .weights import Subset

_ROTATIONS = {
    (letter, gate): None if (letter, gate) == (3, 0) else turn @ PAULIS[gate]
    for letter, turn in TO_Z.items()
    for gate in range(4)
}


class _Place:
    """All shots at one register. ``rows[b]`` are the trajectories it holds for the ancilla's b."""

    def __init__(self, shots: int, rng: np.random.Generator) -> None:
        self.rows = np.zeros((2, shots), np.intp)
        self.chances = rng.random(shots)
        self.outcomes = np.zeros(shots, np.intp)
        self.amplitudes = np.zeros((2, shots), complex)


class _Lookup(Probe):
    """Draws the outcomes of shots in stage 0, and finds their amplitudes in stage 1."""

    shape = (0,)

    def __init__(self, subset: Subset, rotations: tuple[tuple[int, int], ...], stage: int) -> None:
        self.subsets, self.stage = (subset,), stage
        self._rotations = [_ROTATIONS[rotation] for rotation in rotations]
        self.jobs: list[tuple[_Place, int, np.ndarray]] = []
        """A place, a value of the ancilla, and shots in the order of their rows."""

    def read(self, table: np.ndarray, pieces: Sequence[Piece]) -> None:
        (piece,) = pieces
        rows = np.arange(piece.rows.start, piece.rows.stop + 1)
        ends = [place.rows[b, shots].searchsorted(rows) for place, b, shots in self.jobs]
        for row in np.flatnonzero(np.diff(ends, axis=1).any(axis=0)):
            (state,) = apply_each(self._rotations, piece.state(int(row)))
            bounds = np.empty(0) if self.stage else np.cumsum(state.real**2 + state.imag**2)
            for (place, b, shots), end in zip(self.jobs, ends, strict=True):
                in_row = shots[end[row] : end[row + 1]]
                if self.stage:
                    place.amplitudes[b, in_row] = state[place.outcomes[in_row]]
                elif not abs(bounds[-1] - 1) < 1e-2:
                    raise ValueError(
                        f"Cannot draw shots: the probabilities sum to {bounds[-1]:.6g}. Check that "
                        "states are normalised, matrices unitary and parameters finite."
                    )
                else:
                    chances = place.chances[in_row] * bounds[-1]
                    place.outcomes[in_row] = bounds[:-1].searchsorted(chances, side="right")


class BridgeSampler:
    """The bits of one request. ``deal`` comes before the sweep, and ``bits`` after it."""

    def __init__(
        self,
        bridge: IdealBridge,
        rings: Sequence[Ring],
        bases: Word,
        shots: int,
        registry: Registry,
    ) -> None:
        self._bridge, self._rings, self._bases, self._shots = bridge, rings, dict(bases), shots
        widths = [len(register.wires) for ring in bridge.rings for register in ring]
        self.memory = shots * sum(112 + 2 * width for width in widths) + 128 * shots
        self._lookups: dict[tuple[int, ...], _Lookup] = {}
        for index, (registers, ring) in enumerate(zip(bridge.rings, rings, strict=True)):
            n = len(registers)
            for turn, k, b, stage in np.ndindex(len(ring.turns), n, 2, 2):
                rotations = tuple(
                    (self._bases.get(wire, 3), bridge.letters[b][wire])
                    for wire in registers[k].wires
                )
                key = ring.turns[turn][(k + b) % n], rotations, stage
                self._lookups[index, turn, k, b, stage] = registry.probe(
                    key, partial(_Lookup, *key)
                )

    def deal(self, readings: Readings, ancilla: np.ndarray, rng: np.random.Generator) -> None:
        """Choose each shot's trajectories. ``ancilla`` is its state's Pauli coefficients."""
        active = rng.random(self._shots) < (1 - ancilla[3]) / 2
        self._places = []
        for index, ring in enumerate(self._rings):
            places = [_Place(self._shots, rng) for _ in ring.turns[0]]
            self._places += places
            turns = rng.integers(len(ring.turns), size=self._shots)
            for turn, subsets in enumerate(ring.turns):
                shots = np.flatnonzero(turns == turn)
                rows = [draw(readings.weights(subset)[0], len(shots), rng) for subset in subsets]
                for k, b in np.ndindex(len(places), 2):
                    places[k].rows[b, shots] = held = rows[(k + b) % len(places)]
                    ordered = shots[np.argsort(held, kind="stable")]
                    for stage, chosen in enumerate((ordered[active[ordered] == b], ordered)):
                        self._lookups[index, turn, k, b, stage].jobs.append((places[k], b, chosen))

    def bits(
        self, ancilla: np.ndarray, closing: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """``closing`` is the transfer matrix of the ancilla's gates after the bridge."""
        bits, amplitudes = dict[int, np.ndarray](), np.ones((2, self._shots), complex)
        registers = [register for ring in self._bridge.rings for register in ring]
        for (_, wires), place in zip(registers, self._places, strict=True):
            bits.update(zip(wires, to_bits(place.outcomes, len(wires)).T, strict=True))
            # The division keeps a product over many copies from underflowing.
            amplitudes *= place.amplitudes / abs(place.amplitudes).max(axis=0)
        if letter := self._bases.get(self._bridge.ancilla):
            _, x, y, z = ancilla
            idle, moved = np.array([[1 + z], [1 - z]]) / 2 * abs(amplitudes) ** 2
            crossed = (x + 1j * y) * self._bridge.phase * amplitudes[1] * amplitudes[0].conj()
            state = np.array([idle + moved, crossed.real, crossed.imag, idle - moved])
            bias = closing[letter] @ state / state[0]
            bits[self._bridge.ancilla] = rng.random(self._shots) < (1 - bias) / 2
        return np.array([bits[wire] for wire in self._bases], np.uint8).T
