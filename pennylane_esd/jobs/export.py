"""A job's circuits in the dialects that other tools read."""

from collections.abc import Iterable, Mapping, Sequence

from ..basics.errors import check_choice
from . import braket, qasm
from .instructions import Program, parse

DIALECTS = ("qasm3", "braket", "cirq")


def export(
    texts: Sequence[str],
    dialect: str,
    gates: Iterable[str] | None,
    labels: Mapping[str, int] | None,
) -> tuple[str, ...]:
    """``labels`` are the machine's own numbers of the qubits, if they are not the job's."""
    check_choice("dialect", dialect, DIALECTS)
    if gates is not None and dialect != "braket":
        raise ValueError(f'gates is for the dialect "braket", not for {dialect!r}. Leave it out.')
    native_gates = None if gates is None else _names(gates)
    written = {}
    for text in dict.fromkeys(texts):
        if dialect == "braket":
            written[text] = braket.verbatim(_labelled(parse(text), labels), native_gates)
        elif dialect == "qasm3":
            written[text] = qasm.in_version_3(_labelled(parse(text), labels))
        else:
            written[text] = qasm.without_barriers(text)
    return tuple(written[text] for text in texts)


def _labelled(program: Program, labels: Mapping[str, int] | None) -> Program:
    if not labels:
        return program

    def moved(qubits: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(labels[str(qubit)] for qubit in qubits)

    instructions = [one._replace(qubits=moved(one.qubits)) for one in program.instructions]
    return Program(instructions, moved(program.measured))


def _names(gates: Iterable[str]) -> set[str]:
    names = list(gates) if isinstance(gates, Iterable) and not isinstance(gates, str) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            'gates must list the device\'s native gates, such as ["prx", "cz"] or '
            f"device.properties.paradigm.nativeGateSet, but it is {gates!r}."
        )
    return {name.lower() for name in names}
