"""Assemble the tapes of ``esd``: copies, bridges and measurements."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import pennylane as qml
from autograd.tracer import trace_stack
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..observables import standard_wires
from .backprop import as_matrix, has_trainable
from .concrete import is_nested
from .copies import Copy, make_copy, merge_preparations, with_noise
from .layout import Helper, in_order, place
from .noise_checks import refuse_lost_readout_noise, warn_of_an_ideal_bridge, warn_of_finite_steps
from .ratio import Ratio
from .readout import Readout, check_measurement
from .schemes.scheme import Circuit, Task
from .seam import Seam, find_seam
from .settings import Settings, Target
from .shots import split_shots

_DENSE_WIRES = 12  # a bare tape of up to this many wires may be meant for default.mixed


class Experiment:
    """The ``tapes`` that measure one mitigated value.

    ``sources`` holds each copy's circuit. The measurements and shots are those of the first.
    """

    def __init__(self, sources: Sequence[QuantumScript], settings: Settings) -> None:
        tape = sources[0]
        _check(tape, settings)
        self._settings = settings
        self._asked = tuple(tape.measurements)
        copies = _distinct(sources, settings.copy_noise, make_copy)
        wires, register = _wires(sources, copies, settings)
        unnamed = any(not mp.wires and mp.obs is None for mp in tape.measurements)
        self.readout = Readout(tape.measurements, standard_wires(tape) if unnamed else ())
        words = _by_position(self.readout.words, register)

        scheme, n_copies = settings.scheme, settings.n_copies
        device_wires = settings.target.wires if settings.target else None
        self.layout = place(
            wires,
            register,
            scheme.n_registers(n_copies),
            scheme.needs_ancilla,
            settings.layout,
            device_wires,
        )
        small = len(self.layout.wires) <= _DENSE_WIRES
        self._target = settings.target or Target(None, None, small, True, False)
        task = Task(words, self.layout, n_copies, bool(tape.shots), settings.eigenvalues is None)
        self.circuits = scheme.circuits(task)

        shots = [tape.shots] * len(self.circuits)
        if tape.shots and settings.shot_split is not None:
            shots = split_shots(
                tape.shots, self.circuits, settings.shot_split, self.readout.weights()
            )
        self._ratio = Ratio(self.circuits, shots, self.readout, settings.eigenvalues)
        self._stages = self._prepare(copies)
        self._as_matrices = (
            self._target.dense and self._target.backprop and self._is_differentiated(tape)
        )
        self.tapes: Sequence[QuantumScript] = list(map(self._tape, self.circuits, shots))
        self._check_noise()
        self._rejoin: Callable = tuple
        if (noise := settings.bridge_noise) is not None and noise.meas_map:
            readout_noise = qml.NoiseModel({}, meas_map=noise.meas_map, **noise.metadata)
            self.tapes, rejoin = qml.add_noise(self.tapes, readout_noise)
            self._rejoin = (
                partial(_for_each_bin, rejoin)
                if tape.shots.has_partitioned_shots
                else partial(_as_tuples, rejoin)
            )

    def value(self, results: Sequence[Any]) -> Any:
        return self._ratio.value(self._rejoin(results))

    def trace(self, results: Sequence[Any]) -> Any:
        return self._ratio.trace(self._rejoin(results))

    def _check_noise(self) -> None:
        if self.tapes[0].shots:
            warn_of_finite_steps({id(op): op for t in self.tapes for op in t.operations}.values())
        if (noise := self._settings.bridge_noise) is None:
            return
        if noise.meas_map:
            refuse_lost_readout_noise(self.tapes, noise)
        bridges = [bridge for circuit in self.circuits for bridge in circuit.rounds if bridge]
        if noise.model_map and bridges and all(with_noise(b, noise) == b for b in bridges):
            warn_of_an_ideal_bridge()

    def _prepare(self, copies: list[Copy]) -> list[list[Operator]]:
        """What comes before each round of the bridge."""
        maps = self.layout.copies
        placed = [copy.on(wires) for copy, wires in zip(copies, maps, strict=False)]
        preparations = [op for copy in placed for op in copy.preparations]
        if self._target.dense:
            preparations = merge_preparations(preparations)
        stages = [preparations + [op for copy in placed for op in copy.ops]]
        for copy in copies[len(maps) :]:
            copy = (copy.as_gates() if self._target.dense else copy).on(maps[-1])
            stages.append([*map(self._reset, maps[-1].values()), *copy.preparations, *copy.ops])
        return stages

    def _reset(self, wire: Hashable) -> Operator:
        if self._target.takes_channels:  # deferring a measurement would cost a wire
            return qml.ResetError(1.0, 0.0, wire)
        return qml.measure(wire, reset=True).measurements[0]

    def _is_differentiated(self, tape: QuantumScript) -> bool:
        if tape.shots:
            return False
        if trace_stack.top >= 0:  # under qml.grad, a later transform may add the trainable noise
            return True
        ops = [op for stage in self._stages for op in stage]
        ops += with_noise(self.circuits[0].rounds[0], self._settings.bridge_noise)
        return has_trainable(ops)

    def _tape(self, circuit: Circuit, shots: qml.measurements.Shots) -> QuantumScript:
        ops: list[Operator] = []
        for stage, bridge in zip(self._stages, circuit.rounds, strict=True):
            ops += stage + with_noise(bridge, self._settings.bridge_noise)
        seam = Seam(self.layout, len(circuit.rounds), self._asked, alone=len(self.circuits) == 1)
        measurements = (
            map(as_matrix, circuit.measurements) if self._as_matrices else circuit.measurements
        )
        return QuantumScript(ops, map(seam.mark, measurements), shots)


def _as_tuples(rejoin: Callable, results: Sequence[Any]) -> Any:
    """The post-processing of ``qml.add_noise`` knows plain tuples only, and no shot vectors."""
    return rejoin([tuple(result) if is_nested(result) else result for result in results])


def _for_each_bin(rejoin: Callable, results: Sequence[Any]) -> Any:
    return list(zip(*(_as_tuples(rejoin, own) for own in zip(*results, strict=True)), strict=True))


def _distinct(
    sources: Sequence[QuantumScript], models: Sequence[Any], make: Callable
) -> list[Copy]:
    """Each copy, made once if several are the same."""
    made: dict[tuple[int, int], Copy] = {}
    for source, model in zip(sources, models, strict=True):
        if (id(source), id(model)) not in made:
            made[id(source), id(model)] = make(source, model)
    return [made[id(source), id(model)] for source, model in zip(sources, models, strict=True)]


def _check(tape: QuantumScript, settings: Settings) -> None:
    if find_seam(tape):
        raise qml.exceptions.TransformError(
            "esd has been applied twice. Apply it once, with more copies."
        )
    if not tape.measurements:
        raise ValueError("esd needs a circuit with at least one measurement.")
    for mp in tape.measurements:
        check_measurement(mp)
        if mp.obs is None and not mp.wires and settings.target and settings.target.wires:
            raise ValueError(
                "qml.probs() would measure all of the device's wires, which now hold the other "
                "copies too. Name the circuit's wires: qml.probs(wires=...)."
            )


def _wires(
    sources: Sequence[QuantumScript], copies: list[Copy], settings: Settings
) -> tuple[list[Hashable], Sequence[Hashable]]:
    """All wires of a copy, and those of them that are deranged."""
    touched = in_order(wire for source in sources for wire in source.wires)
    if not touched:
        raise ValueError("esd needs a circuit that acts on at least one wire.")
    if unknown := [wire for wire in settings.register or () if wire not in touched]:
        raise ValueError(f"register has the wires {unknown}, but the circuit acts on {touched}.")
    # Noise and decompositions may use wires that the circuit does not; each copy needs its own.
    ops = [op for copy in {id(copy): copy for copy in copies}.values() for op in copy.ops]
    groups = {op.wires.labels for op in ops} | {
        tuple(op.hyperparameters.get("work_wires") or ()) for op in ops
    }
    extra = {wire for group in groups for wire in group if not isinstance(wire, Helper)}
    helpers = map(Helper, range(max(copy.helpers for copy in copies)))
    return [
        *touched,
        *sorted(extra - set(touched), key=str),
        *helpers,
    ], settings.register or touched


def _by_position(words: Sequence[frozenset], register: Sequence[Hashable]) -> list[frozenset]:
    position = {wire: index for index, wire in enumerate(register)}
    if outside := in_order(wire for word in words for wire, _ in word if wire not in position):
        raise ValueError(
            f"The wires {outside} are measured but are not in register={list(register)}, so they "
            "are traced out. Add them to the register."
        )
    return [frozenset([(position[wire], letter) for wire, letter in word]) for word in words]
