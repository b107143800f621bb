"""The circuits that the tutorials, tests and benchmarks share.

The paper's drawings give no gate-by-gate listing, so :func:`layers` is a reconstruction from its
text: it has the stated gates and their number, in an order of our own.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pennylane as qml
import rustworkx
import scipy.optimize
from pennylane.typing import TensorLike

from .basics.errors import check_choice
from .basics.workarounds import unrecorded
from .channels import Depolarizing
from .noise_models import ion_trap

__all__ = [
    "chain_angles",
    "classifier",
    "h2",
    "layers",
    "layers_angles",
    "molecule",
    "quench",
    "ring",
    "ring_epsilon",
    "ring_hamiltonian",
    "ring_optimum",
    "ring_ramp",
    "tfim",
    "tfim_angles",
    "tfim_hamiltonian",
]

_FIELDS = (-0.70983, -0.0517, 0.9065, -0.9265, 0.0950, -0.49597)
_COUPLING = 0.1
_BONDS = [(site, (site + 1) % 6) for site in range(6)]
_TFIM_ANGLES = {
    4: [
        (-0.378467, -1.366424),
        (-0.768659, -0.937024),
        (-0.449525, -0.544136),
        (-0.586198, -0.417976),
    ],
    6: [
        (-0.32801, -1.456925),
        (-0.791905, -1.35253),
        (-0.971923, -1.197202),
        (-0.905096, -0.894505),
        (-0.680263, -0.709853),
        (-0.602656, -0.324256),
    ],
}


def layers_angles(n_qubits: int, n_layers: int = 10, seed: int = 0) -> np.ndarray:
    """Angles for :func:`layers`, uniform in [−π, π]."""
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, n_qubits * (1 + 3 * n_layers))


def layers(angles: TensorLike, n_qubits: int, epsilon: float = 0.005) -> None:
    """The circuit of Fig. 2: ``RY`` on each qubit, then layers of ``IsingXX``, ``RZ`` and ``RY``.

    The ``IsingXX`` gates act on the even pairs of a ring, then on the odd ones. Each is followed by
    ``Depolarizing(epsilon)``, and each one-qubit gate by a tenth of that.
    """
    n_layers, left_over = divmod(len(angles) - n_qubits, 3 * n_qubits)
    if n_qubits < 2 or n_layers < 0 or left_over:
        raise ValueError(
            f"layers takes two or more qubits and n_qubits × (1 + 3 × layers) angles, but has "
            f"{n_qubits} qubits and {len(angles)} angles. layers_angles makes them."
        )
    qubits: list[tuple[int, ...]] = [(qubit,) for qubit in range(n_qubits)]
    pairs = [(a, (a + 1) % n_qubits) for parity in (0, 1) for a in range(parity, n_qubits, 2)]
    rows: list[tuple[Any, Any]] = [
        (qml.RY, qubits),
        *[(qml.IsingXX, pairs), (qml.RZ, qubits), (qml.RY, qubits)] * n_layers,
    ]
    gates = [(gate, wires) for gate, places in rows for wires in places]
    for index, (gate, wires) in enumerate(gates):
        gate(angles[index], wires)
        if epsilon:
            Depolarizing(epsilon if len(wires) == 2 else epsilon / 10, wires)


def ring_hamiltonian() -> qml.operation.Operator:
    """The spin ring of Fig. 4: Σ ωₖZₖ + 0.1 Σ (XX + YY + ZZ) on six sites."""
    with unrecorded():
        bonds = [pauli(a) @ pauli(b) for a, b in _BONDS for pauli in (qml.X, qml.Y, qml.Z)]
        return qml.dot([*_FIELDS, *[_COUPLING] * len(bonds)], [*map(qml.Z, range(6)), *bonds])


def ring(parameters: TensorLike, epsilon: float = 0.0, native: bool = False) -> None:
    """The variational Hamiltonian ansatz for :func:`ring_hamiltonian`, under ion-trap noise.

    Args:
        parameters: One row (γ, β) for each layer; the paper has 20.
        epsilon: The rate of :func:`~pennylane_esd.noise_models.ion_trap`.
        native: Build YY and ZZ from XX and noisy rotations, as the paper does.
    """
    (add_noise,) = ion_trap(epsilon).model_map.values()

    def apply(gate: type, angle: TensorLike, *targets: Any) -> None:
        for wires in targets:
            op = gate(angle, wires)
            if epsilon:
                add_noise(op)

    for site in np.flatnonzero(np.array(_FIELDS) > 0).tolist():
        qml.X(site)  # the ground state of the fields alone
    for layer in range(len(parameters)):
        angle, beta = 2 * _COUPLING * parameters[layer, 0], parameters[layer, 1]
        for bond in _BONDS:
            apply(qml.IsingXX, angle, bond)
            for direct, rotation in ((qml.IsingYY, qml.RZ), (qml.IsingZZ, qml.RY)):
                if native:
                    apply(rotation, np.pi / 2, *bond)
                apply(qml.IsingXX if native else direct, angle, bond)
            for rotation in (qml.RY, qml.RZ) if native else ():
                apply(rotation, -np.pi / 2, *bond)
        for site, field in enumerate(_FIELDS):
            apply(qml.RZ, 2 * field * beta, site)


def ring_epsilon(xi: float, n_layers: int = 20, native: bool = False) -> float:
    """The ``epsilon`` at which the error probabilities in :func:`ring` sum to ξ."""
    tape = qml.tape.make_qscript(ring)(np.zeros((1, 2)), 0.1, native)
    layer = sum(op.data[0] for op in tape.operations if isinstance(op, qml.operation.Channel))
    return 0.1 * xi / (layer * n_layers)


def ring_ramp(n_layers: int = 20) -> np.ndarray:
    """Parameters for :func:`ring` that turn the coupling on adiabatically."""
    return np.stack([(np.arange(n_layers) + 0.5) / n_layers, np.ones(n_layers)], axis=1)


def ring_optimum(n_layers: int = 20, steps: int = 100) -> np.ndarray:
    """Parameters for :func:`ring` after ``steps`` of BFGS from the ramp, without noise."""
    return _train_ring(n_layers, steps).copy()


@cache
def _train_ring(n_layers: int, steps: int) -> np.ndarray:
    hamiltonian = ring_hamiltonian()

    @qml.qnode(qml.device("esd.mixed"))
    def energy(flat: TensorLike) -> Any:
        ring(flat.reshape(-1, 2))
        return qml.expval(hamiltonian)

    gradient = qml.grad(energy, argnums=0)

    def with_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = gradient(flat)
        return float(gradient.forward), slopes

    options = {"maxiter": steps, "gtol": 1e-7}
    start = ring_ramp(n_layers).ravel()
    return scipy.optimize.minimize(
        with_gradient, start, jac=True, method="BFGS", options=options
    ).x.reshape(-1, 2)


@cache
def molecule(name: str) -> qml.operation.Operator:
    """The Hamiltonian of ``"h2"`` (4 qubits, 15 terms) or frozen-core ``"lih"`` (10 and 276)."""
    check_choice("name", name, ("h2", "lih"))
    symbols, bohr, orbitals = (["H", "H"], 1.4, 2) if name == "h2" else (["Li", "H"], 3.0, 5)
    with unrecorded():
        atoms = qml.qchem.Molecule(symbols, np.array([[0, 0, 0], [0, 0, bohr]]))
        active = {"active_electrons": 2, "active_orbitals": orbitals}
        return qml.qchem.molecular_hamiltonian(atoms, **active)[0]


def h2(theta: TensorLike) -> None:
    """The Hartree–Fock state of H₂, and a double excitation in one- and two-qubit gates."""
    qml.BasisState(np.array([1, 1, 0, 0]), wires=range(4))
    qml.DoubleExcitation.compute_decomposition(theta, wires=range(4))


def tfim_hamiltonian(n_qubits: int, field: float = 1.0) -> qml.operation.Operator:
    """The transverse-field Ising model on an open chain: −Σ ZZ − ``field`` · Σ X."""
    return _ising_hamiltonian(range(n_qubits), list(pairwise(range(n_qubits))), field)


def chip(angles: TensorLike, edges: Sequence[tuple[int, int]]) -> None:
    """:func:`tfim` on any graph, whose ``edges`` are put into rounds that share no qubit."""
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list([(int(a), int(b)) for a, b in edges])
    is_bipartite = rustworkx.is_bipartite(graph)
    colour = (
        rustworkx.graph_bipartite_edge_color if is_bipartite else rustworkx.graph_greedy_edge_color
    )
    round_of = colour(graph)
    in_rounds = [edges[index] for index in sorted(range(len(edges)), key=round_of.__getitem__)]
    _ising(angles, _sites(edges), in_rounds)


def chip_angles() -> np.ndarray:
    """Two layers of :func:`chip`, near the ground state of a heavy-hex graph at the field 2.5."""
    return np.array([-0.187069, -1.331303, -0.340645, -0.587579])


def chip_hamiltonian(
    edges: Sequence[tuple[int, int]], field: float = 2.5
) -> qml.operation.Operator:
    """The transverse-field Ising model on a graph: −Σ ZZ − ``field`` · Σ X."""
    return _ising_hamiltonian(_sites(edges), edges, field)


def _sites(edges: Sequence[tuple[int, int]]) -> list[int]:
    return np.unique(edges).tolist()


def _ising_hamiltonian(
    sites: Sequence[int], edges: Sequence[tuple[int, int]], field: float
) -> qml.operation.Operator:
    with unrecorded():
        terms = [qml.Z(first) @ qml.Z(second) for first, second in edges]
        weights = [-1.0] * len(edges) + [-float(field)] * len(sites)
        return qml.dot(weights, [*terms, *map(qml.X, sites)])


def tfim_angles(n_qubits: int) -> np.ndarray:
    """Angles at which :func:`tfim` is the ground state, for 4 or 6 qubits."""
    if n_qubits not in _TFIM_ANGLES:
        raise ValueError(f"The angles are known for 4 and 6 qubits, but not for {n_qubits!r}.")
    return np.array(_TFIM_ANGLES[n_qubits]).ravel()


def chain_angles() -> np.ndarray:
    """Three layers of :func:`tfim` that are near the ground state at ``field=2``, at any length."""
    return np.array([-0.211259, -1.443035, -0.489463, -1.236679, -0.458992, -0.489114])


def tfim(angles: TensorLike, n_qubits: int) -> None:
    """An ansatz for :func:`tfim_hamiltonian`: Hadamards, then a layer for each two angles.

    A layer (g, b) is ``IsingZZ(g)`` on the even bonds, then on the odd ones, then ``RX(b)`` on each
    qubit. It has no noise.
    """
    _ising(angles, range(n_qubits), _even_then_odd(n_qubits))


def quench(n_qubits: int = 4, n_layers: int = 6) -> None:
    """Layers of :func:`tfim`, each (0.5, 0.3), on all zeros. It is no eigenstate."""
    for _ in range(n_layers):
        _ising_layer(0.5, 0.3, range(n_qubits), _even_then_odd(n_qubits))


def _even_then_odd(n_qubits: int) -> list[tuple[int, int]]:
    bonds = list(pairwise(range(n_qubits)))
    return bonds[::2] + bonds[1::2]


def _ising(angles: TensorLike, sites: Sequence[int], edges: Sequence[tuple[int, int]]) -> None:
    for site in sites:
        qml.H(site)
    for index in range(0, len(angles), 2):
        _ising_layer(angles[index], angles[index + 1], sites, edges)


def _ising_layer(
    coupling: TensorLike, field: TensorLike, sites: Sequence[int], edges: Sequence[tuple[int, int]]
) -> None:
    for edge in edges:
        qml.IsingZZ(coupling, edge)
    for site in sites:
        qml.RX(field, site)


def classifier(inputs: TensorLike, weights: TensorLike) -> None:
    """``RY`` of the inputs, then for each row of weights a noisy ring of ``CNOT`` and ``RY``.

    The last axis of both runs over the qubits. A further axis of ``inputs`` is a batch.
    """
    n_layers, n_qubits = qml.math.shape(weights)
    for qubit in range(n_qubits):
        qml.RY(inputs[..., qubit], qubit)
    for layer in range(n_layers):
        for qubit in range(n_qubits):
            qml.CNOT([qubit, (qubit + 1) % n_qubits])
            qml.DepolarizingChannel(0.01, (qubit + 1) % n_qubits)
        for qubit in range(n_qubits):
            qml.RY(weights[layer, qubit], qubit)
