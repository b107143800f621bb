"""What a recipe reports beside its value: the numbers on its way, and the evidence against it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pennylane.typing import TensorLike

from ..basics.findings import Finding, warn_of
from .traced_results import inspect_values

Check = Callable[..., Iterable[Finding]]

WINDOW_SHIFT = "from k − 1 to k"
"""The one shift that has attributes of its own in an ``Estimate``."""
RAW_SHIFT = "from k − 1, or no purifying, to k"
"""Takes its place if a string fits into no smaller window. Such a string has only its raw value."""


def copies_shift(n_copies: int) -> str:
    """The name of the shift from fewer copies."""
    return f"from {n_copies} copies to n"


class Fitted(NamedTuple):
    """One extrapolation. The first axis of ``points`` runs over the scale factors.

    ``degrees`` are 0 where the ``curve`` has served, and else those of the polynomials that have.
    """

    label: str
    scale_factors: tuple[float, ...]
    points: TensorLike
    result: TensorLike
    curve: str
    degrees: TensorLike


class Shift(NamedTuple):
    """The result less what the same shots give by a cruder method, which hints at its bias."""

    name: str
    result: Any


@dataclass
class Notes:
    """``traces`` are each Tr[ρⁿ]. They, the ``fits`` and the ``shifts`` get error bars too.

    ``with_doubts`` asks each fit to add what it may have missed, which shows how much that matters.
    """

    traces: list[TensorLike] = field(default_factory=list)
    fits: list[Fitted] = field(default_factory=list)
    shifts: list[Shift] = field(default_factory=list)
    with_doubts: bool = False
    _checks: list[tuple[Check, tuple]] = field(default_factory=list)

    def check(self, check: Check, *tensors: TensorLike) -> None:
        """Have the tensors looked at, as NumPy arrays, if anybody asks for the findings.

        Nobody does where a recipe is only differentiated, or tried on simulated results.
        """
        self._checks.append((check, tensors))

    def findings(self) -> list[Finding]:
        """Of a recipe that was given plain arrays."""
        return [one for check, tensors in self._checks for one in check(*map(np.asarray, tensors))]

    def warn(self) -> None:
        """Of the findings, which under ``jax.jit`` are known only later."""
        for check, tensors in self._checks:
            inspect_values(lambda *arrays, check=check: warn_of(check(*arrays)), *tensors)
