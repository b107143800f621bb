"""Operations that mean more to this package than to PennyLane."""

from collections.abc import Hashable
from typing import TypeVar

import pennylane as qml
from pennylane.operation import Channel, Operator

from ..basics.workarounds import HashesItsExtras

# The user marks a channel inside a circuit or a noise model, where nothing can be returned to us.
_UNAMPLIFIABLE = "esd_unamplifiable"
_SomeChannel = TypeVar("_SomeChannel", bound=Channel)


def unamplifiable(channel: _SomeChannel) -> _SomeChannel:
    """Mark a channel as noise that an experiment cannot turn up: :func:`zne` leaves it as it is.

    Use it in a circuit or a noise model, around the channel.

    >>> def noise(op, **_):
    ...     qml.PhaseFlip(1e-3, op.wires[0])
    ...     unamplifiable(qml.DepolarizingChannel(7e-5, op.wires[0]))
    """
    if not isinstance(channel, Channel):
        raise TypeError(
            f"unamplifiable takes a channel such as qml.BitFlip(0.01, 0), not {channel!r}."
        )
    setattr(channel, _UNAMPLIFIABLE, True)
    return channel


def is_amplifiable(op: Operator) -> bool:
    return isinstance(op, Channel) and not hasattr(op, _UNAMPLIFIABLE) and not is_reset(op)


def is_reset(op: Operator) -> bool:
    if isinstance(op, qml.ResetError):
        return all(type(p) is float for p in op.data) and op.data == (1.0, 0.0)
    return isinstance(op, qml.ops.MidMeasure) and op.reset


class Fence(qml.Barrier):
    """A barrier of ours, which keeps a compiler from cancelling a gate against its inverse."""

    @property
    def name(self) -> str:
        return "Barrier"


def inverse(gate: Operator) -> Operator:
    """The inverse as a gate of the same kind where there is one, so that it gets the same noise."""
    return gate.adjoint() if gate.has_adjoint else qml.adjoint(gate)


class Frame(HashesItsExtras, qml.Barrier):
    """A note to the emulator, which takes the mean over all twirls. Other simulators ignore it.

    From here on, the share ``flipped`` of the draws has the qubit flipped, so that it relaxes the
    other way. With ``pulse``, half of the draws have a further pulse here.
    """

    def __init__(self, wire: Hashable, flipped: float, pulse: bool = False) -> None:
        super().__init__([wire])
        self.flipped = flipped
        self.pulse = pulse

    @property
    def extras(self) -> tuple:
        return self.flipped, self.pulse
