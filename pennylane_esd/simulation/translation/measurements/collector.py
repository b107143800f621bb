"""Collect what one tape asks of the engine, and find the answers again."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pennylane.operation import Operator

from ....basics.observables import Word
from ...engine.circuits.circuit import Gate
from ...engine.circuits.requests import Acceptance, Request, Words
from ..operations import Translator
from .readout_errors import ReadoutErrors

Ticket: TypeAlias = tuple[int, int]
Answers: TypeAlias = dict[Ticket, Any]
Variant: TypeAlias = tuple[tuple[Gate, ...], dict[Ticket, Request | Acceptance]]
"""Rotations that follow the tape's gates, and the requests on the state behind them."""

WORDS: Ticket = (0, -1)
"""Where the expectation values of all Pauli strings are found."""

ACCEPTANCE: Ticket = (0, -2)
"""Where the probability of the postselected outcomes is found."""

_IDLE = object()


@dataclass(eq=False)
class Collector:
    """Requests on the tape's final state, and on that state after ``rotations``.

    Its fields are the conditions under which every measurement of the tape is read.
    ``is_exact`` says that the answers will have no statistical error of their own.
    """

    translator: Translator
    readout_errors: ReadoutErrors
    rng: np.random.Generator
    postselect_mode: str | None
    is_exact: bool
    broadcast: bool
    postselected: bool

    def __post_init__(self) -> None:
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

    def kept(self, shots: Any, answers: Answers) -> Any:
        """How many of the shots pass the postselection. All were drawn from the kept state."""
        if not self.postselected or self.postselect_mode == "fill-shots":
            return shots
        return self.rng.binomial(shots, min(1.0, answers[ACCEPTANCE].item()))
