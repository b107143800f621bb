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


@pytest.mark.parametrize("level", ["top", 0, 1])
@pytest.mark.parametrize("use", [lambda node: node, estimate, zne])
def test_add_noise_does_not_drop_a_transform_silently(level, use):
    noisy = qml.add_noise(zne(esd(plain())), noise_models.ion_trap(0.01), level=level)
    with pytest.raises(qml.exceptions.TransformError, match=r"has been dropped.* Leave level out"):
        use(noisy)()


WHOLE = noise_models.depolarizing(0.001, 0.01)


@pytest.mark.parametrize(
    "stack",
    [
        lambda: esd(plain(), bridge_noise=WHOLE),
        lambda: esd(plain(), scheme="ancilla", bridge_noise=WHOLE),
        lambda: qml.add_noise(esd(plain()), WHOLE),
        lambda: esd(plain(device=noisy_device(WHOLE))),
        lambda: plan(plain(), 0.1, bridge_noise=WHOLE),
    ],
)
def test_depolarising_a_whole_cswap_warns(stack):
    with pytest.warns(MitigationWarning, match=r"cancels in the ratio.*cswap_pairs"):
        stack()()


@pytest.mark.parametrize("way", ["bridge_noise", "above", "esd.mixed", "default.mixed"])
def test_readout_noise_does_not_split_shared_shots(way):
    """Wire 1 is mixed, so the ancilla's sign is random, and cancels only within a shot."""
    model = misread(qml.expval)
    name = way if "." in way else "esd.mixed"
    device = (
        qml.add_noise(qml.device(name, seed=0), model) if "." in way else qml.device(name, seed=0)
    )
    observable = qml.Z(0) + qml.Z(1) + qml.Z(0) @ qml.Z(1)
    node = qnode(lambda: qml.BitFlip(0.3, 1), observable, device, shots=2000)
    node = esd(node, bridge_noise=model if way == "bridge_noise" else None)
    node = qml.add_noise(node, model) if way == "above" else node
    with qml.Tracker(device) as tracker:
        value = node()
    result, exact = estimate(node)(), qml.set_shots(node, None)()
    assert tracker.totals["shots"] == result.shots == 2000
    close([value, result.value], [exact] * 2, 4 * result.stderr)


def on_wires(condition):
    return qml.NoiseModel({}, meas_map={condition: lambda mp, **_: qml.BitFlip(0.1, mp.wires[-1])})


def test_readout_noise_that_depends_on_the_other_wires():
    with pytest.raises(ValueError, match="measured on other wires"):
        esd(plain(), bridge_noise=on_wires(qml.noise.wires_eq(0)))()
    with pytest.warns(MitigationWarning, match="runs them apart"):
        esd(plain(shots=1000), bridge_noise=on_wires(qml.noise.meas_eq(qml.expval)))()


def test_default_mixed_keeps_its_readout_error_under_a_gradient():
    def node(name):
        return esd(qnode(lambda x: qml.RY(x, 0), qml.Z(0), qml.device(name, readout_prob=0.1)))

    angle = qml.numpy.array(0.7)
    close(qml.grad(node("default.mixed"))(angle), -0.8 * qml.math.sin(0.7), 1e-9)
