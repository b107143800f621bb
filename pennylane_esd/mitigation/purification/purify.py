"""The step of ``esd``: from a circuit to those that measure Tr[ρⁿO] and Tr[ρⁿ]."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from ...basics.errors import RefusalError
from ...basics.findings import Concern
from ...basics.identity import distinct, once_for_each
from ...basics.observables import standard_wires
from ..experiment import Circuit, Experiment, Origin, Part, Section
from ..layout import Helper, in_order, place
from ..recipe import Node
from ..schemes.joint import Single
from ..schemes.scheme import Group, Run, Scheme, Task
from ..step import Step, Target
from .copies import Copy, make_copy, sharing_noise
from .mid_circuit import check_mixing, split_off_readout
from .pauli_expansion import check_measurement, forms_of
from .ratio import Ratio, Term
from .shot_split import split_shots

_DENSE_WIRES = 12  # a bare tape of up to this many wires may be meant for default.mixed


@dataclass(frozen=True, eq=False)
class Purify(Step):
    """See :func:`pennylane_esd.esd`. With the defaults it only splits measurements into strings.

    ``copy_noise`` and ``eigenvalues`` have an entry for each copy. ``second`` is another circuit
    for the later copies to run.
    """

    scheme: Scheme = Single()  # noqa: RUF009 - it is frozen
    copy_noise: tuple[qml.NoiseModel | None, ...] = (None,)
    bridge_noise: qml.NoiseModel | None = None
    eigenvalues: tuple[TensorLike, ...] | None = None
    register: tuple[Hashable, ...] | None = None
    layout: tuple[tuple[Hashable, ...], ...] | None = None
    shot_split: str | np.ndarray | None = None
    second: Circuit | None = None
    implied: bool = False

    name: ClassVar[str] = "esd"

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        purified = experiment.expand(lambda circuit: self._join(circuit, target))
        recipe = replace(purified.recipe, multilinear=self.scheme.multilinear)
        return replace(purified, recipe=recipe)

    def _join(self, first: Circuit, target: Target) -> tuple[list[Circuit], Node]:
        if self.implied and target.reads_idle_wires:
            first = _on_all_wires(first, target.wire_order)
        sources = [first, *[self.second or first] * (len(self.copy_noise) - 1)]
        _check(first, target)
        split = cache(lambda source: split_off_readout(source.ops))
        made = once_for_each(lambda model, source: make_copy(split(source)[0], model, target))
        copies = list(map(made, self.copy_noise, sources))

        unnamed = any(map(_names_no_wires, first.measurements))
        all_wires = _in_wire_order(first, target.wire_order) if unnamed else ()
        words, forms = forms_of(first.measurements, all_wires, split(first)[1])
        task = self._task(sources, copies, words, target)
        groups = self.scheme.groups(task)
        if len(copies) > 1 and words:
            check_mixing(split(first)[0], target)

        runs = [run for group in groups for run in group.runs]
        shots = [first.shots] * len(runs)
        if first.shots and self.shot_split is not None:
            shots = split_shots(
                first.shots, groups, self.shot_split, forms.weights(), self.scheme.multilinear
            )
        sections = self._sections(runs, task)
        pinned, mirrored = self.layout is not None, self.scheme.mirrored
        origin = Origin(
            task.layout,
            pinned,
            first.measurements,
            sections[0][0],
            len(runs),
            mirrored,
            self.scheme.multilinear,
            self.implied,
        )
        indices = [index for index, group in enumerate(groups) for _ in group.runs]
        circuits = [
            Circuit(its_sections, tuple(run.measurements), count, origin, index, like=like)
            for run, (its_sections, like), count, index in zip(
                runs, sections, shots, indices, strict=True
            )
        ]
        return circuits, Ratio(tuple(map(_term, groups)), forms, self.eigenvalues)

    def _task(
        self, sources: Sequence[Circuit], copies: list[Copy], words: list, target: Target
    ) -> Task:
        wires, register = _wires(sources, copies, self.register)
        words = _by_position(words, register)
        layout = place(
            wires,
            register,
            self.scheme.n_registers(len(copies)),
            self.scheme.needs_ancilla,
            self.layout,
            target.wires,
        )
        if target.one_preparation is None:
            target = replace(target, one_preparation=len(layout.wires) <= _DENSE_WIRES)
        sampled = bool(sources[0].shots)
        return Task(words, copies, layout, target, sampled, self.eigenvalues is None)

    def _sections(
        self, runs: Sequence[Run], task: Task
    ) -> list[tuple[tuple[Section, ...], tuple[Section, ...] | None]]:
        """For each run its sections, and for a calibration those of the circuit it stands for."""
        noisy, section = sharing_noise(self.bridge_noise), task.target.memory.section
        bridge_of = once_for_each(lambda ops: section(Part.BRIDGE, noisy(ops)))

        @once_for_each
        def stages_of(copies: Sequence[Copy]) -> list[Section]:
            ops_by_stage = self.scheme.stages(task._replace(copies=copies))
            return [section(Part.COPY, ops) for ops in ops_by_stage]

        def assemble(rounds: list[list[Operator]], copies: Sequence[Copy]) -> tuple[Section, ...]:
            pairs = zip(stages_of(copies), map(bridge_of, rounds), strict=True)
            return tuple(one for pair in pairs for one in pair if one.ops)

        sections = [
            (
                assemble(run.rounds, run.copies or task.copies),
                assemble(run.rounds, task.copies) if run.calibrates else None,
            )
            for run in runs
        ]
        rounds = distinct(ops for run in runs for ops in run.rounds)
        is_given = self.bridge_noise is not None and self.bridge_noise.model_map
        if is_given and any(rounds) and all(bridge_of(ops).ops == ops for ops in rounds):
            task.target.note(
                Concern.SETUP,
                "bridge_noise matches no gate, so the bridge is ideal",
                "Only Joint and Ancilla without a gate_set have a CSWAP, for example; qml.draw "
                "shows the gates that the model's conditions must match.",
            )
        return sections


@dataclass(frozen=True, eq=False)
class SplitShots(Purify):
    """See :func:`pennylane_esd.split_shots`."""

    shot_split: str = "auto"
    implied: bool = True

    name: ClassVar[str] = "split_shots"


def _term(group: Group) -> Term:
    repeats = len(group.repeats)
    return Term(group.reader, tuple(group.words), repeats, len(group.runs) // repeats)


def _names_no_wires(mp: MeasurementProcess) -> bool:
    return isinstance(mp, ProbabilityMP) and not mp.wires


def _on_all_wires(circuit: Circuit, declared: Wires | None) -> Circuit:
    """With one copy, ``qml.probs()`` reads all of the device's wires, as in the plain QNode."""
    if not declared or not any(map(_names_no_wires, circuit.measurements)):
        return circuit
    if not set(circuit.tape.wires) <= set(declared):  # a compiler is yet to put them on the device
        return circuit
    named = (qml.probs(declared) if _names_no_wires(mp) else mp for mp in circuit.measurements)
    return circuit.but(measurements=tuple(named))


def _in_wire_order(circuit: Circuit, declared: Wires | None) -> list[Hashable]:
    """The circuit's own wires, for where the device's others are kept for copies or routing."""
    wires = standard_wires(circuit.tape)
    if declared and set(wires) <= set(declared):
        return [wire for wire in declared if wire in wires]
    return wires


def _check(circuit: Circuit, target: Target) -> None:
    if circuit.origin:
        raise qml.exceptions.TransformError(
            "esd has been applied twice. Apply it once, with more copies."
        )
    if not circuit.measurements:
        raise RefusalError("esd needs a circuit with at least one measurement.")
    for mp in circuit.measurements:
        check_measurement(mp)
        if _names_no_wires(mp) and target.wires:
            raise RefusalError(
                "qml.probs() would measure all of the device's wires, which now hold the other "
                "copies too. Name the circuit's wires: qml.probs(wires=...)."
            )


def _wires(
    sources: Sequence[Circuit], copies: list[Copy], register: Sequence[Hashable] | None
) -> tuple[list[Hashable], Sequence[Hashable]]:
    """All wires of a copy, and those of them that are deranged."""
    touched = in_order(wire for source in dict.fromkeys(sources) for wire in source.tape.wires)
    if not touched:
        raise RefusalError("esd needs a circuit that acts on at least one wire.")
    if unknown := [wire for wire in register or () if wire not in touched]:
        raise RefusalError(f"register has the wires {unknown}, but the circuit acts on {touched}.")
    # Noise and decompositions may use wires that the circuit does not; each copy needs its own.
    ops = [op for copy in distinct(copies) for op in copy.ops]
    groups = {op.wires.labels for op in ops} | {
        tuple(op.hyperparameters.get("work_wires") or ()) for op in ops
    }
    extra = {wire for group in groups for wire in group if not isinstance(wire, Helper)}
    helpers = map(Helper, range(max(copy.helpers for copy in copies)))
    return [*touched, *sorted(extra - set(touched), key=str), *helpers], register or touched


def _by_position(words: Sequence[frozenset], register: Sequence[Hashable]) -> list[frozenset]:
    position = {wire: index for index, wire in enumerate(register)}
    if outside := in_order(wire for word in words for wire, _ in word if wire not in position):
        raise RefusalError(
            f"The wires {outside} are measured but are not in register={list(register)}, so they "
            "are traced out. Add them to the register."
        )
    return [frozenset([(position[wire], letter) for wire, letter in word]) for word in words]
