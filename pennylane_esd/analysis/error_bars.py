"""A value and its standard error, from the same shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from ..mitigation.journal import keep_journal
from ..mitigation.noise_checks import device_readout_models
from ..mitigation.qnode import name_of, readout_guards, runnable_steps
from ..mitigation.transforms import esd
from .outcomes import execute, mapped, sample
from .tables import Printable, Rows, show
from .tapes import check_qnode, numeric_tape


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Printable):
    """One extrapolation by :func:`zne`.

    Attributes:
        label: What was fitted: a circuit's numerator or denominator, or the value.
        scale_factors: The factors that were reached.
        points: The measured values; the first axis runs over the factors. A numerator has a last
            axis over the measured quantities, and leaves out their identity parts.
        stderr: The standard errors of the points.
        value: The fit at zero.
    """

    label: str
    scale_factors: tuple[float, ...]
    points: np.ndarray
    stderr: np.ndarray
    value: np.ndarray

    def _tables(self) -> list[Rows]:
        points = zip(self.scale_factors, self.points, self.stderr, strict=True)
        rows = [[f"{factor:g}", show(point, 6), show(error, 2)] for factor, point, error in points]
        return [
            [["scale factor", self.label, "stderr"], ["0 (fit)", show(self.value, 6), ""], *rows]
        ]


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Printable):
    r"""What :func:`estimate` returns.

    Attributes:
        value: What the QNode returns.
        stderr: Its standard error from the shots, in the same shape; zero without shots. It does
            not include bias.
        trace: The measured :math:`\mathrm{Tr}[\rho^n]`, after any extrapolation of the bridge. It
            is a tuple if there is one for each entry of a shot vector or scale factor of the
            circuit, and None if it was not measured.
        trace_stderr: Its standard error.
        shots: The shots of all circuits together.
        circuits: The number of circuits that were run.
        fits: Each :class:`Fit` of ``zne``.
    """

    value: Any
    stderr: Any
    trace: Any
    trace_stderr: Any
    shots: int
    circuits: int
    fits: tuple[Fit, ...] = ()

    def _tables(self) -> list[Rows]:
        rows = [
            ["quantity", "value", "stderr"],
            ["estimate", show(self.value, 6), show(self.stderr, 2)],
        ]
        if self.trace is not None:
            rows.append(["Tr[ρⁿ]", show(self.trace, 6), show(self.trace_stderr, 2)])
        rows += [["circuits", f"{self.circuits:,}", ""], ["shots", f"{self.shots:,}", ""]]
        return [rows + [["extrapolations", str(len(self.fits)), ""]] * bool(self.fits)]


def estimate(qnode: qml.QNode) -> Callable[..., Estimate]:
    """Run a QNode, and give its value with a standard error.

    The error counts the covariance of numerators and denominators that share shots, and passes
    through any stack of :func:`esd` and :func:`zne`, or none. The result is not differentiable.

    Returns:
        A function of the QNode's arguments that gives an :class:`Estimate`.

    >>> @qml.qnode(qml.device("esd.mixed", seed=1), shots=10_000)
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> result = estimate(esd(noisy))()
    >>> print(f"{result.value:.1f} ± {result.stderr:.3f} from {result.shots} shots")
    0.9 ± 0.009 from 10000 shots
    """
    check_qnode("estimate", qnode)

    def run(*args: Any, **kwargs: Any) -> Estimate:
        steps = runnable_steps(qnode)
        if "esd" not in map(name_of, steps):  # which splits the measurements into Pauli strings
            steps += [esd(n_copies=1), *readout_guards(device_readout_models(qnode.device))]
        tape = numeric_tape(qnode, args, kwargs)
        # Each entry of a shot vector is an experiment of its own, which keeps the work linear.
        reports, shots = [], 0
        for count, repeats in tape.shots.shot_vector or [(None, 1)]:
            tapes, finish = qml.CompilePipeline(steps)([tape.copy(shots=count)])
            reports += _reports(qnode, tapes, partial(_report, finish), repeats)
            shots += repeats * sum(sum(own.shots) * (own.batch_size or 1) for own in tapes)
        (value, traces, fits), (stderr, trace_errors, fit_errors) = map(
            _joined, zip(*reports, strict=True)
        )
        trace, trace_stderr = (t[0] if len(t) == 1 else t or None for t in (traces, trace_errors))
        return Estimate(
            value,
            stderr,
            trace,
            trace_stderr,
            shots,
            len(tapes),
            tuple(
                Fit(fit.label, fit.scale_factors, fit.points, error.points, fit.result)
                for fit, error in zip(fits, fit_errors, strict=True)
            ),
        )

    return run


def _reports(
    qnode: qml.QNode, tapes: Sequence[QuantumScript], report: Callable, repeats: int
) -> list[tuple[Any, Any]]:
    """For each repeat, the report on the tapes' results and its standard errors."""
    if any(tape.shots for tape in tapes):
        return [outcomes.propagate(report) for outcomes in sample(qnode, tapes, repeats)]
    values = report(execute(qnode, tapes))
    return [(values, mapped(lambda leaf: np.zeros_like(leaf)[()], values))]


def _joined(reports: Sequence[tuple]) -> tuple:
    """The reports of a shot vector's entries as one."""
    values, traces, fits = zip(*reports, strict=True)
    return values if len(values) > 1 else values[0], sum(traces, ()), sum(fits, ())


def _report(finish: Callable, results: Sequence[Any]) -> tuple:
    """The value, the traces and the fits."""
    with keep_journal() as journal:
        (value,) = finish(results)
    return value, tuple(journal.traces), tuple(journal.fits)
