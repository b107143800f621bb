"""``twirl`` keeps what a circuit does, and makes Pauli noise of its gates' errors."""

from functools import partial
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from reference import (
    close,
    exact_counts,
    flat,
    mitigated,
    pick,
    qnode,
    seeds,
    slopes,
    state_of,
    tapes_of,
)

from pennylane_esd import (
    Echo,
    Joint,
    Machine,
    MitigationWarning,
    correct_readout,
    esd,
    estimate,
    prepare,
    twirl,
    zne,
)

OBSERVABLE = qml.Z(0) + 0.5 * qml.X(0) @ qml.Y(1)
ONE_QUBIT = [qml.RX, qml.RY, qml.RZ, qml.SX, qml.X, qml.U1, qml.U2, qml.U3, qml.PhaseShift, qml.H]
TWO_QUBIT = [qml.CNOT, qml.CZ, qml.CY, qml.ECR, qml.SWAP, qml.ISWAP]
TWO_QUBIT += [qml.IsingXX, qml.IsingYY, qml.IsingZZ]
NATIVE = [
    {"RZ": 0, "SX": 1e-2, "X": 1e-2, "CNOT": 0.03},
    {"RZ": 0, "SX": 1e-2, "X": 1e-2, "ECR": 0.03},
    {"RZ": 2e-2, "RX": 1e-2, "CZ": 0.03},
    {"RZ": 0, "RY": 1e-2, "IsingXX": 0.03},
    {"U1": 0, "U2": 1e-2, "U3": 1e-2, "CNOT": 0.03},
    {"RZ": 0, "SX": 1e-2, "IsingZZ": 0.03},
]


def circuit(x=(1.0, 0.8)):
    qml.RY(x[0], 0)
    qml.CNOT([0, 1])
    qml.RZ(x[0] * x[1], 1)
    qml.IsingXX(x[1], [0, 1])


def plain(device="esd.mixed", **options):
    return qnode(circuit, OBSERVABLE, device, **options)


def gates_of(tape):
    gates = (op for op in tape.operations if not isinstance(op, qml.operation.Channel))
    return [(op.name, op.wires.labels, *map(float, op.data)) for op in gates]


@pytest.mark.filterwarnings("error:twirl leaves")
@given(seeds)
def test_every_draw_has_the_circuits_matrix(seed):
    def gates():
        rng = np.random.default_rng(seed)
        for _ in range(14):
            wires = rng.permutation(3).tolist()
            kind = pick(rng, ONE_QUBIT * 2 + TWO_QUBIT)
            kind(*rng.uniform(-3, 3, kind.num_params), wires=wires[: kind.num_wires])
            if rng.random() < 0.2:
                qml.Barrier(wires[: rng.integers(4)])
        qml.PauliRot(0.3, "XIY", [2, 1, 0])
        qml.MultiRZ(0.4, [0, 1, 2])
        qml.adjoint(qml.ECR([1, 0]))
        qml.adjoint(qml.IsingZZ(0.5, [2, 0]))

    node = qnode(gates, lambda: qml.probs([0, 1, 2]))
    expected = qml.matrix(tapes_of(node)[0], wire_order=range(3))
    for tape in tapes_of(twirl(node, 4, seed=seed)):
        close(abs(np.trace(qml.matrix(tape, wire_order=range(3)) @ expected.conj().T)), 8.0)


TURN = qml.matrix(qml.exp(qml.Z(0) @ qml.X(1) + 0.5 * qml.Y(0), -0.2j))


def coherently(gate, mean=False, angles=(1.0, 0.4)):
    """With ``mean``, the error under each of the 16 Paulis, written out."""
    qml.RY(angles[0], 0)
    qml.RX(angles[1], 1)
    gate([0, 1])
    letters = [qml.matrix(kind(0)) for kind in (qml.I, qml.X, qml.Y, qml.Z)]
    paulis = [np.kron(*pair) for pair in product(letters, repeat=2)]
    qml.QubitChannel([p @ TURN @ p / 4 for p in paulis] if mean else [TURN], [0, 1])


def distinct(tapes):
    return list({str(gates_of(tape)): tape for tape in tapes}.values())


@pytest.mark.parametrize("gate", [qml.CNOT, qml.CZ, qml.ECR, partial(qml.IsingYY, 0.7)])
def test_the_sixteen_draws_make_pauli_noise_of_a_coherent_error(gate):
    tapes = distinct(tapes_of(twirl(qnode(lambda: coherently(gate), OBSERVABLE), 200, seed=0)))
    states = [tape.copy(measurements=[qml.density_matrix([0, 1])]) for tape in tapes]
    assert len(states) == 16
    mean = np.mean(qml.execute(states, qml.device("default.mixed")), axis=0)
    close(mean, state_of(lambda: coherently(gate, mean=True), [0, 1]))


@pytest.mark.parametrize("scheme", ["shadows", "echo", Joint(gate_set="cnot")], ids=str)
def test_it_is_the_mean_state_that_is_purified(scheme):
    """Each draw is pure. Two factors with one draw would leave the error as it is."""
    bell = partial(coherently, qml.CNOT, angles=(np.pi / 2, 0))
    observable = qml.X(0) @ qml.X(1) + qml.Z(0) @ qml.Z(1)
    node, rho = esd(qnode(bell, observable), scheme=scheme), state_of(bell, [0, 1], True)
    expected = mitigated(rho, observable, [0, 1], 2)
    result = estimate(twirl(node, 100, seed=0))()
    close(result.value, expected, 3 * result.stderr)
    wrong = np.array([node(), mitigated(rho, observable, [0, 1], 1)])
    assert min(abs(wrong - expected)) > 6 * result.stderr


@pytest.mark.parametrize("gates", NATIVE, ids=str)
@pytest.mark.parametrize("pulses", [True, False])
def test_the_emulator_takes_the_mean_over_all_draws(gates, pulses):
    """Its error is of second order: a pulse's error times a two-qubit gate's coherent angle."""
    durations = {0: 0, 0.01: 2e-7, 0.02: 2e-7, 0.03: 1e-6}
    timed = {name: (error, durations[error]) for name, error in gates.items()}
    machine = Machine(2, timed, t1=1e-4, t2=1e-4, coherent=0.5)

    def two_gates():
        qml.RY(1.0, 0)
        qml.CZ([0, 1])
        qml.RX(0.7, 1) if pulses else qml.RZ(0.7, 1)
        qml.Barrier()
        qml.CZ([0, 1])

    node = machine.compile(qnode(two_gates, lambda: qml.probs([0, 1]), machine.device()))
    tapes = distinct(tapes_of(twirl(node, 2500, seed=0)))
    assert len(tapes) == 256
    mean = np.mean(qml.execute(tapes, machine.device()), axis=0)
    assert abs(node() - mean).max() > 0.01
    close(twirl(node)(), mean, 1e-3)


def test_with_exact_pulses_that_mean_is_exact_and_so_is_its_gradient():
    machine = Machine(2, {"RZ": 0, "RY": 0, "IsingXX": (0.05, 1e-6)}, t1=1e-4, coherent=0.5)
    node = machine.compile(qnode(circuit, lambda: qml.probs([0, 1]), machine.device()))
    tapes = distinct(tapes_of(twirl(node, 2500, seed=0)))
    close(twirl(node)(), np.mean(qml.execute(tapes, machine.device()), axis=0))
    x = qml.numpy.array([1.0, 0.8])
    for method in ("backprop", "parameter-shift"):
        twirled = twirl(node).update(diff_method=method)
        close(qml.jacobian(twirled)(x), slopes(twirled, x), 1e-8)


@pytest.mark.parametrize("gates", NATIVE[:2], ids=str)
def test_paulis_cost_a_pulse_only_where_there_is_none_to_take_them(gates):
    def layers():
        for _ in range(3):
            qml.RY(0.3, 0)
            qml.RY(0.4, 1)
            qml.CNOT([0, 1])
        qml.RY(0.3, 0)
        qml.RY(0.4, 1)

    def pulses(tape):
        return sum(op.name != "RZ" for op in tape.operations)

    node = Machine(2, gates).compile(qnode(layers, lambda: qml.probs([0, 1])))
    assert {pulses(tape) for tape in tapes_of(twirl(node, 50))} == {pulses(tapes_of(node)[0])}


def test_each_fold_of_a_gate_gets_paulis_of_its_own():
    node = zne(qnode(lambda: qml.CZ([0, 1]), qml.Z(0)), [1, 3], target="circuit")
    tapes = tapes_of(twirl(node, 400, seed=0))
    assert len(distinct(tapes[:400])) == 16 and len(distinct(tapes[400:])) > 350


@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
@pytest.mark.parametrize("compiled", [False, True])
def test_gradients_follow_the_signs(method, compiled):
    node = plain(diff_method=method)
    if compiled:
        node = Machine(2, NATIVE[3]).compile(node)
    x = qml.numpy.array([1.0, 0.8])
    close(qml.grad(twirl(node, 6))(x), qml.grad(plain())(x))


def test_torch_jax_and_broadcasts():
    import jax
    import torch

    x, node = np.array([1.0, 0.8]), twirl(plain(), 3)
    expected = qml.grad(plain(), argnums=0)(x)
    close(torch.autograd.functional.jacobian(node, torch.tensor(x)).numpy(), expected)
    close(jax.jit(jax.grad(node))(jax.numpy.array(x)), expected, 1e-5)
    batch = np.array([[1.0, 0.2, 0.5], [0.8, -2, 0]])
    close(node(batch), plain()(batch))


def test_a_gradient_with_shots():
    x = qml.numpy.array([1.0, 0.8])
    node = twirl(esd(plain(qml.device("esd.mixed", seed=0), shots=40_000), scheme="echo"), 2)
    close(qml.grad(node)(x), qml.grad(plain())(x), 0.03)


def test_a_seed_fixes_the_draws_and_without_one_each_call_has_its_own():
    def drawn(node):
        return list(map(gates_of, tapes_of(node)))

    seeded, fresh = twirl(plain(), 8, seed=1), twirl(plain("default.qubit"), 8)
    assert drawn(seeded) == drawn(seeded) != drawn(twirl(plain(), 8, seed=2))
    assert drawn(fresh) != drawn(fresh)
    first, second = (twirl(plain(qml.device("esd.mixed", seed=3)), 8) for _ in range(2))
    assert drawn(first) == drawn(second) != drawn(first)


def test_draws_share_the_shots_and_each_entry_of_a_shot_vector_has_its_own():
    def shots(total, draws=None):
        node = twirl(qnode(circuit, qml.Z(0), shots=total), draws)
        return [tape.shots.total_shots for tape in tapes_of(node)]

    assert shots(1003, 10) == [100] * 10 and shots(5, 10) == [2, 2]
    assert shots(10_000) == [312] * 32 and shots(10**5) == [500] * 200
    node = twirl(qnode(circuit, qml.Z(0), shots=[100, 100]), 4, seed=0)
    tapes = list(map(gates_of, tapes_of(node)))
    assert len(tapes) == 8 and tapes[:4] != tapes[4:] and np.shape(node()) == (2,)


def test_a_variance_is_that_of_the_mean_state():
    def measured(mean):
        return qnode(lambda: coherently(qml.CZ, mean), lambda: qml.var(qml.X(0) + qml.Y(1)))

    close(twirl(measured(False), 3000, seed=0)(), measured(True)(), 0.01)


def test_any_order_of_the_decorators_twirls_last():
    machine = Machine(3, NATIVE[0], coherent=0.3, readout=0.02)
    steps = [esd(scheme="echo"), machine.compile, zne(target="all"), twirl, correct_readout]
    values = []
    for order in (steps, steps[::-1], [steps[k] for k in (3, 0, 4, 2, 1)]):
        node = plain(machine.device())
        for step in order:
            node = step(node)
        values.append(node())
    close(values, [values[0]] * 3)


def test_a_circuit_that_zne_leaves_as_it_is_gets_new_draws_at_each_factor():
    """The circuits that calibrate Echo's bridge have no channel to amplify."""
    node = qnode(lambda: (qml.CNOT([0, 1]), qml.BitFlip(0.1, 1)), qml.Z(1))
    node = zne(esd(node, scheme=Echo(calibrate=True)), amplify="channels", target="all")
    close(twirl(node, 2)(), node())


@pytest.mark.parametrize("device", ["esd.mixed", "default.qubit", "default.mixed"])
def test_with_a_measurement_midway(device):
    def gates():
        circuit()
        qml.cond(qml.measure(0, reset=True), qml.RX)(0.3, 1)
        qml.CNOT([1, 0])

    with pytest.warns(UserWarning, match="twirl leaves"):
        close(twirl(qnode(gates, OBSERVABLE, device), 3)(), qnode(gates, OBSERVABLE)())


def test_on_trajectories():
    device = qml.device("esd.trajectories", seed=0)
    result = estimate(twirl(qnode(lambda: coherently(qml.CZ), OBSERVABLE, device), 50))()
    close(result.value, qnode(lambda: coherently(qml.CZ, True), OBSERVABLE)(), 3 * result.stderr)


def test_a_transform_above_it_gets_draws_even_on_the_emulator():
    machine = Machine(2, NATIVE[0], coherent=0.5)
    node = twirl(machine.compile(plain(machine.device(seed=0))))
    above = qml.transforms.remove_barrier(node)
    assert above() != above()
    close(np.mean([above() for _ in range(5)]), node(), 0.03)


def test_noise_above_it_is_twirled_whatever_it_is_made_of():
    model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.RX(0.4, op.wires[1])})
    node = qnode(lambda: qml.CNOT([0, 1]), qml.Y(1))
    close(qml.add_noise(node, model)(), -np.sin(0.4))
    close(qml.add_noise(twirl(node, 400, seed=0), model)(), 0.0, 0.05)
    with pytest.warns(MitigationWarning, match="takes for part of the circuit"):
        twirl(qml.add_noise(node, model))()


def test_a_gate_that_cannot_be_twirled_is_named():
    node = esd(qnode(lambda: (circuit(), qml.CRX(0.3, [0, 1])), OBSERVABLE))
    with pytest.warns(UserWarning, match=r"leaves CRX, CSWAP as it is.*machine\.compile"):
        close(twirl(node, 2)(), node())


@pytest.mark.parametrize("gates", NATIVE, ids=str)
def test_a_job_holds_the_draws(gates):
    node = zne(Machine(2, gates).compile(plain(shots=100)), [1, 3], target="circuit")
    job = prepare(correct_readout(twirl(node, 3, seed=0)))()
    assert job.shots == (33,) * 12 + (100, 100) and len(set(job.circuits)) == 14
    close(flat(job.result(exact_counts(job)).value), flat(plain()()), 1e-8)


def postselected():
    circuit()
    qml.measure(1, postselect=1)


def with_two_coherent_errors():
    machine = Machine(2, {"RZ": 0, "RX": 0, "RY": 0, "CZ": 0.02}, coherent=1)
    return qnode(lambda: coherently(qml.CZ), qml.Z(0), machine.device())


def shadow_tape():
    return esd(qml.tape.make_qscript(plain().func)(), scheme="shadows")[0][0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twirl(plain(), 1), "draws must be an integer of at least 2"),
        (lambda: twirl(plain(), seed=-1), "seed must be"),
        (lambda: twirl(plain(shots=3))(), "needs 4 shots"),
        (lambda: twirl(plain(), 10**9)(), "Give it fewer draws"),
        (lambda: twirl(twirl(plain()))(), "applied twice"),
        (lambda: twirl(qnode(circuit, qml.state))(), "no mitigated meaning"),
        (lambda: esd(qml.transforms.cancel_inverses(twirl(plain())))(), "order of the decorators"),
        (lambda: twirl(qnode(postselected, qml.Z(0)))(), "cannot follow postselection"),
        (lambda: twirl(esd(qnode(postselected, qml.Z(0))))(), "cannot follow postselection"),
        (lambda: twirl(with_two_coherent_errors())(), "Give twirl a number of draws"),
        (lambda: twirl(shadow_tape()), "Apply it to the QNode"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, qml.exceptions.TransformError), match=message):
        call()


def test_balanced_draws_scatter_less_and_their_error_bar_follows():
    machine = Machine(2, {"RZ": 0, "RX": 0, "RY": 0, "CZ": 0.003}, coherent=1.0)

    @machine.compile
    @qml.qnode(machine.device(seed=0))
    def node():
        for angle in (1.0, 0.8, 0.5):
            qml.RY(angle, 0), qml.RX(angle, 1), qml.CZ([0, 1]), qml.Barrier()
        return qml.expval(qml.Z(0))

    mean, scatters = twirl(node)(), {}
    for balanced in (False, True):
        runs = [estimate(twirl(node, 70, seed=s, balanced=balanced))() for s in range(12)]
        scatters[balanced] = np.sqrt(np.mean([(run.value - mean) ** 2 for run in runs]))
        assert 0.6 < np.sqrt(np.mean([run.stderr**2 for run in runs])) / scatters[balanced] < 1.6
        assert runs[0].circuits == (64 if balanced else 70)
    assert scatters[True] < scatters[False] / 5
    assert estimate(twirl(node, 63, balanced=True))().circuits == 63
    with pytest.raises(ValueError, match="balanced must be True or False"):
        twirl(node, balanced=16)
