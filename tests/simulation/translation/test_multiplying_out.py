"""Operations that have been multiplied out, against the same ones on ``default.mixed``."""

import numpy as np
import pennylane as qml
from hypothesis import given
from reference import CHANNELS, ONE_QUBIT, TWO_QUBIT, close, pick, seeds

from pennylane_esd.simulation.translation.multiplying_out import Multiplier
from pennylane_esd.simulation.translation.transfer_matrix import TransferMatrix

WIRES = [-1, -2, "a", 3]


def random_operation(rng):
    wires = [WIRES[index] for index in rng.permutation(len(WIRES))]
    makers = [
        lambda: pick(rng, ONE_QUBIT)(rng.uniform(-3, 3), wires[0]),
        lambda: pick(rng, TWO_QUBIT)(rng.uniform(-3, 3), wires[:2]),
        lambda: pick(rng, CHANNELS)(0.2, wires[0]),
        lambda: qml.adjoint(qml.ECR(wires[:2])),
        lambda: qml.PauliRot(rng.uniform(-3, 3), "XY", wires[:2]),
        lambda: qml.Barrier(wires),
    ]
    return pick(rng, makers)()


def state(ops, device):
    tape = qml.tape.QuantumScript([*map(qml.H, WIRES), *ops], [qml.density_matrix(WIRES)])
    return qml.execute([tape], qml.device(device))[0]


@given(seeds)
def test_the_products_are_the_same_map(seed):
    rng = np.random.default_rng(seed)
    ops = [random_operation(rng) for _ in range(rng.integers(20))] * 2
    products = [TransferMatrix(matrix, wires) for wires, matrix in Multiplier().products(ops)]
    close(state(products, "esd.mixed"), state(ops, "default.mixed"))
