"""Answer requests of the state that projections keep.

Plans are linear in the states, so they carry them unnormalised, and the division comes last.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

from autograd.tracer import getval

from ..circuits.requests import TRACE, Acceptance, Histogram, Request, ShotBits
from ..circuits.values import Array
from ..plan import Prepared, SimulationPlan

_LEAST = 1e-12  # rounding leaves about 1e-16 of an impossible outcome


def answers(
    plan: SimulationPlan, requests: Sequence[Request | Acceptance], prepared: Prepared
) -> list[Array]:
    """The answer to each request. A circuit with projections must ask for its ``Acceptance``."""
    if Acceptance() not in requests:
        return [plan.answer(r, prepared) for r in requests if not isinstance(r, Acceptance)]
    # Each part is normalised on its own, so that many copies of a rare outcome are still resolved.
    shares = [_possible(state[(0,) * state.ndim]) for state in prepared.states]
    states = [state / share for state, share in zip(prepared.states, shares, strict=True)]
    prepared = replace(prepared, states=states, memo={})
    trace = plan.answer(TRACE, prepared)
    prepared.trace = getval(_possible(trace[0]))

    def answer(request: Request | Acceptance) -> Array:
        if isinstance(request, Acceptance):
            return trace * prod(shares)
        found = plan.answer(request, prepared)
        return found if isinstance(request, ShotBits | Histogram) else found / trace[0]

    return list(map(answer, requests))


def _possible(probability: Array) -> Array:
    if getval(probability) < _LEAST:
        raise ValueError(
            f"The postselected outcomes have probability zero (or less than {_LEAST:g}, which "
            "rounding hides), so no state is kept. Postselect on an outcome that can occur."
        )
    return probability
