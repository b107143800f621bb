"""What an experiment would give, and with what variance, from exact distributions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ProbabilityMP
from pennylane.tape import QuantumScript

from ..basics.findings import Finding
from ..basics.workarounds import unrecorded
from ..error_bars import higher_orders
from ..error_bars.propagation import Linearised, variance_of
from ..error_bars.scatter import Scatter
from ..error_bars.tallies import Means, Previewed, Tables, Tally
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.notes import Notes
from .exact_runs import Emulator
from .previews import Previews

_MOST_SQUARED = 250  # strings in a sum whose square is measured exactly; a longer one is sampled
_SAMPLED = 50_000


class _Strings(Means):
    """Exact values of commuting strings. Their joint distribution may be far too large to hold."""

    def __init__(self, circuit: Circuit, result: Any) -> None:
        self.circuit = circuit
        means = np.array([circuit.outcome(result, None).values], float)
        super().__init__(means, [None] * means.size, False, circuit.shots.total_shots)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """As if the strings were independent."""
        assert self.shots
        return rng.normal(0, np.sqrt((1 - self.means**2).clip(0) / self.shots))

    def question(self, gradient: np.ndarray) -> QuantumScript:
        """The tape for the variance of their weighted sum, to be run in a batch with others."""
        pairs = zip(gradient.tolist(), self.circuit.measurements, strict=True)
        with unrecorded():
            if len(gradient) > _MOST_SQUARED:
                samples = [qml.sample(mp.obs) for mp in self.circuit.measurements]
                return QuantumScript(self.circuit.ops, samples, _SAMPLED)
            terms = [qml.s_prod(weight, mp.obs) for weight, mp in pairs]
            return QuantumScript(
                self.circuit.ops, [qml.var(qml.sum(*terms, qml.I(terms[0].wires[:1])))]
            )


def _exact(circuit: Circuit, result: Any, preview: Tally | None) -> Means:
    if not isinstance(circuit.measurements[0], ProbabilityMP):
        return _Strings(circuit, result)
    tables, shots = circuit.outcome(result, None).values, circuit.shots.total_shots
    return Tables(tables, shots) if preview is None else Previewed(tables, shots, preview)


class Prediction:
    """The one value of an experiment without its statistical noise, and the size of that noise.

    The ``previews`` may be those of another emulator, with about the same noise.
    """

    def __init__(self, emulator: Emulator, experiment: Experiment, previews: Previews) -> None:
        self._device = emulator.device
        self._multilinear = experiment.recipe.multilinear
        results, previewed = emulator.results(experiment), previews.of(experiment)
        tallies = [
            _exact(circuit, results[index], previewed.get(index))
            for index, circuit in enumerate(experiment.circuits)
        ]
        self._around = Linearised(experiment.recipe, tallies, lambda report: report.value)
        self._samples = emulator.results_of_draws(experiment)
        self.set_draws(
            [circuit.draws.count if circuit.draws else 1 for circuit in experiment.circuits]
        )
        self._known: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def value(self) -> float:
        return float(self._around.at(self._around.means))

    def set_shots(self, shots: Iterable[float]) -> None:
        for tally, count in zip(self._around.tallies, shots, strict=True):
            tally.shots = count

    def set_draws(self, draws: Sequence[int]) -> None:
        """An entry for each circuit, which counts if it is twirled."""
        tallies = self._around.tallies
        self._around.scatters = [
            Scatter.predicted(index, tallies[index].means.ravel(), samples, draws[index])
            for index, samples in self._samples.items()
        ]

    def by_circuit(self) -> np.ndarray:
        """What one shot of each circuit adds to the variance, to first order."""
        (gradient,) = self._around.gradients(self._around.means, 1)
        self._gradient = gradient
        if self._known is None or not np.allclose(gradient, self._known[0], rtol=1e-9, atol=0):
            self._known = gradient, self._variances(np.split(gradient, self._around.starts[1:-1]))
        return self._known[1]

    def _variances(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        pairs = list(zip(self._around.tallies, gradients, strict=True))
        questions = [tally.question(g) for tally, g in pairs if isinstance(tally, _Strings)]
        answers = iter(qml.execute(questions, self._device, diff_method=None) if questions else ())
        variances = []
        for tally, gradient in pairs:
            is_told = isinstance(tally, Tally)
            answer = np.sum(tally.deviations(gradient) ** 2) if is_told else next(answers)
            variances.append(np.var(gradient @ np.array(answer)) if np.ndim(answer) else answer)
        return np.maximum(0, variances)

    def variance(self) -> float:
        if self._multilinear:
            return higher_orders.of_exact_means(self._around)
        of_shots = np.sum(self.by_circuit() / [tally.shots for tally in self._around.tallies])
        return float(of_shots + variance_of(self._around.deviations_of_draws(self._gradient)))

    def simulated(self, count: int) -> tuple[np.ndarray, list[Finding]]:
        """The values of simulated runs, and what speaks against them."""
        rng, around, notes = np.random.default_rng(0), self._around, Notes()
        runs = around.means + np.array([around.noise(rng) for _ in range(count)])
        return around.at(runs, notes), notes.findings()
