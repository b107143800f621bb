"""The metric for natural gradient descent on a mitigated cost."""

from collections.abc import Callable
from typing import Any

import pennylane as qml

from .tapes import check_qnode, measure_identity, without_channels


def copy_metric(qnode: qml.QNode, approx: str | None = "block-diag") -> Callable[..., Any]:
    """The Fubini–Study metric of one copy without its channels, which ESD's result approaches.

    It is simulated exactly on ``default.qubit``, and costs no shots.

    Args:
        qnode: A QNode, with or without :func:`esd`.
        approx: ``"block-diag"``, ``"diag"`` or None, as for :func:`pennylane.metric_tensor`.

    >>> @esd
    ... @qml.qnode(qml.device("esd.mixed"))
    ... def cost(angles):
    ...     qml.RY(angles[0], wires=0)
    ...     qml.DepolarizingChannel(0.1, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> angles = qml.numpy.array([1.0])
    >>> angles = qml.QNGOptimizer(0.1).step(cost, angles, metric_tensor_fn=copy_metric(cost))
    >>> print(f"{angles[0]:.3f}")
    1.333
    """
    check_qnode("copy_metric", qnode)
    one_copy = qml.QNode(qnode.func, qml.device("default.qubit"), interface=qnode.interface)
    return qml.metric_tensor(without_channels(measure_identity(one_copy)), approx=approx)
