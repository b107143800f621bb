"""The description of a machine."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import permutations
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..basics.errors import check_integer
from ..mitigation.readout.correct import warn_of_fidelities
from . import qiskit_calibration
from .compiler.compile import compile_for
from .compiler.structures import Compiler
from .emulator import EmulatedDevice
from .specification import ENTANGLERS, ONE_QUBIT, GateFigures, Specification, turns_every_way

MOST_QUBITS = 2000
_MOST_UNCOUPLED = 200  # all pairs of more qubits than this are too many to list


class Machine(Specification):
    r"""A machine's qubits, couplings, native gates and their errors.

    Read one with :meth:`from_qiskit`, or write it by hand. Times are in seconds, and the error of a
    gate is its average infidelity, as vendors publish it.

    Args:
        n_qubits: The qubits are numbered from 0; there may be 2,000.
        gates: For each native gate's name, its error, or (error, duration), or a dict of either
            for each tuple of qubits that has it. A machine needs ``RZ`` and one of ``SX``, ``RX``
            and ``RY`` (or ``U1``, ``U2`` and ``U3``), and may have ``X`` and ``Identity``. Its
            two-qubit gates are ``CNOT``, ``CZ``, ``ECR``, ``ISWAP``, ``IsingXX`` or ``IsingZZ``. An
            error of 1 marks a dead gate, and None an unknown one.
        couplings: The pairs that have those two-qubit gates which list none, in both directions. By
            default all pairs do, for up to 200 qubits.
        t1, t2: The relaxation times: one for all qubits, or one for each. None means no relaxation.
            :math:`T_2` is cut to :math:`2 T_1`, as no more is physical.
        readout: The probabilities of reading 1 for 0 and 0 for 1: one pair for all qubits, or one
            for each. A single number stands for both directions.
        idle_decay: Let qubits relax while they wait, and not only during their gates.
        name: For printing.
        coherent: The share of each two-qubit gate's error that is a fixed unitary, from 0 to 1.
            The gate's error stays the same. Calibrations do not publish this share.
        coherent_seed: Draws the axis of that unitary for each coupler.
        resets: Whether it can reset a qubit in the middle of a circuit.
        qubit_labels: The vendor's number of each qubit, if those are not 0, 1, 2 and so on. Only
            :meth:`Job.export` writes them; layouts and wires always count from 0.

    Attributes:
        n_qubits, idle_decay, name, coherent, coherent_seed, resets, qubit_labels: As given.
        gates: For each name and tuple of qubits, the gate's (error, duration).
        couplings: The pairs of qubits with a gate that is not dead, each in ascending order.
        t1, t2, readout: An entry for each qubit. No relaxation is an infinite time.

    >>> Machine(11, {"RZ": 0, "RX": 1e-4, "RY": 1e-4, "IsingXX": 5e-3}, readout=(0.002, 0.005))
    <Machine: 11 qubits, 55 couplings, gates RZ, RX, RY, IsingXX>
    """

    def __init__(
        self,
        n_qubits: int,
        gates: Mapping[str, Any],
        *,
        couplings: Iterable[tuple[int, int]] | None = None,
        t1: Any = None,
        t2: Any = None,
        readout: Any = 0.0,
        idle_decay: bool = False,
        name: str = "Machine",
        coherent: float = 0.0,
        coherent_seed: int = 0,
        resets: bool = True,
        qubit_labels: Iterable[int] | None = None,
    ) -> None:
        check_integer("n_qubits", n_qubits, 1)
        check_share(coherent)
        check_integer("coherent_seed", coherent_seed, 0)
        if n_qubits > MOST_QUBITS:
            raise ValueError(f"A machine has at most {MOST_QUBITS:,} qubits, not {n_qubits:,}.")
        relaxing, dephasing = _times("t1", t1, n_qubits), _times("t2", t2, n_qubits)
        super().__init__(
            int(n_qubits),
            _gates(gates, n_qubits, couplings),
            relaxing,
            tuple(min(t2, 2 * limit) for t2, limit in zip(dephasing, relaxing, strict=True)),
            _readout(readout, n_qubits),
            bool(idle_decay),
            str(name),
            float(coherent),
            int(coherent_seed),
            bool(resets),
            _labels(qubit_labels, n_qubits),
        )
        warn_of_fidelities("readout", self.readout)

    @classmethod
    def from_qiskit(
        cls,
        backend: Any,
        *,
        idle_decay: bool = False,
        coherent: float = 0.0,
        coherent_seed: int = 0,
    ) -> "Machine":
        """The machine that a Qiskit backend's calibration describes. No circuit is run."""
        figures = qiskit_calibration.describe(backend)
        return cls(**figures, idle_decay=idle_decay, coherent=coherent, coherent_seed=coherent_seed)

    def device(self, **options: Any) -> EmulatedDevice:
        """An ``esd.mixed`` that emulates the machine. Its wires are the physical qubits.

        It takes native gates on coupled qubits only. Each is followed by the noise that Aer's
        ``NoiseModel.from_backend`` gives it: depolarising and relaxation, which together have the
        gate's error. With ``coherent``, a part of that gives way to a unitary. Readout errors apply
        with and without shots. Unused qubits cost nothing.

        Args:
            **options: ``shots``, ``seed``, ``max_memory`` and ``executor``, as for ``esd.mixed``.
        """
        return EmulatedDevice(self, **options)

    def compile(self, circuit: Any = None, *, layout: Any = None) -> Any:
        """A transform to native gates on the best coupled qubits. It keeps gradients.

        It goes above :func:`esd` and under :func:`zne`, so that the copies are placed for their
        bridge and folds cover the routing's SWAPs; other orders of the three are rearranged. A
        ``layout`` of :func:`esd` names physical qubits. Each structure of gates is compiled once,
        whatever its parameters. Routing needs the extra ``hardware``.

        Args:
            circuit: A QNode or tape.
            layout: Without :func:`esd`, the physical qubit for each wire, in sorted order.

        >>> trap = Machine(3, {"RZ": 0, "RY": 1e-4, "IsingXX": 0.015})
        >>> @trap.compile
        ... @qml.qnode(trap.device())
        ... def bell():
        ...     qml.H(0)
        ...     qml.CNOT([0, 1])
        ...     return qml.expval(qml.Z(0) @ qml.Z(1))
        >>> print(f"{bell():.2f}")
        0.98
        """
        positional = () if circuit is None else (circuit,)
        return compile_for(*positional, compiler=self._compiler, layout=layout)

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self)

    def __getstate__(self) -> dict[str, Any]:
        """A compiler is rebuilt from its machine, so it cannot be restored as a part of that."""
        return {name: value for name, value in vars(self).items() if name != "_compiler"}

    def __repr__(self) -> str:
        sizes = f"{self.n_qubits} qubits, {len(self.couplings)} couplings"
        coherent = f", {self.coherent:.0%} coherent" if self.coherent else ""
        return f"<{self.name}: {sizes}, gates {', '.join(self.gates)}{coherent}>"


def check_share(coherent: Any) -> None:
    if not _is_number(coherent, 1):
        raise ValueError(
            f"coherent must be a share from 0 to 1, such as 0.2, but it is {coherent!r}."
        )


def _is_number(value: Any, most: float = inf) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= most


def _times(name: str, given: Any, n_qubits: int) -> tuple[float, ...]:
    each = list(given) if isinstance(given, Iterable) else [given] * n_qubits
    if len(each) != n_qubits or not all(t is None or (_is_number(t) and t > 0) for t in each):
        raise ValueError(
            f"{name} must be a positive time in seconds or None, or one for each of the "
            f"{n_qubits} qubits, but it is {given!r}."
        )
    return tuple(inf if time is None else float(time) for time in each)


def _labels(given: Any, n_qubits: int) -> tuple[int, ...] | None:
    if given is None:
        return None
    labels = tuple(given) if isinstance(given, Iterable) else ()
    are_numbers = all(isinstance(label, Integral) and int(label) >= 0 for label in labels)
    if not (are_numbers and len(labels) == len(set(labels)) == n_qubits):
        raise ValueError(
            f"qubit_labels must have a distinct integer for each of the {n_qubits} qubits, but it "
            f"is {given!r}."
        )
    return tuple(map(int, labels))


def _readout(given: Any, n_qubits: int) -> tuple[tuple[float, float], ...]:
    try:
        pairs = np.broadcast_to(np.asarray(given, float), (n_qubits, 2))
    except (TypeError, ValueError):
        pairs = np.array([np.nan])
    if not np.all((pairs >= 0) & (pairs <= 1)):
        raise ValueError(
            "readout must be a probability, the pair (1 read for 0, 0 read for 1), or such a pair "
            f"for each of the {n_qubits} qubits, but it is {given!r}."
        )
    return tuple((up, down) for up, down in pairs.tolist())


def _gates(
    given: Any, n_qubits: int, couplings: Any
) -> dict[str, Mapping[tuple[int, ...], GateFigures]]:
    if not isinstance(given, Mapping):
        raise TypeError(f'gates must be a dict such as {{"RZ": 0, ...}}, but it is {given!r}.')
    couplings = None if couplings is None else list(couplings)
    gates: dict[str, Mapping[tuple[int, ...], GateFigures]] = {}
    for name, entry in given.items():
        if name not in (*ONE_QUBIT, *ENTANGLERS):
            known = ", ".join([*ONE_QUBIT, *ENTANGLERS])
            raise ValueError(f"{name!r} cannot be a native gate. These can: {known}.")
        width = 1 + (name in ENTANGLERS)
        if not isinstance(entry, Mapping):
            places = _pairs(couplings, n_qubits) if width == 2 else range(n_qubits)
            entry = dict.fromkeys(places, entry)
        gates[name] = {
            _qubits(name, qubits, width, n_qubits): _figures(name, figures)
            for qubits, figures in entry.items()
        }
    if not turns_every_way(gates):
        raise ValueError(
            f"The gates {list(gates)} cannot turn a qubit every way. Give RZ (with the error 0, if "
            "it is only a change of frame) and one of SX, RX and RY."
        )
    return gates


def _pairs(couplings: Any, n_qubits: int) -> list[Any]:
    if couplings is None and n_qubits > _MOST_UNCOUPLED:
        raise ValueError(f"With more than {_MOST_UNCOUPLED} qubits, list the couplings.")
    if couplings is None:
        return list(permutations(range(n_qubits), 2))
    pairs = [_qubits("couplings", pair, 2, n_qubits) for pair in couplings]
    return [*pairs, *(pair[::-1] for pair in pairs)]


def _qubits(name: str, given: Any, width: int, n_qubits: int) -> tuple[int, ...]:
    qubits = tuple(given) if isinstance(given, Iterable) else (given,)
    if len(qubits) != width or len({q for q in qubits if q in range(n_qubits)}) != width:
        raise ValueError(
            f"{name} takes {width} distinct qubits from 0 to {n_qubits - 1}, but has {given!r}."
        )
    return tuple(map(int, qubits))


def _figures(name: str, given: Any) -> GateFigures:
    error, duration = given if isinstance(given, tuple | list) and len(given) == 2 else (given, 0.0)
    if not (error is None or _is_number(error, 1)) or not _is_number(duration or 0.0, 1e6):
        raise ValueError(
            f"{name} needs an error from 0 to 1, or (error, duration in seconds), not {given!r}."
        )
    return GateFigures(None if error is None else float(error), float(duration or 0))
