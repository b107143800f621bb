"""From the pilot's forecasts to the methods of the main round, and their shots."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations
from math import inf

import numpy as np

from .legs import FEWEST_SHOTS, Method
from .verdicts import Forecast, Verdict

_MARGIN = 0.7  # of the precision, as a forecast is itself uncertain
_NEAR_ENOUGH = 1.1  # times the least error that any shots could give

Forecasts = Mapping[int, Mapping[Method, Forecast]]
"""For each measurement, those of the methods that may serve it."""

Shares = dict[Method, tuple[list[int], int]]
"""For each method that is to run, its measurements and its shots."""


def selected(pilot: Mapping[int, Sequence[Verdict]], shots: int, precision: float | None) -> Shares:
    """``pilot`` has the verdicts of each measurement."""
    usable = {measurement: _usable(verdicts) for measurement, verdicts in pilot.items()}
    forecasts = {measurement: own for measurement, own in usable.items() if own}
    if not forecasts:
        return {}
    if precision is None:
        return _for_the_least_error(forecasts, shots)
    return _for_a_precision(forecasts, shots, precision)


def _usable(verdicts: Sequence[Verdict]) -> dict[Method, Forecast]:
    """If nothing else is left, more shots may yet lift an objection to ZNE."""
    usable = [verdict for verdict in verdicts if verdict.foretells]
    usable = usable or [verdict for verdict in verdicts if not verdict.is_hopeless]
    return {method: cache(one) for verdict in usable for method, one in verdict.forecasts.items()}


def _selections(forecasts: Forecasts) -> Iterator[tuple[Method, ...]]:
    """The sets of methods that serve every measurement, the smallest first."""
    methods = list(dict.fromkeys(method for own in forecasts.values() for method in own))
    for size in range(1, len(methods) + 1):
        for selection in combinations(methods, size):
            if all(own.keys() & set(selection) for own in forecasts.values()):
                yield selection


def _assigned(costs: Mapping[int, Mapping[Method, float]], selection: Sequence[Method]) -> dict:
    """For each method, the measurements that cost least with it."""
    served: dict[Method, list[int]] = {}
    for measurement, own in costs.items():
        best = min((method for method in selection if method in own), key=own.__getitem__)
        served.setdefault(best, []).append(measurement)
    return served


def _for_the_least_error(forecasts: Forecasts, shots: int) -> Shares:
    """The least product of the errors. The methods that run get equal shots."""

    def outcome(selection: Sequence[Method]) -> tuple[float, dict[Method, list[int]]]:
        each = shots // len(selection)
        errors = {
            m: {k: forecast(each) for k, forecast in own.items()} for m, own in forecasts.items()
        }
        served = _assigned(errors, selection)
        chosen = [errors[m][method] for method, own in served.items() for m in own]
        return np.log(np.add(chosen, 1e-300)).sum(), served

    _, served = min(map(outcome, _selections(forecasts)), key=lambda found: found[0])
    return {method: (measurements, shots // len(served)) for method, measurements in served.items()}


def _for_a_precision(forecasts: Forecasts, most: int, precision: float) -> Shares:
    """The fewest shots. Where the bias forbids the precision, they stop once it prevails."""
    needed = {m: _needed(own, most, precision) for m, own in forecasts.items()}

    def outcome(selection: Sequence[Method]) -> dict[Method, tuple[list[int], float]]:
        served = _assigned(needed, selection).items()
        return {method: (own, max(needed[m][method] for m in own)) for method, own in served}

    def total(shares: Mapping[Method, tuple[list[int], float]]) -> float:
        return sum(count for _, count in shares.values())

    shares = min(map(outcome, _selections(forecasts)), key=total)
    if total(shares) > most:
        return _for_the_least_error(forecasts, most)
    return {method: (measurements, int(count)) for method, (measurements, count) in shares.items()}


def _needed(
    forecasts: Mapping[Method, Forecast], most: int, precision: float
) -> dict[Method, float]:
    least = min(forecast(most) for forecast in forecasts.values())
    goal = _NEAR_ENOUGH * least
    if least < precision:
        goal = max(_MARGIN * precision, min(goal, (least + precision) / 2))
    tried = np.geomspace(min(FEWEST_SHOTS, most), most, 40).round().tolist()
    return {
        method: next((shots for shots in tried if forecast(shots) <= goal), inf)
        for method, forecast in forecasts.items()
    }
