"""Ways around the cost of each parameter, measurement, shot and tape.

They hold for this package's simulators alone, and change no value.
"""

from collections.abc import Sequence
from itertools import dropwhile
from typing import Any

import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.tape import QuantumScript

from ..basics.identity import once_for_each
from ..basics.workarounds import unrecorded
from ..mitigation.bundles import MOST_WIRES, Bundles
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.purification.purify import Purify
from ..mitigation.readout.basis_change import Bits, Parities, tabulate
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

    as_table = once_for_each(_as_table)  # draws share their strings

    def expand(circuit: Circuit) -> tuple[list[Circuit], Parities | None]:
        if not (found := circuit.origin and as_table(circuit.measurements)):
            return [circuit], None
        table, node = found
        return [circuit.but(measurements=(table,))], node

    with unrecorded():
        return experiment.expand(expand)


def _as_table(strings: Sequence[MeasurementProcess]) -> tuple[MeasurementProcess, Parities] | None:
    if len(strings) <= 2 or not all(isinstance(mp, ExpectationMP) for mp in strings):
        return None
    if len({wire for mp in strings for wire in mp.wires}) > _MOST_WIRES:
        return None
    bases, (wires,), node = tabulate(strings)
    return qml.probs(op=pauli_string(tuple((wire, bases[wire]) for wire in wires))), node


def as_bundles(experiment: Experiment, host: Host) -> tuple[Experiment, Bundles]:
    """The tapes to run, and the experiment whose results they give."""
    joins = bool(experiment.shots) and host.runs_bundles
    origin = experiment.circuits[0].origin
    is_narrow = origin is not None and len(origin.layout.wires) <= MOST_WIRES
    may_join = is_narrow or experiment.circuits[0].draws is not None
    if joins and may_join and experiment.recipe.multilinear and not host.traits.emulates_a_machine:
        with unrecorded():  # rows can differ in gates, but not in bases
            experiment = Bits(strings=False)(experiment, host.target)
    return experiment, Bundles(experiment.circuits, joins)
