"""Read a Qiskit backend's calibration."""

import reprlib
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations
from typing import Any

from .specification import turns_every_way

NATIVE_NAMES = {
    "rz": "RZ",
    "sx": "SX",
    "x": "X",
    "id": "Identity",
    "rx": "RX",
    "ry": "RY",
    "u1": "U1",
    "u2": "U2",
    "u3": "U3",
    "cx": "CNOT",
    "cz": "CZ",
    "ecr": "ECR",
    "iswap": "ISWAP",
    "rxx": "IsingXX",
    "rzz": "IsingZZ",
}
"""Each gate that a machine can have, by its name in Qiskit, which is also that in OpenQASM."""

_UNREADABLE = (0.5, 0.5)

Figures = dict[tuple[int, ...], tuple[float | None, float]]
"""A gate's error and duration, for each tuple of qubits that has it."""


def describe(backend: Any) -> dict[str, Any]:
    """The arguments of ``Machine``."""
    target = getattr(backend, "target", None)
    if target is None or not hasattr(target, "operation_names"):
        raise TypeError(
            f"from_qiskit takes a Qiskit backend such as FakeManilaV2(), not {backend!r}. "
            'Qiskit and its fake backends come with the extra "hardware" of pennylane-esd.'
        )
    every_gate = [name for width in (1, 2) for name in gate_names(target, width)]
    if not any(getattr(known, "error", 0) for n in every_gate for known in target[n].values()):
        raise ValueError(
            f"The backend {backend.name} has no calibration: none of its gates has an error rate. "
            "Take a real or a fake machine's backend, or write a Machine by hand."
        )
    usable = [
        name for name in NATIVE_NAMES if name in every_gate and not is_fractional(target, name)
    ]
    gates = {NATIVE_NAMES[name]: _figures(target, name) for name in usable}
    gates = {name: figures for name, figures in gates.items() if figures}
    if not turns_every_way(gates):
        gates = dict(_rotations(backend)) | gates
    _warn_of_lost_couplings(backend, gates)
    qubits = range(target.num_qubits)
    properties = target.qubit_properties or [None] * len(qubits)
    return {
        "n_qubits": len(qubits),
        "gates": gates,
        "t1": [_time(getattr(qubit, "t1", None)) for qubit in properties],
        "t2": [_time(getattr(qubit, "t2", None)) for qubit in properties],
        "readout": _readout(backend, qubits),
        "name": backend.name,
        "resets": "reset" in target,
        "qubit_labels": getattr(backend, "qubit_labels", None),
    }


def gate_names(target: Any, width: int) -> list[str]:
    """The target's unitary gates on so many qubits."""
    from qiskit.circuit import Gate

    operations = {name: target.operation_from_name(name) for name in sorted(target.operation_names)}
    return [n for n, op in operations.items() if isinstance(op, Gate) and op.num_qubits == width]


def is_fractional(target: Any, name: str) -> bool:
    """IBM's ``rx`` and ``rzz``, which stand beside its usual gates, take only some angles."""
    names = set(target.operation_names)
    if name not in names or "sx" not in names or None in target[name]:
        return False
    return name == "rx" or (name == "rzz" and bool(names & {"cx", "cz", "ecr"}))


def tracks_frames(target: Any) -> bool:
    """Whether a turn about Z is no gate, but a change of the later pulses' phases, as on IQM."""
    names = set(target.operation_names)
    passes_entanglers = names.isdisjoint({"cx", "ecr", "rxx"})
    return "r" in names and "rz" not in names and passes_entanglers


def _figures(target: Any, name: str) -> Figures:
    figures: Figures = {}
    for qubits, known in target[name].items():
        error = None if known is None else _probability(known.error)
        duration = getattr(known, "duration", None) or 0.0
        if qubits is not None:
            figures[qubits] = error, duration
            continue
        width = target.operation_from_name(name).num_qubits  # the gate is defined for all qubits
        for anywhere in permutations(range(target.num_qubits), width):
            figures.setdefault(anywhere, (error, duration))
    return figures


def _rotations(backend: Any) -> Iterator[tuple[str, Figures]]:
    """``RZ``, ``RX`` and ``RY``, with the figures of the gates that ``Job.run`` makes of them."""
    target = backend.target
    qubits = [(qubit,) for qubit in range(target.num_qubits)]
    for name in ("rz", "rx", "ry"):
        is_free = name == "rz" and tracks_frames(target)
        pulses = [] if is_free else [_figures(target, n) for n in _translation(backend, name)]
        complete = [qubit for qubit in qubits if all(qubit in pulse for pulse in pulses)]
        yield NATIVE_NAMES[name], {q: _in_a_row([pulse[q] for pulse in pulses]) for q in complete}


def _translation(backend: Any, rotation: str) -> list[str]:
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit import Parameter
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.transpiler import TranspilerError

    names = gate_names(backend.target, 1)
    standard = [name for name in names if name in get_standard_gate_name_mapping()]
    circuit = QuantumCircuit(1)
    getattr(circuit, rotation)(Parameter("angle"), 0)
    with suppress(TranspilerError):
        if standard:
            native = transpile(circuit, basis_gates=standard, optimization_level=0)
            return [instruction.name for instruction in native]
    raise ValueError(
        f"Qiskit cannot write {rotation} in the one-qubit gates of {backend.name}, which are "
        f"{names}. Write a Machine by hand, with the errors of the rotations that they make."
    )


def _in_a_row(pulses: list[tuple[float | None, float]]) -> tuple[float | None, float]:
    errors = [error for error, _ in pulses if error is not None]
    error = min(1.0, sum(errors)) if len(errors) == len(pulses) else None
    return error, sum(duration for _, duration in pulses)


def _warn_of_lost_couplings(backend: Any, gates: dict[str, Figures]) -> None:
    coupled = {frozenset(qubits) for figures in gates.values() for qubits in figures}
    for name in gate_names(backend.target, 2):
        pairs = () if name in NATIVE_NAMES else _figures(backend.target, name)
        if lost := set(map(frozenset, pairs)) - coupled:
            warnings.warn(
                f"A Machine cannot have the gate {name}, so {len(lost)} couplings of "
                f"{backend.name} are left out. To use them, write a Machine by hand, with the "
                f"error of a CZ that is made of {name}.",
                stacklevel=4,
            )


def _probability(value: float | None) -> float | None:
    return min(1.0, value) if value is not None and value >= 0 else None  # also for NaN


def _time(value: float | None) -> float | None:
    return value if value is not None and value > 0 else None


def _readout(backend: Any, qubits: range) -> list[tuple[float, float]]:
    """An unknown one counts as the worst that is known, as for gates."""
    published = backend.properties() if callable(getattr(backend, "properties", None)) else None
    pairs = [_misreading(backend.target, published, qubit) for qubit in qubits]
    worst = max((pair for pair in pairs if pair and sum(pair) < 1), key=sum, default=None)
    if unknown := [qubit for qubit in qubits if pairs[qubit] is None]:
        taken = (
            f"the worst that it has, {sum(worst) / 2:.2g}" if worst else "none, which is too good"
        )
        warnings.warn(
            f"{backend.name} tells no readout error for the qubits {reprlib.repr(unknown)}, "
            f"so they are taken to have {taken}. To give your own, write a Machine by hand, from "
            "this one's gates, t1 and t2. correct_readout measures the true ones.",
            stacklevel=4,
        )
    return [pair or worst or (0.0, 0.0) for pair in pairs]


def _misreading(target: Any, published: Any, qubit: int) -> tuple[float, float] | None:
    """A target has only the mean of the two directions. IBM's backends also publish each."""
    measures = target.get("measure") or {}
    if measures and (qubit,) not in measures and None not in measures:
        return _UNREADABLE
    with suppress(Exception):  # each provider has an error of its own for a missing figure
        figures = published.qubit_property(qubit)
        up, down = (figures[f"prob_meas{1 - bit}_prep{bit}"][0] for bit in (0, 1))
        if 0 <= up <= 1 and 0 <= down <= 1:
            return up, down
    mean = _probability(getattr(measures.get((qubit,), measures.get(None)), "error", None))
    return None if mean is None else (mean, mean)
