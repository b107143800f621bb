"""The last steps for the devices of plugins, each of which falls short of a tape in its own way."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import Shots
from pennylane.operation import Channel, Operator

from ..channels import Depolarizing
from ..errors import MitigationWarning
from ..mitigation.bits import Bits
from ..mitigation.experiment import Circuit, Experiment, Section
from ..mitigation.marks import Fence, inverse, is_reset
from ..mitigation.recipe import Notes, Outcome
from ..mitigation.step import Step, Target
from .host import Host

_DROP_BARRIERS = {"braket", "pennylane_ionq", "pennylane_cirq"}
_DO_NOT_COMPILE = ("braket.local.", "cirq.simulator", "cirq.mixedsimulator", "cirq.qsim")


def takes_shot_vectors(host: Host) -> bool:
    """Qiskit's devices return one result for the total, and the others have not been tried."""
    return host.is_simulator or host.packages.isdisjoint({"pennylane_qiskit", *_DROP_BARRIERS})


def has_estimator(host: Host) -> bool:
    """``qiskit.remote`` hands expectation values to Qiskit's Estimator, the rest to its Sampler.

    The Estimator gives no shots back, need not share them, and by default mitigates by itself.
    """
    return "pennylane_qiskit" in host.packages and not hasattr(host.device, "target_device")


def closing_steps(host: Host, purified: bool, placed: bool) -> Iterator[Step]:
    """``placed`` says that the circuits count on running on the very qubits that they name."""
    if host.is_simulator:
        return
    if placed and "pennylane_qiskit" in host.packages and _moves_qubits(host.device):
        warnings.warn(
            f"{host.name} lets Qiskit move each circuit to other qubits. That undoes "
            "machine.compile, and correct_readout would calibrate the wrong ones. Create the "
            "device with initial_layout=list(range(number of its wires)).",
            MitigationWarning,
            stacklevel=2,
        )
    if purified:  # Braket takes qml.probs(op=...) for qml.probs(wires=...)
        yield Bits(strings=has_estimator(host))
    if has_estimator(host):
        yield CountBarriers()
    if host.packages & _DROP_BARRIERS and not host.name.startswith(_DO_NOT_COMPILE):
        yield WarnOfLostFences()
    if host.name == "cirq.mixedsimulator":
        yield CirqChannels()
    if getattr(host.device, "run_args", {}).get("seed_simulator") is not None:
        yield EvenShots()


def _moves_qubits(device: Any) -> bool:
    """``qiskit.remote`` does not show its options, so it is given a circuit that it would move."""
    from qiskit import QuantumCircuit

    device, width = getattr(device, "target_device", device), len(device.wires)
    if getattr(device.compile_backend or device.backend, "coupling_map", None) is None:
        return False
    if hasattr(device, "transpile_args"):
        return device.transpile_args.get("initial_layout") is None
    probe = QuantumCircuit(width)
    for qubit in range(width - 1):
        probe.cx(qubit, width - 1)
    probe.measure_all()
    first, second = (
        own.layout.initial_index_layout(filter_ancillas=True)
        for own in device.compile_circuits([probe, QuantumCircuit(width).measure_all(False)])
    )
    return first != second


class _CountedFence(Fence):
    """``qiskit.remote`` builds each gate from its parameters, and a barrier needs its width."""

    @property
    def parameters(self) -> list[int]:
        return [len(self.wires)]

    def decomposition(self) -> list[Operator]:
        return []


class CountBarriers(Step):
    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        def counted(op: Operator) -> Operator:
            return _CountedFence(op.wires) if isinstance(op, qml.Barrier) else op

        return experiment.rewrite(lambda own: Section(own.part, list(map(counted, own.ops))))


class WarnOfLostFences(Step):
    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if any(isinstance(op, Fence) for section in experiment.sections for op in section.ops):
            warnings.warn(
                f"{target.name} drops barriers, so its compiler may cancel the gates that were "
                "repeated or undone on purpose, and the value would be wrong. Turn that compiler "
                "off (Braket: verbatim=True; IonQ: native gates), or export with prepare.",
                MitigationWarning,
                stacklevel=2,
            )
        return experiment


@dataclass(frozen=True)
class Mean:
    """Of repeats of one circuit."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        columns = zip(*(outcome.values for outcome in outcomes), strict=True)
        shots = sum(outcome.shots or 0 for outcome in outcomes)
        return Outcome(tuple(sum(column) / len(outcomes) for column in columns), shots)


class EvenShots(Step):
    """``qiskit.aer`` runs circuits of unequal shots one by one, each from the very same seed.

    Results that are multiplied have to be independent, so longer runs are cut into equal ones.
    """

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if not (experiment.recipe.multilinear and experiment.shots):
            return experiment
        least = min(circuit.shots.total_shots for circuit in experiment.circuits)

        def cut(circuit: Circuit) -> tuple[list[Circuit], Mean | None]:
            repeats = circuit.shots.total_shots // least
            return [circuit.but(shots=Shots(least))] * repeats, Mean() if repeats > 1 else None

        return experiment.expand(cut)


class CirqChannels(Step):
    """Cirq's mixed simulator knows five channels on one wire, three of them by names of its own."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        return experiment.rewrite(
            lambda own: Section(own.part, [new for op in own.ops for new in _for_cirq(op)])
        )


def _for_cirq(op: Operator) -> list[Operator]:
    from pennylane_cirq import ops as cirq

    if not isinstance(op, Channel) or isinstance(op, qml.BitFlip | qml.PhaseFlip):
        return [op]
    if is_reset(op):
        return [cirq.AmplitudeDamp(1.0, wires=op.wires)]
    p, width = op.data[0], len(op.wires)
    if isinstance(op, qml.AmplitudeDamping):
        return [cirq.AmplitudeDamp(p, wires=op.wires)]
    if isinstance(op, qml.PhaseDamping):
        return [cirq.PhaseDamp(p, wires=op.wires)]
    if isinstance(op, qml.PauliError):
        return _pauli_error(op.hyperparameters["operators"], p, op.wires)
    if isinstance(op, qml.DepolarizingChannel | Depolarizing) and width == 1:
        return [cirq.Depolarize(p, wires=op.wires)]
    if isinstance(op, Depolarizing) and p < 1 - 4.0**-width:
        # Independent errors of all strings: half of them anticommute with any given one.
        each = (1 - (1 - p / (1 - 4.0**-width)) ** (2 / 4**width)) / 2
        words = product("IXYZ", repeat=width)
        return [new for word in words for new in _pauli_error(word, each, op.wires)]
    raise ValueError(
        f"cirq.mixedsimulator has no channel that {op.name} can be written in. Use damping, "
        "depolarising or Pauli channels, or run the circuit on esd.mixed."
    )


def _pauli_error(letters: Sequence[str], p: float, wires: qml.wires.Wires) -> list[Operator]:
    """A phase flip, between gates that turn the string into one Z."""
    word = [(wire, letter) for wire, letter in zip(wires, letters, strict=True) if letter != "I"]
    if not word:
        return []
    last = word[-1][0]
    turns = [
        qml.H([w]) if letter == "X" else qml.RX(np.pi / 2, [w])
        for w, letter in word
        if letter != "Z"
    ]
    turns += [qml.CNOT([wire, last]) for wire, _ in word[:-1]]
    return [*turns, qml.PhaseFlip(p, [last]), *map(inverse, turns[::-1])]
