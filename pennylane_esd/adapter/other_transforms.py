"""Other people's transforms as steps of the pipeline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import is_
from typing import Any

import pennylane as qml
from pennylane.operation import Channel, Operator, StatePrepBase
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform

from ..basics.findings import Concern
from ..basics.identity import Same
from ..channels import is_gate
from ..mitigation.experiment import Circuit, Experiment, Origin, Part, Section, foreign_results
from ..mitigation.marks import Fence, is_reset
from ..mitigation.notes import Notes
from ..mitigation.recipe import Outcome
from ..mitigation.step import Step, Target
from ..mitigation.traced_results import is_nested
from .devices.capabilities import NOISE_TRANSFORMS


@dataclass(frozen=True, eq=False)
class Postprocess:
    """A transform's own post-processing. It is code, so a recipe that holds it cannot be stored."""

    name: str
    function: Callable
    n_measurements: int

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        result = self.function(tuple(outcome.result for outcome in outcomes))
        if self.n_measurements > 1 and not is_nested(result):
            raise foreign_results()
        values = tuple(result) if self.n_measurements > 1 else (result,)
        return Outcome(values, outcomes[0].shots if outcomes else None)


@dataclass(frozen=True, eq=False)
class Foreign(Step):
    transform: BoundTransform
    is_under_twirl: bool = False

    @property
    def adds_noise(self) -> bool:
        return self.transform.tape_transform in NOISE_TRANSFORMS

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        transformed = experiment.expand(self._apply)
        if self.is_under_twirl and _has_new_gates(experiment, transformed):
            target.note(
                Concern.SETUP,
                "The noise under twirl has gates, which twirl takes for part of the circuit, so "
                "their error stays coherent",
                "Write such an error as qml.QubitChannel([U], wires), or add the noise above twirl "
                "or to the device.",
            )
        if transformed.recipe is experiment.recipe:
            return transformed
        return replace(transformed, recipe=replace(transformed.recipe, is_opaque=True))

    def _apply(self, circuit: Circuit) -> tuple[list[Circuit], Postprocess | None]:
        given = circuit.tape
        ops, shots = given.operations, given.shots
        if self.adds_noise:  # it would take the fences for gates; its channels keep the folds apart
            ops = [op for op in ops if not isinstance(op, Fence)]
        if shots.has_partitioned_shots:  # a recipe takes the entries of a shot vector one by one
            shots = qml.measurements.Shots(next(iter(shots)))
        trainable = given.trainable_params if circuit.source is not None else None
        function = self.transform.tape_transform
        tapes, finish = function(
            QuantumScript(ops, given.measurements, shots, trainable),
            *self.transform.args,
            **self.transform.kwargs,
        )
        if shots != given.shots:
            tapes = [
                QuantumScript(
                    tape.operations, tape.measurements, given.shots, tape.trainable_params
                )
                for tape in tapes
            ]
        node = Postprocess(function.__name__, finish, len(circuit.measurements))
        idle = len(tapes) == 1 and _only_hands_on(node, len(tapes[0].measurements))
        return [follow(circuit, tape) for tape in tapes], None if idle else node


def _has_new_gates(before: Experiment, after: Experiment) -> bool:
    """Gates that a decomposition has made take the place of others, and noise does not."""
    old, new = ({Same(op) for op in e.circuits[0].ops if is_gate(op)} for e in (before, after))
    return old < new


def _only_hands_on(node: Postprocess, n_measurements: int) -> bool:
    """Most transforms define an idle post-processing of their own, so it has to be tried."""
    tokens = tuple(object() for _ in range(n_measurements))
    try:
        values = node([Outcome(tokens, None)], Notes()).values
    except Exception:  # it computes with its results
        return False
    return len(values) == len(tokens) and all(map(is_, values, tokens))


def follow(before: Circuit, tape: QuantumScript) -> Circuit:
    """The circuit that a transform has made of ``before``, with its parts found again.

    A marker gate would pick up noise from the user's models, so none says where the bridge is.
    """
    if before.origin is None:
        whole = Circuit.of(tape)
        return Circuit(**{**vars(whole), "exact_gates": before.exact_gates})
    ops, origin = tape.operations, before.origin
    changes: dict[str, Any] = {"measurements": tuple(tape.measurements), "shots": tape.shots}
    if len(ops) != len(old := before.ops) or not all(map(is_, ops, old)):
        compiled = before.exact_gates is not None
        parts = list(
            _as_before(before, ops) if compiled or origin.mirrored else _by_wires(origin, ops)
        )
        runs = groupby(zip(parts, ops, strict=True), key=lambda pair: pair[0])
        changes["sections"] = tuple(
            Section(p or Part.COPY, [op for _, op in run]) for p, run in runs
        )
        changes["blurred"] = before.blurred or None in parts
    measured = {mp.wires.labels for mp in before.measurements}
    if any(mp.wires.labels not in measured for mp in tape.measurements):  # wires were renamed
        changes["blurred"] = True
    return before.but(**changes)


def _by_wires(origin: Origin, ops: Sequence[Operator]) -> Iterator[Part]:
    """The bridge opens with the first gate that touches the ancilla or joins two copies.

    It holds all that follows. A reset of a reused register pauses it until the next such gate.
    """
    copy_of = {wire: i for i, copy in enumerate(origin.layout.copies) for wire in copy.values()}
    reuses = sum(section.part is Part.BRIDGE for section in origin.outline) > 1
    is_open = False
    for op in ops:
        owners = {copy_of.get(wire, "ancilla") for wire in op.wires}
        joins = len(owners) > 1 or "ancilla" in owners
        if reuses and is_reset(op) and not joins:
            is_open = False
        elif joins and not isinstance(op, Channel | StatePrepBase | qml.Barrier):
            is_open = len(origin.layout.wires) > len(origin.layout.copies[0])
        in_bridge = is_open or (joins and isinstance(op, Channel))
        yield Part.BRIDGE if in_bridge else Part.COPY


def _as_before(before: Circuit, ops: Sequence[Operator]) -> Iterator[Part | None]:
    """Where wires do not tell: operations keep their parts, and new noise goes with its gate."""
    assert before.origin is not None
    known = {Same(op): section.part for section in before.sections for op in section.ops}
    part: Part | None = Part.COPY
    for op in ops:
        if Same(op) in known:
            part = known[Same(op)]
        elif isinstance(op, Channel):
            pass
        elif before.exact_gates is not None:
            part = None
        else:
            part = Part.BRIDGE if before.origin.layout.ancilla in op.wires else Part.COPY
        yield part
