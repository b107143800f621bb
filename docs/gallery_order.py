"""The order of the tutorials. Sphinx caches its settings, so they cannot hold the function."""

from pathlib import Path

_ORDER = [
    "machine",
    "curve",
    "training",
    "whole_chip",
    "quickstart",
    "suppression",
    "noisy_bridge",
    "spin_ring",
    "mismatch",
    "native_bridge",
    "shots",
    "trajectories",
]


def position(file: str) -> int:
    return _ORDER.index(Path(file).stem)
