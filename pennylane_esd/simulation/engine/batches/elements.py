"""Put a circuit's requests to its plan: for one element, a whole stack, or element by element."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np

from ..circuits.circuit import Gate, NumericCircuit
from ..circuits.requests import Acceptance, ShotBits
from ..circuits.values import Array
from ..plan import Prepared, SimulationPlan
from . import postselection


def answers(plan: SimulationPlan, circuit: NumericCircuit, prepared: Prepared) -> list[Array]:
    """The answer to each request. Those of a stack have its elements on a first axis."""
    if circuit.count is None:
        return postselection.answers(plan, circuit.requests, prepared)
    sampled = [request for request in circuit.requests if isinstance(request, ShotBits)]
    if plan.draws_stacks and len(sampled) == len(circuit.requests):
        return plan.shots_of_a_stack(sampled, prepared, circuit.seeds)
    if _takes_whole(plan, circuit):
        found = [plan.answer(request, prepared) for request in circuit.plan_requests]
        # What no broadcast gate can influence has been computed once.
        ones = np.ones((circuit.count, 1))
        return [
            ones * anp.reshape(answer, (-1, request.size))
            for answer, request in zip(found, circuit.requests, strict=True)
        ]
    each = [
        postselection.answers(plan, circuit.requests, _element(plan, circuit, prepared, index))
        for index in range(circuit.count)
    ]
    return [anp.array(list(elements)) for elements in zip(*each, strict=True)]


def _takes_whole(plan: SimulationPlan, circuit: NumericCircuit) -> bool:
    return (
        Acceptance() not in circuit.requests
        and all(map(plan.takes_stacks, circuit.plan_requests))
        and not any(circuit.gates[place].outline.broadcast for place in plan.bridge)
    )


def _element(
    plan: SimulationPlan, circuit: NumericCircuit, prepared: Prepared, index: int
) -> Prepared:
    gates = list(circuit.gates)
    for place in plan.bridge:
        if gates[place].outline.broadcast:
            gates[place] = Gate(gates[place].action.from_element(index), gates[place].wires)
    states = [
        state[index] if part.broadcast else state
        for part, state in zip(plan.parts, prepared.states, strict=True)
    ]
    seed = circuit.seeds[index] if circuit.seeds else 0
    return replace(prepared, gates=gates, states=states, seed=seed, memo={})
