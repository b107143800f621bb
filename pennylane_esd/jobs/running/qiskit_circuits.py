"""A job's texts as Qiskit circuits that a backend takes. No qubit is ever moved."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError

from ...machines.qiskit_calibration import gate_names, is_fractional, tracks_frames
from ..instructions import Instruction, Program, parse
from ..pulses import as_pulses, with_cz, without_z_turns

_COMPILE = "Put @machine.compile above the QNode, with machine = Machine.from_qiskit(backend)."


def native_circuits(texts: Sequence[str], backend: Any) -> list[QuantumCircuit]:
    """Native circuits stay as they are. In others each gate is translated, and none is merged."""
    programs = {text: parse(text) for text in dict.fromkeys(texts)}
    _check_qubits(programs.values(), backend)
    builder = _Builder(backend.target)
    circuits, foreign = {}, []
    for text, program in programs.items():
        if not builder.is_native(program):
            program = _rewritten(program, backend.target)
            if not builder.is_native(program):
                foreign.append(text)
        circuits[text] = builder.circuit(program)
    if foreign:
        translated = _translated([circuits[text] for text in foreign], backend)
        circuits.update(zip(foreign, translated, strict=True))
    return [circuits[text] for text in texts]


def _check_qubits(programs: Iterable[Program], backend: Any) -> None:
    target, places, measured = backend.target, set(), set()
    for program in programs:
        places |= {one.qubits for one in program.instructions if one.name != "barrier"}
        measured |= set(program.measured)
    highest = max(measured.union(*places))
    if target.num_qubits and highest >= target.num_qubits:
        raise ValueError(
            f"The job uses qubit {highest}, but {backend.name} has only {target.num_qubits}. "
            f"{_COMPILE}"
        )
    for qubit in sorted(measured):
        if not target.instruction_supported("measure", (qubit,)):
            raise ValueError(f"{backend.name} cannot measure qubit {qubit}. {_COMPILE}")
    for pair in sorted({pair for qubits in places for pair in combinations(qubits, 2)}):
        _check_coupler(pair, backend)


def _check_coupler(pair: tuple[int, int], backend: Any) -> None:
    target = backend.target
    errors = [
        getattr(target[name].get(qubits), "error", None) or 0
        for name in gate_names(target, 2)
        for qubits in (pair, pair[::-1])
        if target.instruction_supported(name, qubits)
    ]
    if not errors:
        raise ValueError(
            f"The job has a gate on the qubits {list(pair)}, which {backend.name} does not couple. "
            f"SWAPs would move the qubits from where they are calibrated and read. {_COMPILE}"
        )
    if min(errors) >= 1:
        raise ValueError(
            f"The job has a gate on the qubits {list(pair)}, whose coupler {backend.name} lists as "
            f"out of order. Prepare it again from today's calibration. {_COMPILE}"
        )


def _rewritten(program: Program, target: Any) -> Program:
    """What Qiskit's translation would get wrong, or do at a needless cost in pulses."""
    instructions: Iterable[Instruction] = program.instructions
    if is_fractional(target, "rzz") or tracks_frames(target):
        instructions = (new for one in instructions for new in _with_cnots(one))
    if tracks_frames(target):
        instructions = without_z_turns(as_pulses(with_cz(instructions)))
    return program._replace(instructions=list(instructions))


def _with_cnots(gate: Instruction) -> Iterator[Instruction]:
    name, qubits, angles = gate
    cnot = Instruction("cx", qubits)
    if name == "rzz":
        yield from (cnot, Instruction("rz", qubits[1:], angles), cnot)
    elif name == "rxx":
        yield from (cnot, Instruction("rx", qubits[:1], angles), cnot)
    elif name == "cy":
        yield from (Instruction("sdg", qubits[1:]), cnot, Instruction("s", qubits[1:]))
    else:
        yield gate


class _Builder:
    """Circuits repeat a few instructions many times, so each is made and checked once."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self._kinds = get_standard_gate_name_mapping()
        self._register = cache(lambda width: QuantumRegister(width, "q"))
        self._is_supported = cache(self._supports)
        self._made = cache(self._make)

    def is_native(self, program: Program) -> bool:
        return all(self._is_supported(one.name, one.qubits) for one in set(program.instructions))

    def _supports(self, name: str, qubits: tuple[int, ...]) -> bool:
        if name == "rzz" and is_fractional(self._target, name):
            return False
        return name == "barrier" or self._target.instruction_supported(name, qubits)

    def circuit(self, program: Program) -> QuantumCircuit:
        width = 1 + max(set(program.measured).union(*(one.qubits for one in program.instructions)))
        qubits, bits = self._register(width), ClassicalRegister(len(program.measured), "c")
        gates = (self._made(instruction, width) for instruction in program.instructions)
        circuit = QuantumCircuit.from_instructions(gates, qubits=qubits)
        circuit.add_register(qubits, bits)
        circuit.measure(program.measured, bits)
        return circuit

    def _make(self, instruction: Instruction, width: int) -> CircuitInstruction:
        name, qubits, angles = instruction
        if name == "barrier":
            operation = Barrier(len(qubits))
        else:
            operation = self._kinds[name].base_class(*angles)
        return CircuitInstruction(operation, [self._register(width)[qubit] for qubit in qubits])


def _translated(circuits: list[QuantumCircuit], backend: Any) -> list[QuantumCircuit]:
    """One layout must serve all circuits, so they are widened to the same qubits first."""
    width = max(circuit.num_qubits for circuit in circuits)
    widened = [
        QuantumCircuit(QuantumRegister(width, "q"), *circuit.cregs).compose(circuit)
        for circuit in circuits
    ]
    try:
        return transpile(
            widened,
            target=backend.target,
            initial_layout=list(range(width)),
            routing_method="none",
            optimization_level=0,
            num_processes=1,
        )
    except TranspilerError as error:
        cause = str(error).strip("'\"").split(". ")[0][:200]
        raise ValueError(
            f"Qiskit cannot write the job in the gates of {backend.name}: {cause}. {_COMPILE}"
        ) from None
