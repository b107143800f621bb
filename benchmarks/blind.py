"""``mitigate`` on a stand-in that has drifted, against twirled ZNE at its best."""

import contextlib
import io
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime import fake_provider
from scipy.stats import gmean

from pennylane_esd import MitigationWarning, mitigate

from .baseline import best_zne, best_zne_on_a_line
from .blind_circuits import Problem, fresh_problems, workload_problems
from .chain_stand_in import ChainStandIn, DeepChainStandIn
from .protocols import SHOTS, gain_text
from .rows import Row, verdict
from .stand_in import StandIn
from .stand_in_backend import StandInBackend

_LEVEL = 2  # of Qiskit's transpiler, for the baseline


class Suite(NamedTuple):
    """``runs`` are those of a small circuit. A long chain gets half as many."""

    problems: Callable[[], list[Problem]]
    axes: int
    runs: int
    miscalibrated: bool = False


class Run(NamedTuple):
    miss: float
    error: float
    choice: str


@cache
def _fake(machine: str):
    return getattr(fake_provider, f"Fake{machine}")()


def _stand_in(suite: Suite, index: int) -> StandIn:
    """A new one for each run, since a deep one remembers the draws that it has seen."""
    problem = suite.problems()[index]
    kind = DeepChainStandIn if problem.is_deep else ChainStandIn if problem.terms else StandIn
    return kind(_fake(problem.machine), 1.0, 0.2, suite.axes, True, suite.miscalibrated)


@cache
def _exact(suite: Suite, index: int) -> float:
    problem = suite.problems()[index]
    circuit = transpile(problem.circuit, basis_gates=["u", "cx", "rzz"], optimization_level=0)
    estimator = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    return float(estimator.run([(circuit, problem.observable)]).result()[0].data.evs)


def _baseline(suite: Suite, index: int) -> tuple[float, str]:
    problem, stand_in = suite.problems()[index], _stand_in(suite, index)
    measured = problem.circuit.measure_all(inplace=False)
    placed = transpile(measured, stand_in.backend, optimization_level=_LEVEL, seed_transpiler=0)
    layout = placed.layout.initial_index_layout(filter_ancillas=True)
    if problem.terms:
        known = problem.terms, _exact(suite, index)
        return best_zne_on_a_line(stand_in, problem.circuit, *known, layout, SHOTS, _LEVEL)
    paulis = problem.observable.paulis
    traceless = problem.observable[(paulis.x | paulis.z).any(axis=1)]
    return best_zne(stand_in, problem.circuit, traceless, SHOTS, layout, _LEVEL)


def run_of(suite: Suite, index: int, seed: int) -> Run:
    problem, backend = suite.problems()[index], StandInBackend(_stand_in(suite, index), seed)
    call = mitigate(
        problem.circuit, backend, observables=problem.observable, shots=SHOTS, seed=seed
    )
    with warnings.catch_warnings(record=True) as warned, contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("always", MitigationWarning)
        result = call()
    assert backend.shots == result.shots <= SHOTS
    assert result.holds or any(one.category is MitigationWarning for one in warned)
    choice = result.protocol.name.removesuffix(", twirled") if result.holds else "no method holds"
    return Run(result.value - _exact(suite, index), result.error, choice)


def _root_mean_square(numbers: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(numbers))))


def _scored(suite: Suite, has_targets: bool = True) -> Iterator[Row]:
    yield (
        *("Circuit", "Noiseless", "Twirled ZNE at its best", "`mitigate` picks", "Its real error"),
        *("Its stated error", "Gain", "Within 1.96 errors", "Worst, in errors", "Target"),
    )
    gains, overstatements, all_misses = {True: [], False: []}, [], []
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        pending = []
        for index, problem in enumerate(suite.problems()):
            seeds = range(suite.runs // (2 if problem.circuit.num_qubits > 10 else 1))
            runs = pool.map(partial(run_of, suite, index), seeds)
            pending.append((problem, pool.submit(_baseline, suite, index), runs))
        for index, (problem, future, runs) in enumerate(pending):
            (baseline, fit), (misses, errors, choices) = future.result(), zip(*runs, strict=True)
            real, stated, in_errors = (
                *map(_root_mean_square, (misses, errors)),
                abs(np.divide(misses, errors)),
            )
            gains[problem.is_near].append(baseline / real)
            overstatements.append(stated / max(real, baseline / 10))
            all_misses += in_errors.tolist()
            picks = "; ".join(f"{name} ({n}×)" for name, n in Counter(choices).most_common())
            yield (
                *(
                    problem.name,
                    f"{round(_exact(suite, index), 6) + 0:.5g}",
                    f"{baseline:.2g} ({fit})",
                    picks,
                ),
                *(f"{real:.2g}", f"{stated:.2g}", gain_text(baseline / real)),
                *(f"{np.sum(in_errors < 1.96)} of {len(misses)}", f"{in_errors.max():.1f}", ""),
            )
    near, elsewhere, overstated = gmean(gains[True]), gmean(gains[False]), gmean(overstatements)
    covered, worst = np.mean(np.less(all_misses, 1.96)), max(all_misses)
    is_met = covered >= 0.9 and worst <= 5 and overstated <= 3 and near >= 3 and elsewhere >= 0.5
    yield (
        *("**All**", "", "", "", "", f"{overstated:.2g} × the real one"),
        f"{gain_text(near)} near an eigenstate, {gain_text(elsewhere)} elsewhere",
        *(f"{covered:.0%} of {len(all_misses)}", f"{worst:.1f}"),
        verdict("≥ 90%, ≤ 5, ≤ 3×, gains ≥ 3× and 0.5×", is_met) if has_targets else "",
    )


WORKLOADS = Suite(workload_problems, axes=0, runs=8)


def blind_workloads() -> Iterator[Row]:
    """`mitigate` on the drifted stand-in"""
    return _scored(WORKLOADS)


def blind_fresh() -> Iterator[Row]:
    """`mitigate` on circuits and a calibration that have set no constant"""
    return _scored(Suite(fresh_problems, axes=2, runs=6))


def blind_miscalibrated() -> Iterator[Row]:
    """`mitigate` under errors that neither folds nor twirls reach"""
    return _scored(WORKLOADS._replace(runs=2, miscalibrated=True), has_targets=False)
