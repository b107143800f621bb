"""Sizes that are priced, but may be far too large to run."""

MOST_WIRES = 100
"""Wider states are priced as this wide. They fit no computer, and their size would fit no float."""

_MOST = 4**MOST_WIRES


def capped(size: int) -> int:
    return size if size < _MOST else _MOST
