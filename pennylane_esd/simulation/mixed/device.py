"""The device ``esd.mixed``."""

from collections.abc import Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.tape import QuantumScript

from ...basics.device_traits import Traits
from ...basics.observables import standard_wires
from ...basics.workarounds import unrecorded
from ..base_device import Simulator
from ..translation.circuits_of_tapes import Translation
from ..translation.measurements.readout_errors import ReadoutErrors
from . import simulate
from .simulate import Explanation


@simulator_tracking
@single_tape_support
class MixedDevice(Simulator):
    """An exact mixed-state simulator that finds a circuit's structure: ``qml.device("esd.mixed")``.

    It takes the circuits of ``default.mixed``. Equal, independent copies are simulated once, and a
    shallow bridge between them is contracted without ever building their joint state.

    Args:
        wires: The number or the labels of the wires. By default any wire may be used.
        shots: As for PennyLane's devices; prefer ``qml.set_shots``.
        seed: A seed or generator for the shots. ``"global"`` takes one from ``numpy.random``.
        readout_prob: The probability that a measured bit is read wrongly.
        max_memory: The most bytes that a run may take. By default, 90% of what is free. A circuit
            that needs more raises :class:`~pennylane_esd.MemoryLimitError` before it starts.
        executor: A :class:`concurrent.futures.Executor` to spread each batch over. It is never
            shut down.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def circuit():
    ...     qml.X(0)
    ...     qml.AmplitudeDamping(0.1, wires=0)
    ...     return qml.probs(wires=0)
    >>> circuit()
    array([0.1, 0.9])
    """

    _esd_traits = Traits(is_ours=True, draws_counts=True, runs_bundles=True)

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        seed: Any = "global",
        readout_prob: float | None = None,
        *,
        max_memory: float | None = None,
        executor: Executor | None = None,
    ) -> None:
        if readout_prob is not None and not isinstance(readout_prob, Real):
            raise TypeError(
                f"readout_prob must be a number from 0 to 1, but it is {readout_prob!r}."
            )
        if readout_prob is not None and not 0 <= readout_prob <= 1:
            raise ValueError(f"readout_prob must be from 0 to 1, but it is {readout_prob!r}.")
        super().__init__(wires, shots, seed, max_memory, executor)
        self.readout_err = readout_prob  # the name that default.mixed gives it
        self._readout_errors = ReadoutErrors((float(readout_prob or 0),) * 2)
        self._debugger: Any = None  # qml.snapshots sets this

    @property
    def name(self) -> str:
        """The name that ``qml.device`` takes."""
        return "esd.mixed"

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        """Simulate a batch of preprocessed tapes."""
        mode = execution_config and execution_config.mcm_config.postselect_mode
        if self._debugger is not None and self._debugger.active:
            for tape in circuits:
                self._take_snapshots(tape, mode)
        return self._run(circuits, mode)

    def explain(self, circuits: QuantumScript | Sequence[QuantumScript]) -> Explanation:
        """Say how tapes would be run, and in how much memory, without running them.

        >>> device = qml.device("esd.mixed")
        >>> tape = qml.tape.QuantumScript([qml.QFT(range(4))], [qml.probs(wires=0)])
        >>> tapes, _ = esd(tape, n_copies=3)
        >>> device.explain(tapes)
        Explanation(plans=('trace',), states=(1, 4), memory=...)
        """
        batch = [circuits] if isinstance(circuits, QuantumScript) else circuits
        pipeline, _ = self.preprocess()
        tapes, _ = pipeline(batch)
        translation = Translation(tapes, self._readout_errors, np.random.default_rng(0))
        return simulate.explain(translation, self._max_memory)

    def _run(self, tapes: Sequence[QuantumScript], postselect_mode: str | None) -> tuple[Any, ...]:
        translation = Translation(tapes, self._readout_errors, self._rng, postselect_mode)
        return simulate.run(translation, self._max_memory, self._executor)

    def _take_snapshots(self, tape: QuantumScript, postselect_mode: str | None) -> None:
        snapshots = self._debugger.snapshots
        for index, op in enumerate(tape.operations):
            if not isinstance(op, qml.Snapshot):
                continue
            mp, shots = op.hyperparameters["measurement"], op.hyperparameters["shots"]
            shots = tape.shots if isinstance(shots, str) else shots
            exact = isinstance(mp, qml.measurements.StateMP)
            with unrecorded():
                ops = [qml.Identity(standard_wires(tape)), *tape.operations[:index]]
            (result,) = self._run(
                [QuantumScript(ops, [mp], None if exact else shots)], postselect_mode
            )
            snapshots[len(snapshots) if op.tag is None else op.tag] = result
