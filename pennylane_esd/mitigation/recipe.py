"""The way back from results to the answer, as data: frozen objects that can be stored.

All arithmetic is written in ``qml.math``, so a recipe can be differentiated in any framework.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.typing import TensorLike

from .notes import Notes
from .traced_results import is_nested, pile
from .zne.extrapolator import Extrapolator


class Sample(NamedTuple):
    """How often each outcome of all bits was seen, and for each table a row of its ``places``."""

    counts: np.ndarray
    places: np.ndarray
    element: int  # of a broadcast


class Outcome(NamedTuple):
    """One circuit's results, one for each measurement, and the shots behind them.

    Many tables of one size may be *stacked*: the first axis of one array, which is far quicker to
    differentiate. ``samples`` are the shots themselves, if they are known, as they were read. They
    serve checks, and enter no value.
    """

    values: Any
    shots: int | None
    samples: tuple[Sample, ...] = ()

    @property
    def result(self) -> Any:
        """In the form in which a device returns it."""
        return self.values[0] if len(self.values) == 1 else tuple(self.values)

    @property
    def variance(self) -> float:
        """The most that the shots can give to the mean of a Pauli string."""
        return 1 / self.shots if self.shots else 0.0


class Node(Protocol):
    """Makes one outcome of several."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome: ...


class Stage(Protocol):
    """Undoes one step: from the outcomes of its circuits to those of the circuits it was given."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Sequence[Outcome]: ...


@dataclass(frozen=True, eq=False)
class Each:
    """Each node takes the next ``counts`` outcomes. In place of a node, None hands one on."""

    nodes: tuple[Node | None, ...]
    counts: tuple[int, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> list[Outcome]:
        remaining = iter(outcomes)
        return [
            next(remaining) if node is None else node(list(islice(remaining, count)), notes)
            for node, count in zip(self.nodes, self.counts, strict=True)
        ]


@dataclass(frozen=True)
class Mean:
    """Of circuits that measure the same: repeats, or the draws of a twirl."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        rows = [outcome.values for outcome in outcomes]
        shots = sum(outcome.shots or 0 for outcome in outcomes)
        samples = tuple(sample for outcome in outcomes for sample in outcome.samples)
        if is_nested(rows[0]):
            return Outcome(tuple(map(_mean, zip(*rows, strict=True))), shots or None, samples)
        return Outcome(_mean(rows), shots or None, samples)


def _mean(values: Sequence[TensorLike]) -> TensorLike:
    if any(map(isbox, values)):  # one step for Autograd, and not one for each
        return pile(values).mean(axis=0)
    return sum(values) / len(values)


@dataclass(frozen=True, eq=False)
class Recipe:
    """``stages`` are in the order in which they are applied, the last step's first.

    ``stored`` are outcomes of an earlier run, which follow those of the circuits. ``multilinear``
    says that results of different shots are multiplied, so that their noise adds in higher orders.
    It ``is_opaque`` if it holds another package's code, which may compute anything with them.
    """

    stages: tuple[Stage, ...] = ()
    stored: tuple[Outcome, ...] = ()
    multilinear: bool = False
    is_opaque: bool = False

    def after(self, stage: Stage) -> "Recipe":
        return replace(self, stages=(stage, *self.stages))

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        """The answer, from the outcomes of the circuits and then the stored ones."""
        for stage in self.stages:
            outcomes = stage(outcomes, notes)
        (answer,) = outcomes
        return answer


class Amplified:
    """One measurement at several scale factors, on its way from ``zne`` to the ratio.

    Only the ratio knows which sums of measurements are numerators, so the fit is left to it.
    """

    def __init__(
        self, factors: tuple[float, ...], points: Sequence[Any], fit: Extrapolator
    ) -> None:
        self.factors = factors
        self.points = points
        self.fit = fit

    def __repr__(self) -> str:
        return f"Amplified({dict(zip(self.factors, self.points, strict=True))})"

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise qml.exceptions.TransformError(
            "The results of zne are numbers only once esd has post-processed them. "
            "Move any transform that computes with results from between the two to above zne."
        )

    __array__ = __float__ = __add__ = __radd__ = __mul__ = __rmul__ = __getitem__ = _refuse


@dataclass(frozen=True, eq=False)
class Gather:
    """Bundles the outcomes of one circuit at several scale factors."""

    factors: tuple[float, ...]
    fit: Extrapolator

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        columns = zip(*(outcome.values for outcome in outcomes), strict=True)
        bundled = tuple(Amplified(self.factors, points, self.fit) for points in columns)
        return Outcome(bundled, outcomes[0].shots)


def scatter(outcome: Outcome) -> tuple[Gather | None, list[Outcome]]:
    """Undo :class:`Gather`, if the outcome has come from it."""
    first = outcome.values[0]
    if not isinstance(first, Amplified):
        return None, [outcome]
    rows = zip(*(value.points for value in outcome.values), strict=True)
    return Gather(first.factors, first.fit), [Outcome(row, outcome.shots) for row in rows]
