"""One call from a circuit and a backend to a value with an error that holds."""

import warnings
from contextlib import nullcontext
from math import isfinite
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import pennylane as qml
from pennylane.tape import QuantumScript

from ..adapter.tapes import check_qnode, numeric_tape, single_tape
from ..basics.errors import check_integer, is_qiskit_circuit
from ..basics.findings import warn_of
from ..basics.workarounds import unrecorded, unrecorded_at_length
from ..jobs.cost import Cost
from ..jobs.running.record import temporary_record
from ..machines.machine import Machine
from . import from_qiskit
from .campaign import Campaign
from .legs import FEWEST_SHOTS
from .outcome import MitigatedEstimate, findings_of, outcome_of
from .questions import Question, questions_of
from .rounds import OnBackend, OnEmulator, Venue

_MOST_FOR_A_PRECISION = 10_000_000


def mitigate(
    qnode: Any,
    backend: Any,
    *,
    shots: int | None = None,
    precision: float | None = None,
    observables: Any = None,
    seed: int | None = None,
    record: str | PathLike | None = None,
    options: Any = None,
    resend: bool = False,
) -> "Mitigator":
    """Run a circuit on a machine, and get its noiseless value with an error that includes the bias.

    It compiles, twirls and corrects the readout. A *pilot* round with about an eighth of the shots
    tries zero-noise extrapolation and purification, and the main round gives the rest to whichever
    suits each measurement. The circuit is never simulated. :doc:`/mitigate` has the method.

    Args:
        qnode: A plain QNode without noise, which returns ``expval``, ``var`` or ``probs``. Its
            device and shots are not used. Or a Qiskit ``QuantumCircuit``.
        backend: Whatever :meth:`Job.run` takes, or a :class:`Machine` for its emulator.
        shots: The total of all that is run, for all elements of a broadcast. It is never exceeded.
            With a ``precision`` it is the limit, and by default ten million.
        precision: Take only the shots that bring each ``error`` down to this. A warning says if the
            bias or the limit forbids it.
        observables: For a ``QuantumCircuit``, a ``SparsePauliOp`` or a list of them.
        seed: Of the twirls, and of the shots of an emulator or a fake backend.
        record: A folder that keeps both rounds. The same call with the same folder goes on where
            it was interrupted, or reads the finished result again, and sends nothing twice.
        options, resend: As for :meth:`Job.run`.

    Returns:
        A :class:`Mitigator`. Call it with the QNode's arguments, or with the values of the Qiskit
        circuit's parameters, for a :class:`MitigatedEstimate`.

    >>> machine = Machine(2, {"RZ": 0, "SX": 1e-3, "CZ": 0.03}, readout=0.02)
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def bell():
    ...     qml.H(0)
    ...     qml.CNOT([0, 1])
    ...     return qml.expval(qml.X(0) @ qml.X(1))
    >>> result = mitigate(bell, machine, shots=50_000, seed=0)()
    >>> print(f"{result.value:.2f} by {result.protocol.name}")
    1.00 by Shadows, n = 4, twirled
    """
    measurements = None
    if is_qiskit_circuit(qnode):
        with unrecorded():
            measurements = from_qiskit.measurements_of(observables, qnode.num_qubits)
    else:
        check_qnode("mitigate", qnode, plain=True, noisy=False)
        if observables is not None:
            raise TypeError("observables are for a QuantumCircuit. A QNode returns its own.")
    _check_budget(shots, precision)
    if seed is not None:
        check_integer("seed", seed, 0)
    return Mitigator(
        _Source(qnode, measurements),
        _venue(backend, record, options, resend),
        int(shots or _MOST_FOR_A_PRECISION),
        precision and float(precision),
        seed and int(seed),
        None if record is None else Path(record),
    )


def _check_budget(shots: Any, precision: Any) -> None:
    if shots is None and precision is None:
        raise TypeError("mitigate needs shots=, such as 1_000_000, or precision=, such as 1e-3.")
    if shots is not None:
        check_integer("shots", shots, FEWEST_SHOTS)
    is_a_size = isinstance(precision, Real) and not isinstance(precision, bool)
    if precision is not None and not (is_a_size and isfinite(precision) and precision > 0):
        raise ValueError(f"precision must be a positive number, but it is {precision!r}.")


def _venue(backend: Any, record: Any, options: Any, resend: bool) -> Venue:
    if isinstance(backend, qml.devices.Device):
        raise TypeError(
            f"mitigate takes a Qiskit backend or a Machine, and not the device {backend.name}. "
            "Pass the backend itself, or the Machine and not its device()."
        )
    if not isinstance(backend, Machine):
        return OnBackend(backend, options, resend)
    if record is not None or options is not None:
        warnings.warn("record and options have no effect on a Machine's emulator.", stacklevel=3)
    return OnEmulator(backend)


class _Source:
    """The user's circuit. One of Qiskit's comes with its ``measurements``."""

    def __init__(self, circuit: Any, measurements: Any) -> None:
        self._circuit = circuit if measurements is None else circuit.copy()
        self._measurements = measurements

    def questions(self, args: tuple, kwargs: dict[str, Any]) -> tuple[list[Question], bool]:
        """One for each element, and whether they are a broadcast."""
        if self._measurements is not None:
            with unrecorded():
                tapes, is_broadcast = from_qiskit.tapes_of(
                    self._circuit, self._measurements, *args, **kwargs
                )
                return questions_of(tapes), is_broadcast
        qnode = self._circuit
        given = numeric_tape(qnode, args, kwargs, will_be_compiled=True)
        with unrecorded():
            tape = single_tape("mitigate", given, qnode.compile_pipeline)
            _check_measurements(given, tape)
            tapes, _ = qml.transforms.broadcast_expand(tape)
            return questions_of(tapes, qnode.device.wires), tape.batch_size is not None


def _check_measurements(given: QuantumScript, transformed: QuantumScript) -> None:
    """A transform's post-processing is not run, so it must have none to do."""
    before, after = given.measurements, transformed.measurements
    if len(before) != len(after) or not all(map(qml.equal, before, after)):
        raise ValueError(
            "A transform of this QNode changes its measurements, and mitigate cannot undo that. "
            "Leave the transform out: mitigate splits and groups the terms by itself."
        )


class Mitigator:
    """What :func:`mitigate` returns: a function of the circuit's arguments."""

    def __init__(
        self,
        source: _Source,
        venue: Venue,
        shots: int,
        precision: float | None,
        seed: int | None,
        record: Path | None,
    ) -> None:
        self._source = source
        self._settings = venue, shots, precision, seed
        self._record = record
        self._unfinished: dict[str, Path] = {}  # for a call's fingerprint, its temporary record

    def __call__(self, *args: Any, **kwargs: Any) -> MitigatedEstimate:
        questions, is_broadcast = self._source.questions(args, kwargs)
        campaign = Campaign(questions, *self._settings)
        temporary = temporary_record(self._unfinished, campaign.fingerprint)
        record = temporary if self._record is None else nullcontext(self._record)
        with record as folder, unrecorded_at_length():
            proceedings = campaign.run(folder)
            estimate = outcome_of(campaign, proceedings, is_broadcast)
        warn_of(findings_of(campaign, proceedings))
        return estimate

    def cost(self, *args: Any, **kwargs: Any) -> Cost:
        """The most shots of a call with these arguments, and about their time. Nothing is sent.

        The main round is not known before the pilot has run. So the ``circuits`` are those of the
        pilot, and the time is that of all shots on circuits like those.
        """
        campaign = Campaign(self._source.questions(args, kwargs)[0], *self._settings)
        with unrecorded():
            return campaign.venue.cost(campaign.pilot, campaign.shots)
