"""Gates and channels that have been multiplied out, as one operation."""

import numpy as np
from pennylane.operation import Channel
from pennylane.wires import WiresLike

from ...basics.transfer import kraus_of
from ...basics.workarounds import HashesItsExtras


class TransferMatrix(HashesItsExtras, Channel):
    """A constant Pauli transfer matrix, or a stack of which each row of a bundle ``picks`` one.

    The ``entries`` are no parameters to PennyLane, which would inspect them in every tape.
    """

    num_params = 0

    def __init__(
        self, entries: np.ndarray, wires: WiresLike, picks: np.ndarray | None = None
    ) -> None:
        self.entries = entries
        self.picks = picks
        super().__init__(wires=wires)

    @property
    def extras(self) -> tuple:
        picks = None if self.picks is None else self.picks.tobytes()
        return self.entries.tobytes(), picks

    def kraus_matrices(self) -> list[np.ndarray]:
        return kraus_of(self.entries)

    @staticmethod
    def compute_kraus_matrices(*_: object, **__: object) -> list[np.ndarray]:
        raise NotImplementedError("They follow from an instance's entries: use kraus_matrices.")
