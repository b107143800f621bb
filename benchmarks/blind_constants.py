"""What the constants in the bias of ``mitigate`` stand for, on random circuits and without shots.

It shares no code with this package. A state is its table of Pauli coefficients, Tr[ρP].
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import fake_provider

from .baseline import best_lines, bonds, folded, ising
from .blind_circuits import cat, echo, exchange, layered
from .chain_stand_in import PAULIS
from .rows import Row
from .stand_in import Program, StandIn

_MACHINES = "GuadalupeV2", "HanoiV2", "Torino", "Sherbrooke"
_CIRCUITS = 48  # on each
_FACTORS = 1, 3, 5, 7
_TO_ZERO = np.array([35, -35, 21, -5]) / 16  # the cubic through those
_QUARTER = np.pi / 2


class Case(NamedTuple):
    """One observable of one circuit. ``rate`` and ``growth`` are its strings' in the twin."""

    exact: float
    spread: float
    points: np.ndarray
    rate: float
    growth: float
    purified: float
    purified_spread: float
    eigenvalue: float


def _random_circuit(kind: int, rng: np.random.Generator) -> QuantumCircuit:
    width, depth = rng.integers(3, 7), rng.integers(2, 9)
    coupling, field = rng.uniform(0.1, 1.2, 2)
    if kind == 0:
        return ising(width, [coupling, field] * depth, plus=False)
    if kind == 1:
        return ising(width, rng.uniform(-1.3, 1.3, 2 * (depth // 2)), plus=True)
    if kind == 2:
        return exchange(width, depth // 2 + 1, rng.uniform(0.1, 0.8, rng.integers(2, 4)))
    if kind == 3:
        return layered(width, depth, rng, rng.choice([0.2, 0.5, 1, 3]))
    if kind == 4:
        circuit = cat(width, rng.uniform(0.3, 2))
        circuit.rx(rng.normal(0, 0.2), range(width))
        return circuit
    return echo(ising(width, [coupling, field] * (depth // 3 + 1), plus=False), rng.uniform(0, 1))


def _observables(ideal: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Sums along the chain, a lone letter, a large string, and the sum of the largest."""
    width, sizes = ideal.ndim, abs(ideal).ravel()

    def table(*terms: dict[int, int]) -> np.ndarray:
        weights = np.zeros_like(ideal)
        for term in terms:
            weights[tuple(term.get(site, 0) for site in range(width))] = 1
        return weights

    of_bonds = table(*({site: 3, site + 1: 3} for site in bonds(width)))
    yield table(*({site: 3} for site in range(width)))
    yield of_bonds
    yield of_bonds + table(*({site: 1} for site in range(width)))
    yield table({rng.integers(width): rng.integers(1, 4)})
    largest = 1 + np.argsort(-sizes[1:], kind="stable")
    for chosen in (largest[rng.integers(4)], largest[:12]):
        yield np.sign(ideal) * np.isin(np.arange(sizes.size), chosen).reshape(ideal.shape)


def _matrix(coefficients: np.ndarray) -> np.ndarray:
    width, entries = coefficients.ndim, coefficients
    for _ in range(width):
        entries = np.tensordot(entries, PAULIS / 2, (0, 0))
    by_side = [*range(0, 2 * width, 2), *range(1, 2 * width, 2)]
    return entries.transpose(by_side).reshape(2**width, -1)


def _coefficients(circuit: QuantumCircuit) -> np.ndarray:
    width, vector = circuit.num_qubits, Statevector(circuit).reverse_qargs().data
    by_site = [axis for site in range(width) for axis in (site, width + site)]
    entries = np.outer(vector, vector.conj()).reshape((2,) * 2 * width).transpose(by_site)
    entries = entries.reshape((4,) * width)
    for _ in range(width):
        entries = np.tensordot(entries, PAULIS.reshape(4, 4).conj(), (0, 1))
    return entries.real


def _in_the_twin(stand_in: StandIn, program: Program, word: dict[int, int]) -> tuple[float, float]:
    """A string's rate of decay, and the part at gates where it grows, less where it shrinks."""
    rate = growth = 0.0
    for name, qubits, angles in reversed(program.gates):
        rounded = name, qubits, tuple(_QUARTER * round(angle / _QUARTER) for angle in angles)
        transfer = abs(stand_in.transfer(rounded, len(qubits) == 2))
        row = transfer[sum(word[qubit] * 4**place for place, qubit in enumerate(qubits))]
        before = {qubit: row.argmax() // 4**place % 4 for place, qubit in enumerate(qubits)}
        gained = sum(bool(before[qubit]) - bool(word[qubit]) for qubit in qubits)
        rate, growth = rate - np.log(row.max()), growth - gained * np.log(row.max())
        word = word | before
    return rate, growth


def _cases(stand_in: StandIn, circuit: QuantumCircuit, line: list[int], rng) -> Iterator[Case]:
    options = {"initial_layout": line, "optimization_level": 2, "seed_transpiler": 0}
    native = transpile(circuit, target=stand_in.backend.target, **options)
    if native.layout.final_index_layout() != line:
        return
    programs = [Program.of_circuit(folded(native, factor)) for factor in _FACTORS]
    states = [stand_in.twirled_state(program, line) for program in programs]
    ideal, power = _coefficients(circuit), np.linalg.matrix_power(_matrix(states[0]), 4)
    trace = np.trace(power).real
    for weights in _observables(ideal, rng):
        if not weights.any():
            continue
        words = (dict(zip(line, letters, strict=True)) for letters in np.argwhere(weights).tolist())
        rate, growth = np.mean([_in_the_twin(stand_in, programs[0], w) for w in words], axis=0)
        matrix = _matrix(weights) * len(power)
        mean, square = (np.trace(power @ one).real / trace for one in (matrix, matrix @ matrix))
        yield Case(
            np.sum(ideal * weights),
            np.linalg.norm(weights),
            np.array([np.sum(state * weights) for state in states]),
            *(rate, abs(growth), mean, np.sqrt(max(square - mean**2, 1e-12)), trace**0.25),
        )


def all_cases() -> Case:
    """Each field has an entry for each case."""
    rng, cases = np.random.default_rng(1), []
    for machine in _MACHINES:
        backend = getattr(fake_provider, f"Fake{machine}")()
        lines = {width: best_lines(backend, width) for width in range(3, 7)}
        for axes, (_, kind) in enumerate(product(range(_CIRCUITS // 6), range(6))):
            circuit, stand_in = _random_circuit(kind, rng), StandIn(backend, 1.0, 0.2, axes, True)
            cases += _cases(stand_in, circuit, lines[circuit.num_qubits][axes % 3], rng)
    return Case(*map(np.array, zip(*cases, strict=True)))


def blind_constants() -> Iterator[Row]:
    """The sizes that the constants of `mitigate` stand for"""
    yield "Quantity", "Cases", "Root mean square", "Half of what 95% stay under", "The largest"
    every = all_cases()
    is_clear = (abs(every.exact) > 0.3 * every.spread) & (every.points.prod(axis=1) > 0)
    clear = Case(*(field[is_clear & (every.rate < 0.5)] for field in every))
    missed = abs(np.log(abs(clear.points)) @ _TO_ZERO - np.log(abs(clear.exact)))
    does_grow = clear.growth > clear.rate / 2
    mismatch = abs(every.purified - every.exact) / (1 - every.eigenvalue) / every.purified_spread
    quantities = {
        "decay that folds miss, over the rate, where strings hardly grow": (
            (missed / clear.rate)[clear.growth < clear.rate / 5]
        ),
        "the same over the rate of growth, where they do": (
            missed[does_grow] / clear.growth[does_grow]
        ),
        "mismatch, over (1 − λ)·σ": mismatch[every.eigenvalue > 0.35],
    }
    for name, sizes in quantities.items():
        figures = np.sqrt(np.mean(sizes**2)), np.quantile(sizes, 0.95) / 1.96, sizes.max()
        yield name, str(len(sizes)), *(f"{figure:.2g}" for figure in figures)
