"""What PennyLane's tools see of a mitigated QNode is what a call runs."""

import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import Machine, correct_readout, esd, noise_models, twirl, zne

MACHINE = Machine(5, {"RZ": 0, "SX": 1e-3, "CZ": 0.02}, readout=(0.01, 0.03), coherent=0.5)
MODEL = noise_models.depolarizing(0.01, 0.05)


def circuit():
    qml.RY(0.9, 0)
    qml.CNOT([0, 1])
    qml.ISWAP([0, 1])


def plain(device="esd.mixed"):
    return qnode(circuit, qml.Z(1), device)


def folded(node):
    return zne(node, [1, 2, 3], target="circuit", amplify="fold")


def inserted(node):
    return qml.noise.insert(node, qml.DepolarizingChannel, 0.03)


STACKS = {
    "insert above zne": lambda: inserted(folded(plain())),
    "add_noise above zne": lambda: qml.add_noise(folded(plain()), MODEL),
    "insert above the bridge": lambda: inserted(zne(esd(plain()))),
    "insert above twirl": lambda: inserted(twirl(folded(plain()), 4, seed=0)),
    "a transform on top": lambda: qml.transforms.cancel_inverses(inserted(folded(plain()))),
    "the mean of all twirls": lambda: twirl(MACHINE.compile(plain(MACHINE.device()))),
    "rearranged": lambda: MACHINE.compile(correct_readout(folded(plain(MACHINE.device())))),
}


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("level", ["user", "device"])
def test_the_constructed_batch_gives_the_value_of_a_call(stack, level):
    node = STACKS[stack]()
    tapes, finish = qml.workflow.construct_batch(node, level=level)()
    run = node.device.execute if level == "device" else lambda t: qml.execute(t, node.device)
    close(finish(run(tapes))[0], node())


@pytest.mark.parametrize("updated", [False, True])
def test_markers_keep_their_places(updated):
    stages, node = {}, plain(MACHINE.device())
    steps = {
        "purified": esd(scheme="echo"),
        "compiled": MACHINE.compile,
        "twirled": twirl(draws=3, seed=0),
        "corrected": correct_readout,
    }
    for label, step in steps.items():
        stages[label] = step(node)
        node = qml.marker(step(node), label)
    node = node.update(diff_method=None) if updated else node
    sizes = []
    for label, stage in stages.items():
        marked, _ = qml.workflow.construct_batch(node, level=label)()
        qml.assert_equal(marked[0], qml.workflow.construct_batch(stage)()[0][0])
        sizes.append(len(marked))
    assert sizes == [2, 2, 6, 8]
    assert np.isfinite(node())
