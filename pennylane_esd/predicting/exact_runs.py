"""Run experiments exactly, each distinct circuit only once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..adapter.noise_checks import model_of
from ..basics.findings import warn_of
from ..basics.identity import ByIdentity
from ..basics.workarounds import has_the_usual_hash
from ..mitigation.experiment import Circuit, Experiment, Section
from ..mitigation.step import Memory, Step
from ..mitigation.twirling.twirl import MOST_SAMPLES, MeanTwirl, Twirl
from ..simulation.mixed.device import MixedDevice

_SAMPLES_IN_ALL = 128
_FEWEST_SAMPLES = 4


class Contents:
    """Numbers sections and circuits, so that equal ones get the same number."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._of_objects = ByIdentity[int]()  # folds repeat their objects
        self.of_section = cache(lambda section: self._number(self._of_each(section.ops)))
        self.of_circuit = cache(self._of_circuit)

    def _of_circuit(self, circuit: Circuit) -> int:
        sections = tuple(map(self.of_section, circuit.sections))
        return self._number((sections, self._of_each(circuit.measurements)))

    def _of_each(self, objects: Sequence[Operator | MeasurementProcess]) -> tuple[int, ...]:
        new = self._of_objects.lacking(objects)
        self._of_objects.update(new, map(self._number, map(_content, new)))
        return tuple(self._of_objects.get_each(objects))

    def _number(self, content: Hashable) -> int:
        return self._numbers.setdefault(content, len(self._numbers))


def _content(item: Operator | MeasurementProcess) -> tuple:
    """The wires −1 and −2 have one hash, so their labels go with it."""
    if isinstance(item, MeasurementProcess):
        return type(item), item.wires.labels, None if item.obs is None else hash(item.obs)
    is_plain = not item.hyperparameters and all(isinstance(p, float) for p in item.data)
    is_plain &= has_the_usual_hash(item)
    return type(item), item.wires.labels, item.data if is_plain else hash(item)


class Emulator:
    """Runs experiments without shots on an exact device, and each distinct circuit only once.

    Emulators may share their ``contents``.
    """

    def __init__(self, device: MixedDevice, contents: Contents | None = None) -> None:
        self.device = device
        self.contents = contents or Contents()
        self._results: dict[int, Any] = {}
        self._of_draws: dict[tuple[int, int], np.ndarray] = {}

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

    def build(
        self, tape: QuantumScript, steps: Sequence[Step], memory: Memory | None = None
    ) -> Experiment:
        """A twirled circuit is the mean over its draws."""
        steps = [MeanTwirl(step.draws) if isinstance(step, Twirl) else step for step in steps]
        host = Host(self.device, backprop=False)
        target = replace(host.target, memory=memory or Memory())
        return build(Circuit.of(tape), steps, host, target)

    def pending(self, experiment: Experiment) -> dict[int, Circuit]:
        """The distinct circuits that have yet to be run."""
        distinct = {self.contents.of_circuit(circuit): circuit for circuit in experiment.circuits}
        return {key: circuit for key, circuit in distinct.items() if key not in self._results}

    def results(self, experiment: Experiment) -> list[Any]:
        pending = self.pending(experiment)
        results = self.execute([self.tape(circuit) for circuit in pending.values()])
        self._results.update(zip(pending, results, strict=True))
        return [self._results[self.contents.of_circuit(c)] for c in experiment.circuits]

    def value(self, experiment: Experiment) -> Any:
        """At endless shots, for a user, who is warned of any findings."""
        warn_of(experiment.findings)
        return experiment.value(self.results(experiment))

    def pending_draws(self, experiment: Experiment) -> dict[tuple[int, int], Circuit]:
        """The distinct twirled circuits whose samples have yet to be run.

        The second number of a key is that of its samples.
        """
        keys = self._keys_of_draws(experiment)
        distinct = {key: experiment.circuits[index] for index, key in keys.items()}
        return {key: circuit for key, circuit in distinct.items() if key not in self._of_draws}

    def results_of_draws(self, experiment: Experiment) -> dict[int, np.ndarray]:
        """By the index of each twirled circuit, a row of results for each of a few sample draws."""
        if pending := self.pending_draws(experiment):
            _, count = next(iter(pending))
            found = self._run_samples(list(pending.values()), count)
            self._of_draws.update(zip(pending, found, strict=True))
        return {index: self._of_draws[k] for index, k in self._keys_of_draws(experiment).items()}

    def _keys_of_draws(self, experiment: Experiment) -> dict[int, tuple[int, int]]:
        twirled = {index: c for index, c in enumerate(experiment.circuits) if c.draws}
        count = min(MOST_SAMPLES, max(_FEWEST_SAMPLES, _SAMPLES_IN_ALL // max(1, len(twirled))))
        return {index: (self.contents.of_circuit(c), count) for index, c in twirled.items()}

    def tape(self, circuit: Circuit) -> QuantumScript:
        return QuantumScript(circuit.ops, circuit.measurements)

    def _run_samples(self, circuits: Sequence[Circuit], count: int) -> list[np.ndarray]:
        tapes = [
            QuantumScript([op for section in row for op in section.ops], circuit.measurements)
            for circuit in circuits
            for row in samples_of(circuit, count)
        ]
        rows = [np.hstack(r) if isinstance(r, tuple) else np.ravel(r) for r in self.execute(tapes)]
        return [np.array(rows[start : start + count]) for start in range(0, len(rows), count)]

    def execute(self, tapes: Sequence[QuantumScript]) -> Sequence[Any]:
        return qml.execute(tapes, self.device, diff_method=None, interface=None) if tapes else ()


def samples_of(circuit: Circuit, count: int) -> list[tuple[Section, ...]]:
    """The sections of some draws of a circuit that stands for their mean."""
    assert circuit.draws and circuit.draws.sample
    return list(map(circuit.draws.sample, range(count)))
