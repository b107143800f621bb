"""From the shots' variance to that of the answer, through the recipe's derivative.

A recipe is differentiable, so this delta method needs no formula for any scheme or fit.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import SparseObject, defvjp, primitive, vspace
from autograd.tracer import isbox

from ..mitigation.notes import Notes
from ..mitigation.recipe import Recipe
from .reports import Report, as_rows, report
from .scatter import Scatter
from .tallies import Tables

_MEANS_AT_ONCE = 2**18  # past so many, the arithmetic outweighs Autograd's cost for each step
_MOST_AT_ONCE = 256

Deviations = dict[Hashable, np.ndarray]
"""For each independent source of noise, a vector. Covariances are sums of their inner products."""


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
        self.starts = np.cumsum([0, *(tally.means.size for tally in self.tallies)])
        self._spans = [slice(*pair) for pair in pairwise(self.starts.tolist())]
        self._n_elements = max(len(tally.means) for tally in self.tallies)
        self.means = np.concatenate([tally.means.ravel() for tally in self.tallies])

    @property
    def is_noisy(self) -> bool:
        return bool(self.scatters) or any(tally.shots for tally in self.tallies)

    def at(self, means: Any, notes: Notes | None = None) -> Any:
        """``means`` may have a row for each of several runs. Those then make one broadcast."""
        outcomes = []
        for tally, span in zip(self.tallies, self._spans, strict=True):
            own = _piece(means, span)
            if means.ndim > 1 and len(tally.means) < self._n_elements:  # as a calibration is
                own = anp.repeat(own, self._n_elements, axis=0)
            samples = tally.samples if means is self.means else ()
            outcomes.append(tally.outcome(own)._replace(samples=samples))
        return self._pick(report(self._recipe, outcomes, notes))

    def gradients(self, means: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """That of each of the ``count`` numbers, by all means.

        A way back gives only one. So the recipe takes many equal runs at once, and each of those
        is asked for another number.
        """
        affordable = 1 if self._recipe.is_opaque else max(1, _MEANS_AT_ONCE // len(means))
        n_runs = min(count, affordable, _MOST_AT_ONCE)

        def numbers(runs: Any) -> Any:
            rows = as_rows(self.at(runs if n_runs > 1 else runs[0]), n_runs)
            return rows if isbox(rows) else rows + 0 * runs[:, :1]

        pull_back, _ = make_vjp(numbers)(np.tile(means, (n_runs, 1)))
        for first in range(0, count, n_runs):
            yield from pull_back(np.eye(n_runs, count, first))[: count - first]

    def deviations(self, gradient: np.ndarray, measured: bool) -> Deviations:
        """To first order. ``measured`` tallies have used up one of their shots on their mean."""
        of_shots: Deviations = {}
        is_touched = np.logical_or.reduceat(gradient != 0, self.starts[:-1])
        for index in np.flatnonzero(is_touched).tolist():
            if (tally := self.tallies[index]).shots:
                of_one_shot = tally.deviations(gradient[self._spans[index]])
                of_shots[index] = of_one_shot / np.sqrt(tally.shots - measured)
        of_draws = self.deviations_of_draws(gradient)
        # A measured scatter holds its circuits' shot noise. It is less than that only by chance.
        holds = (index for scatter in self.scatters for index in scatter.holds)
        held = variance_of({index: of_shots[index] for index in holds if index in of_shots})
        if (scattered := variance_of(of_draws)) <= held:
            return of_shots
        beyond = np.sqrt(1 - held / scattered)
        return of_shots | {source: beyond * vector for source, vector in of_draws.items()}

    def deviations_of_draws(self, gradient: np.ndarray) -> Deviations:
        return {("draws", s.first): s.deviations @ gradient[self._moved(s)] for s in self.scatters}

    def _moved(self, scatter: Scatter) -> slice:
        start = self._spans[scatter.first].start
        return slice(start, start + scatter.deviations.shape[1])

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """By how much another run, with other shots and other draws, would differ."""
        noise = np.zeros(len(self.means))
        for scatter in self.scatters:
            noise[self._moved(scatter)] = scatter.noise(rng)
        held = {index for scatter in self.scatters for index in scatter.holds}
        for index, (tally, span) in enumerate(zip(self.tallies, self._spans, strict=True)):
            if tally.shots and index not in held:
                noise[span] += tally.noise(rng).ravel()
        return noise


@primitive
def _piece(means: np.ndarray, span: slice) -> np.ndarray:
    """Autograd would add the gradient of a slice number by number, as that of any index."""
    return means[..., span]


def _put_back(_: Any, means: np.ndarray, span: slice) -> Callable:
    def add(gradient: np.ndarray, total: np.ndarray) -> np.ndarray:
        total[..., span] += gradient
        return total

    return lambda gradient: SparseObject(vspace(means), partial(add, gradient))


defvjp(_piece, _put_back)


def variance_of(deviations: Deviations) -> float:
    return float(sum(vector @ vector for vector in deviations.values()))


def of_the_draws(deviations: Deviations) -> Deviations:
    """A tally's source is its index."""
    return {source: one for source, one in deviations.items() if not isinstance(source, int)}
