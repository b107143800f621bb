"""Transforms that look at each operation object once, however many tapes of a batch hold it.

Shifted, scaled and rotated tapes share nearly all their operations. Each object here serves one
pipeline.
"""

from collections.abc import Callable, Sequence

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...basics.identity import ByIdentity, Same
from ...basics.workarounds import unrecorded
from ...channels import NEED_THEIR_TAPE
from .operations import is_supported

_MOST = 2**18  # operations that a pipeline holds before it forgets them all


class Screen:
    """Runs the ``whole`` pipeline on tapes that it may change, and only ``checks`` on others."""

    def __init__(self, whole: qml.CompilePipeline, checks: qml.CompilePipeline) -> None:
        self._whole, self._checks = whole, checks
        self._passed = ByIdentity[Operator]()
        self._measured: set[tuple[bool, Same]] = set()

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if len(self._passed) + len(self._measured) > _MOST:
            self._passed, self._measured = ByIdentity(), set()
        fresh = self._passed.lacking(tape.operations)
        special = any(issubclass(kind, NEED_THEIR_TAPE) for kind in set(map(type, fresh)))
        if special or not all(map(is_supported, fresh)):
            tapes, finish = self._whole([tape])
            return tapes, lambda results: finish(results)[0]
        key = bool(tape.shots), Same(*tape.measurements)
        measurements = () if key in self._measured else tape.measurements
        excerpt = QuantumScript(fresh, measurements, tape.shots)
        (checked,), _ = self._checks([excerpt])
        self._passed.update(fresh, fresh)
        if checked is excerpt:
            self._measured.add(key)
        else:  # a measurement without wires has been given the device's
            tape = tape.copy(operations=tape.operations, measurements=checked.measurements)
        return (tape,), null_postprocessing


class Unwrapping:
    """PennyLane's ``convert_to_numpy_parameters``, but what was one object stays one."""

    def __init__(self) -> None:
        self._unwrapped = ByIdentity[Operator | MeasurementProcess]()

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if len(self._unwrapped) > _MOST:
            self._unwrapped = ByIdentity()
        both = tape.operations, tape.measurements
        excerpt = QuantumScript(*map(self._unwrapped.lacking, both), trainable_params=[])
        (plain,), _ = qml.transforms.convert_to_numpy_parameters(excerpt)
        self._unwrapped.update(excerpt.circuit, plain.circuit)
        unwrapped = map(self._unwrapped.get_each, both)
        return (QuantumScript(*unwrapped, shots=tape.shots),), null_postprocessing


@qml.transform
def through(tape: QuantumScript, step: Callable) -> tuple[Sequence[QuantumScript], Callable]:
    """Such an object as a step of a pipeline."""
    with unrecorded():
        tapes, finish = step(tape)
    return tapes, finish if finish is null_postprocessing else unrecorded()(finish)
