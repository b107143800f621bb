"""A circuit's *twin*: its native gates, with each angle rounded to a quarter turn.

The twin has the circuit's noise, but takes each Pauli string to a single other one. So following a
string backwards through it costs next to nothing, and tells in which product state to begin for
that string to come out as ±1. What the machine makes of that is evidence for the user's circuit.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy.special import logsumexp

from ..basics.paulis import TO_Z, all_words
from ..basics.transfer import transfer_of
from ..channels import is_gate
from ..jobs.prepare import OPENQASM
from ..machines.compiler.compile import Compile
from ..machines.compiler.primitives import QUARTER, Primitive
from ..machines.compiler.synthesis import filled, synthesise
from ..machines.specification import living_gates, native_name
from ..mitigation.experiment import Circuit, Experiment, Part, Section
from ..mitigation.marks import is_reset
from ..mitigation.purification.mid_circuit import split_off_readout
from ..mitigation.purification.purify import SplitShots
from ..mitigation.schemes.scheme import pauli_string
from ..mitigation.step import Target
from .questions import Quantity

_RATE_OF_AN_ERROR = {1: 2, 2: 4 / 3}  # by a gate's width, for depolarising noise
_Z = 3


class Rates(NamedTuple):
    """Of decay, by the calibration: the logarithm of a noiseless value over the measured one.

    Attributes:
        of_the_twin: That of its observable.
        expected: For each measurement, that of its strings in the twin.
        worst: For each, that of all gates which can reach one of its strings.
        of_strings: For each, its strings' rates, each with the share of their weight that has it.
        growth: For each, the part of its rate at gates where a string gains a letter on its way
            back, less that where it loses one.
    """

    of_the_twin: float
    expected: Sequence[float]
    worst: Sequence[float]
    of_strings: Sequence[Sequence[tuple[float, float]]]
    growth: Sequence[float]


class Twin(NamedTuple):
    """Its ``tape`` is on the machine's qubits, and has the value 1 without noise."""

    tape: QuantumScript
    rates: Rates

    @property
    def two_qubit_gates(self) -> int:
        return sum(len(op.wires) == 2 and is_gate(op) for op in self.tape.operations)


class _Paths(NamedTuple):
    """A row for each string: its ``letters`` at the start, its sign there, and its three rates."""

    letters: np.ndarray
    signs: np.ndarray
    rates: np.ndarray
    worst_rates: np.ndarray
    growth: np.ndarray


@dataclass(frozen=True, eq=False)
class KeepNative(Compile):
    """Compiles only the change of basis. A compiler would cancel most of a twin's gates."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        def native(section: Section) -> Section:
            if section.part is not Part.BASIS:
                return section
            return Section(
                Part.BASIS, _turns(self, [(g.wires[0], g.matrix()) for g in section.ops])
            )

        exact_gates = self.compiler.machine.exact_gates
        circuits = (c.but(exact_gates=exact_gates) for c in experiment.rewrite(native).circuits)
        return replace(experiment, circuits=tuple(circuits))


def twin_of(tape: QuantumScript, quantities: Sequence[Quantity], compiling: Compile) -> Twin:
    native, qubit_of = _compiled(tape, compiling)
    ops = list(map(_rounded, native))
    words = list(dict.fromkeys(word for quantity in quantities for word in quantity.strings))
    words = words or [frozenset([(tape.wires[0], _Z)])]
    weights = np.array([[one.strings.get(word, 0) for word in words] for one in quantities])
    measured = np.zeros((len(words), compiling.compiler.machine.n_qubits), np.uint8)
    for row, word in zip(measured, words, strict=True):
        row[[qubit_of[wire] for wire, _ in word]] = [letter for _, letter in word]
    paths = _followed_back(measured, ops, living_gates(compiling.compiler.machine))

    # The strings that tell most are those that matter, and have lost a part of their signal.
    interest = weights.sum(axis=0) * paths.rates.clip(max=1) * np.exp(-paths.rates / 4)
    order = np.argsort(-interest, kind="stable")
    both_ends = np.hstack([measured, paths.letters])
    chosen = _in_one_basis(both_ends, order[paths.signs[order] != 0])
    if not chosen:  # each string meets a reset, so the twin only reads its qubits
        return twin_of(QuantumScript([], tape.measurements), quantities, compiling)

    start = paths.letters[chosen].max(axis=0)
    preparation = [(qubit, TO_Z[start[qubit]].conj().T) for qubit in np.flatnonzero(start).tolist()]
    strings = [pauli_string(_listed(row)) for row in measured[chosen]]
    observable = qml.dot(paths.signs[chosen] / len(chosen), strings)
    rates = Rates(
        _mean_rate(paths.rates[chosen], np.ones(len(chosen))),
        [_mean_rate(paths.rates, row) for row in weights],
        [float(paths.worst_rates[row > 0].max(initial=0)) for row in weights],
        [_binned(paths.rates, row) for row in weights],
        (weights @ paths.growth).tolist(),
    )
    gates = [*_turns(compiling, preparation), *ops]
    return Twin(QuantumScript(gates, [ExpectationMP(observable)]), rates)


def _compiled(
    tape: QuantumScript, compiling: Compile
) -> tuple[list[Operator], dict[Hashable, int]]:
    """The native gates, and the qubit on which each wire ends."""
    gates, _final_measurements = split_off_readout(tape.operations)
    probe = QuantumScript(gates, [ExpectationMP(qml.Z(wire)) for wire in tape.wires])
    target = compiling.adapt(replace(OPENQASM, findings=[]))
    split = SplitShots()(Experiment.of(Circuit.of(probe)), target)
    (circuit,) = compiling(split, target).circuits
    _identity, *of_wires = circuit.measurements
    return circuit.ops, {w: mp.wires[0] for w, mp in zip(tape.wires, of_wires, strict=True)}


def _rounded(op: Operator) -> Operator:
    if not (op.data and is_gate(op)):
        return op
    angles = [QUARTER * round(float(angle) / QUARTER) for angle in op.data]
    return qml.ops.functions.bind_new_parameters(op, angles)


def _followed_back(measured: np.ndarray, ops: Sequence[Operator], errors: dict) -> _Paths:
    letters, cones = measured.copy(), measured > 0
    signs, rates, worst_rates, growth = np.ones(len(letters)), *np.zeros((3, len(letters)))
    for op in reversed(ops):
        qubits = list(op.wires.labels)
        if is_reset(op):  # after which Z is 1, and X and Y are 0
            signs[~np.isin(letters[:, qubits[0]], (0, _Z))] = 0
            letters[:, qubits], cones[:, qubits] = 0, False
        elif (error := errors.get(native_name(op.name), {}).get(op.wires.labels)) is not None:
            rate = error * _RATE_OF_AN_ERROR[len(qubits)]
            strings = letters[:, qubits] @ [4, 1][-len(qubits) :]
            is_reached = np.max(cones[:, qubits], axis=1)
            images, image_signs = _backwards(op.name, op.data, len(qubits))
            before, after = np.count_nonzero([images[strings], letters[:, qubits]], axis=2)
            growth += rate * (before - after)
            letters[:, qubits], cones[:, qubits] = images[strings], is_reached[:, None]
            signs *= image_signs[strings]
            rates += rate * (strings > 0)
            worst_rates += rate * is_reached
    return _Paths(letters, signs, rates, worst_rates, growth)


@cache
def _backwards(name: str, angles: tuple[float, ...], width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each string after a gate, the letters and the sign of the one before it."""
    transfer = transfer_of([getattr(qml, name)(*angles, wires=range(width)).matrix()])
    return all_words(4, width)[abs(transfer).argmax(axis=1)], np.round(transfer.sum(axis=1))


def _in_one_basis(letters: np.ndarray, order: np.ndarray) -> list[int]:
    """The rows that agree with all earlier ones that are taken, wherever both have a letter."""
    basis, taken = np.zeros_like(letters[0]), []
    for row in order.tolist():
        if np.all((letters[row] == basis) | (letters[row] == 0) | (basis == 0)):
            basis = np.maximum(basis, letters[row])
            taken.append(row)
    return taken


def _listed(letters: np.ndarray) -> tuple[tuple[int, int], ...]:
    return tuple((qubit, int(letters[qubit])) for qubit in np.flatnonzero(letters).tolist())


def _mean_rate(rates: np.ndarray, weights: np.ndarray) -> float:
    """That of a sum of decays, up to the scale factor 1."""
    return float(-logsumexp(-rates, b=weights / weights.sum())) if weights.any() else 0.0


def _binned(rates: np.ndarray, weights: np.ndarray) -> list[tuple[float, float]]:
    """To two digits, so that a record need not hold each of a molecule's strings."""
    shares: dict[float, float] = defaultdict(float)
    for rate, weight in zip(rates[weights > 0], weights[weights > 0].tolist(), strict=True):
        shares[float(f"{rate:.2g}")] += weight
    return sorted(shares.items())


def _turns(compiling: Compile, matrices: Sequence[tuple[int, np.ndarray]]) -> list[Operator]:
    """One-qubit gates as native ones."""
    primitives = [Primitive("fixed", (qubit,), tuple(np.ravel(gate))) for qubit, gate in matrices]
    return filled(synthesise(compiling.compiler.graph, primitives), ())
