"""The compiled loops of ``joint_shots``.

A state has the axes (amplitude, real or imaginary part, lane), with a shot in each lane. Nearly
all shots take a block's first Kraus operator, so that is applied to all lanes at once. The few that
may take another are then done again, one by one.

States are in single precision. That moves a probability by about 10⁻⁷, which it would take 10¹⁴
shots to see.
"""

from typing import Any

import numpy as np

from ..states.vector_instructions import (
    aligned,
    compiled,
    load,
    multiply_add,
    repeated,
    store,
)
from ..threads import StopFlag
from .block_order import SHOTS_AT_ONCE

_ROUNDING = 1e-14
_ZERO = np.float32(0)
_WATCHED = 64  # shots of a circuit, which show what setting wires aside loses
_STRIDE = 2 * SHOTS_AT_ONCE  # from one amplitude to the next


@compiled
def run_shots(
    chois: np.ndarray,
    shapes: np.ndarray,
    bits: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    moves: np.ndarray,
    outcomes: np.ndarray,
    rng: np.random.Generator,
    halt: StopFlag,
) -> np.ndarray:
    """Fill ``outcomes`` with a row for each shot. The first arrays have a row for each stop.

    ``shapes`` counts its live wires and those that begin. For each of its wires, ``bits`` has the
    place in the amplitude's index, ``ends`` says whether it is measured there, and ``columns``
    where that outcome goes. Unused entries are negative.

    Each of the ``moves`` has the stop that it comes before, the number of live wires, a mask of
    those to set aside, and its own number. One that takes wires up has no mask, and the number of
    the move that has set them aside. It returns each move's mean impurity.
    """
    layouts = [_layout(bits[stop], shapes[stop, 0]) for stop in range(len(shapes))]
    kraus = [_kraus(chois[stop], len(to), len(of)) for stop, (_, of, to) in enumerate(layouts)]
    firsts = [operators[0].astype(np.complex64) for operators in kraus]
    effects = [_effects(operators) for operators in kraus]
    certain = [_least_probability(of_a_stop[0]) for of_a_stop in effects]
    widest = (shapes[:, 0] + shapes[:, 1]).max()
    state, spare, third = _states(widest), _states(widest), _states(widest if len(moves) else 0)
    aside = [_states(_count_bits(mask)) for mask in moves[:, 2]]
    impurities = np.zeros(len(moves))
    weights, read = np.empty((2, SHOTS_AT_ONCE), np.float32), np.empty(SHOTS_AT_ONCE, np.uint8)
    highest_first = [np.argsort(-bits[stop]) for stop in range(len(shapes))]
    for first in range(0, max(len(outcomes), _WATCHED if len(moves) else 0), SHOTS_AT_ONCE):
        state[0, 0], state[0, 1] = 1, 0
        move = 0
        for stop in range(len(shapes)):
            if halt[0]:
                return impurities
            while move < len(moves) and moves[move, 0] == stop:
                _, width, mask, slot = moves[move]
                if mask:
                    _trace_out(~mask, width, state, aside[slot], spare, third, weights, read, rng)
                    if first < _WATCHED:
                        _trace_out(~mask, width, state, spare, spare, third, weights, read, rng)
                        impurities[move] += _impurity(aside[slot], spare)
                    _trace_out(mask, width, state, state, spare, third, weights, read, rng)
                else:
                    _join(aside[slot], state, width, spare)
                    state, spare = spare, state
                move += 1

            starts, inputs, outputs = layouts[stop]
            _apply_to_all(firsts[stop], starts, inputs, outputs, state, spare)
            for lane in range(SHOTS_AT_ONCE):
                chance = rng.random()
                if chance >= certain[stop]:
                    amplitudes = _of_one_lane(state, starts, inputs, lane)
                    chosen, scale = _choose(effects[stop], chance, amplitudes)
                    operator = kraus[stop][chosen]
                    _apply_to_one(operator, scale, amplitudes, starts, outputs, spare, lane)
            state, spare = spare, state

            width = shapes[stop, 0] + shapes[stop, 1]
            for place in highest_first[stop]:  # so that the lower bits keep their places
                if ends[stop, place]:
                    _measure(bits[stop, place], width, state, spare, weights, read, rng)
                    state, spare, width = spare, state, width - 1
                    if columns[stop, place] >= 0:
                        for lane in range(min(SHOTS_AT_ONCE, len(outcomes) - first)):
                            outcomes[first + lane, columns[stop, place]] = read[lane]
    return impurities * SHOTS_AT_ONCE / _WATCHED


@compiled
def _states(width: int) -> np.ndarray:
    return aligned(2**width * SHOTS_AT_ONCE).view(np.float32).reshape(-1, 2, SHOTS_AT_ONCE)


@compiled
def _count_bits(mask: int) -> int:
    return np.sum(mask >> np.arange(32) & 1)


@compiled
def _trace_out(
    mask: int,
    width: int,
    source: np.ndarray,
    target: np.ndarray,
    spare: np.ndarray,
    third: np.ndarray,
    weights: np.ndarray,
    read: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Measure the bits of the mask, and forget their outcomes."""
    for bit in range(width - 1, -1, -1):
        if mask >> bit & 1:
            _measure(bit, width, source, spare, weights, read, rng)
            source, spare, third, width = spare, third, spare, width - 1
    for at in range(0, 2**width * _STRIDE, SHOTS_AT_ONCE):
        store(target, at, load(source, at))


@compiled
def _impurity(first: np.ndarray, second: np.ndarray) -> float:
    """The overlap of two draws from one state is Tr[ρ²] on average."""
    a, b = first[:, 0] + 1j * first[:, 1], second[: len(first), 0] + 1j * second[: len(first), 1]
    norms = np.sum(np.abs(a) ** 2, axis=0) * np.sum(np.abs(b) ** 2, axis=0)
    return 1 - np.mean(np.abs(np.sum(a.conjugate() * b, axis=0)) ** 2 / norms)


@compiled
def _join(high: np.ndarray, low: np.ndarray, low_width: int, target: np.ndarray) -> None:
    """Each lane's tensor product."""
    zero = repeated(_ZERO)
    for upper in range(len(high)):
        real, imaginary = load(high, upper * _STRIDE), load(high, upper * _STRIDE + SHOTS_AT_ONCE)
        negated = multiply_add(repeated(np.float32(-1)), imaginary, zero)
        for lower in range(2**low_width):
            x, y = load(low, lower * _STRIDE), load(low, lower * _STRIDE + SHOTS_AT_ONCE)
            to = ((upper << low_width) + lower) * _STRIDE
            store(target, to, multiply_add(real, x, multiply_add(negated, y, zero)))
            store(
                target, to + SHOTS_AT_ONCE, multiply_add(real, y, multiply_add(imaginary, x, zero))
            )


@compiled
def _layout(bits: np.ndarray, n_live: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices in which the block's bits are 0, and what its inputs and outputs add to them."""
    bits = bits[bits >= 0]
    inputs, outputs = _offsets(bits[bits < n_live]), _offsets(bits)
    indices = np.arange(2**n_live)
    return indices[indices & outputs[-1] == 0], inputs, outputs


@compiled
def _offsets(bits: np.ndarray) -> np.ndarray:
    """The first bit is the top digit of the entry's place."""
    offsets = np.zeros(2 ** len(bits), np.int64)
    for entry in range(len(offsets)):
        for place in range(len(bits)):
            offsets[entry] += (entry >> (len(bits) - 1 - place) & 1) << bits[place]
    return offsets


@compiled
def _kraus(choi: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """By Cholesky's method with pivots, which under weak noise finds the likeliest one first."""
    size = rows * columns
    rest = choi[:size, :size].copy()
    found = np.zeros((size, size), np.complex128)
    count = 0
    while count < size:
        pivot = 0
        for entry in range(size):
            if rest[entry, entry].real > rest[pivot, pivot].real:
                pivot = entry
        if rest[pivot, pivot].real < _ROUNDING:
            break
        scale = 1 / np.sqrt(rest[pivot, pivot].real)
        for entry in range(size):
            found[count, entry] = scale * rest[entry, pivot]
        for row in range(size):
            for column in range(size):
                rest[row, column] -= found[count, row] * found[count, column].conjugate()
        count += 1
    return found[:count].reshape(count, rows, columns)


@compiled
def _effects(operators: np.ndarray) -> np.ndarray:
    """K†K for each K. Its product with a state has the probability of K as its trace."""
    count, rows, columns = operators.shape
    effects = np.zeros((count, columns, columns), np.complex128)
    for index in range(count):
        for k in range(rows):
            for row in range(columns):
                factor = operators[index, k, row].conjugate()
                for column in range(columns):
                    effects[index, row, column] += factor * operators[index, k, column]
    return effects


@compiled
def _least_probability(effect: np.ndarray) -> float:
    """Gershgorin's bound on the eigenvalues of K†K: no state takes K less often."""
    least = 1.0
    for row in range(len(effect)):
        bound = 0.0
        for column, entry in enumerate(effect[row]):
            bound += entry.real if row == column else -abs(entry)
        least = min(least, bound)
    return least


@compiled
def _apply_to_all(
    operator: np.ndarray,
    starts: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> None:
    """Two outputs are summed at a time, which share the cost of reading the inputs."""
    for start in starts:
        for row in range(0, len(outputs), 2):
            real_0 = imaginary_0 = real_1 = imaginary_1 = repeated(_ZERO)
            for column in range(len(inputs)):
                at = (start + inputs[column]) * _STRIDE
                real, imaginary = load(source, at), load(source, at + SHOTS_AT_ONCE)
                upper, lower = operator[row, column], operator[row + 1, column]
                real_0, imaginary_0 = _add_product(upper, real, imaginary, real_0, imaginary_0)
                real_1, imaginary_1 = _add_product(lower, real, imaginary, real_1, imaginary_1)
            to_0 = (start + outputs[row]) * _STRIDE
            to_1 = (start + outputs[row + 1]) * _STRIDE
            store(target, to_0, real_0)
            store(target, to_0 + SHOTS_AT_ONCE, imaginary_0)
            store(target, to_1, real_1)
            store(target, to_1 + SHOTS_AT_ONCE, imaginary_1)


@compiled
def _add_product(
    factor: complex, real: Any, imaginary: Any, real_sum: Any, imaginary_sum: Any
) -> tuple[Any, Any]:
    real_sum = multiply_add(repeated(factor.real), real, real_sum)
    imaginary_sum = multiply_add(repeated(factor.real), imaginary, imaginary_sum)
    real_sum = multiply_add(repeated(-factor.imag), imaginary, real_sum)
    return real_sum, multiply_add(repeated(factor.imag), real, imaginary_sum)


@compiled
def _of_one_lane(
    state: np.ndarray, starts: np.ndarray, inputs: np.ndarray, lane: int
) -> np.ndarray:
    """Its amplitudes, with the axes (input, real or imaginary part, start)."""
    amplitudes = np.empty((len(inputs), 2, len(starts)))
    for column in range(len(inputs)):
        for group in range(len(starts)):
            at = np.uintp(starts[group] + inputs[column])
            for part in range(2):
                amplitudes[column, part, group] = state[at, part, lane]
    return amplitudes


@compiled
def _choose(effects: np.ndarray, chance: float, amplitudes: np.ndarray) -> tuple[int, float]:
    """The operator at which the summed probabilities pass ``chance``, and its normalisation."""
    size, _, groups = amplitudes.shape
    reduced = np.empty((size, size), np.complex128)
    for row in range(size):
        for column in range(row + 1):
            entry = 0j
            for group in range(groups):
                ket = complex(amplitudes[row, 0, group], amplitudes[row, 1, group])
                entry += ket * complex(amplitudes[column, 0, group], -amplitudes[column, 1, group])
            reduced[row, column], reduced[column, row] = entry, entry.conjugate()

    left = chance * np.trace(reduced).real
    chosen, chosen_weight = 0, 0.0
    for index in range(len(effects)):
        weight = 0.0
        for row in range(size):
            for column in range(size):
                weight += (effects[index, column, row] * reduced[row, column]).real
        if weight > 0:  # if rounding leaves some chance over, the last possible one is taken
            chosen, chosen_weight = index, weight
        left -= weight
        if left < 0:
            break
    return chosen, 1 / np.sqrt(chosen_weight)


@compiled
def _apply_to_one(
    operator: np.ndarray,
    scale: float,
    amplitudes: np.ndarray,
    starts: np.ndarray,
    outputs: np.ndarray,
    target: np.ndarray,
    lane: int,
) -> None:
    real, imaginary = np.empty((2, len(starts)))
    for row in range(len(outputs)):
        real[:] = imaginary[:] = 0
        for column in range(len(amplitudes)):
            factor = scale * operator[row, column]
            for group in range(len(starts)):
                x, y = amplitudes[column, 0, group], amplitudes[column, 1, group]
                real[group] += factor.real * x - factor.imag * y
                imaginary[group] += factor.real * y + factor.imag * x
        for group in range(len(starts)):
            at = np.uintp(starts[group] + outputs[row])
            target[at, 0, lane], target[at, 1, lane] = real[group], imaginary[group]


@compiled
def _measure(
    bit: int,
    width: int,
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    read: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Put each lane's outcome into ``read``, and its state without that bit into ``target``."""
    of_0 = of_1 = repeated(_ZERO)
    for index in range(2 ** (width - 1)):
        at = _with_a_zero(index, bit) * _STRIDE
        for part in (at, at + SHOTS_AT_ONCE):
            zero, one = load(source, part), load(source, part + (_STRIDE << bit))
            of_0, of_1 = multiply_add(zero, zero, of_0), multiply_add(one, one, of_1)
    store(weights, 0, of_0)
    store(weights, SHOTS_AT_ONCE, of_1)

    for lane in range(SHOTS_AT_ONCE):  # the weights become the factors that project and normalise
        outcome = int(rng.random() * (weights[0, lane] + weights[1, lane]) >= weights[0, lane])
        weights[outcome, lane] = 1 / np.sqrt(weights[outcome, lane])
        weights[1 - outcome, lane] = 0
        read[lane] = outcome

    for_0, for_1 = load(weights, 0), load(weights, SHOTS_AT_ONCE)
    for index in range(2 ** (width - 1)):
        at, to = _with_a_zero(index, bit) * _STRIDE, index * _STRIDE
        for part in (0, SHOTS_AT_ONCE):
            kept = multiply_add(for_0, load(source, at + part), repeated(_ZERO))
            kept = multiply_add(for_1, load(source, at + part + (_STRIDE << bit)), kept)
            store(target, to + part, kept)


@compiled
def _with_a_zero(index: int, bit: int) -> int:
    """The index with a further bit, which is 0."""
    return (index >> bit << (bit + 1)) | (index & ((1 << bit) - 1))
