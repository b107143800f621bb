"""Collect what one tape asks of the engine, and find the answers again."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

from pennylane.operation import Operator

from ....basics.observables import Word
from ...engine.circuits.circuit import Gate
from ...engine.circuits.requests import Acceptance, Request, Words
from ..operations import Translator

Ticket: TypeAlias = tuple[int, int]
Answers: TypeAlias = dict[Ticket, Any]
Variant: TypeAlias = tuple[tuple[Gate, ...], dict[Ticket, Request | Acceptance]]
"""Rotations that follow the tape's gates, and the requests on the state behind them."""

WORDS: Ticket = (0, -1)
"""Where the expectation values of all Pauli strings are found."""

ACCEPTANCE: Ticket = (0, -2)
"""Where the probability of the postselected outcomes is found."""

_IDLE = object()


class Collector:
    """Requests on the tape's final state, and on that state after ``rotations``.

    ``is_exact`` says that the answers will have no statistical error of their own.
    """

    def __init__(
        self, translator: Translator, broadcast: bool, postselected: bool, is_exact: bool
    ) -> None:
        self.is_exact = is_exact
        self.translator = translator
        self.broadcast = broadcast
        self.postselected = postselected
        self._words: dict[Word, int] = {}
        self._variants: list[Variant] = [((), {})]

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

    def variants(self) -> list[Variant]:
        """All that was asked. Each variant takes one circuit."""
        if self._words:
            words = tuple(tuple(sorted(self.numbered(word))) for word in self._words)
            if not any(words):  # the engine needs a wire, even to measure the identity
                words = (self.numbered([(_IDLE, 0)]),)
            self._variants[0][1][WORDS] = Words(words)
        for variant, (_, requests) in enumerate(self._variants):
            if self.postselected and (requests or not variant):
                requests[variant, ACCEPTANCE[1]] = Acceptance()
        return [(rotations, requests) for rotations, requests in self._variants if requests]
