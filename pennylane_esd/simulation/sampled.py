"""Measurements with shots. Those that agree on their bases read the same samples."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.measurements import (
    ClassicalShadowMP,
    CountsMP,
    ExpectationMP,
    MeasurementProcess,
    ShadowExpvalMP,
    Shots,
)
from pennylane.operation import Operator

from .. import observables
from ..observables import Word
from .analytic import basis_of, density_matrix, is_pauli, summands
from .engine.circuit import Samples
from .questions import Answers, Questions, Ticket

Reader: TypeAlias = Callable[[Answers, slice], Any]
"""Reads one entry of a shot vector, given as a slice of all shots."""


@dataclass
class _Draw:
    """Wires that one measurement wants sampled; ``place`` is filled in when draws are grouped."""

    bases: dict[Hashable, int]
    rotations: Sequence[Operator] = ()
    place: tuple[Ticket, list[int]] = ((0, 0), [])

    def bits(self, answers: Answers, shots: slice) -> np.ndarray:
        ticket, columns = self.place
        return answers[ticket][..., shots, columns]


class Sampler:
    """The measurements of one tape with shots."""

    def __init__(
        self, questions: Questions, shots: Shots, flip: float, rng: np.random.Generator
    ) -> None:
        self._questions = questions
        self._shots = shots
        self._flip = flip
        self._rng = rng
        self._draws: list[_Draw] = []
        self._tickets: list[Ticket] = []

    def reader(self, mp: MeasurementProcess, wires: Sequence[Hashable]) -> Reader:
        if isinstance(mp, ClassicalShadowMP | ShadowExpvalMP):
            return self._shadow(mp, wires)
        if isinstance(mp, ExpectationMP) and mp.obs is not None:
            return self._expectation(mp.obs)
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
            numbered = sorted(self._questions.numbered(bases.items() or [(None, 3)]))
            request = Samples(tuple(numbered), self._shots.total_shots)
            ticket = self._questions.ask(request, group[0].rotations)
            self._tickets.append(ticket)
            column = {wire: index for index, wire in enumerate(request.wires)}
            for draw in group:
                draw.place = (
                    ticket,
                    [column[self._questions.translator.wire(w)] for w in draw.bases],
                )

    def misread(self, answers: Answers) -> None:
        """Flip each sampled bit with the readout probability."""
        for ticket in self._tickets if self._flip else ():
            answers[ticket] = answers[ticket] ^ (
                self._rng.random(answers[ticket].shape) < self._flip
            )

    def _draw(self, bases: dict[Hashable, int], rotations: Sequence[Operator] = ()) -> _Draw:
        self._draws.append(_Draw(bases, rotations))
        return self._draws[-1]

    def _processed(self, mp: MeasurementProcess, wires: Sequence[Hashable]) -> Reader:
        draw, order = self._draw(*basis_of(mp, wires)), qml.wires.Wires(wires)

        def read(answers: Answers, shots: slice) -> Any:
            bits = draw.bits(answers, shots).astype(np.int64)
            if not self._questions.broadcast:
                return mp.process_samples(bits, order)
            results = [mp.process_samples(element, order) for element in bits]
            return results if isinstance(mp, CountsMP) else np.stack(results)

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
        return lambda answers, shots: sum(
            qml.math.real(c) * read(answers, shots) for c, read in terms
        )

    def _shadow(self, mp: ClassicalShadowMP | ShadowExpvalMP, wires: Sequence[Hashable]) -> Reader:
        density, order = density_matrix(wires, self._questions), qml.wires.Wires(wires)

        def read(answers: Answers, shots: slice) -> Any:
            count, states = shots.stop - shots.start, density(answers)
            results = [
                mp.process_density_matrix_with_shots(
                    self._faded(state, len(wires)), order, count, rng=self._rng
                )
                for state in (states if self._questions.broadcast else [states])
            ]
            return np.stack(results) if self._questions.broadcast else results[0]

        return read

    def _faded(self, state: np.ndarray, width: int) -> np.ndarray:
        """The state as a tensor. Misreading in every Pauli basis is the same as depolarising."""
        state = state.reshape((2,) * 2 * width)
        for wire in range(width if self._flip else 0):
            traced = np.trace(state, axis1=wire, axis2=width + wire)
            mixed = np.moveaxis(
                np.multiply.outer(traced, np.eye(2)), (-2, -1), (wire, width + wire)
            )
            state = (1 - 2 * self._flip) * state + self._flip * mixed
        return state
