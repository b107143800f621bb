"""Patterns, gate sets, twirls, layouts and reuse."""

from functools import reduce
from math import factorial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    POINT,
    close,
    mitigated,
    qnode,
    random_circuit,
    random_sum,
    seeds,
    state_of,
    tapes_of,
)

from pennylane_esd import Ancilla, Joint, derangements, esd, noise_models
from pennylane_esd.mitigation.schemes import gate_sets

X = np.array(POINT)
TABLE_I = {
    "crx": (6, 5, 4),
    "crz": (6, 5, 4),
    "xx": (6, 5, 4),
    "pswap": (6, 5, 4),
    "xxx": (6, 3, 3),
    "ccp": (3, 2, 3),
    "cnot": (7, 5, 4),
}
ALLOWED = {
    "crx": {"CRX", "RY", "RZ"},
    "crz": {"CRZ", "RX", "RY", "RZ"},
    "xx": {"IsingXX", "RY", "RZ"},
    "pswap": {"QubitUnitary", "RX", "RY", "RZ"},
    "xxx": {"PauliRot", "IsingXX", "RY", "RZ"},
    "ccp": {"CCZ", "CRZ", "RX", "RY"},
    "cnot": {"CNOT", "RX", "RY", "RZ"},
}


@st.composite
def experiments(draw):
    n_copies = draw(st.integers(2, 4))
    options = {
        "gate_set": draw(st.sampled_from([None, *TABLE_I])),
        "seed": draw(st.integers(0, 99)),
    }
    special = draw(st.sampled_from(["pattern", "reuse_qubits", "walk"]))
    if special == "walk":
        return 2, draw(st.sampled_from([Joint, Ancilla]))(walk=True, **options)
    tree = [(draw(st.integers(0, k - 1)), k) for k in range(1, n_copies)]
    patterns = st.sampled_from(["chain", "star", "random"]) | st.permutations(tree)
    options |= {
        special: draw(patterns) if special == "pattern" else True,
        "twirls": draw(st.integers(0, 2)),
    }
    carrier = draw(st.none() | st.integers(0, n_copies - 1))
    return n_copies, draw(
        st.sampled_from([Joint(**options), Ancilla(observable_register=carrier, **options)])
    )


@settings(max_examples=120)
@given(seeds, st.integers(1, 3), experiments())
def test_every_ideal_bridge_gives_the_same_value(seed, width, experiment):
    n_copies, scheme = experiment
    wires = list(range(width))
    circuit, observable = random_circuit(seed, wires, 1), random_sum(seed, wires, 2)
    expected = mitigated(state_of(circuit, wires, X), observable, wires, n_copies)
    close(esd(qnode(circuit, observable), n_copies, scheme=scheme)(X), expected)


def count(tape, least=2):
    return sum(len(op.wires) >= least for op in tape.operations)


def bridges(width, observable, n_copies=2, shots=None, **options):
    tape = qml.tape.QuantumScript(
        [qml.I(wire) for wire in range(width)], [qml.expval(observable)], shots
    )
    return esd(tape, n_copies, **options)[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name, kinds in gate_sets.stored_circuits().items() for kind in kinds],
)
def test_stored_circuit(name, kind):
    ops = gate_sets.NativeGates(name, line=False)._stored(kind, [0, 1, 2])
    target = {
        "A": [qml.CSWAP([0, 1, 2])],
        "B": [qml.CSWAP([0, 1, 2])],
        "C": [qml.CSWAP([0, 1, 2]), qml.CNOT([0, 1])],
        "CX": [qml.CNOT([0, 1])],
    }[kind.removesuffix("-line")]
    ours, theirs = (
        qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1, 2]) for gates in (ops, target)
    )
    left_over = ours @ theirs.conj().T
    free = (
        left_over[:4, :4]
        if kind.removesuffix("-line") in ("B", "C")
        else left_over[0, 0] * np.eye(4)
    )
    close(left_over, np.kron(np.eye(2), free), 1e-12)
    assert {op.name for op in ops} <= ALLOWED[name]
    if kind in ("A", "B", "C"):
        assert sum(len(op.wires) > 1 for op in ops) <= TABLE_I[name]["ABC".index(kind)]


def test_pswap_is_the_papers_gate():
    generator = 0.3 * (qml.X(0) @ qml.X(1) + qml.Y(0) @ qml.Y(1)) + 0.8 * qml.Z(0) @ qml.Z(1)
    close(
        qml.matrix(gate_sets._gate("pSWAP", [0, 1], [0.3, 0.8])),
        qml.matrix(qml.exp(generator, -0.5j)),
    )


@pytest.mark.parametrize("name", TABLE_I)
def test_a_native_bridge_has_only_native_gates(name):
    for tape in bridges(
        3, qml.X(0) @ qml.Y(1) @ qml.Z(2), 3, scheme=Ancilla(gate_set=name, twirls=3)
    ):
        assert {op.name for op in tape.operations} <= ALLOWED[name] | {"Identity"}


def test_entangling_gates_of_the_papers_ring():
    tapes = bridges(6, qml.Z(0) + qml.Y(1) @ qml.Y(2), scheme=Ancilla(gate_set="xx"))
    assert list(map(count, tapes)) == [29, 28, 30]


def test_cheaper_types_are_used_only_where_valid():
    assert count(bridges(2, qml.Z(0), 3, scheme=Ancilla(gate_set="xx"))[0]) == 6 + 4 + 6 + 5
    assert count(bridges(2, qml.Z(0), 4, scheme=Ancilla(gate_set="xx"))[1]) == 2 * (6 + 6 + 5)
    assert count(bridges(2, qml.Z(0), scheme=Joint(gate_set="xx"))[0]) == 6 + 5


@pytest.mark.parametrize("scheme", ["joint", "ancilla"])
def test_number_of_controlled_swaps(scheme):
    assert [count(tape, 3) for tape in bridges(5, qml.Z(0), 4, scheme=scheme)][-1] == 5 * 3


def test_chain_takes_two_rounds_of_neighbours():
    (tape,) = bridges(1, qml.Z(0), 5)
    assert [op.wires[1:].tolist() for op in tape.operations if op.name == "CSWAP"] == [
        [0, 1],
        [2, 3],
        [1, 2],
        [3, 4],
    ]


@pytest.mark.parametrize("n_copies", [2, 3, 4, 5])
def test_all_derangements_are_listed(n_copies):
    def permutation(pattern):
        return tuple(
            reduce(lambda at, pair: {pair[0]: pair[1], pair[1]: pair[0]}.get(at, at), pattern, r)
            for r in range(n_copies)
        )

    distinct = set(map(permutation, derangements(n_copies)))
    assert len(distinct) == factorial(n_copies - 1)
    for image in distinct:
        assert (
            len(
                {
                    reduce(lambda at, _, image=image: image[at], range(steps), 0)
                    for steps in range(n_copies)
                }
            )
            == n_copies
        )


@pytest.mark.parametrize("options", [{"pattern": "random"}, {"twirls": 2}])
def test_seeds_fix_what_is_random(options):
    def gates(seed):
        return [
            [(op.name, op.wires) for op in tape.operations]
            for tape in bridges(2, qml.Z(0), 5, scheme=Joint(seed=seed, **options))
        ]

    assert gates(1) == gates(1) != gates(2)


def test_twirls_are_averaged_before_the_ratio():
    node = esd(
        qnode(random_circuit(0, [0, 1]), qml.Z(0)),
        scheme=Ancilla(twirls=3),
        bridge_noise=noise_models.ion_trap(0.02),
    )
    signs = np.array(qml.execute(tapes_of(node, X), qml.device("default.mixed")))[:, 1].reshape(
        2, 3
    )
    assert abs(node(X) - np.mean(signs[0] / signs[1])) > 1e-6
    close(node(X), signs[0].mean() / signs[1].mean())


@pytest.mark.parametrize("device", ["default.mixed", "esd.mixed"])
def test_reuse_fits_on_two_registers(device):
    circuit = random_circuit(0, [0, 1])
    node = esd(
        qnode(circuit, qml.Z(0), qml.device(device, wires=5)), 6, scheme=Joint(reuse_qubits=True)
    )
    close(node(X), mitigated(state_of(circuit, [0, 1], X), qml.Z(0), [0, 1], 6))


@pytest.mark.parametrize("options", [{"mcm_method": "tree-traversal"}, {"shots": 1000}])
def test_reuse_by_mid_circuit_resets(options):
    def circuit():
        qml.RY(1.0, 0)
        qml.CNOT([0, 1])

    plain = qnode(circuit, qml.Z(0), qml.device("default.qubit", wires=5, seed=0), **options)
    expected = mitigated(state_of(circuit, [0]), qml.Z(0), [0], 3)
    close(
        esd(plain, 3, register=[0], scheme=Joint(reuse_qubits=True))(),
        expected,
        0.1 if "shots" in options else 1e-10,
    )


@pytest.mark.parametrize("name", ["crx", "crz", "xx", "pswap", "cnot"])
@pytest.mark.parametrize("scheme", [Joint, Ancilla])
def test_a_walking_ancilla_touches_only_neighbours(name, scheme):
    place = {wire: (wire // 4, 1 + wire % 4) for wire in range(8)} | {8: (0, 0)}
    tape = bridges(4, qml.X(0) @ qml.Y(2), scheme=scheme(walk=True, gate_set=name))[0]
    for op in (op for op in tape.operations if len(op.wires) > 1):
        assert np.abs(np.subtract(*map(place.get, op.wires))).sum() == 1
    assert sum(op.name == "SWAP" for op in tape.operations) == 3


def test_circuits_that_each_scheme_needs():
    singles = qml.sum(*map(qml.Z, range(4)))
    mixed = singles + qml.X(0) + qml.X(1) @ qml.X(2)
    assert [len(bridges(4, mixed, shots=shots)) for shots in (None, 10)] == [1, 2]
    assert len(bridges(4, mixed, scheme="ancilla")) == 7
    assert len(bridges(4, mixed, scheme="ancilla", method="B", dominant_eigenvalue=1)) == 6
    assert len(bridges(4, mixed, shots=10, scheme="transversal")) == 3
    (tape,) = bridges(4, singles, shots=10, scheme="transversal")
    assert (
        len(tape.wires),
        count(tape),
        qml.tape.QuantumScript(tape.operations[8:]).graph.get_depth(),
    ) == (8, 4, 1)


def test_transversal_on_a_long_string():
    wires = list(range(6))
    circuit, observable = random_circuit(0, wires), qml.pauli.string_to_pauli_word("XYZZIX")
    close(
        esd(qnode(circuit, observable), scheme="transversal")(X),
        mitigated(state_of(circuit, wires, X), observable, wires, 2),
    )


@pytest.mark.parametrize("observable", [qml.Z(0), qml.X(0) @ qml.Z(1) + qml.Y(1)], ids=str)
def test_transversal_misreads_its_own_bits_without_shots(observable):
    def value(**options):
        device = qml.device("esd.mixed", seed=0, readout_prob=0.05)
        circuit = lambda: (qml.RY(0.7, 0), qml.CRX(1.0, [0, 1]), qml.DepolarizingChannel(0.15, 0))  # noqa: E731
        return esd(qnode(circuit, observable, device, **options), scheme="transversal")()

    close(value(), value(shots=10**10), 1e-4)


def test_wires_whose_hashes_collide_keep_their_gates():
    plain = qnode(lambda: (qml.RY(0.3, 0), qml.RY(2.0, 1)), qml.Z(0) + 2 * qml.Z(1))
    model = qml.NoiseModel(
        {qml.noise.op_eq("CSWAP"): lambda op, **_: qml.BitFlip(0.0, op.wires[0])}
    )
    node = esd(plain, scheme="ancilla", layout=[[1, 2], [-1, -2], 0], bridge_noise=model)
    close(node(), np.cos(0.3) + 2 * np.cos(2.0))
