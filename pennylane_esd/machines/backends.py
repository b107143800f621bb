"""Read a Qiskit backend's calibration."""

from contextlib import suppress
from typing import Any

_NAMES = {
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
    "rxx": "IsingXX",
    "rzz": "IsingZZ",
}


def describe(backend: Any) -> dict[str, Any]:
    """The arguments of ``Machine``."""
    target = getattr(backend, "target", None)
    if target is None or not hasattr(target, "operation_names"):
        raise TypeError(
            f"from_qiskit takes a Qiskit backend such as FakeManilaV2(), not {backend!r}. "
            'Qiskit and its fake backends come with the extra "hardware" of pennylane-esd.'
        )
    names = [name for name in _NAMES if name in target.operation_names]
    if "sx" in names:  # IBM's fractional gates beside the usual ones take only some angles
        fixed = {"cx", "cz", "ecr"} & set(names)
        names = [name for name in names if name != "rx" and not (fixed and name == "rzz")]
    gates = {
        _NAMES[name]: {
            qubits: (None, 0.0) if known is None else (_probability(known.error), known.duration)
            for qubits, known in target[name].items()
            if qubits is not None
        }
        for name in names
    }
    if not any(error for own in gates.values() for error, _ in own.values()):
        raise ValueError(
            f"The backend {backend.name} has no calibration: none of its gates has an error rate. "
            "Take a real or a fake machine's backend, or write a Machine by hand."
        )
    qubits = range(target.num_qubits)
    properties = target.qubit_properties or [None] * len(qubits)
    return {
        "n_qubits": len(qubits),
        "gates": {name: own for name, own in gates.items() if own},
        "t1": [_time(getattr(own, "t1", None)) for own in properties],
        "t2": [_time(getattr(own, "t2", None)) for own in properties],
        "readout": _readout(backend, qubits),
        "name": backend.name,
    }


def _probability(value: float | None) -> float | None:
    return min(1.0, value) if value is not None and value >= 0 else None  # also for NaN


def _time(value: float | None) -> float | None:
    return value if value is not None and value > 0 else None


def _readout(backend: Any, qubits: range) -> list[tuple[float, float]]:
    """A target has only the mean of the two directions. IBM's backends also publish each."""
    published = backend.properties() if callable(getattr(backend, "properties", None)) else None
    measures = backend.target.get("measure") or {}
    pairs = []
    for qubit in qubits:
        mean = _probability(getattr(measures.get((qubit,)), "error", None)) or 0.0
        pair = mean, mean
        with suppress(Exception):  # each provider has an error of its own for a missing figure
            figures = published.qubit_property(qubit)  # type: ignore[union-attr]
            up, down = (figures[f"prob_meas{1 - bit}_prep{bit}"][0] for bit in (0, 1))
            pair = (up, down) if 0 <= up <= 1 and 0 <= down <= 1 else pair
        pairs.append(pair)
    return pairs
