"""All that a recipe finds, as nested results and as one row of numbers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from ..mitigation.notes import Fitted, Notes, Shift
from ..mitigation.recipe import Outcome, Recipe
from ..simulation.engine.batches.flat_vector import concatenate


class Report(NamedTuple):
    """The value, and the numbers of the :class:`Notes`."""

    value: Any
    traces: tuple[Any, ...]
    fits: tuple[Fitted, ...]
    shifts: tuple[Shift, ...]


def report(recipe: Recipe, outcomes: Sequence[Outcome], notes: Notes | None = None) -> Report:
    notes = notes or Notes()
    value = recipe(outcomes, notes).result
    return Report(value, tuple(notes.traces), tuple(notes.fits), tuple(notes.shifts))


def mapped(function: Callable, tree: Any, of_points: Callable | None = None) -> Any:
    """Nested results, with a function applied to each array. A fit's points may have their own."""
    if isinstance(tree, Fitted):
        points = (of_points or function)(tree.points)
        return tree._replace(points=points, result=function(tree.result))
    if isinstance(tree, Shift):
        return tree._replace(result=mapped(function, tree.result))
    if isinstance(tree, tuple | list):
        branches = (mapped(function, branch, of_points) for branch in tree)
        return Report(*branches) if isinstance(tree, Report) else tuple(branches)
    return function(tree)


def as_rows(tree: Any, n_runs: int) -> Any:
    """A row of numbers for each of several runs, which a recipe has taken as one broadcast."""
    columns: list[Any] = []

    def add(leaf: Any) -> None:
        columns.append(anp.transpose(anp.reshape(leaf, (n_runs, -1))))

    def add_points(points: Any) -> None:
        add(anp.swapaxes(anp.reshape(points, (len(points), n_runs, -1)), 0, 1))

    mapped(add, tree, add_points)
    return anp.transpose(anp.reshape(concatenate(*columns), (-1, n_runs)))


def flattened(tree: Any) -> np.ndarray:
    return as_rows(tree, 1)[0]


def shaped_like(tree: Any, numbers: np.ndarray) -> Any:
    remaining = iter(numbers)
    return mapped(
        lambda leaf: np.fromiter(remaining, float, np.size(leaf)).reshape(np.shape(leaf))[()], tree
    )
