"""A job's circuits in the gates of a Qiskit backend. No qubit is ever moved."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Barrier, CircuitInstruction, Operation, ParameterVector
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError

from ...machines.qiskit_calibration import gate_names, is_fractional, tracks_frames
from ...machines.specification import WITHOUT_RESETS
from ..instructions import Instruction, Program
from ..pulses import as_pulses, with_cz, without_z_turns
from .listing import Listing
from .tables import is_open

_COMPILE = "Put @machine.compile above the QNode, with machine = Machine.from_qiskit(backend)."


class Writer:
    """Circuits repeat a few instructions many times, so each is checked and made once."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend
        self._kinds = get_standard_gate_name_mapping()
        self._of_the_vendor: dict[Instruction, Operation] = {}
        self._register = cache(lambda width: QuantumRegister(width, "q"))
        self._made = cache(self._make)

    def native(self, listing: Listing) -> Listing:
        """Native gates stay as they are. Each other one is translated, and none is merged."""
        _check_qubits(listing, self._backend)
        if not self._foreign(listing):
            return listing
        # First what Qiskit's translation would get wrong, or do at a needless cost in pulses.
        target = self._backend.target
        if is_fractional(target, "rzz") or tracks_frames(target):
            listing = listing.with_each_instruction(_with_cnots)
        if tracks_frames(target):
            listing = listing.with_each_circuit(lambda c: without_z_turns(as_pulses(with_cz(c))))
        translations = self._translations(self._foreign(listing))
        return listing.with_each_instruction(lambda one: translations.get(one, [one]))

    def circuit(self, program: Program) -> QuantumCircuit:
        """With a parameter for each open turn about Z, in their order."""
        width = 1 + max(set(program.measured).union(*(one.qubits for one in program.instructions)))
        qubits, bits = self._register(width), ClassicalRegister(len(program.measured), "c")
        parameters = iter(ParameterVector("a", sum(map(is_open, program.instructions))))
        gates = (
            CircuitInstruction(RZGate(next(parameters)), [qubits[one.qubits[0]]])
            if is_open(one)
            else self._made(one, width)
            for one in program.instructions
        )
        circuit = QuantumCircuit(qubits, bits)
        for gate in gates:
            circuit._append(gate)  # Qiskit's documented way past its checks, which take most time
        for qubit, bit in zip(program.measured, bits, strict=True):
            circuit.measure(qubit, bit)
        return circuit

    def _foreign(self, listing: Listing) -> list[Instruction]:
        target = self._backend.target

        @cache
        def is_native(name: str, qubits: tuple[int, ...]) -> bool:
            if name == "rzz" and is_fractional(target, name):
                return False
            return name == "barrier" or target.instruction_supported(name, qubits)

        return [one for one in listing.instructions if not is_native(one.name, one.qubits)]

    def _make(self, instruction: Instruction, width: int) -> CircuitInstruction:
        name, qubits, angles = instruction
        if name == "barrier":
            operation = Barrier(len(qubits))
        elif name in self._kinds:
            operation = self._kinds[name].base_class(*angles)
        else:
            operation = self._of_the_vendor[instruction]
        return CircuitInstruction(operation, [self._register(width)[qubit] for qubit in qubits])

    def _translations(self, gates: Sequence[Instruction]) -> dict[Instruction, list[Instruction]]:
        """All go through Qiskit as one circuit, with a barrier after each."""
        if not gates:
            return {}
        used = tuple(sorted({qubit for gate in gates for qubit in gate.qubits}))
        fenced = [one for gate in gates for one in (gate, Instruction("barrier", used))]
        source = self.circuit(Program(fenced, ()))
        translated = _translated(source, self._backend)
        pieces: list[list[Instruction]] = [[]]
        for one in translated:
            if one.name == "barrier":
                pieces.append([])
                continue
            qubits = tuple(translated.find_bit(qubit).index for qubit in one.qubits)
            pieces[-1].append(Instruction(one.name, qubits, tuple(map(float, one.params))))
            self._of_the_vendor[pieces[-1][-1]] = one.operation
        return dict(zip(gates, pieces[:-1], strict=True))


def _check_qubits(listing: Listing, backend: Any) -> None:
    target, measured = backend.target, set().union(*listing.measured)
    places = {one.qubits for one in listing.instructions if one.name != "barrier"}
    highest = max(measured.union(*places))
    if target.num_qubits and highest >= target.num_qubits:
        raise ValueError(
            f"The job uses qubit {highest}, but {backend.name} has only {target.num_qubits}. "
            f"{_COMPILE}"
        )
    for qubit in sorted(measured):
        if not target.instruction_supported("measure", (qubit,)):
            raise ValueError(f"{backend.name} cannot measure qubit {qubit}. {_COMPILE}")
    for name, qubits, _ in listing.instructions:
        if name == "reset" and not target.instruction_supported(name, qubits):
            raise ValueError(f"{backend.name} cannot reset qubit {qubits[0]}. {WITHOUT_RESETS}")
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


def _translated(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    try:
        return transpile(
            circuit,
            target=backend.target,
            initial_layout=list(range(circuit.num_qubits)),
            routing_method="none",
            optimization_level=0,
        )
    except TranspilerError as error:
        cause = str(error).strip("'\"").split(". ")[0][:200]
        raise ValueError(
            f"Qiskit cannot write the job in the gates of {backend.name}: {cause}. {_COMPILE}"
        ) from None
