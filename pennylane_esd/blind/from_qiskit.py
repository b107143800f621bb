"""A Qiskit circuit and its observables as tapes. Qubit k is the wire k."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

_GATES = {
    "x": qml.X,
    "y": qml.Y,
    "z": qml.Z,
    "h": qml.H,
    "s": qml.S,
    "t": qml.T,
    "sx": qml.SX,
    "rx": qml.RX,
    "ry": qml.RY,
    "rz": qml.RZ,
    "p": qml.PhaseShift,
    "u": qml.U3,
    "cx": qml.CNOT,
    "cz": qml.CZ,
    "swap": qml.SWAP,
    "ecr": qml.ECR,
    "iswap": qml.ISWAP,
    "rxx": qml.IsingXX,
    "ryy": qml.IsingYY,
    "rzz": qml.IsingZZ,
    "ccx": qml.Toffoli,
}
_WITHOUT_EFFECT = ("id", "delay", "global_phase")


def measurements_of(observables: Any, n_qubits: int) -> list[ExpectationMP]:
    from qiskit.quantum_info import Pauli, SparsePauliOp

    listed = observables if isinstance(observables, list | tuple) else [observables]
    if not listed or not all(isinstance(one, SparsePauliOp | Pauli) for one in listed):
        raise TypeError(
            "With a QuantumCircuit, observables must be a SparsePauliOp or a list of them, but it "
            f"is {observables!r}."
        )
    if other := next((one.num_qubits for one in listed if one.num_qubits != n_qubits), None):
        raise ValueError(
            f"The circuit has {n_qubits} qubits, but an observable has {other}. If the circuit has "
            "been transpiled, pass observable.apply_layout(circuit.layout), or the plain circuit."
        )
    return [ExpectationMP(_operator(SparsePauliOp(one))) for one in listed]


def _operator(observable: Any) -> Operator:
    terms = observable.to_sparse_list()
    words = [qml.pauli.PauliWord(dict(zip(at, letters, strict=True))) for letters, at, _ in terms]
    weights = np.real_if_close(np.array([weight for *_, weight in terms], complex)).tolist()
    return qml.dot(weights, [word.operation(wire_order=[0]) for word in words])


def tapes_of(
    circuit: Any, measurements: Sequence[ExpectationMP], values: Any = ()
) -> tuple[list[QuantumScript], bool]:
    """One for each row of the parameters' values, and whether those are a broadcast."""
    if isinstance(values, Mapping):
        bound, is_broadcast = [circuit.assign_parameters(values)], False
    else:
        rows, count = np.atleast_1d(np.asarray(values, float)), circuit.num_parameters
        if rows.ndim > 2 or rows.shape[-1] != count or not len(np.atleast_2d(rows)):
            raise ValueError(
                f"The circuit has {count} parameters. Call with their values, in the order of "
                f"circuit.parameters, or with a row of them for each point; not with {values!r}."
            )
        bound = list(map(circuit.assign_parameters, np.atleast_2d(rows)))
        is_broadcast = rows.ndim == 2
    if unbound := list(bound[0].parameters):
        raise ValueError(f"The parameters {unbound} have no values. Give one for each.")
    return [QuantumScript(_gates(one), measurements) for one in bound], is_broadcast


def _gates(circuit: Any) -> list[Operator]:
    """Final measurements are left out, as Qiskit's Estimator does."""
    gates: list[Operator] = []
    started: set[int] = set()
    measured: set[int] = set()
    for name, wires, gate in _opened(circuit, range(circuit.num_qubits)):
        if name == "measure":
            measured.update(wires)
        elif name == "barrier":
            gates += [qml.Barrier(sorted(fenced))] if (fenced := started & set(wires)) else []
        elif measured & set(wires):
            raise _dynamic(f"a {name} after a measurement")
        elif name == "reset":
            gates += [qml.ResetError(1.0, 0.0, wires)] * (wires[0] in started)
        else:
            started.update(wires)
            gates.append(gate)
    return gates


def _opened(circuit: Any, wires_of: Sequence[int]) -> Iterator[tuple[str, list[int], Any]]:
    """Each instruction's name and wires, and its gate if it is one."""
    for one in circuit:
        wires = [wires_of[circuit.find_bit(qubit).index] for qubit in one.qubits]
        if one.name in ("measure", "barrier", "reset"):
            yield one.name, wires, None
        elif one.is_standard_gate() and one.name in _GATES:
            yield one.name, wires, _GATES[one.name](*map(float, one.params), wires=wires)
        elif one.name == "unitary":  # whose first qubit is the lowest digit
            yield one.name, wires, qml.QubitUnitary(one.matrix, wires[::-1])
        elif one.name not in _WITHOUT_EFFECT:
            if getattr(one.operation, "definition", None) is None:
                raise _dynamic(repr(one.name))
            yield from _opened(one.operation.definition, wires)


def _dynamic(what: str) -> Exception:
    return ValueError(
        f"mitigate takes a QuantumCircuit of gates and resets, but this one has {what}. Transpile "
        "it to standard gates; or write it as a QNode, which may use qml.measure and qml.cond."
    )
