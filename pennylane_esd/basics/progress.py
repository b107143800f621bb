"""A progress bar that appears only on long runs, and only for a person to see."""

import sys
from time import monotonic
from typing import Any, Self

DELAY = 3.0
"""Seconds before the bar appears."""


class Progress:
    """Counts work against a planned total, in a terminal or notebook and never in a log."""

    def __init__(self, total: float, label: str = "esd.mixed", at_once: bool = False) -> None:
        self._total = total
        self._label = label
        self._done = 0.0
        self._at_once = at_once
        self._due = monotonic() + DELAY * (not at_once)
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._at_once:
            self.advance(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, work: float) -> None:
        work = min(work, self._total - self._done)
        self._done += work
        if self._bar is not None:
            self._bar.update(work)
        elif monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                total=self._total,
                initial=self._done,
                desc=self._label,
                leave=False,
                disable=False if "ipykernel" in sys.modules else None,
                bar_format="{l_bar}{bar}| {remaining} left",
            )
