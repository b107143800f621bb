"""One copy of the user's circuit, in a form that can be repeated on other wires."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript

from ...basics.decomposition import decomposed, movable
from ...basics.errors import RefusalError
from ..marks import Fence
from ..step import Target
from .mid_circuit import without_measurements


class Copy(NamedTuple):
    """``preparations`` must lead the tape; ``ops`` follow them. ``measures`` says that the circuit
    has had ``qml.measure`` in it, for whose outcomes it may need ``helpers`` more wires.
    """

    preparations: list[Operator]
    ops: list[Operator]
    helpers: int = 0
    measures: bool = False

    def on(self, wires: dict[Hashable, Hashable]) -> "Copy":
        if all(old == new for old, new in wires.items()):
            return self
        preparations, ops = ([op.map_wires(wires) for op in gates] for gates in self[:2])
        return self._replace(preparations=preparations, ops=ops)

    def as_gates(self) -> "Copy":
        """The same, for a place where a device may not take a state preparation."""
        return self._replace(
            preparations=[], ops=[*_without_preparations(self.preparations), *self.ops]
        )


def make_copy(ops: Sequence[Operator], noise: qml.NoiseModel | None, target: Target) -> Copy:
    ops = movable(with_noise(ops, noise))
    kinds = set(map(type, ops))
    if qml.allocation.Allocate in kinds:
        raise RefusalError(
            "esd cannot copy dynamically allocated wires. Apply "
            "qml.transforms.resolve_dynamic_wires under esd, and pass register."
        )
    if qml.Snapshot in kinds:
        ops = [op for op in ops if not isinstance(op, qml.Snapshot)]
    helpers, measures = 0, qml.ops.MidMeasure in kinds
    if measures:
        ops, helpers = without_measurements(ops, target)
    if not any(issubclass(kind, StatePrepBase) for kind in kinds):
        return Copy([], ops, helpers, measures)
    leading: list[Operator] = []
    for op in ops:
        if not isinstance(op, StatePrepBase) or any(set(op.wires) & set(p.wires) for p in leading):
            break
        leading.append(_plain(op))
    return Copy(leading, _without_preparations(ops[len(leading) :]), helpers, measures)


def with_noise(ops: Sequence[Operator], noise: qml.NoiseModel | None) -> list[Operator]:
    """The operations with the model's gate noise; its readout noise is not added here."""
    if noise is None or not noise.model_map:
        return list(ops)
    (noisy,), _ = qml.add_noise(
        QuantumScript([op for op in ops if not isinstance(op, Fence)]),
        qml.NoiseModel(noise.model_map, **noise.metadata),
    )
    return noisy.operations


def sharing_noise(noise: qml.NoiseModel | None) -> Callable[[Sequence[Operator]], list[Operator]]:
    """:func:`with_noise` for circuits of fixed gates, which share the objects of equal ones."""
    known: dict[tuple[Hashable, int], list[Operator]] = {}

    def noisy(ops: Sequence[Operator]) -> list[Operator]:
        uses, found = Counter[Hashable](), []
        for op in ops:
            gate = hash(op), op.wires.labels  # the wires −1 and −2 have one hash
            uses[gate] += 1  # within a circuit, the model is asked anew for each use
            if (gate, uses[gate]) not in known:
                known[gate, uses[gate]] = with_noise([op], noise)
            found += known[gate, uses[gate]]
        return found

    return noisy if noise is not None and noise.model_map else list


def merge_preparations(preparations: Sequence[Operator]) -> list[Operator]:
    """One preparation for all wires, as ``default.mixed`` takes no second."""
    if len(preparations) < 2:
        return list(preparations)
    wires = [wire for op in preparations for wire in op.wires]
    if all(isinstance(op, qml.BasisState) for op in preparations):
        return [qml.BasisState(qml.math.concatenate([op.data[0] for op in preparations]), wires)]
    return [qml.StatePrep(reduce(_tensor_product, map(_vector, preparations)), wires)]


def _vector(op: StatePrepBase) -> qml.typing.TensorLike:
    if isinstance(op, qml.BasisState):
        return qml.math.reshape(op.state_vector(), (-1,))
    return op.data[0].toarray()[0] if op.is_sparse else op.data[0]


def _tensor_product(
    left: qml.typing.TensorLike, right: qml.typing.TensorLike
) -> qml.typing.TensorLike:
    product = qml.math.einsum("...i,...j->...ij", left * (1 + 0j), right * (1 + 0j))
    return qml.math.reshape(product, (*qml.math.shape(product)[:-2], -1))


def _plain(op: StatePrepBase) -> Operator:
    """An embedding as the preparation it is: noise transforms open any template but the first."""
    if type(op) in (qml.BasisState, qml.StatePrep):
        return op
    kind = qml.BasisState if isinstance(op, qml.BasisState) else qml.StatePrep
    return kind(op.data[0], op.wires)


def _without_preparations(ops: Sequence[Operator]) -> list[Operator]:
    return [
        part for op in ops for part in (decomposed(op) if isinstance(op, StatePrepBase) else [op])
    ]
