"""The last steps for the devices of plugins, each of which falls short of a tape in its own way."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import pennylane as qml
from pennylane.measurements import Shots
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from ...basics.findings import Concern
from ...basics.observables import LETTERS
from ...basics.workarounds import unrecorded
from ...channels import Depolarizing
from ...mitigation.experiment import Circuit, Experiment, Section
from ...mitigation.marks import Fence, inverse, is_reset
from ...mitigation.readout.basis_change import Bits, rotation_to_z
from ...mitigation.readout.empty_circuits import FillEmpty
from ...mitigation.recipe import Mean
from ...mitigation.step import Step, Target
from .capabilities import Host
from .qiskit_devices import KeepQubits, PointToJobs

_QISKIT_SHOTS = 1024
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


def with_default_shots(tape: QuantumScript, host: Host) -> QuantumScript:
    """Without shots, most of Qiskit's devices sample anyway, which error bars must know."""
    if tape.shots or "pennylane_qiskit" not in host.packages or _is_exact(host):
        return tape
    warnings.warn(
        f"{host.name} gives no exact results, so {_QISKIT_SHOTS:,} shots are taken. Set their "
        "number with qml.set_shots.",
        stacklevel=2,
    )
    return tape.copy(shots=_QISKIT_SHOTS)


def _is_exact(host: Host) -> bool:
    if has_estimator(host):
        return False
    assert host.device is not None
    with warnings.catch_warnings(action="ignore"), unrecorded():
        probe = QuantumScript([], [qml.probs(host.device.wires[:1])])
        (prepared,), _ = host.device.preprocess()[0]([probe])
    return not prepared.shots


def closing_steps(host: Host, purified: bool, placed: bool) -> Iterator[Step]:
    """``placed`` says that the circuits count on running on the very qubits that they name."""
    if host.is_simulator:
        return
    if placed and "pennylane_qiskit" in host.packages:
        yield KeepQubits(host.device)
    if purified:  # Braket takes qml.probs(op=...) for qml.probs(wires=...)
        yield Bits(strings=has_estimator(host), tables_only=True)
    if has_estimator(host):
        yield PointToJobs(host.device)
        yield CountBarriers()
    if host.packages & _DROP_BARRIERS and not host.name.startswith(_DO_NOT_COMPILE):
        yield WarnOfTheCompiler(moves_qubits=placed and "braket" in host.packages)
    if "pennylane_ionq" in host.packages:
        yield FillEmpty()
    if host.name == "cirq.mixedsimulator":
        yield CirqChannels()
    if getattr(host.device, "run_args", {}).get("seed_simulator") is not None:
        yield EvenShots()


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

        return experiment.rewrite(
            lambda section: Section(section.part, list(map(counted, section.ops)))
        )


@dataclass(frozen=True)
class WarnOfTheCompiler(Step):
    """The provider compiles the circuits again. Its plugin does not show whether that is off."""

    moves_qubits: bool

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if any(isinstance(op, Fence) for section in experiment.sections for op in section.ops):
            harm = "drops barriers, so its compiler may cancel gates that are repeated on purpose"
        elif self.moves_qubits:
            harm = "may move each circuit to other qubits than were chosen or calibrated"
        else:
            return experiment
        target.note(
            Concern.SETUP,
            f"{target.name} {harm}, and the value would be wrong",
            'Compile the QNode for a Machine, prepare a job, and run job.export("braket", '
            "gates=...) on Braket, which then leaves the circuits as they are. It writes the "
            "native gates of IonQ's machines too.",
        )
        return experiment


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
            lambda section: Section(
                section.part, [new for op in section.ops for new in _for_cirq(op)]
            )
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
    turns = [rotation_to_z(wire, LETTERS[letter]) for wire, letter in word if letter != "Z"]
    turns += [qml.CNOT([wire, last]) for wire, _ in word[:-1]]
    return [*turns, qml.PhaseFlip(p, [last]), *map(inverse, turns[::-1])]
