"""Faults of bases that should be random, which no error bar would show."""

from collections.abc import Iterator

import numpy as np
import scipy.stats

from ..basics.findings import Concern, Finding
from ..mitigation.purification.pauli_expansion import Forms

_UNLIKELY = 1e-6
_FEW_DRAWS = 50
_MOST_MISSED = 0.1  # of the sum of an observable's squared coefficients


def if_not_random(bases: np.ndarray, width: int) -> Iterator[Finding]:
    """Bases that repeat too often, too seldom or unevenly would bias the value."""
    if len(bases) < _FEW_DRAWS:
        yield Finding(
            Concern.SETUP,
            f"These are taken for {len(bases)} random bases, which are too few for an error bar, "
            "or to tell them from a plan",
            "If you measured all bases by plan, pass a dict.",
        )
        return
    repeats, cells = np.bincount(bases, minlength=3**width), 3**width
    if len(bases) < cells:  # equal pairs are rare
        chance = scipy.stats.poisson(len(bases) * (len(bases) - 1) / 2 / cells)
        pairs = np.sum(repeats * (repeats - 1) // 2)
        # They come in clusters, so too many are likelier than Poisson's law says.
        likelihood = min(chance.cdf(pairs), chance.sf(pairs / 2 - 1))
    else:
        statistic = np.sum((repeats - repeats.mean()) ** 2) / repeats.mean()
        chance = scipy.stats.chi2(cells - 1)
        likelihood = min(chance.cdf(statistic + 2 / repeats.mean()), chance.sf(statistic / 1.2))
    if likelihood < _UNLIKELY:
        yield Finding(
            Concern.SETUP,
            "These bases do not look like independent, uniform draws, so the value may be biased",
            "If a drawn basis got several shots, pass a list with a (basis, counts) pair for each "
            "draw. If all bases were measured by plan, pass a dict of their counts.",
        )


def if_unmeasured(
    bases: np.ndarray, width: int, places: np.ndarray, forms: Forms
) -> Iterator[Finding]:
    """A string that no basis has measured counts as zero. ``places`` number the strings."""
    is_measured = np.reshape(np.bincount(bases, minlength=3**width) > 0, (3,) * width)
    for axis in range(width):  # any basis serves the letter I
        is_measured = np.concatenate([is_measured.any(axis, keepdims=True), is_measured], axis)
    is_missed = np.append(~is_measured.ravel()[places], False)
    for index, (form,) in enumerate(forms.forms):
        weights = form.weights() * (form.places >= 0)
        if weights[is_missed[form.places]].sum() > _MOST_MISSED * weights.sum():
            yield Finding(
                Concern.SIGNAL,
                f"No basis in the data measures a large part of observable {index}, so its value "
                "and error bar are unreliable",
                "Measure more bases.",
            )
