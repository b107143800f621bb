"""Two ways around the cost of each parameter, measurement and shot.

Both hold for this package's simulators alone, and change no value.
"""

from collections.abc import Sequence
from itertools import dropwhile
from typing import Any

import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.purification.purify import Purify
from ..mitigation.readout.basis_change import Parities, tabulate
from ..mitigation.schemes.scheme import pauli_string
from ..mitigation.step import Step
from .devices.capabilities import Host
from .other_transforms import Foreign

_MOST_WIRES = 10


class NamesItsInterface(qml.QNode):
    """Left to find the framework itself, PennyLane goes twice through all tapes' parameters.

    That can take as long as the simulation. Our devices backpropagate in whatever framework the
    parameters have, so any name but NumPy's ends the search, and none matters.
    """

    interface: str

    def construct(self, args: Any, kwargs: Any) -> QuantumScript:
        tape, host = super().construct(args, kwargs), Host.of(self)
        # Without parameters, a named framework would change the type of the result.
        unasked = self.interface == "auto" and any(op.data for op in tape.operations)
        if unasked and host.is_ours and host.backprop and not tape.shots:
            self.interface = "autograd"
        return tape


def as_tables(experiment: Experiment, steps: Sequence[Step], host: Host) -> Experiment:
    """A circuit's strings become one ``probs``: no single shots, and less for shift rules."""
    purified = dropwhile(lambda step: not isinstance(step, Purify), steps)
    untouched = not any(isinstance(step, Foreign) for step in purified)
    draws_counts = host.is_ours and host.traits.draws_counts
    if not (experiment.shots and untouched and draws_counts):
        return experiment

    def expand(circuit: Circuit) -> tuple[list[Circuit], Parities | None]:
        strings = circuit.measurements
        plain = all(isinstance(mp, ExpectationMP) for mp in strings)
        if not (plain and circuit.origin and len(strings) > 2):
            return [circuit], None
        if len({wire for mp in strings for wire in mp.wires}) > _MOST_WIRES:
            return [circuit], None
        bases, (wires,), node = tabulate(strings)
        table = qml.probs(op=pauli_string(tuple((wire, bases[wire]) for wire in wires)))
        return [circuit.but(measurements=(table,))], node

    with qml.QueuingManager.stop_recording():
        return experiment.expand(expand)
