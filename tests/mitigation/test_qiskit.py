"""A real plugin: ``qiskit.aer`` with shots and a noise model of its own."""

import pennylane as qml
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from reference import close, qnode

from pennylane_esd import Ancilla, Joint, diagnose, esd, estimate, zne


def circuit(angle):
    qml.RY(angle, 0)
    for _ in range(10):
        qml.IsingZZ(0.1, [0, 1])


def aer(wires=5, noisy=("cx", "rxx", "rzz")):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.012, 2), list(noisy))
    options = {"noise_model": model} if noisy else {}
    return qml.device(
        "qiskit.aer",
        wires=wires,
        method="density_matrix",
        seed_simulator=1,
        optimization_level=0,
        **options,
    )


IDEAL = qnode(circuit, qml.Z(0), "default.qubit")(0.3)


@pytest.mark.slow
def test_esd_is_closer_than_the_plain_circuit_and_folding_closer_still():
    plain = qnode(circuit, qml.Z(0), aer(), shots=400_000)
    mitigated = esd(plain, scheme=Ancilla(gate_set="xx"))
    errors = [
        abs(node(0.3) - IDEAL)
        for node in (plain, mitigated, zne(mitigated, [1, 3], amplify="fold"))
    ]
    print(errors)
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize(
    "scheme", ["joint", "ancilla", "transversal", Joint(gate_set="cnot", twirls=2)], ids=str
)
def test_every_scheme_runs_with_an_error_bar(scheme):
    observable = qml.Z(0) + qml.X(0) @ qml.Y(1)
    node = esd(qnode(circuit, observable, aer(noisy=()), shots=4000), scheme=scheme)
    result, expected = estimate(node)(0.3), qnode(circuit, observable, "default.qubit")(0.3)
    assert 0.002 < result.stderr < 0.03
    close([result.value, node(0.3)], [expected] * 2, 4 * result.stderr)


def test_numerator_and_denominator_share_their_shots():
    """The second qubit is mixed, so the ancilla's sign is random; it cancels only within a shot."""
    noisy = esd(
        qnode(
            lambda: [qml.IsingZZ(0.1, [1, 2]) for _ in range(30)],
            qml.Z(0),
            aer(7, ["rzz"]),
            shots=200,
        ),
        register=[0, 1],
    )
    assert estimate(noisy)().trace < 0.95
    close(noisy(), 1.0)


def test_diagnose_says_that_it_has_no_state():
    with pytest.raises(qml.exceptions.DeviceError, match="needs the circuit's density matrix"):
        diagnose(qnode(circuit, qml.Z(0), aer(), shots=100))(0.3)
