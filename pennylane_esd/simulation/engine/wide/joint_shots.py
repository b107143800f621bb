"""Draw shots of all wires together, each from a state vector of the live wires.

A shot passes each block through one of its Kraus operators, chosen with its probability, and a
wire is measured as soon as it ends. So the shots have the circuit's own distribution, unless
the stops set wires aside.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from ....basics.paulis import TO_Z, pauli_strings
from ..circuits.gate_forms import sandwich
from ..circuits.requests import Word
from ..plan import Expense
from ..states.evolution import CALL
from ..states.passes import COMPILED_FROM, is_compiled
from ..threads import StopFlag, in_threads, thread_count
from .block_order import SHOTS_AT_ONCE, Stop

_UNREAD = -1
_MOST_IMPURITY = 0.1  # of a group that is set aside, in the mean over the shots; a cat's is 0.5


class ShotProgram:
    """The ``stops`` as tables for the kernel, for measuring the wires of ``bases``.

    A live wire is a bit of the amplitude's index; the first of a stop's ``live`` is the lowest.
    """

    def __init__(self, stops: Sequence[Stop], bases: Word) -> None:
        self._stops = stops
        self._letters = dict(bases)
        self.width = max(stop.width for stop in stops)
        self._moves = _moves(stops)
        self.is_exact = not len(self._moves)
        column_of = {wire: column for column, (wire, _) in enumerate(bases)}
        self._shapes = np.array([(len(stop.live), len(stop.begin)) for stop in stops])
        self._bits = np.full((len(stops), 3), _UNREAD)
        self._columns = np.full((len(stops), 3), _UNREAD)
        self._ends = np.zeros((len(stops), 3), bool)
        for row, stop in enumerate(stops):
            for place, wire in enumerate(stop.wires):
                self._bits[row, place] = (stop.live + stop.begin).index(wire)
                self._ends[row, place] = wire in stop.end
                self._columns[row, place] = column_of.get(wire, _UNREAD)

    def cost(self, shots: int) -> Expense:
        """Of one circuit, without its bits."""
        if not is_compiled(COMPILED_FROM):
            return Expense(np.inf, 0)  # so that any other plan comes first
        of_a_shot = sum(2**stop.width * 4 * 2 ** len(stop.wires) + 500 for stop in self._stops)
        tables = 8 * len(self._stops) * 16 ** max(len(stop.wires) for stop in self._stops)
        lanes = -(-shots // SHOTS_AT_ONCE) * SHOTS_AT_ONCE
        return Expense(
            CALL * len(self._stops) + lanes * of_a_shot, 4 * SHOTS_AT_ONCE * 2**self.width + tables
        )

    def draw(
        self, tensors: Sequence[np.ndarray], shots: int, rngs: Sequence[np.random.Generator]
    ) -> np.ndarray:
        """Bits of the shape (circuits, shots, wires). Each circuit has one of the ``rngs``.

        ``tensors`` are as for ``Cone.read``, behind an axis over the circuits, or of length 1.
        """
        if not is_compiled(COMPILED_FROM):
            raise RuntimeError(
                "Shots of a circuit this wide are drawn by compiled code. Unset NUMBA_DISABLE_JIT."
            )
        from .shot_kernel import run_shots  # only now, as it loads the compiler

        stacks = self._transfer_matrices(tensors, len(rngs))
        size = 4 ** max(len(stop.wires) for stop in self._stops)
        bits = np.empty((len(rngs), shots, len(self._letters)), np.uint8)

        def draw_one(circuit: int, rng: np.random.Generator, halt: StopFlag) -> np.ndarray:
            chois = np.zeros((len(self._stops), size, size), complex)
            for rows, matrices in stacks:
                choi = _choi(matrices[circuit])
                chois[rows, : choi.shape[1], : choi.shape[2]] = choi
            tables = self._shapes, self._bits, self._ends, self._columns, self._moves
            return run_shots(chois, *tables, bits[circuit], rng, halt)

        _check_impurities(np.array(in_threads(draw_one, list(enumerate(rngs)), thread_count())))
        return bits

    def _transfer_matrices(
        self, tensors: Sequence[np.ndarray], count: int
    ) -> list[tuple[list[int], np.ndarray]]:
        """The stops of each shape, and their matrices with the axes (circuit, stop, out, in)."""
        alike: dict[tuple[int, ...], dict[int, np.ndarray]] = defaultdict(dict)
        for row, stop in enumerate(self._stops):
            tensor = tensors[stop.block]
            matrix = tensor.reshape(len(tensor), 4 ** len(stop.wires), -1)
            _check_trace(matrix)
            letters = [self._letters.get(w, 3) if w in stop.end else 3 for w in stop.wires]
            if set(letters) != {3}:
                matrix = _turn_to_z(tuple(letters)) @ matrix
            alike[matrix.shape[1:]][row] = np.broadcast_to(matrix, (count, *matrix.shape[1:]))
        return [(list(found), np.stack(list(found.values()), axis=1)) for found in alike.values()]


def _moves(stops: Sequence[Stop]) -> np.ndarray:
    """The kernel's table of them."""
    live: tuple[int, ...] = ()
    move_of: dict[tuple[int, ...], int] = {}
    moves: list[tuple[int, int, int, int]] = []
    for row, stop in enumerate(stops):
        for group in stop.set_aside:
            move_of[group], mask = len(moves), sum(1 << live.index(wire) for wire in group)
            moves.append((row, len(live), mask, move_of[group]))
            live = tuple(wire for wire in live if wire not in group)
        for group in stop.taken_up:
            moves.append((row, len(live), 0, move_of[group]))
            live += group
        live = stop.live_after
    return np.array(moves, int).reshape(-1, 4)


def _check_impurities(impurities: np.ndarray) -> None:
    """They have the axes (circuit, move). One circuit's are less certain than their mean."""
    worst = impurities.max(initial=0)
    if impurities.mean(axis=0).max(initial=0) > _MOST_IMPURITY or worst > 2 * _MOST_IMPURITY:
        raise ValueError(
            "This circuit is too wide for exact shots, and approximate ones would be wrong: "
            "measuring the wires between distant ones leaves those entangled, as in a cat or a "
            f"cluster state (1 − Tr[ρ²] is {worst:.2f}). Take a smaller part of the chip, or leave "
            "the shots out, since local observables are then exact."
        )


def _check_trace(matrices: np.ndarray) -> None:
    """The first row gives the trace from the input's coefficients, of which it is the first."""
    keeps_the_trace = np.eye(1, matrices.shape[-1])
    if not (abs(matrices[:, 0] - keeps_the_trace).max() < 1e-5 and np.isfinite(matrices.sum())):
        raise ValueError(
            "Cannot draw shots: the probabilities do not sum to 1. "
            "Check that states are normalised, matrices unitary and parameters finite."
        )


@cache
def _turn_to_z(letters: tuple[int, ...]) -> np.ndarray:
    unitary = reduce(np.kron, [TO_Z[letter or 3] for letter in letters])
    return np.ascontiguousarray(sandwich(unitary, unitary).real)


def _choi(transfers: np.ndarray) -> np.ndarray:
    """For each transfer matrix, Σ |K⟩⟨K| over its Kraus operators, each flattened by rows."""
    outputs, inputs = (pauli_strings(size.bit_length() // 2) for size in transfers.shape[1:])
    rows, columns = outputs.shape[1], inputs.shape[1]
    by_input = transfers @ inputs.conj().reshape(len(inputs), -1)
    entries = outputs.reshape(len(outputs), -1).T @ by_input / rows
    entries = entries.reshape(-1, rows, rows, columns, columns).swapaxes(2, 3)
    return entries.reshape(-1, rows * columns, rows * columns)
