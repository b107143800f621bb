"""A job's circuits in the dialects that other tools read."""

from collections.abc import Iterable, Sequence

from ..errors import check_choice
from . import braket, qasm
from .instructions import parse

DIALECTS = ("qasm3", "braket", "cirq")


def export(texts: Sequence[str], dialect: str, gates: Iterable[str] | None) -> tuple[str, ...]:
    check_choice("dialect", dialect, DIALECTS)
    if gates is not None and dialect != "braket":
        raise ValueError(f'gates is for the dialect "braket", not for {dialect!r}. Leave it out.')
    native_gates = None if gates is None else _names(gates)
    written = {}
    for text in dict.fromkeys(texts):
        if dialect == "braket":
            written[text] = braket.verbatim(parse(text), native_gates)
        elif dialect == "qasm3":
            written[text] = qasm.in_version_3(parse(text))
        else:
            written[text] = qasm.without_barriers(text)
    return tuple(written[text] for text in texts)


def _names(gates: Iterable[str]) -> set[str]:
    names = list(gates) if isinstance(gates, Iterable) and not isinstance(gates, str) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            'gates must list the device\'s native gates, such as ["prx", "cz"] or '
            f"device.properties.paradigm.nativeGateSet, but it is {gates!r}."
        )
    return {name.lower() for name in names}
