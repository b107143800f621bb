"""Translate PennyLane's operations into the engine's gates."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from itertools import compress, count
from math import prod
from operator import not_
from typing import Any

import pennylane as qml
import scipy.sparse
from pennylane.devices import default_mixed
from pennylane.operation import Channel, Operation, Operator

from ...basics.decomposition import decomposed
from ...basics.identity import ByIdentity
from ...basics.workarounds import unrecorded
from ...channels import Depolarizing
from ..engine.circuits import gate_forms
from ..engine.circuits.circuit import Action, Gate
from ..engine.circuits.gate_forms import NARROW, Form
from . import matrices
from .parameters import Parameters
from .signature import signature
from .transfer_matrix import TransferMatrix

WIDEST_MATRIX = 10
"""A gate on more wires is decomposed, if it can be."""

_ROLES = {
    qml.X: "x",
    qml.Y: "y",
    qml.Z: "z",
    qml.CNOT: "cx",
    qml.CY: "cy",
    qml.CZ: "cz",
    qml.CSWAP: "cswap",
}
_FIXED = {
    *_ROLES,
    *(qml.H, qml.S, qml.T, qml.SX, qml.SWAP, qml.ISWAP, qml.SISWAP, qml.ECR, qml.CH),
    *(qml.CCZ, qml.Toffoli),
}
_ROTATIONS = {
    *(qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.U1, qml.MultiRZ, qml.PauliRot),
    *(qml.CRX, qml.CRY, qml.CRZ, qml.ControlledPhaseShift, qml.SingleExcitation),
    *(qml.IsingXX, qml.IsingYY, qml.IsingZZ, qml.IsingXY),
}
_FLIPS = {qml.BitFlip: (1,), qml.PhaseFlip: (3,), qml.DepolarizingChannel: None, Depolarizing: None}
_RELAXATIONS = {
    qml.AmplitudeDamping: gate_forms.AMPLITUDE_DAMPING,
    qml.GeneralizedAmplitudeDamping: gate_forms.GENERALIZED_DAMPING,
    qml.PhaseDamping: gate_forms.PHASE_DAMPING,
    qml.ResetError: gate_forms.RESET_ERROR,
    qml.ThermalRelaxationError: gate_forms.THERMAL_RELAXATION,
}
_IGNORED = {qml.Identity, qml.GlobalPhase, qml.Barrier, qml.WireCut, qml.Snapshot}
_AT_ANY_WIDTH = {*_IGNORED, *_FIXED, *_FLIPS, *_RELAXATIONS, qml.Rot, qml.QubitDensityMatrix}
_AT_ANY_WIDTH |= {TransferMatrix}

_NOWHERE = object()

_pauli_noise = lru_cache(maxsize=1024)(gate_forms.pauli_noise)
_kraus = lru_cache(maxsize=1024)(gate_forms.Kraus)
_projection = lru_cache(maxsize=None)(partial(gate_forms.Kraus, count=1, role="project"))
_stored = lru_cache(maxsize=None)(gate_forms.Stored)
_preparation = lru_cache(maxsize=None)(gate_forms.Preparation)


def is_supported(op: Operator) -> bool:
    """Whether ``op`` is translated as it is, rather than decomposed."""
    kind: type = type(op)
    if kind in _AT_ANY_WIDTH:
        return True
    if kind in _ROTATIONS:
        return len(op.wires) <= NARROW
    if isinstance(op, Channel | qml.StatePrep | qml.BasisState | qml.Projector | qml.Barrier):
        return True
    if isinstance(op, qml.QubitUnitary | qml.DiagonalQubitUnitary):
        return True
    if default_mixed.stopping_condition(op) and op.has_matrix and kind is not qml.QFT:
        return len(op.wires) <= WIDEST_MATRIX or not op.has_decomposition
    if not (isinstance(op, Operation) and (op.has_matrix or op.has_sparse_matrix)):
        return False
    # A power's matrix cannot be differentiated, so its decomposition is preferred.
    narrow = len(op.wires) <= NARROW and op.has_matrix and not isinstance(op, qml.ops.Pow)
    return narrow or not op.has_decomposition


@lru_cache(maxsize=1024)
def _unitary_form(kind: type, width: int, word: str | None = None) -> Form:
    wires = range(width)
    with unrecorded():
        if kind in _FIXED:
            return gate_forms.fixed(qml.matrix(kind(wires=wires)), _ROLES.get(kind, ""))
        op = kind(0.0, word, wires=wires) if word else kind(0.0, wires=wires)
        return gate_forms.rotation(qml.matrix(op.generator(), wire_order=wires))


class Translator:
    """Translates the operations of one batch: each operation object once, to shared gates."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._numbers: dict[Hashable, int] = {}
        self._wires: dict[tuple, tuple[int, ...]] = {}
        self._gates: dict[tuple[Action, tuple[int, ...], int | None], Gate] = {}
        self._single = ByIdentity[Gate]()
        self._several = ByIdentity[list[Gate]]()
        self._checked: set[tuple[Form, tuple[int, ...]]] = set()
        self._arrays: dict[Hashable, tuple[Action, int | None]] = {}
        self._sizes: dict[Gate, int] = {}
        self._projections: set[Gate] = set()

    def wire(self, label: Hashable) -> int:
        return self._numbers.setdefault(label, len(self._numbers))

    def wires(self, wires: qml.wires.Wires) -> tuple[int, ...]:
        if (labels := wires.labels) not in self._wires:
            self._wires[labels] = tuple(map(self.wire, labels))
        return self._wires[labels]

    def gates(self, ops: Sequence[Operator]) -> tuple[Gate, ...]:
        """An operation that was seen before, and is one gate, takes no step in Python."""
        known = self._single.get_each(ops)
        gates: list[Gate] = []
        start = 0
        for place in compress(count(), map(not_, known)):
            gates += known[start:place]
            gates += self._gates_of(ops[place], gates)
            start = place + 1
        return (*gates, *known[start:])

    def broadcast_size(self, gates: Sequence[Gate]) -> int | None:
        """The number of elements, if any of the gates is broadcast."""
        sizes = [self._sizes[gate] for gate in self._sizes.keys() & gates] if self._sizes else []
        if len(set(sizes)) > 1:
            raise ValueError(
                f"Broadcast parameters must have one size, but have {sorted(set(sizes))}."
            )
        return sizes[0] if sizes else None

    def projects(self, gates: Sequence[Gate]) -> bool:
        return bool(self._projections) and not self._projections.isdisjoint(gates)

    def _gates_of(self, op: Operator, earlier: Sequence[Gate]) -> list[Gate]:
        if gate := self._single.get(op):
            return [gate]
        if (gates := self._several.get(op)) is not None:
            return gates
        # What a preparation means depends on the gates before it, and a decomposition may hold one.
        if type(op) not in _AT_ANY_WIDTH:
            if _is_preparation(op):
                return self._prepare(op, earlier)
            if not is_supported(op):
                return self._decomposed(op, earlier)
        gates = self._translate(op)
        if len(gates) == 1:
            self._single[op] = gates[0]
        else:
            self._several[op] = gates
        return gates

    def _decomposed(self, op: Operator, earlier: Sequence[Gate]) -> list[Gate]:
        gates = list(earlier)
        for part in decomposed(op):
            gates += self._gates_of(part, gates)
        return gates[len(earlier) :]

    def _gate(self, action: Action, wires: tuple[int, ...], size: int | None = None) -> Gate:
        if (gate := self._gates.get((action, wires, size))) is None:
            gate = self._gates[action, wires, size] = Gate(action, wires)
            if size is not None:
                self._sizes[gate] = size
            if action.form.role == "project":
                self._projections.add(gate)
        return gate

    def _translate(self, op: Operator) -> list[Gate]:
        kind: type = type(op)
        wires = self.wires(op.wires)
        if kind is TransferMatrix:
            return [self._multiplied_out(op, wires)]
        if kind in _FLIPS:
            return [self._channel(op, _pauli_noise(len(wires), _FLIPS[kind]), wires)]
        if kind in _ROTATIONS and len(wires) <= NARROW:
            word = op.hyperparameters["pauli_word"] if kind is qml.PauliRot else None
            return [self._rotation(op, _unitary_form(kind, len(wires), word), wires, op.data[0])]
        if kind in _FIXED:
            return [self._gate(Action(_unitary_form(kind, len(wires))), wires)]
        if kind in _RELAXATIONS:
            return [self._channel(op, _RELAXATIONS[kind], wires)]
        if kind is qml.GlobalPhase and qml.math.ndim(op.data[0]) > 0:
            # No state changes, but the results still get an axis for the broadcast.
            nowhere = (self.wire(_NOWHERE),)
            return [self._rotation(op, _unitary_form(qml.RZ, 1, None), nowhere, op.data[0])]
        if kind in _IGNORED or isinstance(op, qml.Barrier):
            return []
        if kind is qml.Rot:
            axes = zip((qml.RZ, qml.RY, qml.RZ), op.data, strict=True)
            return [self._rotation(op, _unitary_form(axis, 1, None), wires, a) for axis, a in axes]
        if kind is qml.PauliError:
            letters = tuple(map("IXYZ".index, op.hyperparameters["operators"]))
            return [self._channel(op, _pauli_noise(len(wires), letters), wires)]
        if kind is qml.QubitDensityMatrix:
            return [
                self._stored(op, wires, lambda: (_preparation(len(wires), False), op.data[0], 2))
            ]
        if isinstance(op, qml.Projector):
            return self._project(op, wires)
        return [self._stored(op, wires, lambda: _kraus_matrices(op))]

    def _rotation(self, op: Operator, form: Form, wires: tuple[int, ...], angle: Any) -> Gate:
        args = (self.parameters.real(angle),)
        if not (shape := getattr(angle, "shape", ())):
            return self._gate(Action(form, args), wires)
        if len(shape) > 1:
            raise ValueError(f"{op.name} takes a number or a vector, but has the shape {shape}.")
        return self._gate(Action(form, args, (1,)), wires, shape[0])

    def _multiplied_out(self, op: TransferMatrix, wires: tuple[int, ...]) -> Gate:
        form, entries = _stored(len(wires)), self.parameters.real(op.entries)
        if op.picks is None:
            return self._gate(Action(form, (entries,)), wires)
        action = Action(form, (entries, self.parameters.real(op.picks)), (0, 1))
        return self._gate(action, wires, len(op.picks))

    def _channel(self, op: Operator, form: Form, wires: tuple[int, ...]) -> Gate:
        args = tuple(map(self.parameters.real, op.data))
        if (form, args) not in self._checked:
            _check_channel(op)
            self._checked.add((form, args))
        if form is gate_forms.RESET_ERROR and [self.parameters.known(p) for p in op.data] == [1, 0]:
            return self._gate(Action(gate_forms.RESET), wires)
        return self._gate(Action(form, args), wires)

    def _project(self, op: Operator, wires: tuple[int, ...]) -> list[Gate]:
        if qml.math.shape(op.data[0]) != (len(wires),):
            return [self._stored(op, wires, lambda: (_projection(len(wires)), op.matrix(), 2))]
        if (bits := self.parameters.known(op.data[0])) is None:
            raise ValueError("The bits of a Projector cannot be traced. Pass them as a list.")
        keep = [Action(gate_forms.KEEP[int(bit)]) for bit in bits]
        return [self._gate(action, (wire,)) for action, wire in zip(keep, wires, strict=True)]

    def _prepare(self, op: Operator, earlier: Sequence[Gate]) -> list[Gate]:
        """Set wires that are still |0⟩; on others, PennyLane means the decomposition."""
        wires = self.wires(op.wires)
        if isinstance(op, qml.BasisState):
            if (bits := self.parameters.known(op.data[0])) is not None:
                flip = Action(_unitary_form(qml.X, 1))
                return [self._gate(flip, (w,)) for w, bit in zip(wires, bits, strict=True) if bit]
            first, form = self.parameters.real(op.data[0] * 1.0), _pauli_noise(1, (1,))
            return [self._gate(Action(form, (first + i,)), (w,)) for i, w in enumerate(wires)]
        used: set[int] = set()
        for gate in earlier:
            if gate.action.form is gate_forms.RESET:
                used.difference_update(gate.wires)
            else:
                used.update(gate.wires)
        if not used.isdisjoint(wires):
            return self._decomposed(op, earlier)
        state = op.data[0].toarray()[0] if scipy.sparse.issparse(op.data[0]) else op.data[0]
        return [self._stored(op, wires, lambda: (_preparation(len(wires), True), state, 1))]

    def _stored(
        self, op: Operator, wires: tuple[int, ...], build: Callable[[], tuple[Form, Any, int]]
    ) -> Gate:
        """A gate that reads an array. ``build`` gives its form, the array, and its usual rank."""
        key = signature(op)
        if key is None or key not in self._arrays:
            form, array, rank = build()
            shape = qml.math.shape(array)
            batched = len(shape) > rank
            if shape[-1] != 2 ** len(wires):
                raise ValueError(f"{op.name} on {len(wires)} wires cannot have the shape {shape}.")
            args = (self.parameters.complex(array, batched),)
            strides = (2 * prod(shape[1:]),) if batched else ()
            self._arrays[key] = Action(form, args, strides), shape[0] if batched else None
        action, size = self._arrays[key]
        return self._gate(action, wires, size)


def _is_preparation(op: Operator) -> bool:
    return type(op) not in _ROTATIONS and isinstance(op, qml.StatePrep | qml.BasisState)


def _kraus_matrices(op: Operator) -> tuple[Form, Any, int]:
    if isinstance(op, Channel):
        stacked = matrices.kraus_matrices(op)
        return _kraus(len(op.wires), len(stacked)), stacked, 3
    return _kraus(len(op.wires), 1), matrices.unitary(op), 2


def _check_relaxation(op: Operator) -> None:
    if any(map(qml.math.is_abstract, op.data)):
        return
    excited, t1, t2, duration = qml.math.unwrap(op.data)
    if not (0 <= excited <= 1 and 0 < t2 <= 2 * t1 and duration >= 0):
        raise ValueError(
            "ThermalRelaxationError needs 0 ≤ pe ≤ 1, 0 < t2 ≤ 2·t1 and tg ≥ 0, but has "
            f"pe = {excited}, t1 = {t1}, t2 = {t2} and tg = {duration}."
        )


def _check_channel(op: Operator) -> None:
    if any(getattr(p, "ndim", 0) for p in op.data):
        raise ValueError(f"{op.name} takes single numbers: channels cannot be broadcast.")
    if type(op) is qml.ThermalRelaxationError:
        _check_relaxation(op)
    elif all(type(p) is float or not qml.math.is_abstract(p) for p in op.data):
        total = sum(op.data) if type(op) is qml.ResetError else 0
        if not all(0 <= p <= 1 for p in (*op.data, total)):
            shown = ", ".join(str(p) for p in qml.math.unwrap(op.data))
            raise ValueError(
                f"The probabilities of {op.name} must be in the interval [0,1], but are {shown}."
            )
