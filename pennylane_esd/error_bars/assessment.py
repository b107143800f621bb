"""One run's report, with all that its own shots tell of its error."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..basics.findings import Finding
from ..mitigation.notes import Notes
from ..mitigation.recipe import Recipe
from . import higher_orders
from .fit_errors import beyond
from .propagation import Linearised, of_the_draws, variance_of
from .reports import Report, flattened, shaped_like
from .scatter import Scatter
from .tallies import Means

MOST_COVARYING = 4096  # values; their matrix takes 134 MB
_MOST_DEVIATIONS = 2**26  # values × the distinct shots that they read


class Assessment(NamedTuple):
    """``stderr`` is shaped as what was ``found``. For the others, see :class:`Estimate`.

    ``of_draws`` has, for each value in turn, the share of its variance that the twirls bring.
    """

    found: Report
    stderr: Report
    bias: Any
    covariance: np.ndarray | None
    findings: list[Finding]
    of_draws: np.ndarray


def assess(
    recipe: Recipe,
    tallies: Sequence[Means],
    twirls: Sequence[Sequence[int]] = (),
    further: Sequence[np.ndarray] = (),
    highest_order: int = 8,
) -> Assessment:
    """``twirls`` says which circuits are draws of one, as :class:`Experiment` does.

    ``further`` are deviations of the report's numbers, by a noise that no tally knows.
    ``highest_order`` is that in the noise which can prevail, where results are multiplied.
    """
    if any(tally.shots is not None and tally.shots < 2 for tally in tallies):
        raise ValueError("A standard error needs at least two shots for each circuit.")
    scatters = [Scatter.measured(tallies, *twirl) for twirl in twirls]
    around, notes = Linearised(recipe, tallies, scatters=scatters), Notes()
    found = around.at(around.means, notes)
    numbers, n_values = flattened(found), flattened(found.value).size

    first_order, of_draws, covariance = _first_order(around, len(numbers), n_values)
    variances = first_order
    if recipe.multilinear and around.is_noisy:
        variances = higher_orders.of_measured_means(around, first_order, highest_order)
    shares = variances / np.where(first_order > 0, first_order, 1)
    others = np.reshape(further, (-1, len(numbers)))
    variances = variances + np.sum(others**2, axis=0)
    if any(np.any(fit.degrees) for fit in found.fits):
        variances += (flattened(around.at(around.means, Notes(with_doubts=True))) - numbers) ** 2
    if covariance is not None:
        covariance *= np.sqrt(np.outer(shares[:n_values], shares[:n_values]))
        covariance += others[:, :n_values].T @ others[:, :n_values]
        np.fill_diagonal(covariance, variances[:n_values])

    found, stderr = shaped_like(found, numbers), shaped_like(found, np.sqrt(variances))
    bias = None if recipe.is_opaque else _bias(found, stderr)
    return Assessment(found, stderr, bias, covariance, notes.findings(), of_draws[:n_values])


def _first_order(
    around: Linearised, count: int, n_values: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The variances of all numbers, the draws' shares of those, and the covariance of the values.

    The values come first among the numbers.
    """
    variances, of_draws = np.zeros((2, count))
    by_source: dict[Hashable, dict[int, np.ndarray]] = defaultdict(dict)
    room = _MOST_DEVIATIONS if n_values <= MOST_COVARYING else -1
    gradients = around.gradients(around.means, count) if around.is_noisy else ()
    for row, gradient in enumerate(gradients):
        deviations = around.deviations(gradient, measured=True)
        variances[row] = variance_of(deviations)
        of_draws[row] = variance_of(of_the_draws(deviations)) / (variances[row] or 1)
        if row < n_values and n_values > 1 and room >= 0:
            room -= sum(map(len, deviations.values()))
            for source, vector in deviations.items():
                by_source[source][row] = vector
    if room < 0:
        return variances, of_draws, None
    covariance = np.zeros((n_values, n_values))
    for vectors in by_source.values():
        rows, stacked = list(vectors), np.array(list(vectors.values()))
        covariance[np.ix_(rows, rows)] += stacked @ stacked.T
    return variances, of_draws, covariance


def _bias(found: Report, stderr: Report) -> Any:
    """Each kind of shift counts with what exceeds its noise. Under ``zne``, the largest does."""
    squares: dict[str, np.ndarray] = {}
    for shift, noise in zip(found.shifts, stderr.shifts, strict=True):
        excess = beyond(flattened(shift), flattened(noise)) ** 2
        squares[shift.name] = np.maximum(squares.get(shift.name, 0), excess)
    return shaped_like(found.value, np.sqrt(sum(squares.values()))) if squares else None
