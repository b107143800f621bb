from itertools import product

import numpy as np
import pennylane as qml
import pytest
from chains import cat, layer, local_terms, sum_over_windows
from reference import close, qnode

from pennylane_esd import MitigationWarning, ReadoutCalibration, distill

X = [0.7, 0.5]
TO_Z = {"X": qml.H, "Y": lambda wire: qml.RX(np.pi / 2, wire), "Z": qml.I}


def measured(circuit, bases, shots, **options):
    """Each basis with its counts, qubit 0 first."""
    device = qml.device("esd.mixed", seed=0, **options)

    def counts(basis):
        def turned():
            circuit()
            for wire, letter in enumerate(basis):
                TO_Z[letter](wire)

        return qnode(turned, lambda: qml.counts(wires=range(len(basis))), device, shots=shots)()

    return {basis: counts(basis) for basis in bases}


def repeating(length, size):
    return [("".join(letters) * length)[:length] for letters in product("XYZ", repeat=size)]


@pytest.mark.parametrize(("length", "ring"), [(7, False), (6, True)])
def test_many_shots_give_the_sum_over_windows(length, ring):
    wires = list(range(length))
    circuit, terms = layer(wires, ring), local_terms(wires, ring)
    data = measured(lambda: circuit(X), repeating(length, 3), 10**12)
    result = distill(data, qml.sum(*terms), 3, "pennylane", window=3, ring=ring)
    larger, smaller = (sum_over_windows(circuit, terms, wires, k, 3, X, ring=ring) for k in (3, 2))
    close([result.value, result.window_shift], [larger, larger - smaller], 1e-5)
    assert (result.shots, result.circuits) == (27 * 10**12, 27)


def test_the_orders_of_bits_and_wires_and_a_calibration():
    order = [3, 0, 4, 1, 2]
    circuit, terms = layer(order), local_terms(order)
    bases = ["".join(basis[order.index(w)] for w in range(5)) for basis in repeating(5, 3)]
    data = measured(lambda: circuit(X), bases, 10**12, readout_prob=0.05)
    mirrored = {b[::-1]: {key[::-1]: n for key, n in counts.items()} for b, counts in data.items()}
    calibration = ReadoutCalibration(dict.fromkeys(order, (0.05, 0.05)))
    result = distill(mirrored, terms, 2, "qiskit", window=3, order=order, calibration=calibration)
    close(sum(result.value), sum_over_windows(circuit, terms, order, 3, 2, X), 1e-5)
    single = distill(
        data, terms[:1], 2, "pennylane", window=3, order=order, calibration=calibration
    )
    close(single.value, result.value[:1], 1e-5)


def shadow_of(circuit, wires, shots):
    """With one seed for both, the bits would depend on the bases."""
    device = qml.device("default.qubit", seed=0)
    bits, recipes = qnode(circuit, lambda: qml.classical_shadow(wires, 1), device, shots=shots)()
    return qml.ClassicalShadow(bits, recipes, wire_map=wires)


def test_a_classical_shadow_of_more_than_eight_qubits():
    wires = list("abcdefghi")
    circuit, observable = layer(wires, noise=0), qml.sum(*local_terms(wires))
    result = distill(shadow_of(lambda: circuit(X), wires, 5000), observable, window=3)
    close(result.value, qnode(circuit, observable, "default.qubit")(X), 3 * result.stderr)
    assert result.stderr < 0.5


def test_a_cat_state_warns():
    with pytest.warns(MitigationWarning, match="past a window of 2"):
        distill(shadow_of(lambda: cat(5), list(range(5)), 5000), qml.Z(2), window=2)


def test_a_window_of_all_qubits_changes_nothing():
    data = measured(lambda: layer([0, 1])(X), repeating(2, 2), 500)
    whole = distill(data, qml.X(0), bit_order="pennylane")
    assert distill(data, qml.X(0), bit_order="pennylane", window=2).value == whole.value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 3}, r"Only 0 shots measure the wires \[0, 1, 2\] along 'XXY'"),
        ({"window": 2, "ring": True}, r"wires \[0, 8\] along 'XY'"),
        ({"window": 2, "order": range(8)}, r"lacks \[8\]"),
        ({"ring": True}, "Give a window"),
        ({}, "pass a window"),
    ],
)
def test_refusals(options, message):
    data = {basis: {"0" * 9: 500} for basis in repeating(9, 2)}
    with pytest.raises(ValueError, match=message):
        distill(data, qml.Z(0), bit_order="pennylane", **options)


@pytest.mark.slow
def test_error_bars_cover():
    wires = list(range(6))
    circuit, terms = layer(wires), local_terms(wires)
    exact = sum_over_windows(circuit, terms, wires, 3, 2, X)
    tables = measured(lambda: circuit(X), repeating(6, 3), 10**14)
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        data = {
            basis: dict(
                zip(table, rng.multinomial(1000, np.array([*table.values()]) / 1e14), strict=True)
            )
            for basis, table in tables.items()
        }
        result = distill(data, qml.sum(*terms), bit_order="pennylane", window=3)
        hits.append(abs(result.value - exact) < 1.96 * result.stderr)
    print(f"distill in windows covers {np.mean(hits):.1%}")
    assert 0.92 <= np.mean(hits) <= 0.98
