"""The classifier on TensorCircuit-NG's ``DMCircuit``, under ``jax.vmap`` and ``jax.jit``.

It is fastest when the circuit is contracted to a density matrix after each layer. Compiling is
not timed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .repeated import classifier_data


def classifier(n_qubits: int, size: int = 256, n_copies: int = 1) -> Callable:
    # Imported here, so that they do not count towards the memory of the other workloads.
    import jax
    import jax.numpy as jnp
    import tensorcircuit as tc

    tc.set_backend("jax")
    tc.set_dtype("complex128")
    parity = np.kron([1, -1, -1, 1], np.ones(2 ** (n_qubits - 2)))

    def output(inputs: Any, weights: Any) -> Any:
        circuit = tc.DMCircuit(n_qubits)
        for qubit in range(n_qubits):
            circuit.ry(qubit, theta=inputs[qubit])
        for layer in weights:
            circuit = tc.DMCircuit(n_qubits, dminputs=circuit.densitymatrix())
            for qubit in range(n_qubits):
                target = (qubit + 1) % n_qubits
                circuit.cnot(qubit, target)
                circuit.depolarizing(target, px=0.01 / 3, py=0.01 / 3, pz=0.01 / 3)
            for qubit in range(n_qubits):
                circuit.ry(qubit, theta=layer[qubit])
        populations = jnp.diag(jnp.linalg.matrix_power(circuit.densitymatrix(), n_copies)).real
        return populations @ parity / (populations.sum() if n_copies > 1 else 1)

    def cost(weights: Any, inputs: Any) -> Any:
        return jnp.mean(jax.vmap(output, (0, None))(inputs, weights) ** 2)

    inputs, weights = classifier_data(n_qubits, size)
    compiled = jax.jit(jax.value_and_grad(cost)).lower(weights, inputs).compile()
    return lambda: tuple(map(np.asarray, compiled(weights, inputs)))
