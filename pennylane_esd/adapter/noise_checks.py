"""Noise models that would silently do something else to the circuits of ``esd`` than was meant."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Channel, Operator
from pennylane.transforms.core import BoundTransform

from ..basics.errors import RefusalError
from ..basics.findings import Concern
from ..basics.observables import LETTERS
from ..channels import Depolarizing, is_gate
from ..mitigation.experiment import Circuit, Experiment, Part
from ..mitigation.layout import in_order
from ..mitigation.purification.copies import with_noise
from ..mitigation.schemes.scheme import pauli_string
from ..mitigation.step import Step, Target

READOUT_IN_A_COPY = (
    "has readout noise, but the copies are measured only after the bridge, so it would be taken "
    "for noise in the state. Move its meas_map to bridge_noise, or to the device."
)


def model_of(step: BoundTransform) -> qml.NoiseModel | None:
    """The model, if the step is ``qml.add_noise``."""
    if step.tape_transform is not qml.add_noise.tape_transform:
        return None
    return step.kwargs["noise_model"] if "noise_model" in step.kwargs else step.args[0]


def reaches_gates(noise: BoundTransform) -> bool:
    """For ``qml.add_noise`` or ``qml.noise.insert``."""
    if (model := model_of(noise)) is not None:
        return bool(model.model_map)
    position = noise.kwargs.get("position", noise.args[2] if len(noise.args) > 2 else "all")
    return position not in ("start", "end")


def readout_models(steps: Iterable[BoundTransform]) -> list[qml.NoiseModel]:
    return [model for step in steps if (model := model_of(step)) is not None and model.meas_map]


def refuse_readout_in_a_copy(steps: Iterable[BoundTransform]) -> None:
    if readout_models(steps):
        raise RefusalError(f"The noise model of the plain QNode {READOUT_IN_A_COPY}")


@dataclass(frozen=True, eq=False)
class ExpectReadoutNoise(Step):
    """Gets the circuits ready for a model's ``meas_map``.

    ``qml.add_noise`` gives measurements with different noise circuits of their own, and so shots of
    their own. Strings that are padded with identities to the same wires all get the same noise.
    """

    model: qml.NoiseModel

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        circuits = experiment.circuits
        for origin in dict.fromkeys(circuit.origin for circuit in circuits):
            if origin is not None:
                measured = [c.measurements for c in circuits if c.origin is origin]
                self._refuse_if_lost(origin.asked, [mp for row in measured for mp in row])
        self._refuse_unlike_calibration(circuits)
        padded = cache(self._padded)

        def pad(circuit: Circuit) -> tuple[list[Circuit], None]:
            strings = circuit.measurements
            if circuit.origin and circuit.shots and isinstance(strings[0], ExpectationMP):
                return [circuit.but(measurements=padded(strings, target))], None
            if circuit.origin and circuit.shots and circuit.origin.multilinear:
                self._refuse_to_split(strings)
            return [circuit], None

        return experiment.expand(pad)

    def _noise(self, mp: MeasurementProcess) -> list[Operator]:
        matching = (noise for condition, noise in self.model.meas_map.items() if condition(mp))
        tapes = (qml.tape.make_qscript(noise)(mp, **self.model.metadata) for noise in matching)
        return [op for tape in tapes for op in tape.operations]

    def _is_noisy(self, mp: MeasurementProcess) -> bool:
        return any(condition(mp) for condition in self.model.meas_map)

    def _refuse_if_lost(
        self, asked: Sequence[MeasurementProcess], run: Sequence[MeasurementProcess]
    ) -> None:
        """A condition that holds for the user's measurement may not hold for those that are run."""
        kind = type(run[-1])
        run = list({(type(mp), mp.wires.labels): mp for mp in run}.values())
        measured = {wire for mp in run for wire in mp.wires}
        reached = {wire for mp in run if self._is_noisy(mp) for wire in mp.wires}
        for mp in filter(self._is_noisy, asked):
            wires = mp.wires or run[-1].wires
            alike = (
                kind(wires=wires) if kind is ProbabilityMP else kind(qml.prod(*map(qml.Z, wires)))
            )
            if type(mp) is not kind and not self._is_noisy(alike):
                name = "qml.probs" if kind is ProbabilityMP else "qml.expval"
                raise RefusalError(
                    f"The readout noise of {mp} would be lost, because it is measured through "
                    f"{name} here. Let the condition in meas_map hold for "
                    f"qml.noise.meas_eq({name}) too."
                )
            if measured & set(wires) and not reached & set(wires):
                raise RefusalError(
                    f"The readout noise of {mp} would be lost, because it is measured on other "
                    f"wires here, as in {run[-1]}. Let the condition in meas_map hold for any "
                    "wires, and pick the noisy ones from mp.wires in the noise function."
                )

    def _refuse_unlike_calibration(self, circuits: Sequence[Circuit]) -> None:
        """Long strings are measured by ``qml.expval``, and their calibration by ``qml.probs``."""
        of_strings = any(isinstance(c.measurements[0], ExpectationMP) for c in circuits)
        if not of_strings or circuits[-1].origin:
            return
        for table in circuits[-1].measurements:
            if self._is_noisy(table) != self._is_noisy(ExpectationMP(qml.Z(table.wires))):
                raise RefusalError(
                    "correct_readout measures a long string through qml.expval, and its "
                    "calibration through qml.probs. Let the condition in meas_map hold for both."
                )

    def _refuse_to_split(self, tables: Sequence[MeasurementProcess]) -> None:
        first = self._noise(tables[0])
        if any(self._noise(table) != first for table in tables[1:]):
            raise RefusalError(
                "The readout noise in meas_map differs between the windows, so PennyLane would run "
                "each with shots of its own, whose noise no longer cancels. Use the readout_prob "
                "of esd.mixed, or the readout of a Machine."
            )

    def _padded(
        self, measurements: tuple[MeasurementProcess, ...], target: Target
    ) -> tuple[MeasurementProcess, ...]:
        noises = list(map(self._noise, measurements))
        if all(noise == noises[0] for noise in noises):
            return measurements
        if all(mp.obs is not None and mp.obs.pauli_rep is not None for mp in measurements):
            words = [next(iter(mp.obs.pauli_rep)) for mp in measurements]
            wires = in_order(wire for mp in measurements for wire in mp.wires)
            letters = (
                tuple((wire, LETTERS.get(word[wire], 0)) for wire in wires) for word in words
            )
            padded = tuple(ExpectationMP(pauli_string(row)) for row in letters)
            common, *others = map(self._noise, padded)
            if all(noise == common for noise in others) and all(
                _on(wire, noise) == _on(wire, common)
                for word, noise in zip(words, noises, strict=True)
                for wire in word
            ):
                return padded
        target.note(
            Concern.SETUP,
            "The readout noise in meas_map differs between strings that share their shots, so "
            "PennyLane runs them apart, at several times the shots and the variance",
            "Give each wire the same noise whatever else is measured.",
        )
        return measurements


def _on(wire: Hashable, ops: Sequence[Operator]) -> list[Operator]:
    return [op for op in ops if wire in op.wires]


@dataclass(frozen=True, eq=False)
class CheckBridgeNoise(Step):
    """Warns of noise that cancels in Method A. ``later`` are models yet to reach the bridge."""

    later: tuple[qml.NoiseModel, ...]

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        bridges = [section.ops for section in experiment.sections if section.part is Part.BRIDGE]
        shortest = min(bridges, key=len, default=[])
        for model in self.later if any(isinstance(op, qml.CSWAP) for op in shortest) else ():
            shortest = with_noise(shortest, model)
        if _cancels(shortest):
            target.note(
                Concern.SETUP,
                "Depolarising all three wires of each CSWAP together cancels in the ratio, so "
                "this noise does not test the bridge",
                "Use noise_models.cswap_pairs, or give the scheme native gates for it to act on, "
                'such as Joint(gate_set="cnot").',
            )
        return experiment


def _cancels(bridge: Sequence[Operator]) -> bool:
    """Whether the noise of the entangling gates is there, and all of the kind that cancels."""
    gate, harmless = None, []
    for op in bridge:
        if is_gate(op):
            gate = op
        elif isinstance(op, Channel) and gate is not None and len(gate.wires) > 1:
            whole = isinstance(op, Depolarizing) and set(op.wires) == set(gate.wires)
            harmless.append(whole and isinstance(gate, qml.CSWAP))
    return bool(harmless) and all(harmless)


@dataclass(frozen=True)
class CheckShiftRules(Step):
    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if not experiment.shots:
            return experiment
        sections = dict.fromkeys(section.untwirled for section in experiment.sections)
        for op in (op for section in sections for op in section.ops):
            if getattr(op, "grad_method", "") == "F" and any(map(qml.math.requires_grad, op.data)):
                target.note(
                    Concern.SETUP,
                    f"{op.name} has no parameter-shift rule, so PennyLane differentiates it by a "
                    "step of 1e-7, which shot noise swamps",
                    'Differentiate it without shots, or use diff_method="finite-diff" with a large '
                    "step h.",
                )
                break
        return experiment
