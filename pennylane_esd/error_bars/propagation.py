"""From the shots' variance to that of the answer, through the recipe's derivative.

A recipe is differentiable, so this delta method needs no formula for any scheme or fit.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.tracer import getval, isbox

from pennylane_esd.mitigation.notes import Fitted, Notes

from ..mitigation.recipe import Outcome, Recipe
from .scatter import Scatter
from .tallies import Tables, Tally


class Report(NamedTuple):
    """All that a recipe finds."""

    value: Any
    traces: tuple[Any, ...]
    fits: tuple[Fitted, ...]
    window_shifts: tuple[Any, ...]


def report(recipe: Recipe, outcomes: Sequence[Outcome], notes: Notes | None = None) -> Report:
    notes = notes or Notes()
    value = recipe(outcomes, notes).result
    return Report(
        value, tuple(notes.traces), tuple(notes.fits), tuple(s.result for s in notes.shifts)
    )


def mapped(function: Callable, tree: Any) -> Any:
    """Nested results, with a function applied to each array."""
    if isinstance(tree, Fitted):
        return tree._replace(points=function(tree.points), result=function(tree.result))
    if isinstance(tree, tuple | list):
        branches = (mapped(function, branch) for branch in tree)
        return Report(*branches) if isinstance(tree, Report) else tuple(branches)
    return function(tree)


def flattened(tree: Any) -> Any:
    leaves: list[Any] = []
    mapped(leaves.append, tree)
    return anp.concatenate([anp.ravel(leaf) for leaf in leaves])


def shaped_like(tree: Any, numbers: np.ndarray) -> Any:
    remaining = iter(numbers)
    return mapped(
        lambda leaf: np.fromiter(remaining, float, np.size(leaf)).reshape(np.shape(leaf))[()], tree
    )


class Linearised:
    """A recipe around the tallies' means. ``pick`` chooses a part of its report."""

    def __init__(
        self,
        recipe: Recipe,
        tallies: Sequence[Any],
        pick: Callable[[Report], Any] = lambda report: report,
        scatters: Sequence[Scatter] = (),
    ) -> None:
        self.scatters = scatters
        self.tallies = [
            *tallies,
            *(Tables(outcome.values, outcome.shots) for outcome in recipe.stored),
        ]
        self._recipe = recipe
        self._pick = pick
        bounds = np.cumsum([0, *(tally.means.size for tally in self.tallies)]).tolist()
        self._spans = [slice(*pair) for pair in pairwise(bounds)]
        self.means = np.concatenate([tally.means.ravel() for tally in self.tallies])

    def at(self, means: Any, notes: Notes | None = None) -> Any:
        """For tallies without a broadcast, ``means`` may have a row for each of several runs."""
        pairs = zip(self.tallies, self._spans, strict=True)
        outcomes = [tally.outcome(means[..., span]) for tally, span in pairs]
        if notes and means is self.means:
            own = zip(outcomes, self.tallies, strict=True)
            outcomes = [outcome._replace(samples=tally.samples) for outcome, tally in own]
        return self._pick(report(self._recipe, outcomes, notes))

    def gradients(self, means: np.ndarray) -> tuple[Any, Iterator[list[np.ndarray]]]:
        """The values, and for each number in them its gradient by each tally's means."""
        trees = []

        def flat(means: Any) -> Any:
            trees.append(self.at(means))
            joined = flattened(trees[0])
            return joined if isbox(joined) else joined + 0 * means[0]

        pull_back, values = make_vjp(flat)(means)
        rows = (pull_back(np.eye(1, len(values), index)[0]) for index in range(len(values)))
        numbers = mapped(lambda leaf: np.asarray(getval(leaf))[()], trees[0])
        return numbers, ([row[span] for span in self._spans] for row in rows)

    def variances(self, means: np.ndarray, measured: bool) -> tuple[Any, np.ndarray]:
        """The values, and their variances to first order.

        ``measured`` tallies have used up one of their shots on their mean.
        """
        numbers, rows = self.gradients(means)
        return numbers, np.array([self._variance(row, measured) for row in rows], float)

    def _variance(self, gradients: Sequence[np.ndarray], measured: bool) -> float:
        of_shots = np.zeros(len(self.tallies))
        for index, (tally, gradient) in enumerate(zip(self.tallies, gradients, strict=True)):
            if tally.shots:
                of_shots[index] = tally.variance(gradient) / (tally.shots - measured)
        # A measured scatter holds its circuits' shot noise. It is less than that only by chance.
        held = sum(of_shots[scatter.holds].sum() for scatter in self.scatters)
        return of_shots.sum() + max(0.0, self.variance_of_draws(gradients) - held)

    def variance_of_draws(self, gradients: Sequence[np.ndarray]) -> float:
        return sum(scatter.variance(gradients) for scatter in self.scatters)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """By how much another run, with other shots and other draws, would differ."""
        noise = np.zeros(len(self.means))
        is_held = np.zeros(len(self.tallies), bool)
        for scatter in self.scatters:
            is_held[scatter.holds] = True
            start, deviation = self._spans[scatter.moves.start].start, scatter.noise(rng)
            noise[start : start + len(deviation)] = deviation
        for tally, span, held in zip(self.tallies, self._spans, is_held, strict=True):
            if not held:
                noise[span] += tally.noise(rng).ravel()
        return noise

    def variances_amid(self, level: float, measured: bool) -> np.ndarray:
        """First-order variances around means with ``level`` times the shots' variance added.

        Where results are multiplied, the variance has terms σₖ² of each order k in the noise, and
        around noisy means the first order gives Σ k·σₖ²·levelᵏ⁻¹. So it tells the orders apart.
        """
        rng, found = np.random.default_rng(0), []
        for _ in range(np.clip(300 // len(self.tallies), 1, 8)):
            noise = np.sqrt(level) * self.noise(rng)
            for sign in (1, -1):  # which cancels the terms that are odd in the noise
                found.append(self.variances(self.means + sign * noise, measured)[1])
        return np.mean(found, axis=0)


def with_variances(
    recipe: Recipe, tallies: Sequence[Tally], twirls: Sequence[Sequence[int]] = ()
) -> tuple[Report, np.ndarray]:
    """The report on measured tallies, and the variance of each number in it.

    ``twirls`` says which circuits are draws of one, as :class:`Experiment` does.
    """
    if any(tally.shots is not None and tally.shots < 2 for tally in tallies):
        raise ValueError("A standard error needs at least two shots for each circuit.")
    scatters = [Scatter.measured(tallies, *twirl) for twirl in twirls]
    around = Linearised(recipe, tallies, scatters=scatters)
    around.at(around.means, notes := Notes())
    notes.warn()
    found, variances = around.variances(around.means, measured=True)
    if recipe.multilinear and variances.any():
        # Measured means hold the noise once, so the order k has been counted k times. Adding the
        # noise once more multiplies it by 2ᵏ⁻¹, which shows k.
        growth = around.variances_amid(1, measured=True) / np.where(variances > 0, variances, 1)
        orders = np.arange(1, 9)
        variances = variances * np.interp(growth, 2.0 ** (orders - 1), 1 / orders)
    if any(np.any(fit.degrees) for fit in found.fits):
        doubted = around.at(around.means, Notes(with_doubts=True))
        variances = variances + (flattened(doubted) - flattened(found)) ** 2
    return found, variances
