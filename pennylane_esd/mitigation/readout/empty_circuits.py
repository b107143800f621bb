"""A gate for circuits that have none, as IonQ refuses those."""

import pennylane as qml

from ..experiment import Circuit, Experiment, Part, Section
from ..layout import in_order
from ..step import Step, Target

_NO_GATES = qml.Barrier | qml.Identity | qml.GlobalPhase | qml.Snapshot | qml.WireCut


class FillEmpty(Step):
    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        turn_about_z = target.gates.turn_about_z
        return experiment.expand(lambda circuit: ([filled(circuit, turn_about_z)], None))


def filled(circuit: Circuit, turn_about_z: type = qml.RZ) -> Circuit:
    """A turn about Z by nothing is no pulse on most machines, and so brings no noise."""
    ops = (op for section in circuit.sections for op in section.untwirled.ops)
    if any(not isinstance(op, _NO_GATES) for op in ops):
        return circuit
    wires = in_order(wire for mp in circuit.measurements for wire in mp.wires)
    turns = Section(Part.BASIS, [turn_about_z(0.0, [wire]) for wire in wires])
    return circuit.but(sections=(*circuit.sections, turns))
