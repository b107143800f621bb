"""A value and its standard error, from the same shots."""

import reprlib
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pennylane as qml
import scipy.linalg

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..adapter.devices.plugins import has_estimator, with_default_shots
from ..adapter.qnode import steps_of
from ..adapter.tapes import check_qnode, measuring_steps, numeric_tape
from ..basics.errors import MitigationWarning
from ..basics.findings import warn_of
from ..basics.printing import Printable, Rows, show
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.notes import WINDOW_SHIFT, Fitted
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne.extrapolator import Extrapolator
from .assessment import MOST_COVARYING, Assessment, assess
from .execution import Sampled, on_the_device, sample
from .reports import Report, flattened, report, shaped_like

_SIGMAS = 3
_ROUNDING = 1e-9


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
        curves: The name of the fit that each entry of ``value`` got. Where the chosen curve does
            not follow the points, as when they are too faint, that is ``"linear"``, ``"degree 2"``
            or ``"degree 3"``.
        fell_back: Whether that has happened, for each entry.
    """

    label: str
    scale_factors: tuple[float, ...]
    points: np.ndarray
    stderr: np.ndarray
    value: np.ndarray
    curves: Any = None
    fell_back: Any = False

    def _remark(self) -> str:
        return "" if self.curves is None else f"Fitted by: {_counted(self.curves)}."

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
        stderr: Its standard error, in the same shape: that of the shots, of the draws of
            :func:`twirl`, of a readout calibration and of ``esd.trajectories``. It does not include
            bias, except that of a polynomial which has had to stand in for a curve of ``zne``.
            It is None for a job that returns samples or counts.
        trace: The measured :math:`\mathrm{Tr}[\rho^n]`, after any extrapolation of the bridge. It
            is a tuple if there is one for each entry of a shot vector or scale factor of the
            circuit, and None if it was not measured.
        trace_stderr: Its standard error.
        shots: The shots of all circuits together.
        circuits: The number of circuits that were run.
        fits: Each :class:`Fit` of ``zne``.
        window_shift: Under ``Shadows(window=k)``, the value less that of windows of k − 1, from
            the same shots. It hints at the window's bias. It is a tuple where ``trace`` would be,
            and None without windows, or if a term does not fit into k − 1 qubits.
        window_shift_stderr: Its standard error.
        bias: The size of the bias that the shots show, in the value's shape, or None without any
            such evidence. From :func:`estimate` only a :doc:`window's shift </windows>` is
            evidence, so it leaves out :doc:`all other bias </choosing>`. :func:`mitigate` gathers
            more.
        covariance: Of the values, each flattened and all in turn, with the squares of ``stderr``
            on its diagonal. The entries of a shot vector count as independent. It is None past
            4,096 values, or if their number times that of the distinct shots passes 2²⁶.
        protocol: The :class:`ChosenProtocol` of :func:`mitigate`, and None from anywhere else.
    """

    value: Any
    stderr: Any
    trace: Any
    trace_stderr: Any
    shots: int
    circuits: int
    fits: tuple[Fit, ...] = ()
    window_shift: Any = None
    window_shift_stderr: Any = None
    bias: Any = None
    covariance: np.ndarray | None = None
    protocol: Any = None
    _shifts: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def error(self) -> Any:
        """The root sum of the squares of ``stderr`` and ``bias``, or without a bias ``stderr``."""
        if self.bias is None:
            return self.stderr
        return shaped_like(self.value, np.hypot(flattened(self.stderr), flattened(self.bias)))

    def _tables(self) -> list[Rows]:
        rows = [["quantity", "value", "stderr"]]
        if self.stderr is None:
            rows.append(["raw", " ".join(reprlib.repr(self.value).split()), ""])
        else:
            rows.append(["estimate", show(self.value, 6), show(self.stderr, 2)])
        if self.trace is not None:
            rows.append(["Tr[ρⁿ]", show(self.trace, 6), show(self.trace_stderr, 2)])
        for name, (shift, stderr) in self._shifts.items():
            rows.append([f"shift {name}", show(shift, 2), show(stderr, 2)])
        if self.bias is not None:
            rows += [["bias", show(self.bias, 2), ""], ["error", show(self.error, 2), ""]]
        rows += [["circuits", f"{self.circuits:,}", ""], ["shots", f"{self.shots:,}", ""]]
        if self.fits:
            rows.append(["extrapolations", str(len(self.fits)), ""])
        return [rows]

    def _remark(self) -> str:
        remarks = self._of_the_bias(), self._of_the_window(), self._of_the_fits()
        return " ".join(filter(None, remarks))

    def _of_the_bias(self) -> str:
        if self.bias is not None:
            evidence = "these shifts show" if self._shifts else "the points leave open"
            return f"The bias is what {evidence}. Any other is not in the error."
        return "" if self.stderr is None else "Without evidence of its bias, the error is stderr."

    def _of_the_window(self) -> str:
        if self.window_shift is None:
            return ""
        shifts, errors = abs(flattened(self.window_shift)), flattened(self.window_shift_stderr)
        if np.all(shifts <= _SIGMAS * errors + _ROUNDING):
            return ""
        return (
            "The last qubit of the window has moved the value by more than its noise, so a larger "
            "window may move it again."
        )

    def _of_the_fits(self) -> str:
        if not any(np.any(fit.fell_back) for fit in self.fits):
            return ""
        curves = np.concatenate([np.ravel(fit.curves) for fit in self.fits])
        return (
            f"The chosen curve does not follow all points. Fitted by: {_counted(curves)}. The "
            "attribute curves of each of the fits says which."
        )


def _counted(curves: Any) -> str:
    counts = Counter(np.ravel(curves).tolist())
    return ", ".join(name + f" ({count}×)" * (count > 1) for name, count in counts.items())


def estimate(qnode: qml.QNode) -> Callable[..., Estimate]:
    """Run a QNode, and give its value with a standard error.

    The error counts the covariance of numerators and denominators that share shots, and passes
    through any stack of :func:`esd`, :func:`zne`, :func:`twirl`, :func:`correct_readout` and
    :meth:`Machine.compile`, or none. The result is not differentiable.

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
        host, steps = Host.of(qnode), measuring_steps(qnode)
        if has_estimator(host) and len(steps) > len(steps_of(qnode)):
            warnings.warn(
                "Called by itself, this QNode takes Qiskit's Estimator, which by default corrects "
                "the readout. estimate needs the Sampler's shots, so the two can differ. Under "
                "correct_readout or esd, both take the Sampler.",
                MitigationWarning,
                stacklevel=2,
            )
        circuit = Circuit.of(with_default_shots(numeric_tape(qnode, args, kwargs), host))
        # Each entry of a shot vector is an experiment of its own, which keeps the work linear.
        entries = circuit.shots.shot_vector or [(None, 1)]
        if any(isinstance(step, Twirl) for step in steps):  # equal entries cannot share their draws
            entries = [(count, 1) for count, repeats in entries for _ in range(repeats)]
        assessments, shots = [], 0
        for repeat, (count, repeats) in enumerate(entries):
            one = Circuit.of(circuit.tape.copy(shots=count))
            target = replace(host.target, repeat=repeat)
            experiment = on_the_device(build(one, steps, host, target), host)
            warn_of(experiment.findings)
            runs = sample(qnode, experiment, repeats)
            assessments += [assessed(experiment, run) for run in runs]
            sizes = [len(tally.means) * (tally.shots or 0) for tally in runs[0].tallies]
            shots += repeats * sum(sizes)
        return joined(assessments, shots, len(experiment.circuits))

    return run


def assessed(experiment: Experiment, sampled: Sampled) -> Assessment:
    recipe = experiment.recipe
    rows = [flattened(report(recipe, [*batch, *recipe.stored])) for batch in sampled.replicates]
    return assess(recipe, sampled.tallies, experiment.twirls, [row - rows[0] for row in rows[1:]])


def joined(assessments: Sequence[Assessment], shots: int, circuits: int) -> Estimate:
    """One estimate for a user, from the entries of a shot vector. It warns of their findings."""
    found, errors, biases, covariances, findings, _ = zip(*assessments, strict=True)
    warn_of(dict.fromkeys(chain.from_iterable(findings)))
    value, trace, fits, shifts = _together(found)
    stderr, trace_stderr, errors_of_fits, errors_of_shifts = _together(errors)
    fitted = zip(fits, errors_of_fits, strict=True)
    return Estimate(
        value,
        stderr,
        trace,
        trace_stderr,
        shots,
        circuits,
        fits=tuple(public_fit(fit, error.points) for fit, error in fitted),
        window_shift=shifts.get(WINDOW_SHIFT),
        window_shift_stderr=errors_of_shifts.get(WINDOW_SHIFT),
        bias=None if biases[0] is None else _one_or_all(biases),
        covariance=_side_by_side(covariances),
        _shifts={name: (shifts[name], errors_of_shifts[name]) for name in shifts},
    )


def _together(reports: Sequence[Report]) -> tuple[Any, Any, tuple, dict[str, Any]]:
    values, *lists = zip(*reports, strict=True)
    traces, fits, shifts = (sum(entries, ()) for entries in lists)
    by_name = {
        name: _one_or_all(tuple(shift.result for shift in shifts if shift.name == name))
        for name in dict.fromkeys(shift.name for shift in shifts)
    }
    return _one_or_all(values), _one_or_all(traces), fits, by_name


def _side_by_side(blocks: Sequence[np.ndarray | None]) -> np.ndarray | None:
    size = sum(np.inf if block is None else len(block) for block in blocks)
    return scipy.linalg.block_diag(*blocks) if size <= MOST_COVARYING else None


def independent(stderr: Any) -> np.ndarray | None:
    """The covariance of values that share no shots."""
    errors = flattened(stderr)
    return np.diag(errors**2) if len(errors) <= MOST_COVARYING else None


def public_fit(fitted: Fitted, stderr: np.ndarray) -> Fit:
    degrees = np.asarray(fitted.degrees)
    names = np.array([fitted.curve, *(Extrapolator(degree).name for degree in (1, 2, 3))], object)
    return Fit(
        fitted.label,
        fitted.scale_factors,
        fitted.points,
        stderr,
        fitted.result,
        names[degrees],
        (degrees > 0)[()],
    )


def _one_or_all(entries: tuple) -> Any:
    return entries[0] if len(entries) == 1 else entries or None
