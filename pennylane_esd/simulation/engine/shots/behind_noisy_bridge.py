"""Draw shots from a tensor network, whose whole distribution may be too large to build.

The wires are then sampled in *rounds*. Each round's distribution is that of a few wires, given the
outcomes of the earlier rounds. A circuit without a bridge is a network too, of states alone, so
ordinary shots are also drawn here.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from ..circuits.requests import Histogram, Probabilities, Request, ShotBits, Word
from ..circuits.values import Array
from ..plan import Expense, Prepared
from .from_distribution import draw, draw_counts, tally, to_bits

_MOST_NUMBERS = 2**28  # at once, for the distribution of one round

Seen: TypeAlias = dict[int, tuple[int, int]]
"""For each wire of the earlier rounds, its letter and its outcome."""

Weigh: TypeAlias = Callable[[Word, Seen], np.ndarray]
"""The probability of each outcome of some wires together with those that were seen."""


class Network(Protocol):
    """What drawing shots needs of the plan."""

    def cost_of_each(self, request: Request) -> Expense: ...

    def answer(self, request: Request, prepared: Prepared) -> Array: ...

    def peak_of(self, bases: Word) -> int:
        """The numbers that the distribution of these wires takes at once."""

    def weigher(self, prepared: Prepared) -> Weigh: ...


def cost(network: Network, request: ShotBits | Histogram) -> Expense:
    if isinstance(request, Histogram):
        return network.cost_of_each(_source(network, request))
    costs = []
    histories = 1  # the distinct outcomes of the earlier rounds, each of which is a contraction
    for bases in _rounds(network, request.bases):
        work, peak, _ = network.cost_of_each(Probabilities(bases))
        costs.append(Expense(work * histories, peak + 3 * request.shots + request.size // 4))
        histories = min(request.shots, histories * 2 ** len(bases))
    return Expense.total(costs)


def shots(network: Network, request: ShotBits | Histogram, prepared: Prepared) -> np.ndarray:
    if isinstance(request, ShotBits):
        rounds = _rounds(network, request.bases)
        return _bits(rounds, request.shots, {}, network.weigher(prepared), prepared)
    source = _source(network, request)
    found = network.answer(source, prepared)
    if isinstance(source, ShotBits):
        return tally(found, request.bins)
    return draw_counts(found / prepared.trace, request.bins, prepared.rng)


def _source(network: Network, request: Histogram) -> Probabilities | ShotBits:
    """Counts are drawn from the distribution, unless that is too large to build."""
    if len(_rounds(network, request.bases)) == 1:
        return Probabilities(request.bases)
    return ShotBits(request.bases, sum(request.bins))


def _rounds(network: Network, bases: Word) -> list[Word]:
    """The wires to sample together: all, unless their distribution is too large to build."""
    limit = max(_MOST_NUMBERS, 2 * network.peak_of(()))
    width = len(bases)
    while True:
        rounds = [bases[start : start + width] for start in range(0, len(bases), width)]
        if width == 1 or all(network.peak_of(together) <= limit for together in rounds):
            return rounds
        width = width * 3 // 4


def _bits(
    rounds: Sequence[Word], count: int, seen: Seen, weigh: Weigh, prepared: Prepared
) -> np.ndarray:
    """Draw the first round's wires given what was ``seen``, then the rest for each outcome."""
    bases, *later = rounds
    weights = weigh(bases, seen)
    total = weights.sum() if seen else prepared.trace
    outcomes = draw(weights / total, count, prepared.rng)
    bits = to_bits(outcomes, len(bases))
    if not later:
        return bits
    later_bits = np.empty((count, sum(map(len, later))), np.uint8)
    for outcome in np.unique(outcomes):
        rows = np.flatnonzero(outcomes == outcome)
        pairs = zip(bases, bits[rows[0]].tolist(), strict=True)
        now = {wire: (letter, bit) for (wire, letter), bit in pairs}
        later_bits[rows] = _bits(later, len(rows), seen | now, weigh, prepared)
    return np.hstack([bits, later_bits])
