"""A calibrated bridge, and ``zne`` of the ratio."""

import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import TransformError
from reference import POINT, close, qnode, random_circuit, slopes, tapes_of

from pennylane_esd import (
    Ancilla,
    Echo,
    Joint,
    MitigationWarning,
    Transversal,
    esd,
    estimate,
    noise_models,
    workloads,
    zne,
)

X = np.array(POINT)
PLAIN = qnode(random_circuit(0, [0, 1]), qml.Z(0) + 0.5 * qml.X(0) @ qml.Y(1) + qml.Y(1))
PAIRS = noise_models.cswap_pairs(0.02)


@pytest.mark.parametrize("kind", [Joint, Ancilla, Transversal, Echo])
def test_an_ideal_bridge_needs_no_correction(kind):
    close(esd(PLAIN, scheme=kind(calibrate=True))(X), esd(PLAIN, scheme=kind())(X))


@pytest.mark.parametrize(
    "scheme", [Joint(calibrate=True), Ancilla(calibrate=True, twirls=2)], ids=str
)
def test_pure_damping_is_divided_out(scheme):
    """Dephasing the ancilla damps both traces, which Method B does not cancel by itself."""
    fading = qml.NoiseModel(
        {qml.noise.op_eq(qml.CSWAP): lambda op, **_: qml.PhaseFlip(0.05, op.wires[0])}
    )
    options = {"method": "B", "dominant_eigenvalue": 0.9}
    node = esd(PLAIN, scheme=scheme, bridge_noise=fading, **options)
    assert abs(esd(PLAIN, bridge_noise=fading, **options)(X) - esd(PLAIN, **options)(X)) > 0.01
    close(node(X), esd(PLAIN, **options)(X))
    close(qml.grad(node)(POINT), slopes(node, X), 1e-8)
    close(zne(node)(X), node(X))


@pytest.mark.parametrize("kind", [Joint, Ancilla, Transversal, Echo])
def test_it_lowers_a_noisy_bridges_error(kind):
    plain = qnode(
        lambda: workloads.tfim(workloads.tfim_angles(4), 4), workloads.tfim_hamiltonian(4)
    )
    options = {"gate_set": "cnot"} if kind in (Joint, Ancilla) else {}
    noise = noise_models.depolarizing(0.0005, 0.005)
    raw, calibrated = (
        abs(esd(plain, scheme=kind(calibrate=flag, **options), bridge_noise=noise)() - plain())
        for flag in (False, True)
    )
    assert calibrated < 0.7 * raw


def test_the_calibration_gets_half_of_the_shots_and_shows_in_the_name():
    node = esd(
        qnode(lambda: qml.H(0), qml.Z(0), shots=4000),
        scheme=Joint(calibrate=True),
        shot_split="auto",
    )
    close([tape.shots.total_shots for tape in tapes_of(node)], [2000, 1000, 1000], 2)
    assert repr(Transversal(calibrate=True)) == "Transversal(calibrate=True)"
    with pytest.raises(ValueError, match="True or False"):
        Joint(calibrate="yes")


def test_a_bridge_that_keeps_nothing_warns():
    erase = qml.NoiseModel({qml.noise.op_eq(qml.H): lambda op, **_: qml.PhaseFlip(0.499, op.wires)})
    node = esd(qml.set_shots(PLAIN, 1000), scheme=Joint(calibrate=True), bridge_noise=erase)
    with pytest.warns(MitigationWarning) as caught:
        node(X)
    assert any("of a known signal" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("scheme", ["joint", "ancilla"])
def test_the_ratio_is_formed_before_the_fit(scheme):
    once, thrice = (
        esd(PLAIN, scheme=scheme, bridge_noise=noise_models.cswap_pairs(p))(X) for p in (0.02, 0.06)
    )
    node = zne(esd(PLAIN, scheme=scheme, bridge_noise=PAIRS), [1, 3], ratio=True)
    close(node(X), (3 * once - thrice) / 2)
    close(
        qml.workflow.construct_batch(node)(X)[1](qml.execute(tapes_of(node, X), PLAIN.device))[0],
        node(X),
    )
    close(qml.grad(node)(POINT), slopes(node, X), 1e-8)
    (fit,) = estimate(node)(X).fits
    close(fit.points, [once, thrice])


def test_all_noise_at_once():
    def stack(scale):
        plain = qnode(
            lambda: workloads.layers(workloads.layers_angles(2, 2), 2, 0.01 * scale), qml.Z(0)
        )
        return esd(plain, bridge_noise=noise_models.cswap_pairs(0.01 * scale))

    close(zne(stack(1), [1, 2], target="all")(), 2 * stack(1)() - stack(2)())


def test_the_ratio_needs_a_qnode_and_a_bridge():
    with pytest.raises(TransformError, match="Apply it to a QNode"):
        zne(esd(PLAIN.construct((X,), {}))[0], ratio=True)
    with pytest.raises(TransformError, match="no bridge"):
        zne(PLAIN, target="all")(X)
    with pytest.raises(ValueError, match="ratio must be"):
        zne(PLAIN, target="circuit", ratio=True)
