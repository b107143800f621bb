"""A measurement's value by one method, with all that is known of its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basics.findings import Concern, Finding
from ..error_bars.fit_errors import beyond
from .legs import Leg, Method
from .questions import Quantity
from .rounds import Finished

_SIGMAS = 3
# A window is mixed even without noise, so only a twin's rate of decay tells that it is too mixed.
_TOO_MIXED = 0.6
_NO_STATE_LEFT = Finding(
    Concern.METHOD, "The noise leaves too little of the state", "Take a shorter circuit."
)

Forecast = Callable[[float], float]
"""Gives the largest error of a measurement's entries that a number of shots would leave."""


class Measured(NamedTuple):
    """What a method has measured. The other two have a row for each of the ``factors``."""

    factors: Sequence[float]
    values: np.ndarray
    stderr: np.ndarray


@dataclass(frozen=True, eq=False)
class Verdict:
    """Arrays have an entry for each of the measurement's values.

    Attributes:
        source: The errand that has given the value.
        rows: The places of the value in that errand's covariance.
        evidence: Each independent part of the bias, by what has shown it.
        forecasts: For each method that it tells of.
        objection: Why the value cannot be used at all.
        is_hopeless: More shots would not remove that objection.
        rate: That of the raw value's decay, as a twin has shown it.
    """

    source: Finished
    rows: slice
    value: np.ndarray
    stderr: np.ndarray
    evidence: Mapping[str, np.ndarray]
    series: Measured
    forecasts: Mapping[Method, Forecast]
    objection: Finding | None = None
    is_hopeless: bool = False
    rate: float = 0.0

    @property
    def bias(self) -> np.ndarray:
        return np.sqrt(sum((part**2 for part in self.evidence.values()), 0 * self.value))

    @property
    def error(self) -> np.ndarray:
        return np.hypot(self.stderr, self.bias)

    def beside(self, others: Sequence["Verdict"]) -> "Verdict":
        """If two methods disagree, either may be the one whose error is too small."""
        is_too_mixed = self.leg.method.window and max(other.rate for other in others) > _TOO_MIXED
        has_decayed = any(other.is_hopeless for other in others if not other.purifies)
        if self.purifies and (is_too_mixed or has_decayed):
            return replace(self, objection=_NO_STATE_LEFT, is_hopeless=True)
        gaps = [
            beyond(self.value - other.value, _SIGMAS * np.hypot(self.error, other.error))
            for other in others
            if not other.objection and other.purifies != self.purifies
        ]
        if not np.any(gaps):
            return self
        gap = np.max(gaps, axis=0)
        return replace(
            self,
            evidence={**self.evidence, "the other method disagrees": gap},
            forecasts={key: partial(_widened, one, gap) for key, one in self.forecasts.items()},
        )

    def without_confidence(self, quantity: Quantity) -> "Verdict":
        """With an error that reaches every value which a state can give."""
        value = self.value.clip(*quantity.bounds)
        farthest = np.maximum(*(abs(value - bound) for bound in quantity.bounds))
        return replace(self, value=value, evidence={"no method holds": farthest})

    @property
    def foretells(self) -> bool:
        """Whether its forecasts count. Faint purification shows as noise, but faint ZNE as zero."""
        return not (self.is_hopeless or (self.objection and not self.purifies))

    @property
    def purifies(self) -> bool:
        return self.leg.method.purifies

    @property
    def leg(self) -> Leg:
        return self.source.label.leg


def _widened(forecast: Forecast, gap: np.ndarray, shots: float) -> float:
    return float(np.hypot(forecast(shots), gap.max()))


def spans_of(quantities: Sequence[Quantity]) -> list[slice]:
    """Where the entries of each lie, if all are put in turn."""
    ends = np.cumsum([quantity.floor.size for quantity in quantities]).tolist()
    return [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
