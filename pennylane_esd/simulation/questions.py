"""Collect what one tape asks of the engine, and find the answers again."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

from pennylane.operation import Operator

from ..observables import Word
from .engine.circuit import Acceptance, Circuit, Gate, Request, Words
from .operations import Translator

Ticket: TypeAlias = tuple[int, int]
Answers: TypeAlias = dict[Ticket, Any]

WORDS: Ticket = (0, -1)
"""Where the expectation values of all Pauli strings are found."""

ACCEPTANCE: Ticket = (0, -2)
"""Where the probability of the postselected outcomes is found."""

_IDLE = object()


class Questions:
    """Requests on the tape's final state, and on that state after ``rotations``."""

    def __init__(self, translator: Translator, ops: Sequence[Operator]) -> None:
        self.translator = translator
        self._gates = translator.gates(ops)
        self.count = translator.broadcast_size(self._gates)
        self.broadcast = self.count is not None
        self.postselected = translator.projects(self._gates)
        self._words: dict[Word, int] = {}
        self._variants: list[tuple[tuple[Gate, ...], dict[Ticket, Request | Acceptance]]] = [
            ((), {})
        ]

    def numbered(self, bases: Iterable[tuple[Hashable, int]]) -> tuple[tuple[int, int], ...]:
        return tuple([(self.translator.wire(wire), letter) for wire, letter in bases])

    def word(self, word: Word) -> int:
        """The place of a Pauli string under the ticket ``WORDS``."""
        return self._words.setdefault(word, len(self._words))

    def ask(self, request: Request, rotations: Sequence[Operator] = ()) -> Ticket:
        variant = 0
        if rotations:
            variant = len(self._variants)
            self._variants.append((self.translator.gates(rotations), {}))
        requests = self._variants[variant][1]
        ticket = variant, len(requests)
        requests[ticket] = request
        return ticket

    def circuits(self) -> list[tuple[list[Ticket], Circuit]]:
        """For each variant of the tape: its tickets, and its circuit."""
        if self._words:
            words = tuple(tuple(sorted(self.numbered(word))) for word in self._words)
            if not any(words):  # the engine needs a wire, even to measure the identity
                words = (self.numbered([(_IDLE, 0)]),)
            self._variants[0][1][WORDS] = Words(words)
        for variant, (_, requests) in enumerate(self._variants):
            if self.postselected and (requests or not variant):
                requests[variant, ACCEPTANCE[1]] = Acceptance()
        return [
            (
                list(requests),
                Circuit(self._gates + extra, tuple(requests.values()), count=self.count),
            )
            for extra, requests in self._variants
            if requests
        ]
