"""Coherent errors on the emulator."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import Machine

ERROR = 0.01


def machine(coherent, seed=0):
    gates = {"RZ": 0, "RX": 0, "RY": 0, "CZ": (ERROR, 3e-7)}
    return Machine(3, gates, t1=1e-4, t2=1e-4, coherent=coherent, coherent_seed=seed)


def kraus(machine, wires=(0, 1)):
    tape = qml.tape.QuantumScript([qml.CZ(wires)], [qml.probs(0)])
    (noisy,), _ = machine.device().preprocess()[0]([tape])
    return np.array(noisy.operations[1].kraus_matrices())


@pytest.mark.parametrize("share", [0, 0.2, 0.5, 1])
def test_the_gate_is_as_good_as_its_calibration_says(share):
    process_fidelity = np.sum(abs(np.trace(kraus(machine(share)), axis1=1, axis2=2)) ** 2) / 16
    close(0.8 * (1 - process_fidelity), ERROR, 0.01 * ERROR)


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_only_the_rest_of_the_error_costs_purity(share):
    def loss(share):
        node = qnode(lambda: (qml.RY(1.0, 0), qml.CZ([0, 1])), lambda: qml.purity([0, 1]))
        return 1 - node.update(device=machine(share).device())()

    close(loss(share) / loss(0), 1 - share, 0.005)


def test_each_coupler_has_a_seeded_axis_that_holds_in_both_directions():
    def overlap(first, second):
        return abs(np.trace(first[0].conj().T @ second[0])) / 4

    swap, first = qml.matrix(qml.SWAP([0, 1])), kraus(machine(1))
    close(overlap(first, kraus(machine(1))), 1)
    close(overlap(first, swap @ kraus(machine(1), (1, 0)) @ swap), 1)
    assert overlap(first, kraus(machine(1, seed=1))) < 0.998
    assert overlap(first, kraus(machine(1), (1, 2))) < 0.998


@pytest.mark.parametrize("share", [-0.1, 20, "0.2", True, np.nan])
def test_a_share_that_is_none(share):
    with pytest.raises(ValueError, match="coherent must be a share from 0 to 1"):
        machine(share)
