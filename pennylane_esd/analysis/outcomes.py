"""Single shots, and the standard errors that they give to any function of their averages.

Every transform's post-processing is differentiable, so the delta method needs no formula for each:
the gradient by the raw results is contracted with the covariance of each circuit's own shots.
"""

from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd import make_vjp
from autograd.tracer import getval, isbox
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.tape import QuantumScript

from ..mitigation.journal import Fitted


def mapped(function: Callable, tree: Any) -> Any:
    """Nested results, with a function applied to each array."""
    if isinstance(tree, Fitted):
        return tree._replace(points=function(tree.points), result=function(tree.result))
    if isinstance(tree, tuple | list):
        return tuple(mapped(function, branch) for branch in tree)
    return function(tree)


class _Shots:
    """The shots of one circuit.

    ``means`` has a row for each batch element, which holds all measurements side by side.
    """

    def __init__(self, tape: QuantumScript, result: Any) -> None:
        samples = result if len(tape.measurements) > 1 else [result]
        if (count := tape.shots.total_shots) < 2:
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


class Outcomes:
    """The shots of one run of all circuits. ``finish`` is the device's post-processing."""

    def __init__(self, shots: list[_Shots], finish: Callable) -> None:
        self._shots = shots
        self._finish = finish
        bounds = np.cumsum([0, *(own.means.size for own in shots)]).tolist()
        self._spans = list(map(slice, bounds, bounds[1:]))

    def _results(self, means: Any) -> Any:
        pairs = zip(self._shots, self._spans, strict=True)
        return self._finish([shots.results(means[span]) for shots, span in pairs])

    def propagate(self, function: Callable) -> tuple[Any, Any]:
        """A function of the results, and its standard errors, which are nested alike."""
        trees = []

        def flat(means: Any) -> Any:
            leaves: list[Any] = []
            trees.append(function(self._results(means)))
            mapped(leaves.append, trees[0])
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
            return np.fromiter(remaining, float, np.size(leaf)).reshape(np.shape(leaf))[()]

        numbers = mapped(lambda leaf: np.asarray(getval(leaf))[()], trees[0])
        return numbers, mapped(next_errors, numbers)


def execute(qnode: qml.QNode, tapes: Sequence[QuantumScript]) -> Any:
    options = {name: qnode.execute_kwargs[name] for name in ("mcm_method", "postselect_mode")}
    return qml.execute(tapes, qnode.device, diff_method=None, **options)


def sample(qnode: qml.QNode, tapes: Sequence[QuantumScript], repeats: int) -> list[Outcomes]:
    """Run tapes for their single shots in place of their averages, several times over."""
    device = qnode.device
    finish: Callable = tuple
    # Noise that was put on the device may depend on the kind of measurement, so it goes first.
    if transformed := hasattr(device, "original_device"):
        deferred = qml.devices.MCMConfig(mcm_method="deferred")
        program, config = device.preprocess(qml.devices.ExecutionConfig(mcm_config=deferred))
        tapes, finish = program(tapes)
    sampling = [_for_single_shots(tape, repeats) for tape in tapes]
    results = device.execute(sampling, config) if transformed else execute(qnode, sampling)
    return [
        Outcomes(list(map(_Shots, tapes, own)), finish)
        for own in (zip(*results, strict=True) if repeats > 1 else [results])
    ]


def _for_single_shots(tape: QuantumScript, repeats: int) -> QuantumScript:
    if len(counts := list(tape.shots)) != 1:
        raise ValueError(
            "estimate cannot follow a transform that gives some circuits a shot vector or no "
            "shots. Set the shots on the QNode, with qml.set_shots."
        )
    with qml.QueuingManager.stop_recording():
        measurements = list(map(_as_samples, tape.measurements))
    return tape.copy(measurements=measurements, shots=counts * repeats)


def _as_samples(mp: MeasurementProcess) -> MeasurementProcess:
    if isinstance(mp, ProbabilityMP) and mp.obs is None:
        return qml.sample(wires=mp.wires)
    if isinstance(mp, ExpectationMP) and mp.obs is not None and not isinstance(mp.obs, qml.ops.Sum):
        return qml.sample(mp.obs)
    raise ValueError(
        f"estimate cannot take single shots of {mp}, which a transform above esd has made. "
        "Leave that transform out."
    )
