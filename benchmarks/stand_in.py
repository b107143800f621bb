"""A stand-in for a real machine. It shares no code with this package.

It runs native circuits as they are. Each gate is followed by the channel that Aer derives from the
backend's calibration, and each bit is misread with the two published probabilities. On the *rough*
stand-in, a share of each two-qubit gate's error is a fixed unitary.

Thousands of twirled circuits would keep Aer busy for hours. So NumPy takes them in batches, as
vectors of Pauli coefficients, and the benchmark checks that against Aer.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Operator, SparsePauliOp
from qiskit_aer.noise.device import basic_device_gate_errors
from scipy.linalg import expm

Gate = tuple[str, tuple[int, ...], tuple[float, ...]]  # name, qubits, angles

_KINDS = get_standard_gate_name_mapping()
_PULSES = {"sx": np.pi / 2, "x": np.pi}
_ENTRIES_AT_ONCE = 2**18
_ZERO = np.array([1.0, 0, 0, 1])
BITS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


class Program(NamedTuple):
    gates: list[Gate]
    measured: tuple[int, ...]

    @classmethod
    def of_circuit(cls, circuit: QuantumCircuit) -> "Program":
        gates, measured = [], {}
        indices = cache(lambda qubits: tuple(circuit.find_bit(qubit).index for qubit in qubits))
        for one in circuit.data:
            if (name := one.name) == "measure":
                measured[circuit.find_bit(one.clbits[0]).index] = indices(one.qubits)[0]
            elif name != "barrier":
                gates.append((name, indices(one.qubits), tuple(map(float, one.params))))
        return cls(gates, tuple(measured[bit] for bit in sorted(measured)))

    @classmethod
    def of_text(cls, text: str) -> "Program":
        gates = [gate for gate in map(_gate_of_line, text.splitlines()) if gate]
        return cls(gates, tuple(map(int, re.findall(r"measure q\[(\d+)\]", text))))


@cache
def _gate_of_line(line: str) -> Gate | None:
    name, angle = re.match(r"(\w+)(?:\((.*)\))?", line).groups()
    if name in ("OPENQASM", "include", "gate", "qreg", "creg", "barrier", "measure"):
        return None
    return name, tuple(map(int, re.findall(r"q\[(\d+)\]", line))), (float(angle),) if angle else ()


class StandIn:
    """``scale`` multiplies all error rates. ``axes`` seeds the axes of the coherent errors.

    If it has ``drifted``, each coupler's error is from 0.7 to 2.2 times the published one. If it is
    ``miscalibrated``, each qubit's pulses turn too far or too short by about 1%, and it starts in
    |1⟩ in 0.2% to 1% of the shots. ``axes`` seeds those too.
    """

    def __init__(
        self,
        backend: BackendV2,
        scale: float = 1.0,
        coherent: float = 0.0,
        axes: int = 0,
        drifted: bool = False,
        miscalibrated: bool = False,
    ) -> None:
        self.backend = backend
        self._drifted = drifted
        rng, count = np.random.default_rng([axes, backend.num_qubits, 2]), backend.num_qubits
        self._overshoots = miscalibrated * rng.normal(0, 0.01, count)
        self._excitations = miscalibrated * rng.uniform(0.002, 0.01, count)
        self._coherent = coherent
        self._axes = axes
        self._errors = _errors(backend, scale)
        published = backend.properties()
        self._misreading = [
            [scale * published.qubit_property(q)[f"prob_meas{1 - b}_prep{b}"][0] for b in (0, 1)]
            for q in range(backend.num_qubits)
        ]
        self.transfer = cache(self._noisy_gate)
        self._in_a_row = cache(self._product)

    def confusion(self, qubits: Sequence[int]) -> np.ndarray:
        """Columns are true outcomes and rows what is read; the first qubit is the lowest bit."""
        pairs = (self._misreading[qubit] for qubit in reversed(qubits))
        return reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]]) for up, down in pairs])

    def counts(
        self, texts: Sequence[str], shots: Sequence[int], rng: np.random.Generator
    ) -> list[dict[int, int]]:
        tables = self.distributions(list(map(Program.of_text, texts)))
        drawn = map(rng.multinomial, shots, tables)
        return [dict(enumerate(counts.tolist())) for counts in drawn]

    def outcomes(
        self, programs: Sequence[Program], shots: int, rng: np.random.Generator
    ) -> list[dict[str, int]]:
        """The counts of each, as a backend of Qiskit's gives them."""
        drawn = (rng.multinomial(shots, table) for table in self.distributions(programs))
        return [
            {f"{k:0{len(program.measured)}b}": counts[k] for k in np.flatnonzero(counts)}
            for program, counts in zip(programs, drawn, strict=True)
        ]

    def distributions(self, programs: Sequence[Program], twirled: bool = False) -> list[np.ndarray]:
        """By the integer that the bits form. ``twirled`` takes the mean over all twirls."""
        alike = defaultdict(list)
        for index, program in enumerate(programs):
            entanglers, stretches, qubits = self._layers(program)
            alike[entanglers, qubits, program.measured].append((index, stretches))
        tables = {}
        for (entanglers, qubits, measured), members in alike.items():
            at_once = max(1, _ENTRIES_AT_ONCE // 4 ** len(qubits))
            for start in range(0, len(members), at_once):
                indices, stretches = zip(*members[start : start + at_once], strict=True)
                states = self._evolved(entanglers, np.array(stretches), qubits, twirled)
                read = _probabilities(states, qubits, measured) @ self.confusion(measured).T
                tables.update(zip(indices, read.clip(0), strict=True))
        return [tables[index] / tables[index].sum() for index in range(len(programs))]

    def twirled_state(self, program: Program, line: Sequence[int]) -> np.ndarray:
        """The Pauli coefficients of the mean over all twirls, with an axis for each of these."""
        entanglers, stretches, qubits = self._layers(program._replace(measured=tuple(line)))
        (state,) = self._evolved(entanglers, np.array([stretches]), qubits, twirled=True)
        return state.transpose(list(map(qubits.index, line)))

    def _layers(self, program: Program) -> tuple[tuple[Gate, ...], list[np.ndarray], tuple]:
        """The two-qubit gates, and the product of the others before each and at the end."""
        used = set(program.measured).union(*{gate[1] for gate in program.gates})
        waiting: dict[int, list[Gate]] = {qubit: [("prepare", (qubit,), ())] for qubit in used}
        entanglers, stretches = [], []
        for gate in program.gates:
            if len(gate[1]) == 1:
                waiting[gate[1][0]].append(gate)
                continue
            entanglers.append(gate)
            for qubit in gate[1]:
                stretches.append(self._in_a_row(tuple(waiting[qubit])))
                waiting[qubit] = []
        qubits = tuple(sorted(waiting))
        stretches += [self._in_a_row(tuple(waiting[qubit])) for qubit in qubits]
        return tuple(entanglers), stretches, qubits

    def _evolved(
        self, entanglers: Sequence[Gate], stretches: np.ndarray, qubits: tuple, twirled: bool
    ) -> np.ndarray:
        states = reduce(np.multiply.outer, [_ZERO] * len(qubits), np.ones(len(stretches)))
        for index, gate in enumerate(entanglers):
            low, high = stretches[:, 2 * index], stretches[:, 2 * index + 1]
            before = (high[:, :, None, :, None] * low[:, None, :, None, :]).reshape(-1, 16, 16)
            axes = [1 + qubits.index(qubit) for qubit in reversed(gate[1])]
            states = _applied(self.transfer(gate, twirled) @ before, states, axes)
        for place in range(len(qubits)):
            states = _applied(stretches[:, 2 * len(entanglers) + place], states, [1 + place])
        return states

    def _product(self, gates: tuple[Gate, ...]) -> np.ndarray:
        return reduce(lambda total, gate: self.transfer(gate, False) @ total, gates, np.eye(4))

    def _noisy_gate(self, gate: Gate, twirled: bool) -> np.ndarray:
        name, qubits, angles = gate
        if name == "prepare":
            return np.diag([1, 1, *[1 - 2 * self._excitations[qubits[0]]] * 2])
        assert self.backend.target.instruction_supported(name, qubits), f"{gate} is not native"
        ideal, error = PTM(_KINDS[name].base_class(*angles)).data.real, self._errors.get(gate[:2])
        if name in _PULSES:
            ideal = PTM(RXGate(_PULSES[name] * self._overshoots[qubits[0]])).data.real @ ideal
        if error is None:
            return ideal
        noise = PTM(error.to_quantumchannel()).data.real
        if len(qubits) == 2:
            noise = self._roughened(noise, qubits)
        if len(qubits) == 2 and self._drifted:
            drift = np.random.default_rng([self._axes, *sorted(qubits), 1]).uniform(0.7, 2.2)
            noise = np.eye(16) + drift * (noise - np.eye(16))
        return (np.diag(np.diag(noise)) if twirled else noise) @ ideal

    def _roughened(self, noise: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
        """The gate stays as good as its calibration says. The axis is one of ZX, ZZ, ZI and IZ."""
        weights = np.random.default_rng([self._axes, *sorted(qubits)]).normal(size=4)
        labels = ["ZX", "ZZ", "ZI", "IZ"]  # from the lower qubit to the higher
        labels = [label[::-1] for label in labels] if qubits[0] < qubits[1] else labels
        axis = SparsePauliOp(labels, weights / np.linalg.norm(weights)).to_matrix()
        angle = np.sqrt(self._coherent * (1 - np.trace(noise) / 16))
        turn = PTM(Operator(expm(-1j * angle * axis))).data.real
        return turn @ ((1 - self._coherent) * noise + self._coherent * np.eye(16))


@cache
def _errors(backend: BackendV2, scale: float) -> dict:
    target = copy.deepcopy(backend.target)
    for gates in target.values():
        for known in gates.values():
            if known is not None and known.error:
                known.error = min(1.0, scale * known.error)
    target.qubit_properties = [
        type(qubit)(qubit.t1 and qubit.t1 / scale, qubit.t2 and qubit.t2 / scale, qubit.frequency)
        for qubit in target.qubit_properties
    ]
    errors = basic_device_gate_errors(target=target)
    return {(name, tuple(qubits)): error for name, qubits, error in errors}


def _applied(matrices: np.ndarray, states: np.ndarray, axes: list[int]) -> np.ndarray:
    front = list(range(1, 1 + len(axes)))
    moved = np.moveaxis(states, axes, front)
    product = matrices @ moved.reshape(len(states), 4 ** len(axes), -1)
    return np.moveaxis(product.reshape(moved.shape), front, axes)


def _probabilities(states: np.ndarray, qubits: tuple, measured: tuple) -> np.ndarray:
    for _ in qubits:
        states = np.tensordot(states, BITS, (1, 1))
    kept = [1 + qubits.index(qubit) for qubit in reversed(measured)]
    return np.einsum(states, range(states.ndim), [0, *kept]).reshape(len(states), -1)
