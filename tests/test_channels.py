from itertools import product

import numpy as np
import pennylane as qml
import pytest
from reference import POINT, close, qnode, random_circuit, state_of

from pennylane_esd import Depolarizing


@pytest.mark.parametrize("device", ["default.mixed", "esd.mixed"])
@pytest.mark.parametrize("wires", [[1], [2, 0], [0, 1, 2]])
@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_it_is_a_uniform_mixture_of_pauli_errors(device, wires, p):
    prepare = random_circuit(0, range(3))
    rho = state_of(prepare, range(3), POINT)
    words = list(product([qml.I, qml.X, qml.Y, qml.Z], repeat=len(wires)))[1:]
    errors = [
        qml.matrix(qml.prod(*(gate(w) for gate, w in zip(word, wires, strict=True))), range(3))
        for word in words
    ]
    expected = (1 - p) * rho + p * np.mean([error @ rho @ error for error in errors], axis=0)
    node = qnode(
        lambda: (prepare(POINT), Depolarizing(p, wires)),
        lambda: qml.density_matrix(range(3)),
        device,
    )
    close(node(), expected)


@pytest.mark.parametrize("device", ["default.mixed", "esd.mixed"])
@pytest.mark.parametrize("diff_method", ["backprop", "parameter-shift"])
def test_its_derivative(device, diff_method):
    observable = qml.Hermitian(np.diag([1.0, -1]), 0)
    node = qnode(lambda p: Depolarizing(p, [0, 1]), observable, device, diff_method=diff_method)
    close(qml.grad(node)(qml.numpy.array(0.2)), -16 / 15)


def test_many_wires_need_no_kraus_matrices_on_our_device():
    close(qnode(lambda: Depolarizing(0.5, range(7)), qml.Z(3))(), 1 - 0.5 / (1 - 4.0**-7))
    with pytest.raises(ValueError, match="limit is 6 wires"):
        Depolarizing(0.5, range(7)).kraus_matrices()


@pytest.mark.parametrize("p", [-0.1, 1.1, np.nan, np.array([0.1, 0.2])])
def test_what_is_no_probability(p):
    with pytest.raises(ValueError, match="one number from 0 to 1"):
        Depolarizing(p, 0)
