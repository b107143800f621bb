"""A depolarising channel on any number of wires, and what counts as a gate that noise follows."""

from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from .basics.paulis import pauli_strings

_MOST_KRAUS_WIRES = 6
_MARGIN = 1e-14  # as in PennyLane's channels, it keeps a root's derivative finite at p = 0 and 1
_NOT_GATES = (
    qml.operation.Channel
    | qml.operation.StatePrepBase
    | qml.QubitDensityMatrix
    | qml.ops.MidMeasure
    | qml.Projector
    | qml.Barrier
    | qml.Snapshot
    | qml.GlobalPhase
    | qml.WireCut
)

NEED_THEIR_TAPE = qml.ops.MidMeasure | qml.ops.Conditional | qml.Projector | qml.Snapshot
"""Operations for which a device rewrites or splits the whole tape."""


def is_gate(op: qml.operation.Operator) -> bool:
    kind: type = type(op)
    return _is_kind_of_gate(kind) and bool(op.wires)


@cache
def _is_kind_of_gate(kind: type) -> bool:
    return not issubclass(kind, _NOT_GATES)


def kraus_channel(matrices: list[TensorLike], wires: WiresLike) -> qml.QubitChannel:
    """The constructor's check cannot read traced matrices, so they are put in after it."""
    idle = np.eye(qml.math.shape(matrices[0])[0])
    channel = qml.QubitChannel([idle, *[0 * idle] * (len(matrices) - 1)], wires)
    channel.data = tuple(matrices)
    return channel


class Depolarizing(qml.operation.Channel):
    r"""With probability ``p``, one of the non-identity Pauli strings, chosen uniformly.

    .. math:: \rho \mapsto (1-p)\,\rho + \frac{p}{4^k-1} \sum_{P \neq I} P \rho P

    On one wire it equals :class:`pennylane.DepolarizingChannel`. ``esd.mixed`` takes any number of
    wires; other devices need the :math:`4^k` Kraus matrices, and take at most six.

    Args:
        p: The probability of an error, from 0 to 1.
        wires: The wires that are depolarised together.

    >>> @qml.qnode(qml.device("default.mixed"))
    ... def circuit():
    ...     Depolarizing(0.15, wires=[0, 1])
    ...     return qml.expval(qml.Z(0) @ qml.Z(1))
    >>> print(f"{circuit():.2f}")
    0.84
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"
    grad_recipe = ([[1, 0, 1], [-1, 0, 0]],)  # linear in p: the value at 1 less the value at 0

    def __init__(self, p: TensorLike, wires: WiresLike) -> None:
        super().__init__(p, wires=wires)
        if not self.wires:
            raise ValueError("Depolarizing needs at least one wire.")
        known = isinstance(p, Real) or not qml.math.is_abstract(p)
        if known and (getattr(p, "ndim", 0) > 0 or not 0 <= p <= 1):
            raise ValueError(f"p must be one number from 0 to 1, but it is {p}.")
        self.hyperparameters["num_wires"] = len(self.wires)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "Depolarizing":
        """PennyLane would hand ``num_wires`` to the constructor, as any hyperparameter."""
        return cls(data[0], wires=metadata[0])

    @staticmethod
    def compute_kraus_matrices(p: TensorLike, num_wires: int) -> list[TensorLike]:
        """The Pauli strings, each times the root of its probability."""
        if num_wires > _MOST_KRAUS_WIRES:
            raise ValueError(
                f"Depolarizing on {num_wires} wires has too many Kraus matrices (the limit is "
                f"{_MOST_KRAUS_WIRES} wires). Run it on esd.mixed, which needs none."
            )
        identity, *errors = pauli_strings(num_wires)
        keep, spoil = (qml.math.sqrt(q + _MARGIN) for q in (1 - p, p / len(errors)))
        return [
            keep * qml.math.convert_like(identity, p),
            *(spoil * qml.math.convert_like(error, p) for error in errors),
        ]

    @staticmethod
    def compute_decomposition(p: TensorLike, wires: WiresLike, num_wires: int) -> list[Any]:
        """One channel that ``default.mixed`` knows."""
        if num_wires == 1:
            return [qml.DepolarizingChannel(p, wires)]
        if num_wires > 2 and isbox(p):
            raise ValueError(
                "With Autograd, default.mixed cannot backpropagate through a trainable channel on "
                'more than two wires. Use diff_method="parameter-shift", or esd.mixed.'
            )
        return [kraus_channel(Depolarizing.compute_kraus_matrices(p, num_wires), wires)]


@qml.ops.functions.bind_new_parameters.register
def _bind(op: Depolarizing, params: list) -> Depolarizing:
    """For the same reason as ``_unflatten``. A channel without hyperparameters needs neither."""
    return Depolarizing(params[0], op.wires)
