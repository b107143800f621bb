"""``esd.mixed`` with a machine's gates, noise and readout."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import ExecutionConfig
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from ..basics.choices import Choice, Variants
from ..basics.device_traits import Traits
from ..basics.transfer import kraus_of
from ..basics.workarounds import unrecorded
from ..mitigation.marks import Frame
from ..mitigation.step import Target
from ..simulation.mixed.device import MixedDevice
from ..simulation.translation.measurements.readout_errors import ReadoutErrors
from .compiler.synthesis import native_flip, native_gates
from .gate_noise import noise_after, under_twirls
from .specification import GateFigures, Specification, native_name

_NOT_GATES = Channel | qml.ops.MidMeasure | qml.Projector | qml.Snapshot | qml.GlobalPhase


class EmulatedDevice(MixedDevice):
    """See :meth:`pennylane_esd.Machine.device`."""

    def __init__(self, machine: Specification, **options: Any) -> None:
        if fixed := sorted({"wires", "readout_prob"} & set(options)):
            raise TypeError(f"A machine has its own {fixed[0]}. Leave that option out.")
        super().__init__(wires=machine.n_qubits, **options)
        self._readout_errors = ReadoutErrors(by_wire=dict(enumerate(machine.readout)))
        self._noise = _Noise(machine)
        self._gates = native_gates(machine)
        self._has_free_z = "RZ" in machine.exact_gates
        self.native_flip = self._gates.flip
        self._esd_traits = Traits(
            is_ours=True,
            draws_counts=True,
            runs_bundles=not machine.idle_decay,  # the waits differ from row to row
            emulates_a_machine=True,
        )

    def with_noise(self, ops: Sequence[Operator]) -> list[Operator]:
        """Native gates, each with the channel that follows it here."""
        return self._noise.added_to(ops)

    def adapt_target(self, target: Target) -> Target:
        return replace(
            target,
            gates=self._gates,
            averages_twirls=True,
            adds_noise=True,
            has_free_z=self._has_free_z,
        )

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Add the machine's noise, and then go on as ``esd.mixed``."""
        noisy = _add_machine_noise(noise=self._noise, of_variants=cache(self._noise.added_to_all))
        return noisy + super().preprocess_transforms(execution_config)


class _Wait(NamedTuple):
    qubit: int
    duration: float


class _Noise:
    """Each channel is made once, so that the simulator sees which circuits are alike."""

    def __init__(self, machine: Specification) -> None:
        self._machine = machine
        self._after: dict[tuple, tuple[Operator, ...]] = {}
        self._waiting = lru_cache(maxsize=4096)(self._relaxation)
        self._further_pulse = cache(self._half_a_flip)

    def __reduce__(self) -> tuple:
        return _Noise, (self._machine,)

    def added_to(self, ops: Sequence[Operator]) -> list[Operator]:
        noisy: list[Operator] = []
        flipped: dict[Any, float] = defaultdict(float)  # for each qubit, its latest Frame's share
        for op in self._with_waits(ops) if self._machine.idle_decay else ops:
            if type(op) is _Wait:
                noisy += self._waiting(op, flipped[op.qubit])
            elif type(op) is Choice:
                noisy.append(op)
            elif type(op) is Frame:
                flipped[op.wires[0]] = op.flipped
                noisy += self._further_pulse(op.wires[0], op.flipped) if op.pulse else ()
            else:
                noisy.append(op)
                noisy += self._channels(op, flipped)
        return noisy

    def added_to_all(self, variants: Variants) -> Variants:
        return lambda angles, number: self.added_to(variants(angles, number))

    def _channels(self, op: Operator, flipped: dict[Any, float]) -> tuple[Operator, ...]:
        qubits = op.wires.labels
        share = flipped[qubits[0]] if qubits else 0.0
        key = type(op), qubits, share
        if key not in self._after:
            gate = self._gate(op)
            transfer = gate and noise_after(self._machine, qubits, gate)
            self._after[key] = _as_channels(transfer, qubits, share)
        return self._after[key]

    def _relaxation(self, wait: _Wait, flipped: float) -> tuple[Operator, ...]:
        transfer = noise_after(self._machine, (wait.qubit,), GateFigures(None, wait.duration))
        return _as_channels(transfer, (wait.qubit,), flipped)

    def _half_a_flip(self, qubit: int, flipped: float) -> tuple[Operator, ...]:
        transfer = np.eye(4)
        for gate in filter(None, map(self._gate, native_flip(self._machine, qubit))):
            noise = noise_after(self._machine, (qubit,), gate)
            transfer = transfer if noise is None else noise @ transfer
        if np.array_equal(transfer, np.eye(4)):
            return ()
        return _as_channels((transfer + np.eye(4)) / 2, (qubit,), flipped)

    def _gate(self, op: Operator) -> GateFigures | None:
        if isinstance(op, _NOT_GATES | qml.Barrier):
            return None
        machine, name = self._machine, native_name(op.name)
        if (gate := machine.gates.get(name, {}).get(op.wires.labels)) is not None:
            return gate
        if name == "Identity":
            return None
        lacking = f" on the qubits {op.wires.tolist()}" if name in machine.gates else ""
        raise qml.exceptions.DeviceError(
            f"{machine.name} has no {op.name}{lacking}. Its gates are {', '.join(machine.gates)}. "
            "Put @machine.compile above the QNode, which translates and routes any circuit."
        )

    def _with_waits(self, ops: Sequence[Operator]) -> list[Any]:
        """Each gate starts as soon as its qubits are free, and all are measured together."""
        free: dict[int, float] = {}
        started: set[int] = set()  # a qubit in |0⟩ has nothing to lose
        timed: list[Operator | _Wait] = []

        def wait(qubits: Sequence[int]) -> float:
            start = max((free.get(qubit, 0.0) for qubit in qubits), default=0.0)
            for qubit in qubits:
                if qubit in started and (idle := round(start - free[qubit], 15)) > 0:
                    timed.append(_Wait(qubit, idle))
                free[qubit] = start
            return start

        for op in ops:
            if (gate := self._gate(op)) is not None:
                free.update(dict.fromkeys(op.wires, wait(op.wires) + gate.duration))
                started.update(op.wires)
            elif isinstance(op, qml.Barrier):
                wait(op.wires)
            timed.append(op)
        wait(list(free))
        return timed


def _as_channels(
    transfer: np.ndarray | None, qubits: tuple[int, ...], flipped: float
) -> tuple[Operator, ...]:
    if transfer is None:
        return ()
    return (qml.QubitChannel(kraus_of(under_twirls(transfer, flipped)), qubits),)


@qml.transform
def _add_machine_noise(
    tape: QuantumScript, noise: _Noise, of_variants: Callable[[Variants], Variants]
) -> tuple[Sequence[QuantumScript], Callable]:
    """``of_variants`` remembers its results, so that shifted tapes go on sharing their variants."""
    with unrecorded():
        ops = noise.added_to(tape.operations)
        if Choice in set(map(type, ops)):
            ops = [
                op.but(op.data, of_variants(op.variants)) if type(op) is Choice else op
                for op in ops
            ]
    return (QuantumScript(ops, tape.measurements, tape.shots),), null_postprocessing
