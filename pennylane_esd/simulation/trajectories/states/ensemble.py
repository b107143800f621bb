"""Draw the errors of a copy's trajectories.

The trajectory without an error is given its exact weight. The others are drawn on the condition
that they have one, so that none is wasted however weak the noise is.
"""

from functools import cached_property

import numpy as np

from .unravelling import Jumps, choose
from .vector_evolution import Evolution, History


class Ensemble:
    """The trajectories of one copy. Each has its own seed, so it is the same wherever it runs.

    With a ``leader``, the errors and weights are those that the leader draws.
    """

    def __init__(
        self, evolution: Evolution, seed: tuple[int, ...], leader: "Ensemble | None" = None
    ) -> None:
        self.evolution = evolution
        self.leader = leader
        self._seed = seed
        self._sites = evolution.program.sites
        self._rates = np.array([site.channel.rate for site in self._sites])
        self._histories: dict[int, History] = leader._histories if leader else {}

    @cached_property
    def _first_errors(self) -> tuple[np.ndarray, float, float]:
        """The cumulative odds of each site to have the first error, and what is left after all.

        That is the product of the odds of no random error, and the state's squared norm.
        """
        if self.leader:
            return self.leader._first_errors
        jumps, odds, spared, norm = self.evolution.jump_odds(), [0.0], 1.0, 1.0
        for channel, slots in self._sites:
            if isinstance(channel, Jumps):
                chance, norm = jumps[slots[0]]
                odds.append(spared * chance)
            else:
                odds.append(spared * norm * channel.rate)
                spared *= 1 - channel.rate
        return np.cumsum(odds), spared, norm

    @property
    def masses(self) -> tuple[float, float]:
        """The weight of the error-free trajectory, and of all others together."""
        bounds, spared, norm = self._first_errors
        return spared * norm, bounds[-1]

    def history(self, index: int) -> History:
        """Of the sampled trajectory ``index``, or for −1 of the error-free one."""
        if index not in self._histories:
            self._histories[index] = self._draw(index)
        return self._histories[index]

    def record(self, index: int, history: History) -> None:
        """Keep what an evolution has decided."""
        self._histories[index] = history

    def _draw(self, index: int) -> History:
        program, (bounds, _, norm) = self.evolution.program, self._first_errors
        if index < 0 or not bounds[-1] > 0:
            return History(len(program.passes), scale=norm**-0.5 if norm else 0.0)
        rng = np.random.default_rng([*self._seed, index])
        first = choose(bounds[1:], rng.random())
        chances = rng.random(len(self._sites))
        slot = min(self._sites[first].slots)
        history = History(program.pass_of[program.block_of[slot]], certain=slot)
        history.scale = None if program.jumps else 1.0
        # A chance above the rate is no error whatever the state, which then need not be looked at.
        later = np.flatnonzero(chances < self._rates)
        for site in (first, *later[later > first]):
            channel, slots = self._sites[site]
            if isinstance(channel, Jumps):
                history.chances[slots[0]] = chances[site]
            else:
                history.errors.update(zip(slots, channel.pick(rng), strict=True))
        return history
