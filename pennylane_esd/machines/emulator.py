"""``esd.mixed`` with a machine's gates, noise and readout."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import pennylane as qml
from pennylane.devices import ExecutionConfig
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from ..simulation.device import MixedDevice
from ..simulation.misreading import Misreading
from ..transfer import kraus_of
from .hardware import Gate, Hardware, native_name
from .noise import noise_after
from .synthesis import native_flip

_NOT_GATES = Channel | qml.ops.MidMeasure | qml.Projector | qml.Snapshot | qml.GlobalPhase


class EmulatedDevice(MixedDevice):
    """See :meth:`pennylane_esd.Machine.device`."""

    def __init__(self, machine: Hardware, **options: Any) -> None:
        if fixed := sorted({"wires", "readout_prob"} & set(options)):
            raise TypeError(f"A machine has its own {fixed[0]}. Leave that option out.")
        super().__init__(wires=machine.n_qubits, **options)
        self._misreading = Misreading(by_wire=dict(enumerate(machine.readout)))
        self._noise = _Noise(machine)
        self.native_flip = partial(native_flip, machine)

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Add the machine's noise, and then go on as ``esd.mixed``."""
        return _add_machine_noise(noise=self._noise) + super().preprocess_transforms(
            execution_config
        )


class _Noise:
    """Each channel is made once, so that the simulator sees which circuits are alike."""

    def __init__(self, machine: Hardware) -> None:
        self._machine = machine
        self._after: dict[tuple, tuple[Operator, ...]] = {}
        self._waiting = lru_cache(maxsize=4096)(self._relaxation)

    def __reduce__(self) -> tuple:
        return _Noise, (self._machine,)

    def added_to(self, ops: Sequence[Operator]) -> list[Operator]:
        noisy: list[Operator] = []
        for op in self._with_waits(ops) if self._machine.idle_decay else ops:
            key = type(op), op.wires.labels
            if (after := self._after.get(key)) is None:
                after = self._after[key] = self._channels(op)
            noisy.append(op)
            noisy += after
        return noisy

    def _channels(self, op: Operator) -> tuple[Operator, ...]:
        gate = self._gate(op)
        transfer = gate and noise_after(self._machine, op.wires.labels, gate)
        return () if transfer is None else (qml.QubitChannel(kraus_of(transfer), op.wires),)

    def _gate(self, op: Operator) -> Gate | None:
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

    def _with_waits(self, ops: Sequence[Operator]) -> list[Operator]:
        """Each gate starts as soon as its qubits are free, and all are measured together."""
        free: dict[int, float] = {}
        started: set[int] = set()  # a qubit in |0⟩ has nothing to lose
        timed: list[Operator] = []

        def wait(qubits: Sequence[int]) -> float:
            start = max((free.get(qubit, 0.0) for qubit in qubits), default=0.0)
            for qubit in qubits:
                if qubit in started and (idle := round(start - free[qubit], 15)) > 0:
                    timed.extend(self._waiting(qubit, idle))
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

    def _relaxation(self, qubit: int, duration: float) -> list[Operator]:
        transfer = noise_after(self._machine, (qubit,), Gate(None, duration))
        return [] if transfer is None else [qml.QubitChannel(kraus_of(transfer), qubit)]


@qml.transform
def _add_machine_noise(
    tape: QuantumScript, noise: _Noise
) -> tuple[Sequence[QuantumScript], Callable]:
    with qml.QueuingManager.stop_recording():
        ops = noise.added_to(tape.operations)
    return (QuantumScript(ops, tape.measurements, tape.shots),), null_postprocessing
