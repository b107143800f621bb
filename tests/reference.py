"""Random circuits, and values to hold the package to that it has no part in computing."""

import itertools
from functools import reduce

import numpy as np
import pennylane as qml
from hypothesis import strategies as st

from pennylane_esd import Depolarizing

seeds = st.integers(0, 2**32 - 1)

ONE_QUBIT = (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)
TWO_QUBIT = (qml.IsingXX, qml.IsingYY, qml.IsingZZ, qml.CRX, qml.CRY, qml.SingleExcitation)
CHANNELS = (
    qml.BitFlip,
    qml.PhaseFlip,
    qml.AmplitudeDamping,
    qml.PhaseDamping,
    qml.DepolarizingChannel,
)


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_circuit(seed, wires, depth=2):
    """A noisy, entangling function of three parameters; the last scales the noise."""

    def apply(x):
        rng = np.random.default_rng(seed)
        for _ in range(depth):
            for wire in wires:
                qml.RY(rng.uniform(0, 3) + x[0], wire)
                pick(rng, ONE_QUBIT)(rng.uniform(-2, 2) * x[1], wire)
                pick(rng, CHANNELS)(rng.uniform(0.02, 0.1) * x[2], wire)
            for pair in itertools.pairwise(wires):
                pick(rng, TWO_QUBIT)(rng.uniform(0.5, 2) - x[1], pair)
                Depolarizing(0.03 * x[2], pair)

    return apply


POINT = qml.numpy.array([0.4, -0.7, 0.9])


def random_word(rng, wires):
    letters = [pick(rng, (None, qml.X, qml.Y, qml.Z)) for _ in wires]
    factors = [letter(wire) for letter, wire in zip(letters, wires, strict=True) if letter]
    return reduce(lambda a, b: a @ b, factors) if factors else qml.Y(wires[0])


def random_sum(seed, wires, terms=4):
    rng = np.random.default_rng(seed)
    words = [random_word(rng, wires) for _ in range(terms)]
    return qml.dot([*rng.normal(size=terms), 0.3], [*words, qml.I(wires[0])])


def random_hermitian(rng, dimension):
    matrix = rng.normal(size=(dimension, dimension)) + 1j * rng.normal(size=(dimension, dimension))
    return (matrix + matrix.conj().T) / 2


def random_state(rng, dimension):
    vector = rng.normal(size=dimension) + 1j * rng.normal(size=dimension)
    return vector / np.linalg.norm(vector)


def qnode(circuit, measure, device="esd.mixed", **options):
    """``measure`` is an observable for ``expval``, or a function that returns measurements."""

    def function(*args):
        circuit(*args)
        return qml.expval(measure) if isinstance(measure, qml.operation.Operator) else measure()

    return qml.QNode(function, qml.device(device) if isinstance(device, str) else device, **options)


def state_of(circuit, wires, *args, noise=None):
    """ρ from ``default.mixed``."""
    node = qnode(circuit, lambda: qml.density_matrix(wires), "default.mixed")
    return np.asarray((qml.add_noise(node, noise) if noise else node)(*args))


def purified(rho, n):
    power = np.linalg.matrix_power(rho, n)
    return power / np.trace(power, axis1=-2, axis2=-1)[..., None, None]


def mitigated(rho, observable, wires, n):
    """Tr[ρⁿO]/Tr[ρⁿ]."""
    return np.trace(
        purified(rho, n) @ qml.matrix(observable, wire_order=wires), axis1=-2, axis2=-1
    ).real


def slopes(function, point, step=1e-3):
    """The gradient by a five-point stencil, good to about 1e-11."""
    point = np.array(point, float)
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    columns = [
        sum(weight * np.asarray(function(point + k * step * unit)) for k, weight in stencil.items())
        for unit in np.eye(len(point))
    ]
    return np.stack(columns, axis=-1) / (12 * step)


def tapes_of(node, *args):
    return qml.workflow.construct_batch(node, level="user")(*args)[0]


def flat(results):
    """Nested results as one real vector that Autograd can follow."""
    if isinstance(results, tuple | list):
        return qml.math.concatenate([flat(result) for result in results])
    return qml.math.real(qml.math.reshape(results, (-1,)) * (1 + 0.5j))


def close(actual, expected, tolerance=1e-10):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, atol=tolerance, rtol=0, equal_nan=False)


def exact_counts(job, shots=10**12, readout=None):
    """From Qiskit's strict parser, which knows only the gates that the text defines.

    ``readout`` has each qubit's probabilities of reading 1 for 0, and 0 for 1.
    """
    from qiskit import qasm2

    matrices_of_gates = {}

    def counts(text):
        circuit = qasm2.loads(text, strict=True)
        state = _final_state(circuit, matrices_of_gates)
        qubits = [circuit.find_bit(one.qubits[0]).index for one in circuit if one.name == "measure"]
        table = state.probabilities(qubits)
        if readout is not None:
            matrices = [[[1 - up, down], [up, 1 - down]] for up, down in readout[qubits[::-1]]]
            table = reduce(np.kron, matrices, np.eye(1)) @ table
        return {f"{key:0{len(qubits)}b}": round(p * shots) for key, p in enumerate(table)}

    return list(map(counts, job.circuits))


def _final_state(circuit, matrices):
    """Qiskit's ``Statevector`` would work out a defined gate's matrix at each of its uses."""
    from qiskit.quantum_info import Operator, Statevector

    width = circuit.num_qubits
    state = np.eye(1, 2**width, dtype=complex).reshape((2,) * width)
    for one in circuit.remove_final_measurements(inplace=False):
        if one.name == "barrier":
            continue
        if (key := (one.name, *one.params)) not in matrices:
            matrices[key] = Operator(one.operation).data
        axes = [width - 1 - circuit.find_bit(qubit).index for qubit in one.qubits[::-1]]
        order = axes + [axis for axis in range(width) if axis not in axes]
        state = matrices[key] @ state.transpose(order).reshape(2 ** len(axes), -1)
        state = state.reshape((2,) * width).transpose(np.argsort(order))
    return Statevector(state.ravel())
