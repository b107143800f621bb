"""The mean, over all draws, of the channels that stand for a twirled gate's noise."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...basics.errors import RefusalError
from ...basics.observables import is_constant
from ...basics.paulis import all_words
from ...basics.transfer import kraus_of, transfer_of
from ...channels import Depolarizing

_PAULI_CHANNELS = (
    Depolarizing,
    qml.DepolarizingChannel,
    qml.BitFlip,
    qml.PhaseFlip,
    qml.PhaseDamping,
    qml.PauliError,
)
_MOST_WIRES = 4


def are_pauli(channels: Sequence[Operator]) -> bool:
    """Whether a twirl leaves them as they are."""
    return all(isinstance(channel, _PAULI_CHANNELS) for channel in channels)


def mean_noise(gate: Operator, channels: Sequence[Operator]) -> list[Operator]:
    """Their transfer matrix keeps only what leaves each letter on the gate's wires as it is."""
    if are_pauli(channels):
        return list(channels)
    wires = _reached(gate, channels)
    near = [channel for channel in channels if set(channel.wires) <= set(wires)]
    _check(gate, near, wires)
    transfer = np.eye(4 ** len(wires))
    for channel in near:
        kraus = [qml.math.expand_matrix(k, channel.wires, wires) for k in channel.kraus_matrices()]
        transfer = transfer_of(kraus) @ transfer
    letters = all_words(4, len(wires))[:, : len(gate.wires)]
    transfer *= (letters[:, None] == letters[None]).all(axis=-1)
    far = [channel for channel in channels if not set(channel.wires) <= set(wires)]
    return [qml.QubitChannel(kraus_of(transfer), wires), *far]


def _reached(gate: Operator, channels: Sequence[Operator]) -> list[Hashable]:
    """The gate's wires, and then those that channels join to them."""
    wires = dict.fromkeys(gate.wires)
    for _ in channels:
        for channel in channels:
            if not wires.keys().isdisjoint(channel.wires):
                wires.update(dict.fromkeys(channel.wires))
    return list(wires)


def _check(gate: Operator, channels: Sequence[Operator], wires: Sequence[Hashable]) -> None:
    numbers = (number for channel in channels for number in channel.data)
    is_fixed = all(is_constant(n) and not qml.math.requires_grad(n) for n in numbers)
    if len(wires) > _MOST_WIRES or not is_fixed:
        raise RefusalError(
            f"The exact mean over all twirls takes constant channels on up to {_MOST_WIRES} wires, "
            f"but those after {gate.name} are trainable or wider. Give twirl a number of draws, "
            "and call the QNode."
        )
