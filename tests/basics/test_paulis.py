"""The matrices against PennyLane's."""

import numpy as np
import pennylane as qml
import pytest
from reference import close

from pennylane_esd.basics.paulis import PAULIS, TO_Z, pauli_strings


def test_strings_are_numbered_in_base_four():
    close(pauli_strings(3)[int("132", 4)], qml.matrix(qml.X(0) @ qml.Z(1) @ qml.Y(2)))


@pytest.mark.parametrize(
    ("letter", "gate"), [(1, qml.H(0)), (2, qml.RX(np.pi / 2, 0)), (3, qml.I(0))]
)
def test_each_letter_is_turned_into_z(letter, gate):
    close(TO_Z[letter], qml.matrix(gate))
    close(TO_Z[letter] @ PAULIS[letter] @ TO_Z[letter].conj().T, qml.matrix(qml.Z(0)))
