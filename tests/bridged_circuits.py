"""Circuits with a bridge, and a way to choose the plan that runs them."""

from contextlib import contextmanager
from unittest.mock import patch

import pennylane as qml
from reference import (
    qnode,
    random_circuit,
    random_sum,
)

from pennylane_esd import esd, noise_models
from pennylane_esd.simulation.engine.bridges import cheapest


@contextmanager
def forced(kind):
    """Leave the planner one kind of plan, however small the circuit."""

    options = cheapest.options

    def only(circuit):
        found = [option for option in options(circuit) if option.plan.kind == kind]
        assert found, f"there is no {kind} plan"
        return found

    cheapest._options.cache_clear()
    find = cheapest.derangement.find if kind == "trace" else lambda *_: None
    with (
        patch.object(cheapest, "options", only),
        patch.object(cheapest, "_ALWAYS_DENSE", 0),
        patch.object(cheapest.derangement, "find", find),
    ):
        yield
    cheapest._options.cache_clear()


def mitigated_node(seed, size, scheme, **options):
    wires = list(range(size[0]))
    plain = qnode(random_circuit(seed, wires, depth=1), random_sum(seed, wires, terms=2))
    copy_noise = (
        [noise_models.depolarizing(0.02 * copy, 0) for copy in range(size[1])] if seed % 2 else None
    )
    return esd(plain, size[1], scheme=scheme, copy_noise=copy_noise, **options)


def swap_test(seed, noise=0.0):
    """Written by hand: different states, a tilted ancilla, a wire that is not swapped."""

    def circuit(x):
        random_circuit(seed, ["a0", "a1", "spare"], 1)(x)
        random_circuit(seed + 1, ["b1", "b0"], 1)(x)
        qml.RX(x[0] + 1, "c")
        qml.AmplitudeDamping(0.1, "c")
        for position in "10":
            qml.CSWAP(["c", "a" + position, "b" + position])
            qml.CY(["c", "b" + position])
            if noise:
                qml.AmplitudeDamping(noise * x[2], "c")
        qml.RY(x[1], "c")
        qml.BitFlip(0.1, "c")

    return circuit
