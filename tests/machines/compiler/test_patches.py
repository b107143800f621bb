"""A circuit that fits the machine gets no SWAP, and no more gates than from Qiskit."""

from functools import cache

import networkx
import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime import fake_provider
from reference import close, qnode, tapes_of

from pennylane_esd import Machine, workloads


@cache
def machine_of(backend):
    return Machine.from_qiskit(getattr(fake_provider, backend)())


def gates_on(machine, circuit, wires):
    (tape,) = tapes_of(machine.compile(qnode(circuit, lambda: qml.sample(wires=wires), shots=1)))
    return [tuple(sorted(op.wires)) for op in tape.operations if len(op.wires) == 2]


@pytest.mark.parametrize(
    ("backend", "size", "is_a_tree"),
    [
        ("FakeFez", 150, False),
        ("FakeFez", 70, False),
        ("FakeFez", 90, True),
        ("FakeTorino", 110, False),
    ],
)
def test_a_patch_of_the_chip_takes_no_swap_under_any_labels(backend, size, is_a_tree):
    machine, rng = machine_of(backend), np.random.default_rng(size)
    readable = np.flatnonzero(np.sum(machine.readout, axis=1) < 0.9)
    chip = networkx.Graph(machine.couplings).subgraph(readable.tolist())
    qubits = {min(max(networkx.connected_components(chip), key=len))}
    while len(qubits) < size:
        qubits.add(int(rng.choice(sorted(networkx.node_boundary(chip, qubits)))))
    patch = chip.subgraph(qubits)
    patch = networkx.minimum_spanning_tree(patch) if is_a_tree else patch
    label = dict(zip(qubits, rng.permutation(size).tolist(), strict=True))

    def circuit():
        qml.H("alone")
        for a, b in patch.edges:
            qml.IsingZZ(0.3, [label[a], label[b]])

    pairs = gates_on(machine, circuit, [*range(size), "alone"])
    assert len(pairs) == 2 * len(patch.edges)
    assert set(pairs) <= set(machine.couplings)


def test_a_patch_is_taken_even_where_a_swap_would_have_less_error():
    errors = {(0, 1): 0.3, (0, 2): 0.3, (0, 3): 0.3, (3, 4): 1e-4, (4, 5): 1e-4, (5, 6): 1e-4}
    machine = Machine(7, {"RZ": 0, "SX": 0, "CZ": errors})
    star = lambda: [qml.CZ([0, leaf]) for leaf in (1, 2, 3)]  # noqa: E731
    assert sorted(gates_on(machine, star, range(4))) == [(0, 1), (0, 2), (0, 3)]


def xy():
    qml.X(0)
    qml.X(2)
    for bond in [(0, 1), (2, 3), (1, 2)] * 3:
        qml.IsingXX(0.25, bond)
        qml.IsingYY(0.25, bond)


@pytest.mark.parametrize(("circuit", "of_qiskit"), [(xy, 18), (lambda: workloads.h2(0.2), 23)])
def test_workloads_take_no_more_gates_than_from_qiskit(circuit, of_qiskit):
    assert len(gates_on(machine_of("FakeGuadalupeV2"), circuit, range(4))) <= of_qiskit


@pytest.mark.parametrize("entangler", ["CZ", "ISWAP", "IsingZZ"])
def test_swaps_that_make_a_circuit_fit_stay_and_others_go(entangler):
    line = Machine(4, {"RZ": 0, "RX": 0, entangler: 0}, couplings=[(0, 1), (1, 2), (2, 3)])

    def network(x):
        for wire in range(4):
            qml.RY(x * (1 + wire), wire)
        for pair in [(0, 1), (2, 3), (1, 2)] * 2:
            qml.SingleExcitation(x, pair)
            qml.SWAP(pair)

    plain, x = qnode(network, lambda: qml.probs(range(4)), "default.qubit"), qml.numpy.array(0.4)
    close(line.compile(plain)(x), plain(x))
    assert len(gates_on(line, lambda: network(x), range(4))) <= 18
