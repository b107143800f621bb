"""A stand-in for a real machine, and plain ZNE at its best on it. Neither uses this package.

Qiskit compiles, and Aer gives exact distributions under the backend's noise model. Each bit is then
misread with the backend's two published probabilities, and shots are drawn.
"""

import copy
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

FACTORS = np.array([1, 3, 5])
_LINES = 6  # the most promising lines of qubits, of which the baseline gets the one that does best


class StandIn:
    """``scale`` multiplies all error rates: of gates, of relaxation and of readout."""

    def __init__(self, backend: BackendV2, scale: float = 1.0) -> None:
        self.backend = backend
        changed = copy.deepcopy(backend)
        for gates in changed.target.values():
            for known in gates.values():
                if known is not None and known.error:
                    known.error = min(1.0, scale * known.error)
        changed.target.qubit_properties = [
            type(own)(own.t1 and own.t1 / scale, own.t2 and own.t2 / scale, own.frequency)
            for own in changed.target.qubit_properties
        ]
        noise = NoiseModel.from_backend(changed, readout_error=False)
        self._simulator = AerSimulator(method="density_matrix", noise_model=noise)
        published = backend.properties()
        self._misreading = [
            [scale * published.qubit_property(q)[f"prob_meas{1 - b}_prep{b}"][0] for b in (0, 1)]
            for q in range(backend.num_qubits)
        ]

    def confusion(self, qubits: Sequence[int]) -> np.ndarray:
        """Columns are true outcomes and rows what is read; the first qubit is the lowest bit."""
        pairs = (self._misreading[qubit] for qubit in reversed(qubits))
        return reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]]) for up, down in pairs])

    def distributions(self, circuits: Sequence[QuantumCircuit]) -> list[np.ndarray]:
        """For native circuits that end in measurements, by the integer that their bits form."""
        bare, measured = [], []
        for circuit in circuits:
            reads = {
                circuit.find_bit(one.clbits[0]).index: circuit.find_bit(one.qubits[0]).index
                for one in circuit
                if one.name == "measure"
            }
            measured.append([reads[bit] for bit in sorted(reads)])
            bare.append(QuantumCircuit(circuit.num_qubits))
            for one in circuit:
                if one.name not in ("measure", "barrier"):
                    bare[-1].append(one.operation, [circuit.find_bit(q).index for q in one.qubits])
            bare[-1].save_probabilities(measured[-1])
        result = self._simulator.run(bare, shots=1).result()
        exact = (
            self.confusion(own) @ result.data(i)["probabilities"] for i, own in enumerate(measured)
        )
        return [table.clip(0) / table.clip(0).sum() for table in exact]

    def runner(self, texts: Sequence[str], shots: Sequence[int]) -> Callable[[], list[dict]]:
        """A function that gives new counts for OpenQASM circuits each time that it is called."""
        distinct = list(dict.fromkeys(texts))
        custom = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        circuits = [qasm2.loads(text, custom_instructions=custom) for text in distinct]
        layout = range(circuits[0].num_qubits)
        native = transpile(circuits, self.backend, initial_layout=layout, num_processes=1)
        tables = dict(zip(distinct, self.distributions(native), strict=True))
        rng = np.random.default_rng(0)

        def run() -> list[dict]:
            drawn = (rng.multinomial(n, tables[text]) for text, n in zip(texts, shots, strict=True))
            return [dict(enumerate(counts.tolist())) for counts in drawn]

        return run


def ising(n_qubits: int, angles: Sequence[float], plus: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(n_qubits)
    if plus:
        circuit.h(range(n_qubits))
    for coupling, field in np.reshape(angles, (-1, 2)):
        for site in [*range(0, n_qubits - 1, 2), *range(1, n_qubits - 1, 2)]:
            circuit.rzz(coupling, site, site + 1)
        circuit.rx(field, range(n_qubits))
    return circuit


def _lines(backend: BackendV2, size: int) -> list[list[int]]:
    """By the sum of the errors of their couplers and one-qubit gates."""
    target, errors = backend.target, {}
    for name in {"cx", "ecr", "cz"} & set(target.operation_names):
        for pair, known in target[name].items():
            errors[frozenset(pair)] = min(known.error, errors.get(frozenset(pair), 1))
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(backend.num_qubits))
    graph.add_edges_from_no_data([tuple(pair) for pair, error in errors.items() if error < 0.5])
    found = rustworkx.vf2_mapping(graph, rustworkx.generators.path_graph(size), subgraph=True)
    lines = [sorted(mapping, key=lambda qubit: mapping[qubit]) for mapping in found]

    def cost(line: list[int]) -> float:
        couplers = sum(errors[frozenset(line[k : k + 2])] for k in range(size - 1))
        return couplers + sum(target["sx"][(qubit,)].error for qubit in line)

    return sorted((line for line in lines if line[0] < line[-1]), key=cost)[:_LINES]


def _folded(circuit: QuantumCircuit, factor: int) -> QuantumCircuit:
    folded = circuit.copy_empty_like()
    for one in circuit:
        folded.append(one)
        for _ in range(factor // 2 if one.name not in ("rz", "measure", "barrier") else 0):
            for inverse in (True, False):
                if inverse and one.name == "sx":
                    folded.rz(np.pi, one.qubits)
                folded.append(one)
                if inverse and one.name == "sx":
                    folded.rz(np.pi, one.qubits)
    return folded


def _exponential(y: np.ndarray) -> np.ndarray:
    """a + b·exp(−cx) through the three points."""
    q = (y[2] - y[1]) / (y[1] - y[0])
    return y[0] + (y[0] - y[1]) / (1 - q) * (q**-0.5 - 1)


def _decay(y: np.ndarray, points: int) -> np.ndarray:
    """b·exp(−cx), by weighted least squares of the logarithms."""
    weights = abs(y[:points]).mean(axis=1)
    line = np.polyfit(FACTORS[:points], np.log(abs(y[:points])), 1, w=weights)
    return np.sign(y[0]) * np.exp(line[1])


_FITS: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "linear": (2, lambda y: (3 * y[0] - y[1]) / 2),
    "Richardson": (3, lambda y: (15 * y[0] - 10 * y[1] + 3 * y[2]) / 8),
    "exponential": (3, _exponential),
    "decay, 2 points": (2, lambda y: _decay(y, 2)),
    "decay, 3 points": (3, lambda y: _decay(y, 3)),
}


def best_zne(
    machine: StandIn, circuit: QuantumCircuit, groups: dict[str, SparsePauliOp], shots: int
) -> tuple[float, str]:
    """The least root-mean-square error over lines and fits, and that fit's name.

    ``groups`` has, for the basis "z" or "x" of all qubits, the terms that are read in it, written
    in Z. The readout is corrected with the true probabilities, which costs the baseline no shots.
    """
    rng, found, turned, exact = np.random.default_rng(0), [], {}, 0.0
    for basis, terms in groups.items():
        turned[basis] = circuit.copy()
        if basis == "x":
            turned[basis].h(range(circuit.num_qubits))
        exact += Statevector(turned[basis]).expectation_value(terms).real
        turned[basis].measure_all()
    for line in _lines(machine.backend, circuit.num_qubits):
        options = {"initial_layout": line, "optimization_level": 3, "seed_transpiler": 0}
        native = [transpile(own, machine.backend, **options) for own in turned.values()]
        tables = machine.distributions([_folded(own, f) for f in FACTORS for own in native])
        undo = np.linalg.inv(machine.confusion(line))
        weights = [terms.to_matrix().diagonal().real @ undo for terms in groups.values()]
        for name, (points, fit) in _FITS.items():
            each = shots // (points * len(groups))
            means = [
                rng.multinomial(each, table, 1000) @ weights[index % len(groups)] / each
                for index, table in enumerate(tables)
            ]
            with np.errstate(invalid="ignore"):
                values = fit(np.reshape(means, (len(FACTORS), len(groups), -1)).sum(axis=1))
            found.append((np.nan_to_num(np.sqrt(np.mean((values - exact) ** 2)), nan=np.inf), name))
    return min(found)
