"""``zne`` on the bridge and on the circuit."""

import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import TransformError
from reference import POINT, close, flat, qnode, random_circuit, tapes_of

from pennylane_esd import (
    Ancilla,
    Depolarizing,
    Joint,
    Machine,
    MitigationWarning,
    Transversal,
    correct_readout,
    esd,
    estimate,
    noise_models,
    twirl,
    unamplifiable,
    workloads,
    zne,
)

X = np.array(POINT)
OBSERVABLE = qml.Z(0) + 0.5 * qml.X(0) @ qml.Y(1) + 2 * qml.I(0)
PLAIN = qnode(random_circuit(0, [0, 1]), OBSERVABLE)
PAIRS = noise_models.cswap_pairs(0.02)


def recording(seen):
    def extrapolate(factors, values):
        seen.append((factors, np.array(values)))
        return values[0]

    return extrapolate


def after_cswap(noise):
    return qml.NoiseModel({qml.noise.op_eq(qml.CSWAP): lambda op, **_: noise(op.wires)})


SCHEMES = [
    (2, Joint()),
    (3, Joint(twirls=2)),
    (2, Ancilla()),
    (2, Transversal()),
    (2, Ancilla(gate_set="xx")),
    (2, Joint(walk=True)),
    (4, Joint(reuse_qubits=True)),
    (3, Ancilla(reuse_qubits=True, gate_set="crx", twirls=1)),
]


@pytest.mark.parametrize(("n_copies", "scheme"), SCHEMES, ids=str)
@pytest.mark.parametrize("amplify", ["channels", "fold"])
def test_it_amplifies_all_of_the_bridge_and_nothing_else(n_copies, scheme, amplify):
    """Jointly depolarising noise commutes with its gate, so folding amplifies it exactly too."""

    def stack(scale):
        # Method B, because such noise after a whole CSWAP cancels in the ratio of Method A.
        noise = noise_models.depolarizing(4e-5 * scale, 2e-4 * scale)
        return esd(
            PLAIN, n_copies, method="B", dominant_eigenvalue=0.8, scheme=scheme, bridge_noise=noise
        )

    ideal = stack(0)(X)
    assert abs(stack(1)(X) - ideal) > 1e-5
    close(zne(stack(1), [1, 3, 5, 7, 9], amplify=amplify)(X), ideal, 1e-9)


def test_numerator_and_denominator_are_fitted_before_the_ratio():
    seen = []
    zne(esd(PLAIN, bridge_noise=PAIRS), [1, 2.5], extrapolate=recording(seen))(X)
    (factors, numerators), (_, denominators) = seen
    assert factors == [1, 2.5]
    scaled = [
        esd(PLAIN, bridge_noise=noise_models.cswap_pairs(0.02 * factor)) for factor in factors
    ]
    close(2 + numerators / denominators, [node(X) for node in scaled])
    assert denominators[1] < 0.9 * denominators[0]


def test_theorem_3():
    """With ν noisy gates, a value is a polynomial of degree ν."""
    noisy = esd(qnode(random_circuit(1, [0]), qml.X(0)), bridge_noise=noise_models.cswap_pairs(0.1))
    ideal = esd(qnode(random_circuit(1, [0]), qml.X(0)))(X)
    assert abs(zne(noisy, [1, 2, 3])(X) - ideal) > 1e-4
    close(zne(noisy, [1, 2, 3, 4])(X), ideal, 1e-12)


def test_error_falls_on_bridge_4x3():
    """The median error of prob₀ over 20 states, against the number of points."""
    errors = []
    for seed in range(20):
        word = qml.pauli.string_to_pauli_word(
            "".join(np.random.default_rng(seed).choice(list("XYZ"), 4))
        )
        plain = qnode(
            lambda seed=seed: workloads.layers(workloads.layers_angles(4, 3, seed), 4), word
        )
        options = {"n_copies": 3, "scheme": "ancilla", "method": "B", "dominant_eigenvalue": 1}
        noisy = esd(plain, bridge_noise=noise_models.cswap_pairs(1e-3), **options)
        values = [noisy(), *(zne(noisy, np.linspace(1, 10, points))() for points in (2, 3, 4, 6))]
        errors.append(abs(np.array(values) - esd(plain, **options)()) / 2)
    ratios = np.median(errors, axis=0) / [1e-3, 1e-4, 4e-6, 8e-8, 2e-11]
    print(np.median(errors, axis=0))
    assert np.all((ratios > 1 / 4) & (ratios < 4))


CHANNELS = {
    "BitFlip": lambda s, w: qml.BitFlip(0.01 * s, w[1]),
    "PhaseFlip": lambda s, w: qml.PhaseFlip(0.01 * s, w[1]),
    "DepolarizingChannel": lambda s, w: qml.DepolarizingChannel(0.01 * s, w[1]),
    "Depolarizing": lambda s, w: Depolarizing(0.01 * s, w[1:]),
    "PauliError": lambda s, w: qml.PauliError("XY", 0.01 * s, w[1:]),
    "AmplitudeDamping": lambda s, w: qml.AmplitudeDamping(0.01 * s, w[1]),
    "PhaseDamping": lambda s, w: qml.PhaseDamping(0.01 * s, w[1]),
    "GeneralizedAmplitudeDamping": lambda s, w: qml.GeneralizedAmplitudeDamping(
        0.01 * s, 0.3, w[1]
    ),
    "ResetError": lambda s, w: qml.ResetError(0.01 * s, 0.02 * s, w[1]),
    "ThermalRelaxationError": lambda s, w: qml.ThermalRelaxationError(
        0.1, 50.0, 40.0, 0.5 * s, w[1]
    ),
    "unamplifiable": lambda s, w: (
        qml.BitFlip(0.01 * s, w[1]),
        unamplifiable(qml.BitFlip(0.01, w[2])),
    ),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_channels_are_scaled(name):
    def stack(scale):
        return esd(PLAIN, bridge_noise=after_cswap(lambda wires: CHANNELS[name](scale, wires)))

    qml.assert_equal(tapes_of(zne(stack(1), [1, 2.5]), X)[1], tapes_of(stack(2.5), X)[0])
    assert abs(stack(1)(X) - stack(0)(X)) > 1e-4
    close(zne(stack(1), [1, 2, 3, 4])(X), stack(0)(X), 1e-6)


@pytest.mark.parametrize("before", [False, True])
@pytest.mark.parametrize("position", ["all", "end"])
def test_noise_that_is_added_between_the_two(position, before):
    noisy = qml.noise.insert(esd(PLAIN), qml.BitFlip, 0.001, position=position, before=before)
    base, scaled = tapes_of(zne(noisy, [1, 2]), X)
    first = next(index for index, op in enumerate(base.operations) if 4 in op.wires)
    changed = [
        index
        for index, (a, b) in enumerate(zip(base.operations, scaled.operations, strict=True))
        if a is not b
    ]
    assert changed == [
        index for index, op in enumerate(base.operations) if index >= first and op.name == "BitFlip"
    ]


def test_a_recompiled_bridge_is_still_found():
    plain = qnode(lambda: (qml.RY(0.5, 0), qml.CNOT([0, 1])), qml.Z(0))
    compiled = qml.transforms.decompose(
        esd(plain), gate_set={"RY", "RZ", "RX", "CNOT", "GlobalPhase"}
    )
    counts = [
        sum(op.name == "CNOT" for op in tape.operations) for tape in tapes_of(zne(compiled, [1, 3]))
    ]
    assert counts[1] - 2 == 3 * (counts[0] - 2)


def test_noise_on_only_some_circuits():
    model = qml.NoiseModel({qml.noise.op_eq(qml.CZ): lambda op, **_: Depolarizing(0.05, op.wires)})
    noisy = esd(PLAIN, scheme="ancilla", bridge_noise=model)
    assert abs(noisy(X) - esd(PLAIN)(X)) > 1e-3
    close(zne(noisy, amplify="channels")(X), esd(PLAIN)(X))


def entangled():
    qml.RY(0.8, 0)
    qml.CNOT([0, 1])
    qml.BitFlip(0.1, 0)


def on_rotations_and_cnots(p):
    gates = (
        qml.noise.op_in([qml.CNOT, qml.RX, qml.RZ])
        & ~qml.noise.wires_eq([0, 1])
        & ~qml.noise.wires_eq([2, 3])
    )
    return qml.NoiseModel({gates: lambda op, **_: Depolarizing(p, op.wires)})


@pytest.mark.parametrize("where", ["default.mixed", "esd.mixed", "outside"])
def test_folding_removes_noise_that_the_tape_does_not_have(where):
    model = on_rotations_and_cnots(0.005)
    device = (
        qml.device("esd.mixed") if where == "outside" else qml.add_noise(qml.device(where), model)
    )
    node = esd(qnode(entangled, qml.Z(0), device), scheme=Joint(gate_set="cnot"))
    values = [
        (qml.add_noise(one, model) if where == "outside" else one)() for one in (node, zne(node))
    ]
    noisy, folded = abs(np.array(values) - esd(qnode(entangled, qml.Z(0)))())
    assert noisy > 1e-3
    assert folded < noisy / 10


def test_noise_inserted_outside_does_not_follow_the_barriers():
    seen = []
    node = zne(esd(qnode(entangled, qml.Z(0))), [1, 3], extrapolate=recording(seen))
    with qml.Tracker(node.device) as tracker:
        qml.noise.insert(node, qml.PhaseFlip, 0.001)()
    copies = 2 * 4
    once, thrice = (
        resources.gate_types["PhaseFlip"] - copies for resources in tracker.history["resources"]
    )
    assert thrice == 3 * once


@pytest.mark.parametrize(
    "compiler",
    [
        qml.compile,
        qml.transforms.cancel_inverses,
        qml.transforms.merge_rotations,
        pytest.param(
            qml.transforms.single_qubit_fusion,
            marks=pytest.mark.xfail(
                qml.__version__.startswith("0.46.0-dev"),
                reason="There it fails on any gate that a one-wire Barrier follows.",
                raises=qml.exceptions.MatrixUndefinedError,
            ),
        ),
    ],
)
@pytest.mark.parametrize("gate_set", [None, "xx"])
def test_compilers_do_not_cancel_the_folds(compiler, gate_set):
    plain = qnode(lambda: qml.RY(0.4, 0), qml.Z(0))
    tapes = tapes_of(compiler(zne(esd(plain, scheme=Joint(gate_set=gate_set)), [1, 3])))
    once, thrice = (
        sum(len(op.wires) > 1 and op.name != "Barrier" for op in tape.operations) for tape in tapes
    )
    assert thrice == 3 * once


@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
def test_shot_vectors_broadcasts_and_several_measurements(scheme):
    def circuit(angle):
        qml.RY(angle, 0)
        qml.CNOT([0, 1])
        qml.BitFlip(0.1, 0)

    plain = qnode(
        circuit,
        lambda: (qml.expval(OBSERVABLE), qml.probs([0, 1]), qml.var(qml.Z(1))),
        qml.device("esd.mixed", seed=0),
    )
    node = zne(
        esd(plain, scheme=scheme, bridge_noise=noise_models.ion_trap(0.002)),
        [1, 4],
        extrapolate="linear",
    )
    angles = np.array([0.3, 1.2])
    close(flat(node(angles)), flat(esd(plain)(angles)), 0.02)
    for sampled in qml.set_shots(node, [50_000, 60_000])(angles):
        close(flat(sampled), flat(node(angles)), 0.03)


def test_on_tapes():
    tapes, ratio = esd(PLAIN.construct((X,), {}), bridge_noise=PAIRS)
    scaled, gather = zne(tapes)
    close(
        ratio(gather(qml.execute(scaled, qml.device("default.mixed")))),
        zne(esd(PLAIN, bridge_noise=PAIRS))(X),
    )


def test_one_copy_has_no_bridge():
    close(zne(esd(PLAIN, 1, bridge_noise=PAIRS))(X), PLAIN(X))


def test_the_circuit_as_the_target():
    """It removes the coherent mismatch, which copies cannot; and both targets stack."""

    def plain(epsilon):
        return qnode(lambda: workloads.layers(workloads.layers_angles(3, 3), 3, epsilon), qml.Z(0))

    ideal, scaled = plain(0)(), zne(plain(0.005), [1, 2, 3, 4], target="circuit")
    mismatch = abs(esd(plain(0.005), 4)() - ideal)
    assert mismatch > 1e-5
    assert abs(esd(scaled, 4)() - ideal) < mismatch / 100
    assert (
        abs(zne(esd(scaled, 4, bridge_noise=noise_models.cswap_pairs(1e-4)))() - ideal)
        < mismatch / 100
    )
    assert abs(scaled() - ideal) < abs(plain(0.005)() - ideal) / 1000


def test_folding_the_circuit_amplifies_copy_noise():
    plain = qnode(lambda: workloads.layers(workloads.layers_angles(3, 3), 3, 0), qml.Z(0))
    options = {"n_copies": 4, "copy_noise": noise_models.depolarizing(0.0002, 0.002)}
    assert (
        abs(esd(zne(plain, target="circuit"), **options)() - plain())
        < abs(esd(plain, **options)() - plain()) / 10
    )


NOISY = esd(PLAIN, bridge_noise=PAIRS)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: zne(PLAIN, target="bridge"), "@zne, then @esd, then @qml.qnode"),
        (lambda: zne(PLAIN, ratio=True), "no bridge"),
        (lambda: esd(zne(PLAIN)), "no bridge"),
        (lambda: zne(qml.map_wires(NOISY, {0: 4, 4: 0})), "no bridge"),
        (lambda: zne(NOISY, target="circuit"), "@esd, then @zne"),
        (lambda: zne(zne(NOISY)), "twice"),
        (lambda: zne(NOISY, [1, 2, 2]), "repeated"),
        (lambda: zne(NOISY, [1]), "at least 2 scale factors"),
        (lambda: zne(NOISY, [1, 2, 3], extrapolate="pade"), "at least 6"),
        (lambda: zne(NOISY, [1, 2, 3], extrapolate=3), "at least 4"),
        (lambda: zne(NOISY, [0, 1]), "positive numbers"),
        (lambda: zne(NOISY, [1, 60]), "at or below 50"),
        (lambda: zne(NOISY, extrapolate="cubic"), "extrapolate must be"),
        (lambda: zne(NOISY, amplify="gates"), "amplify must be"),
        (lambda: zne(NOISY, target="copies"), "target must be"),
        (lambda: zne(NOISY, [0.5, 1], amplify="fold"), "only add noise"),
        (lambda: zne(NOISY, [1, 1.0001], amplify="fold"), "Spread them"),
        (lambda: zne(esd(PLAIN), amplify="channels"), "found no channel"),
        (lambda: zne(esd(PLAIN, scheme="ancilla"), amplify="channels"), "found no channel"),
        (lambda: zne(NOISY, extrapolate=lambda x, y: np.nan), "is not finite"),
    ],
)
def test_errors(build, message):
    with pytest.raises((ValueError, TransformError), match=message):
        build()(X)


@pytest.mark.parametrize("factors", [[1, 2, 3, 4], [1, 1.5, 2.25, 3]])
def test_any_channel_is_amplified_by_repeating_it(factors):
    def stack(p):
        matrices = qml.AmplitudeDamping.compute_kraus_matrices(p)
        return esd(
            PLAIN, bridge_noise=after_cswap(lambda wires: qml.QubitChannel(matrices, wires[1]))
        )

    error = abs(stack(0.01)(X) - stack(0)(X))
    assert error > 1e-3
    close(zne(stack(0.01), factors)(X), stack(0)(X), error / 100)


def test_the_channels_of_a_qiskit_model_are_amplified():
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), "ry")
    noisy = qml.add_noise(qnode(lambda: qml.RY(1.0, 0), qml.Z(0)), qml.from_qiskit_noise(model))
    close(noisy(), 0.98 * np.cos(1))
    close(zne(noisy, target="circuit", extrapolate="decay")(), np.cos(1))


def test_decay_knows_the_fully_mixed_value():
    def measure():
        return qml.expval(qml.Z(0) + 3 * qml.I(0)), qml.probs(0)

    noisy = qnode(lambda: (qml.RY(1.0, 0), Depolarizing(0.2, 0)), measure)
    node = zne(noisy, [1, 3], extrapolate="decay", amplify="fold", target="circuit")
    close(flat(node()), [3 + np.cos(1), np.cos(0.5) ** 2, np.sin(0.5) ** 2])


@pytest.mark.parametrize("extrapolate", ["richardson", 6, qml.noise.richardson_extrapolate])
@pytest.mark.parametrize("target", ["circuit", "bridge"])
def test_a_fit_that_swamps_the_value_with_shot_noise_warns(extrapolate, target):
    node = qnode(entangled, qml.Z(0), qml.device("esd.mixed", seed=0), shots=200)
    if target == "bridge":
        node = esd(node, method="B", dominant_eigenvalue=0.9, bridge_noise=PAIRS)
    with pytest.warns(MitigationWarning, match="past the observable's range"):
        zne(node, np.linspace(1, 2, 8), extrapolate=extrapolate, target=target)()


def test_folding_amplifies_the_noise_of_a_reset_or_says_that_it_stays():
    def circuit(p):
        qml.H(0)
        qml.measure(0, reset=True)
        if p:
            qml.BitFlip(p, 0)
        qml.RY(1.0, 0)

    options = {"amplify": "fold", "target": "circuit", "extrapolate": "decay"}
    close(zne(qnode(circuit, qml.Z(0)), **options)(0.05), np.cos(1))
    device = qml.add_noise(qml.device("esd.mixed"), noise_models.depolarizing(0.01, 0.01))
    with pytest.warns(MitigationWarning, match="cannot fold a reset"):
        zne(qnode(circuit, qml.Z(0), device), **options)(0)


def through(points, measure):
    """A circuit whose ⟨Z⟩ is each of the points at the factors 1, 2, 3."""
    tape = qml.tape.QuantumScript([qml.BitFlip(0.01, 0)], [measure])
    _, finish = zne(tape, [1, 2, 3][: len(points)], extrapolate="decay", target="circuit")
    is_table = isinstance(measure, qml.measurements.ProbabilityMP)
    return finish([np.array([1 + z, 1 - z]) / 2 if is_table else np.float64(z) for z in points])


@pytest.mark.parametrize("measure", [qml.probs(0), qml.expval(qml.Z(0))], ids=str)
def test_a_decay_that_gives_what_no_state_can_is_noticed(measure):
    with pytest.warns(MitigationWarning, match="does not follow the points"):
        through([0.4, 0.05, -0.1], measure)
    with pytest.warns(MitigationWarning, match="but any state gives from"):
        through([0.4, 0.05], measure)
    close(np.ravel(through([0.5, 0.25, 0.125], measure))[0], 1)


def test_without_esd_it_takes_the_circuit():
    assert zne(PLAIN)(X) == zne(PLAIN, target="circuit")(X) != PLAIN(X)


@pytest.mark.parametrize("amplify", [None, "fold", "channels"])
@pytest.mark.parametrize("compiles", [False, True])
def test_step_zero_of_a_sweep_needs_no_extrapolation(amplify, compiles):
    machine = Machine(2, {"RZ": 0, "SX": 1e-3, "CZ": 0.01}, readout=0.02)
    plain = qnode(lambda: None, qml.Z(0) + qml.Z(1), machine.device())
    node = zne(machine.compile(plain) if compiles else plain, extrapolate="decay", amplify=amplify)
    close(node(), 1.92)
    result = estimate(correct_readout(twirl(node)))()
    assert (result.circuits, result.fits) == (3, ())


def test_channels_alone_are_not_scaled_if_the_device_has_noise_too():
    def circuit():
        qml.RY(1.0, 0)
        Depolarizing(0.02, 0)

    device = qml.add_noise(qml.device("esd.mixed"), noise_models.depolarizing(0.03, 0))
    close(zne(qnode(circuit, qml.Z(0), device), extrapolate="decay")(), np.cos(1))
