"""Raise noise that only the device has: follow each gate by *folds*, which do nothing.

A fold of G is G†G wherever G† is sure to get the noise of G. Otherwise it is G itself, as often as
makes the identity. Where a factor calls for a fraction of a fold, several circuits, its *patterns*,
take turns in which gates get one. So every gate meets the factor in the mean over the patterns.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from math import floor, lcm
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator, StatePrepBase

from ...basics.decomposition import decomposed
from ...basics.errors import RefusalError
from ...basics.identity import once_for_each
from ...channels import is_gate
from ..marks import Fence, inverse, is_amplifiable, is_reset
from .scaling import repeated

_DENOMINATORS = (50, 500)  # of a fraction of G†G; the second only if factors would else coincide
_LONGEST_FOLD = 8  # gates, as for T

Fold = tuple[tuple[Operator, ...], ...]
"""Runs of gates. Each run has the noise of the folded gate once."""


class Rules(NamedTuple):
    """What folding has to know about the device.

    Attributes:
        exact_gates: The names of the gates without noise, which are not folded.
        has_free_z: An ``RZ`` has no noise.
        has_own_noise: It may have noise that is not on the tape.
        compiles: It may run other gates than those on the tape. A fence then follows every gate,
            as it would otherwise shorten the circuit at the factor 1 alone.
    """

    exact_gates: frozenset[str]
    has_free_z: bool
    has_own_noise: bool
    compiles: bool


class _Entry(NamedTuple):
    """An operation, and the channels that follow it.

    A gate has a ``fold``. Gates whose ``turn`` differs by one are one pattern apart.
    """

    op: Operator
    noise: Sequence[Operator]
    fold: Fold = ()
    turn: int = 0


def reached_factors(factors: Sequence[float]) -> list[Fraction]:
    """The nearest that a limited number of patterns gives."""
    if min(factors) < 1:
        raise RefusalError(
            f"Folding can only add noise, so scale_factors must be 1 or more, "
            f"but one is {min(factors):g}."
        )
    for denominator in _DENOMINATORS:
        reached = [1 + 2 * Fraction((f - 1) / 2).limit_denominator(denominator) for f in factors]
        if len(set(reached)) == len(reached):
            return reached
    raise RefusalError(
        f"Folding cannot tell the scale factors {list(factors)} apart. Spread them by at least "
        f"{2 / _DENOMINATORS[-1]:g}."
    )


class Folder:
    """Folds one run of operations, at any factor.

    Attributes:
        has_noise: Whether it has anything to amplify.
        unsure: The names of the gates whose inverse may get other noise than they do.
        irreversible: The names of the operations that cannot be folded at all.
    """

    def __init__(self, ops: Sequence[Operator], rules: Rules) -> None:
        self._rules = rules
        self._fold_of = once_for_each(_fold_of)
        self.unsure: set[str] = set()
        self.irreversible: set[str] = set()
        self._entries = list(_in_turns(self._entries_of(ops)))
        self._lengths = {len(entry.fold) for entry in self._entries if entry.fold}
        self.has_noise = bool(self._lengths) or any(map(is_amplifiable, ops))

    def n_patterns(self, factor: Fraction) -> int:
        return lcm(*(((factor - 1) / length).denominator for length in self._lengths))

    def folded(self, factor: Fraction, pattern: int) -> list[Operator]:
        """A gate's channels follow each run of its folds. Other channels are repeated in place."""
        counts = {length: _counts((factor - 1) / length) for length in self._lengths}
        ops: list[Operator] = []
        for op, noise, fold, turn in self._entries:
            ops += [op, *noise]
            if not fold:
                ops += repeated(op, float(factor - 1)) if is_amplifiable(op) else ()
                continue
            fence, amplified = _fence(*op.wires), list(filter(is_amplifiable, noise))
            one_fold = [new for run in fold for new in (fence, *run, *amplified)]
            by_turn = counts[len(fold)]
            ops += one_fold * by_turn[(turn + pattern) % len(by_turn)]
            if self._rules.compiles:
                ops.append(fence)
        return ops

    def _entries_of(self, ops: Sequence[Operator]) -> Iterator[_Entry]:
        start = 0
        while start < len(ops):
            op, end = ops[start], start + 1
            if is_gate(op) and op.name not in self._rules.exact_gates:
                while end < len(ops) and isinstance(ops[end], Channel) and not is_reset(ops[end]):
                    end += 1
                yield from self._of_a_gate(op, ops[start + 1 : end])
            else:
                yield from self._of_no_gate(op)
            start = end

    def _of_a_gate(self, gate: Operator, noise: Sequence[Operator]) -> Iterator[_Entry]:
        if isinstance(gate, qml.ops.Conditional):
            self.irreversible.add("a measurement")
        is_all_on_the_tape = bool(noise) and not self._rules.has_own_noise
        if fold := self._fold_of(gate, is_all_on_the_tape, self._rules.has_free_z):
            yield _Entry(gate, noise, fold)
        elif gate.has_decomposition:
            yield from self._entries_of([*decomposed(gate), *noise])
        else:
            self.unsure.add(gate.name)
            yield _Entry(gate, noise, _with_inverse(gate))

    def _of_no_gate(self, op: Operator) -> Iterator[_Entry]:
        is_run_as_gates = self._rules.compiles and self._rules.has_own_noise
        if isinstance(op, StatePrepBase) and is_run_as_gates and op.has_decomposition:
            yield from self._entries_of(decomposed(op))
            return
        if is_reset(op) or isinstance(op, qml.StatePrep):
            self.irreversible.add("a reset" if is_reset(op) else op.name)
        yield _Entry(op, ())


def _in_turns(entries: Iterator[_Entry]) -> Iterator[_Entry]:
    """Each pattern then has its share of folds on each qubit and pair, and in each layer.

    The mean over the patterns would otherwise miss the factor in the second order of the noise.
    """
    places: Counter[int] = Counter()  # for each width, how many sets of wires have had a gate
    turns: dict[tuple[frozenset[Hashable], int], int] = {}
    for entry in entries:
        if not entry.fold:
            yield entry
            continue
        wires = frozenset(entry.op.wires.labels)
        if (key := (wires, len(entry.fold))) not in turns:
            turns[key] = places[len(wires)]
            places[len(wires)] += 1
        yield entry._replace(turn=turns[key])
        turns[key] += 1


def _counts(mean: Fraction) -> list[int]:
    """Whole numbers with that mean, the larger ones spaced evenly."""
    return [floor(mean * (turn + 1)) - floor(mean * turn) for turn in range(mean.denominator)]


def _with_inverse(gate: Operator) -> Fold:
    return (inverse(gate),), (gate,)


def _fold_of(gate: Operator, is_all_on_the_tape: bool, has_free_z: bool) -> Fold | None:
    return _with_inverse(gate) if is_all_on_the_tape else _alike_fold(gate, has_free_z)


def _alike_fold(gate: Operator, has_free_z: bool) -> Fold | None:
    """One that has the gate's noise under any model that goes by the kind of a gate."""
    if has_free_z and isinstance(gate, qml.SX | qml.ISWAP):
        half_turn = _half_turn(gate.wires[0])
        return (half_turn, gate, half_turn), (gate,)
    if has_free_z and isinstance(gate, qml.S | qml.T):
        return _with_inverse(gate)
    if not gate.data and gate.has_matrix and len(gate.wires) <= 2:
        order = _order(np.asarray(gate.matrix(), complex).tobytes(), 2 ** len(gate.wires))
        if order:
            return ((gate,),) * order
    if isinstance(gate, qml.ops.CompositeOp):  # its inverse has its name, but other parts
        return None
    back = inverse(gate)
    return ((back,), (gate,)) if back.name == gate.name else None


@lru_cache(maxsize=64)
def _order(entries: bytes, size: int) -> int | None:
    """The least power, from 2 on, that is the identity up to a phase."""
    matrix = np.frombuffer(entries, complex).reshape(size, size)
    for order in range(2, _LONGEST_FOLD + 1):
        power = np.linalg.matrix_power(matrix, order)
        if np.allclose(power, power[0, 0] * np.eye(size), rtol=0, atol=1e-12):
            return order
    return None


# Folds share these operations, as it is dear to make one and to translate it.
@lru_cache(maxsize=1024, typed=True)
def _fence(*wires: Hashable) -> Operator:
    return Fence(list(wires))


@lru_cache(maxsize=1024, typed=True)
def _half_turn(wire: Hashable) -> Operator:
    return qml.RZ(np.pi, [wire])
