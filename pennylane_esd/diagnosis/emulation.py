"""Run experiments exactly, each distinct circuit only once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..adapter.noise_checks import model_of
from ..channels import is_gate
from ..mitigation.experiment import Circuit, Experiment, Part, Section
from ..mitigation.step import Step
from ..mitigation.twirling.twirl import MeanTwirl, Twirl
from ..simulation.mixed.device import MixedDevice

_SAMPLES_IN_ALL = 128
_SAMPLES_OF_A_CIRCUIT = 4, 16


class Emulator:
    """Runs experiments without shots on an exact device, and each distinct circuit only once."""

    def __init__(self, device: MixedDevice) -> None:
        self.device = device
        self._results: dict[Hashable, Any] = {}
        self._keys, self._size = cache(_keys), cache(_size)
        self.sample_draws = cache(_sample_draws)

    @classmethod
    def like(cls, device: qml.devices.Device, max_memory: float | None = None) -> "Emulator":
        """An ``esd.mixed`` with the gate noise that was put on ``device``."""
        twin = MixedDevice(seed=0, max_memory=max_memory)
        for transform in Host(device).noise:
            model = model_of(transform)
            if model is None:
                twin = transform(twin)
            elif model.model_map:
                twin = qml.add_noise(twin, qml.NoiseModel(model.model_map, **model.metadata))
        return cls(twin)

    def build(self, tape: QuantumScript, steps: Sequence[Step]) -> Experiment:
        """A twirled circuit is the mean over its draws."""
        steps = [MeanTwirl(step.draws) if isinstance(step, Twirl) else step for step in steps]
        return build(Circuit.of(tape), steps, Host(self.device, backprop=False))

    def pending(self, experiment: Experiment) -> dict[Hashable, Circuit]:
        """The distinct circuits that have yet to be run."""
        pairs = zip(self._keys(experiment), experiment.circuits, strict=True)
        return {key: circuit for key, circuit in pairs if key not in self._results}

    def size(self, circuit: Circuit) -> tuple[int, int]:
        """The qubits that its gates act on, and its two-qubit gates."""
        return self._size(
            tuple(section for section in circuit.sections if section.part is not Part.BASIS)
        )

    def results(self, experiment: Experiment) -> list[Any]:
        pending = self.pending(experiment)
        tapes = [QuantumScript(circuit.ops, circuit.measurements) for circuit in pending.values()]
        results = qml.execute(tapes, self.device, diff_method=None, interface=None)
        self._results.update(zip(pending, results, strict=True))
        return [self._results[key] for key in self._keys(experiment)]

    def value(self, experiment: Experiment) -> Any:
        """For an experiment without shots."""
        return experiment.value(self.results(experiment))


def _sample_draws(experiment: Experiment) -> Experiment:
    """Equally many draws of each twirled circuit, to show how they scatter."""
    samplers = [c.draws.sample for c in experiment.circuits if c.draws and c.draws.sample]
    count = np.clip(_SAMPLES_IN_ALL // max(1, len(samplers)), *_SAMPLES_OF_A_CIRCUIT)
    with qml.QueuingManager.stop_recording():
        circuits = tuple(sample(number) for sample in samplers for number in range(count))
    return replace(experiment, circuits=circuits)


def _size(sections: tuple[Section, ...]) -> tuple[int, int]:
    gates = [op.wires.labels for section in sections for op in section.ops if is_gate(op)]
    qubits = {qubit for wires in gates for qubit in wires}
    return len(qubits), sum(len(wires) > 1 for wires in gates)


def _keys(experiment: Experiment) -> list[Hashable]:
    # Folds repeat the same objects. The wires −1 and −2 have one hash, but not one text.
    distinct = {id(op): op for section in experiment.sections for op in section.ops}
    hashes = {key: (op.hash, repr(op.wires.labels)) for key, op in distinct.items()}

    def content(section: Section) -> int:
        return hash(tuple(hashes[id(op)] for op in section.ops))

    def measured(mp: MeasurementProcess) -> tuple:
        return type(mp), mp.wires.labels, None if mp.obs is None else mp.obs.hash

    sections = {section: content(section) for section in experiment.sections}
    return [
        (tuple(map(sections.get, circuit.sections)), tuple(map(measured, circuit.measurements)))
        for circuit in experiment.circuits
    ]
