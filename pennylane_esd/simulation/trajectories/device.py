"""The device ``esd.trajectories``."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import pennylane as qml
from pennylane import measurements
from pennylane.devices import ExecutionConfig, preprocess
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.tape import QuantumScript

from ...basics.device_traits import Traits
from ...basics.errors import check_choice, check_integer
from ..base_device import Simulator
from .estimates.weights import GROUPS
from .simulate import TrajectoryOptions, TrajectoryRun

_MEASUREMENTS = (
    measurements.ExpectationMP
    | measurements.VarianceMP
    | measurements.ProbabilityMP
    | measurements.SampleMP
    | measurements.CountsMP
)


@simulator_tracking
@single_tape_support
class TrajectoryDevice(Simulator):
    """A noisy simulator on state vectors: ``qml.device("esd.trajectories")``.

    It takes the gates and channels of ``esd.mixed``, and holds 2ᴺ numbers for a state in place of
    4ᴺ. A *trajectory* is one run of the circuit with randomly drawn errors, so results are
    statistical even without shots: :func:`~pennylane_esd.estimate` gives their error bars.

    Args:
        wires: The number or the labels of the wires. By default any wire may be used.
        shots: As for PennyLane's devices; prefer ``qml.set_shots``.
        seed: A seed or generator for the trajectories and the shots. ``"global"`` takes one from
            ``numpy.random``. Each call draws new trajectories.
        trajectories: How many are drawn for each distinct copy, besides the one without errors.
        precision: With ``"auto"``, the drawn trajectories of 16 wires or more are in single
            precision if that moves no result by a hundredth of its error bar. ``"double"`` keeps
            them in double precision, which takes up to twice the time and memory. A finite
            difference between two calls with one seed needs that.
        max_memory: The most bytes that a run may take. By default, 90% of what is free. States that
            do not fit together are evolved again when they are needed. If even that is too much,
            :class:`~pennylane_esd.MemoryLimitError` is raised before the run starts.
        executor: A :class:`concurrent.futures.Executor` to spread the trajectories over. It is
            never shut down.

    >>> @qml.qnode(qml.device("esd.trajectories", trajectories=100, seed=0))
    ... def circuit():
    ...     qml.X(0)
    ...     qml.AmplitudeDamping(0.1, wires=0)
    ...     return qml.probs(wires=0)
    >>> circuit()
    array([0.1, 0.9])
    """

    _esd_traits = Traits(is_ours=True, is_statistical=True)

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        seed: Any = "global",
        *,
        trajectories: int = 200,
        precision: str = "auto",
        max_memory: float | None = None,
        executor: Executor | None = None,
    ) -> None:
        check_integer("trajectories", trajectories, 2)
        check_choice("precision", precision, ("auto", "double"))
        super().__init__(wires, shots, seed, max_memory, executor)
        self._trajectories = int(trajectories)
        self._precision = precision

    @property
    def name(self) -> str:
        """The name that ``qml.device`` takes."""
        return "esd.trajectories"

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """The steps of ``esd.mixed``, and a refusal of measurements that need a density matrix."""
        steps = super().preprocess_transforms(execution_config)
        steps.add_transform(_refuse_density_matrices)
        return steps

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        """Simulate a batch of preprocessed tapes."""
        mode = execution_config and execution_config.mcm_config.postselect_mode
        return self._run(circuits, mode, 0).results()

    def execute_with_replicates(
        self,
        tapes: Sequence[QuantumScript],
        exact: Sequence[QuantumScript],
        postselect_mode: str | None = None,
    ) -> tuple[Any, Any, list[Any]]:
        """Run two batches from one set of trajectories, and say how much that set matters.

        Args:
            tapes: Tapes with NumPy parameters, not yet preprocessed.
            exact: For each of them a tape with the same operations and no shots, which measures
                only ``expval`` and ``probs``.
            postselect_mode: As for a QNode.

        Returns:
            The results of ``tapes``, the results of ``exact``, and a list of replicates of the
            latter. For a smooth function f of a batch, the variance that the trajectories give it
            is the sum over the replicates of (f(replicate) − f(results of ``exact``))².
        """
        if any(tape.shots for tape in exact):
            raise ValueError("The tapes in exact must have no shots. Use tape.copy(shots=None).")
        steps = self.preprocess_transforms(self.setup_execution_config())
        (first, finish), (second, finish_exact) = steps(tuple(tapes)), steps(tuple(exact))
        groups = min(GROUPS, self._trajectories)
        run = self._run([*first, *second], postselect_mode, groups)
        centre, *replicates = (
            finish_exact(run.results(len(first), row=row)) for row in range(1 + run.replicates)
        )
        return finish(run.results(stop=len(first))), centre, replicates

    def _run(self, tapes: Sequence[QuantumScript], mode: str | None, groups: int) -> TrajectoryRun:
        options = TrajectoryOptions(
            self._trajectories, self._precision, self._max_memory, self._executor
        )
        return TrajectoryRun(tapes, self._rng, mode, groups, options)


@qml.transform
def _refuse_density_matrices(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable]:
    for mp in tape.measurements:
        if not isinstance(mp, _MEASUREMENTS):
            raise qml.exceptions.DeviceError(
                f"esd.trajectories holds no density matrix, so it cannot measure {mp}. It takes "
                "expval, var, probs, sample and counts; use esd.mixed for the others."
            )
    return (tape,), preprocess.null_postprocessing
