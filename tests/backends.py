"""Qiskit backends for the tests: of any gates, and run by Aer without noise."""

from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

LINE = [(0, 1), (1, 2), (2, 3)]


class Backend(BackendV2):
    """Four qubits in a line. It refuses what is not in its target, and lists what it has run."""

    def __init__(self, names, everywhere=(), unreadable=()):
        super().__init__(name="line")
        self.received = []
        self._target = Target(num_qubits=4)
        for name in [*names, "measure"]:
            gate = get_standard_gate_name_mapping().get(name) or Gate(name, 2, [])
            places = LINE if gate.num_qubits == 2 else [(qubit,) for qubit in range(4)]
            if name == "measure":
                places = [qubits for qubits in places if qubits[0] not in unreadable]
            error = 0.0 if name in ("rz", "p") else 0.01 if gate.num_qubits == 2 else 0.001
            figures = {qubits: InstructionProperties(error=error) for qubits in places}
            self._target.add_instruction(gate, None if name in everywhere else figures)

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, **options):
        for circuit in circuits:
            for instruction in circuit:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
                is_native = self._target.instruction_supported(instruction.name, qubits)
                assert is_native or instruction.name == "barrier", (instruction.name, qubits)
        self.received.append((circuits, options))
        return AerSimulator().run([circuit.decompose("iswap") for circuit in circuits], **options)
