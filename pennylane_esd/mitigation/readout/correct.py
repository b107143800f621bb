"""The step of ``correct_readout``: measure how each qubit is misread, and invert that."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.measurements import Shots

from ...basics.device_traits import traits_of
from ...basics.errors import MitigationWarning, check_integer
from ...basics.workarounds import unrecorded
from ..experiment import Circuit, Experiment, Part, Section
from ..layout import in_order, labels_of
from ..recipe import Outcome, Recipe
from ..step import Step, Target, pauli_x
from .basis_change import qubits_read
from .empty_circuits import filled
from .inversion import NOT_FIDELITIES, Invert


@dataclass(frozen=True)
class ReadoutCalibration:
    """How often each qubit is misread. Give it to :func:`correct_readout`, to measure it only once.

    Attributes:
        errors: For each wire, the probabilities of reading 1 for 0, and of reading 0 for 1.
        shots: The shots behind each probability, for the error bar; None if they are exact.

    >>> device = qml.device("esd.mixed", readout_prob=0.125)
    >>> ReadoutCalibration.measure(device, wires=[0, 2])
    ReadoutCalibration(errors={0: (0.125, 0.125), 2: (0.125, 0.125)}, shots=None)
    """

    errors: Mapping[Hashable, tuple[float, float]]
    shots: int | None = None

    def __post_init__(self) -> None:
        if self.shots is not None:
            check_integer("shots", self.shots, 2)
        try:
            errors = {wire: (float(a), float(b)) for wire, (a, b) in self.errors.items()}
        except (AttributeError, TypeError, ValueError):
            errors = {}
        if not errors or not all(0 <= p <= 1 for pair in errors.values() for p in pair):
            raise ValueError(
                "errors must give two probabilities for each wire, such as {0: (0.01, 0.03)}, "
                f"but it is {self.errors!r}."
            )
        warn_of_fidelities("This calibration", errors.values())
        object.__setattr__(self, "errors", errors)

    @classmethod
    def measure(
        cls, device: qml.devices.Device, wires: Iterable[Hashable], shots: int | None = None
    ) -> "ReadoutCalibration":
        """Run two circuits, with all of the ``wires`` in 0 and all in 1, for ``shots`` each."""
        if shots is not None:
            check_integer("shots", shots, 2)
        labels = labels_of(wires)
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"wires must be one or more distinct wires, but it is {wires!r}.")
        if device.wires and (absent := [wire for wire in labels if wire not in device.wires]):
            raise ValueError(
                f"{device.name} has no wires {absent}. A calibration is for the device's own, "
                "such as a machine's physical qubits; device.wires names them all."
            )
        traits = traits_of(device)
        if traits.is_statistical:
            raise ValueError(
                f"A calibration cannot hold the statistical error of {device.name}. Measure it "
                "on esd.mixed, or let correct_readout measure its own."
            )
        flip = device.native_flip if traits.emulates_a_machine else pauli_x
        with unrecorded():
            circuits = _circuits(labels, Shots(shots), flip)
            if device.name.startswith("ionq."):
                circuits = list(map(filled, circuits))
        tapes = [circuit.tape for circuit in circuits]
        zeros, ones = np.reshape(qml.execute(tapes, device, diff_method=None), (2, -1, 2))
        pairs = np.stack([zeros[:, 1], ones[:, 0]], axis=1).round(15).clip(0, 1)
        if shots is None:  # Qiskit's devices sample anyway, and say so with the tapes they run
            with warnings.catch_warnings(action="ignore"):
                shots = device.preprocess()[0](tapes)[0][0].shots.total_shots
        return cls(dict(zip(labels, pairs.tolist(), strict=True)), shots)

    def _outcomes(self, wires: Sequence[Hashable]) -> tuple[Outcome, ...]:
        """What the two circuits have returned."""
        if missing := [wire for wire in wires if wire not in self.errors]:
            raise ValueError(
                f"The wires {missing} are measured, but the calibration has only "
                f"{list(self.errors)}. Measure it on all of {list(wires)}."
            )
        pairs = [self.errors[wire] for wire in wires]
        return (
            Outcome(tuple(np.array([1 - up, up]) for up, _ in pairs), self.shots),
            Outcome(tuple(np.array([down, 1 - down]) for _, down in pairs), self.shots),
        )


def check_calibration(calibration: object) -> None:
    if calibration is not None and not isinstance(calibration, ReadoutCalibration):
        raise TypeError(
            f"calibration must come from ReadoutCalibration.measure, but it is {calibration!r}."
        )


def _circuits(wires: Sequence[Hashable], shots: Shots, flip: Callable) -> list[Circuit]:
    measurements = tuple(qml.probs(wires=[wire]) for wire in wires)
    flips = Section(Part.BASIS, [op for wire in wires for op in flip(wire)])
    return [Circuit((), measurements, shots), Circuit((flips,), measurements, shots)]


def warn_of_fidelities(name: str, errors: Collection[tuple[float, float]]) -> None:
    """A large machine may have a few broken qubits, but most of them are better than a coin."""
    if 2 * sum(up + down > 1 for up, down in errors) > len(errors):
        warnings.warn(
            f"{name} makes the readout of most qubits worse than a coin. {NOT_FIDELITIES}",
            MitigationWarning,
            stacklevel=3,
        )


def corrected(
    recipe: Recipe,
    measured: Sequence[Sequence[Sequence[Hashable]]],
    wires: Sequence[Hashable],
    calibration: ReadoutCalibration | None,
    of_strings: tuple[int, ...] = (),
) -> Recipe:
    """A recipe that first inverts the misreading.

    ``measured`` has the wires of each circuit's tables, or of its strings if it is ``of_strings``.
    """
    place_of = {wire: place for place, wire in enumerate(wires)}
    numbered = cache(lambda tables: tuple(tuple(map(place_of.__getitem__, one)) for one in tables))
    tables = tuple(numbered(tuple(map(tuple, circuit))) for circuit in measured)
    recipe = recipe.after(Invert(tuple(map(repr, wires)), tables, of_strings))
    return recipe if calibration is None else replace(recipe, stored=calibration._outcomes(wires))


@dataclass(frozen=True, eq=False)
class Correct(Step):
    """See :func:`pennylane_esd.correct_readout`. The circuits must measure plain bits."""

    shots: int | None
    calibration: ReadoutCalibration | None

    name: ClassVar[str] = "correct_readout"

    def adapt(self, target: Target) -> Target:
        return replace(target, reads_bits=True)

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        measured = [list(map(qubits_read, c.measurements)) for c in experiment.circuits]
        wires = in_order(wire for tables in measured for table in tables for wire in table)
        firsts = (circuit.measurements[0] for circuit in experiment.circuits)
        of_strings = tuple(k for k, first in enumerate(firsts) if first.obs is not None)
        recipe = corrected(experiment.recipe, measured, wires, self.calibration, of_strings)
        if self.calibration is not None:
            return replace(experiment, recipe=recipe)
        shots = experiment.shots
        if shots and self.shots:
            bins = [self.shots] * shots.num_copies
            shots = Shots(bins if shots.has_partitioned_shots else self.shots)
        circuits = (*experiment.circuits, *_circuits(wires, shots, target.gates.flip))
        return replace(experiment, circuits=circuits, recipe=recipe)
