"""What a target precision costs: copies, qubits, gates, circuits and shots (Result 3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import ceil, inf
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from .. import observables
from ..errors import check_integer
from ..mitigation.experiment import Experiment
from ..mitigation.schemes import BY_NAME
from ..mitigation.schemes.scheme import Circuit
from ..mitigation.settings import Settings
from ..mitigation.transforms import esd
from .diagnosis import Diagnosis, diagnose
from .spectrum import check_precision
from .tables import Printable, Rows, show
from .tapes import check_qnode, numeric_tape, single_tape

_MOST_COPIES = 32


@dataclass(frozen=True)
class Budget:
    """One way to reach the precision, behind an ideal bridge.

    Attributes:
        scheme, method, n_copies, dominant_eigenvalue, shot_split: The arguments for :func:`esd`.
        qubits: All qubits, with the ancilla.
        bridge_gates: The most entangling gates in one circuit's bridge.
        circuits: The number of circuits.
        shots: The total that makes the standard error equal to the precision.
        bias: The error that remains, against the noiseless circuit.
    """

    scheme: str
    method: str
    n_copies: int
    qubits: int
    bridge_gates: int
    circuits: int
    shots: int
    bias: float
    dominant_eigenvalue: float | None
    shot_split: tuple[float, ...] = field(repr=False)

    def apply(self, qnode: qml.QNode) -> qml.QNode:
        """The plain noisy QNode under :func:`esd`, with these settings and shots."""
        return esd(
            qml.set_shots(qnode, self.shots),
            self.n_copies,
            method=self.method,
            dominant_eigenvalue=self.dominant_eigenvalue,
            scheme=self.scheme,
            shot_split=self.shot_split,
        )


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """What :func:`plan` returns. ``plan["joint", "A"]`` is that scheme's and method's budget.

    Attributes:
        precision: The target.
        budgets: A :class:`Budget` for each scheme and method. ``Transversal`` has two copies.
        diagnosis: The circuit's :class:`Diagnosis`. Its ``shot_exponent`` is the paper's f, and its
            ``copies_needed`` the worst case of Lemma 2.
    """

    precision: float
    budgets: tuple[Budget, ...]
    diagnosis: Diagnosis

    def __getitem__(self, key: tuple[str, str]) -> Budget:
        by_key = {(budget.scheme, budget.method): budget for budget in self.budgets}
        if key not in by_key:
            raise KeyError(f"A plan has the budgets {list(by_key)}, but not {key!r}.")
        return by_key[key]

    @property
    def reachable(self) -> bool:
        """Whether the bias of some budget is within the precision."""
        return any(abs(budget.bias) <= self.precision for budget in self.budgets)

    def _tables(self) -> list[Rows]:
        rows = [
            ["scheme", "method", "copies", "qubits", "bridge gates", "circuits", "shots", "bias"]
        ]
        for b in self.budgets:
            counts = (b.n_copies, b.qubits, b.bridge_gates, b.circuits, b.shots)
            rows.append([b.scheme, b.method, *(f"{count:,}" for count in counts), show(b.bias, 2)])
        return [rows]

    def _remark(self) -> str:
        target, floor = f"A precision of {self.precision:g}", abs(self.diagnosis.bias(inf))
        if self.reachable:
            verdict = f"{target} is within reach behind an ideal bridge."
        elif floor > self.precision:
            verdict = (
                f"{target} is out of reach: the coherent mismatch leaves a bias of {floor:.2g} "
                "at any number of copies."
            )
        else:
            verdict = f"{target} is out of reach with this number of copies."
        return f"{verdict} The shot exponent is f = {self.diagnosis.shot_exponent:.2g}."


def plan(qnode: qml.QNode, precision: float, *, n_copies: int | None = None) -> Callable[..., Plan]:
    """Work out from a simulation what it costs to reach a precision, for each scheme and method.

    The copies are the fewest, from 2 to 32, whose bias is within ``precision``; if the coherent
    mismatch rules that out, the fewest that come that close to the limit. The shots make the
    standard error equal to ``precision``, and follow from the exact variance of each circuit.

    Args:
        qnode: The plain noisy QNode, on a simulator. It must return one ``expval``.
        precision: The target, in the units of the observable.
        n_copies: Plan for this number of copies instead.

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
    check_qnode("plan", qnode, plain=True)
    check_precision(precision)
    if n_copies is not None:
        check_integer("n_copies", n_copies, 2)

    def run(*args: Any, **kwargs: Any) -> Plan:
        tape = single_tape("plan", numeric_tape(qnode, args, kwargs), qnode.compile_pipeline)
        if len(tape.measurements) != 1 or not isinstance(tape.measurements[0], ExpectationMP):
            raise ValueError(
                f"plan takes a QNode that returns one qml.expval, "
                f"but it returns {tape.measurements}."
            )
        report = diagnose(qnode)(*args, **kwargs)
        if not report.has_dominant_eigenvector:
            raise ValueError(f"There is nothing to plan. {report.obstacle}")
        with qml.QueuingManager.stop_recording():
            outline = QuantumScript([qml.Identity(tape.wires)], tape.measurements, shots=1)
            copies = {
                method: n_copies or _fewest_copies(report, method, precision) for method in "AB"
            }
            budgets = [
                _budget(
                    outline,
                    report,
                    scheme,
                    method,
                    2 if scheme == "transversal" else copies[method],
                    precision,
                )
                for scheme in BY_NAME
                for method in "AB"
                if scheme != "transversal" or len(tape.wires) <= 12
            ]
        return Plan(precision, tuple(budgets), report)

    return run


def _fewest_copies(report: Diagnosis, method: str, precision: float) -> int:
    floor = report.bias(inf)
    aim = 0 if abs(floor) <= precision else floor
    enough = (n for n in range(2, _MOST_COPIES) if abs(report.bias(n, method) - aim) <= precision)
    return next(enough, _MOST_COPIES)


def _budget(
    tape: QuantumScript, report: Diagnosis, scheme: str, method: str, n: int, precision: float
) -> Budget:
    eigenvalue = min(1.0, report.dominant_eigenvalue) if method == "B" else None
    experiment = Experiment(
        [tape] * n, Settings(n, method=method, dominant_eigenvalue=eigenvalue, scheme=scheme)
    )
    circuits = experiment.circuits
    terms = observables.expand(tape.measurements[0].obs)
    strings = [{word: float(np.real(terms[word]))} for word in experiment.readout.words]
    spreads = _spreads(circuits, strings, report, n, method, twisted=scheme == "transversal")
    # With shots in proportion to the spreads, the variance is (Σ spreads)² / shots.
    shots = ceil((spreads.sum() / precision) ** 2) + 2 * len(circuits)
    gates = max(sum(len(op.wires) > 1 for op in circuit.rounds[0]) for circuit in circuits)
    shares = spreads / spreads.sum() if spreads.any() else np.ones(len(circuits))
    bias = float(report.bias(n, method))
    return Budget(
        scheme,
        method,
        n,
        len(experiment.layout.wires),
        gates,
        len(circuits),
        shots,
        bias,
        eigenvalue,
        tuple(shares.tolist()),
    )


def _spreads(
    circuits: Sequence[Circuit],
    strings: list[observables.PauliSum],
    report: Diagnosis,
    n: int,
    method: str,
    twisted: bool,
) -> np.ndarray:
    """The standard deviation of each circuit's share of the result, for one shot.

    A circuit that measures Tr[ρⁿ] returns s·f̄, where s is a sign and f̄ is its observable f averaged
    over n registers whose bits follow ρ's diagonal. In Method A it counts as s·(f̄ − m), where m is
    the part of the result that its trace divides. Any other circuit measures one string.
    """
    traces = report.scaled_traces(n) * report.dominant_eigenvalue**n
    trace = traces[-1] if method == "A" else report.dominant_eigenvalue**n
    sums = [observables.add(strings[index] for index in circuit.words) for circuit in circuits]
    means = np.array(
        [
            sum(traces[i] * c for i in circuit.words for c in strings[i].values())
            for circuit in circuits
        ]
    )
    plain, square = (
        np.array([sum(c * report.expectation(word) for word, c in terms.items()) for terms in own])
        for own in (sums, [observables.multiply(terms, terms, real=True) for terms in sums])
    )
    own_trace = np.array([circuit.measures_trace for circuit in circuits])
    pooling = own_trace / max(1, own_trace.sum())
    for _ in range(20):  # a pooled trace is weighted by the shots, which depend on it in turn
        m = (means + pooling * means[~own_trace].sum()) / trace if method == "A" else 0 * means
        with_trace = (square - plain**2) / n + (plain - m) ** 2 - (means - m * traces[-1]) ** 2
        alone = ((square + plain**2) / 2 if twisted else square) - means**2
        spreads = np.sqrt(np.maximum(0, np.where(own_trace, with_trace, alone))) / trace
        if (spreads * own_trace).any():
            pooling = spreads * own_trace / (spreads * own_trace).sum()
    return spreads
