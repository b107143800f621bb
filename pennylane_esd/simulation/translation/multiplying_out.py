"""Multiply constant operations out once, ahead of the many tapes that hold them."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...choices import Choice
from ...tracing import as_array
from ..engine.circuits.circuit import Gate
from ..engine.circuits.values import Values
from ..engine.states.fusion import Block, Fused, fuse
from .operations import Translator, is_supported
from .parameters import Parameters
from .transfer_matrix import TransferMatrix

_NOT_BLOCKS = (
    qml.operation.StatePrepBase
    | qml.QubitDensityMatrix
    | qml.ResetError
    | qml.Projector
    | qml.ops.MidMeasure
    | qml.ops.Conditional
)


def as_blocks(ops: Sequence[Operator]) -> list[Operator] | None:
    """The same map as a few transfer matrices, mostly on two wires. None if it cannot be that."""
    distinct = {id(op): op for op in ops}.values()
    if any(isinstance(op, _NOT_BLOCKS) or not is_supported(op) for op in distinct):
        return None
    translator = Translator(Parameters(trace=False))
    gates = translator.gates(ops)
    blocks = fuse([gate.wires for gate in gates], 2)
    if translator.broadcast_size(gates) is not None or any(block.wide for block in blocks):
        return None
    labels = translator.labels
    return [
        TransferMatrix(matrix, [labels[wire] for wire in block.wires])
        for block, matrix in zip(blocks, _matrices(blocks, gates, translator), strict=True)
    ]


def _matrices(
    blocks: Sequence[Block], gates: Sequence[Gate], translator: Translator
) -> list[np.ndarray]:
    values = Values(*translator.parameters.vectors(), np.empty(0))
    fused = Fused(blocks, [gate.wires for gate in gates])
    return fused.matrices([gate.action for gate in gates], values)


class Choices:
    """Turns each ``Choice`` of a tape into the matrices of its variants.

    A shifted tape differs from the others in one choice, so only that one is multiplied out again.
    """

    def __init__(self) -> None:
        self._known: dict[Hashable, TransferMatrix] = {}
        self._angles: dict[int, tuple[Choice, tuple[float, ...]]] = {}

    def __call__(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
        if Choice not in set(map(type, tape.operations)):
            return (tape,), null_postprocessing
        with qml.QueuingManager.stop_recording():
            ops = [self._of(op) if type(op) is Choice else op for op in tape.operations]
        return (QuantumScript(ops, tape.measurements, tape.shots),), null_postprocessing

    def _of(self, choice: Choice) -> TransferMatrix:
        if id(choice) not in self._angles:
            self._angles[id(choice)] = choice, tuple(float(as_array(a)) for a in choice.data)
        _, angles = self._angles[id(choice)]
        key = choice.variants, angles
        if key not in self._known:
            self._known[key] = _multiplied_out(choice, angles)
        return self._known[key]


def _multiplied_out(choice: Choice, angles: tuple[float, ...]) -> TransferMatrix:
    numbers, picks = np.unique(choice.picks, return_inverse=True)
    translator = Translator(Parameters(trace=False))
    wires = translator.wires(choice.wires)
    gates: list[Gate] = []
    blocks = []
    for number in numbers.tolist():
        start = len(gates)
        gates += translator.gates(choice.variants(angles, number))
        blocks.append(Block(wires, tuple(range(start, len(gates)))))
    filled = iter(_matrices([block for block in blocks if block.members], gates, translator))
    identity = np.eye(4 ** len(wires))
    entries = np.array([next(filled) if block.members else identity for block in blocks])
    return TransferMatrix(entries, choice.wires, picks)
