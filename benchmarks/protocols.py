"""What ``compare`` picks, scored on the stand-in against twirled ZNE at its best."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import fake_provider

import pennylane_esd
from pennylane_esd import Machine, compare, prepare, workloads

from .baseline import best_zne, ising
from .rows import Row, agree, verdict
from .stand_in import Program, StandIn

SHOTS = 1_000_000
RUNS, FEWER_RUNS = 20, 8
DRIFTS = (0.7, 1.3)
_BACKENDS = {"Guadalupe": "FakeGuadalupeV2", "Hanoi": "FakeHanoiV2", "Torino": "FakeTorino"}


class Case(NamedTuple):
    """A workload on a stand-in. ``shift`` is the standard deviation of a change of its angles."""

    machine: str
    workload: str
    coherent: float = 0.2
    axes: int = 0
    scale: float = 1.0
    shift: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.machine}, `{self.workload}`"


TFIM = [Case(machine, "tfim-4") for machine in _BACKENDS]
GUADALUPE = TFIM[0]
SIX, H2, QUENCH = (Case("Guadalupe", workload) for workload in ("tfim-6", "h2", "quench-4"))


@cache
def _backend(machine: str):
    backend = getattr(fake_provider, _BACKENDS[machine])()
    _check_against_aer(backend)
    return backend


def _check_against_aer(backend) -> None:
    circuit = ising(4, workloads.tfim_angles(4), plus=True).measure_all(inplace=False)
    native = transpile(circuit, backend, seed_transpiler=0)
    program, stand_in = Program.of_circuit(native), StandIn(backend)
    native.data = [one for one in native if one.name not in ("measure", "barrier")]
    native.save_probabilities(program.measured)
    noise = NoiseModel.from_backend(backend, readout_error=False)
    result = AerSimulator(method="density_matrix", noise_model=noise).run(native, shots=1).result()
    expected = stand_in.confusion(program.measured) @ result.data()["probabilities"]
    agree(stand_in.distributions([program])[0], expected, 1e-8)


def _stand_in(case: Case) -> StandIn:
    return StandIn(_backend(case.machine), case.scale, case.coherent, case.axes)


@cache
def _written_twice(workload: str, shift: float) -> tuple[qml.QNode, QuantumCircuit, SparsePauliOp]:
    """For PennyLane, and for the baseline in Qiskit, whose observable has no identity."""
    width = 4 if workload == "h2" else int(workload[-1])
    is_tfim = workload.startswith("tfim")
    angles = workloads.tfim_angles(width) if is_tfim else np.array([0.5, 0.3] * 6)
    angles = angles + np.random.default_rng(0).normal(0, shift, len(angles))
    if workload == "h2":
        gates, observable = qml.tape.make_qscript(workloads.h2)(0.226), workloads.molecule("h2")
        text = qml.to_openqasm(gates, wires=qml.wires.Wires(range(4)), measure_all=False)
        circuit = QuantumCircuit.from_qasm_str(text)
    else:
        gates, circuit = (
            qml.tape.make_qscript(workloads.tfim)(angles, width),
            ising(width, angles, is_tfim),
        )
        magnetisation = qml.dot([1 / width] * width, list(map(qml.Z, range(width))))
        observable = workloads.tfim_hamiltonian(width) if is_tfim else magnetisation

    @qml.qnode(qml.device("default.qubit"))
    def node():
        skipped = width * workload.startswith("quench")  # it starts without the Hadamards
        for gate in gates.operations[skipped:]:
            qml.apply(gate)
        return qml.expval(observable)

    terms = [
        ("".join(word.values()), list(word), weight)
        for word, weight in observable.pauli_rep.items()
        if word
    ]
    return node, circuit, SparsePauliOp.from_sparse_list(terms, width)


@cache
def _compared(machine: str, workload: str) -> pennylane_esd.Comparison:
    """With its defaults, so it knows the calibration and nothing else of the stand-in."""
    described = Machine.from_qiskit(_backend(machine))
    return compare(_written_twice(workload, 0.0)[0], described, SHOTS)()


def _table(case: Case) -> pennylane_esd.Comparison:
    return _compared(case.machine, case.workload)


@cache
def _error(row: pennylane_esd.Row, case: Case, runs: int = FEWER_RUNS) -> float:
    return error_on(_stand_in(case), row, _written_twice(case.workload, case.shift)[0], runs)


def error_on(stand_in: StandIn, row: pennylane_esd.Row, node: qml.QNode, runs: int) -> float:
    """Each run is a job with twirls and shots of its own."""
    rng, values = np.random.default_rng(0), []
    for seed in range(runs):
        job = prepare(row.apply(node, seed=seed))()
        assert sum(job.shots) <= SHOTS
        values.append(job.result(stand_in.counts(job.circuits, job.shots, rng), "qiskit").value)
    return float(np.sqrt(np.mean((np.array(values) - node()) ** 2)))


@cache
def _baseline(case: Case) -> tuple[float, str]:
    return best_zne(_stand_in(case), *_written_twice(case.workload, case.shift)[1:], SHOTS)


def _runs(case: Case) -> int:
    return FEWER_RUNS if case == SIX else RUNS


def _gain(row: pennylane_esd.Row, case: Case) -> float:
    return _baseline(case)[0] / _error(row, case)


def gain_text(gain: float) -> str:
    return f"{gain:.2g}×" if gain < 10 else f"{gain:.0f}×"


def against_zne() -> Iterator[Row]:
    """Against twirled ZNE"""
    yield (
        *("Machine, circuit", "Coherent share", "No mitigation", "Twirled ZNE at its best"),
        *("`compare` picks", "Its error", "Gain", "Target"),
    )
    shares = [(GUADALUPE._replace(coherent=share), least) for share, least in ((0.5, 0), (0, 5))]
    for case, least in [
        *((case, 5) for case in TFIM),
        (SIX, 4),
        (H2, 0),
        (QUENCH, 1 / 1.5),
        *shares,
    ]:
        table, (baseline, fit) = _table(case), _baseline(case)
        error = _error(table.best, case, _runs(case))
        yield (
            *(case.label, f"{case.coherent:g}", f"{_error(table['no mitigation'], case):.2g}"),
            *(
                f"{baseline:.2g} ({fit})",
                table.best.name,
                f"{error:.2g}",
                gain_text(baseline / error),
            ),
            verdict(f"≥ {least:.2g}×", baseline / error >= least) if least else "",
        )


def other_axes() -> Iterator[Row]:
    """Under other axes of the coherent errors"""
    others = (1, 2, 3)
    yield (
        *("Machine, circuit", "Gain without its twirls"),
        *(f"Gain, axes {axes}" for axes in others),
        "Target",
    )
    for case in TFIM:
        table = _table(case)
        untwirled = table[table.best.name.removesuffix(", twirled")]
        gains = [_gain(table.best, case._replace(axes=axes)) for axes in others]
        yield (
            *(case.label, gain_text(_gain(untwirled, case)), *map(gain_text, gains)),
            verdict("≥ 5×", min(gains) >= 5),
        )


def other_circuits() -> Iterator[Row]:
    """Chosen on one circuit, and scored on another"""
    yield "Chosen on", "Scored on", "Twirled ZNE at its best", "The choice's error", "Gain"
    for chosen, scored in [
        (GUADALUPE, GUADALUPE._replace(shift=0.05)),
        (GUADALUPE, GUADALUPE._replace(shift=0.15)),
        (GUADALUPE, GUADALUPE._replace(shift=1.0)),
        (GUADALUPE, SIX),
        (QUENCH, QUENCH._replace(shift=0.15)),
    ]:
        best = _table(chosen).best
        name = f"its angles ± {scored.shift:g}" if scored.shift else f"`{scored.workload}`"
        errors = f"{_baseline(scored)[0]:.2g}", f"{_error(best, scored):.2g}"
        yield chosen.label, name, *errors, gain_text(_gain(best, scored))


def scalable_schemes() -> Iterator[Row]:
    """`Echo`, which scales"""
    yield "Machine, circuit", "Its best row", "Its error", "Gain"
    for case in (*TFIM, SIX, QUENCH):
        row = next(row for row in _table(case).rows if row.name.startswith("Echo"))
        yield case.label, row.name, f"{_error(row, case):.2g}", gain_text(_gain(row, case))


def predictions() -> Iterator[Row]:
    """How far `compare` can be trusted"""
    yield (
        *("Machine, circuit", "Predicted error", "Measured error"),
        *(f"Gain at {scale} × the rates" for scale in DRIFTS),
        "Target",
    )
    for case in (*TFIM, SIX, QUENCH):
        least, best = (1 / 1.5 if case == QUENCH else 1), _table(case).best
        measured = _error(best, case, _runs(case))
        gains = [_gain(best, case._replace(scale=scale)) for scale in DRIFTS]
        met = 0.5 < best.error / measured < 2 and min(gains) >= least
        yield (
            *(case.label, f"{best.error:.2g}", f"{measured:.2g}"),
            *map(gain_text, gains),
            verdict(f"within 2×, gain ≥ {least:.2g}×", met),
        )
