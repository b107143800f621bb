"""What ``qiskit.aer`` and ``qiskit.remote`` do to circuits that count on their qubits."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from ...basics.decomposition import decomposed
from ...basics.findings import Concern
from ...mitigation.experiment import Experiment
from ...mitigation.step import Step, Target

_USE_A_JOB = "prepare(qnode)(...).run(backend), which sends the circuits as they are"


@dataclass(frozen=True, eq=False)
class KeepQubits(Step):
    """After ``machine.compile`` or ``correct_readout``, Qiskit must neither place nor route."""

    device: Any

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        device = getattr(self.device, "target_device", self.device)
        backend = device.compile_backend or device.backend
        if getattr(backend, "coupling_map", None) is None:
            return experiment
        coupled = {frozenset(edge) for edge in backend.coupling_map.get_edges()}
        layout = _fixed_layout(device, backend, coupled)
        places = dict(zip(device.wires, layout or (), strict=False))
        if layout is None or (target.places_wires and any(w != q for w, q in places.items())):
            target.note(
                Concern.SETUP,
                f"{target.name} lets Qiskit move each circuit to other qubits",
                "That undoes machine.compile, and correct_readout would calibrate the wrong ones. "
                f"Use {_USE_A_JOB}, or create the device with optimization_level=0 and "
                "initial_layout=list(range(number of its wires)).",
            )
        if layout is not None:
            _refuse_routing(experiment, places, coupled, backend.name)
        return experiment


def _refuse_routing(
    experiment: Experiment, places: dict[Hashable, int], coupled: set[frozenset[int]], name: str
) -> None:
    ops = (op for section in experiment.sections for op in section.ops)
    for pair in dict.fromkeys(pair for op in ops for pair in _interacting(op)):
        if set(pair) <= places.keys() and frozenset(places[wire] for wire in pair) not in coupled:
            raise ValueError(
                f"A gate joins the wires {list(pair)}, which {name} does not couple. Qiskit would "
                "insert SWAPs, and read other qubits than correct_readout calibrates. Put "
                "@machine.compile under it, with machine = Machine.from_qiskit(backend)."
            )


def _interacting(op: Operator) -> Iterator[tuple[Hashable, Hashable]]:
    if isinstance(op, qml.Barrier | qml.Identity):
        return
    if len(op.wires) > 1 and op.has_decomposition and not isinstance(op, qml.CNOT | qml.CZ):
        yield from (pair for part in decomposed(op) for pair in _interacting(part))
    else:
        yield from combinations(op.wires, 2)


def _fixed_layout(device: Any, backend: Any, coupled: set[frozenset[int]]) -> list[int] | None:
    """The qubit of each wire, or None if that depends on the circuit."""
    from qiskit.transpiler import TranspilerError

    if hasattr(device, "transpile_args"):  # qiskit.aer, which never routes
        layout = device.transpile_args.get("initial_layout")
        return list(layout) if isinstance(layout, list | tuple | range) else None
    try:
        return _probed_layout(device, backend, coupled)
    except TranspilerError:  # its search fails on a map that is not connected
        return None


def _probed_layout(device: Any, backend: Any, coupled: set[frozenset[int]]) -> list[int] | None:
    """``qiskit.remote`` does not show its options, so it is given circuits that it would change."""
    from qiskit import QuantumCircuit

    def layout_of(circuit: QuantumCircuit) -> Any:
        (compiled,) = device.compile_circuits([circuit.measure_all(inplace=False)])
        return compiled.layout

    width = len(device.wires)
    probe = QuantumCircuit(width)
    layout = layout_of(probe).final_index_layout()
    pairs = [(a, b) for a, b in combinations(range(width), 2) if {layout[a], layout[b]} in coupled]
    if pairs:
        # A search for better qubits leaves the worst coupler, and a high level of optimisation
        # takes a SWAP out, to route again.
        probe.swap(*max(pairs, key=lambda pair: _error(backend, {layout[wire] for wire in pair})))
    elif width > 1:
        probe.cx(0, 1)  # which a search would put on neighbours
    probed = layout_of(probe)
    starts_there = probed.initial_index_layout(filter_ancillas=True) == layout
    ends_there = not pairs or probed.final_index_layout() == layout
    return layout if starts_there and ends_there else None


def _error(backend: Any, pair: set[int]) -> float:
    known = (
        figures.error
        for gates in backend.target.values()
        for qubits, figures in gates.items()
        if figures is not None and set(qubits or ()) == pair
    )
    return max(filter(None, known), default=0.0)


@dataclass(frozen=True, eq=False)
class PointToJobs(Step):
    """``qiskit.remote`` is a slow and dear way to a real machine."""

    device: Any

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        count = len(experiment.circuits)
        if count > 1 and self.device.service is not None:
            target.note(
                Concern.REMARK,
                f"{target.name} queues one job for each of these {count:,} circuits, and measures "
                "every qubit",
                f"Use {_USE_A_JOB}, in a few jobs.",
            )
        return experiment
