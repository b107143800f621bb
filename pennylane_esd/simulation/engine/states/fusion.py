"""Merge neighbouring gates and channels into blocks, and multiply out each block's matrix."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import chain, count
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from ..circuits.circuit import Action
from ..circuits.gate_forms import NARROW, Form
from ..circuits.values import Array, Values


class Block(NamedTuple):
    """Gates that act as one map on ``wires``. ``members`` index the gates, in their order."""

    wires: tuple[int, ...]
    members: tuple[int, ...]

    @property
    def wide(self) -> bool:
        """Whether this is one gate that is too wide for a transfer matrix."""
        return len(self.wires) > NARROW


def fuse(gate_wires: Sequence[tuple[int, ...]], width: int) -> list[Block]:
    """Group gates into blocks of ``width`` wires; only a wider gate makes a wider block."""
    spans: list[tuple[int, ...]] = []
    members: list[list[int]] = []
    latest: dict[int, int] = {}
    waiting: dict[int, list[int]] = defaultdict(list)  # one-wire gates that no block can take yet

    def open_block(wires: tuple[int, ...], first: list[int]) -> int:
        spans.append(wires)
        members.append(first)
        return len(spans) - 1

    for index, wires in enumerate(gate_wires):
        if len(wires) > NARROW:
            for wire in wires:
                if wire in waiting:
                    open_block((wire,), waiting.pop(wire))
            latest.update(dict.fromkeys(wires, open_block(wires, [index])))
            continue
        # The gate can move back to the latest block on any of its wires, and no further.
        target = max(latest.get(wire, -1) for wire in wires)
        span = spans[target] if target >= 0 else ()
        grown = span + tuple(wire for wire in wires if wire not in span)
        if span and len(grown) <= min(NARROW, max(width, len(span), len(wires))):
            spans[target] = grown
        elif len(wires) == 1:
            waiting[wires[0]].append(index)
            continue
        else:
            target = open_block(wires, [])
        for wire in wires:
            members[target] += waiting.pop(wire, ())
            latest[wire] = target
        members[target].append(index)
    for wire, gates in waiting.items():
        open_block((wire,), gates)
    return [Block(span, tuple(gates)) for span, gates in zip(spans, members, strict=True)]


class Fused:
    """Narrow blocks of gates on known wires, to be multiplied out for any ``actions``."""

    def __init__(self, blocks: Sequence[Block], gate_wires: Sequence[tuple[int, ...]]) -> None:
        self.blocks = blocks
        self.gate_wires = gate_wires
        self.members = [member for block in blocks for member in block.members]

    @cached_property
    def table_size(self) -> int:
        """The numbers that multiplying out takes."""
        return 4 * sum(len(block.members) * 16 ** len(block.wires) for block in self.blocks)

    def multiply(self, actions: Sequence[Action], values: Values) -> tuple[Array, list[int]]:
        """The blocks' transfer matrices, raveled into one vector, and each one's offset."""
        products, offsets = _recipe(self, tuple(map(actions.__getitem__, self.members)))
        tables = [anp.ravel(product.table(values)) for product in products]
        return (anp.concatenate(tables) if len(tables) > 1 else tables[0]), offsets

    def matrices(self, actions: Sequence[Action], values: Values) -> list[Array]:
        """Each block's transfer matrix."""
        if not self.blocks:
            return []
        vector, offsets = self.multiply(actions, values)
        return [
            matrix_at(vector, offset, len(block.wires))
            for block, offset in zip(self.blocks, offsets, strict=True)
        ]


def matrix_at(matrices: Array, offset: int, width: int) -> Array:
    """One block's matrix out of the vector that :meth:`Fused.multiply` returns."""
    return matrices[offset : offset + 16**width].reshape(4**width, 4**width)


_Factor = tuple[Form, tuple[int, ...], tuple[int, ...]]
"""A gate's form, its places in the block, and its ``args``."""


@lru_cache(maxsize=128)
def _recipe(fused: Fused, actions: tuple[Action, ...]) -> tuple[list["_Products"], list[int]]:
    """It holds offsets and no numbers, so a circuit that comes back with new numbers finds it."""
    remaining = iter(actions)
    by_width: dict[int, dict[int, list[_Factor]]] = defaultdict(dict)
    for index, (wires, members) in enumerate(fused.blocks):
        by_width[len(wires)][index] = [
            (form, tuple(map(wires.index, fused.gate_wires[member])), args)
            for member, (form, args, _) in zip(members, remaining, strict=False)
        ]
    products, offsets, start = [], [0] * len(fused.blocks), 0
    for width, runs in by_width.items():
        products.append(_Products(list(runs.values()), width))
        for index, row in zip(runs, products[-1].rows, strict=True):
            offsets[index] = start + row * 16**width
        start += products[-1].length * 16**width
    return products, offsets


class _Products:
    """How to get a table of ``length`` matrices, whose ``rows`` are the products of the runs.

    All runs are halved together, so that the number of array operations grows with the logarithm
    of the longest one. A factor or pair of factors that recurs is computed once.
    """

    def __init__(self, factors: list[list[_Factor]], width: int) -> None:
        self._width = width
        kinds: dict[tuple[Form, tuple[int, ...]], list[_Factor]] = defaultdict(list)
        for factor in dict.fromkeys(chain.from_iterable(factors)):
            kinds[factor[:2]].append(factor)
        self._kinds = {
            kind: np.array([f[2] for f in members], np.intp) for kind, members in kinds.items()
        }
        row_of = dict(zip(chain.from_iterable(kinds.values()), count(1)))  # row 0 is the identity
        runs = [list(map(row_of.__getitem__, run)) for run in factors]
        self.length = len(row_of) + 1
        self._halvings: list[np.ndarray] = []
        while any(len(run) > 1 for run in runs):
            pairs = {(0, 0): 0}
            runs = [
                [
                    pairs.setdefault(pair, len(pairs))
                    for pair in zip(run[::2], [*run[1::2], 0], strict=False)
                ]
                for run in runs
            ]
            self._halvings.append(np.array(list(pairs)).T)
            self.length = len(pairs)
        self.rows = [run[0] for run in runs]

    def table(self, values: Values) -> Array:
        factors = [
            form.transfer(values, args, places, self._width)
            for (form, places), args in self._kinds.items()
        ]
        table = anp.concatenate([np.eye(4**self._width)[None], *factors])
        for earlier, later in self._halvings:
            table = anp.matmul(table[later], table[earlier])
        return table
