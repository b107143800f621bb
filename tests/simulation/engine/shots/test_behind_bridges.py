"""The frequencies of shots against the probabilities of ``default.mixed``."""

from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
from bridged_circuits import forced, mitigated_node, swap_test
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    POINT,
    qnode,
    seeds,
    tapes_of,
)

from pennylane_esd import Ancilla, Joint
from pennylane_esd.simulation.engine.shots import behind_noisy_bridge


def check_samples(circuit, bases, kind):
    """The frequencies of all outcomes, by a χ² test against ``default.mixed``."""
    shots = 100_000
    observable = qml.prod(*bases)
    expected = qnode(circuit, lambda: qml.probs(op=observable), "default.mixed")(np.array(POINT))
    with forced(kind):
        device = qml.device("esd.mixed", seed=5)
        counts = shots * qnode(circuit, lambda: qml.probs(op=observable), device, shots=shots)(
            np.array(POINT)
        )
    possible = expected > 1e-12
    assert not counts[~possible].any()
    assert scipy.stats.chisquare(counts[possible], shots * expected[possible]).pvalue > 1e-4


@settings(max_examples=12)
@given(
    seeds,
    st.sampled_from([(2, 2), (1, 4), (2, 3)]),
    st.sampled_from([Joint(), Joint(twirls=1), Ancilla(twirls=1, seed=1)]),
)
def test_shots_behind_an_ideal_bridge(seed, size, scheme):
    width, n_copies = size
    rng = np.random.default_rng(seed)
    letters = [(qml.X, qml.Y, qml.Z)[letter] for letter in rng.integers(3, size=width + 1)]
    tape = tapes_of(mitigated_node(seed, size, scheme), np.array(POINT))[0]
    bases = [letters[wire % width](wire) for wire in range(seed % 2, width * n_copies)] + [
        letters[-1](width * n_copies)
    ]
    check_samples(lambda _: [qml.apply(op) for op in tape.operations], bases, "trace")


@pytest.mark.parametrize("second", [qml.X, qml.Z])
def test_shots_in_a_hand_written_swap_test(second):
    check_samples(
        swap_test(3), [qml.X("a0"), second("b0"), qml.Y("c"), qml.Y("b1"), qml.X("spare")], "trace"
    )


@pytest.mark.parametrize("kind", ["chain", "dense"])
@pytest.mark.parametrize("in_rounds", [False, True])
def test_shots_behind_a_noisy_bridge(kind, in_rounds):
    bases = [qml.X("a0"), qml.Z("b0"), qml.Y("c"), qml.Y("b1"), qml.Z("a1")]
    rounds = (
        (lambda _, bases: [bases[:2], bases[2:3], bases[3:]])
        if in_rounds
        else behind_noisy_bridge._rounds
    )
    with patch.object(behind_noisy_bridge, "_rounds", rounds):
        check_samples(swap_test(3, 0.3), bases, kind)
