"""Noise that would be lost or misread is refused, or warned of."""

import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import (
    Joint,
    MitigationWarning,
    diagnose,
    esd,
    estimate,
    moments,
    noise_models,
    overlap,
    plan,
    zne,
)

MEASUREMENTS = {qml.probs: lambda: qml.probs(0), qml.var: lambda: qml.var(qml.Z(0))}


def misread(*kinds):
    def flip(mp, **_):
        for wire in mp.wires:
            qml.BitFlip(0.05, wire)

    return qml.NoiseModel({}, meas_map={qml.noise.meas_eq(kind): flip for kind in kinds})


def plain(measure=None, device="esd.mixed", **options):
    return qnode(lambda: qml.BitFlip(0.01, 0), measure or qml.Z(0), device, **options)


def noisy_device(model, name="esd.mixed"):
    return qml.add_noise(qml.device(name), model)


WAYS = {
    "bridge_noise": lambda measure, model: esd(plain(measure), 1, bridge_noise=model)(),
    "above": lambda measure, model: qml.add_noise(esd(plain(measure), 1), model)(),
    "device": lambda measure, model: esd(plain(measure, noisy_device(model)), 1)(),
    "estimate": lambda measure, model: (
        estimate(plain(measure, noisy_device(model, "default.mixed")))().value
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_readout_noise_on_another_kind_of_measurement(way, kind):
    measure = MEASUREMENTS[kind]
    with pytest.raises(ValueError, match=r"meas_eq\(qml.expval\) too"):
        WAYS[way](measure, misread(kind))
    expected = qml.add_noise(plain(measure, "default.mixed"), misread(kind))()
    close(WAYS[way](measure, misread(kind, qml.expval)), expected)


def test_transversal_measures_probabilities_with_shots():
    node = esd(plain(shots=100), scheme="transversal", bridge_noise=misread(qml.expval))
    with pytest.raises(ValueError, match=r"meas_eq\(qml.probs\) too"):
        node()


@pytest.mark.parametrize(
    "use", [esd, diagnose, moments, lambda node: plan(node, 0.1), lambda node: overlap(node, node)]
)
def test_readout_noise_is_not_taken_for_noise_in_the_state(use):
    with pytest.raises(ValueError, match="Move its meas_map"):
        use(qml.add_noise(plain(), misread(qml.expval)))()


@pytest.mark.parametrize(
    "device",
    [qml.device("esd.mixed", readout_prob=0.05), noisy_device(misread(qml.expval))],
    ids=["readout_prob", "meas_map"],
)
@pytest.mark.parametrize("use", [diagnose, lambda node: plan(node, 0.1)])
def test_a_diagnosis_says_that_it_leaves_readout_noise_out(device, use):
    with pytest.warns(MitigationWarning, match="readout noise"):
        use(plain(device=device))()


@pytest.mark.parametrize(
    "stack",
    [
        lambda node, model: esd(node, copy_noise=model),
        lambda node, model: esd(node, bridge_noise=model),
        lambda node, model: esd(qml.add_noise(node, model)),
        lambda node, model: qml.add_noise(esd(node), model),
        lambda node, model: zne(qml.add_noise(esd(node), model)),
    ],
)
def test_a_trained_model_without_a_shift_rule_warns_with_shots(stack):
    node = qnode(lambda: qml.RY(1.0, 0), qml.Z(0), shots=1000)
    with pytest.warns(MitigationWarning, match="no parameter-shift rule"):
        qml.grad(lambda rate: stack(node, noise_models.ion_trap(rate))())(qml.numpy.array(0.001))


@pytest.mark.parametrize("scheme", [Joint(gate_set="cnot"), "transversal"], ids=str)
def test_bridge_noise_that_matches_no_gate(scheme):
    with pytest.warns(MitigationWarning, match="matches no gate"):
        esd(plain(), scheme=scheme, bridge_noise=noise_models.cswap_pairs(0.2))()
