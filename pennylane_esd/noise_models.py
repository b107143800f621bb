"""The paper's noise models, ready for ``copy_noise``, ``bridge_noise`` or ``qml.add_noise``.

Their probabilities may be trainable. They put noise after gates only: never after a channel, a
state preparation, a barrier or a measurement.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from .channels import Depolarizing, is_gate
from .mitigation.marks import unamplifiable

__all__ = ["cswap_pairs", "depolarizing", "ion_trap"]


def _after(
    condition: Callable[[Operator], bool], name: str, noise: Callable[..., None]
) -> qml.NoiseModel:
    return qml.NoiseModel({qml.BooleanFn(condition, name): noise})


def _check(name: str, probability: TensorLike, most: float = 1) -> None:
    if not qml.math.is_abstract(probability) and not 0 <= probability <= most:
        raise ValueError(f"{name} must be from 0 to {most:g}, but it is {probability}.")


def depolarizing(
    one_qubit: TensorLike, two_qubit: TensorLike, wider: TensorLike | None = None
) -> qml.NoiseModel:
    """Depolarise all wires of each gate together, with a probability that depends on their number.

    The paper's Fig. 2 has ``depolarizing(0.0005, 0.005)``.

    Args:
        one_qubit: The probability after a gate on one wire.
        two_qubit: The probability after a gate on two wires.
        wider: The probability after a gate on more wires; by default ``two_qubit``.
    """
    probabilities = [one_qubit, two_qubit, two_qubit if wider is None else wider]
    for name, probability in zip(("one_qubit", "two_qubit", "wider"), probabilities, strict=True):
        _check(name, probability)

    def depolarize(op: Operator, **_: Any) -> None:
        Depolarizing(probabilities[min(len(op.wires), 3) - 1], op.wires)

    return _after(is_gate, "IsGate", depolarize)


def cswap_pairs(epsilon: TensorLike) -> qml.NoiseModel:
    """The noise of Fig. 3: ``Depolarizing(epsilon)`` on each pair of a ``CSWAP``'s wires."""
    _check("epsilon", epsilon)

    def depolarize_pairs(op: Operator, **_: Any) -> None:
        for pair in combinations(op.wires, 2):
            Depolarizing(epsilon, pair)

    return _after(lambda op: isinstance(op, qml.CSWAP), "IsCSWAP", depolarize_pairs)


def ion_trap(epsilon: TensorLike) -> qml.NoiseModel:
    """The noise of the paper's Fig. 4, on each qubit of a gate.

    Dephasing ε, amplitude damping 0.1ε, and depolarising 0.07ε that :func:`~pennylane_esd.zne`
    cannot amplify. All three are five times as large after an entangling gate.
    """
    _check("epsilon", epsilon, most=0.2)
    rates = [(size * epsilon, 0.1 * size * epsilon, 0.07 * size * epsilon) for size in (1, 5)]

    def dephase_and_damp(op: Operator, **_: Any) -> None:
        dephasing, damping, depolarising = rates[len(op.wires) > 1]
        for wire in op.wires:
            qml.PhaseFlip(dephasing, [wire])
            qml.AmplitudeDamping(damping, [wire])
            unamplifiable(qml.DepolarizingChannel(depolarising, [wire]))

    return _after(is_gate, "IsGate", dephase_and_damp)
