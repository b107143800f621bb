"""Plan a batch of translated tapes within the memory, and run or explain it."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pennylane as qml

from ..engine.batches import broadcast_slices
from ..engine.batches.batch import Batch
from ..engine.batches.gradient_rounds import Rounds, arrange
from ..engine.bridges.cheapest import sweep_of
from ..engine.circuits.circuit import NumericCircuit
from ..engine.wide.branches import FAR
from ..engine.wide.sweep import MOST_LIVE_WIRES, Sweep
from ..memory import MemoryLimitError, available_memory, format_bytes
from ..translation.circuits_of_tapes import Translation
from . import dispatch

_SMALL = 2**26  # a batch of fewer bytes is run without asking the system what is free
_NEGLECTED = (
    f"the entanglement that is left between wires {FAR} or more couplers apart, once those between "
    "them are measured. So they suit local observables, and not long strings or whole outcomes"
)


@dataclass(frozen=True)
class Explanation:
    """How ``esd.mixed`` would run a batch of tapes.

    Attributes:
        plans: ``"dense"``, ``"trace"``, ``"chain"`` or ``"sweep"``, for each tape and broadcast
            element.
        states: The number of wires of each distinct state that is simulated. Elements of a
            broadcast that are simulated together count as one.
        memory: The most bytes that the run takes.
        work: Roughly the multiplications that it takes, without a gradient.
        live_wires: The most wires that a sweep holds at once, or 0 if there is none.
        neglected: What the shots of a whole chip leave out. It is None if all is exact.
    """

    plans: tuple[str, ...]
    states: tuple[int, ...]
    memory: int
    work: float = 0.0
    live_wires: int = 0
    neglected: str | None = None


def explain(translation: Translation, max_memory: float | None) -> Explanation:
    """The plans that would be run, or those that come nearest if none fits."""
    _, batch = _arranged(translation, max_memory)
    plans: list[str] = []
    live_wires = 0
    for circuit, option in zip(batch.circuits, batch.options, strict=True):
        plans += [option.plan.kind] * (circuit.count or 1)
        if isinstance(option.plan, Sweep):
            live_wires = max(live_wires, *map(option.plan.live_wires, circuit.plan_requests))
    sizes = batch.widths, batch.memory, float(batch.work), live_wires
    return Explanation(tuple(plans), *sizes, None if _is_exact(batch) else _NEGLECTED)


def run(
    translation: Translation, max_memory: float | None, executor: Executor | None
) -> tuple[Any, ...]:
    """The result of each tape."""
    if not translation.circuits:
        return translation.results(iter(()))
    slices_by_circuit, batch = _arranged(translation, max_memory)
    if batch.memory > batch.budget:
        raise MemoryLimitError(_refusal(batch, bool(translation.parameters.traced)))
    if not _is_exact(batch):
        # Python shows each text only once, and another circuit should get a warning of its own.
        gates = max(len(circuit.gates) for circuit in batch.circuits)
        cause = f"The shots of this circuit of {gates:,} gates and channels are approximate"
        warnings.warn(f"{cause}. They neglect {_NEGLECTED}.", stacklevel=1)
    of_slices = iter(dispatch.run(batch, translation.parameters, executor))
    of_circuits = (
        _joined(circuit, slices, of_slices)
        for circuit, slices in zip(translation.circuits, slices_by_circuit, strict=True)
    )
    return translation.results(of_circuits)


def _is_exact(batch: Batch | Rounds) -> bool:
    return all(option.is_exact for option in batch.options)


def _arranged(
    translation: Translation, max_memory: float | None
) -> tuple[list[list[NumericCircuit]], Batch | Rounds]:
    """The slices of each circuit, and the batch of them all."""
    traced = bool(translation.parameters.traced)

    def within(budget: float) -> tuple[list[list[NumericCircuit]], Batch | Rounds]:
        slices = broadcast_slices.cut(translation.circuits, traced, budget)
        return slices, arrange(list(chain.from_iterable(slices)), traced, budget)

    if max_memory is not None:
        return within(max_memory)
    slices, batch = within(np.inf)
    if batch.memory <= _SMALL:
        return slices, batch
    room = 0.9 * available_memory()
    return (slices, batch) if batch.memory <= room else within(room)


def _joined(
    circuit: NumericCircuit, slices: list[NumericCircuit], remaining: Iterator[list[Any]]
) -> list[Any]:
    """The answers of a circuit. It takes those of its slices from the ``remaining`` ones."""
    if circuit.count is None:
        return next(remaining)
    pieces_by_request = list(zip(*islice(remaining, len(slices)), strict=True))
    if all(one.count is None for one in slices):
        return [qml.math.stack(pieces) for pieces in pieces_by_request]
    return [_concatenated(pieces) for pieces in pieces_by_request]


def _concatenated(pieces: Sequence[Any]) -> Any:
    """The first piece is a stack; the last may be one element, without that axis."""
    if len(pieces) == 1:
        return pieces[0]
    shape = (-1, *pieces[0].shape[1:])
    return qml.math.concatenate([piece.reshape(shape) for piece in pieces])


def _refusal(batch: Batch | Rounds, traced: bool) -> str:
    plans = " and ".join(sorted({option.plan.kind for option in batch.options}))
    widest = f"; widest state: {max(batch.widths)} wires" if batch.widths else ""
    advice = "Use fewer wires or copies"
    if "trace" not in plans:
        advice += " (behind a derangement, an ideal bridge needs far less than a noisy one)"
    if traced:
        advice += ', differentiate with diff_method="parameter-shift"'
    return (
        f"esd.mixed needs {format_bytes(batch.memory)} for this run (plan: {plans}{widest}), but "
        f"max_memory allows {format_bytes(batch.budget)}. {_why_no_sweep(batch)}"
        f"{advice}, or raise max_memory if the machine has more."
    )


def _why_no_sweep(batch: Batch | Rounds) -> str:
    pairs = zip(batch.circuits, batch.options, strict=True)
    circuit, _ = max(pairs, key=lambda pair: pair[1].least_bytes)
    sweep = sweep_of(circuit)
    if sweep is None:
        return ""
    refused = next((r for r in circuit.plan_requests if sweep.cost(r) is None), None)
    if refused is None:
        return ""
    if (live := sweep.live_wires(refused)) <= MOST_LIVE_WIRES:
        return (
            f"A sweep holds {live} wires at once, which it can do with shots. Without, the circuit "
            "is too deep, or measures too many wires together. "
        )
    return (
        f"It is too deep for a sweep, which would hold {live} wires at once, and takes "
        f"{MOST_LIVE_WIRES}. Take fewer layers, and write the two-qubit gates of each in rounds "
        "that share no wire, as workloads.chip does. "
    )
