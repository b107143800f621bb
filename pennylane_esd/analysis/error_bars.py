"""A value and its standard error, from the same shots.

Every transform's post-processing is differentiable, so the delta method needs no formula for each:
the gradient by the raw results is contracted with the covariance of each circuit's own shots.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd import make_vjp
from autograd.tracer import getval, isbox
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.tape import QuantumScript

from ..mitigation.journal import keep_journal
from ..mitigation.qnode import name_of, runnable_steps
from ..mitigation.transforms import esd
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
            steps.append(esd(n_copies=1))
        tapes, finish = qml.CompilePipeline(steps)([numeric_tape(qnode, args, kwargs)])
        shots = sum(
            (tape.shots.total_shots or 0) * (tape.batch_size or 1) for tape in tapes if tape.shots
        )
        if shots:
            outcomes = _Outcomes(qnode, tapes)
            values, errors = outcomes.propagate(lambda results: _report(finish, results))
        else:
            values = _report(
                finish, qml.execute(tapes, qnode.device, diff_method=None, **_mcm_options(qnode))
            )
            errors = _mapped(lambda leaf: np.zeros_like(leaf)[()], values)
        (value, traces, fits), (stderr, trace_errors, fit_errors) = values, errors
        trace, trace_stderr = (t[0] if len(t) == 1 else t or None for t in (traces, trace_errors))
        return Estimate(
            value,
            stderr,
            trace,
            trace_stderr,
            shots,
            len(tapes),
            tuple(
                replace(fit, stderr=error.points)
                for fit, error in zip(fits, fit_errors, strict=True)
            ),
        )

    return run


def _mcm_options(qnode: qml.QNode) -> dict[str, Any]:
    return {name: qnode.execute_kwargs[name] for name in ("mcm_method", "postselect_mode")}


def _report(finish: Callable, results: Sequence[Any]) -> tuple:
    """The value, the traces and the fits."""
    with keep_journal() as journal:
        (value,) = finish(results)
    fits = [
        Fit(label, factors, points, points, result)
        for label, factors, points, result in journal.fits
    ]
    return value, tuple(journal.traces), tuple(fits)


def _mapped(function: Callable, tree: Any) -> Any:
    if isinstance(tree, tuple | list):
        return tuple(_mapped(function, branch) for branch in tree)
    if isinstance(tree, Fit):
        return replace(tree, points=function(tree.points), value=function(tree.value))
    return function(tree)


class _Shots:
    """The shots of one circuit, or of one entry of its shot vector.

    ``means`` has a row for each batch element, which holds all measurements side by side.
    """

    def __init__(self, tape: QuantumScript, samples: Sequence[Any], count: int) -> None:
        if count < 2:
            raise ValueError("A standard error needs at least two shots for each circuit.")
        self._batch = () if tape.batch_size is None else (tape.batch_size,)
        self._count = count
        self._outcomes: list[np.ndarray] = []
        self._sizes: list[int | None] = []
        means = []
        for mp, sample in zip(tape.measurements, samples, strict=True):
            if isinstance(mp, ProbabilityMP):
                size = 2 ** len(mp.wires)
                bits = np.reshape(sample, (-1, count, len(mp.wires))).astype(int)
                outcomes = bits @ 2 ** np.arange(len(mp.wires))[::-1]
                means.append([np.bincount(own, minlength=size) / count for own in outcomes])
            else:
                if np.ndim(sample) <= len(self._batch):  # plugins do not sample the identity
                    sample = np.full((*self._batch, count), np.mean(sample))
                size, outcomes = None, np.reshape(sample, (-1, count))
                means.append(outcomes.mean(axis=1, keepdims=True).tolist())
            self._outcomes.append(outcomes)
            self._sizes.append(size)
        self.means = np.hstack(means)
        self._starts = np.cumsum([0, *(size or 1 for size in self._sizes)]).tolist()

    def results(self, means: Any) -> Any:
        """``means`` in the form in which a device returns them."""
        table = anp.reshape(means, (*self._batch, -1))
        places = zip(self._starts, self._sizes, strict=False)
        results = [
            table[..., start if size is None else slice(start, start + size)]
            for start, size in places
        ]
        return tuple(results) if len(results) > 1 else results[0]

    def variance(self, gradient: np.ndarray) -> float:
        """Of the sum of the means, weighted by ``gradient``."""
        total = 0.0
        for element, weights in enumerate(gradient.reshape(self.means.shape)):
            if weights.any():
                influence = np.zeros(self._count)
                for start, size, outcomes in zip(
                    self._starts, self._sizes, self._outcomes, strict=False
                ):
                    own = outcomes[element]
                    influence += weights[start] * own if size is None else weights[start + own]
                total += influence.var(ddof=1) / self._count
        return total


class _Outcomes:
    """Runs tapes for their single shots in place of their averages."""

    def __init__(self, qnode: qml.QNode, tapes: Sequence[QuantumScript]) -> None:
        device = qnode.device
        self._finish: Callable = tuple
        # Noise that was put on the device may depend on the kind of measurement, so it goes first.
        if transformed := hasattr(device, "original_device"):
            config = qml.devices.ExecutionConfig(
                mcm_config=qml.devices.MCMConfig(mcm_method="deferred")
            )
            program, config = device.preprocess(config)
            tapes, self._finish = program(tapes)
        with qml.QueuingManager.stop_recording():
            sampling = [
                tape.copy(measurements=list(map(_as_samples, tape.measurements))) for tape in tapes
            ]
        if transformed:
            results = device.execute(sampling, config)
        else:
            results = qml.execute(sampling, device, diff_method=None, **_mcm_options(qnode))
        self._tapes = tapes
        self._shots = [
            _Shots(tape, samples if len(tape.measurements) > 1 else [samples], count)
            for tape, result in zip(tapes, results, strict=True)
            for samples, count in zip(
                result if tape.shots.has_partitioned_shots else [result], tape.shots, strict=True
            )
        ]
        bounds = np.cumsum([0, *(shots.means.size for shots in self._shots)]).tolist()
        self._spans = list(map(slice, bounds, bounds[1:]))

    def _results(self, means: Any) -> Any:
        each = (
            shots.results(means[span]) for shots, span in zip(self._shots, self._spans, strict=True)
        )
        by_tape = [tuple(next(each) for _ in tape.shots) for tape in self._tapes]
        return self._finish([own if len(own) > 1 else own[0] for own in by_tape])

    def propagate(self, function: Callable) -> tuple[Any, Any]:
        """A function of the results, and its standard errors, which are nested alike."""
        trees = []

        def flat(means: Any) -> Any:
            leaves: list[Any] = []
            trees.append(function(self._results(means)))
            _mapped(leaves.append, trees[0])
            joined = anp.concatenate([anp.ravel(leaf) for leaf in leaves])
            return joined if isbox(joined) else joined + 0 * means[0]

        pull_back, values = make_vjp(flat)(
            np.concatenate([shots.means.ravel() for shots in self._shots])
        )
        errors = []
        for index in range(len(values)):
            gradient = pull_back(np.eye(1, len(values), index)[0])
            variances = [
                shots.variance(gradient[span])
                for shots, span in zip(self._shots, self._spans, strict=True)
            ]
            errors.append(np.sqrt(sum(variances)))
        remaining = iter(errors)

        def next_errors(leaf: Any) -> Any:
            return np.fromiter(remaining, float, np.size(getval(leaf))).reshape(
                np.shape(getval(leaf))
            )[()]

        return _mapped(lambda leaf: np.asarray(getval(leaf))[()], trees[0]), _mapped(
            next_errors, trees[0]
        )


def _as_samples(mp: MeasurementProcess) -> MeasurementProcess:
    if isinstance(mp, ProbabilityMP) and mp.obs is None:
        return qml.sample(wires=mp.wires)
    if isinstance(mp, ExpectationMP) and mp.obs is not None and not isinstance(mp.obs, qml.ops.Sum):
        return qml.sample(mp.obs)
    raise ValueError(
        f"estimate cannot take single shots of {mp}, which a transform above esd has made. "
        "Leave that transform out."
    )
