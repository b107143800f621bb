"""``Job``: circuits, and the recipe for their counts."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from shutil import copytree, rmtree
from types import ModuleType
from typing import Any

from ..basics.errors import check_choice
from ..error_bars.estimate import Estimate
from . import storage
from .cost import Cost
from .evaluation import evaluate, read_all
from .export import export
from .reading.counts import BIT_ORDERS, Counts
from .refit import is_another_fit, recipe_with
from .running.options import Setting
from .running.record import counts_in, temporary_record


class Job:
    """Circuits to run elsewhere, and all that is needed to evaluate their counts later.

    :func:`prepare` makes one, and :meth:`run` runs it on a Qiskit backend. For other tools there
    are :attr:`circuits`, :meth:`export` and :meth:`result`. Each circuit has the registers ``q``
    and ``c``, and must run on the very qubits that it names: a compiler that moves them undoes
    :meth:`Machine.compile`, and makes the calibration of :func:`correct_readout` that of others.

    Attributes:
        circuits: The OpenQASM 2 text of each circuit.
        shots: The shots for each circuit.
        counts: Those of the latest :meth:`run` of this object, or None. :meth:`result` takes them.
            Each circuit's entry has the ``counts`` of its outcomes, and their rows of ``bits``.
    """

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content
        self._unfinished: dict[str, Path] = {}  # for a backend's name, the record of a broken run
        self._setting: Setting | None = None  # of the counts
        self.counts: list[Counts] | None = None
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
        """Write the job as JSON, of at most 200 MB. A file that is there is replaced whole."""
        storage.write(Path(path), self._content)

    @classmethod
    def load(cls, path: str | PathLike) -> "Job":
        """Read what :meth:`save` has written, in this or an earlier release. No code is run."""
        content = storage.read(Path(path))
        if "members" in content:
            raise ValueError(
                f"{path} is a round of mitigate, and has no value of its own. Call mitigate as "
                f"before, with record={str(Path(path).parent.parent)!r}."
            )
        try:
            storage.decode(content["recipe"], method=min)
            return cls(content)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a valid job ({error!r}). Prepare it again.") from None

    def cost(self, backend: Any, *, options: Any = None) -> Cost:
        """What :meth:`run` would take with these arguments. Nothing is sent.

        The time follows from the durations of the gates and the delay between two shots. A fake
        backend of IBM's is priced as the machine that it stands for.
        """
        return running().cost_of(self._content, backend, options)

    def run(
        self,
        backend: Any,
        *,
        options: Any = None,
        record: str | PathLike | None = None,
        extrapolate: Any = None,
        resend: bool = False,
    ) -> Estimate:
        """Run the circuits on the qubits that they name, and return the mitigated value.

        Native circuits are sent as they are. Others are translated gate by gate, and a job that
        would need routing is refused before anything is sent. The circuits go in *parts* that keep
        to the provider's limits. Before they go to a real machine, their cost is printed. If a part
        fails or the call is interrupted, call it again: only what is missing is sent.

        Args:
            backend: A Qiskit backend, real or fake, or IBM's ``Batch`` or ``Session``.
            options: Those of Qiskit's Sampler, as a dict or ``SamplerOptions``, such as
                ``{"dynamical_decoupling": {"enable": True}}`` or ``{"seed_simulator": 0}``.
            record: A folder for the job, its progress and its counts, with which any process can
                go on. By default it is temporary, and is kept only if the run does not finish.
            extrapolate: As for :meth:`result`. Without a ``record``, another fit than the job's own
                is applied to :attr:`counts` if those are from this backend, and nothing is sent.
            resend: Run parts again whose counts the provider has lost. They are paid for twice.
        """
        recipe = recipe_with(self._content["recipe"], extrapolate)
        run = running().JobRun(self._content, backend, options, resend)
        is_a_refit = record is None and is_another_fit(self._content["recipe"], extrapolate)
        if is_a_refit and self._setting and self._setting.serves(run.setting):
            print("Fitting the counts of the latest run. Nothing is sent.", file=sys.stderr)
            return self.result(self.counts, extrapolate=extrapolate)
        with self._folder(record, run.setting.backend) as folder:
            self.counts, self._setting = run.counts(folder), run.setting
            return evaluate(self._content, recipe, read_all(self._content, self.counts, None))

    def _folder(self, record: str | PathLike | None, backend: str) -> AbstractContextManager[Path]:
        if record is not None:
            return nullcontext(self._adopting(Path(record), backend))
        earlier = self.counts
        return temporary_record(self._unfinished, backend, lambda: self.counts is not earlier)

    def _adopting(self, record: Path, backend_name: str) -> Path:
        """A new record takes over what a broken run without one has sent."""
        unfinished = self._unfinished.get(backend_name)
        if unfinished and unfinished.resolve() == record.resolve():
            del self._unfinished[backend_name]
        elif unfinished and not record.is_file() and not any(record.glob("*.json")):
            copytree(unfinished, record, dirs_exist_ok=True)
            rmtree(self._unfinished.pop(backend_name))
        return record

    def submit(
        self, backend: Any, record: str | PathLike, *, options: Any = None, resend: bool = False
    ) -> None:
        """Send the circuits, and do not wait. The arguments are those of :meth:`run`.

        To collect them in any process, load ``job.json`` from the folder ``record``, and call
        :meth:`run` with that folder. A backend that cannot find its jobs again, such as a
        simulator, is waited for, and its counts are stored.
        """
        run = running().JobRun(self._content, backend, options, resend)
        run.submit(self._adopting(Path(record), run.setting.backend))

    def export(self, dialect: str, *, gates: Iterable[str] | None = None) -> tuple[str, ...]:
        """The circuits for a tool that does not read :attr:`circuits`.

        Args:
            dialect: ``"qasm3"`` is OpenQASM 3 on physical qubits. ``"braket"`` is that in a
                verbatim box, which Braket does not compile. ``"cirq"`` is OpenQASM 2 without
                barriers, so do not let Cirq optimise it. The first two name each qubit by the
                ``qubit_labels`` of the :class:`Machine`, if it has any.
            gates: For Braket, the device's native gates, such as ``["gpi", "gpi2", "ms"]``.
                One-qubit gates are written in them. The two-qubit gate must be the device's
                already, as :meth:`Machine.compile` makes it.
        """
        return export(self.circuits, dialect, gates, self._content.get("labels"))

    def result(
        self, counts: Any, bit_order: str | None = None, *, extrapolate: Any = None
    ) -> Estimate:
        """The mitigated value and its error bar, from counts that you have obtained yourself.

        Args:
            counts: The results of the circuits, in their order, in a dict by their index or in a
                ``DataFrame``. Each is a result object of Qiskit, Braket, Cirq or pytket; a dict or
                ``Series`` of counts, whose keys are bit strings, hexadecimal strings or integers;
                or an array with an entry or a row of bits for each shot. The number of shots may
                differ from :attr:`shots`. Or it is the folder of a finished :meth:`run`.
            bit_order: For plain dicts and arrays; result objects tell their own. ``"qiskit"``, the
                default, if the bit ``c[0]`` is the last of a string or a row, and the lowest of an
                integer. ``"pennylane"``, ``"braket"``, ``"cirq"`` or ``"pytket"`` if it is the
                first, and the highest. ``"ionq"`` for decimal numbers in which qubit q has the
                weight :math:`2^q`. A wrong order gives a wrong value, and cannot be detected.
            extrapolate: Another fit than the job's, as for :func:`zne`. A function that was given
                to ``zne`` is code, so a job does not hold it: pass it again.
        """
        check_choice("bit_order", bit_order, (*BIT_ORDERS, None))
        recipe = recipe_with(self._content["recipe"], extrapolate)
        if isinstance(counts, str | PathLike):
            counts = counts_in(Path(counts), self._content)
        return evaluate(self._content, recipe, read_all(self._content, counts, bit_order))


def running() -> ModuleType:
    if find_spec("qiskit") is None:
        raise ImportError('Running a job needs Qiskit: install the extra "hardware".')
    from .running import run

    return run
