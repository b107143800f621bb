"""Keep backpropagation on ``default.mixed`` from returning NaN.

That device measures a Pauli string through the square roots of probabilities, and some outcomes of
a derangement have the probability 0. It measures a ``Hermitian`` matrix without them.
"""

from collections.abc import Callable, Iterable, Sequence

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..tracing import is_traced


def has_trainable(ops: Iterable[Operator]) -> bool:
    parameters = (p for op in ops for p in op.data if type(p) is not float)
    return any(is_traced(p) or qml.math.requires_grad(p) for p in parameters)


def as_matrix(mp: MeasurementProcess) -> MeasurementProcess:
    if not isinstance(mp, ExpectationMP) or mp.obs.pauli_rep is None:
        return mp
    return ExpectationMP(qml.Hermitian(qml.matrix(mp.obs).astype(complex), mp.wires))


@qml.transform
def guard_added_noise(
    tape: QuantumScript, device: qml.devices.Device
) -> tuple[Sequence[QuantumScript], Callable]:
    """For noise that is added above ``esd`` or by the device, and may be all that is trained."""
    noisy = () if tape.shots else device.preprocess()[0]([tape])[0]
    if not any(has_trainable(own.operations) for own in noisy):
        return (tape,), null_postprocessing
    with qml.QueuingManager.stop_recording():
        return (tape.copy(measurements=[*map(as_matrix, tape.measurements)]),), null_postprocessing
