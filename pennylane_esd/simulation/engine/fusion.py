"""Merge neighbouring gates and channels into blocks, and multiply out each block's matrix."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from .circuit import Gate
from .forms import NARROW, Form
from .values import Array, Values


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


def multiply(
    gates: Sequence[Gate], blocks: Sequence[Block], values: Values
) -> tuple[Array, list[int]]:
    """The transfer matrices of narrow blocks, raveled into one vector, and each one's offset."""
    pieces, offsets, start = [], [0] * len(blocks), 0
    for width in sorted({len(block.wires) for block in blocks}):
        chosen = [index for index, block in enumerate(blocks) if len(block.wires) == width]
        table, rows = _products(gates, [blocks[index] for index in chosen], values, width)
        for index, row in zip(chosen, rows, strict=True):
            offsets[index] = start + row * 16**width
        pieces.append(anp.ravel(table))
        start += table.size
    return (anp.concatenate(pieces) if len(pieces) > 1 else pieces[0]), offsets


def matrix_at(matrices: Array, offset: int, width: int) -> Array:
    """One block's matrix out of the vector that :func:`multiply` returns."""
    return matrices[offset : offset + 16**width].reshape(4**width, 4**width)


def _products(
    gates: Sequence[Gate], blocks: Sequence[Block], values: Values, width: int
) -> tuple[Array, list[int]]:
    """A table of matrices, and the row of it that holds each block.

    All blocks are halved together, so that the number of array operations grows with the
    logarithm of the longest one. A factor or pair of factors that recurs is computed once.
    """
    table, runs = _factors(gates, blocks, values, width)
    while any(len(run) > 1 for run in runs):
        pairs = {(0, 0): 0}
        runs = [
            [
                pairs.setdefault(pair, len(pairs))
                for pair in zip(run[::2], [*run[1::2], 0], strict=False)
            ]
            for run in runs
        ]
        earlier, later = np.array(list(pairs)).T
        table = anp.matmul(table[later], table[earlier])
    return table, [run[0] for run in runs]


def _factors(
    gates: Sequence[Gate], blocks: Sequence[Block], values: Values, width: int
) -> tuple[Array, list[list[int]]]:
    """The distinct gates' matrices after the identity in row 0, and each block's rows."""
    kinds: dict[tuple[Form, tuple[int, ...]], dict[tuple[int, ...], int]] = defaultdict(dict)
    found = []
    for block in blocks:
        run = []
        for member in block.members:
            form, wires, args = gates[member]
            kind = (form, tuple(map(block.wires.index, wires)))
            distinct = kinds[kind]
            run.append((kind, distinct.setdefault(args, len(distinct))))
        found.append(run)
    tables, first_row, rows = [np.eye(4**width)[None]], {}, 1
    for (form, places), distinct in kinds.items():
        tables.append(form.transfer(values, list(distinct), places, width))
        first_row[form, places] = rows
        rows += len(distinct)
    return anp.concatenate(tables), [[first_row[kind] + row for kind, row in run] for run in found]
