"""Time a function in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter
from typing import Any, NamedTuple

import psutil

PATIENCE = 20.0
"""Seconds after which a function is not run again."""


class Timing(NamedTuple):
    """Seconds, and the bytes of the whole process."""

    value: Any
    median: float
    first: float
    peak: int


def _peak() -> int:
    if sys.platform == "linux":  # ru_maxrss would carry over the parent's peak
        with open(f"/proc/{psutil.Process().pid}/status") as status:
            return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _time(works: tuple[tuple, ...], repeats: int) -> list[Timing]:
    runs = [prepare(*args) for prepare, *args in works]
    rounds: list[list[tuple[Any, float]]] = []
    begun = perf_counter()
    while not rounds or (len(rounds) <= repeats and perf_counter() - begun < PATIENCE):
        rounds.append([_call(run) for run in runs])
    timings = []
    for calls in zip(*rounds, strict=True):
        values, seconds = zip(*calls, strict=True)
        timings.append(
            Timing(values[-1], statistics.median(seconds[1:] or seconds), seconds[0], _peak())
        )
    return timings


def _call(run: Callable[[], Any]) -> tuple[Any, float]:
    start = perf_counter()
    return run(), perf_counter() - start


def isolated(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure(prepare: Callable[..., Callable[[], Any]], *args: Any, repeats: int = 9) -> Timing:
    """Time the function that ``prepare(*args)`` returns: a warm-up, then ``repeats`` calls."""
    return isolated(_time, ((prepare, *args),), repeats)[0]


def alternate(*works: tuple) -> list[Timing]:
    """Time several ``(prepare, *args)`` in turns, so that a machine's slow spells hit all alike."""
    return isolated(_time, works, 21)
