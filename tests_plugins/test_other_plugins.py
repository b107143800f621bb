"""Braket's, Cirq's and IonQ's plugins. Nothing here leaves this machine.

They have an environment of their own, as Braket and Dask need different versions of cloudpickle.
"""

import numpy as np
import pennylane as qml
import pytest

from pennylane_esd import (
    Depolarizing,
    Joint,
    MitigationWarning,
    correct_readout,
    esd,
    estimate,
    noise_models,
    zne,
)

SCHEMES = ["joint", "ancilla", "transversal", "echo", "shadows"]


def plain(device, shots=None, noise=lambda: None):
    @qml.qnode(qml.device(device, wires=5) if isinstance(device, str) else device, shots=shots)
    def node():
        qml.RY(1.0, 0)
        qml.CRX(0.8, [0, 1])
        noise()
        return qml.expval(qml.Z(0) + qml.X(0) @ qml.Y(1))

    return node


@pytest.mark.parametrize("device", ["braket.local.qubit", "cirq.simulator", "cirq.mixedsimulator"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_with_and_without_shots(device, scheme):
    expected = plain("default.qubit")()
    assert esd(plain(device), scheme=scheme)() == pytest.approx(expected, abs=1e-5)
    node = esd(plain(device, 1000), scheme=scheme)
    result = estimate(node)()
    assert 0.005 < result.stderr < 0.1
    # These devices take no seed, so the bound is wide enough never to be met by chance.
    assert [result.value, node()] == pytest.approx([expected] * 2, abs=7 * result.stderr)


@pytest.mark.parametrize("device", ["braket.local.qubit", "cirq.simulator"])
def test_folding_readout_correction_and_shot_vectors(device):
    node = correct_readout(zne(esd(plain(device, [1000, 1000]), scheme="echo"), [1, 3]))
    result = estimate(node)()
    expected = [plain("default.qubit")()] * 2
    assert result.value == pytest.approx(expected, abs=7 * max(result.stderr))
    assert node() == pytest.approx(expected, abs=7 * max(result.stderr))


def channels():
    Depolarizing(0.1, [0, 1])
    qml.PhaseDamping(0.1, 0)
    qml.PauliError("YX", 0.05, [0, 1])


@pytest.mark.parametrize(("n", "scheme"), [(2, "joint"), (3, Joint(reuse_qubits=True))], ids=str)
def test_cirqs_mixed_simulator_takes_our_channels(n, scheme):
    options = {"scheme": scheme, "copy_noise": noise_models.ion_trap(0.01)}
    ours, theirs = (
        esd(plain(name, noise=channels), n, **options)()
        for name in ("esd.mixed", "cirq.mixedsimulator")
    )
    assert abs(ours - plain("default.qubit")()) > 1e-3
    assert theirs == pytest.approx(ours, abs=1e-4)


def test_a_channel_that_cirq_cannot_take():
    noisy = plain("cirq.mixedsimulator", noise=lambda: qml.QubitChannel([np.eye(2)], 0))
    with pytest.raises(ValueError, match="no channel that QubitChannel can be written in"):
        esd(noisy)()


def ionq():
    return qml.device("ionq.qpu", wires=5, api_key="unused")


@pytest.mark.parametrize("device", ["braket.local.qubit", "cirq.simulator", ionq()])
def test_reuse_is_refused_where_there_are_no_resets(device):
    node = esd(plain(device, 100), 3, scheme=Joint(reuse_qubits=True))
    with pytest.raises(ValueError, match="resets a register"):
        qml.workflow.construct_batch(node, level="user")()


@pytest.mark.parametrize("stack", [lambda node: zne(node, target="circuit"), esd(scheme="echo")])
def test_a_compiler_that_gets_no_barriers(stack):
    """Only the tapes are built, so nothing is sent."""
    with pytest.warns(MitigationWarning, match="drops barriers"):
        qml.workflow.construct_batch(stack(plain(ionq(), 100)), level="user")()


def test_ionq_gets_no_empty_circuit():
    tapes, _ = qml.workflow.construct_batch(correct_readout(plain(ionq(), 100)), level="device")()
    assert len(tapes) == 4 and all(tape.operations for tape in tapes)
