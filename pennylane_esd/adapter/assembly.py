"""From the decorators to an experiment, with the checks that must stand between the steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile

import pennylane as qml

from ..basics.workarounds import unrecorded
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.purification.purify import Purify
from ..mitigation.readout.correct import Correct
from ..mitigation.readout.raw_shots import RawShots
from ..mitigation.step import Compilation, Step, Target
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne.amplify import Amplify
from . import noise_checks
from .devices import plugins
from .devices.capabilities import Host
from .devices.default_mixed import AvoidRoots
from .ordering import keeping_shots, ordered
from .other_transforms import Foreign
from .refusals import RefuseProducts


def build(
    circuit: Circuit,
    steps: Sequence[Step],
    host: Host,
    target: Target | None = None,
    closing: Sequence[Step] = (),
    may_be_raw: bool = False,
) -> Experiment:
    """Take a circuit through the steps, those that its device calls for, and ``closing``.

    If the result ``may_be_raw``, the caller takes samples and counts, and not only averages.
    """
    target = replace(target or host.target, findings=[])
    if _foreign_after(steps, Twirl):
        # Only the emulator may see the notes from which it takes the mean.
        target = replace(target, averages_twirls=False)
    in_order = ordered(circuit, steps)
    if may_be_raw:
        in_order = keeping_shots(circuit, in_order)
    for step in in_order:
        target = step.adapt(target)
    later_noise = [step.transform for step in _foreign_after(steps, Amplify) if step.adds_noise]
    if later_noise:
        target = replace(target, hides_noise=True)
    if any(map(noise_checks.reaches_gates, [*later_noise, *host.noise])):
        target = replace(target, adds_noise=True, has_free_z=False)
    # The compiler, not the device, then says which wires there are.
    virtual = replace(target, wires=None) if target.places_wires else target
    experiment = Experiment.of(circuit)
    with unrecorded():
        guarded = _guarded(in_order, host, circuit.origin is not None)
        for step in [*guarded, *closing]:
            experiment = step(
                experiment, virtual if isinstance(step, Purify | RawShots) else target
            )
    return replace(experiment, findings=tuple(dict.fromkeys(target.findings)))


def _foreign_after(steps: Sequence[Step], kind: type[Step]) -> list[Foreign]:
    """Other people's transforms that follow the first step of a kind."""
    later = dropwhile(lambda step: not isinstance(step, kind), steps)
    return [step for step in later if isinstance(step, Foreign)]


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
    if host.traits.is_statistical:
        yield RefuseProducts()
    placed = any(isinstance(step, Compilation | Correct) for step in steps)
    yield from plugins.closing_steps(host, purified, placed)


def _models_on_the_bridge(later: Sequence[Step], host: Host) -> Iterator[qml.NoiseModel]:
    """Those that will see the bridge's gates as they are."""
    for step in [*later, *map(Foreign, host.noise)]:
        if isinstance(step, Compilation) or (isinstance(step, Foreign) and not step.adds_noise):
            return
        if (
            isinstance(step, Foreign)
            and (model := noise_checks.model_of(step.transform)) is not None
        ):
            yield model
