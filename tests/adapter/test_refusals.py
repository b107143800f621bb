"""Bad input and unsound compositions get an error that says what to do."""

import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import TransformError, WireError
from reference import POINT, close, qnode, random_circuit

from pennylane_esd import (
    Ancilla,
    EigenvalueEstimate,
    Joint,
    MitigationWarning,
    esd,
    moments,
    noise_models,
    zne,
)

NOISY = random_circuit(0, [0, 1], 1)
PLAIN = qnode(NOISY, qml.Z(0))
READOUT = qml.NoiseModel(
    {}, meas_map={qml.noise.meas_eq(qml.expval): qml.noise.partial_wires(qml.BitFlip, 0.1)}
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"n_copies": n}, "n_copies must be an integer of at least 1")
            for n in (0, -1, 2.0, "2", True, None)
        ),
        ({"n_copies": 10_000}, "n_copies may be at most 1,000"),
        ({"method": "C"}, "method must be one of 'A', 'B'"),
        ({"method": "B"}, "needs dominant_eigenvalue"),
        ({"dominant_eigenvalue": 0.9}, 'Pass method="B"'),
        *(
            ({"method": "B", "dominant_eigenvalue": v}, "above 0 and at most 1")
            for v in (0, 1.1, np.nan, "a", 0.5j, [0.5, -1])
        ),
        ({"method": "B", "dominant_eigenvalue": [0.9] * 3}, "one for each of the 2 copies"),
        ({"scheme": "swap"}, "scheme must be"),
        ({"scheme": Joint}, "an object such as"),
        ({"scheme": "transversal", "n_copies": 3}, "joins two copies"),
        ({"scheme": Joint(walk=True), "n_copies": 3}, "layout of two copies"),
        ({"scheme": Joint(pattern=[(0, 1)]), "n_copies": 3}, "not a cycle of 3 copies"),
        ({"scheme": Ancilla(observable_register=2)}, "must be below n_copies"),
        ({"register": [0, 0]}, "distinct wires"),
        ({"layout": [[0, 1], [1, 2], 3]}, r"overlaps on the wires \[1\]"),
        ({"layout": [[0, 1], [2, 3], 3]}, r"overlaps on the wires \[3\]"),
        ({"layout": 4}, "layout must list"),
        ({"copy_noise": [None]}, "one for each of the 2 copies"),
        ({"copy_noise": READOUT}, "Move its meas_map"),
        ({"bridge_noise": 0.1}, "must be a qml.NoiseModel"),
        ({"shot_split": [-1, 2]}, "shot_split must be"),
        ({"shot_split": "best"}, "shot_split must be"),
        ({"copies": 2}, "unexpected keyword argument 'copies'"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, message):
    for apply in (lambda: esd(PLAIN, **options), lambda: esd(**options)):
        with pytest.raises((ValueError, TypeError), match=message):
            apply()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "ring"}, "pattern must be"),
        ({"pattern": [(0, 1), (1, 0)]}, "not a cycle"),
        ({"pattern": [(0, 1), (2, 3), (0, 1)]}, "not a cycle"),
        ({"gate_set": "cz"}, "gate_set must be one of"),
        ({"twirls": -1}, "twirls must be"),
        ({"reuse_qubits": True, "pattern": "random"}, "no choice of pattern"),
        ({"walk": True, "twirls": 2}, "either walk or twirls"),
    ],
    ids=str,
)
def test_bad_scheme_options(options, message):
    with pytest.raises(ValueError, match=message):
        Joint(**options)


@pytest.mark.parametrize(
    "measure",
    [
        qml.sample,
        qml.counts,
        qml.state,
        lambda: qml.purity(0),
        lambda: qml.density_matrix(0),
        lambda: qml.expval(qml.measure(0)),
    ],
)
def test_measurements_without_a_mitigated_meaning(measure):
    with pytest.raises(ValueError, match="no mitigated meaning"):
        esd(qnode(NOISY, measure, shots=10))(POINT)


@pytest.mark.parametrize(
    ("node", "error", "message"),
    [
        (
            esd(qnode(NOISY, qml.Z(0), qml.device("default.mixed", wires=6)), 3),
            WireError,
            "needs 7 wires",
        ),
        (
            esd(
                qnode(NOISY, qml.Z(0), qml.device("esd.mixed", wires=5)), layout=[[0, 1], [2, 3], 9]
            ),
            WireError,
            r"\[9\] are not on the device",
        ),
        (
            esd(qnode(NOISY, qml.probs, qml.device("esd.mixed", wires=5))),
            ValueError,
            "Name the circuit's wires",
        ),
        (esd(PLAIN, layout=[[0, 1], [2, 3]]), ValueError, "then one wire for the ancilla"),
        (esd(PLAIN, register=[1]), ValueError, r"\[0\] are measured but are not in register"),
        (esd(PLAIN, register=[0, "1"]), ValueError, "the circuit acts on"),
        (
            esd(qnode(lambda _: qml.measure(0, postselect=1), qml.Z(0), "default.mixed")),
            ValueError,
            "cannot postselect",
        ),
        (esd(qnode(NOISY, 1j * qml.Z(0))), ValueError, "Hermitian"),
        (esd(qnode(NOISY, lambda: qml.probs(range(17)))), ValueError, "the limit is 65,536"),
        (
            esd(qnode(NOISY, qml.Z(0) + qml.X(0), shots=3), shot_split="auto"),
            ValueError,
            "at least 4",
        ),
        (esd(qnode(NOISY, qml.Z(0), shots=30), shot_split=[1, 2]), ValueError, "need 1 circuits"),
        (esd(esd(PLAIN)), TransformError, "applied twice"),
        (
            esd(qml.defer_measurements(qnode(lambda _: qml.measure(0), qml.Z(0)))),
            TransformError,
            "esd defers them itself",
        ),
    ],
)
def test_circuits_that_cannot_be_mitigated(node, error, message):
    with qml.Tracker(node.device) as tracker, pytest.raises(error, match=message):
        node(POINT)
    assert not tracker.totals


def test_deferral_is_harmless_without_mid_circuit_measurements():
    close(esd(qml.defer_measurements(PLAIN))(POINT), esd(PLAIN)(POINT))


GRADIENTS = [qml.gradients.param_shift, qml.gradients.finite_diff, qml.gradients.spsa_grad]


@pytest.mark.parametrize(
    "gradient", [*GRADIENTS, qml.gradients.param_shift_hessian, qml.gradients.hadamard_grad]
)
def test_gradient_transforms_on_top(gradient):
    for node in (
        esd(PLAIN),
        qml.set_shots(esd(PLAIN), 10),
        zne(esd(PLAIN)),
        esd(PLAIN).update(diff_method="finite-diff"),
    ):
        with pytest.raises(TransformError, match=r"use qml\.grad"):
            gradient(node)(POINT)
    with pytest.raises(TransformError, match="cannot follow a gradient"):
        esd(gradient(PLAIN))


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("scheme", ["joint", "ancilla", "transversal"])
@pytest.mark.parametrize("shots", [None, 100, [100, 100]])
def test_derivatives_fed_into_the_ratio(gradient, scheme, shots):
    tape = qml.tape.QuantumScript([qml.RY(0.4, 0)], [qml.expval(qml.Z(0))], shots)
    tapes, ratio = esd(tape, scheme=scheme)
    for one in tapes:
        one.trainable_params = [0]
    shifted, differentiate = gradient(tapes)
    with pytest.raises(TransformError, match="identity does not have the value 1"):
        ratio(differentiate(qml.execute(shifted, qml.device("esd.mixed"))))


@pytest.mark.parametrize("transform", [esd, zne])
def test_devices_and_functions(transform):
    with pytest.raises(TransformError, match="Apply it to the QNode"):
        transform(qml.device("default.mixed"))
    with pytest.raises(TransformError, match=r"above @qml\.qnode"):
        transform(PLAIN.func)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda node: qml.metric_tensor(node)(POINT), "copy_metric"),
        (lambda node: qml.adjoint_metric_tensor(node)(POINT), "copy_metric"),
        (lambda node: qml.gradients.quantum_fisher(node)(POINT), "copy_metric"),
        (lambda node: qml.QNGOptimizer().step(node, POINT), "copy_metric"),
        (
            lambda node: qml.QNSPSAOptimizer().step(node, POINT),
            "QNSPSAOptimizer runs the circuits without",
        ),
        (
            lambda node: qml.ShotAdaptiveOptimizer(10).step(qml.set_shots(node, 100), POINT),
            "averages single shots",
        ),
        (
            lambda node: qml.RotosolveOptimizer().step(
                lambda x: node(x), POINT, nums_frequency={"x": {(i,): 1 for i in range(3)}}
            ),
            "assumes a sinusoid",
        ),
        (
            lambda node: qml.noise.mitigate_with_zne(
                node, [1, 3], qml.noise.fold_global, qml.noise.richardson_extrapolate
            )(POINT),
            "pennylane_esd.zne",
        ),
    ],
)
def test_tools_that_assume_a_plain_expectation_value(use, message):
    with pytest.raises(TransformError, match=message):
        use(esd(PLAIN))


def flipped(p):
    return qml.NoiseModel({qml.noise.op_eq(qml.H): lambda op, **_: qml.PhaseFlip(p, op.wires)})


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (esd(PLAIN, bridge_noise=flipped(0.5)), "zero or negative"),
        (esd(PLAIN, bridge_noise=flipped(0.9)), "zero or negative"),
        (
            esd(
                qnode(NOISY, qml.Z(0), qml.device("esd.mixed", seed=0), shots=100),
                bridge_noise=flipped(0.48),
            ),
            "shot noise of 0.1",
        ),
        (
            zne(
                esd(
                    qnode(NOISY, qml.Z(0), qml.device("esd.mixed", seed=0), shots=1000),
                    bridge_noise=noise_models.cswap_pairs(0.01),
                ),
                [1, 1.1, 1.2],
            ),
            "Use more shots",
        ),
    ],
)
def test_a_denominator_near_zero_warns(node, message):
    with pytest.warns(MitigationWarning, match=message):
        node(np.array(POINT))


def test_parameters_that_are_not_finite():
    with pytest.raises(ValueError, match="parameters are finite"):
        esd(PLAIN)(np.array([np.nan, 0.1, 0.1]))


def test_slips_in_the_arguments():
    with pytest.raises(TypeError, match=r"esd: .*'copies'.* n_copies"):
        esd(PLAIN, copies=3)
    with pytest.raises(ValueError, match=r"\.value"):
        esd(PLAIN, method="B", dominant_eigenvalue=EigenvalueEstimate(0.9, 0, 0))
    with pytest.raises(TypeError, match="list of integers"):
        moments(PLAIN, 2)


def test_the_most_copies_work():
    mixed = qnode(lambda: (qml.RY(1.0, 0), qml.CNOT([0, 1]), qml.BitFlip(1e-3, 0)), qml.Z(0))
    close(esd(mixed, 1000, scheme="shadows")(), np.cos(1))
