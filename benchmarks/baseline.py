"""Twirled ZNE at its best, on the stand-in. It shares no code with this package.

It is chosen with hindsight: the best line of qubits, the best fit and the best split of the shots.
It gets the mean over all twirls, whose Paulis cost it no pulse, and the true readout errors.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector

from .chain_stand_in import ChainStandIn, means
from .stand_in import Program, StandIn

FACTORS = np.array([1, 3, 5])
_LINES = 6  # the most promising lines of qubits
_RUNS = 1000
_PREVIEW = 10_000  # shots that show the spread on a long chain


def bonds(width: int) -> list[int]:
    """The left site of each, the even ones first."""
    return [*range(0, width - 1, 2), *range(1, width - 1, 2)]


def ising(n_qubits: int, angles: Sequence[float], plus: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(n_qubits)
    if plus:
        circuit.h(range(n_qubits))
    for coupling, field in np.reshape(angles, (-1, 2)):
        for site in bonds(n_qubits):
            circuit.rzz(coupling, site, site + 1)
        circuit.rx(field, range(n_qubits))
    return circuit


def best_lines(backend: BackendV2, size: int) -> list[list[int]]:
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


def folded(circuit: QuantumCircuit, factor: int) -> QuantumCircuit:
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


def _in_bases(
    circuit: QuantumCircuit, observable: SparsePauliOp
) -> Iterator[tuple[QuantumCircuit, np.ndarray]]:
    """For each basis that the terms need, its circuit and the value of each outcome."""
    for terms in observable.group_commuting(qubit_wise=True):
        turned, paulis = circuit.copy(), terms.paulis
        for qubit in np.flatnonzero(paulis.x.any(axis=0)).tolist():
            if paulis.z[:, qubit].any():
                turned.sdg(qubit)
            turned.h(qubit)
        turned.measure_all()
        labels = [label.replace("X", "Z").replace("Y", "Z") for label in paulis.to_labels()]
        yield turned, SparsePauliOp(labels, terms.coeffs).to_matrix().diagonal().real


def best_zne(
    machine: StandIn,
    circuit: QuantumCircuit,
    observable: SparsePauliOp,
    shots: int,
    layout: Sequence[int] | None = None,
    level: int = 3,
) -> tuple[float, str]:
    """The least root-mean-square error, and that fit's name. The observable has no identity.

    Without a ``layout``, the most promising lines are tried. ``level`` is that of the transpiler.
    """
    rng, found = np.random.default_rng(0), []
    exact = Statevector(circuit).expectation_value(observable).real
    circuits, outcomes = zip(*_in_bases(circuit, observable), strict=True)
    for line in [layout] if layout else best_lines(machine.backend, circuit.num_qubits):
        options = {"initial_layout": line, "optimization_level": level, "seed_transpiler": 0}
        bases = [
            _folded_and_run(machine, transpile(turned, machine.backend, **options), values)
            for turned, values in zip(circuits, outcomes, strict=True)
        ]
        spreads = np.array([np.sqrt(np.cov(w, aweights=t[0], ddof=0)) for t, w in bases])
        for name, (points, fit) in _FITS.items():
            split = (shots / points * spreads / spreads.sum()).astype(int)
            means = sum(
                rng.multinomial(count, tables[:, None], (len(FACTORS), _RUNS)) @ weights / count
                for (tables, weights), count in zip(bases, split, strict=True)
            )
            with np.errstate(invalid="ignore"):
                error = np.sqrt(np.mean((fit(means) - exact) ** 2))
            found.append((np.nan_to_num(error, nan=np.inf), name))
    return min(found)


def _folded_and_run(
    machine: StandIn, native: QuantumCircuit, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distribution at each factor, and the value of each outcome with the readout corrected."""
    programs = [Program.of_circuit(folded(native, factor)) for factor in FACTORS]
    undo = np.linalg.inv(machine.confusion(programs[0].measured))
    return np.array(machine.distributions(programs, twirled=True)), values @ undo


class Terms(NamedTuple):
    """Those of a chain that are measured along one ``axis``: the weight of each site and bond."""

    axis: str
    of_sites: float
    of_bonds: float


def best_zne_on_a_line(
    machine: ChainStandIn,
    circuit: QuantumCircuit,
    observable: Sequence[Terms],
    exact: float,
    line: Sequence[int],
    shots: int,
    level: int = 3,
) -> tuple[float, str]:
    """:func:`best_zne` for a long chain, whose lines are too many to try."""
    rng = np.random.default_rng(0)
    options = {"initial_layout": list(line), "optimization_level": level, "seed_transpiler": 0}
    moments = []
    for terms in observable:
        turned = circuit.copy()
        if terms.axis == "X":
            turned.h(range(circuit.num_qubits))
        native = transpile(turned.measure_all(inplace=False), machine.backend, **options)
        programs = (Program.of_circuit(folded(native, factor)) for factor in FACTORS)
        moments.append([_mean_and_spread(machine, one, terms, rng) for one in programs])
    return best_fit(*np.moveaxis(moments, -1, 0), exact, shots, rng)


def best_fit(
    centres: np.ndarray, spreads: np.ndarray, exact: float, shots: int, rng: np.random.Generator
) -> tuple[float, str]:
    """From the mean and the spread of one shot, with the axes (basis, scale factor)."""
    found = []
    for name, (points, fit) in _FITS.items():
        split = shots / points * spreads[:, :1] / spreads[:, 0].sum()
        noise = np.sqrt(np.sum(spreads**2 / split, axis=0))
        runs = rng.normal(centres.sum(axis=0), noise, (_RUNS, len(FACTORS))).T
        with np.errstate(invalid="ignore"):
            error = np.sqrt(np.mean((fit(runs) - exact) ** 2))
        found.append((np.nan_to_num(error, nan=np.inf), name))
    return min(found)


def _mean_and_spread(
    machine: ChainStandIn, program: Program, terms: Terms, rng: np.random.Generator
) -> tuple[float, float]:
    """Of one shot with the readout corrected. The shots must agree with the exact mean."""
    of_sites, of_bonds = means(machine.chain(program, twirled=True))
    mean = terms.of_sites * of_sites.sum() + terms.of_bonds * of_bonds.sum()
    up, down = machine.rates(program.measured)
    signs = 1 - 2.0 * machine.shots(program, _PREVIEW, rng, twirled=True)
    signs = (signs - (down - up)) / (1 - up - down)
    values = terms.of_sites * signs.sum(axis=1)
    values += terms.of_bonds * (signs[:, 1:] * signs[:, :-1]).sum(axis=1)
    assert abs(values.mean() - mean) < 4.5 * values.std() / np.sqrt(_PREVIEW)
    return mean, values.std()
