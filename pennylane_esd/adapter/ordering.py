"""Put the steps in the order that gives what was meant, and add those that they imply."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import pennylane as qml
from pennylane.exceptions import TransformError
from pennylane.transforms.core import BoundTransform

from ..mitigation.experiment import Circuit
from ..mitigation.purification.pauli_expansion import has_forms
from ..mitigation.purification.purify import Purify, SplitShots
from ..mitigation.readout.basis_change import Bits
from ..mitigation.readout.correct import Correct
from ..mitigation.readout.long_strings import Flip
from ..mitigation.readout.raw_shots import RawShots, is_raw
from ..mitigation.step import Compilation, Step
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne.amplify import Amplify
from . import noise_checks
from .other_transforms import Foreign
from .refusals import DEFERRALS, RefuseDeferral

ORDER = Purify, Compilation, Amplify, Twirl, Correct
"""The steps that have a decorator, from the inside out."""


def has(steps: Sequence[Step], *kinds: type) -> bool:
    return any(isinstance(step, kinds) for step in steps)


def place_of(steps: Sequence[Step], kind: type) -> int:
    """That of the first step of a kind, or the end if there is none."""
    return next((place for place, step in enumerate(steps) if isinstance(step, kind)), len(steps))


def ordered(circuit: Circuit, given: Sequence[Step]) -> list[Step]:
    """``given`` are the decorators, from the inside out.

    A circuit is *split* once it measures single Pauli strings. ``esd`` does that, and where it is
    missing, an implied one with one copy.
    """
    _refuse_repeats(given)
    given = _with_targets(given, circuit)
    steps = [new for index, step in enumerate(given) for new in _unpacked(step, given[index + 1 :])]
    is_split = has(steps, Purify) or circuit.origin is not None
    compiles = has(steps, Compilation)
    if is_split and circuit.exact_gates is not None:  # a tape that has been compiled before
        steps = list(map(_for_copies, steps))
    split = place_of(steps, SplitShots)
    steps[split:] = map(_for_copies, steps[split:])
    if has(steps, Twirl):
        steps = _twirling_last(steps)
        if not is_split and not compiles:  # only averages can be averaged over the draws
            steps.insert(place_of(steps, Twirl), Purify(implied=True))
            is_split = True
    if compiles:
        reads_strings = has(steps, Correct, Twirl)
        if not is_split and (reads_strings or all(map(has_forms, circuit.measurements))):
            steps.insert(place_of(steps, Compilation), Purify(implied=True))
            is_split = True
        steps = _compiling_first(steps, is_split)
    if has(steps, Correct):
        steps = _correcting_last(steps, is_split, compiles)
    return steps


def keeping_shots(circuit: Circuit, steps: list[Step]) -> list[Step]:
    """Samples and counts need no splitting into strings, if no step computes with the results."""
    if has(steps, Correct, Amplify) or not any(map(is_raw, circuit.measurements)):
        return steps
    return [RawShots() if isinstance(step, Purify) and step.implied else step for step in steps]


def _refuse_repeats(steps: Sequence[Step]) -> None:
    if has(steps, SplitShots) and sum(isinstance(step, Purify) for step in steps) > 1:
        raise TransformError(
            'split_shots goes once on a QNode without esd. With esd, give that shot_split="auto".'
        )
    for kind in (Purify, Compilation, Twirl, Correct):
        if sum(isinstance(step, kind) for step in steps) > 1:
            more = ", with more copies" if kind is Purify else ""
            raise TransformError(f"{kind.name} has been applied twice. Apply it once{more}.")


def _with_targets(steps: Sequence[Step], circuit: Circuit) -> list[Step]:
    """Unless it is told, ``zne`` takes the bridge if there is an ``esd``, and else the circuit."""
    sources = [circuit.origin, *(step for step in steps if isinstance(step, Purify))]
    has_esd = any(source and not source.implied for source in sources)
    return [
        replace(step, target="bridge" if has_esd or step.ratio else "circuit")
        if isinstance(step, Amplify) and step.target is None
        else step
        for step in steps
    ]


def _unpacked(step: Step, later: Sequence[Step]) -> Iterator[Step]:
    if isinstance(step, Foreign):
        if any(isinstance(other, Purify) and not other.implied for other in later):
            noise_checks.refuse_readout_in_a_copy([step.transform])
            if step.transform.tape_transform in DEFERRALS:
                yield RefuseDeferral()
        if step.adds_noise and has(later, Twirl):
            step = replace(step, is_under_twirl=True)
    yield step
    if isinstance(step, Purify) and step.bridge_noise is not None and step.bridge_noise.meas_map:
        yield _adding(step.bridge_noise, readout=True)


def _adding(model: qml.NoiseModel, readout: bool, **options: object) -> Foreign:
    """``qml.add_noise`` of a model's readout noise alone, or of all the rest."""
    maps = ({}, model.meas_map) if readout else (model.model_map, None)
    partial_model = qml.NoiseModel(*maps, **model.metadata)
    return Foreign(BoundTransform(qml.add_noise, (partial_model,), options))


def _twirling_last(steps: list[Step]) -> list[Step]:
    """Each copy, each SWAP and each fold needs Paulis of its own."""
    place = place_of(steps, Twirl)
    makes_gates = Purify | Compilation | Amplify
    end = max(index for index, step in enumerate(steps) if isinstance(step, makes_gates | Twirl))
    if has(steps[place:end], Foreign):
        raise _out_of_order()
    return [*steps[:place], *steps[place + 1 : end + 1], steps[place], *steps[end + 1 :]]


def _out_of_order() -> Exception:
    names = ", ".join(f"@{kind.name}" for kind in reversed(ORDER))
    return TransformError(
        f"The order of the decorators is {names}, @qml.qnode. Another transform stands between "
        "them, so they cannot be put in that order for you."
    )


def _compiling_first(given: list[Step], is_split: bool) -> list[Step]:
    """Copies are placed for their bridge, and folds must cover the SWAPs that routing adds."""
    steps: list[Step] = []
    for _, run in groupby(given, key=lambda step: isinstance(step, Foreign)):
        steps += sorted(run, key=_rank)
    place = place_of(steps, Compilation)
    earlier, later = steps[:place], steps[place:]
    folds_early = any(isinstance(step, Amplify) and step.amplify != "channels" for step in earlier)
    if folds_early or has(later, Purify):
        raise _out_of_order()
    if not is_split:
        return steps
    return [*earlier, Bits(), *map(_for_copies, later)]


def _rank(step: Step) -> int:
    if isinstance(step, Purify):
        return 0
    return 1 if isinstance(step, Compilation) else 2


def _for_copies(step: Step) -> Step:
    """Once a circuit is split, what ``zne`` calls the circuit is its copies."""
    if isinstance(step, Amplify) and step.target == "circuit":
        return replace(step, target="copies")
    return step


def _correcting_last(steps: list[Step], is_split: bool, compiles: bool) -> list[Step]:
    """All circuits share one calibration, and readout noise must reach its circuits too."""
    last = max(index for index, step in enumerate(steps) if not isinstance(step, Foreign))
    before: list[Step] = []
    after: list[Step] = [step for step in steps if isinstance(step, Correct)]
    for step in steps[: last + 1]:
        if isinstance(step, Foreign) and (models := noise_checks.readout_models([step.transform])):
            level = step.transform.kwargs.get("level", "user")
            before.append(_adding(models[0], readout=False, level=level))
            after.append(_adding(models[0], readout=True))
        elif not isinstance(step, Correct):
            before.append(step)
    if not compiles:
        before += [Bits()] if is_split else [Purify(implied=True), Bits()]
    # Before any twirl, so that the draws of one circuit have the same flips.
    before.insert(min(place_of(before, Bits), place_of(before, Twirl)), Flip())
    return [*before, *after, *steps[last + 1 :]]
