"""``prepare`` and ``Job``."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pennylane as qml

from ..adapter.host import Host
from ..adapter.stack import build
from ..analysis.error_bars import Estimate, joined, with_errors
from ..analysis.sampling import Sampled
from ..analysis.tallies import Samples, Tally
from ..analysis.tapes import check_qnode, measuring_steps, numeric_tape
from ..errors import check_choice
from ..mitigation.bits import Bits
from ..mitigation.empty import FillEmpty
from ..mitigation.experiment import Circuit, Experiment, Part
from ..mitigation.step import Target
from . import qasm, storage
from .counts import BIT_ORDERS, in_order_of_circuits, read_counts
from .export import export
from .instructions import measured_qubits

_OPENQASM = Target(
    name="OpenQASM", one_preparation=False, takes_resets=True, postselects=False, hides_noise=True
)


class Job:
    """Circuits to run elsewhere, and all that is needed to evaluate their counts later.

    :func:`prepare` makes one. Each circuit has the registers ``q`` and ``c``. Run it on the very
    qubits that it names: a compiler that moves them undoes :meth:`Machine.compile`, and makes the
    calibration of :func:`correct_readout` that of other qubits. In Qiskit, pass
    ``initial_layout=range(circuit.num_qubits)`` to ``transpile``.

    Attributes:
        circuits: The OpenQASM 2 text of each circuit.
        shots: The shots for each circuit.
    """

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content
        self.shots: tuple[int, ...] = tuple(own["shots"] for own in content["circuits"])

    @cached_property
    def circuits(self) -> tuple[str, ...]:
        texts = self._content["texts"]
        return tuple("".join(texts[i] for i in own["texts"]) for own in self._content["circuits"])

    def __repr__(self) -> str:
        return f"<Job: {len(self.shots):,} circuits, {sum(self.shots):,} shots>"

    def save(self, path: str | PathLike) -> None:
        """Write the job as JSON, of at most 100 MB. A file that is there is replaced whole."""
        storage.write(Path(path), self._content)

    @classmethod
    def load(cls, path: str | PathLike) -> "Job":
        """Read what :meth:`save` has written, in this or an earlier release. No code is run."""
        content = storage.read(Path(path))
        try:
            storage.decode(content["recipe"], own_fit=min)
            return cls(content)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a valid job ({error!r}). Prepare it again.") from None

    def export(self, dialect: str, *, gates: Iterable[str] | None = None) -> tuple[str, ...]:
        """The circuits for a tool that does not read :attr:`circuits`.

        Args:
            dialect: ``"qasm3"`` is OpenQASM 3 on physical qubits. ``"braket"`` is that in a
                verbatim box, which Braket does not compile. ``"cirq"`` is OpenQASM 2 without
                barriers, so do not let Cirq optimise it.
            gates: For Braket, the device's native gates, such as ``["gpi", "gpi2", "ms"]``.
                One-qubit gates are written in them. The two-qubit gate must be the device's
                already, as :meth:`Machine.compile` makes it.
        """
        return export(self.circuits, dialect, gates)

    def result(
        self, counts: Any, bit_order: str | None = None, *, extrapolate: Callable | None = None
    ) -> Estimate:
        """The mitigated value and its error bar, from counts that you have obtained yourself.

        Args:
            counts: The results of the circuits, in their order or in a dict by their index. Each is
                a result object of Qiskit, Braket, Cirq or pytket; a dict of counts, whose keys are
                bit strings, hexadecimal strings or integers; or an array with an entry or a row of
                bits for each shot. The number of shots may differ from :attr:`shots`.
            bit_order: For plain dicts and arrays; result objects tell their own. ``"qiskit"``, the
                default, if the bit ``c[0]`` is the last of a string or a row, and the lowest of an
                integer. ``"pennylane"``, ``"braket"``, ``"cirq"`` or ``"pytket"`` if it is the
                first, and the highest. ``"ionq"`` for decimal numbers in which qubit q has the
                weight :math:`2^q`. A wrong order gives a wrong value, and cannot be detected.
            extrapolate: The function that was given to :func:`zne`, if any. It is code, so a job
                does not hold it.
        """
        check_choice("bit_order", bit_order, (*BIT_ORDERS, None))
        self._check_fit(extrapolate)
        results = in_order_of_circuits(counts, len(self.shots))
        tallies = [self._tally(index, given, bit_order) for index, given in enumerate(results)]
        recipe = storage.decode(self._content["recipe"], extrapolate)
        report = with_errors(recipe, Sampled(tallies, []))
        return joined([report], sum(tally.shots or 0 for tally in tallies), len(tallies))

    def _check_fit(self, extrapolate: Callable | None) -> None:
        needed = storage.has_own_fit(self._content["recipe"])
        if needed and not callable(extrapolate):
            raise ValueError(
                "This job was prepared with a fit function of your own, which cannot be stored. "
                "Pass the same function as extrapolate."
            )
        if extrapolate is not None and not needed:
            raise ValueError("This job holds its fit, if it has one. Leave extrapolate out.")

    def _tally(self, index: int, given: Any, bit_order: str | None) -> Tally:
        circuit = self._content["circuits"][index]
        qubits = measured_qubits(self._content["texts"][circuit["texts"][-1]])
        try:
            counts = read_counts(given, qubits, bit_order)
            if (shots := counts.counts.sum()) < 2:
                raise ValueError(f"it has {shots:.0f} shots, and an error bar needs at least 2")
        except ValueError as error:
            raise ValueError(f"The result of circuit {index} cannot be read: {error}.") from None
        return Samples.of_bits([counts], range(len(qubits)), circuit["tables"])


def prepare(qnode: qml.QNode) -> Callable[..., Job]:
    """Get a QNode's circuits as OpenQASM, to run them without a PennyLane plugin. Nothing is run.

    Args:
        qnode: One with shots, under any of :func:`esd`, :meth:`Machine.compile`, :func:`zne` and
            :func:`correct_readout`, and without channels. Its device is not used.

    Returns:
        A function of the QNode's arguments that gives a :class:`Job`.

    >>> @qml.qnode(qml.device("default.qubit"), shots=1000)
    ... def plus():
    ...     qml.H(0)
    ...     return qml.expval(qml.Z(0))
    >>> job = prepare(plus)()
    >>> print(job.circuits[0])
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[1];
    h q[0];
    creg c[1];
    measure q[0] -> c[0];
    >>> result = job.result([{"0": 520, "1": 480}])
    >>> print(f"{result.value:.2f} ± {result.stderr:.2f}")
    0.04 ± 0.03
    """
    check_qnode("prepare", qnode)

    def run(*args: Any, **kwargs: Any) -> Job:
        tape = numeric_tape(qnode, args, kwargs)
        if not tape.shots or tape.shots.has_partitioned_shots:
            raise ValueError("prepare needs one number of shots. Set it with qml.set_shots.")
        if tape.batch_size is not None:
            raise ValueError("prepare takes one set of parameters, but they are broadcast.")
        target = replace(_OPENQASM, wire_order=qnode.device.wires)
        steps, closing = measuring_steps(qnode), [Bits(), FillEmpty()]
        experiment = build(Circuit.of(tape), steps, Host(backprop=False), target, closing)
        with qml.QueuingManager.stop_recording():
            return Job(_content(experiment))

    return run


def _content(experiment: Experiment) -> dict[str, Any]:
    """Circuits share most of their text, so each is a list of indices into ``texts``."""
    measured = [[mp.wires for mp in circuit.measurements] for circuit in experiment.circuits]
    wires = [wire for section in experiment.sections for op in section.ops for wire in op.wires]
    wires += [wire for tables in measured for table in tables for wire in table]
    qubits = qasm.number_wires(list(dict.fromkeys(wires)))
    bodies = {section: qasm.body(section.ops, qubits) for section in experiment.sections}
    header = qasm.header(list(bodies.values()), max(qubits.values()) + 1)
    texts: dict[str, int] = {}
    circuits = []
    for circuit, tables in zip(experiment.circuits, measured, strict=True):
        read = sorted({qubits[wire] for table in tables for wire in table})
        pieces = [header, *(bodies[section] for section in circuit.sections), qasm.ending(read)]
        if experiment.recipe.multilinear:  # in every basis, a compiler must leave the same state
            pieces.insert(-1 - circuit.has(Part.BASIS), "barrier q;\n")
        circuits.append(
            {
                "texts": [texts.setdefault(piece, len(texts)) for piece in pieces],
                "shots": int(circuit.shots.total_shots),
                "bits": len(read),
                "tables": [[read.index(qubits[wire]) for wire in table] for table in tables],
            }
        )
    return {"texts": list(texts), "circuits": circuits, "recipe": storage.encode(experiment.recipe)}
