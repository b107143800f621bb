"""``Shadows(window=k)``, against the sum over windows of ``default.mixed``'s states."""

import pickle
import warnings

import numpy as np
import pennylane as qml
import pytest
from chains import bonds, cat, layer, local_terms, sum_over_windows
from reference import close, exact_counts, flat, qnode, slopes, tapes_of

from pennylane_esd import (
    Job,
    Machine,
    MitigationWarning,
    Shadows,
    correct_readout,
    esd,
    estimate,
    moments,
    noise_models,
    prepare,
    twirl,
    workloads,
    zne,
)

X = qml.numpy.array([0.7, 0.5])
SIX = list(range(6))
SHUFFLED = ["q", 4, 2.5, -1, "b", 0]


def windowed(node, size=3, n_copies=3, **options):
    return esd(node, n_copies, scheme=Shadows(window=size, **options), shot_split="auto")


def seeded(seed=0, **options):
    return qml.device("esd.mixed", seed=seed, **options)


@pytest.mark.parametrize(
    ("wires", "ring", "size", "n_copies"),
    [
        (SIX, False, 3, 2),
        (SIX, False, 5, 3),
        (SHUFFLED, False, 4, 5),
        (SIX, True, 3, 4),
        (SHUFFLED, True, 4, 2),
        (list(range(7)), True, 3, 2),
    ],
)
def test_the_value_is_the_sum_over_windows(wires, ring, size, n_copies):
    circuit, terms = layer(wires, ring), local_terms(wires, ring)
    node = windowed(qnode(circuit, qml.sum(*terms)), size, n_copies)
    with warnings.catch_warnings(action="ignore"):  # a ring of six has no qubits that are far apart
        close(node(X), sum_over_windows(circuit, terms, wires, size, n_copies, X, ring=ring))


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_so_is_the_gradient(method, ring):
    circuit, terms = layer(SIX, ring), local_terms(SIX, ring)
    node = windowed(qnode(circuit, qml.sum(*terms), diff_method=method))
    expected = slopes(lambda x: sum_over_windows(circuit, terms, SIX, 3, 3, x, ring=ring), X)
    close(qml.grad(node)(X), expected, 1e-8)


@pytest.mark.parametrize("framework", ["torch", pytest.param("jax", marks=pytest.mark.slow)])
def test_the_gradient_in_other_frameworks(framework):
    node = windowed(
        qnode(layer(SIX[:4]), qml.sum(*local_terms(SIX[:4])), seeded(readout_prob=0.05))
    )
    node = correct_readout(node)
    if framework == "torch":
        import torch

        gradient = torch.autograd.functional.jacobian(node, torch.tensor(X))
    else:
        import jax

        gradient = jax.grad(node)(jax.numpy.array(X))
    close(gradient, slopes(node, X), 1e-6)


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.slow
def test_the_gradient_with_shots(twirled):
    wires = SIX[:4]
    node = qnode(layer(wires), qml.sum(*local_terms(wires)), seeded())
    stack = (lambda node: twirl(windowed(node))) if twirled else windowed
    exact = qml.grad(windowed(node))(X)  # twirls leave depolarising noise as it is
    close(qml.grad(stack(qml.set_shots(node, 10**6)))(X), exact, 0.05)


def test_a_wide_gradient_goes_through_the_sweep():
    wires = list(range(40))
    node = windowed(qnode(layer(wires), qml.sum(*local_terms(wires))))
    assert set(node.device.explain(tapes_of(node, X)).plans) == {"sweep"}
    close(qml.grad(node)(X).sum(), slopes(lambda t: node(X + t), [0.0])[0], 1e-7)


@pytest.mark.parametrize(("length", "ring", "size"), [(9, False, 6), (10, True, 6)])
@pytest.mark.slow
def test_without_noise_it_is_exact_once_the_window_spans_the_correlations(length, ring, size):
    """The light cone of each term has up to four qubits, so it reaches no overlap's two ends."""
    wires = list(range(length))
    circuit, observable = layer(wires, ring, noise=0), qml.sum(*local_terms(wires, ring))
    close(
        windowed(qnode(circuit, observable), size)(X),
        qnode(circuit, observable, "default.qubit")(X),
        1e-9,
    )


@pytest.mark.parametrize("ring", [False, True])
def test_two_ising_layers_need_five_qubits(ring):
    pairs = bonds(range(12), ring)

    def circuit():
        for wire in range(12):
            qml.H(wire)
        for coupling, field in [(-0.4, -1.2), (-0.6, -0.5)]:
            for pair in pairs:
                qml.IsingZZ(coupling, pair)
            for wire in range(12):
                qml.RX(field, wire)

    observable = qml.sum(*map(qml.X, range(12)), *(qml.Z(a) @ qml.Z(b) for a, b in pairs))
    exact = qnode(circuit, observable, "default.qubit")()
    close(windowed(qnode(circuit, observable), 5)(), exact, 1e-9)
    assert abs(windowed(qnode(circuit, observable), 4)() - exact) > 1e-7


@pytest.mark.parametrize("size", [4, 9])
@pytest.mark.parametrize("ring", [False, True])
def test_a_window_of_the_whole_register_is_plain_shadows(ring, size):
    wires = SIX[:4]
    node = qnode(layer(wires, ring), qml.sum(*local_terms(wires, ring)))
    close(windowed(node, size)(X), esd(node, 3, scheme="shadows")(X), 0)


def test_a_small_ring_counts_a_term_once_though_two_runs_of_windows_hold_it():
    def product_state():
        for wire in SIX:
            qml.RY(0.4, wire)

    close(windowed(qnode(product_state, qml.Z(0) @ qml.Z(3)), 4, ring=True)(), np.cos(0.4) ** 2)


def test_all_kinds_of_measurement_and_a_broadcast():
    def measure():
        return qml.expval(qml.X(2) + 3 * qml.I(0)), qml.var(qml.Z(1) + qml.Z(2)), qml.probs([4, 3])

    node, points = qnode(layer(SIX, noise=0), measure), np.array([[0.7, 0.2], [0.5, 0.4]])
    close(flat(windowed(node, 5)(points)), flat(node(points)), 1e-9)


def test_copies_may_differ():
    def flipped(*probabilities):
        noise = [
            qml.NoiseModel({qml.noise.op_eq(qml.X): qml.noise.partial_wires(qml.BitFlip, p)})
            for p in probabilities
        ]
        node = qnode(lambda: [qml.X(wire) for wire in SIX], qml.Z(2))
        return esd(node, scheme=Shadows(window=3), copy_noise=noise)()

    close(flipped(0.1, 0.3), (0.1 * 0.3 - 0.9 * 0.7) / (0.1 * 0.3 + 0.9 * 0.7))


def test_noise_on_the_device_does_not_reach_the_changes_of_basis():
    noise = noise_models.depolarizing(0.01, 0.02)

    def circuit():
        for wire in SIX:
            qml.RY(0.3 + wire, wire)
        for pair in bonds(SIX):
            qml.CZ(pair)

    observable = qml.sum(*local_terms(SIX))
    on_the_tape = windowed(qml.add_noise(qnode(circuit, observable), noise))()
    close(windowed(qnode(circuit, observable, qml.add_noise(seeded(), noise)))(), on_the_tape)


@pytest.mark.parametrize("device", ["default.qubit", "default.mixed", "lightning.qubit"])
def test_other_devices_give_all_windows_the_same_shots(device):
    wires = SIX[:4]
    node = qnode(
        layer(wires, noise=0), qml.sum(*local_terms(wires)), qml.device(device, wires=4, seed=0)
    )
    sampled = windowed(qml.set_shots(node, 200_000), n_copies=2)
    result = estimate(sampled)(X)
    close([result.value, sampled(X)], [node(X)] * 2, 4 * result.stderr)
    first, second, _ = qml.execute(tapes_of(sampled, X)[:1], node.device)[0]
    close(first.reshape(2, 4).sum(axis=0), second.reshape(4, 2).sum(axis=1))


def test_the_user_may_give_the_order():
    def circuit(x):
        layer(SHUFFLED)(x)
        qml.IsingXX(0.05, ["q", 2.5])

    terms = local_terms(SHUFFLED)
    node = windowed(qnode(circuit, qml.sum(*terms)), order=SHUFFLED)
    close(node(X), sum_over_windows(circuit, terms, SHUFFLED, 3, 3, X))


def test_templates_and_idle_wires_have_their_order_too():
    def circuit():
        qml.BasisState(np.array([1, 0, 1, 0, 0]), SIX[:5])
        qml.CommutingEvolution(qml.dot([1.0, 1.0], [qml.X(1) @ qml.X(0), qml.X(1) @ qml.X(2)]), 0.2)
        qml.H(5)

    node = qnode(circuit, qml.Z(1) @ qml.Z(2) + qml.Z(4) @ qml.X(5))
    close(windowed(node)(), node())


def test_it_composes_with_every_step():
    machine = Machine(
        7,
        {"RZ": 0, "SX": 3e-4, "CZ": 0.01},
        couplings=bonds(range(7)),
        readout=(0.02, 0.05),
        coherent=0.3,
    )
    observable = workloads.tfim_hamiltonian(6, 2)

    def circuit():
        workloads.tfim(workloads.chain_angles(), 6)

    exact = qnode(circuit, observable)()
    compiled = machine.compile(windowed(qnode(circuit, observable, machine.device()), 4, 4))
    assert abs(twirl(compiled)() - exact) > 0.01
    assert abs(correct_readout(compiled)() - exact) > 0.05
    close(correct_readout(twirl(compiled))(), exact, 0.005)
    close(correct_readout(twirl(zne(compiled, [1, 3], target="circuit")))(), exact, 0.01)


def test_wide_twirled_rows_are_the_circuits_that_they_stand_for():
    machine = Machine(
        12,
        {"RZ": 0, "SX": 3e-4, "CZ": 0.01},
        couplings=bonds(range(12)),
        readout=0.03,
        coherent=0.3,
    )
    node = qnode(
        lambda: workloads.tfim([-0.4, -0.7], 12),
        workloads.tfim_hamiltonian(12, 2),
        machine.device(seed=0),
    )

    def stack(node):
        return correct_readout(twirl(machine.compile(windowed(node))))

    sampled = stack(qml.set_shots(node, 100_000))
    with qml.Tracker(node.device) as tracker:
        result = estimate(sampled)()
    assert tracker.totals["simulations"] == 3 < result.circuits
    close([result.value, sampled()], [stack(node)()] * 2, 4 * result.stderr)


def test_estimate_reports_the_shift_from_the_shorter_window():
    circuit, terms = layer(SIX), local_terms(SIX)
    node = qnode(circuit, qml.sum(*terms), seeded())
    for size in (3, 4):
        larger, smaller = (sum_over_windows(circuit, terms, SIX, k, 3, X) for k in (size, size - 1))
        close(estimate(windowed(node, size))(X).window_shift, larger - smaller)
        result = estimate(windowed(qml.set_shots(node, 10**6), size))(X)
        close(result.window_shift, larger - smaller, 4 * result.window_shift_stderr)
        assert "shift from k − 1 to k" in repr(result)
        assert result.trace is None
    assert "may move it again" in " ".join(repr(estimate(windowed(node))(X)).split())
    with warnings.catch_warnings(action="ignore"):
        assert estimate(windowed(node, 2))(X).window_shift is None
        of_sites = estimate(windowed(qnode(circuit, terms[2]), 2))(X)
    close(
        of_sites.value - of_sites.window_shift, sum_over_windows(circuit, terms[2:3], SIX, 1, 3, X)
    )


@pytest.mark.parametrize("shots", [None, 10**6])
def test_a_term_that_fits_no_smaller_window_has_its_whole_correction_as_bias(shots):
    wires, bond = SIX[:4], qml.Z(1) @ qml.Y(2)
    node = qnode(layer(wires), bond, seeded())
    correction = sum_over_windows(layer(wires), [bond], wires, 2, 3, X) - node(X)
    result = estimate(windowed(qml.set_shots(node, shots), 2))(X)
    close(result.bias, abs(correction), 0.005 if shots else 1e-9)
    assert abs(correction) > 0.015


@pytest.mark.parametrize("shots", [None, 20_000])
@pytest.mark.parametrize(("length", "size", "ring"), [(4, 3, False), (5, 4, True), (30, 2, False)])
def test_a_cat_state_with_unequal_weights_warns(length, size, ring, shots):
    node = windowed(qnode(cat, qml.Z(1), seeded(), shots=shots), size, ring=ring)
    with pytest.warns(MitigationWarning, match=r"past a window of .*⟨Z\(\d+\) Z"):
        node(length)
    with pytest.warns(MitigationWarning, match="past a window"):
        result = estimate(node)(length)
    assert result.value > 0.9  # where the truth is 0.6
    close(result.window_shift, 0, 0.05)


@pytest.mark.slow
def test_a_window_whose_ends_meet_around_a_ring_warns():
    def circuit():
        for wire in range(7):
            qml.RY(0.8, wire)
        for pair in bonds(range(7), ring=True):
            qml.IsingZZ(0.9, pair)

    node = qnode(circuit, qml.sum(*map(qml.X, range(7))))
    close(windowed(node, 5, 2)(), node())
    with pytest.warns(MitigationWarning, match="ends meet the other way round"):
        assert abs(windowed(node, 6, 2)() - node()) > 0.2


def test_a_template_closes_a_ring_whose_order_is_given():
    generator = qml.sum(*(qml.X(a) @ qml.X(b) for a, b in bonds(range(8), ring=True)))
    node = qnode(lambda: qml.ApproxTimeEvolution(generator, 0.15, 1), qml.Z(0))
    close(windowed(node, 4, order=range(8))(), node())


def test_each_element_of_a_broadcast_has_all_its_pairs_checked():
    def circuit(angles):
        for wire in range(12):
            qml.RY(angles * (wire == 0), wire)
        qml.CNOT([0, 11])

    node = windowed(qnode(circuit, qml.Z(0), seeded(), shots=10**5), order=range(12), ring=False)
    with pytest.warns(MitigationWarning) as caught:
        estimate(node)(np.array([0.0, 0.9]))
    assert any("X(0) X(11)" in str(warning.message) for warning in caught)


def test_even_a_faint_cat_warns():
    with pytest.warns(MitigationWarning, match="past a window"):
        estimate(windowed(qnode(cat, qml.Z(1), seeded(), shots=200_000)))(8, 0.99)


@pytest.mark.parametrize("size", [3, 4])
def test_so_does_one_that_no_single_pair_shows(size):
    node = qnode(cat, qml.Z(1), seeded(readout_prob=0.02), shots=200_000)
    with pytest.warns(MitigationWarning, match="distant qubits flip together"):
        estimate(windowed(node, size))(12, 0.999)
    close(estimate(windowed(node, size))(12, 1.0).value, 1, 0.002)


def test_the_shots_show_a_lone_pair_at_any_distance():
    def far_pair():
        cat(2)
        qml.H(1)
        for wire in range(1, 19):
            qml.SWAP([wire, wire + 1])

    node = correct_readout(windowed(qnode(far_pair, qml.Z(0), seeded(), shots=20_000)))
    with pytest.warns(MitigationWarning, match=r"⟨[XYZ]\(0\) [XYZ]\(19\)⟩"):
        estimate(node)()


@pytest.mark.parametrize("shots", [3000, 300_000])
@pytest.mark.slow
def test_short_correlations_do_not_warn(shots):
    """The suite turns the warning into an error. A qubit in |0⟩ has only rare events."""

    def circuit():
        workloads.tfim(workloads.chain_angles(), 10)

    observable = qml.Z(4) @ qml.Z(5) + qml.Z(10) + qml.Z(15)
    node = windowed(qnode(circuit, observable, seeded(readout_prob=0.02), shots=shots), n_copies=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", MitigationWarning)
        for stack in (node, correct_readout(node)):
            close([stack(), estimate(stack)().value], [2.25] * 2, 0.25)


def test_a_job_gives_the_value_and_the_warning(tmp_path):
    wires = SHUFFLED[:2] + SHUFFLED[3:]
    plain = qnode(layer(wires, noise=0), qml.sum(*local_terms(wires)), shots=10**5)
    prepare(twirl(windowed(plain), 2))(X).save(tmp_path / "job.json")
    job = Job.load(tmp_path / "job.json")
    with pytest.warns(MitigationWarning, match="very same counts"):
        close(job.result(exact_counts(job)).value, windowed(qml.set_shots(plain, None))(X), 1e-6)
    job = prepare(windowed(qnode(cat, qml.Z(0), shots=10**5)))(5)
    with pytest.warns(MitigationWarning) as caught:
        job.result(exact_counts(job))
    assert any("past a window" in str(warning.message) for warning in caught)


def star():
    for wire in (1, 2, 3):
        qml.CNOT([0, wire])


@pytest.mark.parametrize(
    ("circuit", "observable", "options", "message"),
    [
        (star, qml.Z(0), {"ring": True}, "gates branch"),
        (star, qml.Z(0), {"graph": [(0, 1), (0, "b")]}, "graph has the wire 'b'"),
        (star, qml.Z(1) @ qml.Z(2) @ qml.Z(3), {}, r"term Z\(1\) @ .* fits into no window"),
        (lambda: qml.QFT(range(40)), qml.Z(0), {"size": 6}, "too many windows.*has 39 neighbours"),
        (lambda: cat(8), qml.X(1) @ qml.Z(4), {}, r"term X\(1\) @ Z\(4\) fits into no window of 3"),
        (lambda: cat(8), qml.Z(0) @ qml.Z(7), {}, "pass ring=True"),
        (lambda: cat(40), qml.prod(*map(qml.X, range(40))), {}, r"X\(2\) @ … @ X\(39\)"),
        (lambda: cat(4), qml.Z(0), {"order": [0, 1, 2]}, r"lacks \[3\]"),
        (lambda: cat(4), qml.Z(0), {"order": [0, 1, 2, 3, 9]}, r"also has \[9\]"),
        (lambda: cat(4), qml.Z(0), {"order": [0, 1, 2, 3, 3]}, "repeats a wire"),
        (lambda: cat(3), qml.Z(0), {"order": [9, 9]}, r"lacks \[0, 1, 2\]"),
        (lambda: cat(20), qml.Z(0), {"size": 9}, "at most 8 qubits"),
        (lambda: cat(100), qml.Z(0), {"size": 7}, "3 copies × 94 windows × 2,187 bases"),
    ],
)
def test_what_has_no_windows_is_refused_by_name(circuit, observable, options, message):
    with pytest.raises(ValueError, match=message):
        windowed(qnode(circuit, observable), **options)()


def test_what_needs_the_whole_state_is_refused():
    node, scheme = qnode(lambda: cat(5), qml.Z(0)), Shadows(window=3)
    for whole in (
        esd(node, scheme=scheme, method="B", dominant_eigenvalue=1),
        moments(node, scheme=scheme),
    ):
        with pytest.raises(ValueError, match="never see that of the whole state"):
            whole()


def test_readout_noise_that_would_part_the_windows_is_refused():
    def misread(mp, **_):
        for wire in mp.wires:
            qml.BitFlip(0.1, wire)

    noise = qml.NoiseModel(
        {}, {qml.noise.meas_eq(qml.probs) | qml.noise.meas_eq(qml.expval): misread}
    )
    with pytest.raises(ValueError, match="differs between the windows"):
        qml.add_noise(windowed(qnode(layer(SIX), qml.Z(0), shots=1000)), noise)(X)


@pytest.mark.parametrize(
    "options",
    [
        {"window": 1},
        {"window": 2.0},
        {"ring": True},
        {"window": 2, "ring": 1},
        {"window": 2, "order": {1}},
        {"graph": [(0, 1)]},
        {"window": 2, "graph": [(0, 1)], "ring": True},
        {"window": 2, "graph": [0, 1]},
        {"window": 2, "graph": [(0, 0)]},
        {"window": 2, "graph": 3},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match="|".join(options)):
        Shadows(**options)


def test_the_scheme_is_a_value():
    scheme = Shadows(window=3, order=np.arange(4))
    assert pickle.loads(pickle.dumps(scheme)) == scheme == Shadows(window=3, order=range(4))
    assert (repr(Shadows()), repr(scheme)) == ("Shadows()", "Shadows(window=3, order=(0, 1, 2, 3))")
