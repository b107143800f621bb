"""A machine's figures, and what follows from them for the choice of qubits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from math import exp, prod
from typing import Any, NamedTuple

from ..basics.errors import RefusalError

ONE_QUBIT = ("RZ", "SX", "X", "RX", "RY", "U1", "U2", "U3", "Identity")
ENTANGLERS = ("CNOT", "CZ", "ECR", "IsingXX", "IsingZZ", "ISWAP")

DEAD = 0.5  # a gate with this error or more leaves nothing of the state

WITHOUT_RESETS = "Leave reuse_qubits out, and take a fresh wire for each reset in the circuit."


class GateFigures(NamedTuple):
    error: float | None
    duration: float


def native_name(name: str) -> str:
    """From PennyLane's name of an operation."""
    return "X" if name == "PauliX" else name


def turns_every_way(gate_names: Collection[str]) -> bool:
    names = set(gate_names)
    return {"U1", "U2", "U3"} <= names or ("RZ" in names and bool(names & {"SX", "RX", "RY"}))


def gates_in_a_cz(entangler: str) -> int:
    return 2 if entangler == "ISWAP" else 1


@dataclass(frozen=True, eq=False, repr=False)
class Specification:
    """See :class:`pennylane_esd.Machine`."""

    n_qubits: int
    gates: Mapping[str, Mapping[tuple[int, ...], GateFigures]]
    t1: tuple[float, ...]
    t2: tuple[float, ...]
    readout: tuple[tuple[float, float], ...]
    idle_decay: bool
    name: str
    coherent: float = 0.0
    coherent_seed: int = 0
    resets: bool = True
    qubit_labels: tuple[int, ...] | None = None

    @cached_property
    def couplings(self) -> tuple[tuple[int, int], ...]:
        living = living_gates(self)
        pairs = (qubits for name in ENTANGLERS for qubits in living.get(name, ()))
        return tuple(sorted({(min(pair), max(pair)) for pair in pairs}))

    @cached_property
    def exact_gates(self) -> frozenset[str]:
        """The turns about Z that are only a change of frame, and so have no noise."""
        living = living_gates(self)
        return frozenset(n for n in ("RZ", "U1") if n in living and not any(living[n].values()))


def decay(machine: Specification, qubit: int, duration: float) -> tuple[float, float]:
    """What is left of a population and of a coherence."""
    return exp(-duration / machine.t1[qubit]), exp(-duration / machine.t2[qubit])


def relaxation_error(machine: Specification, qubits: tuple[int, ...], duration: float) -> float:
    """The average infidelity of relaxation alone."""
    decays = (decay(machine, qubit, duration) for qubit in qubits)
    process, size = prod((1 + z + 2 * xy) / 4 for z, xy in decays), 2 ** len(qubits)
    return 1 - (size * process + 1) / (size + 1)


def living_gates(machine: Specification) -> dict[str, dict[tuple[int, ...], float]]:
    """The error of each gate that is not dead. An unknown one counts as the worst that is known."""
    living = {}
    for name, gates in machine.gates.items():
        known = [g.error for g in gates.values() if g.error is not None and g.error < DEAD]
        worst = max(known, default=0.0)
        errors = {
            qubits: max(worst if error is None else error, relaxation_error(machine, qubits, time))
            for qubits, (error, time) in gates.items()
        }
        living[name] = {qubits: error for qubits, error in errors.items() if error < DEAD}
    return living


def check_alive(machine: Specification, entangles: bool) -> None:
    """Refuse a machine that has lost a whole kind of gate, by its cause."""
    living = living_gates(machine)
    kinds = {"turn about Z": ("RZ", "U1"), "pulse": ("SX", "RY", "RX", "U2")}
    if entangles:
        kinds["two-qubit gate"] = ENTANGLERS
    for kind, names in kinds.items():
        if any(living.get(name) for name in names):
            continue
        listed = [name for name in names if machine.gates.get(name)]
        if not listed:
            raise RefusalError(
                f"The circuit needs a {kind}, but {machine.name} has none. Give it one of "
                f"{', '.join(names)}, on the pairs that are coupled."
            )
        raise RefusalError(
            f"{machine.name} has no working {kind}: each {' and '.join(listed)} has an error of "
            f"{DEAD} or more, which marks it as dead. Give errors and not fidelities (0.01, and "
            "not 0.99), and times in seconds."
        )


def drifted(
    machine: Specification, errors: float, rates: float, misreading: float
) -> Specification:
    """With the errors of gates, the rates of relaxation and of misreading times these factors."""
    gates = {
        name: {
            q: GateFigures(error and min(1.0, errors * error), time)
            for q, (error, time) in by_qubits.items()
        }
        for name, by_qubits in machine.gates.items()
    }
    t1, t2 = (tuple(time / rates for time in times) for times in (machine.t1, machine.t2))
    readout = tuple(
        (min(1.0, misreading * a), min(1.0, misreading * b)) for a, b in machine.readout
    )
    return changed(machine, gates=gates, t1=t1, t2=t2, readout=readout)


def changed(machine: Specification, **changes: Any) -> Specification:
    """``dataclasses.replace`` would call ``Machine``, whose arguments have other forms."""
    return Specification(
        **{field.name: getattr(machine, field.name) for field in fields(Specification)} | changes
    )
