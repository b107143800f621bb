"""``machine.compile`` beside Qiskit's ``transpile`` at level 2: two-qubit gates, and time."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import networkx
import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import Machine, workloads

from .rows import Row, agree, seconds, verdict

_SEEDS_OF_QISKIT = 4  # it gets its best, and the time of one
_RANDOM_CIRCUITS = 50
_CHECKED_WIRES = 12
_GATES = {
    qml.H: library.HGate,
    qml.X: library.XGate,
    qml.S: library.SGate,
    qml.T: library.TGate,
    qml.SX: library.SXGate,
    qml.RX: library.RXGate,
    qml.RY: library.RYGate,
    qml.RZ: library.RZGate,
    qml.CNOT: library.CXGate,
    qml.CZ: library.CZGate,
    qml.CY: library.CYGate,
    qml.ISWAP: library.iSwapGate,
    qml.SWAP: library.SwapGate,
    qml.IsingXX: library.RXXGate,
    qml.IsingYY: library.RYYGate,
    qml.IsingZZ: library.RZZGate,
    qml.CRY: library.CRYGate,
    qml.ControlledPhaseShift: library.CPhaseGate,
    qml.Toffoli: library.CCXGate,
}


class Result(NamedTuple):
    gates: int
    seconds: float


@cache
def _backend(name: str):
    return getattr(fake_provider, "Fake" + name.replace("Guadalupe", "GuadalupeV2"))()


def _xy() -> None:
    qml.X(0)
    qml.X(2)
    for bond in [(0, 1), (2, 3), (1, 2)] * 3:
        qml.IsingXX(0.25, bond)
        qml.IsingYY(0.25, bond)


def _ghz() -> None:
    qml.RY(np.pi / 2, 0)
    for bond in pairwise(range(6)):
        qml.CNOT(bond)


def good_couplers(name: str) -> networkx.Graph:
    """The largest connected piece under 2% error, between qubits that misread under 10%."""
    machine = Machine.from_qiskit(_backend(name))
    gates = next(machine.gates[kind] for kind in ("CZ", "CNOT", "ECR") if kind in machine.gates)
    reads_well = np.mean(machine.readout, axis=1) < 0.1
    graph = networkx.Graph(
        pair for pair, gate in gates.items() if gate.error < 0.02 and reads_well[list(pair)].all()
    )
    return graph.subgraph(max(networkx.connected_components(graph), key=len))


def _patch(name: str, size: int | None, rng: np.random.Generator) -> list[tuple[int, int]]:
    """The bonds of a connected patch, under shuffled labels."""
    graph = good_couplers(name)
    qubits = {int(rng.choice(sorted(graph)))} if size else set(graph)
    while len(qubits) < (size or 0):
        qubits.add(int(rng.choice(sorted(networkx.node_boundary(graph, qubits)))))
    label = dict(zip(sorted(qubits), rng.permutation(len(qubits)).tolist(), strict=True))
    return [(label[a], label[b]) for a, b in sorted(graph.subgraph(qubits).edges)]


def _on_a_patch(size: int | None) -> Callable[[], None]:
    bonds = _patch("Fez", size, np.random.default_rng(0))
    wires = sorted({wire for bond in bonds for wire in bond})

    def circuit() -> None:
        for wire in wires:
            qml.H(wire)
        for coupling, field in workloads.chip_angles().reshape(-1, 2).tolist():
            for bond in bonds:
                qml.IsingZZ(coupling, bond)
            for wire in wires:
                qml.RX(field, wire)

    return circuit


def _random(name: str, seed: int, fits: bool, swaps: bool) -> Callable[[], None]:
    """On 2 to 10 qubits. A third of the angles are multiples of π/2."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2 if fits else 4, 11))
    bonds = _patch(name, size, rng) if fits else list(networkx.complete_graph(size).edges)
    kinds = [kind for kind in _GATES if kind.num_wires <= 2 and (swaps or kind is not qml.SWAP)]
    gates = []
    for kind in rng.choice(kinds, 12 * size):
        wires = rng.permutation(bonds[rng.integers(len(bonds))])[: kind.num_wires].tolist()
        is_special = rng.random() < 1 / 3
        angle = np.pi / 2 * int(rng.integers(-2, 3)) if is_special else rng.uniform(-3, 3)
        gates.append((kind, [angle] * kind.num_params, wires))
    return lambda: [kind(*angles, wires=wires) for kind, angles, wires in gates]


def _ours(circuit: Callable, name: str) -> Result:
    """The first call for a machine, which finds nothing remembered."""
    machine = Machine.from_qiskit(_backend(name))
    ops = qml.tape.make_qscript(circuit)().operations
    wires = qml.tape.QuantumScript(ops).wires
    is_checked = len(wires) <= _CHECKED_WIRES
    tape = qml.tape.QuantumScript(ops, [qml.sample(wires=wires)], shots=1)
    start = perf_counter()
    (compiled,), _ = machine.compile(tape)
    taken = perf_counter() - start
    if is_checked:
        exact = (
            one.copy(measurements=[qml.probs(one.measurements[0].wires)], shots=None)
            for one in (tape, compiled)
        )
        agree(*qml.execute(list(exact), qml.device("default.qubit")), 1e-8)
    return Result(sum(len(op.wires) == 2 for op in compiled.operations), taken)


def _of_qiskit(circuit: Callable, name: str) -> Result:
    tape = qml.tape.make_qscript(circuit)()
    (tape,), _ = qml.transforms.decompose(tape, gate_set={*_GATES, qml.GlobalPhase})
    given = QuantumCircuit(len(tape.wires))
    for op in tape.operations:
        if op.wires:
            given.append(_GATES[type(op)](*map(float, op.data)), tape.wires.indices(op.wires))
    start = perf_counter()
    compiled = [
        transpile(given, _backend(name), optimization_level=2, seed_transpiler=seed)
        for seed in range(_SEEDS_OF_QISKIT)
    ]
    taken = (perf_counter() - start) / _SEEDS_OF_QISKIT
    return Result(min(one.num_nonlocal_gates() for one in compiled), taken)


def _row(work: str, name: str, circuits: list[Callable], has_target: bool) -> Row:
    ours, theirs = (np.array([one(c, name) for c in circuits]) for one in (_ours, _of_qiskit))
    more, fewer = (int(np.sum(sign * (ours - theirs)[:, 0] > 0)) for sign in (1, -1))
    return (
        work,
        name,
        f"{ours[:, 0].sum():,.0f}",
        f"{theirs[:, 0].sum():,.0f}",
        f"{fewer} / {more}" if len(circuits) > 1 else "",
        seconds(ours[:, 1].mean()),
        seconds(theirs[:, 1].mean()),
        verdict("no more gates", not (has_target and more)),
    )


def compiling() -> Iterator[Row]:
    """The compiler"""
    yield (
        "Circuit",
        "Machine",
        "Two-qubit gates",
        "Qiskit's",
        "Circuits with fewer / more",
        "Time",
        "Qiskit's",
        "Target",
    )
    _row("", "Guadalupe", [lambda: qml.QFT(range(3))], False)  # both import what they need
    inputs = np.random.default_rng(0).uniform(-1, 1, (5, 6))
    for work, name, circuit in [
        ("`xy-4`", "Guadalupe", _xy),
        ("`tfim-4`", "Guadalupe", lambda: workloads.tfim(workloads.tfim_angles(4), 4)),
        ("`tfim-6`", "Guadalupe", lambda: workloads.tfim(workloads.tfim_angles(6), 6)),
        ("`quench-4`", "Guadalupe", workloads.quench),
        ("`qaoa-6`", "Guadalupe", lambda: workloads.tfim([0.7, -1.1, 1.2, -0.6], 6)),
        ("`ghz-6`", "Guadalupe", _ghz),
        ("`drift-30`", "Fez", lambda: workloads.tfim([0.12, 0.15] * 12, 30)),
        ("`chain-40`", "Fez", lambda: workloads.tfim(workloads.chain_angles(), 40)),
        ("`chain-100`", "Marrakesh", lambda: workloads.tfim(workloads.chain_angles(), 100)),
        ("A patch of 75 qubits", "Fez", _on_a_patch(75)),
        ("`chip`, 150 qubits", "Fez", _on_a_patch(None)),
        ("`layers-12`", "Guadalupe", lambda: workloads.layers(workloads.layers_angles(12), 12, 0)),
        ("`h2`, routed", "Guadalupe", lambda: workloads.h2(0.2)),
        ("`h2`, routed", "Torino", lambda: workloads.h2(0.2)),
        (
            "`layers-4`, routed",
            "Guadalupe",
            lambda: workloads.layers(workloads.layers_angles(4), 4, 0),
        ),
        ("`ring-6`, routed", "Guadalupe", lambda: workloads.ring(workloads.ring_ramp())),
        ("`classifier-6`, routed", "Guadalupe", lambda: _without_channels(inputs)),
    ]:
        yield _row(work, name, [circuit], True)
    for kind, name, fits, swaps in [
        ("that fit", "Guadalupe", True, False),
        ("that fit", "Torino", True, False),
        ("that fit", "Brisbane", True, False),
        ("that fit, with `SWAP` gates", "Guadalupe", True, True),
        ("that need routing", "Guadalupe", False, True),
    ]:
        circuits = [_random(name, seed, fits, swaps) for seed in range(_RANDOM_CIRCUITS)]
        yield _row(f"{len(circuits)} random circuits {kind}", name, circuits, fits)


def _without_channels(angles: np.ndarray) -> None:
    with qml.QueuingManager.stop_recording():
        tape = qml.tape.make_qscript(workloads.classifier)(angles[0], angles[1:])
    for op in tape.operations:
        if not isinstance(op, qml.operation.Channel):
            qml.apply(op)
