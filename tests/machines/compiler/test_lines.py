from itertools import pairwise, permutations

import numpy as np
import pennylane as qml
import pytest
from chains import bonds
from hypothesis import given, settings
from qiskit_ibm_runtime import fake_provider
from reference import qnode, seeds, tapes_of

from pennylane_esd import Machine
from pennylane_esd.machines.compiler.lines import cheapest_line


@settings(max_examples=20)
@given(seeds)
def test_the_line_is_the_cheapest_that_there_is(seed):
    rng = np.random.default_rng(seed)
    length, is_ring = int(rng.integers(4, 7)), bool(rng.integers(2))
    of_qubits = np.where(rng.random(7) < 0.1, np.inf, rng.random(7))
    of_pairs = np.triu(np.where(rng.random((7, 7)) < 0.5, np.inf, rng.random((7, 7))))
    of_pairs = of_pairs + of_pairs.T

    def cost(line):
        around = [*line, line[0]] if is_ring else line
        return of_qubits[list(line)].sum() + sum(of_pairs[pair] for pair in pairwise(around))

    least = min(map(cost, permutations(range(7), length)))
    line = cheapest_line(of_qubits, of_pairs, length, is_ring)
    assert (line is None) == (least == np.inf)
    assert line is None or (len(set(line)) == length and cost(line) <= 1.011 * least)


@pytest.mark.parametrize(
    ("backend", "length", "ring"),
    [("FakeMarrakesh", 100, False), ("FakeFez", 100, False), ("FakeFez", 20, True)],
)
def test_a_long_line_takes_no_swap(backend, length, ring):
    machine = Machine.from_qiskit(getattr(fake_provider, backend)())
    wires = np.random.default_rng(0).permutation(length).tolist()

    def circuit():
        for pair in bonds(wires, ring) * 2:
            qml.IsingZZ(0.3, pair)
            qml.RX(0.2, pair[0])

    (tape,) = tapes_of(machine.compile(qnode(circuit, lambda: qml.sample(wires=wires), shots=1)))
    pairs = [tuple(sorted(op.wires)) for op in tape.operations if len(op.wires) == 2]
    assert len(pairs) == 4 * (length - 1 + ring)
    assert set(pairs) <= set(machine.couplings)
