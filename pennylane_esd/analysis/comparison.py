"""Which protocol gives the least error for this circuit on this machine?"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from numbers import Real
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from ..adapter.qnode import steps_of
from ..errors import MitigationWarning, check_integer
from ..machines.emulator import EmulatedDevice
from ..machines.hardware import drifted
from ..machines.machine import Machine
from ..mitigation.correct import ReadoutCalibration
from ..mitigation.experiment import Experiment
from ..simulation.device import MixedDevice
from ..simulation.engine.progress import Progress
from ..simulation.simulate import MemoryLimitError
from .plots import axes_or_new
from .prediction import Emulator, Prediction
from .protocols import Protocol, candidates
from .tables import Printable, Rows, show
from .tapes import check_qnode, numeric_tape, single_tape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRIFTS = ((1.3, 1.0, 0.7), (0.7, 1.3, 1.3))  # factors on gates' errors, relaxation and misreading
_DRAWS = 50
_FEWEST_SHOTS = 100
_UNMITIGATED = Protocol(corrects_readout=False)
_TOO_LONG = "it takes too long to emulate; raise seconds"


@dataclass(frozen=True)
class Row:
    """One protocol, and what the emulator predicts for it.

    Attributes:
        name: What it consists of.
        qubits: The most physical qubits in one circuit.
        two_qubit_gates: The most in one circuit, after routing and before folding.
        circuits: Their number, with those for calibration.
        bias: Its value at endless shots, less the noiseless value.
        spread: The standard deviation of its value at the given shots.
        error: Their root-mean-square sum. For the leading rows it is also emulated with the
            machine's rates 30% off, and raised to the root mean square of the three if that is
            larger. That works against a win by errors that happen to cancel.
        purifies: Whether it uses more than one copy.
    """

    name: str
    qubits: int
    two_qubit_gates: int
    circuits: int
    bias: float
    spread: float
    error: float
    purifies: bool
    _protocol: Protocol = field(repr=False)
    _machine: Machine = field(repr=False)
    _shots: int = field(repr=False)

    def apply(
        self, qnode: qml.QNode, *, calibration: ReadoutCalibration | None = None
    ) -> qml.QNode:
        """A plain QNode under this protocol, which spends at most the total of shots.

        Its device, parameters and circuit may differ from those that were compared. The
        device's wires must be the machine's qubits. A ``calibration`` takes the place of the
        readout calibration that each call would measure.
        """
        check_qnode("apply", qnode, plain=True, noisy=False)
        return self._protocol.apply(qnode, self._machine, self._shots, calibration)

    @property
    def code(self) -> str:
        """The decorators that do the same as :meth:`apply`, to go above ``@qml.qnode``."""
        return self._protocol.code(self._shots)


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """What :func:`compare` returns. ``comparison["Echo, n = 2"]`` is the row of that name.

    Attributes:
        rows: Each :class:`Row`, the least error first.
        left_out: For each protocol without a row, the reason.
        noiseless_value: What the protocols aim at.
        shots: The total that each may spend.
    """

    rows: tuple[Row, ...]
    left_out: dict[str, str]
    noiseless_value: float
    shots: int

    @property
    def best(self) -> Row:
        """The row with the least error."""
        return self.rows[0]

    def __getitem__(self, name: str | int) -> Row:
        if isinstance(name, int):
            return self.rows[name]
        by_name = {row.name: row for row in self.rows}
        if name not in by_name:
            reason = self.left_out.get(name, f"The rows are {list(by_name)}.")
            raise KeyError(f"There is no row {name!r}. {reason}")
        return by_name[name]

    def plot(self, ax: "Axes | None" = None, *, most: int = 12) -> "Axes":
        """The errors of the best row of each kind, and of the next best, up to ``most`` rows."""
        check_integer("most", most, 1)
        firsts = {row.name.split(",")[0]: row for row in reversed(self.rows)}.values()
        chosen = sorted(self.rows, key=lambda row: row not in firsts)[:most]
        rows, ax = sorted(chosen, key=lambda row: row.error), axes_or_new(ax)
        for purifies, label, colour in ((True, "purification", "C0"), (False, "one copy", "0.6")):
            own = [index for index, row in enumerate(rows) if row.purifies == purifies]
            bars = ax.barh(own, [rows[i].error for i in own], color=colour, label=label, log=True)
            ax.bar_label(bars, [f" {rows[index].error:.2g}" for index in own], fontsize="small")
        spreads = [row.spread for row in rows]
        ax.plot(spreads, range(len(rows)), "|", color="black", label="shot noise alone")
        ax.set_yticks(range(len(rows)), [row.name for row in rows])
        ax.set(ylim=(len(rows) - 0.4, -0.6), xmargin=0.12)
        ax.set(xlabel=f"root-mean-square error at {self.shots:,} shots")
        ax.legend(fontsize="small", loc="upper right")
        return ax

    def _tables(self) -> list[Rows]:
        rows = [["protocol", "qubits", "2q gates", "circuits", "bias", "spread", "error"]]
        for row in self.rows:
            counts = (f"{count:,}" for count in (row.qubits, row.two_qubit_gates, row.circuits))
            rows.append(
                [row.name, *counts, *(show(x, 2) for x in (row.bias, row.spread, row.error))]
            )
        return [rows] + [[["left out", "because"], *map(list, self.left_out.items())]] * bool(
            self.left_out
        )

    def _remark(self) -> str:
        best = self.best
        rival = next((row for row in self.rows if row.purifies != best.purifies), None)
        if best.purifies:
            verdict = f"Purification wins ({best.name})"
        else:
            verdict = (
                f"{'Plain ZNE' if best.name.startswith('ZNE') else 'One copy'} wins ({best.name})"
            )
        if rival and best.error > 0:
            kind = "purification" if rival.purifies else "protocol with one copy"
            verdict += (
                f", with {rival.error / best.error:.2g} times less error than the best {kind}"
            )
        if untried := list(self.left_out.values()).count(_TOO_LONG):
            verdict += f". There was no time for {untried} more, of which one may be better"
        return (
            f"{verdict}. This is an emulation; nothing has run on hardware. best.apply stands for:"
        )

    def _code(self) -> str:
        return self.best.code


def compare(
    qnode: qml.QNode, machine: Machine, shots: int, *, seconds: float = 180
) -> Callable[..., Comparison]:
    """Emulate no mitigation, plain ZNE and each scheme on a machine, and rank them by their error.

    Every protocol is compiled for the machine and gets the same total of shots. All but the first
    correct the readout, from that total. Bias and spread come from the exact distributions of the
    outcomes on :meth:`Machine.device`. Nothing that is learnt there enters a mitigated value.

    Args:
        qnode: The plain QNode, without noise. It returns one ``expval``. Its device is not used.
        machine: Where it is to run.
        shots: The total for one value.
        seconds: About how long to emulate. Protocols that would take longer are listed as left out.
            If too many are, compare a smaller circuit of the same kind, and apply the winner to the
            large one.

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

    def run(*args: Any, **kwargs: Any) -> Comparison:
        tape = single_tape("compare", numeric_tape(qnode, args, kwargs), qnode.compile_pipeline)
        _check(tape)
        return _Contest(tape.copy(shots=None), machine, int(shots), seconds).result()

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


class _Contest:
    def __init__(self, tape: QuantumScript, machine: Machine, shots: int, seconds: float) -> None:
        self._tape = tape
        self._machine = machine
        self._shots = shots
        self._seconds = seconds
        self._deadline = monotonic() + seconds
        self._emulator = Emulator(machine.device())
        self._left_out: dict[str, str] = {}

    def result(self) -> Comparison:
        protocols = list(candidates())
        narrow = [own for own in protocols if own.registers == 1]  # first, in case time runs out
        pairs = [own for own in protocols if own.registers == 2]
        longer = [own for own in protocols if own.registers > 2]
        with Progress(2 * len(protocols), "compare") as progress:
            rows = self._rows(narrow, progress) | self._rows(pairs, progress)
            rows |= self._rows([own for own in longer if self._may_help(own, rows)], progress)
        if not rows:
            raise ValueError(
                f"No protocol can be emulated: {next(iter(self._left_out.values()))}. Compare a "
                "smaller circuit of the same kind, and apply the winner to this one."
            )
        return Comparison(self._ranked(rows), self._left_out, self._noiseless, self._shots)

    def _rows(self, protocols: list[Protocol], progress: Progress) -> dict[Protocol, Row]:
        built, rows = dict[Protocol, Experiment](), dict[Protocol, Row]()
        for protocol in protocols:
            if protocol != _UNMITIGATED and monotonic() + self._seconds / 4 > self._deadline:
                self._left_out[protocol.name] = _TOO_LONG
            elif experiment := self._attempt(protocol, self._build):
                built[protocol] = experiment
            progress.advance(1)
        while built:  # the quickest next, which also serves those that share its circuits
            needs = {own: self._emulator.seconds(experiment) for own, experiment in built.items()}
            protocol = min(needs, key=lambda own: needs[own])
            experiment = built.pop(protocol)
            # Some time is kept for emulating the leaders again.
            if monotonic() + needs[protocol] + self._seconds / 4 > self._deadline and (
                protocol != _UNMITIGATED or needs[protocol] > self._seconds
            ):
                self._left_out[protocol.name] = _TOO_LONG
            elif row := self._attempt(protocol, self._row, experiment):
                rows[protocol] = row
            progress.advance(1)
        return rows

    def _may_help(self, protocol: Protocol, rows: dict[Protocol, Row]) -> bool:
        """A third copy doubles the bridge, and gains at most what it gains without one."""
        two = rows.get(replace(protocol, n_copies=2))
        free = {
            p.n_copies: row.bias for p, row in rows.items() if not p.has_bridge and not p.factors
        }
        gain = abs(free[2] - free[3]) if {2, 3} <= free.keys() else inf
        if two and two.error < 2 * gain:
            return True
        why = "another copy would not remove most of the error" if two else "it is left out even"
        self._left_out[protocol.name] = f"{why} at n = 2"
        return False

    def _attempt(self, protocol: Protocol, work: Callable, *args: Any) -> Any:
        """A protocol that is refused, or whose value would come with a warning, is left out."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", MitigationWarning)
                return work(protocol, *args)
        except (ValueError, ImportError, MemoryLimitError, MitigationWarning) as error:
            if protocol == _UNMITIGATED and work == self._build:
                raise
            self._left_out[protocol.name] = str(error).split(". ")[0].rstrip(".")
            return None

    def _build(self, protocol: Protocol) -> Experiment:
        blank = qml.QNode(lambda: None, self._emulator.device)
        node = protocol.apply(blank, self._machine, self._shots)
        return self._emulator.build(self._tape.copy(shots=node.shots), steps_of(node))

    @cached_property
    def _noiseless(self) -> float:
        return float(qml.execute([self._tape], MixedDevice(), diff_method=None)[0])

    def _predict(
        self, protocol: Protocol, experiment: Experiment, on: Emulator
    ) -> tuple[float, float]:
        prediction = Prediction(on, experiment)
        spread = np.sqrt(prediction.variance())
        # One simulated run shows whether the value would come with a warning.
        draws = prediction.draws(_DRAWS if protocol.is_curved else 1)
        if protocol.is_curved:
            spread = max(spread, np.sqrt(np.mean((draws - prediction.value) ** 2)))
        return prediction.value - self._noiseless, float(spread)

    def _row(self, protocol: Protocol, experiment: Experiment) -> Row:
        bias, spread = self._predict(protocol, experiment, self._emulator)
        unfolded = (
            experiment if not protocol.factors else self._build(replace(protocol, factors=()))
        )
        sizes = map(self._emulator.size, unfolded.circuits)
        qubits, gates = map(max, zip(*sizes, strict=True))
        return Row(
            protocol.name,
            qubits,
            gates,
            len(experiment.circuits),
            bias,
            spread,
            float(np.hypot(bias, spread)),
            protocol.n_copies > 1,
            protocol,
            self._machine,
            self._shots,
        )

    def _ranked(self, rows: dict[Protocol, Row]) -> tuple[Row, ...]:
        """Drift only raises an error, so it is enough to check leaders until one stays in front."""
        others = [Emulator(EmulatedDevice(drifted(self._machine, *by))) for by in _DRIFTS]
        checked: set[Protocol] = set()
        for purifies in (None, True, False):  # the best of each kind, for the verdict
            kind = [own for own, row in rows.items() if purifies in (None, row.purifies)]
            while kind and (leader := min(kind, key=lambda own: rows[own].error)) not in checked:
                if purifies is not None and monotonic() > self._deadline:
                    break
                checked.add(leader)
                row, experiment = rows[leader], self._build(leader)
                found = [self._attempt(leader, self._predict, experiment, on) for on in others]
                self._left_out.pop(leader.name, None)
                errors = [row.error, *(inf if own is None else np.hypot(*own) for own in found)]
                rows[leader] = replace(
                    row, error=max(row.error, float(np.sqrt(np.mean(np.square(errors)))))
                )
        return tuple(sorted(rows.values(), key=lambda row: row.error))
