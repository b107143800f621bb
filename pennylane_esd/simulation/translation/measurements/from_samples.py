"""Measurements with shots. Those that agree on their bases read the same samples."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.measurements import (
    ClassicalShadowMP,
    CountsMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    SampleMP,
    ShadowExpvalMP,
    Shots,
)
from pennylane.operation import Operator

from ....basics import observables
from ....basics.observables import Word, pauli_bases
from ...engine.circuits.requests import ShotBits
from .collector import Answers, Collector, Ticket
from .from_state import basis_of, density_matrix, is_pauli, summands
from .many_wires import (
    FEW_WIRES,
    MOST_WIRES_OF_A_LIST,
    MOST_WIRES_OF_A_MATRIX,
    Diagonal,
    check_width,
    diagonal_of,
    in_a_random_basis,
)

Reader: TypeAlias = Callable[[Answers, slice], Any]
"""Reads one entry of a shot vector, given as a slice of all shots."""

_DISCARDED = np.iinfo(np.int32).min


@dataclass
class _SampledWires:
    """Wires that one measurement wants sampled; ``place`` is filled in when draws are grouped."""

    bases: dict[Hashable, int]
    rotations: Sequence[Operator] = ()
    place: tuple[Ticket, list[int]] = ((0, 0), [])

    def bits(self, answers: Answers, shots: slice) -> np.ndarray:
        ticket, columns = self.place
        return answers[ticket][..., shots, :].take(columns, axis=-1)


class Sampler:
    """The measurements of one tape with shots."""

    def __init__(self, collector: Collector, shots: Shots) -> None:
        self._collector = collector
        self._shots = shots
        self._readout_errors = collector.readout_errors
        self._rng = collector.rng
        self._draws: list[_SampledWires] = []
        self._sampled: dict[Ticket, list[Hashable]] = {}

    def reader(self, mp: MeasurementProcess, wires: Sequence[Hashable]) -> Reader:
        if isinstance(mp, ClassicalShadowMP | ShadowExpvalMP):
            return self._shadow(mp, wires)
        if isinstance(mp, ExpectationMP) and mp.obs is not None:
            return self._expectation(mp.obs)
        if isinstance(mp, SampleMP) and self._collector.postselect_mode == "pad-invalid-samples":
            return self._padded(self._processed(mp, wires))
        return self._processed(mp, wires)

    def ask(self) -> None:
        """Group the draws of all readers, and put them to the engine."""
        plain = [draw for draw in self._draws if not draw.rotations]
        words = [frozenset(draw.bases.items()) for draw in plain]
        groups = [
            [plain[index] for index in group] for group in observables.commuting_groups(words)
        ]
        for group in [*groups, *([draw] for draw in self._draws if draw.rotations)]:
            bases = {wire: letter for draw in group for wire, letter in draw.bases.items()}
            bases = bases or {None: 3}
            wires = sorted(bases, key=self._collector.translator.wire)
            numbered = self._collector.numbered((wire, bases[wire]) for wire in wires)
            request = ShotBits(numbered, self._shots.total_shots)
            ticket = self._collector.ask(request, group[0].rotations)
            self._sampled[ticket] = wires
            column = {wire: index for index, wire in enumerate(wires)}
            for draw in group:
                draw.place = ticket, [column[wire] for wire in draw.bases]

    def results(self, readers: Sequence[Reader], answers: Answers) -> list[list[Any]]:
        """For each entry of the shot vector, the result of each reader."""
        for ticket, wires in self._sampled.items():
            answers[ticket] = self._readout_errors.bits(answers[ticket], wires, self._rng)
        results = []
        for start, stop in self._shots.bins():
            kept = slice(start, start + int(self._collector.kept(stop - start, answers)))
            results.append([read(answers, kept) for read in readers])
        return results

    def _padded(self, read: Reader) -> Reader:
        """JAX needs shapes that are known ahead, so PennyLane has discarded shots marked."""
        stops = dict(self._shots.bins())

        def padded(answers: Answers, shots: slice) -> np.ndarray:
            samples = read(answers, shots)
            widths = [(0, stops[shots.start] - shots.stop), *[(0, 0)] * (samples.ndim - 1)]
            return np.pad(samples, widths, constant_values=_DISCARDED)

        return padded

    def _draw(
        self, bases: dict[Hashable, int], rotations: Sequence[Operator] = ()
    ) -> _SampledWires:
        self._draws.append(_SampledWires(bases, rotations))
        return self._draws[-1]

    def _processed(self, mp: MeasurementProcess, wires: Sequence[Hashable]) -> Reader:
        if mp.obs is not None and len(wires) > FEW_WIRES and not isinstance(mp, ProbabilityMP):
            lists_all = getattr(mp, "all_outcomes", False)  # which only all eigenvalues tell
            if not lists_all and (diagonal := diagonal_of(mp.obs)):
                return self._shot_by_shot(mp, diagonal)
            if pauli_bases(mp.obs) is None:
                check_width(mp.obs.name, wires, MOST_WIRES_OF_A_MATRIX)
        if isinstance(mp, ProbabilityMP) or getattr(mp, "all_outcomes", False):
            check_width("A table of all outcomes", wires, MOST_WIRES_OF_A_LIST)
        draw, order = self._draw(*basis_of(mp, wires)), qml.wires.Wires(wires)

        def read(answers: Answers, shots: slice) -> Any:
            bits = draw.bits(answers, shots)
            if isinstance(mp, ProbabilityMP):
                return _frequencies(bits)
            if isinstance(mp, CountsMP) and not bits.size:
                return mp.process_counts({}, order)
            if not self._collector.broadcast:
                return mp.process_samples(bits.astype(np.int64), order)
            results = [mp.process_samples(element.astype(np.int64), order) for element in bits]
            return results if isinstance(mp, CountsMP) else np.stack(results)

        return read

    def _shot_by_shot(self, mp: MeasurementProcess, diagonal: Diagonal) -> Reader:
        draw = self._draw(diagonal.bases, diagonal.rotations)

        def read(answers: Answers, shots: slice) -> Any:
            bits = draw.bits(answers, shots)
            values = diagonal.value(dict(zip(draw.bases, np.moveaxis(bits, -1, 0), strict=True)))
            values = values + np.zeros(bits.shape[:-1])
            if isinstance(mp, CountsMP):
                return _counted(values) if values.ndim == 1 else list(map(_counted, values))
            if isinstance(mp, SampleMP):
                return values.astype(mp.numeric_type)
            return values.mean(axis=-1) if isinstance(mp, ExpectationMP) else values.var(axis=-1)

        return read

    def _string(self, word: Word) -> Reader:
        draw = self._draw(dict(word))

        def read(answers: Answers, shots: slice) -> Any:
            ticket, columns = draw.place
            bits = answers[ticket][..., shots, :]
            even = np.zeros(bits.shape[:-1], np.uint8)
            odd = reduce(np.bitwise_xor, (bits[..., column] for column in columns), even)
            return 1 - 2 * np.count_nonzero(odd, axis=-1) / np.float64(odd.shape[-1])

        return read

    def _expectation(self, observable: Operator) -> Reader:
        terms: list[tuple[Any, Reader]] = []
        for scale, term in summands(observable):
            if is_pauli(term):
                terms += [(scale * c, self._string(w)) for w, c in observables.expand(term).items()]
            else:
                terms.append((scale, self._processed(ExpectationMP(term), term.wires)))
        terms = [(qml.math.real(c), read) for c, read in terms]
        return lambda answers, shots: sum(c * read(answers, shots) for c, read in terms)

    def _shadow(self, mp: ClassicalShadowMP | ShadowExpvalMP, wires: Sequence[Hashable]) -> Reader:
        if len(wires) > FEW_WIRES:
            return self._shadow_by_coins(mp, wires)
        density, order = density_matrix(wires, self._collector), qml.wires.Wires(wires)
        snapshots = ClassicalShadowMP(order, seed=mp.seed)

        def measure(state: np.ndarray, shots: int) -> Any:
            bits, recipes = snapshots.process_density_matrix_with_shots(
                state.reshape((2,) * 2 * len(wires)), order, shots, rng=self._rng
            )
            return _of_a_shadow(
                mp, wires, self._readout_errors.bits(bits, wires, self._rng), recipes
            )

        def read(answers: Answers, shots: slice) -> Any:
            count, states = shots.stop - shots.start, density(answers)
            if self._collector.broadcast:
                return np.stack([measure(state, count) for state in states])
            return measure(states, count)

        return read

    def _shadow_by_coins(
        self, mp: ClassicalShadowMP | ShadowExpvalMP, wires: Sequence[Hashable]
    ) -> Reader:
        """It needs no state of the wires. The bases come from the device's seed, as the bits do."""
        rotations = list(map(in_a_random_basis, wires))
        draw = self._draw({wire: 3 for gate in rotations for wire in gate.wires}, rotations)

        def measure(shots: np.ndarray) -> Any:
            high, low, bits = (shots[:, column::3].astype(np.int8) for column in range(3))
            return _of_a_shadow(mp, wires, bits, 2 * high + low)

        def read(answers: Answers, shots: slice) -> Any:
            found = draw.bits(answers, shots)
            return np.stack(list(map(measure, found))) if found.ndim > 2 else measure(found)

        return read


def _of_a_shadow(
    mp: ClassicalShadowMP | ShadowExpvalMP, wires: Sequence[Hashable], bits: Any, recipes: Any
) -> Any:
    if isinstance(mp, ClassicalShadowMP):
        return np.stack([bits, recipes])
    return qml.ClassicalShadow(bits, recipes, wire_map=list(wires)).expval(mp.H, mp.k)


def _counted(values: np.ndarray) -> dict[Any, Any]:
    """Sums that differ only by rounding are one eigenvalue."""
    return dict(zip(*np.unique(values.round(12), return_counts=True), strict=True))


def _frequencies(bits: np.ndarray) -> np.ndarray:
    """From bits with the axes (shot, wire), for all elements of a broadcast at once."""
    *elements, shots, width = bits.shape
    if not shots:
        return np.full(2**width, np.nan)
    outcomes = np.arange(prod(elements)).reshape(*elements, 1)  # each has a table of its own
    for wire in range(width):
        outcomes = 2 * outcomes + bits[..., wire]
    counts = np.bincount(outcomes.ravel(), minlength=prod(elements) * 2**width)
    return counts.reshape(*elements, -1) / shots
