"""Post-processing notes its intermediate values here, for ``estimate`` to report."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from pennylane.typing import TensorLike


class Fitted(NamedTuple):
    """One extrapolation. The first axis of ``points`` runs over the scale factors."""

    label: str
    scale_factors: tuple[float, ...]
    points: TensorLike
    result: TensorLike


@dataclass
class Journal:
    traces: list[TensorLike] = field(default_factory=list)
    fits: list[Fitted] = field(default_factory=list)


_current: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def keep_journal() -> Iterator[Journal]:
    journal = Journal()
    token = _current.set(journal)
    try:
        yield journal
    finally:
        _current.reset(token)


def current_journal() -> Journal:
    """The journal that is being kept, or else one that nobody reads."""
    return _current.get() or Journal()
