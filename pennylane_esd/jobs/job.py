"""``Job``: circuits, and the recipe for their counts."""

from collections.abc import Callable, Iterable
from functools import cached_property
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import TYPE_CHECKING, Any

from ..error_bars.estimate import Estimate, joined, with_errors
from ..error_bars.execution import Sampled
from ..error_bars.tallies import Samples, Tally
from ..errors import check_choice
from . import storage

from .export import export
from .instructions import measured_qubits
from .reading.by_circuit import in_order_of_circuits
from .reading.counts import BIT_ORDERS, read_counts

if TYPE_CHECKING:
    from .running.run import Run


class Job:
    """Circuits to run elsewhere, and all that is needed to evaluate their counts later.

    :func:`prepare` makes one, and :meth:`run` runs it on a Qiskit backend. For other tools there
    are :attr:`circuits`, :meth:`export` and :meth:`result`. Each circuit has the registers ``q``
    and ``c``, and must run on the very qubits that it names: a compiler that moves them undoes
    :meth:`Machine.compile`, and makes the calibration of :func:`correct_readout` that of others.

    Attributes:
        circuits: The OpenQASM 2 text of each circuit.
        shots: The shots for each circuit.
    """

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content
        self._unfinished: dict[str, Path] = {}  # for a backend's name, the record of a broken run
        self.shots: tuple[int, ...] = tuple(circuit["shots"] for circuit in content["circuits"])

    @cached_property
    def circuits(self) -> tuple[str, ...]:
        texts = self._content["texts"]
        return tuple(
            "".join(texts[i] for i in circuit["texts"]) for circuit in self._content["circuits"]
        )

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

    def run(
        self,
        backend: Any,
        *,
        options: Any = None,
        record: str | PathLike | None = None,
        extrapolate: Callable | None = None,
    ) -> Estimate:
        """Run the circuits on the qubits that they name, and return the mitigated value.

        Native circuits are sent as they are. Others are translated gate by gate, and a job that
        would need routing is refused before anything is sent. The circuits go in *parts* that keep
        to the provider's limits. If a part fails or the call is interrupted, call it again: only
        what is missing is sent.

        Args:
            backend: A Qiskit backend, real or fake, or IBM's ``Batch`` or ``Session``.
            options: Those of Qiskit's Sampler, as a dict or ``SamplerOptions``, such as
                ``{"dynamical_decoupling": {"enable": True}}`` or ``{"seed_simulator": 0}``.
            record: A folder for the job, its progress and its counts, with which any process can
                go on. By default it is temporary, and is kept only if the run does not finish.
            extrapolate: As for :meth:`result`.
        """
        self._check_fit(extrapolate)
        run = self._run_on(backend, options)
        if record is not None:
            return self.result(run.counts(Path(record)), extrapolate=extrapolate)
        folder = self._unfinished.pop(run.backend_name, None) or Path(mkdtemp(prefix="esd-run-"))
        counts = None
        try:
            counts = run.counts(folder)
            estimate = self.result(counts, extrapolate=extrapolate)
        except BaseException as error:  # Ctrl-C too
            if not (folder / "run.json").exists():
                rmtree(folder)
                raise
            if counts is None:
                self._unfinished[run.backend_name] = folder
            error.add_note(f"The job and what has run of it are kept: record={str(folder)!r}.")
            raise
        rmtree(folder)
        return estimate

    def submit(self, backend: Any, record: str | PathLike, *, options: Any = None) -> None:
        """Send the circuits, and do not wait. The arguments are those of :meth:`run`.

        To collect them in any process, load ``job.json`` from the folder ``record``, and call
        :meth:`run` with that folder. A backend that cannot find its jobs again, such as a
        simulator, is waited for, and its counts are stored.
        """
        self._run_on(backend, options).submit(Path(record))

    def _run_on(self, backend: Any, options: Any) -> "Run":
        if find_spec("qiskit") is None:
            raise ImportError('Running a job needs Qiskit: install the extra "hardware".')
        from .running.run import Run

        return Run(self._content, self.circuits, backend, options)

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
        report = with_errors(recipe, Sampled(tallies, []), self._content.get("twirls", ()))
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
            counts = read_counts(given, qubits, bit_order, shots=circuit["shots"])
            if (shots := counts.counts.sum()) < 2:
                raise ValueError(f"it has {shots:.0f} shots, and an error bar needs at least 2")
        except ValueError as error:
            raise ValueError(f"The result of circuit {index} cannot be read: {error}.") from None
        if circuit.get("parities"):
            return Samples.of_parities(*counts, circuit["tables"])
        return Samples.of_bits([counts], range(len(qubits)), circuit["tables"])
