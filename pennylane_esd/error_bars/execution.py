"""Run an experiment's circuits in such a way that their shots can be tallied."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import CountsMP, MeasurementProcess, ProbabilityMP, Shots
from pennylane.tape import QuantumScript

from ..adapter.devices.capabilities import Host
from ..adapter.devices.plugins import takes_shot_vectors
from ..adapter.other_transforms import Foreign
from ..basics.identity import once_for_each
from ..basics.paulis import all_words
from ..basics.workarounds import unrecorded
from ..mitigation.bundles import Bundles
from ..mitigation.experiment import Circuit, Experiment, Section
from ..mitigation.layout import in_order
from ..mitigation.readout.basis_change import change_of_basis, common_bases, word_of
from ..mitigation.recipe import Outcome
from ..mitigation.schemes.scheme import pauli_string
from ..mitigation.step import Memory
from .tallies import Means, Samples, Tables

_FEW_WIRES = 9  # up to so many, a table of all outcomes is smaller than a list of the shots


class Sampled(NamedTuple):
    """One run of all circuits.

    A device whose results are themselves statistical also gives ``replicates``: outcomes whose
    squared distances from the first of them sum to the variance that the device adds.
    """

    tallies: list[Means]
    replicates: list[list[Outcome]]


def on_the_device(experiment: Experiment, host: Host) -> Experiment:
    """With the transforms that were applied to the device, which :func:`sample` then leaves out.

    Their noise may depend on the kind of measurement, which sampling changes.
    """
    if host.device is None or not host.is_transformed:
        return experiment
    deferred = qml.devices.ExecutionConfig(mcm_config=qml.devices.MCMConfig(mcm_method="deferred"))
    for transform in host.device.preprocess(deferred)[0]:
        experiment = Foreign(transform)(experiment, host.target)
    return experiment


def sample(qnode: qml.QNode, experiment: Experiment, repeats: int) -> list[Sampled]:
    """Run an experiment from :func:`on_the_device` several times over."""
    host, circuits = Host.of(qnode), experiment.circuits
    if any(circuit.shots.has_partitioned_shots for circuit in circuits):
        raise ValueError(
            "estimate cannot follow a transform that gives some circuits a shot vector. Set the "
            "shots on the QNode, with qml.set_shots."
        )
    if host.traits.is_statistical:
        mode = qnode.execute_kwargs["postselect_mode"]
        return [_with_replicates(qnode.device, experiment, mode) for _ in range(repeats)]
    together = repeats if takes_shot_vectors(host) else 1
    with unrecorded():
        asked = for_tallies(circuits, together) * (repeats // together)
    bundles = Bundles(asked, join=bool(experiment.shots) and host.runs_bundles)
    options = {name: qnode.execute_kwargs[name] for name in ("mcm_method", "postselect_mode")}
    of_tapes = qml.execute(bundles.tapes, _bare(qnode.device), diff_method=None, **options)
    results = bundles.results(of_tapes)
    if together > 1:
        runs = list(zip(*results, strict=True))
    else:
        starts = range(0, len(asked), len(circuits))
        runs = [tuple(results[start : start + len(circuits)]) for start in starts]
    return [Sampled(_tallies(experiment, asked, run), []) for run in runs]


def _bare(device: qml.devices.Device) -> qml.devices.Device:
    return _bare(device.original_device) if hasattr(device, "original_device") else device


def _with_replicates(device: Any, experiment: Experiment, mode: str | None) -> Sampled:
    with unrecorded():
        asked = for_tallies(experiment.circuits, 1)
    exact = [QuantumScript(tape.operations, tape.measurements) for tape in experiment.tapes]
    tapes = [circuit.tape for circuit in asked]
    results, centre, replicates = _bare(device).execute_with_replicates(tapes, exact, mode)
    batches = [
        [
            circuit.outcome(result, None)
            for circuit, result in zip(experiment.circuits, batch, strict=True)
        ]
        for batch in (centre, *replicates)
    ]
    return Sampled(_tallies(experiment, asked, results), batches)


def for_tallies(circuits: Sequence[Circuit], repeats: int) -> list[Circuit]:
    """The circuits with measurements that can be tallied, and with their shots several times."""
    memory, postselects = Memory(), cache(_postselects)
    in_single_shots = once_for_each(_in_single_shots)  # batches and draws share their measurements
    asked = []
    for circuit in circuits:
        if not circuit.shots:
            asked.append(circuit)
            continue
        is_postselected = any(postselects(section.untwirled) for section in circuit.sections)
        change, measurements = in_single_shots(circuit.measurements, is_postselected, memory)
        shots = Shots([circuit.shots.total_shots] * repeats) if repeats > 1 else circuit.shots
        sections = circuit.sections + change
        asked.append(circuit.but(sections=sections, measurements=measurements, shots=shots))
    return asked


def _in_single_shots(
    measurements: tuple[MeasurementProcess, ...], is_postselected: bool, memory: Memory
) -> tuple[tuple[Section, ...], tuple[MeasurementProcess, ...]]:
    """Any change of basis, and measurements that show how the given ones vary together."""
    if not isinstance(measurements[0], ProbabilityMP):
        # Identities that pad a string would be sampled along Z, apart from the other strings.
        words = [tuple(word_of(mp).items()) or ((mp.wires[0], 0),) for mp in measurements]
        return (), tuple(qml.sample(pauli_string(word)) for word in words)
    if len(measurements) == 1 and not is_postselected:
        return (), measurements
    # Several tables are correlated, and postselection leaves fewer shots than were taken.
    bases = common_bases(measurements)
    wires, change = in_order(bases), change_of_basis(bases, memory)
    if is_postselected:
        return change, (qml.counts(wires=wires),)
    if len(wires) <= _FEW_WIRES:
        return change, (qml.probs(wires=wires),)
    return change, (qml.sample(wires=wires, dtype="uint8"),)


def _postselects(section: Section) -> bool:
    return any(issubclass(kind, qml.Projector) for kind in set(map(type, section.ops)))


def _tallies(
    experiment: Experiment, asked: Sequence[Circuit], results: Sequence[Any]
) -> list[Means]:
    return list(map(tally_of, experiment.circuits, asked, results))


def tally_of(circuit: Circuit, asked: Circuit, result: Any) -> Means:
    """``asked`` is what :func:`for_tallies` has made of the circuit."""
    shots, first = circuit.shots.total_shots, asked.measurements[0]
    if not shots:
        return _exact(circuit, result)
    if isinstance(first, ProbabilityMP) and len(circuit.measurements) == 1:
        return Tables([result], shots, np.ndim(result) > 1)
    if first.obs is not None:
        return _listed(result if len(asked.measurements) > 1 else [result], asked.tape, shots)
    elements, is_broadcast = _as_rows_of_bits(result, first, shots)
    tables = [mp.wires.labels for mp in circuit.measurements]
    return Samples.of_bits(elements, first.wires.labels, tables, is_broadcast)


def _exact(circuit: Circuit, result: Any) -> Means:
    values = circuit.outcome(result, None).values
    pairs = list(zip(circuit.measurements, values, strict=True))
    sizes = [np.shape(value)[-1] if isinstance(mp, ProbabilityMP) else None for mp, value in pairs]
    columns = [np.reshape(v, (-1, size or 1)) for v, size in zip(values, sizes, strict=True)]
    is_broadcast = np.ndim(values[0]) > bool(sizes[0])
    return Means(np.hstack(columns), sizes, is_broadcast, None)


def _as_rows_of_bits(
    result: Any, mp: MeasurementProcess, shots: int
) -> tuple[list[tuple[np.ndarray, np.ndarray]], bool]:
    """For each element its counts and their outcomes, and whether the result is a broadcast."""
    width = len(mp.wires)
    if isinstance(mp, CountsMP):
        tables = [result] if isinstance(result, dict) else result
        counts = [np.array([*table.values()], int) for table in tables]
        bits = [np.array([*"".join(table)], int).reshape(-1, width) for table in tables]
        return list(zip(counts, bits, strict=True)), tables is result
    if isinstance(mp, ProbabilityMP):
        outcomes = all_words(2, width)
        rows = np.rint(shots * np.reshape(result, (-1, len(outcomes)))).astype(np.int64)
        return [(row[row > 0], outcomes[row > 0]) for row in rows], np.ndim(result) > 1
    by_element = np.reshape(result, (-1, *np.shape(result)[-2:]))
    return [(np.ones(len(bits), int), bits) for bits in by_element], np.ndim(result) > 2


def _listed(results: Sequence[Any], tape: QuantumScript, shots: int) -> Samples:
    """Plugins do not sample the identity, so its column is made here."""
    broadcast = tape.batch_size is not None
    idle = [isinstance(mp.obs, qml.Identity) for mp in tape.measurements]
    sampled = [result for result, skip in zip(results, idle, strict=True) if not skip]
    elements = []
    for element in range(tape.batch_size or 1):
        samples = [np.ravel(r[element] if (tape.batch_size or 1) > 1 else r) for r in sampled]
        count = len(samples[0]) if samples else shots
        remaining = iter(samples)
        columns = [np.ones(count) if skip else next(remaining) for skip in idle]
        elements.append((np.ones(count, int), columns))
    return Samples(elements, [None] * len(results), broadcast)
