"""A protocol in the user's hands."""

import pennylane as qml

from ..adapter.tapes import check_qnode
from ..machines.machine import Machine
from ..mitigation.readout.correct import ReadoutCalibration
from .protocols import Protocol


class Applicable:
    """One that has been settled for a machine and a total of shots."""

    _protocol: Protocol
    _machine: Machine
    _shots: int

    def apply(
        self,
        qnode: qml.QNode,
        *,
        calibration: ReadoutCalibration | None = None,
        seed: int | None = None,
    ) -> qml.QNode:
        """A plain QNode under this protocol, which spends at most the total of shots.

        Its device, parameters and circuit may differ from those that it was chosen for. The
        device's wires must be the machine's qubits. A ``calibration`` takes the place of the
        readout calibration that each call would measure. A ``seed`` is that of :func:`twirl`.
        """
        check_qnode("apply", qnode, plain=True, noisy=False)
        return self._protocol.stack(self._shots, calibration, seed).apply(qnode, self._machine)

    @property
    def code(self) -> str:
        """The decorators that do the same as :meth:`apply`, to go above ``@qml.qnode``."""
        return self._protocol.stack(self._shots).code
