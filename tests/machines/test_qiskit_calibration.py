"""``Machine.from_qiskit`` on machines that are not IBM's."""

import numpy as np
import pennylane as qml
import pytest
from backends import LINE, Backend
from reference import close, qnode, tapes_of

from pennylane_esd import Machine


def bell(machine):
    return qnode(lambda: (qml.RY(0.7, 0), qml.CNOT([0, 1])), qml.Z(1), machine.device())


@pytest.mark.parametrize(
    ("names", "errors"),
    [
        (["r", "cz"], {"RZ": 0, "RX": 0.001, "RY": 0.001}),
        (["u", "cx"], {"RZ": 0.001, "RY": 0.001}),
        (["p", "sx", "cx"], {"RZ": 0, "SX": 0.001}),
        (["rz", "h", "cz"], {"RZ": 0, "RX": 0.002}),
        (["rx", "ry", "cz"], {"RX": 0.001}),
        (["r", "rz", "rxx"], {"RZ": 0, "RY": 0.001}),
        (["rz", "rx", "iswap"], {"RX": 0.001}),
    ],
    ids=str,
)
def test_any_complete_set_of_gates(names, errors):
    machine = Machine.from_qiskit(Backend(names))
    assert machine.couplings == tuple(LINE)
    assert {name: machine.gates[name][2,].error for name in errors} == errors
    assert 0 < np.cos(0.7) - machine.compile(bell(machine))() < 0.1


def test_a_gate_that_is_defined_for_all_qubits_at_once():
    machine = Machine.from_qiskit(Backend(["rz", "sx", "cz"], everywhere=["rz", "cz", "measure"]))
    assert len(machine.couplings) == 6 and len(machine.gates["RZ"]) == 4
    close(machine.compile(bell(machine))(), np.cos(0.7), 0.01)


def test_a_qubit_that_cannot_be_measured_is_not_read():
    machine = Machine.from_qiskit(Backend(["rz", "sx", "cz"], unreadable=[0, 1]))
    (tape,) = tapes_of(machine.compile(bell(machine)))
    assert set(tape.measurements[0].wires) <= {2, 3}


def test_gates_that_a_machine_cannot_have_are_named():
    with pytest.warns(UserWarning, match="cannot have the gate ms, so 3 couplings"):
        Machine.from_qiskit(Backend(["rz", "sx", "ms"]))
    with pytest.raises(ValueError, match=r"cannot write rz in .*\['h', 'x'\]"):
        Machine.from_qiskit(Backend(["x", "h", "cz"]))


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ({"RZ": 0, "SX": 1e-3}, "needs a two-qubit gate, but Machine has none"),
        ({"RZ": 0, "SX": 1e-3, "CZ": 0.99}, "no working two-qubit gate: each CZ .* not fidelities"),
        ({"RZ": 0, "SX": 0.999, "CZ": 0.99}, "no working pulse: each SX .* not fidelities"),
        ({"RZ": 1, "SX": 0.999, "CZ": 0.99}, "no working turn about Z"),
    ],
)
def test_a_machine_without_working_gates_is_told_why(gates, message):
    machine = Machine(3, gates)
    for layout in (None, [0, 1]):
        with pytest.raises(ValueError, match=message):
            machine.compile(bell(machine), layout=layout)()


def test_a_machine_without_a_working_readout_is_told_why():
    machine = Machine(3, {"RZ": 0, "SX": 0, "CZ": 0}, readout=0.5)
    with pytest.raises(ValueError, match="has 0 whose readout is better than a coin"):
        machine.compile(bell(machine))()


def test_an_unknown_readout_is_the_worst_that_is_known():
    backend = Backend(["rz", "sx", "cx"])
    backend.target["measure"][1,].error = None
    backend.target["measure"][2,].error = 0.04
    with pytest.warns(match=r"no readout error for the qubits \[1\].*the worst that it has, 0.04"):
        assert Machine.from_qiskit(backend).readout[1] == (0.04, 0.04)
    for figures in backend.target["measure"].values():
        figures.error = None
    with pytest.warns(match="none, which is too good"):
        Machine.from_qiskit(backend)


@pytest.mark.parametrize("labels", [[1, 1], [1], [0.5, 1], 3])
def test_bad_labels(labels):
    with pytest.raises(ValueError, match="qubit_labels must have a distinct integer"):
        Machine(2, {"RZ": 0, "SX": 0}, qubit_labels=labels)
