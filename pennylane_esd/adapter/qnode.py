"""How steps ride on a QNode, whose pipeline knows only transforms of one tape at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import wraps
from inspect import Parameter, signature
from itertools import islice
from typing import Any, Self

import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.measurements import Shots
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform, Transform

from ..basics.errors import refuse_a_qiskit_circuit
from ..basics.findings import warn_of
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.purification.purify import Purify
from ..mitigation.step import Compilation, Step
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne.amplify import Amplify
from .assembly import build
from .constant_circuits import without_that_warning
from .devices.capabilities import NOISE_TRANSFORMS, Host
from .devices.plugins import takes_shot_vectors, with_default_shots
from .other_transforms import Foreign
from .refusals import check_outer, refuse_unsound_optimizers
from .shortcuts import NamesItsInterface, as_bundles, as_tables
from .tape_labels import circuit_of, labelled
from .trained_angles import MarksItsAngles


@qml.transform
def run_steps(
    tape: QuantumScript,
    steps: tuple[Step, ...],
    host: Host,
    alone: bool = False,
    last: bool = False,
) -> tuple[Sequence[QuantumScript], Callable]:
    """Run steps on a tape.

    With ``alone``, the tapes are for a call, so no other step of ours will need their labels. With
    ``last``, no transform follows.
    """
    if any(isinstance(step, Purify) for step in steps):
        refuse_unsound_optimizers()
    circuit = circuit_of(with_default_shots(tape, host))
    if circuit.origin and any(isinstance(step, Amplify) and step.fits_the_ratio for step in steps):
        raise TransformError(
            "To extrapolate the ratio, zne needs all circuits of esd at once. Apply it to a QNode."
        )
    twirls = any(isinstance(step, Twirl) for step in steps)
    if tape.shots.has_partitioned_shots and (twirls or not takes_shot_vectors(host)):
        return _bin_by_bin(circuit, steps, host, alone and last)
    target = host.target if last else replace(host.target, averages_twirls=False)
    experiment = build(circuit, steps, host, target, may_be_raw=True)
    warn_of(experiment.findings)
    if alone and last:
        return _for_the_device(experiment, steps, host)
    tapes = experiment.tapes if alone else list(map(labelled, experiment.circuits))
    return tapes, experiment.value


def _for_the_device(
    experiment: Experiment, steps: Sequence[Step], host: Host
) -> tuple[Sequence[QuantumScript], Callable]:
    experiment = as_tables(experiment, steps, host)
    if not host.only_shifts:
        return experiment.tapes, experiment.value
    experiment, bundles = as_bundles(experiment, host)
    return bundles.tapes, lambda results: experiment.value(bundles.results(results))


def _bin_by_bin(
    circuit: Circuit, steps: Sequence[Step], host: Host, is_run: bool
) -> tuple[Sequence[QuantumScript], Callable]:
    """For a device without shot vectors, and so that each entry gets twirls of its own."""
    batches = []
    for repeat, count in enumerate(circuit.shots):
        target = replace(host.target, repeat=repeat)
        experiment = build(circuit.but(shots=Shots(count)), steps, host, target, may_be_raw=True)
        warn_of(experiment.findings)
        if is_run:
            batches.append(_for_the_device(experiment, steps, host))
        else:
            batches.append((experiment.tapes, experiment.value))

    def finish(results: Sequence[Any]) -> tuple:
        remaining = iter(results)
        return tuple(value(list(islice(remaining, len(tapes)))) for tapes, value in batches)

    return [tape for tapes, _ in batches for tape in tapes], finish


class Mitigation(Transform):
    """The decorator for a function that checks its arguments and returns a step.

    It needs its post-processing, so it applies to QNodes and tapes alone.
    """

    def __init__(self, make_step: Callable[..., Step]) -> None:
        def checked(*args: Any, **kwargs: Any) -> tuple[tuple, dict]:
            try:
                signature(make_step).bind(*args, **kwargs)
            except TypeError as error:
                names = ", ".join(signature(make_step).parameters)
                raise TypeError(f"{self.__name__}: {error}. Its arguments are {names}.") from None
            make_step(*args, **kwargs)
            return args, kwargs

        @wraps(make_step)
        def on_tape(circuit: QuantumScript, *args: Any, **kwargs: Any) -> Any:
            return run_steps.tape_transform(circuit, (make_step(*args, **kwargs),), Host())

        of_step = signature(make_step)
        circuit = Parameter("circuit", Parameter.POSITIONAL_OR_KEYWORD)
        whole = of_step.replace(
            parameters=[circuit, *of_step.parameters.values()], return_annotation=of_step.empty
        )
        vars(on_tape).update(__signature__=whole, make_step=make_step)
        super().__init__(on_tape, setup_inputs=checked)
        self.register(qml.QNode)(self._on_qnode)
        self.register(qml.devices.Device)(self._on_device)
        self.register(qml.CompilePipeline)(self.generic_apply_transform)
        self.register(Callable)(self._on_function)

    def __new__(cls, make_step: Callable[..., Step]) -> Any:
        return object.__new__(cls)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        refuse_a_qiskit_circuit(self.__name__, args[0] if args else None)
        return super().__call__(*args, **kwargs) if args or kwargs else BoundTransform(self)

    def _on_qnode(self, qnode: qml.QNode, *args: Any, **kwargs: Any) -> qml.QNode:
        if qnode.compile_pipeline.has_final_transform:
            raise TransformError(
                f"{self.__name__} cannot follow a gradient or metric transform, which would act on "
                "one copy alone. Mitigate the plain QNode, and differentiate that with qml.grad."
            )
        self.setup_inputs(*args, **kwargs)
        steps = (*steps_of(qnode), self.make_step(*args, **kwargs))
        mitigated = MitigatedQNode.like(qnode, [s.name for s in steps if s.name])
        if isinstance(steps[-1], Compilation):
            mitigated.func = MarksItsAngles(qnode.func)
        # An entry of its own, so that a level or a marker can stop before it.
        mitigated.compile_pipeline.append(BoundTransform(run_steps, (steps[-1:], Host.of(qnode))))
        return mitigated

    def _on_device(self, *_: Any, **__: Any) -> None:
        raise TransformError(
            f"{self.__name__} cannot be applied to a device: parameters would be shifted before "
            "the copies are made, and gradients would be wrong. Apply it to the QNode."
        )

    def _on_function(self, *_: Any, **__: Any) -> None:
        raise TransformError(
            f"{self.__name__} takes a QNode or a tape; on a plain function its post-processing "
            f"would be lost. Put @{self.__name__} above @qml.qnode."
        )


def is_ours(entry: BoundTransform) -> bool:
    function = entry.tape_transform
    return function is run_steps.tape_transform or hasattr(function, "make_step")


def _steps(entries: Sequence[BoundTransform]) -> Iterator[Step]:
    for entry in entries:
        if entry.tape_transform is run_steps.tape_transform:
            yield from entry.args[0]
        elif is_ours(entry):
            yield entry.tape_transform.make_step(*entry.args, **entry.kwargs)
        else:
            yield Foreign(entry)


def steps_of(qnode: qml.QNode) -> list[Step]:
    """All of a QNode's transforms as steps, once unsound compositions have been refused."""
    steps = list(_steps(qnode.compile_pipeline))
    names = [step.name for step in steps if step.name]
    applied = getattr(qnode, "applied", ())
    if lost := [name for name in applied if names.count(name) < applied.count(name)]:
        raise TransformError(
            f"{lost[0]} has been dropped from this QNode. qml.add_noise does that: it keeps only "
            "the transforms below its level. Leave level out, or add the noise before mitigating."
        )
    mitigated = False
    for step in steps:
        if mitigated and isinstance(step, Foreign):
            check_outer(step.transform)
        mitigated = mitigated or isinstance(step, Purify | Amplify)
    return steps


def without_twirl(qnode: qml.QNode) -> tuple[qml.QNode, Twirl | None]:
    """The plain QNode, if ``twirl`` is its last transform and the only one of ours."""
    steps = steps_of(qnode)
    foreign = [step for step in steps if isinstance(step, Foreign)]
    if len(steps) != len(foreign) + 1 or not isinstance(last := steps[-1], Twirl):
        return qnode, None
    plain = _copy_as(qml.QNode, qnode)
    vars(plain).pop("applied", None)
    _refill(plain.compile_pipeline, [step.transform for step in foreign])
    return plain, last


def _refill(pipeline: qml.CompilePipeline, entries: Sequence[BoundTransform]) -> None:
    """Its markers keep their levels. Appending the entries would repeat their expansions."""
    levels = {label: pipeline.get_marker_level(label) for label in pipeline.markers}
    while pipeline:
        pipeline.pop()
    pipeline.extend(qml.CompilePipeline(entries))
    for label, level in levels.items():
        pipeline.remove_marker(label)
        pipeline.add_marker(label, min(level, len(entries)))


def _copy_as(kind: Any, qnode: qml.QNode) -> Any:
    """``QNode.__copy__`` and ``update`` return the base class, whatever they get."""
    copied = kind.__new__(kind)
    vars(copied).update(vars(qml.QNode.__copy__(qnode)))
    return copied


def _as_one_experiment(
    entries: Sequence[BoundTransform], host: Host, is_called: bool
) -> list[BoundTransform]:
    """All our steps, and the noise that follows them, as one entry. The other entries follow."""
    end = 1 + max(
        index
        for index, entry in enumerate(entries)
        if is_ours(entry) or entry.tape_transform in NOISE_TRANSFORMS
    )
    is_last = end == len(entries)
    whole = BoundTransform(run_steps, (tuple(_steps(entries[:end])), host, is_called, is_last))
    return [whole, *entries[end:]]


class _Pipeline(qml.CompilePipeline):
    """That of a mitigated QNode, which PennyLane slices and calls to draw or list its circuits.

    A plain one would hand each step one tape at a time, and so give other circuits than a call.
    """

    host: Host

    @classmethod
    def adopt(cls, pipeline: Any, host: Host) -> Self:
        """In place, as a QNode has no public way to be given a pipeline."""
        pipeline.__class__ = cls
        pipeline.host = host
        return pipeline

    def __getitem__(self, index: int | slice) -> Any:
        found = super().__getitem__(index)
        return self.adopt(found, self.host) if isinstance(index, slice) else found

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(args[0], QuantumScript | Sequence) or not any(map(is_ours, self)):
            return super().__call__(*args, **kwargs)
        entries = _as_one_experiment(list(self), self.host, is_called=False)
        joined = qml.CompilePipeline(entries, cotransform_cache=self.cotransform_cache)
        return joined(*args, **kwargs)


class _Called(NamesItsInterface):
    """The QNode of one call. How it is differentiated is known only once it has its tape."""

    diff_method: Any

    def construct(self, args: Any, kwargs: Any) -> QuantumScript:
        tape = super().construct(args, kwargs)
        self.diff_method = without_that_warning(self.diff_method, self.device, tape)
        return tape


class MitigatedQNode(qml.QNode):
    """A QNode with steps of ours. Only a subclass can see the transforms that are added later.

    ``applied`` names the steps that it has been given.
    """

    applied: Sequence[str]

    @classmethod
    def like(cls, qnode: qml.QNode, applied: Sequence[str]) -> Self:
        copied = _copy_as(cls, qnode)
        copied.applied = applied
        return copied

    @property
    def compile_pipeline(self) -> qml.CompilePipeline:
        return _Pipeline.adopt(super().compile_pipeline, Host.of(self))

    def __copy__(self) -> Self:
        return self.like(self, self.applied)

    def update(self, **kwargs: Any) -> Self:
        updated = self.like(super().update(**kwargs), self.applied)
        entries = [
            BoundTransform(run_steps, (entry.args[0], Host.of(updated)))
            if entry.tape_transform is run_steps.tape_transform
            else entry
            for entry in updated.compile_pipeline
        ]
        _refill(updated.compile_pipeline, entries)
        return updated

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        steps_of(self)
        entries = _as_one_experiment(list(self.compile_pipeline), Host.of(self), is_called=True)
        plain = _copy_as(_Called, self)
        _refill(plain.compile_pipeline, entries)
        return plain(*args, **kwargs)
