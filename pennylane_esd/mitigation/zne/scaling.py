"""Raise the noise of the channels on a tape."""

from functools import partial

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from ...basics.errors import RefusalError
from ...channels import Depolarizing, kraus_channel
from ..marks import is_amplifiable
from ..traced_results import inspect_values

_PROBABILITIES = dict.fromkeys(
    (
        *(qml.BitFlip, qml.PhaseFlip, qml.PauliError, qml.DepolarizingChannel, Depolarizing),
        *(qml.AmplitudeDamping, qml.PhaseDamping, qml.GeneralizedAmplitudeDamping),
    ),
    (0,),
) | {qml.ResetError: (0, 1)}
_GATE_TIME = 3  # of ThermalRelaxationError: relaxing for s times as long is its sᵗʰ power


def repeated(op: Channel, times: float) -> list[Operator]:
    """A fraction of a repeat is the channel with that probability, and else nothing."""
    whole, fraction = divmod(times, 1)
    repeats = [op] * int(whole)
    if fraction > 1e-12:
        matrices = [np.sqrt(fraction) * matrix for matrix in op.kraus_matrices()]
        idle = np.sqrt(1 - fraction) * np.eye(2 ** len(op.wires))
        idle = qml.math.cast_like(qml.math.convert_like(idle, matrices[0]), matrices[0])
        repeats.append(kraus_channel([idle, *matrices], op.wires))
    return repeats


def scaled(op: Operator, factor: float) -> list[Operator]:
    """What stands in the place of an operation when the channels are scaled."""
    if factor == 1 or not is_amplifiable(op):
        return [op]
    places = (
        (_GATE_TIME,) if type(op) is qml.ThermalRelaxationError else _PROBABILITIES.get(type(op))
    )
    if places is None:
        return repeated(op, factor)
    data = [factor * p if place in places else p for place, p in enumerate(op.data)]
    if type(op) in _PROBABILITIES:
        total = sum(data[place] for place in places)
        inspect_values(partial(_check_probability, op.name, factor), total)
    if type(op) is qml.PauliError:
        return [qml.PauliError(op.hyperparameters["operators"], *data, wires=op.wires)]
    return [type(op)(*data, wires=op.wires)]


def _check_probability(name: str, factor: float, total: np.ndarray) -> None:
    if total > 1:
        raise RefusalError(
            f"The scale factor {factor:g} takes the probability of {name} to {total:.4g}, past its "
            f"limit of 1. Keep the factors at or below {factor / total:.4g}."
        )
