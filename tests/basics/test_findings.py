"""Steps and recipes only note what they find, and each public call warns of it."""

import pennylane as qml
import pytest
from reference import qnode

from pennylane_esd import (
    MitigationWarning,
    diagnose,
    esd,
    estimate,
    overlap,
    plan,
    prepare,
)
from pennylane_esd.adapter.assembly import build
from pennylane_esd.adapter.devices.capabilities import Host
from pennylane_esd.basics.findings import Concern
from pennylane_esd.mitigation.experiment import Circuit

IDLE = qml.NoiseModel({qml.noise.op_eq(qml.T): qml.noise.partial_wires(qml.BitFlip, 0.1)})


def plain(shots=None):
    return qnode(lambda: qml.RY(0.3, 0), qml.Z(0), shots=shots)


@pytest.mark.parametrize(
    "call",
    [
        lambda: esd(plain(), bridge_noise=IDLE)(),
        lambda: esd(plain().construct((), {}), bridge_noise=IDLE),
        lambda: estimate(esd(plain(100), bridge_noise=IDLE))(),
        lambda: prepare(esd(plain(100), bridge_noise=IDLE))(),
        lambda: plan(plain(), 0.1, scheme="joint", bridge_noise=IDLE)(),
        lambda: diagnose(plain(), bridge_noise=IDLE)().bias(2),
        lambda: overlap(plain(), plain(), bridge_noise=IDLE)((), ()),
    ],
)
def test_each_public_call_warns_of_a_steps_finding(call):
    with pytest.warns(MitigationWarning, match="bridge_noise matches no gate"):
        call()


def test_building_alone_does_not():
    circuit = Circuit.of(plain().construct((), {}))
    (finding,) = build(circuit, [esd.make_step(bridge_noise=IDLE)], Host()).findings
    assert finding.concern is Concern.SETUP


def test_an_error_bar_does_not_repeat_a_recipes_finding():
    with pytest.warns(MitigationWarning, match="not clearly above zero") as caught:
        estimate(esd(plain(2), 4, scheme="shadows"))()
    assert len(caught) == 1
