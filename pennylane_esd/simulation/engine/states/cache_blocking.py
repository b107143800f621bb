"""Choose the blocks that one tile of a state goes through while it is in the cache.

A ``window`` lists the next blocks, each with its index and a bit mask of its axes. Those on more
than ``widest`` axes cannot go into a tile.
"""

from collections.abc import Sequence

_WINDOW = 96  # how far the scheduler looks ahead, which keeps it linear in the depth


def in_passes(
    block_axes: Sequence[tuple[int, ...]], active: int, widest: int, most_blocks: int
) -> list[list[int]]:
    """Passes on at most ``active`` axes each. A block that is too wide has a pass to itself."""
    masks = [sum(1 << axis for axis in axes) for axes in block_axes]
    remaining, passes = list(range(len(masks))), []
    while remaining:
        window = [(index, masks[index]) for index in remaining[:_WINDOW]]
        chosen = _fill_tile(window, active, widest)[:most_blocks] or remaining[:1]
        passes.append(chosen)
        remaining[:_WINDOW] = [index for index, _ in window if index not in chosen]
    return passes


def _reach(window: list[tuple[int, int]], axes: int, widest: int) -> tuple[list[int], set[int]]:
    """The blocks that can run on ``axes``, and the axes of the narrow ones that come next."""
    blocks, frontier, stopped = [], set(), 0
    for index, mask in window:
        if not mask & stopped and mask.bit_count() <= widest:
            if mask & axes == mask:
                blocks.append(index)
                continue
            frontier.add(mask)
        stopped |= mask
    return blocks, frontier


def _fill_tile(window: list[tuple[int, int]], active: int, widest: int) -> list[int]:
    """Grow up to ``active`` axes greedily from each block that can run, and keep the best."""
    best: list[int] = []
    for axes in sorted(_reach(window, 0, widest)[1]):
        while True:
            blocks, frontier = _reach(window, axes, widest)
            options = [axes | mask for mask in frontier if (axes | mask).bit_count() <= active]
            if not options:
                break
            axes = max(
                options, key=lambda grown: len(_reach(window, grown, widest)[0]) / grown.bit_count()
            )
        best = max(best, blocks, key=len)
    return best
