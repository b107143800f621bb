"""Circuits as OpenQASM. Only numbers and the names of gates reach the text."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ..basics.decomposition import decomposed
from ..machines.qiskit_calibration import NATIVE_NAMES
from ..mitigation.layout import in_order
from ..mitigation.marks import is_reset
from .instructions import Instruction, Program

_MOST_QUBITS = 4096

_NAMES = {
    **{native: name for name, native in NATIVE_NAMES.items()},
    "Hadamard": "h",
    "PauliX": "x",
    "PauliY": "y",
    "PauliZ": "z",
    "S": "s",
    "T": "t",
    "PhaseShift": "u1",
    "CY": "cy",
    "Toffoli": "ccx",
    "Barrier": "barrier",
    "Adjoint(S)": "sdg",
    "Adjoint(T)": "tdg",
}
# Native gates that qelib1.inc lacks. A compiler that knows them by name leaves them whole.
_DEFINITIONS = {
    "sx": "gate sx a { sdg a; h a; sdg a; }",
    "ecr": "gate ecr a,b { s a; sdg b; h b; sdg b; cx a,b; x a; }",
    "iswap": "gate iswap a,b { s a; s b; h a; cx a,b; cx b,a; h b; }",
    "rxx": "gate rxx(t) a,b { h a; h b; cx a,b; rz(t) b; cx a,b; h a; h b; }",
    "rzz": "gate rzz(t) a,b { cx a,b; rz(t) b; cx a,b; }",
}


def number_wires(wires: Sequence[Hashable]) -> dict[Hashable, int]:
    """Integers name physical qubits, and stay. Any other labels are numbered in their order."""
    if all(isinstance(wire, Integral) and 0 <= int(wire) < _MOST_QUBITS for wire in wires):
        return {wire: int(wire) for wire in wires}  # type: ignore[call-overload]
    return {wire: index for index, wire in enumerate(in_order(wires))}


def header(bodies: Sequence[str], n_qubits: int) -> str:
    used = {line.split()[0].split("(")[0] for body in bodies for line in body.splitlines()}
    definitions = [text for name, text in _DEFINITIONS.items() if name in used]
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', *definitions, f"qreg q[{n_qubits}];"]
    return "".join(line + "\n" for line in lines)


def body(ops: Sequence[Operator], qubits: Mapping[Hashable, int]) -> str:
    return "".join(line + "\n" for op in ops for line in _lines(op, qubits))


def ending(measured: Sequence[int]) -> str:
    lines = [f"measure q[{qubit}] -> c[{bit}];\n" for bit, qubit in enumerate(measured)]
    return f"creg c[{len(measured)}];\n" + "".join(lines)


def _lines(op: Operator, qubits: Mapping[Hashable, int]) -> Iterator[str]:
    if isinstance(op, qml.Identity | qml.GlobalPhase | qml.Snapshot | qml.WireCut):
        return
    targets = ",".join(f"q[{qubits[wire]}]" for wire in op.wires) or "q"
    if is_reset(op):
        yield f"reset {targets};"
    elif isinstance(op, Channel):
        raise ValueError(
            f"OpenQASM has no channels, but the circuit has {op.name}. Prepare the circuit without "
            "its model of the noise: the machine brings its own."
        )
    elif op.name in _NAMES and type(op).__module__.startswith("pennylane"):
        angles = ",".join(_number(op, angle) for angle in op.data)
        gate = f"{_NAMES[op.name]}({angles})" if angles else _NAMES[op.name]
        yield f"{gate} {targets};"
    elif op.has_decomposition and not isinstance(op, qml.Projector):
        for part in decomposed(op):
            yield from _lines(part, qubits)
    else:
        raise ValueError(f"{op.name} cannot be written in OpenQASM 2. Replace it by gates.")


def _number(op: Operator, angle: float) -> str:
    """With every digit, and with the point that the grammar asks for."""
    if not np.isfinite(angle):
        raise ValueError(f"The angle of {op.name} must be finite, but it is {angle}.")
    return _digits(float(np.real(angle)))


def _digits(angle: float) -> str:
    return np.format_float_positional(angle, trim="0")


def without_barriers(text: str) -> str:
    return "".join(line for line in text.splitlines(True) if not line.startswith("barrier "))


def in_version_3(program: Program) -> str:
    """OpenQASM 3 names physical qubits as $0, $1, …, which a compiler must not move."""
    used = {instruction.name for instruction in program.instructions} - {"sx"}  # a standard gate
    definitions = [text for name, text in _DEFINITIONS.items() if name in used]
    gates = map(line_in_version_3, program.instructions)
    return text_in_version_3(['include "stdgates.inc";', *definitions], gates, program.measured)


def text_in_version_3(preamble: Iterable[str], body: Iterable[str], measured: Sequence[int]) -> str:
    measurements = [f"c[{bit}] = measure ${qubit};" for bit, qubit in enumerate(measured)]
    lines = ["OPENQASM 3.0;", *preamble, f"bit[{len(measured)}] c;", *body, *measurements]
    return "\n".join(lines) + "\n"


def line_in_version_3(instruction: Instruction) -> str:
    name, qubits, angles = instruction
    arguments = f"({', '.join(_digits(float(angle)) for angle in angles)})" if angles else ""
    return f"{name}{arguments} {', '.join(f'${qubit}' for qubit in qubits)};"
