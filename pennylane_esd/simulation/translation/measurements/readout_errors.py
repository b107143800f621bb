"""Readout errors: each measured bit is read wrongly with probabilities of its own."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml

from ....basics.observables import like
from ..mid_circuit import OutcomeWire
from .many_wires import Coin

_BITS_AT_ONCE = 2**18  # each takes a random number of eight bytes

Rates: TypeAlias = tuple[float, float]
"""P(read 1 | 0) and P(read 0 | 1)."""


@dataclass(frozen=True)
class ReadoutErrors:
    """The rates of the wires in ``by_wire``, and ``default`` for all others.

    They act on the bit that is measured, after any change of basis. It is false if all are zero.
    """

    default: Rates = (0.0, 0.0)
    by_wire: Mapping[Hashable, Rates] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for rates in (self.default, *self.by_wire.values()):
            if np.shape(rates) != (2,) or not all(0 <= rate <= 1 for rate in rates):
                raise ValueError(
                    "A readout error must be the two probabilities P(read 1 | 0) and "
                    f"P(read 0 | 1), each from 0 to 1, but it is {rates!r}."
                )

    def __bool__(self) -> bool:
        return any(self.default) or any(map(any, self.by_wire.values()))

    def rates(self, wire: Hashable) -> Rates:
        if isinstance(wire, Coin):
            return 0.0, 0.0
        up, down = self.by_wire.get(
            wire.of if isinstance(wire, OutcomeWire) else wire, self.default
        )
        return float(up), float(down)

    def response(self, wire: Hashable) -> tuple[float, float]:
        """The a and b for which a Pauli operator P on the wire is read as aP + b."""
        up, down = self.rates(wire)
        return 1 - up - down, down - up

    def distribution(self, probabilities: Any, wires: Sequence[Hashable]) -> Any:
        """What is read, given the true distribution of the wires' bits on the last axis."""
        if not self:
            return probabilities
        rates = tuple(map(self.rates, wires))
        high, low = _confusion(rates[: len(rates) // 2]), _confusion(rates[len(rates) // 2 :])
        halves = qml.math.reshape(probabilities, (-1, len(high), len(low)))
        read = qml.math.matmul(like(high, halves), qml.math.matmul(halves, like(low.T, halves)))
        return qml.math.reshape(read, qml.math.shape(probabilities))

    def bits(
        self, bits: np.ndarray, wires: Sequence[Hashable], rng: np.random.Generator
    ) -> np.ndarray:
        """What is read, given the true bits of the wires on the last axis."""
        if not self:
            return bits
        up, down = np.array([self.rates(wire) for wire in wires]).T
        rows = bits.reshape(-1, len(wires))
        pieces = np.array_split(rows, 1 + rows.size // _BITS_AT_ONCE)
        read = [piece ^ (rng.random(piece.shape) < np.where(piece, down, up)) for piece in pieces]
        return np.concatenate(read).reshape(bits.shape)

    def counts(
        self, counts: np.ndarray, wires: Sequence[Hashable], rng: np.random.Generator
    ) -> np.ndarray:
        """What is read, given how often each true outcome occurred, on the last axis."""
        shape = counts.shape
        for place, wire in enumerate(wires if self else ()):
            counts = counts.reshape(-1, 2, 2 ** (len(wires) - 1 - place))
            wrong = rng.binomial(counts, np.array(self.rates(wire))[:, None])
            counts = counts - wrong + wrong[:, ::-1]
        return counts.reshape(shape)


def _confusion(rates: tuple[Rates, ...]) -> np.ndarray:
    """P(read the row | the column is true). A wide circuit has hundreds of small ones."""
    return (_of_few_wires if len(rates) <= 4 else _of_many_wires)(rates)


def _product(rates: tuple[Rates, ...]) -> np.ndarray:
    singles = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in rates]
    return reduce(np.kron, singles, np.ones((1, 1)))


_of_few_wires = lru_cache(maxsize=4096)(_product)
_of_many_wires = lru_cache(maxsize=16)(_product)
