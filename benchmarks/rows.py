"""The rows of the tables: a value is checked, and a ratio is held to its target."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from .timing import Timing, measure

Row = tuple[str, ...]
MISSED = "MISSED"
RATIOS = ("Work on `esd.mixed`", "Time", "Peak memory", "Against", "Its time", "Ratio", "Target")

timed = cache(measure)


def agree(actual: Any, expected: Any, tolerance: float = 1e-10) -> None:
    np.testing.assert_allclose(actual, expected, atol=tolerance, rtol=0, equal_nan=False)


def seconds(time: float) -> str:
    return f"{time:.3g} s" if time >= 1 else f"{1000 * time:.3g} ms"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"


def _under(memory: float) -> str:
    return f", < {gigabytes(memory)}" if memory < np.inf else ""


def verdict(target: str, met: bool) -> str:
    return target if met else f"{target}: {MISSED}"


def print_table(rows: Iterator[Row]) -> list[str]:
    """Print each row as it comes, without its target. Returns the rows that have missed theirs."""
    header = next(rows)
    width = len(header) - 1 if header[-1] == "Target" else len(header)
    print(f"| {' | '.join(header[:width])} |\n|{' --- |' * width}")
    missed = []
    for row in rows:
        print(f"| {' | '.join(row[:width])} |", flush=True)
        if MISSED in row[-1]:
            missed.append(f"{row[0]}: {row[-1]}")
    return missed


def faster(
    work: str, timing: Timing, peer: str, other: Timing, least: float, memory: float = np.inf
) -> Row:
    ratio = other.median / timing.median
    target = f"≥ {least:,g}×{_under(memory)}"
    factor, word = (ratio, "faster") if ratio >= 1 else (1 / ratio, "slower")
    ending = (
        f"{factor:,.{1 if factor < 100 else 0}f}× {word}",
        verdict(target, ratio >= least and timing.peak < memory),
    )
    return (
        work,
        seconds(timing.median),
        gigabytes(timing.peak),
        peer,
        seconds(other.median),
        *ending,
    )


def within(
    work: str, timing: Timing, base: str, other: Timing, most: float, memory: float = np.inf
) -> Row:
    ratio = timing.median / other.median
    target = f"≤ {most:g}×{_under(memory)}"
    ending = f"{ratio:.1f}× its time", verdict(target, ratio <= most and timing.peak < memory)
    return (
        work,
        seconds(timing.median),
        gigabytes(timing.peak),
        base,
        seconds(other.median),
        *ending,
    )
