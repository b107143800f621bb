"""What a step is, and what it may know about the device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar

import pennylane as qml
from pennylane.operation import Operator

from .experiment import Experiment


def pauli_x(wire: Hashable) -> list[Operator]:
    return [qml.X([wire])]


@dataclass(frozen=True, eq=False)
class Target:
    """The facts about a device that shape the circuits. The defaults suit a bare tape.

    Attributes:
        name: For messages.
        wires: Those that it has declared.
        one_preparation: It takes only one state preparation, at the start. None means unknown.
        takes_channels: A measurement whose outcome is not used can be a channel.
        takes_resets: A reset can be the channel ``ResetError(1, 0)``.
        measures_midway: It can measure a wire and use it again, without a further wire.
        postselects: It takes a ``Projector`` as an operation.
        hides_noise: It may have noise that is not on the tape.
        compiles: It may run other gates than those on the tape.
        reads_bits: Each circuit has to measure in one basis, even without shots.
        flip: Gives gates of its own that take a wire from 0 to 1.
    """

    name: str = "the device"
    wires: qml.wires.Wires | None = None
    one_preparation: bool | None = None
    takes_channels: bool = False
    takes_resets: bool = False
    measures_midway: bool = True
    postselects: bool = True
    hides_noise: bool = False
    compiles: bool = True
    reads_bits: bool = False
    flip: Callable[[Hashable], list[Operator]] = pauli_x


class Step(ABC):
    """One step of the pipeline. ``name`` is that of its decorator."""

    name: ClassVar[str] = ""

    @abstractmethod
    def __call__(self, experiment: Experiment, target: Target) -> Experiment: ...
