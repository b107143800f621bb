"""Measurements in the middle of a circuit, against a sum over their outcomes."""

import itertools

import jax
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from reference import POINT, close, flat, pick, qnode, random_circuit, seeds, slopes, tapes_of

from pennylane_esd import noise_models

X = np.array(POINT)


def branches(tape, wires):
    """Each sequence of outcomes that is kept, with its unnormalised state."""
    start = np.zeros((2 ** len(wires),) * 2, complex)
    start[0, 0] = 1
    found = [({}, start)]

    def through(matrices, op, rho):
        full = [qml.math.expand_matrix(np.array(k), op.wires, wires) for k in matrices]
        return sum(k @ rho @ k.conj().T for k in full)

    for op in tape.operations:
        if isinstance(op, qml.ops.MidMeasure):
            bits = (0, 1) if op.postselect is None else (op.postselect,)
            found = [
                (
                    seen | {op: b},
                    through([np.outer(np.eye(2)[b * (not op.reset)], np.eye(2)[b])], op, rho),
                )
                for (seen, rho), b in itertools.product(found, bits)
            ]
            continue
        matrices = op.kraus_matrices() if isinstance(op, qml.operation.Channel) else None
        matrices = matrices or [(op.base if isinstance(op, qml.ops.Conditional) else op).matrix()]
        found = [
            (seen, rho)
            if isinstance(op, qml.ops.Conditional) and not op.meas_val.concretize(seen)
            else (seen, through(matrices, op, rho))
            for seen, rho in found
        ]
    return found


def kept_state(circuit, wires, x):
    rho = sum(rho for _, rho in branches(qml.tape.make_qscript(circuit)(x), wires))
    return rho / np.trace(rho)


def widest(node, *args):
    return max(node.device.explain(tapes_of(node, *args)).states)


@settings(max_examples=8)
@given(seeds)
def test_random_programs(seed):
    wires = ["a", 0, 2]

    def circuit(x):
        rng, outcomes = np.random.default_rng(seed), []
        random_circuit(seed, wires, 1)(x)
        for _ in range(4):
            wire, postselect = pick(rng, wires), pick(rng, [None, None, 0, 1])
            if postselect is not None:
                qml.RY(x[0] + 1, wire)
            outcomes.append(qml.measure(wire, reset=rng.random() < 0.5, postselect=postselect))
            condition = pick(rng, [pick(rng, outcomes), outcomes[0] + outcomes[-1] == 1])
            qml.cond(condition, qml.RX, qml.RY)(x[1], pick(rng, wires))
        return outcomes

    def reported(x):
        outcomes = circuit(x)
        return qml.expval(outcomes[1] + 2 * outcomes[3]), qml.density_matrix(wires[1:])

    close(qnode(circuit, lambda: qml.density_matrix(wires))(X), kept_state(circuit, wires, X))
    gradient = qml.grad(qnode(circuit, qml.Y(0)))(POINT)
    matrix = qml.matrix(qml.Y(0), wires)
    along = slopes(lambda t: np.trace(kept_state(circuit, wires, X + t) @ matrix).real, [0.0])
    close(sum(gradient), along[0], 1e-7)
    tape = qml.tape.make_qscript(reported)(X)
    found = [
        (tape.measurements[0].mv.concretize(s), r.trace().real) for s, r in branches(tape, wires)
    ]
    values, weights = np.array(found).T
    mean, reduced = qml.QNode(reported, qml.device("esd.mixed"))(X)
    close(mean, np.average(values, weights=weights))
    close(reduced, qml.math.reduce_dm(kept_state(circuit, wires, X), [1, 2]))


@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.parametrize("options", [{}, {"reset": True}, {"postselect": 1, "reset": True}])
def test_unread_measurements_cost_no_wire(options, on_device):
    def circuit(x):
        for _ in range(14 if options.get("postselect") is None else 6):
            qml.RY(x[0] + 1, 0)
            qml.CNOT([0, 1])
            qml.measure(0, **options)

    noise, device = noise_models.depolarizing(0.01, 0.02), qml.device("esd.mixed")
    measure = lambda: qml.density_matrix([0, 1])  # noqa: E731
    node = qnode(circuit, measure, qml.add_noise(device, noise) if on_device else device)
    assert widest(node, X) <= 2
    assert np.isfinite(node(X)).all()
    if on_device and "postselect" not in options:
        close(node(X), qml.add_noise(qnode(circuit, measure), noise)(X))


@pytest.mark.parametrize(("target", "width"), [(1, 2), (0, 3)])
def test_outcomes_that_are_read_share_a_wire(target, width):
    def circuit():
        for _ in range(20):
            qml.IsingXX(0.8, [0, 1])
            qml.cond(qml.measure(0, reset=True), qml.RY)(0.4, target)

    assert widest(qnode(circuit, lambda: qml.probs([0, 1]))) == width


def test_feedforward_under_noise_on_the_device():
    def circuit():
        qml.RY(1.0, 0)
        outcome = qml.measure(0, reset=True)
        qml.cond(outcome, qml.X)(1)
        return qml.expval(outcome), qml.probs([0, 1])

    ours, theirs = (
        qml.QNode(circuit, qml.add_noise(qml.device(name), noise_models.ion_trap(0.01)))()
        for name in ("esd.mixed", "default.mixed")
    )
    close(flat(ours), flat(theirs))


def heralded(angle):
    qml.RY(angle, 0)
    qml.CRY(1.0, [0, 1])
    qml.measure(0, postselect=1)


@pytest.mark.parametrize("state", [[1, 0], [0.6, 0, 0, 0.8j]])
def test_projectors_among_the_operations(state):
    def circuit(x):
        random_circuit(0, [0, 1, 2], 1)(x)
        qml.Projector(np.array(state), [2, 0])

    close(
        qnode(circuit, lambda: qml.density_matrix(1))(X),
        qml.math.reduce_dm(kept_state(circuit, [0, 1, 2], X), [1]),
    )


@pytest.mark.parametrize("mode", [None, "hw-like", "fill-shots"])
def test_shots_are_discarded_as_on_default_qubit(mode):
    def measure():
        return qml.sample(wires=1), qml.counts(qml.H(1)), qml.expval(qml.Z(1))

    device = qml.device("esd.mixed", seed=0)
    node = qnode(heralded, measure, device, shots=[20_000] * 2, postselect_mode=mode)
    for samples, counts, mean in node(np.pi / 3):
        assert len(samples) == sum(counts.values())
        close(len(samples), 20_000 if mode == "fill-shots" else 5000, 300)
        close(mean, np.cos(1), 0.05)
    counts = qnode(
        heralded, lambda: qml.counts(wires=1), device, shots=20_000, postselect_mode=mode
    )
    close(sum(counts(np.pi / 3).values()), 20_000 if mode == "fill-shots" else 5000, 300)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_shot_is_kept():
    def measure():
        return qml.sample(wires=1), qml.counts(wires=1), qml.expval(qml.Z(1)), qml.probs(1)

    device = qml.device("esd.mixed", seed=0)
    samples, counts, *statistics = qnode(heralded, measure, device, shots=5)(1e-3)
    assert len(samples) == len(counts) == 0
    assert np.isnan(flat(statistics)).all()
    assert np.isnan(qnode(heralded, lambda: qml.probs(1), device, shots=5)(1e-3)).all()


@pytest.mark.parametrize("shots", [None, 50_000])
def test_broadcasting(shots):
    node = qnode(heralded, qml.X(1), qml.device("esd.mixed", seed=0), shots=shots)
    close(node(np.array([1.0, 2.0])), [np.sin(1)] * 2, 0.02 if shots else 1e-12)
    with pytest.raises(ValueError, match="probability zero"):
        node(np.array([1.0, 0.0]))


def test_an_impossible_outcome_far_from_what_is_measured():
    def circuit():
        qml.RX(np.pi, 5)
        qml.measure(5, postselect=0)

    with pytest.raises(ValueError, match="probability zero"):
        qnode(circuit, qml.Z(0))()


@pytest.mark.parametrize("shots", [None, 100_000])
def test_shift_rules_are_used_only_where_they_hold(shots):
    def circuit(before, after):
        qml.RY(before, 0)
        qml.CRY(1.0, [0, 1])
        qml.measure(1, postselect=0)
        qml.RY(after, 0)

    device, exact = qml.device("esd.mixed", seed=0), qnode(circuit, qml.Z(0))
    node = qnode(circuit, qml.Z(0), device, shots=shots, diff_method="parameter-shift")
    fixed, trained = 1.0, qml.numpy.array(0.4)
    close(qml.grad(node)(fixed, trained), qml.grad(exact)(fixed, trained), 0.02 if shots else 1e-12)
    with pytest.raises(ValueError, match="before a postselection"):
        qml.grad(node)(trained, fixed)
    node = node.update(diff_method="finite-diff", gradient_kwargs={"h": 0.1})
    close(qml.grad(node)(trained, fixed), qml.grad(exact)(trained, fixed), 0.1)


def test_discarded_samples_are_marked_under_jit():
    node = qnode(heralded, lambda: qml.sample(wires=1), qml.device("esd.mixed", seed=0), shots=400)
    samples = np.asarray(jax.jit(node)(np.pi / 2))
    assert samples.shape == (400, 1)
    close(np.mean(samples >= 0), 0.5, 0.1)
