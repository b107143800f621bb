"""Which methods get how many shots: in the pilot by the calibration, and then by the pilot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import inf

import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..basics.errors import RefusalError
from ..jobs.prepare import OPENQASM
from ..machines.machine import Machine
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.marks import is_reset
from ..mitigation.purification.purify import Purify, SplitShots
from ..mitigation.readout.long_strings import Flip
from ..mitigation.schemes.shadows import Shadows
from ..mitigation.twirling.draws import BLOCK
from ..mitigation.twirling.twirl import FEWEST_BALANCED, FEWEST_DRAWS, default_draws
from .legs import FEWEST_FOR_A_TWIN, FEWEST_SHOTS, N_COPIES, Leg, Method, twin_for
from .questions import Question
from .selection import selected
from .twins import Twin
from .verdicts import Verdict

_FEWEST_FOR_A_PILOT = 20_000
_TIMES_A_PILOT = 3  # all shots are at least so many times those of its ZNE
_PILOT_OF_ZNE = 0.06  # of the shots
_PILOT_OF_PURIFICATION = 0.06, 0.15  # the usual share, and the most
_CHECK_IN_A_PILOT, _TWIN, _FOLD = 0.3, 0.08, 0.2  # shares of a leg
_SHOTS_OF_A_DRAW, _FEW_SHOTS = 300, 16  # of a draw of ZNE: the usual, and the fewest
_FOR_A_BASIS = 100  # shots on average, of which the least weighty gets a twentieth
_FEWEST_TO_PURIFY = 5  # shots of a draw
_CIRCUITS_OF_A_LEG = 3072
_WINDOWS = 4, 5
_FACTORS = {0.7: (1, 3, 5), 1.5: (1, 2, 3), inf: (1, 1.5, 2)}  # up to these rates of decay
_USUAL_DRIFT = 1.5
_TOO_NOISY = 1.0  # a rate of decay, by the calibration, at which no state is left to purify
_GATES_OF_A_LEG, _GATES_OF_A_PILOT = 1_000_000, 300_000  # two-qubit gates, in all circuits of ZNE
_GATES_OF_A_ROUND = 2_400_000  # which fill half of a job's file
_AMPLE = 10**9  # shots, for counting circuits


@dataclass(frozen=True)
class Allotter:
    """For the question of one ``element`` among ``n_elements``."""

    question: Question
    element: int
    n_elements: int
    machine: Machine

    def pilot(self, shots: int) -> tuple[list[Leg], str | None]:
        """Its legs, and why none purifies. With few shots it is the only round."""
        everything = self.question.all_measurements
        method = self._zne(self._usual_rate, shots)
        if shots < (fewest := self._fewest_for(method)):
            raise ValueError(
                f"These measurements take {self._n_bases:,} bases. Give mitigate at least "
                f"{fewest * self.n_elements:,} shots, or measure less."
            )
        if shots < _FEWEST_FOR_A_PILOT:
            reason = f"A pilot needs {_FEWEST_FOR_A_PILOT:,} shots"
            return [self._leg(everything, method, shots)], reason
        for_zne = max(FEWEST_SHOTS, int(_PILOT_OF_ZNE * shots), 2 * fewest)
        if for_zne > shots // _TIMES_A_PILOT:
            return [self._leg(everything, method, shots)], "A pilot would take too many shots"
        method = self._zne(self._usual_rate, for_zne, _GATES_OF_A_PILOT)
        legs = [self._leg(everything, method, for_zne, _CHECK_IN_A_PILOT)]
        try:
            return [*legs, self._purifying(shots)], None
        except RefusalError as refusal:
            return legs, str(refusal).partition(". ")[0].rstrip(".")

    def main(
        self, pilot: Mapping[int, Sequence[Verdict]], shots: int, precision: float | None
    ) -> list[Leg]:
        """``pilot`` has the verdicts of each measurement, that of ZNE first."""
        if not (shares := selected(pilot, shots, precision)):
            return []
        planned = []
        for method, (measurements, count) in shares.items():
            piloted = (v.leg for v in pilot[measurements[0]])
            least = next(leg for leg in piloted if leg.method.purifies == method.purifies)
            count = max(count, min(least.total * (1 + bool(method.factors)), shots // len(shares)))
            if not method.purifies:
                method = self._zne(max(pilot[m][0].rate for m in measurements), count)
                count = max(count, min(self._fewest_for(method), shots // len(shares)))
            else:
                method = self._within_a_job(method, count)
            planned.append((measurements, method, count))
        share = min(1, shots / sum(count for *_, count in planned))
        return [self._leg(own, method, int(share * count)) for own, method, count in planned]

    @property
    def fewest_for_two_rounds(self) -> int:
        """With fewer shots, a pilot in all bases would take more than its share."""
        fewest = self._fewest_for(self._zne(self._usual_rate, FEWEST_SHOTS))
        return _TIMES_A_PILOT * 2 * fewest

    @property
    def _usual_rate(self) -> float:
        return _USUAL_DRIFT * max(self._twin.rates.expected)

    @cached_property
    def _twin(self) -> Twin:
        return twin_for(self.question, self.question.all_measurements, self.machine)

    @cached_property
    def _n_bases(self) -> int:
        """Each set of flips for a long string counts as one."""
        return self._n_circuits(self.question.tape)

    def _n_circuits(self, tape: QuantumScript) -> int:
        circuit = Circuit.of(QuantumScript([], tape.measurements, shots=_AMPLE))
        return len(build(circuit, [SplitShots(), Flip()], Host(), OPENQASM).circuits)

    def _leg(
        self, measurements: Sequence[int], method: Method, shots: int, share: float | None = None
    ) -> Leg:
        """``share`` is that of its check."""
        share = share or (_FOLD if method.purifies else _TWIN)
        checking = max(int(share * shots), self._fewest_to_check(method)) * method.has_a_check
        return Leg(self.element, tuple(measurements), method, shots - checking, checking)

    def _zne(self, rate: float, shots: int, most_gates: int = _GATES_OF_A_LEG) -> Method:
        """The draws grow with the shots, as far as a job holds them."""
        factors = next(factors for fastest, factors in _FACTORS.items() if rate <= fastest)
        circuits = self._n_bases * sum(map(_patterns, factors))
        lengths = self._n_bases * sum(factor * _patterns(factor) for factor in factors)
        gates = min(most_gates, _GATES_OF_A_ROUND / 2 / self.n_elements)
        wanted = max(FEWEST_BALANCED, shots / circuits / _SHOTS_OF_A_DRAW)
        affordable = min(
            _CIRCUITS_OF_A_LEG / circuits,
            gates / lengths / max(1, self._twin.two_qubit_gates),
            shots / circuits / _FEW_SHOTS,
        )
        draws = max(FEWEST_DRAWS, int(min(wanted, affordable)))
        return Method(False, factors, draws=draws - draws % BLOCK * (draws >= FEWEST_BALANCED))

    def _within_a_job(self, method: Method, shots: int) -> Method:
        """Purification, with fewer draws than usual if a job could not hold those."""
        circuits = N_COPIES * self._n_settings(method.window)
        lengths = circuits * (sum(method.factors) or 1 + method.has_a_check)
        gates = lengths * max(1, self._twin.two_qubit_gates) * self.n_elements
        affordable = max(FEWEST_DRAWS, int(_GATES_OF_A_ROUND / gates))
        is_too_many = default_draws(shots // circuits, circuits) > affordable
        return method._replace(draws=affordable) if is_too_many else method

    def _fewest_for(self, method: Method) -> int:
        """Two further circuits calibrate the readout."""
        circuits = self._n_bases * _repeats(method) + 2
        return self._fewest_to_check(method) + _FOR_A_BASIS * circuits

    def _fewest_to_check(self, method: Method) -> int:
        circuits = self._n_circuits(self._twin.tape) * _repeats(method)
        return FEWEST_FOR_A_TWIN + _FEW_SHOTS * (circuits - _repeats(method))

    def _purifying(self, shots: int) -> Leg:
        tape, measurements, window = self.question.tape, self.question.all_measurements, None
        width = len(tape.wires)
        if any(is_reset(op) or isinstance(op, MidMeasure) for op in tape.operations):
            raise RefusalError("The circuit measures or resets, so its true state can be mixed")
        if min(self._twin.rates.expected) > _TOO_NOISY:
            raise RefusalError("By the calibration, no state is left to purify")
        if width > Shadows.affordable:
            window, measurements = self._windows()
        draws = FEWEST_DRAWS * N_COPIES * self._n_settings(window)
        gates = draws * self._twin.two_qubit_gates * (2 if window else 1)
        if gates > _GATES_OF_A_ROUND / 2 / self.n_elements:
            raise RefusalError(f"Its {draws:,} circuits would make too large a job")
        needed = int(_FEWEST_TO_PURIFY * draws / (1 - _CHECK_IN_A_PILOT * bool(window)))
        usual, most = (int(share * shots) for share in _PILOT_OF_PURIFICATION)
        if needed > most:
            enough = needed / _PILOT_OF_PURIFICATION[1] * self.n_elements
            raise RefusalError(f"Its {draws:,} circuits need {enough:,.0f} shots in all")
        method = Method(True, window=window)
        return self._leg(measurements, method, max(needed, usual), _CHECK_IN_A_PILOT)

    def _windows(self) -> tuple[int, tuple[int, ...]]:
        """The least size that serves any measurement, and those that it serves."""
        everything = self.question.all_measurements
        for size in _WINDOWS:
            if (refusal := self._refusal(size, everything)) is None:
                return size, everything
            singles = everything if len(everything) > 1 else ()
            if served := tuple(m for m in singles if self._refusal(size, [m]) is None):
                return size, served
        assert refusal
        raise refusal

    def _refusal(self, window: int, measurements: Sequence[int]) -> RefusalError | None:
        """A window's bias shows only if one that is smaller holds the terms too."""
        try:
            for size in (window - 1, window):
                _in_windows(self.question.tape_for(measurements), size)
        except RefusalError as refusal:
            return refusal
        return None

    def _n_settings(self, window: int | None) -> int:
        """They follow from the gates alone. A graph with short loops may need more than 3ᵏ."""
        tape = self.question.tape
        if window is None:
            return 3 ** len(tape.wires)
        on_all_wires = [ExpectationMP(qml.Z(wire)) for wire in tape.wires]
        return len(_in_windows(tape.copy(measurements=on_all_wires), window).circuits)


def _in_windows(tape: QuantumScript, window: int) -> Experiment:
    step = Purify(Shadows(window=window), copy_noise=(None, None))
    return build(Circuit.of(tape), [step], Host(), OPENQASM)


def _patterns(factor: float) -> int:
    """The circuits that take turns in folding."""
    return Fraction((factor - 1) / 2).denominator


def _repeats(method: Method) -> int:
    """The shots of a basis are cut into so many equal parts, at most."""
    return len(method.factors) * max(map(_patterns, method.factors), default=0)
