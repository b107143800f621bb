"""The rows of the tables: a value is checked, and a ratio is held to its target."""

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


def verdict(target: str, met: bool) -> str:
    return target if met else f"{target}: {MISSED}"


def faster(
    work: str, timing: Timing, peer: str, other: Timing, least: float, memory: float = np.inf
) -> Row:
    ratio = other.median / timing.median
    target = f"≥ {least:,g}×" * (least > 0) + f", < {memory / 1e9:g} GB" * (memory < np.inf)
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
    target = f"≤ {most:g}×" + f", < {gigabytes(memory)}" * (memory < np.inf)
    ending = f"{ratio:.1f}× its time", verdict(target, ratio <= most and timing.peak < memory)
    return (
        work,
        seconds(timing.median),
        gigabytes(timing.peak),
        base,
        seconds(other.median),
        *ending,
    )
