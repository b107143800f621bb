"""What the user asks: a circuit without a broadcast, and the quantities that it measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires
from scipy.sparse import issparse

from ..basics.observables import Word, standard_wires
from ..jobs.files import checksum
from ..mitigation.marks import is_reset
from ..mitigation.purification.pauli_expansion import check_measurement, forms_of, fully_mixed

MOST_VALUES = 1024
_FEW_WIRES = 10  # a device with more declares them to leave the choice to a compiler


class Quantity(NamedTuple):
    """What is known of a measurement before it is run.

    Attributes:
        kind: ``"expval"``, ``"var"`` or ``"probs"``.
        floor: Its entries at endless noise.
        spread: About the standard deviation of one shot.
        bounds: The least and the most that a state can give.
        strings: The Pauli strings of its observable, each with its share of their weight.
    """

    kind: str
    floor: np.ndarray
    spread: float
    bounds: tuple[float, float]
    strings: dict[Word, float]

    @classmethod
    def of(cls, mp: MeasurementProcess) -> "Quantity":
        words, forms = forms_of([mp])
        ((floor,), (spread,)), (kind,) = fully_mixed([mp]), forms.kinds
        first = forms.forms[0][0]
        pairs = zip(first.places.tolist(), np.sqrt(first.weights()), strict=True)
        sizes = {words[place]: size for place, size in pairs if place >= 0 and size}
        reach = float(sum(sizes.values()))
        bounds = {"probs": (0.0, 1.0), "var": (0.0, reach**2)}.get(kind)
        return cls(
            kind,
            np.ravel(floor).astype(float),
            spread,
            bounds or (float(floor) - reach, float(floor) + reach),
            {word: size / reach for word, size in sizes.items()},
        )

    @property
    def reach(self) -> float:
        return (self.bounds[1] - self.bounds[0]) / 2


@dataclass(frozen=True, eq=False)
class Question:
    tape: QuantumScript
    quantities: tuple[Quantity, ...]

    def tape_for(self, measurements: Sequence[int]) -> QuantumScript:
        return self.tape.copy(measurements=[self.tape.measurements[m] for m in measurements])

    @cached_property
    def all_measurements(self) -> tuple[int, ...]:
        return tuple(range(len(self.quantities)))


def questions_of(tapes: Sequence[QuantumScript], declared: Any = None) -> list[Question]:
    """Those of the elements of a broadcast. ``declared`` are the wires of the QNode's device."""
    measurements = [_with_wires(mp, tapes[0], declared) for mp in tapes[0].measurements]
    _check(tapes[0])
    quantities = tuple(map(Quantity.of, measurements))
    if (count := len(tapes) * sum(one.floor.size for one in quantities)) > MOST_VALUES:
        raise ValueError(
            f"mitigate states the errors of at most {MOST_VALUES:,} numbers in a call, but these "
            f"are {count:,}. Ask for fewer at a time."
        )
    # So that the register is the same for any of the measurements.
    measured = Wires.all_wires([mp.wires for mp in measurements])
    idle = [qml.Identity(wire) for wire in measured if wire not in tapes[0].op_wires]
    scripts = (QuantumScript([*idle, *tape.operations], measurements) for tape in tapes)
    return [Question(script, quantities) for script in scripts]


def _with_wires(mp: MeasurementProcess, tape: QuantumScript, declared: Any) -> MeasurementProcess:
    """As under ``machine.compile``."""
    if mp.wires or not isinstance(mp, ProbabilityMP):
        return mp
    if not declared or not set(tape.wires) <= set(declared):
        return ProbabilityMP(wires=Wires(standard_wires(tape)))
    kept = [wire for wire in declared if wire in tape.wires or len(declared) <= _FEW_WIRES]
    return ProbabilityMP(wires=Wires(kept))


def _check(tape: QuantumScript) -> None:
    if not (tape.measurements and tape.wires):
        raise ValueError("mitigate needs a circuit with at least one wire and one measurement.")
    for mp in tape.measurements:
        check_measurement(mp)
    channels = (op for op in tape.operations if isinstance(op, Channel) and not is_reset(op))
    if noise := next(channels, None):
        raise ValueError(
            f"mitigate takes the circuit without noise, but it has {noise.name}. The backend "
            "brings the noise. To study a noise model, use esd and zne."
        )


def fingerprint(questions: Sequence[Question], *settings: Any) -> str:
    """By which a record knows its call. It is stored, so it must not change between releases."""
    circuits = [_described_gates(question.tape.operations) for question in questions]
    measured = [[type(mp).__name__, mp.wires, mp.obs] for mp in questions[0].tape.measurements]
    return checksum([circuits, _described(measured), settings])


def _described_gates(ops: Sequence[Operator]) -> list:
    measures = [op for op in ops if isinstance(op, qml.ops.MidMeasure)]
    return [_described(op, measures) for op in ops]


def _described(value: Any, measures: Sequence[Operator] = ()) -> Any:
    """Without what differs between two processes: addresses, random IDs and the last digits.

    A condition names its measurements by their places among the circuit's ``measures``.
    """
    if isinstance(value, qml.ops.MidMeasure):
        value = ["measure", value.wires, value.reset, value.postselect]
    elif isinstance(value, qml.ops.MeasurementValue):
        value = [list(map(measures.index, value.measurements)), list(value.branches.values())]
    elif issparse(value):
        entries = value.tocsr().sorted_indices()
        value = [entries.indptr, entries.indices, entries.data]
    elif isinstance(value, Operator):
        parts = getattr(value, "operands", ())
        value = [value.name, value.wires, value.data, parts, value.hyperparameters]
    if isinstance(value, dict):
        value = sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | tuple | Wires):
        return [_described(entry, measures) for entry in value]
    if isinstance(value, np.ndarray | np.generic | Number):
        numbers = np.asarray(value, complex).ravel().round(10)
        return [numbers.real.tolist(), numbers.imag.tolist()]
    return value if isinstance(value, str | None) else type(value).__name__
