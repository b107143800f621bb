"""``mitigate`` beside IBM's Estimator with its own ZNE, on a fake backend at equal shots.

Only the newest runtime mitigates on a fake backend. So after ``make test-plugins``, run
``.venv-plugins/bin/python -m benchmarks.ibm_estimator``.
"""

from collections.abc import Iterator

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from pennylane_esd import mitigate

from .blind_circuits import Problem, workload_problems
from .rows import Row, print_table

SHOTS, RUNS = 300_000, 3
_FITS = ("exponential", "linear", "polynomial_degree_2")  # the first is IBM's default
_FACTORS = 3


def _of_ibm(problem: Problem, backend: FakeManilaV2, seed: int) -> list[float]:
    """Its stated error, and the value of each fit. Its readout takes as many shots as a basis."""
    circuit = transpile(problem.circuit, backend, optimization_level=3, seed_transpiler=0)
    n_bases = len(problem.observable.group_commuting(qubit_wise=True))
    options = {
        "default_shots": SHOTS // (_FACTORS * n_bases + 1),
        "resilience_level": 2,
        "resilience": {"zne": {"extrapolator": _FITS}},
        "simulator": {"seed_simulator": seed},
    }
    pub = circuit, problem.observable.apply_layout(circuit.layout)
    data = Estimator(backend, options).run([pub]).result()[0].data
    return [data.stds, data.evs, *data.evs_extrapolated[:, 0]]


def _summary(misses: np.ndarray, errors: np.ndarray) -> tuple[str, str]:
    real, stated = np.sqrt(np.mean([misses**2, errors**2], axis=1))
    return f"{real:.2g}", f"{stated:.2g}, {np.sum(abs(misses) < 1.96 * errors)} of {RUNS}"


def rows() -> Iterator[Row]:
    stated = "Stated, and runs within 1.96 of that"
    yield "Circuit", "IBM's error", stated, "With its best fit", "Error of `mitigate`", stated
    backend = FakeManilaV2()  # the Estimator measures all qubits, so a larger one is too much
    for problem in workload_problems():
        if problem.circuit.num_qubits > backend.num_qubits:
            continue
        exact = Statevector(problem.circuit).expectation_value(problem.observable).real
        errors, *values = np.transpose([_of_ibm(problem, backend, seed) for seed in range(RUNS)])
        default, *of_fits = np.array(values) - exact
        best = np.nanmin(np.sqrt(np.mean(np.square([default, *of_fits]), axis=1)))
        arguments = {"observables": problem.observable, "shots": SHOTS}
        ours = [mitigate(problem.circuit, backend, seed=s, **arguments)() for s in range(RUNS)]
        found = np.transpose([(result.value - exact, result.error) for result in ours])
        yield problem.name, *_summary(default, errors), f"{best:.2g}", *_summary(*found)


if __name__ == "__main__":
    print_table(rows())
