import pennylane as qml
import pytest

from pennylane_esd import Depolarizing, noise_models


def check_added(model, op, expected):
    (tape,), _ = qml.add_noise(qml.tape.QuantumScript([op], [qml.expval(qml.Z(0))]), model)
    added = tape.operations[1:]
    assert len(added) == len(expected)
    for actual, wanted in zip(added, expected, strict=True):
        qml.assert_equal(actual, wanted)


@pytest.mark.parametrize(
    ("op", "p"), [(qml.H(0), 0.01), (qml.CZ([1, 0]), 0.02), (qml.Toffoli([0, 1, 2]), 0.03)]
)
def test_depolarizing(op, p):
    check_added(noise_models.depolarizing(0.01, 0.02, 0.03), op, [Depolarizing(p, op.wires)])


def test_cswap_pairs():
    model, pairs = noise_models.cswap_pairs(0.01), ([0, 1], [0, 2], [1, 2])
    check_added(model, qml.CSWAP([0, 1, 2]), [Depolarizing(0.01, pair) for pair in pairs])
    check_added(model, qml.CNOT([0, 1]), [])


@pytest.mark.parametrize(("op", "rate"), [(qml.RY(0.1, 0), 0.01), (qml.IsingXX(0.1, [0, 1]), 0.05)])
def test_ion_trap(op, rate):
    shares = {qml.PhaseFlip: 1, qml.AmplitudeDamping: 0.1, qml.DepolarizingChannel: 0.07}
    expected = [kind(share * rate, wire) for wire in op.wires for kind, share in shares.items()]
    check_added(noise_models.ion_trap(0.01), op, expected)


@pytest.mark.parametrize("op", [qml.BitFlip(0.1, 0), qml.Barrier(0), qml.BasisState([1], 0)])
def test_only_gates_are_noisy(op):
    check_added(noise_models.depolarizing(0.1, 0.1) + noise_models.ion_trap(0.1), op, [])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: noise_models.depolarizing(0.1, 2), "two_qubit must be from 0 to 1"),
        (lambda: noise_models.cswap_pairs(-1), "epsilon must be from 0 to 1"),
        (lambda: noise_models.ion_trap(0.3), r"epsilon must be from 0 to 0\.2"),
    ],
)
def test_rates_out_of_range(make, message):
    with pytest.raises(ValueError, match=message):
        make()
