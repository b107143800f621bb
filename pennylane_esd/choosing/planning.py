"""What a target precision costs: copies, qubits, gates, circuits and shots (Result 3)."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from math import ceil, inf
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from ..adapter import arguments
from ..adapter.devices.capabilities import Host
from ..adapter.tapes import (
    noiseless_tape,
    numeric_tape,
    plain_and_twirls,
    refuse_a_machine,
    single_tape,
)
from ..adapter.transforms import esd
from ..basics.errors import RefusalError, check_choice, check_copies
from ..basics.findings import warn_of
from ..channels import is_gate
from ..diagnosis.diagnose import diagnose
from ..diagnosis.spectrum import check_precision
from ..mitigation.experiment import Circuit, Experiment, Part
from ..mitigation.schemes import BY_NAME, Scheme
from ..mitigation.schemes.gate_sets import NATIVE
from ..mitigation.twirling.twirl import FEWEST_SHOTS, Twirl, fewest_draws
from ..predicting.exact_runs import Emulator
from ..predicting.prediction import Prediction
from ..predicting.previews import Previews
from ..simulation.memory import MemoryLimitError
from ..simulation.mixed.device import MixedDevice
from .budget import Budget, Plan

_MOST_COPIES = 32
_MOST_NOISY_COPIES = 4  # each further copy lengthens a noisy bridge, and its simulation
_MOST_COPIES_IN_WINDOWS = 6
_NOISY_MEMORY = 4e9
_FOR_DRAWS = 1 / 4  # of the variance, at most
_PLENTY = 10**15  # shots at which rounding does not disturb the circuits' shares


def plan(
    qnode: qml.QNode,
    precision: float,
    *,
    n_copies: int | None = None,
    scheme: Any = None,
    gate_set: str | None = None,
    bridge_noise: qml.NoiseModel | None = None,
) -> Callable[..., Plan]:
    """Work out from a simulation what it costs to reach a precision, for each scheme and method.

    The copies are the fewest, from 2 to 32, whose bias is within ``precision``; if the coherent
    mismatch rules that out, the fewest that come that close to the limit. Behind a noisy
    bridge, up to four are tried. The shots make the standard error equal to ``precision``, and
    follow from the exact variance of each circuit.

    With ``scheme=Shadows(window=k)`` the circuit may have any width. There is only Method A then,
    up to six copies are tried, and the variance is known to a few per cent, from simulated shots.

    Args:
        qnode: The plain noisy QNode, on a simulator. It must return one ``expval``. Under
            :func:`twirl`, the draws are planned too, and their scatter counts in the precision.
        precision: The target, in the units of the observable.
        n_copies: Plan for this number of copies instead.
        scheme: A scheme or a list of them, as for :func:`esd`. By default, each that is quick to
            work out for the circuit's width.
        gate_set: The native gates, for the schemes that take them.
        bridge_noise: As for :func:`esd`. Gate noise that was put on the device counts too.

    Returns:
        A function of the QNode's arguments that gives a :class:`Plan`.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> budget = plan(noisy, precision=0.01)()["joint", "A"]
    >>> budget.n_copies, budget.qubits, budget.shots
    (4, 5, 18563)
    """
    plain, twirls = plain_and_twirls("plan", qnode)
    refuse_a_machine("plan", qnode)
    check_precision(precision)
    if n_copies is not None:
        check_copies(n_copies, 2)
    check_choice("gate_set", gate_set, (None, *NATIVE))
    arguments.model("bridge_noise", bridge_noise)
    named = scheme if isinstance(scheme, list | tuple) else [scheme]
    schemes = [_with(gate_set, choice) for choice in (BY_NAME if scheme is None else named)]

    def run(*args: Any, **kwargs: Any) -> Plan:
        given = numeric_tape(plain, args, kwargs).copy(shots=None)
        tape = single_tape("plan", given, plain.compile_pipeline)
        if len(tape.measurements) != 1 or not isinstance(tape.measurements[0], ExpectationMP):
            raise ValueError(
                f"plan takes a QNode that returns one qml.expval, "
                f"but it returns {tape.measurements}."
            )
        if tape.batch_size is not None:
            raise ValueError("plan takes one state, but the parameters are broadcast.")
        diagnosed, report = diagnose(qnode), None
        if all(candidate.has_windows(len(tape.wires)) for candidate in schemes):
            noiseless = noiseless_tape("plan", given, plain.compile_pipeline)
            aim = float(qml.execute([noiseless], MixedDevice(), diff_method=None)[0])
        else:
            report = diagnosed(*args, **kwargs)
            if not report.has_dominant_eigenvector:
                raise ValueError(f"There is nothing to plan. {report.obstacle}")
            aim = float(report.noiseless_value)  # type: ignore[arg-type]
        ideal = bridge_noise is None and not Host.of(qnode).noise
        emulator = Emulator.like(qnode.device, None if ideal else _NOISY_MEMORY)
        planner = _Planner(
            tape, aim, report, emulator, Previews(emulator), precision, bridge_noise, twirls
        )
        budgets, left_out = [], {}
        for candidate in schemes:
            name = type(candidate).__name__.lower()
            if scheme is None and len(tape.wires) > candidate.affordable:
                left_out[name] = f'it is slow to plan at this width; pass scheme="{name}".'
                continue
            try:
                budgets += planner.budgets(candidate, n_copies, ideal)
            except (RefusalError, MemoryLimitError) as error:
                if scheme is not None:
                    raise
                left_out[name] = str(error)
        return Plan(precision, tuple(budgets), report, ideal, left_out)

    return run


def _with(gate_set: str | None, scheme: Any) -> Scheme:
    found: Any = arguments.named_scheme(scheme)
    takes_it = any(option.name == "gate_set" for option in fields(found))
    return replace(found, gate_set=gate_set) if gate_set and takes_it else found


@dataclass(frozen=True)
class _Planner:
    """``aim`` is the noiseless value. Only schemes with windows can do without a ``report``."""

    tape: QuantumScript
    aim: float
    report: Any
    emulator: Emulator
    previews: Previews
    precision: float
    bridge_noise: qml.NoiseModel | None
    twirls: list[Twirl]

    def budgets(self, scheme: Scheme, n_copies: int | None, ideal: bool) -> list[Budget]:
        if scheme.has_windows(len(self.tape.wires)):
            return [self._budget(scheme, "A", n_copies or self._fewest_in_windows(scheme))]
        return [self._best(scheme, method, n_copies, ideal) for method in "AB"]

    def _fewest_in_windows(self, scheme: Scheme) -> int:
        """If the window's own bias is past the precision, the fewest that come as near to that."""
        biases = {}
        for n in range(2, _MOST_COPIES_IN_WINDOWS + 1):
            experiment = self.emulator.build(
                self.tape, [esd.make_step(n, scheme=scheme), *self.twirls]
            )
            biases[n] = self.emulator.value(experiment) - self.aim
            if abs(biases[n]) <= self.precision:
                return n
        limit = biases[_MOST_COPIES_IN_WINDOWS]
        return next(n for n, bias in biases.items() if abs(bias - limit) <= self.precision)

    def _best(self, scheme: Scheme, method: str, n_copies: int | None, ideal: bool) -> Budget:
        n = min(n_copies or self._fewest_copies(method), scheme.most_copies or _PLENTY)
        if n_copies or ideal or not scheme.has_bridge:
            return self._budget(scheme, method, n)
        budgets = [self._budget(scheme, method, 2)]
        for more in range(3, _MOST_NOISY_COPIES + 1):
            if abs(budgets[-1].bias) <= self.precision or more > (scheme.most_copies or more):
                break
            try:
                budgets.append(self._budget(scheme, method, more))
            except MemoryLimitError:
                break
        return min(budgets, key=lambda budget: abs(budget.bias))

    def _fewest_copies(self, method: str) -> int:
        floor = self.report.bias(inf)
        aim = 0 if abs(floor) <= self.precision else floor
        errors = ((n, abs(self.report.bias(n, method) - aim)) for n in range(2, _MOST_COPIES))
        return next((n for n, error in errors if error <= self.precision), _MOST_COPIES)

    def _budget(self, scheme: Scheme, method: str, n: int) -> Budget:
        eigenvalue = min(1.0, self.report.dominant_eigenvalue) if method == "B" else None
        options = {"scheme": scheme, "bridge_noise": self.bridge_noise}
        step = esd.make_step(
            n, method=method, dominant_eigenvalue=eigenvalue, shot_split="auto", **options
        )
        experiment = self.emulator.build(self.tape.copy(shots=_PLENTY), [step, *self.twirls])
        warn_of(experiment.findings)
        prediction = Prediction(self.emulator, experiment, self.previews)
        n_twirled = sum(circuit.draws is not None for circuit in experiment.circuits)
        draws, scatter = (
            self._draws(prediction, experiment, n_twirled) if n_twirled else (None, 0.0)
        )
        shots, shares = _shots(prediction, experiment, self.precision, scatter, draws or 1)
        origin = experiment.circuits[0].origin
        assert origin is not None
        gates = max(map(_bridge_gates, experiment.circuits))
        return Budget(
            type(scheme).__name__.lower(),
            method,
            n,
            len(origin.layout.wires),
            gates,
            len(experiment.circuits) + n_twirled * ((draws or 1) - 1),
            shots,
            prediction.value - self.aim,
            eigenvalue,
            tuple(shares.tolist()),
            options,
            draws,
        )

    def _draws(
        self, prediction: Prediction, experiment: Experiment, n_twirled: int
    ) -> tuple[int, float]:
        """The draws of each circuit, and the variance that their scatter leaves."""
        given = self.twirls[0].draws
        draws = given or fewest_draws(n_twirled)
        while True:
            prediction.set_draws([draws] * len(experiment.circuits))
            scatter = prediction.variance()  # the shots are still plenty
            if scatter <= (1 if given else _FOR_DRAWS) * self.precision**2:
                return draws, scatter
            if given:
                raise RefusalError(
                    f"With {given} draws the twirls alone scatter by {np.sqrt(scatter):.2g}, which "
                    "is more than the precision. Leave draws out, so that plan chooses them."
                )
            draws *= 2


def _bridge_gates(circuit: Circuit) -> int:
    ops = (op for section in circuit.sections if section.part is Part.BRIDGE for op in section.ops)
    return sum(is_gate(op) and len(op.wires) > 1 for op in ops)


def _shots(
    prediction: Prediction, experiment: Experiment, precision: float, scatter: float, draws: int
) -> tuple[int, np.ndarray]:
    """The total, and each group's share of it. ``scatter`` is the variance from the twirls."""
    circuits = experiment.circuits
    groups = np.array([circuit.group for circuit in circuits])
    within = np.array([circuit.shots.total_shots for circuit in circuits], float)
    within /= np.bincount(groups, within)[groups]
    shares = np.ones(groups.max() + 1)
    for _ in range(20):  # a pooled trace is weighted by the shots, which depend on it in turn
        prediction.set_shots(2 + _PLENTY * shares[groups] * within)
        spreads = np.sqrt(np.bincount(groups, prediction.by_circuit() / within))
        if not spreads.any():
            break
        before = shares
        shares = spreads / spreads.sum()
        if np.allclose(shares, before, rtol=1e-9, atol=0):
            break
    # With shots in proportion to the spreads, the variance is (Σ spreads)² / shots.
    shots = ceil(spreads.sum() ** 2 / (precision**2 - scatter)) + 2 * len(circuits)
    if experiment.recipe.multilinear:
        each = _each(prediction, len(circuits), shots // len(circuits), precision)
        return len(circuits) * draws * max(FEWEST_SHOTS, ceil(each / draws)), shares
    if draws > 1:  # each draw needs shots of its own, however little its circuit matters
        least = np.zeros(len(shares))
        np.maximum.at(least, groups, FEWEST_SHOTS * draws / within)
        by_group = shares * shots + least
        return ceil(by_group.sum()), by_group / by_group.sum()
    return shots, shares


def _each(prediction: Prediction, circuits: int, each: int, precision: float) -> int:
    """Equal shots for circuits whose results are multiplied, so that the variance falls faster."""
    order, last = 2.0, None
    for _ in range(8):
        prediction.set_shots([each] * circuits)
        excess = prediction.variance() / precision**2
        if abs(excess - 1) < 0.04 or (each == 2 and excess < 1):
            break
        if last and last[0] != each:
            order = np.clip(np.log(last[1] / excess) / np.log(each / last[0]), 1, 8)
        last, each = (each, excess), max(2, ceil(each * excess ** (1 / order)))
    return each
