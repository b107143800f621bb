"""Draw shots behind an ideal bridge, where possible from the diagonals of the copies' states.

That needs no joint distribution. The bridge has two *branches*: it is *idle* if the ancilla is 0,
and *active* if it is 1, when it moves the copies round a ring. ``_Diagonals.sample`` draws the
branch and each copy's bits, and moves those as the branch does. Given the bits, the ancilla's state
has the two branches' probabilities on its diagonal and Π ρᵢ[xᵢ, xᵢ₊₁] off it. Its bit comes last.

The ancilla is the first of the parts. ``cost`` must follow any change in what is computed.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ....basics.paulis import PAULIS, TO_Z
from ....basics.transfer import transfer_of
from ..circuits.derangement import Derangement
from ..circuits.pauli_basis import fold, outcome_weights, outer, relabelling
from ..circuits.requests import Histogram, Probabilities, ShotBits, Word
from ..plan import Expense, Prepared, SimulationPlan
from ..states.evolution import CALL
from .from_distribution import draw, draw_for, tally, to_bits

_MOST_OUTCOMES = 2**16  # each plan in the cache keeps tables of this length
_FEW_WIRES = 2  # on so few wires, drawing from the whole distribution is the cheaper way

_Z = 3
_ROTATED = {letter: v @ PAULIS @ v.conj().T for letter, v in TO_Z.items()}
_TRANSFER = {letter: transfer_of([v]).round() for letter, v in TO_Z.items()}


class IdealBridgeSampler:
    """Chooses how to draw the shots of a request, and draws them.

    ``plan`` gives the distribution where the diagonals cannot. ``closing`` gives the transfer
    matrix of the ancilla's gates after the bridge.
    """

    def __init__(
        self, bridge: Derangement, plan: SimulationPlan, closing: Callable[[Prepared], np.ndarray]
    ) -> None:
        self._plan, self._closing = plan, closing
        self._diagonals = cache(partial(_find_diagonals, bridge))

    def cost(self, request: ShotBits | Histogram) -> Expense | None:
        if diagonals := self._diagonals(request.bases):
            return diagonals.cost(request)
        cost = self._plan.cost(Probabilities(request.bases))
        if cost is None:
            return None
        shots = request.shots if isinstance(request, ShotBits) else 0
        return cost._replace(peak=cost.peak + 3 * shots + request.size)

    def draw(self, request: ShotBits | Histogram, prepared: Prepared) -> np.ndarray:
        diagonals = self._diagonals(request.bases)
        if diagonals is None:
            weights = self._plan.answer(Probabilities(request.bases), prepared)
            return draw_for(weights / prepared.trace, request, prepared.rng)
        prepared.progress.advance(diagonals.cost(request).work)
        closing = self._closing(prepared)
        if isinstance(request, ShotBits):
            return diagonals.sample(request.shots, closing, prepared)
        if diagonals.enumerates(request):
            probabilities = diagonals.distribution(closing, prepared)
            return draw_for(probabilities, request, prepared.rng)
        return tally(diagonals.sample(sum(request.bins), closing, prepared), request.bins)


def _find_diagonals(bridge: Derangement, asked: Word) -> "_Diagonals | None":
    """None unless the wires that are asked for have one letter wherever the bridge moves them."""
    if len(asked) <= _FEW_WIRES or any(step.role == "project" for step in bridge.closing):
        return None
    letters = {wire: letter for wire, letter in asked if wire != bridge.ancilla}
    bases = dict.fromkeys(bridge.touched, _Z) | letters
    for ring in bridge.rings:
        for cycle in zip(*(wires for _, wires in ring), strict=True):
            found = {letters[wire] for wire in cycle if wire in letters}
            if len(found) > 1:
                return None
            bases.update(dict.fromkeys(cycle, min(found, default=_Z)))
    return _Diagonals(bridge, asked, bases)


class _Sources(NamedTuple):
    """Where outcomes come from: for each part, its row in either branch; and their phases."""

    rows: list[tuple[np.ndarray, np.ndarray]]
    phases: np.ndarray


class _Diagonals:
    """The wires that are ``asked`` for, and in ``bases`` each register wire that matters."""

    def __init__(self, bridge: Derangement, asked: Word, bases: dict[int, int]) -> None:
        self._bridge, self._asked, self._bases = bridge, dict(asked), bases
        self._wires = [[wire for wire in part.wires if wire in bases] for part in bridge.parts[1:]]
        # A branch's Pauli letter takes the bit x ⊕ flip to x with the amplitude gate[x, x ⊕ flip].
        self._gates = [
            {wire: _ROTATED[letter][branch.letter(wire)] for wire, letter in bases.items()}
            for branch in bridge.branches
        ]
        flips = [
            {wire: np.uint8(abs(gate[0, 1]) > 0.5) for wire, gate in gates.items()}
            for gates in self._gates
        ]
        self._sides = list(zip(bridge.branches, flips, strict=True))

    def enumerates(self, request: ShotBits | Histogram) -> bool:
        """Whether going through all outcomes costs less than going through the shots."""
        shots = sum(request.bins) if isinstance(request, Histogram) else 0
        return 2 ** len(self._bases) <= min(shots, _MOST_OUTCOMES)

    def cost(self, request: ShotBits | Histogram) -> Expense:
        shots = sum(request.bins) if isinstance(request, Histogram) else request.shots
        rows = 2 ** len(self._bases) if self.enumerates(request) else shots
        sizes = [part.size for part in self._bridge.parts]
        wires = sum(len(part.wires) for part in self._bridge.parts)
        work = sum(CALL + 300 * size for size in sizes) + 100 * wires * rows
        return Expense(work, sum(sizes) + 4 * max(sizes) + rows * (24 + wires + 2 * len(sizes)))

    def sample(self, shots: int, closing: np.ndarray, prepared: Prepared) -> np.ndarray:
        """Bits of shape (shots, wires)."""
        rng, matrices = prepared.rng, self._matrices(prepared)
        drawn = [draw(matrix.diagonal(), shots, rng) for matrix in matrices]
        active = rng.random(shots) < (1 - prepared.states[0][_Z]) / 2
        bits = self._behind_bridge(active, drawn)
        if letter := self._asked.get(self._bridge.ancilla):
            sources = self._sources(bits, shots)
            ancilla = _ancilla(prepared.states[0], matrices, sources, rescale=True)
            bias = closing[letter] @ ancilla / ancilla[0]
            bits[self._bridge.ancilla] = rng.random(shots) < (1 - bias) / 2
        return np.array([bits[wire] for wire in self._asked], np.uint8).T

    def _behind_bridge(
        self, active: np.ndarray, drawn: Sequence[np.ndarray]
    ) -> dict[int, np.ndarray]:
        """Each wire's bits, given the branch and each part's outcome before the bridge."""
        before: dict[int, np.ndarray] = {}
        for wires, outcomes in zip(self._wires, drawn, strict=True):
            before.update(zip(wires, to_bits(outcomes, len(wires)).T, strict=True))
        if_idle, if_active = (
            {w: before[branch.source(w)] ^ flip[w] for w in flip} for branch, flip in self._sides
        )
        return {w: np.where(active, if_active[w], if_idle[w]) for w in self._bases}

    def distribution(self, closing: np.ndarray, prepared: Prepared) -> np.ndarray:
        """The probability of each outcome, with one axis for each wire."""
        ancilla = _ancilla(prepared.states[0], self._matrices(prepared), self._all, rescale=False)
        joint = outcome_weights(self._asked.get(self._bridge.ancilla, _Z)) @ closing @ ancilla
        wires = [self._bridge.ancilla, *self._bases]
        kept = [wires.index(wire) for wire in self._asked]
        return np.einsum(joint.reshape((2,) * len(wires)), range(len(wires)), kept)

    @cached_property
    def _all(self) -> _Sources:
        width = len(self._bases)
        bits = to_bits(np.arange(2**width), width).T
        return self._sources(dict(zip(self._bases, bits, strict=True)), 2**width)

    def _matrices(self, prepared: Prepared) -> list[np.ndarray]:
        built: dict[tuple, np.ndarray] = {}
        matrices = []
        _, *parts = zip(self._bridge.parts, prepared.states, prepared.keys, strict=True)
        for part, state, key in parts:
            letters = tuple(self._bases.get(wire, 0) for wire in part.wires)
            if (key, letters) not in built:
                built[key, letters] = _folded(state, letters)
            matrices.append(built[key, letters])
        return matrices

    def _sources(self, bits: dict[int, np.ndarray], size: int) -> _Sources:
        idle, active = self._bridge.branches
        inputs = [{b.source(w): bits[w] ^ flip[w] for w in flip} for b, flip in self._sides]
        phases = np.full(size, complex(active.phase / idle.phase))
        for wire in self._bases:
            if idle.letter(wire) or active.letter(wire):
                if_idle, if_active = (gates[wire].sum(axis=1) for gates in self._gates)
                phases *= (if_active * if_idle.conj())[bits[wire]]
        rows = [(_index(w, size, inputs[0]), _index(w, size, inputs[1])) for w in self._wires]
        return _Sources(rows, phases)


def _ancilla(
    start: np.ndarray, matrices: list[np.ndarray], sources: _Sources, rescale: bool
) -> np.ndarray:
    """The ancilla's Pauli coefficients for each outcome, times that outcome's probability.

    With ``rescale`` they have some other factor, which keeps many copies from underflowing.
    """
    _, x, y, z = start
    idle, moved = (np.full(len(sources.phases), (1 + sign * z) / 2) for sign in (1, -1))
    crossed = sources.phases * ((x + 1j * y) / 2)
    for (j, i), matrix in zip(sources.rows, matrices, strict=True):
        scale = matrix[i, i] + matrix[j, j] if rescale else 1
        idle *= matrix[j, j] / scale
        moved *= matrix[i, i] / scale
        # ρ[i, j], out of the real matrix Re ρ + Im ρ
        crossed *= ((0.5 + 0.5j) * matrix[i, j] + (0.5 - 0.5j) * matrix[j, i]) / scale
    return np.array([idle + moved, 2 * crossed.real, 2 * crossed.imag, idle - moved])


@lru_cache(maxsize=256)
def _turning(letters: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where each coefficient comes from when the letters are turned into Z, and its sign."""
    transfers = [_TRANSFER[letter] for letter in letters]
    sources = relabelling([abs(transfer).argmax(axis=1) for transfer in transfers])
    return sources, outer([transfer.sum(axis=1) for transfer in transfers])


def _folded(state: np.ndarray, letters: tuple[int, ...]) -> np.ndarray:
    """Re ρ + Im ρ with each wire's letter turned into Z; a wire with the letter 0 is traced out."""
    state = state[tuple(slice(None) if letter else 0 for letter in letters)]
    letters = tuple(filter(None, letters))
    half = len(letters) // 2
    (rows, row_signs), (columns, column_signs) = _turning(letters[:half]), _turning(letters[half:])
    rotated = state.reshape(len(rows), -1)[rows].take(columns, axis=1)
    rotated *= row_signs[:, None]
    rotated *= column_signs
    return fold(rotated.ravel())


def _index(wires: list[int], shots: int, bits: dict[int, np.ndarray]) -> np.ndarray:
    index = np.zeros(shots, np.intp)
    for wire in wires:
        index = 2 * index + bits[wire]
    return index
