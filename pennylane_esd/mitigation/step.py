"""What a step is, and what it may know about the device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ..basics.findings import Concern, Finding
from .experiment import Experiment, Part, Section

_Result = TypeVar("_Result")


def pauli_x(wire: Hashable) -> list[Operator]:
    return [qml.X([wire])]


class Gates(NamedTuple):
    """A device's own gates for Paulis.

    Attributes:
        flip: Gives gates that take a wire from 0 to 1.
        turn_about_z: Its gate for that.
        has_noisy_z: That gate is a pulse, and not only a change of frame.
    """

    flip: Callable[[Any], list[Operator]] = pauli_x
    turn_about_z: type[Operator] = qml.RZ
    has_noisy_z: bool = False


class Memory:
    """What the steps have worked out. Each call of a QNode has its own, unless it is given one."""

    def __init__(self) -> None:
        self._cached: dict[Callable, Callable] = {}

    def of(self, function: Callable[..., _Result]) -> Callable[..., _Result]:
        """A function whose result follows from its arguments, called only once for each."""
        if function not in self._cached:
            self._cached[function] = cache(function)
        return self._cached[function]

    def section(self, part: Part, ops: Sequence[Operator]) -> Section:
        """A memory that serves many experiments may return an equal one that it has."""
        return Section(part, ops)


@dataclass(frozen=True, eq=False)
class Target:
    """The facts about a device that shape the circuits. The defaults suit a bare tape.

    Attributes:
        name: For messages.
        wires: Those that it has declared, and that the circuits must keep to.
        wire_order: Those that a measurement without wires reads, in their order.
        reads_idle_wires: With one copy, those include the ones that the circuit does not touch.
        one_preparation: It takes only one state preparation, at the start. None means unknown.
        takes_channels: A measurement whose outcome is not used can be a channel.
        takes_resets: A reset can be the channel ``ResetError(1, 0)``.
        measures_midway: It can measure a wire and use it again, without a further wire.
        postselects: It takes a ``Projector`` as an operation.
        hides_noise: It may have noise that is not on the tape.
        adds_noise: It is known to add noise to gates.
        has_free_z: An ``RZ`` is a change of frame on it, without noise, as on hardware.
        compiles: It may run other gates than those on the tape.
        reads_bits: Each circuit has to measure in one basis, even without shots.
        places_wires: ``machine.compile`` will choose a physical qubit for each wire.
        gates: Those of its own that a step may add.
        folded_parts: Those whose gates ``zne`` may fold.
        averages_twirls: Without shots, it can give the mean over all draws of ``twirl``.
        draws_twirls: Two runs of one circuit differ even without shots, by their draws.
        is_first_order: With shots, no second derivative will be taken.
        repeat: Which entry of a shot vector this is, so that each gets draws of its own.
        new_rng: Gives other random numbers at each call, which follow from its seed if it has one.
        memory: Experiments that share one must be for the same device and the same machine.
        findings: Where the steps put what speaks against the value. The experiment gets them.
    """

    name: str = "the device"
    wires: qml.wires.Wires | None = None
    wire_order: qml.wires.Wires | None = None
    reads_idle_wires: bool = True
    one_preparation: bool | None = None
    takes_channels: bool = False
    takes_resets: bool = False
    measures_midway: bool = True
    postselects: bool = True
    hides_noise: bool = False
    adds_noise: bool = False
    has_free_z: bool = False
    compiles: bool = True
    reads_bits: bool = False
    places_wires: bool = False
    gates: Gates = field(default_factory=Gates)
    folded_parts: frozenset[Part] = frozenset()
    averages_twirls: bool = False
    draws_twirls: bool = False
    is_first_order: bool = False
    repeat: int = 0
    new_rng: Callable[[], np.random.Generator] = np.random.default_rng
    memory: Memory = field(default_factory=Memory)
    findings: list[Finding] = field(default_factory=list)

    def note(self, concern: Concern, cause: str, advice: str) -> None:
        self.findings.append(Finding(concern, cause, advice))


class Step(ABC):
    """One step of the pipeline. ``name`` is that of its decorator."""

    name: ClassVar[str] = ""

    def adapt(self, target: Target) -> Target:
        """What all steps, the earlier ones too, must know because this one is among them."""
        return target

    @abstractmethod
    def __call__(self, experiment: Experiment, target: Target) -> Experiment: ...


class Compilation(Step):
    """Chooses the gates and qubits that will run. The other steps are ordered around it."""

    name: ClassVar[str] = "machine.compile"
