"""Transforms that look at each operation object once, however many tapes of a batch hold it.

Shifted, scaled and rotated tapes share nearly all their operations. Each object here serves one
pipeline, and holds the operations that it has met, so that their ids are not used again.
"""

from collections.abc import Callable, Container, Sequence
from itertools import compress
from operator import not_
from typing import Any, TypeVar

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...channels import NEED_THEIR_TAPE
from .operations import is_supported

_MOST = 2**18  # operations that a pipeline holds before it forgets them all


_Item = TypeVar("_Item")


def _fresh(items: Sequence[_Item], met: Container[int]) -> dict[int, _Item]:
    return {id(i): i for i in compress(items, map(not_, map(met.__contains__, map(id, items))))}


class Screen:
    """Runs the ``whole`` pipeline on tapes that it may change, and only ``checks`` on others."""

    def __init__(self, whole: qml.CompilePipeline, checks: qml.CompilePipeline) -> None:
        self._whole, self._checks = whole, checks
        self._passed: dict[int, Operator] = {}
        self._measured: dict[tuple, list[MeasurementProcess]] = {}

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if len(self._passed) + len(self._measured) > _MOST:
            self._passed, self._measured = {}, {}
        fresh = _fresh(tape.operations, self._passed)
        special = any(issubclass(kind, NEED_THEIR_TAPE) for kind in set(map(type, fresh.values())))
        if special or not all(map(is_supported, fresh.values())):
            tapes, finish = self._whole([tape])
            return tapes, lambda results: finish(results)[0]
        key = bool(tape.shots), *map(id, tape.measurements)
        measurements = () if key in self._measured else tape.measurements
        excerpt = QuantumScript(fresh.values(), measurements, tape.shots)
        (checked,), _ = self._checks([excerpt])
        self._passed |= fresh
        if checked is excerpt:
            self._measured.setdefault(key, excerpt.measurements)
        else:  # a measurement without wires has been given the device's
            tape = tape.copy(operations=tape.operations, measurements=checked.measurements)
        return (tape,), null_postprocessing


class Unwrapping:
    """PennyLane's ``convert_to_numpy_parameters``, but what was one object stays one."""

    def __init__(self) -> None:
        self._unwrapped: dict[int, Any] = {}
        self._held: list[Any] = []

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if len(self._held) > _MOST:
            self._unwrapped, self._held = {}, []
        both = tape.operations, tape.measurements
        ops, measurements = (_fresh(items, self._unwrapped) for items in both)
        excerpt = QuantumScript(ops.values(), measurements.values(), trainable_params=[])
        (plain,), _ = qml.transforms.convert_to_numpy_parameters(excerpt)
        self._unwrapped.update(zip([*ops, *measurements], plain.circuit, strict=True))
        self._held += excerpt.circuit
        unwrapped = (map(self._unwrapped.__getitem__, map(id, items)) for items in both)
        return (QuantumScript(*unwrapped, shots=tape.shots),), null_postprocessing


@qml.transform
def through(tape: QuantumScript, step: Callable) -> tuple[Sequence[QuantumScript], Callable]:
    """Such an object as a step of a pipeline."""
    return step(tape)
