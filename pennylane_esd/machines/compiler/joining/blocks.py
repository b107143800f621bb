"""Join consecutive gates on one pair into a *block*, and write it in its fewest native gates."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain

import numpy as np

from ..primitives import AXES, QUARTER, Angle, Primitive, fixed, turn_about
from .cartan import cartan
from .commuting import merged
from .interactions import Native, as_turns, count_gates, in_native_gates

Primitives = tuple[Primitive, ...]

_REMEMBERED = 2**13  # blocks, which layers and calls repeat
_CZ, _SWAP = np.diag([1, 1, 1, -1]), np.eye(4)[[0, 2, 1, 3]]
_MATRICES = {"cz": _CZ, "swap": _SWAP}


@dataclass(frozen=True)
class Variant:
    """One way to run a section. Routing takes its ``primitives``, whose turns a SWAP can join.

    ``holders`` name, for a wire whose state ends up on another, that other wire.
    """

    primitives: Primitives
    native: Native
    holders: tuple[tuple[Hashable, Hashable], ...] = ()

    @cached_property
    def written(self) -> Primitives:
        """With the two-qubit gates that the machine has."""
        rewrite = partial(_in_native_gates, native=self.native)
        return _by_block(self.primitives, lambda _: True, rewrite)

    @property
    def gates(self) -> int:
        return count_gates(self.written, self.native)

    @property
    def size(self) -> tuple[int, int]:
        """Of two with equal gates, that with fewer turns lets more of the others meet."""
        return self.gates, sum(primitive.entangles for primitive in self.primitives)

    @cached_property
    def _hash(self) -> int:
        return hash(self.primitives)

    def __hash__(self) -> int:
        return self._hash


def variants(primitives: Primitives, native: Native, relabels: bool) -> list[Variant]:
    """The gates as they stand. With ``relabels``, also without their SWAPs, if they have any.

    That saves gates, unless the SWAPs are what makes the circuit fit the machine.
    """
    shortest = _shortest(primitives, native)
    found = [Variant(shortest, native)]
    if relabels and any(one.kind == "swap" for one in chain(primitives, shortest)):
        holders: dict[Hashable, Hashable] = {}
        for _ in range(2):  # the second time for blocks that turn out to be a SWAP
            primitives, holders = _without_swaps(primitives, holders)
            primitives = _shortest(primitives, native)
        found.append(Variant(primitives, native, tuple(holders.items())))
    return found


@lru_cache(_REMEMBERED)
def gates_in(run: Primitives, native: Native) -> int:
    """For a run on one pair."""
    return Variant(_shortened(run, native), native).gates


def _without_swaps(
    primitives: Primitives, earlier: dict[Hashable, Hashable]
) -> tuple[Primitives, dict[Hashable, Hashable]]:
    """``earlier`` are the holders from SWAPs that have been taken out before."""
    holders = {wire: wire for one in primitives for wire in one.wires}
    kept = []
    for primitive in primitives:
        if primitive.kind == "swap":
            a, b = primitive.wires
            holders[a], holders[b] = holders[b], holders[a]
        else:
            kept.append(primitive.on(holders))
    return tuple(kept), holders | {wire: holders.get(h, h) for wire, h in earlier.items()}


def _shortest(primitives: Primitives, native: Native) -> Primitives:
    """Gates that vanish let others meet, so this goes on for as long as it gains.

    A turn that leaves a block for another can cost more there than it saves, so that is tried last.
    """
    best = Variant(_shortened(primitives, native), native)
    while True:
        passes = (tuple, partial(merged, only_to_cancel=True), merged)
        forms = (_shortened(one(best.primitives), native) for one in passes)
        options = (Variant(form, native) for form in forms if form != best.primitives)
        better = next((option for option in options if option.size < best.size), None)
        if better is None:
            return best.primitives
        best = better


_in_native_gates = lru_cache(_REMEMBERED)(in_native_gates)


def _shortened(primitives: Primitives, native: Native) -> Primitives:
    return _by_block(primitives, _is_fixed, partial(_multiplied_out, native=native))


def _is_fixed(entangler: Primitive) -> bool:
    return entangler.kind != "ZZ" or not entangler.detail.weights


def _by_block(
    primitives: Primitives,
    joins: Callable[[Primitive], bool],
    rewrite: Callable[[Primitives], Sequence[Primitive]],
) -> Primitives:
    """A block starts with a two-qubit gate that ``joins``, and has those and fixed gates."""
    pieces: list[Primitive | list[Primitive]] = []
    growing: dict[Hashable, list[Primitive] | None] = {}
    for primitive in primitives:
        blocks = [growing.get(wire) for wire in primitive.wires]
        is_joining = primitive.entangles and joins(primitive)
        if (is_joining or primitive.kind == "fixed") and blocks[0] and blocks[0] is blocks[-1]:
            blocks[0].append(primitive)
            continue
        block = [primitive] if is_joining else None
        growing |= dict.fromkeys(primitive.wires, block)
        pieces.append(block or primitive)
    rewritten = (rewrite(tuple(one)) if isinstance(one, list) else [one] for one in pieces)
    return tuple(chain.from_iterable(rewritten))


@lru_cache(_REMEMBERED)
def _multiplied_out(block: Primitives, native: Native) -> Sequence[Primitive]:
    """A fixed block as one interaction, if that is smaller, or as the SWAP that it is."""
    if sum(one.entangles for one in block) < 2:
        return block
    pair = block[0].wires
    before, angles, after = cartan(_matrix(block))
    is_a_swap = all(Angle(angle - QUARTER).is_a_multiple_of(np.pi) for angle in angles)
    turns = as_turns([angle - QUARTER * is_a_swap for angle in angles], pair)
    swaps = [Primitive("swap", pair)] * is_a_swap
    new = (*map(fixed, before, pair), *swaps, *turns, *map(fixed, after, pair))
    if is_a_swap:
        return new
    return min(block, new, key=lambda one: Variant(one, native).size)


def _matrix(block: Primitives) -> np.ndarray:
    first, product = block[0].wires[0], np.eye(4)
    for primitive in block:
        kind, wires, detail = primitive
        if kind == "fixed":
            factors = primitive.matrix, np.eye(2)
            matrix = np.kron(*(factors if wires[0] == first else factors[::-1]))
        elif kind == "ZZ":
            matrix = turn_about(np.kron(AXES["Z"], AXES["Z"]), detail.offset)
        else:
            matrix = _MATRICES[kind]
        product = matrix @ product
    return product
