"""Which protocol gives the least error for this circuit on this machine?"""

import gc
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from ..adapter.tapes import check_qnode, numeric_tape, single_tape
from ..basics.errors import MitigationWarning, check_integer
from ..basics.printing import Printable, Rows, show
from ..diagnosis.plots import axes_or_new
from ..machines.machine import Machine, check_share
from ..simulation.mixed.device import MixedDevice
from .applicable import Applicable
from .contest import TOO_LONG, Contest, Trial
from .protocols import Protocol
from .trials import Emulation, Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_SHOTS = 100
_ASSUMED_COHERENT = 0.2
_YOUNG_OBJECTS, _NEVER = 20_000, 10**9
_PRINTED = 10  # rows
_REASON = 100  # characters of one in the printed table


@dataclass(frozen=True)
class Row(Applicable):
    """One protocol, and what the emulator predicts for it.

    Attributes:
        name: What it consists of.
        qubits: The most physical qubits in one circuit.
        two_qubit_gates: The most in one circuit, after routing and before folding.
        circuits: Their number, with those for calibration and all draws of the twirls.
        bias: Its value at endless shots, less the noiseless value.
        spread: The standard deviation of its value at the given shots.
        error: Their root-mean-square sum. The leading rows are *stressed*: emulated on two more
            machines, with rates that are 30% off and with coherent errors. Their error is raised to
            the root mean square of the three, if that is larger.
        is_stressed: Whether that was done for this row.
        purifies: Whether it uses more than one copy.
    """

    name: str
    qubits: int
    two_qubit_gates: int
    circuits: int
    bias: float
    spread: float
    error: float
    is_stressed: bool
    purifies: bool
    _protocol: Protocol = field(repr=False)
    _machine: Machine = field(repr=False)
    _shots: int = field(repr=False)


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """What :func:`compare` returns. ``comparison["Echo, n = 2"]`` is the row of that name.

    It prints only its leaders, as :meth:`plot` chooses them.

    Attributes:
        rows: Each :class:`Row`, the least error first.
        left_out: For each protocol without a row, the reason. One that is left out for its
            spread is emulated when you ask for it by name.
        noiseless_value: What the protocols aim at.
        shots: The total that each may spend.
        coherent: The share of coherent error under which the leading rows were stressed.
    """

    rows: tuple[Row, ...]
    left_out: dict[str, str]
    noiseless_value: float
    shots: int
    coherent: float = 0.0
    _seconds_needed: int | None = None
    _on_demand: dict[str, "_LateRow"] = field(default_factory=dict, compare=False)

    @property
    def best(self) -> Row:
        """The row with the least error. It warns if there is no verdict.

        It is chosen with this circuit's noiseless value in hand, which you lack for a circuit that
        is worth a machine. So it can owe its place to errors that cancel here alone.
        """
        if obstacle := self._obstacle():
            warnings.warn(f"There is no verdict: {obstacle}", MitigationWarning, stacklevel=2)
        return self.rows[0]

    def __getitem__(self, name: str | int) -> Row:
        if isinstance(name, int):
            return self.rows[name]
        if name in self._on_demand:
            return self._on_demand[name].row
        by_name = {row.name: row for row in self.rows}
        if name not in by_name:
            reason = self.left_out.get(name, f"The rows are {list(by_name)}.")
            raise KeyError(f"There is no row {name!r}. {reason}")
        return by_name[name]

    def plot(self, ax: "Axes | None" = None, *, most: int = 12) -> "Axes":
        """The errors of up to ``most`` rows.

        They are the best of each kind, the winner without its twirls, and then the next best.
        """
        check_integer("most", most, 1)
        rows = self._leaders(most)
        ax = axes_or_new(ax)
        for purifies, label, colour in ((True, "purification", "C0"), (False, "one copy", "0.6")):
            places = [index for index, row in enumerate(rows) if row.purifies == purifies]
            bars = ax.barh(
                places, [rows[i].error for i in places], color=colour, label=label, log=True
            )
            ax.bar_label(bars, [f" {rows[index].error:.2g}" for index in places], fontsize="small")
        spreads = [row.spread for row in rows]
        ax.plot(spreads, range(len(rows)), "|", color="black", label="spread alone")
        ax.set_yticks(range(len(rows)), [row.name for row in rows])
        ax.set(ylim=(len(rows) - 0.4, -0.6), xmargin=0.12)
        ax.set(xlabel=f"root-mean-square error at {self.shots:,} shots")
        ax.legend(fontsize="small", loc="upper right")
        return ax

    def _leaders(self, most: int) -> list[Row]:
        best_of_kind = {row._protocol.kind: row._protocol for row in reversed(self.rows)}
        first_choice = {*best_of_kind.values(), self.rows[0]._protocol.untwirled}
        chosen = sorted(self.rows, key=lambda row: row._protocol not in first_choice)[:most]
        return sorted(chosen, key=lambda row: row.error)

    def _tables(self) -> list[Rows]:
        rows = [["protocol", "qubits", "2q gates", "circuits", "bias", "spread", "error"]]
        for row in self._leaders(_PRINTED):
            counts = (f"{count:,}" for count in (row.qubits, row.two_qubit_gates, row.circuits))
            error = show(row.error, 2) + (" *" if row.is_stressed else "")
            rows.append([row.name, *counts, show(row.bias, 2), show(row.spread, 2), error])
        if (more := len(self.rows) - _PRINTED) > 0:
            rows.append([f"and {more} more in rows", *[""] * 6])
        reasons = Counter(shorten(why, _REASON, placeholder=" …") for why in self.left_out.values())
        commonest = [[str(count), why] for why, count in reasons.most_common(_PRINTED // 2)]
        return [rows, [["in left_out", "because"], *commonest]] if commonest else [rows]

    def _obstacle(self) -> str | None:
        """Why the first row is no winner."""
        if self._seconds_needed:
            return (
                "plain ZNE and the likeliest winner could not both be emulated. Give seconds="
                f"{self._seconds_needed:,} or more, or compare a smaller circuit of the same kind."
            )
        if not any(row.purifies or row._protocol.factors for row in self.rows):
            return "neither ZNE nor purification could be emulated; left_out says why."
        return None

    def _remark(self) -> str:
        if obstacle := self._obstacle():
            return f"There is no verdict: {obstacle}"
        best = self.best
        rival = next((row for row in self.rows if row.purifies != best.purifies), None)
        one_copy = "Plain ZNE" if best._protocol.factors else "One copy"
        verdict = f"{'Purification' if best.purifies else one_copy} wins ({best.name})"
        if rival and best.error > 0:
            kind = "purification" if rival.purifies else "protocol with one copy"
            verdict += (
                f", with {rival.error / best.error:.2g} times less error than the best {kind}"
            )
        if untried := list(self.left_out.values()).count(TOO_LONG):
            verdict += f". There was no time for {untried} more, of which one may be better"
        return (
            f"{verdict}. Rows with * were also judged with rates 30% off, assuming that "
            f"{self.coherent:.0%} of each two-qubit gate's error is coherent. This is an "
            "emulation, judged with the noiseless value in hand; nothing has run on hardware. "
            "best.apply stands for:"
        )

    def _code(self) -> str:
        return "" if self._obstacle() else self.best.code


def compare(
    qnode: qml.QNode,
    machine: Machine,
    shots: int,
    *,
    seconds: float = 180,
    coherent: float | None = None,
) -> Callable[..., Comparison]:
    """Emulate no mitigation, plain ZNE and each scheme on a machine, and rank them by their error.

    Every protocol is compiled for the machine and gets the same total of shots. All but the first
    correct the readout, from that total. Bias and spread come from the exact distributions of the
    outcomes on :meth:`Machine.device`. Nothing that is learnt there enters a mitigated value.

    Args:
        qnode: The plain QNode, without noise. It returns one ``expval``. Its device is not used.
        machine: Where it is to run.
        shots: The total for one value.
        seconds: A budget of work, in estimated seconds on two cores. No clock is read, so the table
            is the same under any load. Plain ZNE and the likeliest winner come first, and may take
            180 seconds more. Any other may take a fifteenth of the budget, or is left out. If too
            many are, compare a smaller circuit of the same kind, and apply its winner.
        coherent: The share of each two-qubit gate's error that is coherent when the leading rows
            are stressed. By default it is the machine's, or 0.2 if that has none, since a real
            machine always has some. Protocols with :func:`twirl` then tend to win.

    Returns:
        A function of the QNode's arguments that gives a :class:`Comparison`.
    """
    check_qnode("compare", qnode, plain=True, noisy=False)
    if not isinstance(machine, Machine):
        raise TypeError(
            f"compare takes a Machine, but was given {machine!r}. Use Machine.from_qiskit(backend)."
        )
    check_integer("shots", shots, _FEWEST_SHOTS)
    if not (isinstance(seconds, Real) and seconds > 0):
        raise ValueError(f"seconds must be a positive number, but it is {seconds!r}.")
    if coherent is None:
        coherent = machine.coherent or _ASSUMED_COHERENT
    check_share(coherent)

    def run(*args: Any, **kwargs: Any) -> Comparison:
        given = numeric_tape(qnode, args, kwargs, will_be_compiled=True)
        tape = single_tape("compare", given, qnode.compile_pipeline)
        _check(tape)
        return _ranked(Terms(tape.copy(shots=None), machine, int(shots), seconds, coherent))

    return run


def _check(tape: QuantumScript) -> None:
    if len(tape.measurements) != 1 or not isinstance(tape.measurements[0], ExpectationMP):
        raise ValueError(
            f"compare takes a QNode that returns one qml.expval, not {tape.measurements}."
        )
    if tape.batch_size is not None:
        raise ValueError("compare takes one set of parameters, but they are broadcast.")
    if noise := next((op for op in tape.operations if isinstance(op, qml.operation.Channel)), None):
        raise ValueError(
            f"compare takes the circuit without noise, but it has {noise.name}. The machine "
            "brings the noise."
        )


class _Study:
    """A contest on the emulator, whose judge has the noiseless value in hand."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._emulation = Emulation(terms)
        self.contest = Contest(self._emulation, self._bias, len(terms.tape.wires), terms.seconds)

    @cached_property
    def noiseless_value(self) -> float:
        return float(qml.execute([self._terms.tape], MixedDevice(), diff_method=None)[0])

    def _bias(self, trial: Trial) -> float:
        return trial.value - self.noiseless_value

    def row(self, protocol: Protocol) -> Row:
        score = self.contest.scores[protocol]
        return Row(
            protocol.name,
            *self._emulation.size(protocol),
            bias=score.bias,
            spread=score.trial.spread,
            error=score.error,
            is_stressed=score.is_stressed,
            purifies=protocol.n_copies > 1,
            _protocol=protocol,
            _machine=self._terms.machine,
            _shots=self._terms.shots,
        )


@contextmanager
def _without_full_collections() -> Iterator[None]:
    """Each would visit all circuits so far, which stay in use: 90 s for H₃⁺, in the place of 76."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young and max(young, _YOUNG_OBJECTS), middle, _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


def _ranked(terms: Terms) -> Comparison:
    study = _Study(terms)
    contest = study.contest
    with _without_full_collections():
        contest.run()
    if not contest.scores:
        reason = next(iter(contest.left_out.values())).rstrip(".")
        raise ValueError(
            f"No protocol can be emulated: {reason}. Compare a smaller circuit of the same kind, "
            "and apply the winner to this one."
        )
    return Comparison(
        tuple(sorted(map(study.row, contest.scores), key=lambda row: row.error)),
        contest.left_out,
        study.noiseless_value,
        terms.shots,
        terms.coherent,
        contest.seconds_needed,
        {p.name: _LateRow(terms, p) for p in contest.hopeless},
    )


@dataclass(frozen=True)
class _LateRow:
    """A protocol that is emulated only if somebody asks for its row."""

    terms: Terms
    protocol: Protocol

    @cached_property
    def row(self) -> Row:
        study, name = _Study(self.terms), self.protocol.name
        study.contest.run_alone(self.protocol)
        if name in study.contest.left_out:
            raise KeyError(f"There is no row {name!r}. {study.contest.left_out[name]}")
        return study.row(self.protocol)
