"""Whole chips: windows against twirled ZNE at its best, on the emulator."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple

import networkx
import numpy as np
import pennylane as qml
import rustworkx
from qiskit_ibm_runtime import fake_provider

from pennylane_esd import (
    Machine,
    ReadoutCalibration,
    Shadows,
    correct_readout,
    esd,
    estimate,
    mitigate,
    twirl,
    workloads,
    zne,
)

from .baseline import FACTORS, best_fit
from .compiling import good_couplers
from .protocols import SHOTS, gain_text
from .rows import Row, gigabytes, seconds, timed, verdict

_FOR_READOUT = 40_000  # shots, twice
_PREVIEW = 4000  # shots that show the spread
_RUNS = 3

# Each benchmark's worker would repeat what the manual says of these rows.
warnings.filterwarnings("ignore", "The shots of this circuit .* are approximate")


def pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


class Chip(NamedTuple):
    """A ``size`` takes only so many qubits around the middle of the graph."""

    name: str
    calibration: str | None
    angles: tuple[float, ...] = tuple(workloads.chip_angles())
    field: float = 2.5
    size: int | None = None

    @property
    def machine(self) -> Machine:
        return _machine(self.calibration)

    @property
    def edges(self) -> list[tuple[int, int]]:
        return edges_of(self.calibration, self.size)

    def node(self, device, shots=None, observable=None) -> qml.QNode:
        if observable is None:
            observable = workloads.chip_hamiltonian(self.edges, self.field)

        @qml.qnode(device, shots=shots)
        def energy():
            workloads.chip(self.angles, self.edges)
            return qml.expval(observable)

        return energy

    def compiled(self, shots=None, observable=None) -> qml.QNode:
        return self.machine.compile(self.node(self.machine.device(seed=0), shots, observable))

    def in_windows(self, size: int, shots: int | None = None) -> qml.QNode:
        node = self.node(self.machine.device(seed=0), shots and shots - 2 * _FOR_READOUT)
        node = esd(node, 4, scheme=Shadows(window=size), shot_split="auto")
        return correct_readout(twirl(self.machine.compile(node)), shots=shots and _FOR_READOUT)


FEZ = Chip("`chip` on Fez", "Fez")
# The angles of the weaker field and of the square were chosen for a low energy too.
CHIPS = (
    FEZ,
    Chip("`chip` on Marrakesh", "Marrakesh"),
    Chip("Fez at the field 1.7", "Fez", (-0.2606, -1.3088, -0.4703, -0.5967), 1.7),
    Chip("45 qubits of Fez, far from the ground state", "Fez", (0.5, 0.3) * 2, size=45),
    Chip("3 × 5 square at the field 4", None, (-0.122, -1.3388, -0.2206, -0.5981), 4.0),
)


@cache
def fake(calibration: str):
    return getattr(fake_provider, f"Fake{calibration}")()


@cache
def _machine(calibration: str | None) -> Machine:
    if calibration:
        return Machine.from_qiskit(fake(calibration), coherent=0.2)
    gates = {"RZ": 0, "SX": 3e-4, "X": 3e-4, "CZ": 0.005}
    return Machine(15, gates, couplings=edges_of(None), readout=0.01, coherent=0.2)


@cache
def edges_of(calibration: str | None, size: int | None = None) -> list[tuple[int, int]]:
    if calibration is None:
        return list(rustworkx.generators.grid_graph(3, 5).edge_list())
    graph = good_couplers(calibration)
    distances = networkx.shortest_path_length(graph, sorted(graph)[len(graph) // 2])
    kept = sorted(sorted(graph), key=distances.get)[:size]
    return sorted(tuple(sorted(edge)) for edge in graph.subgraph(kept).edges)


@cache
def _exact(chip: Chip) -> float:
    return float(chip.node(qml.device("esd.mixed"))())


def _baseline(chip: Chip) -> tuple[float, str]:
    """It has the mean over all twirls, and the true readout errors."""
    terms = workloads.chip_hamiltonian(chip.edges, chip.field).terms()
    bases = [[w * op for w, op in zip(*terms, strict=True) if len(op.wires) == n] for n in (1, 2)]
    known = ReadoutCalibration(dict(enumerate(chip.machine.readout)))
    centres, spreads = [], []
    for observable in (qml.sum(*own) for own in bases):
        exact, sampled = (
            zne(chip.compiled(n, observable), FACTORS.tolist()) for n in (None, _PREVIEW)
        )
        centres.append(estimate(correct_readout(twirl(exact)))().fits[0].points)
        preview = estimate(correct_readout(sampled, calibration=known))().fits[0]
        spreads.append(np.sqrt(_PREVIEW) * preview.stderr)
    return best_fit(
        np.array(centres), np.array(spreads), _exact(chip), SHOTS, np.random.default_rng(0)
    )


def _biases(chip: Chip) -> list[float]:
    """At endless shots and twirls: of the corrected readout alone, and of windows of 3 and 4."""
    in_windows = estimate(chip.in_windows(4))()
    raw = correct_readout(twirl(chip.compiled()))()
    values = raw, in_windows.value - in_windows.window_shift, in_windows.value
    return [value - _exact(chip) for value in values]


def one_value(chip: Chip) -> Callable[[], tuple[float, float, int]]:
    def run() -> tuple[float, float, int]:
        result = estimate(chip.in_windows(4, SHOTS))()
        return result.value - _exact(chip), result.stderr, result.circuits

    _exact(chip)
    return run


def _row(chip: Chip) -> Row:
    (baseline, fit), biases = _baseline(chip), _biases(chip)
    miss, stderr, circuits = one_value(chip)()
    error = np.hypot(biases[-1], stderr)
    return (
        *(chip.name, str(len(np.unique(chip.edges))), f"{_exact(chip):.7g}"),
        *(f"{bias:+.2g}" for bias in biases),
        *(f"{miss:+.2g} ± {stderr:.2g} ({circuits:,})", f"{error:.2g}", f"{baseline:.2g} ({fit})"),
        gain_text(baseline / error),
        verdict("≥ 4×", baseline / error >= 4) if chip == FEZ else "",
    )


def whole_chips() -> Iterator[Row]:
    """Whole chips against twirled ZNE"""
    yield (
        *("Circuit", "Qubits", "Noiseless", "Bias of readout alone", "Of k = 3", "Of k = 4"),
        *(
            "One run's miss (circuits)",
            "Error at k = 4",
            "Twirled ZNE at its best",
            "Gain",
            "Target",
        ),
    )
    with pool() as workers:
        yield from workers.map(_row, CHIPS)


def _blind_run(chip: Chip, seed: int) -> tuple[float, float, str]:
    result = mitigate(chip.node(qml.device("null.qubit")), chip.machine, shots=SHOTS, seed=seed)()
    return result.value - _exact(chip), result.error, result.protocol.name


def blind_chip() -> Iterator[Row]:
    """`mitigate` on a whole chip"""
    yield "Circuit", "It picks", "Its misses", "Its stated errors", "Gain", "Target"
    with pool() as workers:
        runs, future = (
            workers.map(partial(_blind_run, FEZ), range(_RUNS)),
            workers.submit(_baseline, FEZ),
        )
        (misses, errors, choices), (baseline, _) = zip(*runs, strict=True), future.result()
    gain = baseline / np.sqrt(np.mean(np.square(misses)))
    yield (
        *(FEZ.name, "; ".join(dict.fromkeys(choices)), ", ".join(f"{one:+.2g}" for one in misses)),
        *(", ".join(f"{error:.2g}" for error in errors), gain_text(gain)),
        verdict(
            "≥ 3×, and it covers", gain >= 3 and np.all(np.abs(misses) < 1.96 * np.array(errors))
        ),
    )


def chip_time() -> Iterator[Row]:
    """The time of one value at k = 4, from 10⁶ shots"""
    yield (
        "Qubits of Fez",
        "Windows",
        "Compiling",
        "One value",
        "Peak memory",
        "For a window",
        "Target",
    )
    first = None
    for chip in (FEZ._replace(size=size) for size in (30, 75, 150)):
        graph = rustworkx.PyGraph()
        graph.extend_from_edge_list(chip.edges)
        windows, node, start = (
            len(rustworkx.connected_subgraphs(graph, 4)),
            chip.compiled(),
            perf_counter(),
        )
        (tape, *_), _ = qml.workflow.construct_batch(node)()
        compiling, timing = perf_counter() - start, timed(one_value, chip)
        assert sum(op.name == "CZ" for op in tape.operations) == 4 * len(chip.edges)  # no SWAP
        each = np.array([timing.first, timing.peak]) / windows
        first = each if first is None else first
        is_met = compiling < 10 and timing.first < 300 and timing.peak < 4e9 and all(each <= first)
        yield (
            *(str(chip.size), str(windows), seconds(compiling), seconds(timing.first)),
            *(gigabytes(timing.peak), f"{seconds(each[0])}, {each[1] / 1e6:.1f} MB"),
            verdict("< 10 s, < 300 s, < 4 GB, no more for a window", is_met),
        )
