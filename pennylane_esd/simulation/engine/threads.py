"""Run long compiled calls in threads, so that Ctrl-C still arrives.

Python handles a signal only in the main thread, and only between two of its own instructions. So
the main thread merely waits, and tells the others through a flag that their loops read.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Thread
from typing import Any, TypeAlias, TypeVar

import numpy as np

_Result = TypeVar("_Result")

_LONG = 1e9  # multiply-adds: a tenth of a second, or less

StopFlag: TypeAlias = np.ndarray
"""One truth value, which compiled code can read. Once it is set, nobody wants the result."""


def new_flag() -> StopFlag:
    return np.zeros(1, bool)


def in_threads(
    function: Callable[..., _Result], tasks: Sequence[tuple], threads: int, brief: bool = False
) -> list[_Result]:
    """``function(*task, stop)`` for each task. An error or Ctrl-C sets the flag ``stop``.

    ``brief`` says that no compiled call takes long. This thread then takes the first task.
    """
    stop, own = new_flag(), int(brief)
    pool = ThreadPoolExecutor(max(1, threads - own))
    try:
        futures = [pool.submit(function, *task, stop) for task in tasks[own:]]
        results = [function(*task, stop) for task in tasks[:own]]
        return results + [future.result() for future in futures]
    finally:
        stop[0] = True
        pool.shutdown(cancel_futures=True)


def interruptible(work: float, function: Callable[..., _Result], *args: Any) -> _Result:
    """A call of ``work`` multiply-adds into BLAS or LAPACK, which read no flag.

    After Ctrl-C a long one runs on unseen, until it is done or the process ends.
    """
    if work < _LONG:
        return function(*args)
    future = Future[_Result]()

    def call() -> None:
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=call, daemon=True).start()
    return future.result()


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, else the cores that this process may use."""
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(setting):
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
