"""Take a QNode apart into tapes."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Any

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform

from ..basics.errors import refuse_a_qiskit_circuit
from ..basics.workarounds import unrecorded
from ..mitigation.purification.purify import Purify
from ..mitigation.readout.correct import Correct
from ..mitigation.step import Compilation, Step
from ..mitigation.twirling.twirl import Twirl
from .devices.capabilities import NOISE_TRANSFORMS, Host
from .ordering import has, place_of
from .qnode import is_ours, steps_of, without_twirl
from .trained_angles import MarksItsAngles, with_marks_of


def check_qnode(caller: str, qnode: Any, plain: bool = False, noisy: bool = True) -> None:
    refuse_a_qiskit_circuit(caller, qnode)
    if not isinstance(qnode, qml.QNode):
        raise TypeError(f"{caller} takes a QNode, but was given {qnode!r}.")
    if plain and any(map(is_ours, qnode.compile_pipeline)):
        if not noisy:
            raise ValueError(f"{caller} takes the plain QNode, without esd or zne.")
        raise ValueError(
            f"{caller} takes the plain noisy QNode, without esd or zne. If its noise is a "
            "copy_noise, pass qml.add_noise(qnode, copy_noise)."
        )


def plain_and_twirls(caller: str, qnode: Any) -> tuple[qml.QNode, list[Twirl]]:
    """For those who simulate a plain noisy QNode, which may be under ``twirl``."""
    check_qnode(caller, qnode)
    plain, twirl = without_twirl(qnode)
    check_qnode(caller, plain, plain=True)
    if twirl and Host.of(qnode).noise:
        raise ValueError(
            f"{caller} takes the mean over all twirls of the channels that follow each gate, but "
            "this noise is on the device. Add it to the QNode, as channels, under twirl."
        )
    return plain, [twirl] if twirl else []


def refuse_a_machine(caller: str, qnode: qml.QNode) -> None:
    if Host.of(qnode).traits.emulates_a_machine:
        raise ValueError(
            f"{caller} does not compile a bridge, so it would miss the noise of machine.device(). "
            "Use compare, which does."
        )


def measuring_steps(qnode: qml.QNode) -> list[Step]:
    """The QNode's steps, and if none splits its measurements into Pauli strings, one that does."""
    steps = steps_of(qnode)
    if not has(steps, Purify, Twirl, Correct):
        steps.insert(place_of(steps, Compilation), Purify(implied=True))
    return steps


def numeric_tape(
    qnode: qml.QNode, args: tuple, kwargs: dict[str, Any], will_be_compiled: bool = False
) -> QuantumScript:
    """The tape before any transform, with NumPy parameters.

    For a compiler the trained ones are marked, so that it writes the gates that a call would run.
    """
    if will_be_compiled:
        qnode = copy(qnode)
        qnode.func = MarksItsAngles(qnode.func)
    given = qnode.construct(args, kwargs)
    (tape,), _ = qml.transforms.convert_to_numpy_parameters(given)
    if not (will_be_compiled or has(steps_of(qnode), Compilation)):
        return tape
    with unrecorded():
        return tape.copy(operations=list(map(with_marks_of, tape.operations, given.operations)))


def single_tape(caller: str, tape: QuantumScript, steps: Iterable[BoundTransform]) -> QuantumScript:
    """The one circuit that prepares the state, after the transforms."""
    tapes, _ = qml.CompilePipeline(list(steps))([tape])
    if len(tapes) != 1:
        raise ValueError(
            f"{caller} needs one circuit, but the QNode's transforms make {len(tapes)}. "
            "Leave out those that split it."
        )
    return tapes[0]


def noiseless_tape(
    caller: str, tape: QuantumScript, steps: Iterable[BoundTransform]
) -> QuantumScript:
    """:func:`single_tape` without the transforms that add noise, and without channels."""
    quiet = [step for step in steps if step.tape_transform not in NOISE_TRANSFORMS]
    (noiseless,), _ = without_channels(single_tape(caller, tape, quiet))
    return noiseless


@qml.transform
def measure_identity(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    """Keep the state and its wires, and measure nothing of it."""
    with unrecorded():
        return (
            tape.copy(measurements=[qml.expval(qml.Identity(tape.wires))]),
        ), null_postprocessing


@qml.transform
def without_channels(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    ops = [op for op in tape.operations if not isinstance(op, qml.operation.Channel)]
    noiseless = tape.copy(operations=ops)
    noiseless.trainable_params = qml.math.get_trainable_indices(
        noiseless.get_parameters(trainable_only=False)
    )
    return (noiseless,), null_postprocessing
