"""From the decorators, in the order in which they were applied, to an experiment."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.transforms.core import BoundTransform

from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.purification.pauli_expansion import has_forms
from ..mitigation.purification.purify import Purify
from ..mitigation.readout.basis_change import Bits
from ..mitigation.readout.correct import Correct
from ..mitigation.step import Step, Target
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne.amplify import Amplify
from . import noise_checks
from .devices import plugins
from .devices.capabilities import Host
from .devices.default_mixed import AvoidRoots
from .other_transforms import Foreign
from .refusals import DEFERRALS, RefuseDeferral, RefuseProducts

COMPILE = "machine.compile"
_ORDER = "@correct_readout, @twirl, @zne, @machine.compile, @esd, @qml.qnode"


def build(
    circuit: Circuit,
    steps: Sequence[Step],
    host: Host,
    target: Target | None = None,
    closing: Sequence[Step] = (),
) -> Experiment:
    """Take a circuit through the steps, those that its device calls for, and ``closing``."""
    target = target or host.target
    if any(isinstance(step, Foreign) for step in _after(steps, Twirl.name)):
        # Only the emulator may see the notes from which it takes the mean.
        target = replace(target, averages_twirls=False)
    for step in steps:
        target = step.adapt(target)
    if any(isinstance(step, Foreign) and step.adds_noise for step in _after(steps, Amplify.name)):
        target = replace(target, hides_noise=True)
    # The compiler, not the device, then says which wires there are.
    virtual = replace(target, wires=None) if target.places_wires else target
    experiment = Experiment.of(circuit)
    with qml.QueuingManager.stop_recording():
        guarded = _guarded(_ordered(circuit, steps), host, circuit.origin is not None)
        for step in [*guarded, *closing]:
            experiment = step(experiment, virtual if isinstance(step, Purify) else target)
    return experiment


def _after(steps: Sequence[Step], name: str) -> Sequence[Step]:
    """The steps that follow the first of a name."""
    return next((steps[i + 1 :] for i, step in enumerate(steps) if step.name == name), ())


def _ordered(circuit: Circuit, given: Sequence[Step]) -> list[Step]:
    """The steps in the order that gives what was meant, with those that they imply."""
    for name in (Purify.name, COMPILE, Twirl.name, Correct.name):
        if sum(step.name == name for step in given) > 1:
            more = ", with more copies" * (name == Purify.name)
            raise TransformError(f"{name} has been applied twice. Apply it once{more}.")
    steps = [new for index, step in enumerate(given) for new in _unpacked(step, given[index + 1 :])]
    names = [step.name for step in steps]
    splits = Purify.name in names or circuit.origin is not None
    if Twirl.name in names:
        steps = _twirling_last(steps)
        if not splits and COMPILE not in names:  # only averages can be averaged over the draws
            steps.insert([step.name for step in steps].index(Twirl.name), Purify(implied=True))
            splits = True
        names = [step.name for step in steps]
    if COMPILE in names:
        reads_strings = Correct.name in names or Twirl.name in names
        if not splits and (reads_strings or all(map(has_forms, circuit.measurements))):
            steps.insert(names.index(COMPILE), Purify(implied=True))
            splits = True
        steps = _compiling_first(steps, splits)
    if Correct.name in names:
        steps = _correcting_last(steps, splits, COMPILE in names)
    return steps


def _unpacked(step: Step, later: Sequence[Step]) -> Iterator[Step]:
    if isinstance(step, Foreign) and any(isinstance(s, Purify) and not s.implied for s in later):
        noise_checks.refuse_readout_in_a_copy([step.transform])
        if step.transform.tape_transform in DEFERRALS:
            yield RefuseDeferral()
    is_twirled = any(isinstance(other, Twirl) for other in later)
    if is_twirled and isinstance(step, Foreign) and step.adds_noise:
        step = replace(step, is_under_twirl=True)
    yield step
    if isinstance(step, Purify) and step.bridge_noise is not None and step.bridge_noise.meas_map:
        yield _adding(step.bridge_noise, readout=True)


def _adding(model: qml.NoiseModel, readout: bool, **options: object) -> Foreign:
    """``qml.add_noise`` of a model's readout noise alone, or of all the rest."""
    maps = ({}, model.meas_map) if readout else (model.model_map, None)
    own = qml.NoiseModel(*maps, **model.metadata)
    return Foreign(BoundTransform(qml.add_noise, (own,), options))


def _twirling_last(steps: list[Step]) -> list[Step]:
    """Each copy, each SWAP and each fold needs Paulis of its own."""
    place = [step.name for step in steps].index(Twirl.name)
    makes_gates = (Purify.name, COMPILE, Amplify.name)
    end = max([place, *(index for index, step in enumerate(steps) if step.name in makes_gates)])
    if any(isinstance(step, Foreign) for step in steps[place:end]):
        raise _out_of_order()
    return [*steps[:place], *steps[place + 1 : end + 1], steps[place], *steps[end + 1 :]]


def _out_of_order() -> Exception:
    return TransformError(
        f"The order of the decorators is {_ORDER}. Another transform stands between them, so "
        "they cannot be put in that order for you."
    )


def _compiling_first(steps: list[Step], splits: bool) -> list[Step]:
    """Copies are placed for their bridge, and folds must cover the SWAPs that routing adds."""
    rank = {Purify.name: 0, COMPILE: 1}
    runs = groupby(steps, key=lambda step: isinstance(step, Foreign))
    steps = [s for _, run in runs for s in sorted(run, key=lambda step: rank.get(step.name, 2))]
    place = [step.name for step in steps].index(COMPILE)
    early = [step for step in steps[:place] if isinstance(step, Amplify)]
    if any(isinstance(step, Purify) for step in steps[place:]) or any(
        step.amplify != "channels" for step in early
    ):
        raise _out_of_order()
    later = [
        replace(step, target="copies")
        if splits and isinstance(step, Amplify) and step.target == "circuit"
        else step
        for step in steps[place:]
    ]
    return [*steps[:place], *[Bits()] * splits, *later]


def _correcting_last(steps: list[Step], splits: bool, compiles: bool) -> list[Step]:
    """All circuits share one calibration, and readout noise must reach its circuits too."""
    last = max(index for index, step in enumerate(steps) if not isinstance(step, Foreign))
    before: list[Step] = []
    after: list[Step] = [step for step in steps if isinstance(step, Correct)]
    for step in steps[: last + 1]:
        if isinstance(step, Foreign) and (models := noise_checks.readout_models([step.transform])):
            before.append(
                _adding(models[0], False, level=step.transform.kwargs.get("level", "user"))
            )
            after.append(_adding(models[0], readout=True))
        elif not isinstance(step, Correct):
            before.append(step)
    if not compiles:
        before += [Bits()] if splits else [Purify(implied=True), Bits()]
    return [*before, *after, *steps[last + 1 :]]


def _guarded(steps: Sequence[Step], host: Host, purified: bool) -> Iterator[Step]:
    for index, step in enumerate(steps):
        if purified and isinstance(step, Foreign):
            yield from map(
                noise_checks.ExpectReadoutNoise, noise_checks.readout_models([step.transform])
            )
        yield step
        if isinstance(step, Purify):
            purified = True
            if step.eigenvalues is None:
                yield noise_checks.CheckBridgeNoise(
                    tuple(_models_on_the_bridge(steps[index + 1 :], host))
                )
    if purified:
        yield noise_checks.CheckShiftRules()
        yield AvoidRoots(host)
        yield from map(noise_checks.ExpectReadoutNoise, noise_checks.readout_models(host.noise))
    if host.name == "esd.trajectories":
        yield RefuseProducts()
    placed = any(step.name in (COMPILE, Correct.name) for step in steps)
    yield from plugins.closing_steps(host, purified, placed)


def _models_on_the_bridge(later: Sequence[Step], host: Host) -> Iterator[qml.NoiseModel]:
    """Those that will see the bridge's gates as they are."""
    for step in [*later, *map(Foreign, host.noise)]:
        if step.name == COMPILE or (isinstance(step, Foreign) and not step.adds_noise):
            return
        if (
            isinstance(step, Foreign)
            and (model := noise_checks.model_of(step.transform)) is not None
        ):
            yield model
