"""A recipe is data."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, flat, qnode, random_circuit

from pennylane_esd import Joint, correct_readout, esd, noise_models, zne
from pennylane_esd.adapter.assembly import build
from pennylane_esd.adapter.devices.capabilities import Host
from pennylane_esd.adapter.qnode import steps_of
from pennylane_esd.mitigation.experiment import Circuit
from pennylane_esd.mitigation.notes import Notes


@pytest.mark.parametrize(
    "scheme",
    [Joint(twirls=2, calibrate=True), "ancilla", "transversal", "echo", "shadows"],
    ids=str,
)
@pytest.mark.parametrize("shots", [None, 20_000])
def test_it_survives_pickle(scheme, shots):
    def stack():
        device = qml.device("esd.mixed", seed=0, readout_prob=0.02)
        measure = lambda: (qml.expval(qml.Z(0) + qml.X(0) @ qml.Y(1)), qml.probs(1))  # noqa: E731
        plain = qnode(random_circuit(0, [0, 1], 1), measure, device, shots=shots)
        noise = noise_models.ion_trap(0.001)
        return correct_readout(zne(esd(plain, scheme=scheme, bridge_noise=noise), [1, 3]))

    node, x = stack(), np.array(POINT)
    experiment = build(Circuit.of(node.construct((x,), {})), steps_of(node), Host.of(node))
    results = qml.execute(experiment.tapes, node.device)
    outcomes = [
        circuit.outcome(r, circuit.shots.total_shots)
        for circuit, r in zip(experiment.circuits, results, strict=True)
    ]
    restored = pickle.loads(pickle.dumps(experiment.recipe))
    values = flat(restored(outcomes, Notes()).values)
    close(values, flat(experiment.value(results)), 0)
    close(values, flat(stack()(x)), 0.05 if shots else 0)  # a call draws its shots in another order
