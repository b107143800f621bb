"""Raise the noise of chosen operations: scale their channels, or fold their gates."""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ..channels import Depolarizing, is_gate
from .concrete import inspect_values
from .seam import is_reset

_MARK = "esd_unamplifiable"
_SomeChannel = TypeVar("_SomeChannel", bound=Channel)

_PROBABILITIES = dict.fromkeys(
    (
        *(qml.BitFlip, qml.PhaseFlip, qml.PauliError, qml.DepolarizingChannel, Depolarizing),
        *(qml.AmplitudeDamping, qml.PhaseDamping, qml.GeneralizedAmplitudeDamping),
    ),
    (0,),
) | {qml.ResetError: (0, 1)}
_GATE_TIME = 3  # of ThermalRelaxationError: relaxing for s times as long is its sᵗʰ power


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
    setattr(channel, _MARK, True)
    return channel


def is_amplifiable(op: Operator) -> bool:
    return isinstance(op, Channel) and not hasattr(op, _MARK) and not is_reset(op)


def scale_channels(
    ops: Sequence[Operator], chosen: Sequence[bool], factor: float
) -> list[Operator]:
    return [
        _scaled(op, factor) if flag and is_amplifiable(op) else op
        for op, flag in zip(ops, chosen, strict=True)
    ]


def _scaled(op: Channel, factor: float) -> Operator:
    places = (
        (_GATE_TIME,) if type(op) is qml.ThermalRelaxationError else _PROBABILITIES.get(type(op))
    )
    if places is None:
        raise ValueError(
            f"zne cannot scale {op.name}, which has no error probability. Write it with "
            'PennyLane\'s own channels, mark it with unamplifiable(), or use amplify="fold".'
        )
    if factor == 1:
        return op
    data = [factor * p if place in places else p for place, p in enumerate(op.data)]
    if type(op) in _PROBABILITIES:
        total = sum(data[place] for place in places)
        inspect_values(partial(_check_probability, op.name, factor), total)
    if type(op) is qml.PauliError:
        return qml.PauliError(op.hyperparameters["operators"], *data, wires=op.wires)
    return type(op)(*data, wires=op.wires)


def _check_probability(name: str, factor: float, total: np.ndarray) -> None:
    if total > 1:
        raise ValueError(
            f"The scale factor {factor:g} takes the probability of {name} to {total:.4g}, past its "
            f"limit of 1. Keep the factors at or below {factor / total:.4g}."
        )


def fold_gates(
    ops: Sequence[Operator], chosen: Sequence[bool], factor: float
) -> tuple[list[Operator], float]:
    """Replace gates G by G(G†G)ᵏ, and return the factor that is reached.

    That factor counts the entangling gates, which bring most of the noise. The one-qubit gates
    are folded in the same proportion. Channels that follow a gate follow each of its repeats.
    """
    gates = [i for i, op in enumerate(ops) if chosen[i] and is_gate(op)]
    if not gates:
        raise ValueError("zne found no gate to fold.")
    entangling = [index for index in gates if len(ops[index].wires) > 1] or gates
    folds = _spread(entangling, factor)
    reached = 1 + 2 * sum(folds.values()) / len(entangling)
    folds |= _spread([index for index in gates if index not in folds], reached)

    folded: list[Operator] = []
    start = 0
    for index in (index for index in gates if folds[index]):
        gate, end = ops[index], index + 1
        while end < len(ops) and isinstance(ops[end], Channel) and not is_reset(ops[end]):
            end += 1
        noise = list(filter(is_amplifiable, ops[index + 1 : end]))
        folded += ops[start:end]
        for repeat in [_inverse(gate), gate] * folds[index]:
            folded += [_barrier(gate), repeat, *noise]
        start = end
    return [*folded, *ops[start:]], reached


def _spread(gates: list[int], factor: float) -> dict[int, int]:
    """The number of folds of each gate, with the odd ones spaced evenly."""
    total = int((factor - 1) * len(gates) / 2 + 0.5)
    bounds = np.floor(np.linspace(0, total, len(gates) + 1) + 0.5).astype(int)
    return dict(zip(gates, np.diff(bounds).tolist(), strict=True))


def _inverse(gate: Operator) -> Operator:
    """The inverse as a gate of the same kind where there is one, so that it gets the same noise."""
    return gate.adjoint() if gate.has_adjoint else qml.adjoint(gate)


def _barrier(gate: Operator) -> Operator:
    """Keeps a compiler from cancelling a fold."""
    barrier = qml.Barrier(gate.wires)
    setattr(barrier, _MARK, True)
    return barrier


def is_fold_barrier(op: Operator) -> bool:
    return isinstance(op, qml.Barrier) and hasattr(op, _MARK)
