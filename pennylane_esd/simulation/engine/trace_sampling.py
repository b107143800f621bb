"""Draw shots behind an ideal bridge from the states' diagonals, with no joint distribution.

The registers' bits come from one branch or the other. Given them, the ancilla's state has the
two branches' probabilities on its diagonal and Π ρᵢ[xᵢ, xᵢ₊₁] off it.
"""

from functools import partial

import numpy as np

from .basis import PAULIS, fold, outer, relabelling
from .circuit import Samples
from .derangement import Derangement
from .evolution import CALL
from .plan import Cost, Prepared, draw, to_bits

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_TO_Z = {1: _HADAMARD, 2: _HADAMARD @ np.diag([1, -1j]), 3: np.eye(2)}
_ROTATED = {letter: v @ PAULIS @ v.conj().T for letter, v in _TO_Z.items()}
_TRANSFER = {
    letter: np.einsum("iab,jba->ij", PAULIS, images).real.round() / 2
    for letter, images in _ROTATED.items()
}


def _bases(bridge: Derangement, request: Samples) -> dict[int, int] | None:
    """A letter for each register wire that matters, the same all around each cycle."""
    asked = {wire: letter for wire, letter in request.bases if wire != bridge.ancilla}
    bases = dict.fromkeys(bridge.touched, 3) | asked
    for ring in bridge.rings:
        for cycle in zip(*(wires for _, wires in ring), strict=True):
            letters = {asked[wire] for wire in cycle if wire in asked}
            if len(letters) > 1:
                return None
            bases.update(dict.fromkeys(cycle, min(letters, default=3)))
    return bases


def can_sample(bridge: Derangement, request: Samples) -> bool:
    return _bases(bridge, request) is not None


def sampling_cost(bridge: Derangement, request: Samples) -> Cost:
    sizes = [part.size for part in bridge.parts]
    wires = sum(len(part.wires) for part in bridge.parts)
    work = sum(CALL + 300 * size for size in sizes) + 100 * wires * request.shots
    return Cost(work, sum(sizes) + 4 * max(sizes) + request.shots * (24 + wires + 2 * len(sizes)))


def _folded(state: np.ndarray, letters: tuple[int, ...]) -> np.ndarray:
    """Re ρ + Im ρ with each wire's letter turned into Z; a wire with the letter 0 is traced out."""
    state = state[tuple(slice(None) if letter else 0 for letter in letters)]
    transfers = [_TRANSFER[letter] for letter in letters if letter]
    halves = transfers[: len(transfers) // 2], transfers[len(transfers) // 2 :]
    rows, columns = (relabelling([abs(t).argmax(axis=1) for t in half]) for half in halves)
    rotated = state.reshape(len(rows), -1)[rows].take(columns, axis=1)
    rotated *= outer([t.sum(axis=1) for t in halves[0]])[:, None]
    rotated *= outer([t.sum(axis=1) for t in halves[1]])
    return fold(rotated.ravel())


def sample(
    bridge: Derangement, request: Samples, closing: np.ndarray, prepared: Prepared
) -> np.ndarray:
    """``closing`` is the transfer matrix of the ancilla's gates after the bridge."""
    bases = _bases(bridge, request)
    assert bases is not None
    shots, rng, (_, x, y, z) = request.shots, prepared.rng, prepared.states[0]

    registers = []
    drawn: dict[int, np.ndarray] = {}
    built: dict[tuple, np.ndarray] = {}
    _, *parts = zip(bridge.parts, prepared.states, prepared.keys, strict=True)
    for part, state, key in parts:
        letters = tuple(bases.get(wire, 0) for wire in part.wires)
        if (key, letters) not in built:
            built[key, letters] = _folded(state, letters)
        wires, matrix = [wire for wire in part.wires if wire in bases], built[key, letters]
        registers.append((wires, matrix))
        drawn.update(
            zip(wires, to_bits(draw(matrix.diagonal(), shots, rng), len(wires)).T, strict=True)
        )

    # A branch's Pauli letter takes the bit x ⊕ flip to x with the amplitude gate[x, x ⊕ flip].
    gates = [{w: _ROTATED[bases[w]][branch.letter(w)] for w in bases} for branch in bridge.branches]
    flips = [{w: np.uint8(abs(gate[0, 1]) > 0.5) for w, gate in own.items()} for own in gates]
    sides = list(zip(bridge.branches, flips, strict=True))
    active = rng.random(shots) < (1 - z) / 2
    if_idle, if_active = ({w: drawn[b.source(w)] ^ flip[w] for w in bases} for b, flip in sides)
    bits = {w: np.where(active, if_active[w], if_idle[w]) for w in bases}
    inputs = [{branch.source(w): bits[w] ^ flip[w] for w in bases} for branch, flip in sides]

    idle, moved = np.full(shots, (1 + z) / 2), np.full(shots, (1 - z) / 2)
    crossed = np.full(shots, (x + 1j * y) / 2 * bridge.branches[1].phase / bridge.branches[0].phase)
    for wire in bases:
        if any(branch.letter(wire) for branch in bridge.branches):
            crossed *= (gates[1][wire].sum(axis=1) * gates[0][wire].sum(axis=1).conj())[bits[wire]]
    for wires, matrix in registers:
        j, i = map(partial(_index, wires, shots), inputs)
        scale = matrix[i, i] + matrix[j, j]  # keeps a product over many copies from underflowing
        idle *= matrix[j, j] / scale
        moved *= matrix[i, i] / scale
        crossed *= ((0.5 + 0.5j) * matrix[i, j] + (0.5 - 0.5j) * matrix[j, i]) / scale

    if letter := dict(request.bases).get(bridge.ancilla):
        total = idle + moved
        bias = closing[letter] @ [total, 2 * crossed.real, 2 * crossed.imag, idle - moved] / total
        bits[bridge.ancilla] = rng.random(shots) < (1 - bias) / 2
    prepared.progress.advance(sampling_cost(bridge, request).work)
    return np.array([bits[wire] for wire in request.wires], np.uint8).T


def _index(wires: list[int], shots: int, bits: dict[int, np.ndarray]) -> np.ndarray:
    index = np.zeros(shots, np.intp)
    for wire in wires:
        index = 2 * index + bits[wire]
    return index
