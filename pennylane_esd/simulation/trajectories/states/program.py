"""One copy's gates and channels, fused into blocks and ordered into passes over its state."""

import os
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from ...engine.states.cache_blocking import in_passes
from ...engine.states.fusion import fuse
from .find_copies import CopyGates
from .unravelling import Channel, Fixed, Jumps, Matrix, MixedPreparation, PauliJump, Unraveller
from .vectors import Axes

COMPILED_FROM = 12
"""States of fewer wires never load the compiler."""

ROUNDED_FROM = 16
"""Smaller states stay in the cache, and are no faster in single precision."""

MOST_BLOCKS = 32
"""In a pass. A gradient holds the input of each."""

_ACTIVE = 11  # 2¹¹ rows of up to 128 bytes are half of a typical second-level cache
_WIDEST = 40  # a wider state is refused, and ordering its passes would delay that


class MatrixSlot(NamedTuple):
    """A place for one matrix. ``usual`` is what stands there without an error; None is nothing."""

    axes: Axes
    usual: Matrix | None


class FusedSlots(NamedTuple):
    """Consecutive slots that are applied as one matrix."""

    axes: Axes
    slots: range


class Site(NamedTuple):
    """A channel, and the slots that its errors go to."""

    channel: Channel
    slots: tuple[int, ...]


class TrajectoryProgram:
    """Slots, blocks and sites are numbered in the order in which they act."""

    def __init__(self, copy: CopyGates, unravel: Unraveller) -> None:
        self.width, self.kept = copy.width, copy.kept
        jit = os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")
        is_tiled = jit and COMPILED_FROM <= self.width <= _WIDEST
        self.active = min(_ACTIVE, self.width - 4) if is_tiled else 0
        """The axes of a tile; 0 if NumPy does the work."""

        slots: list[MatrixSlot] = []
        sites: list[Site] = []
        for action, axes in copy.gates:
            found = unravel(action)
            if isinstance(found, PauliJump):  # wire by wire, so that any width fuses
                sites.append(Site(found, tuple(range(len(slots), len(slots) + len(axes)))))
                slots += [MatrixSlot((axis,), None) for axis in axes]
            elif isinstance(found, Jumps | MixedPreparation):
                sites.append(Site(found, (len(slots),)))
                slots.append(MatrixSlot(axes, Fixed(found.usual)))
            else:
                slots.append(MatrixSlot(axes, found))

        order, self.blocks, self.passes = _arrange(tuple(slot.axes for slot in slots), self.active)
        place = {old: new for new, old in enumerate(order)}
        self.slots = [slots[old] for old in order]
        moved = (
            Site(channel, tuple(map(place.__getitem__, site_slots)))
            for channel, site_slots in sites
        )
        self.sites = sorted(moved, key=lambda site: min(site.slots))
        self.jumps = {
            site_slots[0]: channel
            for channel, site_slots in self.sites
            if isinstance(channel, Jumps)
        }
        self.block_of = [index for index, block in enumerate(self.blocks) for _ in block.slots]
        self.pass_of = [index for index, blocks in enumerate(self.passes) for _ in blocks]
        projections = sum(channel.projects for channel in self.jumps.values())
        self.projects = projections > 0
        self.noisy = len(self.sites) > projections
        self.may_be_rounded = self.noisy and self.width >= ROUNDED_FROM and not self.projects
        """To single precision. A postselection could keep nothing but the rounding."""


@lru_cache(maxsize=32)
def _arrange(
    axes: tuple[Axes, ...], active: int
) -> tuple[list[int], list[FusedSlots], list[range]]:
    """The slots in their new order, the blocks, and the blocks of each pass."""
    fused = fuse(axes, 2)
    if active:
        passes = in_passes([b.wires for b in fused], active, widest=2, most_blocks=MOST_BLOCKS)
    else:
        passes = [[index] for index in range(len(fused))]
    order: list[int] = []
    blocks = []
    for wires, members in (fused[index] for blocks_of_pass in passes for index in blocks_of_pass):
        blocks.append(FusedSlots(wires, range(len(order), len(order) + len(members))))
        order += members
    return order, blocks, [range(*ends) for ends in pairwise([0, *accumulate(map(len, passes))])]
