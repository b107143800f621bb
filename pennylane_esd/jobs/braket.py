"""A circuit as a verbatim box, which Braket runs gate for gate on the qubits that it names."""

from collections.abc import Collection, Iterable, Iterator
from math import isclose, pi, remainder

from .instructions import Instruction, Program
from .pulses import as_pulses, with_cz, without_z_turns
from .qasm import line_in_version_3, text_in_version_3

_NAMES = {
    "sx": "v",
    "sdg": "si",
    "tdg": "ti",
    "u1": "phaseshift",
    "u3": "U",
    "r": "prx",
    "cx": "cnot",
    "ccx": "ccnot",
    "rxx": "xx",
    "rzz": "zz",
}


def verbatim(program: Program, native_gates: Collection[str] | None) -> str:
    """``native_gates`` are in Braket's names, in lower case. Nothing is merged, so barriers go."""
    gates = [_without_u2(one) for one in program.instructions if one.name != "barrier"]
    if any(gate.name == "reset" for gate in gates):
        raise ValueError("A verbatim circuit on Braket has no resets. Leave reuse_qubits out.")
    if native_gates is not None and _lacking(gates, native_gates):
        gates = list(_rewritten(gates, native_gates))
    touched = {qubit for gate in gates for qubit in gate.qubits}
    for qubit in program.measured:
        if qubit not in touched:  # Braket knows only the qubits that have a gate
            gates += _nothing(qubit, native_gates)
    if native_gates is not None and (lacking := _lacking(gates, native_gates)):
        raise ValueError(
            f"The job has {', '.join(lacking)}, which cannot be written in "
            f"{', '.join(sorted(native_gates))}. Put @machine.compile above the QNode, with a "
            "Machine that has the device's two-qubit gate."
        )
    lines = (line_in_version_3(gate._replace(name=_name(gate))) for gate in gates)
    box = ["#pragma braket verbatim", "box {", *lines, "}"]
    return text_in_version_3([], box, program.measured)


def _name(gate: Instruction) -> str:
    return _NAMES.get(gate.name, gate.name)


def _lacking(gates: Iterable[Instruction], native_gates: Collection[str]) -> list[str]:
    return sorted({_name(gate) for gate in gates if _name(gate).lower() not in native_gates})


def _without_u2(gate: Instruction) -> Instruction:
    return Instruction("u3", gate.qubits, (pi / 2, *gate.angles)) if gate.name == "u2" else gate


def _nothing(qubit: int, native_gates: Collection[str] | None) -> list[Instruction]:
    """The gates with the least effect on a qubit in |0⟩."""
    if native_gates is None or "rz" in native_gates:
        return [Instruction("rz", (qubit,), (0.0,))]
    if "prx" in native_gates:
        return [Instruction("r", (qubit,), (0.0, 0.0))]
    return [Instruction("gpi2", (qubit,), (phase,)) for phase in (0.0, pi)]


def _rewritten(
    gates: Iterable[Instruction], native_gates: Collection[str]
) -> Iterator[Instruction]:
    if "cz" in native_gates and "cnot" not in native_gates:
        gates = with_cz(gates)
    pulses = as_pulses(gates)
    if "gpi2" in native_gates:
        pulses = (new for pulse in pulses for new in _for_ions(pulse))
        return map(_as_gpi, without_z_turns(pulses))
    if "rz" not in native_gates:
        return without_z_turns(pulses)
    if "prx" in native_gates:
        return pulses
    return (new for pulse in pulses for new in _about_x(pulse))


def _about_x(pulse: Instruction) -> list[Instruction]:
    if pulse.name != "r":
        return [pulse]
    tilt, phase = pulse.angles
    turn = Instruction("rx", pulse.qubits, (tilt,))
    before, after = (Instruction("rz", pulse.qubits, (sign * phase,)) for sign in (-1, 1))
    return [before, turn, after] if phase else [turn]


def _for_ions(gate: Instruction) -> Iterator[Instruction]:
    """IonQ's pulses turn by π/2 or π, and its ``ms`` by 0 to π/2."""
    name, qubits, angles = gate
    if name == "r":
        tilt, phase = remainder(angles[0], 2 * pi), angles[1]
        if isclose(abs(tilt), pi / 2) or isclose(abs(tilt), pi):
            yield Instruction("r", qubits, (abs(tilt), phase + pi * (tilt < 0)))
        else:
            yield Instruction("r", qubits, (pi / 2, phase - pi / 2))
            yield Instruction("rz", qubits, (tilt,))
            yield Instruction("r", qubits, (pi / 2, phase + pi / 2))
    elif name == "rxx":
        angle = remainder(angles[0], pi)
        if round((angles[0] - angle) / pi) % 2:
            yield from (Instruction("r", (qubit,), (pi, 0.0)) for qubit in qubits)
        reversal = [Instruction("rz", qubits[:1], (pi,))] if angle < 0 else []
        yield from (*reversal, Instruction("rxx", qubits, (abs(angle),)), *reversal)
    else:
        yield gate


def _as_gpi(gate: Instruction) -> Instruction:
    if gate.name != "r":
        return gate
    tilt, phase = gate.angles
    return Instruction("gpi" if isclose(tilt, pi) else "gpi2", gate.qubits, (phase,))
