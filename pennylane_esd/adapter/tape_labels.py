"""How a tape of ``esd`` tells ``zne`` what it is, when transforms are applied one at a time.

That happens on bare tapes, and when PennyLane draws or lists a QNode's circuits. A transform is
handed nothing but the tape, and of a tape only the measurements survive other transforms. So the
circuit that a tape stands for is noted on them. A QNode that is called needs no such note.
"""

from copy import copy

from pennylane.tape import QuantumScript

from ..mitigation.experiment import Circuit
from .other_transforms import follow

_ATTRIBUTE = "esd_circuit"


def labelled(circuit: Circuit) -> QuantumScript:
    if circuit.origin is None:
        return circuit.tape
    measurements = list(map(copy, circuit.measurements))
    for mp in measurements:
        setattr(mp, _ATTRIBUTE, circuit)
    return QuantumScript(circuit.ops, measurements, circuit.shots)


def circuit_of(tape: QuantumScript) -> Circuit:
    notes = [getattr(mp, _ATTRIBUTE, None) for mp in tape.measurements]
    return follow(notes[0], tape) if notes and all(notes) else Circuit.of(tape)  # type: ignore[arg-type]
