"""``esd.mixed`` as a drop-in for ``default.mixed``."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
import scipy.stats
from reference import (
    POINT,
    close,
    flat,
    qnode,
    random_circuit,
    random_hermitian,
    random_state,
    random_sum,
    slopes,
)

from pennylane_esd import Depolarizing, noise_models

RNG = np.random.default_rng(0)
WIRES = ["b", 3, 0, "a"]
START = random_circuit(0, WIRES, depth=1)
HERMITIAN, WIDE_HERMITIAN = random_hermitian(RNG, 4), random_hermitian(RNG, 16)
UNITARY = scipy.stats.unitary_group.rvs(16, random_state=0)
VECTOR = random_state(RNG, 4)
MIXED = 0.7 * np.outer(VECTOR, VECTOR.conj()) + 0.3 * np.eye(4) / 4
X = np.array(POINT)


def both(circuit, measure, *args, wires=None, **options):
    nodes = [
        qnode(circuit, measure, qml.device(name, wires=wires), **options)
        for name in ("esd.mixed", "default.mixed")
    ]
    return [node(*args) for node in nodes]


OPERATIONS = {
    "BitFlip": lambda x: qml.BitFlip(x[0], 3),
    "PhaseFlip": lambda x: qml.PhaseFlip(x[0], 3),
    "AmplitudeDamping": lambda x: qml.AmplitudeDamping(x[0], 3),
    "PhaseDamping": lambda x: qml.PhaseDamping(x[0], 3),
    "GeneralizedAmplitudeDamping": lambda x: qml.GeneralizedAmplitudeDamping(x[0], x[2], 3),
    "DepolarizingChannel": lambda x: qml.DepolarizingChannel(x[0], 3),
    "ResetError": lambda x: qml.ResetError(x[0], x[2] / 3, 3),
    "full reset": lambda x: qml.ResetError(1.0, 0.0, 3),
    "PauliError": lambda x: qml.PauliError("YX", x[0], [0, "b"]),
    "wide PauliError": lambda x: qml.PauliError("YXIZ", x[0], WIRES[::-1]),
    "short T2": lambda x: qml.ThermalRelaxationError(0.2, 1.4, x[2], x[0], 3),
    "long T2": lambda x: qml.ThermalRelaxationError(0.2, x[2], 1.4, x[0], 3),
    "QubitChannel": lambda x: qml.QubitChannel([0.6 * np.eye(2), 0.8 * qml.S.compute_matrix()], 0),
    "wide QubitChannel": lambda x: qml.QubitChannel([0.6 * np.eye(16), 0.8 * UNITARY], WIRES[::-1]),
    "Depolarizing": lambda x: Depolarizing(x[0], WIRES[:3]),
    "wide Depolarizing": lambda x: Depolarizing(x[0], WIRES),
    "fixed gates": lambda x: [
        gate(WIRES[::-1][: gate.num_wires])
        for gate in (
            qml.H,
            qml.S,
            qml.T,
            qml.SX,
            qml.Y,
            qml.ISWAP,
            qml.SISWAP,
            qml.ECR,
            qml.CH,
            qml.CY,
            qml.SWAP,
            qml.CCZ,
            qml.Toffoli,
            qml.CSWAP,
        )
    ],
    "rotations": lambda x: [
        gate(x[0], WIRES[: gate.num_wires])
        for gate in (
            qml.U1,
            qml.CRZ,
            qml.IsingXY,
            qml.ControlledPhaseShift,
            qml.PSWAP,
            qml.FermionicSWAP,
            qml.CPhaseShift01,
        )
    ],
    "Rot": lambda x: (qml.Rot(*x, 0), qml.CRot(*x, [3, "a"]), qml.U3(*x, "b")),
    "PauliRot": lambda x: (
        qml.PauliRot(x[0], "XIY", WIRES[:3]),
        qml.PauliRot(x[1], "YZXY", WIRES),
        qml.PauliRot(x[1], "I", 0),
    ),
    "MultiRZ": lambda x: (qml.MultiRZ(x[0], WIRES[:3]), qml.MultiRZ(x[1], WIRES)),
    "DoubleExcitation": lambda x: (
        qml.DoubleExcitation(x[0], WIRES),
        qml.RX(x[1], 0),
        qml.OrbitalRotation(x[1], WIRES[::-1]),
    ),
    "QubitUnitary": lambda x: qml.QubitUnitary(UNITARY, [0, "a", "b", 3]),
    "DiagonalQubitUnitary": lambda x: qml.DiagonalQubitUnitary(
        qml.math.exp(1j * x[0] * np.arange(4) ** 2), [0, "a"]
    ),
    "MultiControlledX": lambda x: qml.MultiControlledX(WIRES, control_values=[0, 1, 0]),
    "symbolic": lambda x: (
        qml.adjoint(qml.RX(x[0], 0)),
        qml.pow(qml.RY(x[1], 3), 2),
        qml.ctrl(qml.IsingXX(x[2], [0, 3]), "a", False),
        qml.exp(qml.X(0) @ qml.Y(3), 1j * x[0]),
    ),
    "controlled phase": lambda x: qml.ctrl(qml.GlobalPhase(x[0]), 0),
    "templates": lambda x: (
        qml.QFT(WIRES),
        qml.BasicEntanglerLayers(x[None], WIRES[1:]),
        qml.GroverOperator(WIRES),
    ),
    "QubitDensityMatrix": lambda x: qml.QubitDensityMatrix(MIXED, ["a", 3]),
    "no-ops": lambda x: (
        qml.Barrier(),
        qml.GlobalPhase(x[0]),
        qml.Identity(0),
        qml.Snapshot(),
        qml.WireCut(0),
    ),
    "feedforward": lambda x: qml.cond(qml.measure(0), qml.RX, qml.RY)(x[0], 3),
    "reset and measure": lambda x: (
        qml.measure(0, reset=True),
        qml.CRX(x[0], [3, 0]),
        qml.measure(3),
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_operation(name):
    def circuit(x):
        START(X)
        OPERATIONS[name](x)

    ours, theirs = (
        qnode(circuit, lambda: qml.density_matrix(WIRES), d) for d in ("esd.mixed", "default.mixed")
    )
    close(ours(X), theirs(X))
    weights = np.cos(np.arange(256))
    gradient = qml.grad(lambda x: qml.math.sum(weights * flat(ours(x))) + 0 * x[0])(POINT)
    close(gradient, slopes(lambda x: weights @ flat(theirs(x)), X), 1e-8)


MEASUREMENTS = {
    "sum": lambda: qml.expval(random_sum(1, WIRES)),
    "Hamiltonian": lambda: qml.expval(
        qml.Hamiltonian([1, -2], [qml.H(0), qml.Hermitian(HERMITIAN, ["a", "b"])])
    ),
    "Hermitian": lambda: qml.expval(qml.Hermitian(WIDE_HERMITIAN, WIRES[::-1])),
    "product": lambda: qml.expval(qml.Hermitian(HERMITIAN, ["a", "b"]) @ qml.Y(0)),
    "Projector": lambda: (
        qml.expval(qml.Projector([1, 0], [0, "b"])),
        qml.var(qml.Projector(VECTOR, [3, "a"])),
    ),
    "Identity": lambda: qml.expval(2 * qml.I(0)),
    "var": lambda: (
        qml.var(qml.Y(0) @ qml.X(3)),
        qml.var(qml.Hermitian(HERMITIAN, [0, "b"])),
        qml.var(qml.X(0) + 2 * qml.Z(3)),
    ),
    "probs": lambda: (
        qml.probs(["a", 3]),
        qml.probs(op=qml.Y(0) @ qml.X("b")),
        qml.probs(op=qml.H(3)),
    ),
    "all probs": qml.probs,
    "idle wire": lambda: (qml.expval(qml.Z("idle") @ qml.X(0)), qml.probs(["idle", 0])),
}
STATE_MEASUREMENTS = {
    "state": qml.state,
    "density_matrix": lambda: qml.density_matrix(["a", "b", 0]),
    "purity": lambda: qml.purity([0, "b"]),
    "entropies": lambda: (qml.vn_entropy([3, "a"], log_base=2), qml.mutual_info([0], ["a", "b"])),
}


@pytest.mark.parametrize("name", MEASUREMENTS | STATE_MEASUREMENTS)
def test_analytic_measurement(name):
    measure = (MEASUREMENTS | STATE_MEASUREMENTS)[name]
    ours, theirs = both(START, measure, X)
    assert type(ours) is tuple if type(theirs) is tuple else np.shape(ours) == np.shape(theirs)
    close(flat(ours), flat(theirs))
    node = qnode(START, measure)
    weights = np.cos(np.arange(len(flat(ours))))
    cost = lambda x: qml.math.sum(weights * flat(node(x)))  # noqa: E731
    close(qml.grad(cost)(POINT), slopes(cost, X), 1e-8)


@pytest.mark.parametrize("name", MEASUREMENTS)
@pytest.mark.parametrize("readout_prob", [None, 0.2])
def test_shots_converge(name, readout_prob):
    device = qml.device("esd.mixed", seed=1, readout_prob=readout_prob)
    exact = qnode(START, MEASUREMENTS[name], device)(X)
    for sampled in qnode(START, MEASUREMENTS[name], device, shots=[100_000, 150_000])(X):
        close(flat(sampled), flat(exact), 0.04)


def test_sparse_hamiltonian():
    observable = qml.SparseHamiltonian(scipy.sparse.csr_matrix(HERMITIAN), ["a", 0])
    expected = qnode(START, qml.Hermitian(HERMITIAN, ["a", 0]), "default.mixed")(X)
    close(qnode(START, observable)(X), expected)
    close(
        qnode(START, observable, qml.device("esd.mixed", seed=0), shots=100_000)(X), expected, 0.02
    )


@pytest.mark.parametrize("measure", [qml.state, qml.probs])
@pytest.mark.parametrize(
    ("used", "wires"), [([2, 0, 1], None), ([5, 1], None), ([2, 0], [1, 2, 3, 0])]
)
def test_order_of_unnamed_wires(measure, used, wires):
    close(*both(random_circuit(0, used), measure, X, wires=wires))


def test_readout_error_flips_each_measured_bit():
    device = qml.device("esd.mixed", readout_prob=0.1, seed=0)

    def measure():
        return (
            qml.probs([0, 1]),
            qml.expval(qml.Z(0) @ qml.Z(1)),
            qml.expval(qml.X(2)),
            qml.var(qml.Z(1)),
            qml.expval(qml.Projector([1], 0)),
        )

    results = qnode(lambda: (qml.X(0), qml.H(2)), measure, device)()
    close(flat(results), [0.09, 0.01, 0.81, 0.09, -0.64, 0.8, 0.36, 0.9])
    samples = qnode(lambda: qml.X(0), lambda: qml.sample(wires=[0, 1]), device, shots=20_000)()
    close(samples.mean(axis=0), [0.9, 0.1], 0.01)


@pytest.mark.parametrize("shots", [1, 7, [3, 3, 5]])
@pytest.mark.parametrize("angle", [0.0, np.zeros(2)])
def test_samples_and_counts_have_the_same_form(shots, angle):
    def measure():
        return (
            qml.sample(),
            qml.sample(wires=1),
            qml.sample(-2 * qml.Z(0) @ qml.X(2)),
            qml.counts(wires=[1, 0], all_outcomes=True),
            qml.counts(qml.Z(0)),
        )

    def circuit(angle):
        qml.RX(angle, 1)
        qml.X(0)
        qml.H(2)

    def without_random_bit(leaf):
        return (
            leaf[..., :2]
            if np.shape(leaf)[-1:] == (3,) and np.ndim(leaf) > 1 + np.ndim(angle)
            else leaf
        )

    ours, theirs = (qml.pytrees.flatten(r) for r in both(circuit, measure, angle, shots=shots))
    assert [np.shape(leaf) for leaf in ours[0]] == [np.shape(leaf) for leaf in theirs[0]]
    for a, b in zip(ours[0], theirs[0], strict=True):
        close(without_random_bit(a), without_random_bit(b))


def test_commuting_measurements_share_their_shots():
    def bell():
        qml.H(0)
        qml.CNOT([0, 1])

    first, second = qnode(bell, lambda: (qml.sample(qml.X(0)), qml.sample(qml.X(1))), shots=100)()
    close(first, second)
    assert len(set(first)) == 2


def test_statistics_of_mid_circuit_measurements():
    def circuit(x):
        START(x)
        first, second = qml.measure(0), qml.measure(3, reset=True)
        return (
            qml.expval(first + 2 * second),
            qml.probs(op=[second, first]),
            qml.var(first),
            qml.expval(qml.X(0)),
        )

    ours, theirs = (
        qml.QNode(circuit, qml.device(name))(X) for name in ("esd.mixed", "default.mixed")
    )
    close(flat(ours), flat(theirs))
    close(
        flat(qml.QNode(circuit, qml.device("esd.mixed", seed=0), shots=50_000)(X)),
        flat(theirs),
        0.02,
    )


@pytest.mark.parametrize("readout_prob", [0.0, 0.1])
def test_classical_shadows(readout_prob):
    device = qml.device("esd.mixed", seed=0, readout_prob=readout_prob)
    observable = qml.X("a") @ qml.Z(0)
    estimate = qnode(
        lambda: (qml.X(0), qml.H(5), qml.H("a")),
        lambda: qml.shadow_expval(observable, seed=1),
        device,
        shots=5000,
    )()
    close(estimate, -((1 - 2 * readout_prob) ** 2), 0.15)
    assert qnode(
        lambda: qml.H(0), lambda: qml.classical_shadow([0, 1]), device, shots=9
    )().shape == (2, 9, 2)


@pytest.mark.parametrize("size", [1, 3])
def test_broadcasting(size):
    states = np.array([random_state(np.random.default_rng(seed), 4) for seed in range(size)])

    def circuit(x):
        qml.StatePrep(states, [1, 0])
        qml.Rot(x, 0.3, 2 * x, 2)
        qml.CRot(0.1, x, 0.2, [2, 0])
        qml.BitFlip(0.1, 1)

    def measure():
        return (
            qml.expval(qml.Z(0) + qml.X(2)),
            qml.probs([0, 2]),
            qml.density_matrix([1, 2]),
            qml.purity(0),
        )

    angles = qml.numpy.linspace(0.2, 1, size)
    for ours, theirs in zip(*both(circuit, measure, angles), strict=True):
        close(ours, theirs)
    cost = lambda x: flat(qnode(circuit, measure)(x))  # noqa: E731
    close(qml.jacobian(cost)(angles), slopes(cost, angles), 1e-8)


def test_trainable_state_and_observable():
    def cost(x):
        @qml.qnode(qml.device("esd.mixed"))
        def node():
            state = qml.math.stack([x[0], 1j * x[1], x[2], x[0] * x[1]])
            qml.StatePrep(state / qml.math.sum(abs(state) ** 2) ** 0.5, [0, 1])
            matrix = HERMITIAN * x[0] + x[1] * np.diag([1, 2, 3, 4])
            return qml.expval(qml.Hermitian(matrix, [1, 0]) + qml.s_prod(x[2], qml.Y(0)))

        return node()

    def expected(x):
        state = np.array([x[0], 1j * x[1], x[2], x[0] * x[1]])
        observable = qml.Hermitian(HERMITIAN * x[0] + x[1] * np.diag([1, 2, 3, 4]), [1, 0]) + x[
            2
        ] * qml.Y(0)
        return (
            state.conj()
            @ qml.matrix(observable, wire_order=[0, 1])
            @ state
            / (state.conj() @ state)
        ).real

    close(qml.grad(cost)(POINT), slopes(expected, X), 1e-8)


def test_later_state_preparations_mean_what_they_do_on_default_qubit():
    def circuit():
        qml.H(0)
        qml.StatePrep(VECTOR, [1, 2])
        qml.StatePrep(VECTOR, [0, 3])
        qml.BasisState(np.array([1, 1]), [0, 4])

    ours, theirs = (
        qnode(circuit, lambda: qml.density_matrix(range(5)), name)()
        for name in ("esd.mixed", "default.qubit")
    )
    close(ours, theirs)


@pytest.mark.parametrize("kind", ["MultiControlledX", "PauliRot", "QubitUnitary", "StatePrep"])
def test_ten_wire_gates_build_no_transfer_matrix(kind):
    wires = range(10)
    gate = {
        "MultiControlledX": lambda: qml.MultiControlledX(wires),
        "PauliRot": lambda: qml.PauliRot(0.7, "XYZXYZXYZX", wires),
        "QubitUnitary": lambda: qml.QubitUnitary(qml.QFT.compute_matrix(10), wires),
        "StatePrep": lambda: qml.StatePrep(random_state(np.random.default_rng(0), 1024), wires),
    }[kind]

    def circuit():
        for wire in wires if kind != "StatePrep" else ():
            qml.RY(2.5 + wire / 20, wire)
        gate()

    tracemalloc.start()
    ours = qnode(circuit, lambda: qml.probs([9, 0, 4]))()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(ours, qnode(circuit, lambda: qml.probs([9, 0, 4]), "default.qubit")())
    assert peak < 40 * 8 * 4**10


@pytest.mark.parametrize(
    "add",
    [
        lambda d: qml.add_noise(d, noise_models.ion_trap(0.01)),
        lambda d: qml.noise.insert(d, qml.BitFlip, 0.02),
    ],
)
def test_noise_on_the_device_gives_the_numbers_of_default_mixed(add):
    ours, theirs = (
        qnode(START, qml.X(0) @ qml.Z(3), add(qml.device(name)))(X)
        for name in ("esd.mixed", "default.mixed")
    )
    close(ours, theirs)
    assert abs(ours - qnode(START, qml.X(0) @ qml.Z(3))(X)) > 1e-3


def test_snapshots():
    def circuit():
        qml.Snapshot()
        qml.H(1)
        qml.Snapshot("tagged", qml.expval(qml.X(1)))
        qml.AmplitudeDamping(0.3, 1)
        qml.Snapshot(measurement=qml.probs(1))
        qml.CNOT([1, 0])
        qml.Snapshot()

    ours, theirs = (
        qml.snapshots(qnode(circuit, qml.Z(0), name))() for name in ("esd.mixed", "default.mixed")
    )
    assert list(ours) == list(theirs)
    for tag in theirs:
        close(ours[tag], theirs[tag])


def test_tracker():
    totals = []
    for name in ("esd.mixed", "default.mixed"):
        with qml.Tracker(device := qml.device(name)) as tracker:
            qml.grad(qnode(lambda x: qml.RX(x[0], 0), qml.Z(0), device, shots=10))(POINT)
        totals.append({key: tracker.totals[key] for key in ("batches", "executions", "shots")})
    assert totals[0] == totals[1] == {"batches": 2, "executions": 3, "shots": 30}


def test_seeds():
    def samples(seed):
        node = qnode(lambda: qml.H(0), qml.sample, qml.device("esd.mixed", seed=seed), shots=64)
        return [node().tobytes(), node().tobytes()]

    assert samples(1) == samples(1) != samples(2)
    assert len(set(samples(1))) == 2
    results = []
    for _ in range(2):
        np.random.seed(3)  # noqa: NPY002
        results.append(samples("global"))
    assert results[0] == results[1]


def test_parameters_changed_in_place_are_seen():
    angle, matrix, observed = np.array([0.0]), np.eye(2, dtype=complex), np.diag([1.0, -1.0])
    operations = [qml.RX(angle, 0), qml.QubitUnitary(matrix, 0)]
    tape = qml.tape.QuantumScript(operations, [qml.expval(qml.Hermitian(observed, 0))])
    device = qml.device("esd.mixed")
    close(device.execute(tape), [1.0])
    angle[0] = 1.0
    close(device.execute(tape), [np.cos(1)])
    matrix[:] = qml.X.compute_matrix()
    close(device.execute(tape), [-np.cos(1)])
    observed *= 3
    close(device.execute(tape), [-3 * np.cos(1)])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"readout_prob": 1.5}, ValueError, "from 0 to 1"),
        ({"readout_prob": "a"}, TypeError, "must be a number"),
        ({"max_memory": "4GB"}, ValueError, "number of bytes"),
        ({"executor": 2}, TypeError, "get_executor"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        qml.device("esd.mixed", **options)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (lambda: qml.BitFlip(1.2, 0), "BitFlip must be in the interval"),
        (lambda: qml.ResetError(0.6, 0.6, 0), "ResetError must be in the interval"),
        (lambda: qml.BitFlip(np.array([0.1, 0.2]), 0), "cannot be broadcast"),
        (lambda: (qml.RX(np.ones(2), 0), qml.RX(np.ones(3), 0)), "one size"),
        (lambda: qml.measure(0, postselect=1), "probability zero"),
    ],
)
def test_bad_circuits(circuit, message):
    with pytest.raises(ValueError, match=message):
        qnode(circuit, qml.Z(0))()


@pytest.mark.slow
def test_small_circuits_do_not_load_the_compiler():
    script = (
        "import sys, pennylane as qml\n"
        "from pennylane_esd import esd, workloads as w\n"
        "def f():\n"
        "    w.layers(w.layers_angles(9, 3), 9)\n"
        "    return qml.expval(qml.Z(0))\n"
        "esd(qml.QNode(f, qml.device('esd.mixed')))()\n"
        "print('numba' in sys.modules)"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "False\n"
    )
