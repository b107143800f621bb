"""The package's warning and refusal, and the argument checks that several parts share."""

from numbers import Integral
from typing import Any

_MOST_COPIES = 1000


class MitigationWarning(UserWarning):
    """A mitigated value was returned, but it should not be trusted.

    Make it an error with ``warnings.simplefilter("error", MitigationWarning)``.
    """


class RefusalError(ValueError):
    """A step cannot serve this circuit. Unlike a bug, that only rules a protocol out."""


def is_a(value: Any, package: str, name: str) -> bool:
    """Without importing the package, which may not be there."""
    kinds = type(value).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith(package) for kind in kinds)


def is_qiskit_circuit(value: Any) -> bool:
    return is_a(value, "qiskit", "QuantumCircuit")


def refuse_a_qiskit_circuit(caller: str, value: Any) -> None:
    if is_qiskit_circuit(value):
        raise TypeError(
            f"{caller} takes a QNode, and not a Qiskit QuantumCircuit. Only mitigate(circuit, "
            "backend, observables=...) takes one. To convert it, call qml.from_qiskit(circuit)() "
            "inside a QNode, and return qml.expval(H). Make H = qml.from_qiskit_op(observable) "
            "outside the QNode: inside, its Paulis would act as gates."
        )


def check_integer(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but it is {value!r}.")


def check_copies(n_copies: Any, least: int) -> None:
    check_integer("n_copies", n_copies, least)
    if n_copies > _MOST_COPIES:
        raise ValueError(
            f"n_copies may be at most {_MOST_COPIES:,}, but it is {n_copies:,}. The error falls "
            "exponentially in it, and the shots grow so: 2 to 4 copies are usual. It is not the "
            "number of shots, which qml.set_shots takes."
        )


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but it is {value!r}.")
