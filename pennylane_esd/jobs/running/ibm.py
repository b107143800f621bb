"""IBM's machines, which run only through the Sampler, and take tables of angles."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobMaxTimeoutError, RuntimeJobNotFound

from ...basics.errors import MitigationWarning
from .listing import Listing
from .options import Options, for_ibm
from .providers import LostError, Provider, Pub, TooLongError
from .tables import MOST_SHAPES, Family, Table, with_angles

_MOST_SECONDS = 3 * 3600
_SHARE_OF_THE_TIME = 0.5  # that a part is planned for, as its time is only estimated
_MOST_BYTES = 250e6  # IBM takes 300 MB
_BYTES_OF_A_GATE, _BYTES_OF_AN_ANGLE = 50, 11
_MOST_CONTROL_WORDS = 20e6  # for one qubit; IBM takes 26.8 million, with those of decoupling
_CONTROL_WORDS = {"barrier": 0, "rz": 1, "sx": 2, "x": 2, "reset": 17}
_OF_OTHER_GATES, _OF_START_AND_END = 5, 60
_MOST_ROUNDS = 8
_GATES_SENT = 100_000  # in all rounds of a part; Qiskit takes a second to encode so many


class Ibm(Provider):
    """``mode`` is the backend, or a ``Batch`` or ``Session`` of it. ``shots`` are the circuits'."""

    is_free = False
    finds_tasks = True
    finds_tags = True
    seconds_of_a_part = 2.0

    def __init__(self, backend: Any, mode: Any, options: Options, shots: Sequence[int]) -> None:
        super().__init__(backend, options, len(shots))
        self._mode = mode
        self._sampler(tag="")  # which checks the options
        twirling = options.get("twirling", {})
        twirls = twirling.get("enable_gates") or twirling.get("enable_measure")
        self._shots_run = partial(_twirled_shots, twirling) if twirls else None
        if self._shots_run:
            _warn_of_twirling(sum(shots), sum(map(self._shots_run, shots)))

    def _taken(self, options: Options) -> Options:
        return for_ibm(options)

    def _limits_of_the_machine(self) -> dict[str, Any]:
        environment = self._arguments.get("environment", {})
        own = self._arguments.get("max_execution_time", environment.get("max_execution_time"))
        seconds = _SHARE_OF_THE_TIME * min(own or _MOST_SECONDS, _MOST_SECONDS)
        limits = super()._limits_of_the_machine() | {"seconds": seconds, "fewest_shots": 1}
        if self._shots_run:  # it would round up the shots of each repeat
            return limits | {"repeats": 0, "shots_run": self._shots_run}
        return limits | {"repeats": 256 + self._n_circuits}

    def tables(self, listing: Listing, families: Sequence[Family]) -> list[Table]:
        return with_angles(listing, families)

    def room(self, table: Table) -> float:
        instructions, (n_rows, n_angles) = table.program.instructions, table.angles.shape
        of_gates = _BYTES_OF_A_GATE * len(instructions) * min(1, _MOST_ROUNDS / n_rows)
        words: Counter[int] = Counter()
        for (name, qubits, _), count in Counter(instructions).items():
            words.update(dict.fromkeys(qubits, count * _CONTROL_WORDS.get(name, _OF_OTHER_GATES)))
        return max(
            (of_gates + _BYTES_OF_AN_ANGLE * n_angles) / _MOST_BYTES,
            (max(words.values(), default=0) + _OF_START_AND_END) / _MOST_CONTROL_WORDS,
        )

    def rounds(self, tables: Sequence[Table]) -> int:
        gates = sum(len(table.program.instructions) for table in tables)
        return max(1, min(_MOST_ROUNDS, MOST_SHAPES // len(tables), _GATES_SENT // (1 + gates)))

    def _sampler(self, tag: str) -> Any:
        environment = dict(self._arguments.get("environment", {}))
        environment["job_tags"] = [*environment.get("job_tags", ()), tag]
        return SamplerV2(mode=self._mode, options=self._arguments | {"environment": environment})

    def send(self, pubs: Sequence[Pub], shots: int, tag: str, index: int) -> Any:
        return self._sampler(tag).run(list(map(_for_the_sampler, pubs)), shots=shots)

    def task(self, task_id: str) -> Any:
        with self._service() as service:
            for instance in _instances(service):
                _activate(service, instance)
                try:
                    return service.job(task_id)
                except RuntimeJobNotFound:
                    continue
        raise LostError(
            "IBM does not find it: it was deleted, has expired, or is another account's"
        )

    def tagged(self, tag: str) -> Any:
        with self._service() as service:
            for instance in _instances(service):
                if tasks := service.jobs(job_tags=[tag], limit=1, instance=instance):
                    return tasks[0]
        return None

    @contextmanager
    def _service(self) -> Iterator[Any]:
        """A search changes the active instance, to which older runtimes send and bill."""
        service = self.backend.service
        active = service.active_instance()
        try:
            yield service
        finally:
            _activate(service, active)

    def results(self, task: Any) -> Sequence[Any]:
        try:
            arrays = [pub.data.c for pub in task.result() or ()]
        except RuntimeJobMaxTimeoutError as error:
            raise TooLongError(error) from error
        except (ValueError, LookupError) as error:
            raise LostError(f"its result cannot be decoded ({error})") from error
        return [array[row] for array in arrays for row in np.ndindex(array.shape)]


def _instances(service: Any) -> Iterator[str]:
    """Each sees only its own tasks."""
    yield (active := service.active_instance())
    yield from (one["crn"] for one in service.instances() if one["crn"] != active)


def _activate(service: Any, instance: str) -> None:
    """A search is the only public way."""
    if service.active_instance() != instance:
        service.jobs(instance=instance, limit=1)


def _for_the_sampler(pub: Pub) -> Any:
    """A circuit runs once for each row only if it has a parameter, so it gets a turn by 0."""
    circuit, angles = pub
    if angles.shape[1]:
        return circuit, angles
    if len(angles) == 1:
        return circuit
    padded = circuit.copy_empty_like()
    last_gate = len(circuit) - circuit.num_clbits
    for place, instruction in enumerate(circuit):
        if place == last_gate:
            padded.rz(Parameter("a"), instruction.qubits[0])
        padded.append(instruction)
    return padded, np.zeros((len(angles), 1))


def _twirled_shots(twirling: Options, asked: int) -> int:
    """The Sampler's rule."""
    draws, each = (
        twirling.get(n, "auto") for n in ("num_randomizations", "shots_per_randomization")
    )
    if each == "auto":
        each = max(64, -(-asked // 32)) if draws == "auto" else -(-asked // draws)
    return each * (-(-asked // each) if draws == "auto" else draws)


def _warn_of_twirling(asked: int, run: int) -> None:
    changed = (
        f"With these twirling options the Sampler runs and bills {run:,} shots, where the job asks "
        f"for {asked:,}: each circuit gets num_randomizations × shots_per_randomization. "
    )
    warnings.warn(
        changed * (run != asked) + "The Sampler does not say which shots belong to which of its "
        "twirls, so the error bar leaves out their scatter. Use twirl in their place.",
        MitigationWarning,
        stacklevel=2,
    )
