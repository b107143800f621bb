"""Translate PennyLane's operations into the engine's gates."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.devices import default_mixed
from pennylane.operation import Channel, Operation, Operator

from ..channels import Depolarizing
from .engine import forms
from .engine.circuit import Gate
from .engine.forms import NARROW, Form
from .parameters import Parameters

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
    qml.AmplitudeDamping: forms.AMPLITUDE_DAMPING,
    qml.GeneralizedAmplitudeDamping: forms.GENERALIZED_DAMPING,
    qml.PhaseDamping: forms.PHASE_DAMPING,
    qml.ResetError: forms.RESET_ERROR,
}
_IGNORED = {qml.Identity, qml.GlobalPhase, qml.Barrier, qml.WireCut, qml.Snapshot}
_AT_ANY_WIDTH = {*_IGNORED, *_FIXED, *_FLIPS, *_RELAXATIONS, qml.Rot, qml.QubitDensityMatrix}

_pauli_noise = lru_cache(maxsize=1024)(forms.pauli_noise)
_kraus = lru_cache(maxsize=1024)(forms.Kraus)
_projection = lru_cache(maxsize=None)(partial(forms.Kraus, count=1, role="project"))
_preparation = lru_cache(maxsize=None)(forms.Preparation)


def is_supported(op: Operator) -> bool:
    """Whether ``op`` is translated as it is, rather than decomposed."""
    kind: type = type(op)
    if kind in _AT_ANY_WIDTH:
        return True
    if kind in _ROTATIONS:
        return len(op.wires) <= NARROW
    if isinstance(op, Channel | qml.StatePrep | qml.BasisState | qml.Projector):
        return True
    if isinstance(op, qml.QubitUnitary | qml.DiagonalQubitUnitary):
        return True
    if default_mixed.stopping_condition(op) and op.has_matrix and kind is not qml.QFT:
        return len(op.wires) <= WIDEST_MATRIX or not op.has_decomposition
    if not (isinstance(op, Operation) and op.has_matrix):
        return False
    # A power's matrix cannot be differentiated, so its decomposition is preferred.
    return not op.has_decomposition or (len(op.wires) <= NARROW and not isinstance(op, qml.ops.Pow))


def decompose(ops: Iterable[Operator]) -> Iterator[Operator]:
    for op in ops:
        if is_supported(op):
            yield op
        else:
            yield from decompose(op.decomposition())


@lru_cache(maxsize=1024)
def _unitary_form(kind: type, width: int, word: str | None = None) -> Form:
    wires = range(width)
    with qml.QueuingManager.stop_recording():
        if kind in _FIXED:
            return forms.fixed(qml.matrix(kind(wires=wires)), _ROLES.get(kind, ""))
        op = kind(0.0, word, wires=wires) if word else kind(0.0, wires=wires)
        return forms.rotation(qml.matrix(op.generator(), wire_order=wires))


class _Broadcast(NamedTuple):
    """A gate whose offsets advance by ``strides`` from one batch element to the next."""

    gate: Gate
    strides: tuple[int, ...]
    size: int

    def at(self, element: int) -> Gate:
        args = tuple(a + element * s for a, s in zip(self.gate.args, self.strides, strict=True))
        return self.gate._replace(args=args)


class Translator:
    """Translates the operations of one batch, each operation object once."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._numbers: dict[Hashable, int] = {}
        self._wires: dict[tuple, tuple[int, ...]] = {}
        # Flat, since a container for each operation would set off full garbage collections.
        self._entries: list[Gate | _Broadcast] = []
        self._done: dict[int, range] = {}
        self._held: list[Operator] = []  # keeps the ids in _done from being used again
        self._channels: dict[Gate, Gate] = {}
        self._matrices: dict[Hashable, tuple[Operator, Gate | _Broadcast]] = {}

    def wire(self, label: Hashable) -> int:
        return self._numbers.setdefault(label, len(self._numbers))

    def wires(self, wires: qml.wires.Wires) -> tuple[int, ...]:
        if (labels := wires.labels) not in self._wires:
            self._wires[labels] = tuple(map(self.wire, labels))
        return self._wires[labels]

    def gates(self, ops: Iterable[Operator]) -> tuple[list[tuple[Gate, ...]], bool]:
        """The gates of each batch element, and whether any parameter is broadcast."""
        entries: list[Any] = []
        for op in ops:
            if (span := self._done.get(id(op))) is not None:
                entries += self._entries[span.start : span.stop]
            elif type(op) not in _AT_ANY_WIDTH and _is_preparation(op):
                entries += self._prepare(op, entries)
            else:
                entries += self._remember(op, self._translate(op))
        sizes = {entry.size for entry in entries if type(entry) is _Broadcast}
        if not sizes:
            return [tuple(entries)], False
        if len(sizes) > 1:
            raise ValueError(f"Broadcast parameters must have one size, but have {sorted(sizes)}.")
        elements = range(sizes.pop())
        return [
            tuple([e.at(b) if type(e) is _Broadcast else e for e in entries]) for b in elements
        ], True

    def _remember(self, op: Operator, own: list[Gate | _Broadcast]) -> list[Gate | _Broadcast]:
        self._done[id(op)] = range(len(self._entries), len(self._entries) + len(own))
        self._entries += own
        self._held.append(op)
        return own

    def _translate(self, op: Operator) -> list[Gate | _Broadcast]:
        kind: type = type(op)
        wires = self.wires(op.wires)
        if kind in _FLIPS:
            return [self._channel(op, _pauli_noise(len(wires), _FLIPS[kind]), wires)]
        if kind in _ROTATIONS and len(wires) <= NARROW:
            word = op.hyperparameters["pauli_word"] if kind is qml.PauliRot else None
            return [self._rotation(op, _unitary_form(kind, len(wires), word), wires, op.data[0])]
        if kind in _FIXED:
            return [Gate(_unitary_form(kind, len(wires)), wires)]
        if kind in _RELAXATIONS:
            return [self._channel(op, _RELAXATIONS[kind], wires)]
        if kind in _IGNORED:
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
        if not is_supported(op):
            return [gate for part in decompose([op]) for gate in self._translate(part)]
        return [self._stored(op, wires, lambda: _kraus_matrices(op))]

    def _rotation(
        self, op: Operator, form: Form, wires: tuple[int, ...], angle: Any
    ) -> Gate | _Broadcast:
        gate = Gate(form, wires, (self.parameters.real(angle),))
        if not (shape := getattr(angle, "shape", ())):
            return gate
        if len(shape) > 1:
            raise ValueError(f"{op.name} takes a number or a vector, but has the shape {shape}.")
        return _Broadcast(gate, (1,), shape[0])

    def _channel(self, op: Operator, form: Form, wires: tuple[int, ...]) -> Gate:
        gate = Gate(form, wires, tuple(map(self.parameters.real, op.data)))
        if gate not in self._channels:
            _check_probabilities(op)
            self._channels[gate] = gate
        if form is forms.RESET_ERROR and [self.parameters.known(p) for p in op.data] == [1, 0]:
            return Gate(forms.RESET, wires)
        return self._channels[gate]

    def _project(self, op: Operator, wires: tuple[int, ...]) -> list[Gate | _Broadcast]:
        if qml.math.shape(op.data[0]) != (len(wires),):
            return [self._stored(op, wires, lambda: (_projection(len(wires)), op.matrix(), 2))]
        if (bits := self.parameters.known(op.data[0])) is None:
            raise ValueError("The bits of a Projector cannot be traced. Pass them as a list.")
        return [Gate(forms.KEEP[int(bit)], (w,)) for w, bit in zip(wires, bits, strict=True)]

    def _prepare(self, op: Operator, earlier: list[Any]) -> list[Gate | _Broadcast]:
        """Set wires that are still |0⟩; on others, PennyLane means the decomposition."""
        wires = self.wires(op.wires)
        if isinstance(op, qml.BasisState):
            if (bits := self.parameters.known(op.data[0])) is not None:
                flip = _unitary_form(qml.X, 1)
                return [Gate(flip, (w,)) for w, bit in zip(wires, bits, strict=True) if bit]
            first = self.parameters.real(op.data[0] * 1.0)
            return [Gate(_pauli_noise(1, (1,)), (w,), (first + i,)) for i, w in enumerate(wires)]
        used: set[int] = set()
        for entry in earlier:
            gate = entry.gate if type(entry) is _Broadcast else entry
            (used.difference_update if gate.form is forms.RESET else used.update)(gate.wires)
        if not used.isdisjoint(wires):
            return [gate for part in op.decomposition() for gate in self._translate(part)]
        state = op.data[0].toarray()[0] if scipy.sparse.issparse(op.data[0]) else op.data[0]
        return [self._stored(op, wires, lambda: (_preparation(len(wires), True), state, 1))]

    def _stored(
        self, op: Operator, wires: tuple[int, ...], build: Callable[[], tuple[Form, Any, int]]
    ) -> Gate | _Broadcast:
        """A gate that reads an array. ``build`` gives its form, the array, and its usual rank."""
        key = _signature(op)
        if key in self._matrices:
            found = self._matrices[key][1]
            if isinstance(found, _Broadcast):
                return found._replace(gate=found.gate._replace(wires=wires))
            return found._replace(wires=wires)
        form, array, rank = build()
        shape = qml.math.shape(array)
        batched = len(shape) > rank
        if shape[-1] != 2 ** len(wires):
            raise ValueError(f"{op.name} on {len(wires)} wires cannot have the shape {shape}.")
        gate = Gate(form, wires, (self.parameters.complex(array, batched),))
        entry = _Broadcast(gate, (2 * int(np.prod(shape[1:])),), shape[0]) if batched else gate
        if key is not None:
            self._matrices[key] = op, entry
        return entry


def _is_preparation(op: Operator) -> bool:
    return type(op) not in _ROTATIONS and isinstance(op, qml.StatePrep | qml.BasisState)


def _kraus_matrices(op: Operator) -> tuple[Form, Any, int]:
    if isinstance(op, Channel):
        matrices = [matrix * (1 + 0j) for matrix in op.kraus_matrices()]
        return _kraus(len(op.wires), len(matrices)), qml.math.stack(matrices), 3
    matrix = op.matrix() if op.has_matrix else op.sparse_matrix().toarray()
    return _kraus(len(op.wires), 1), matrix, 2


def _signature(op: Operator) -> Hashable | None:
    """What fixes an operation's matrix, apart from its wires, if that can be told for certain.

    Copies of a gate hold the very same parameter objects. Giving them one matrix is what lets the
    engine see that two copies are equal while a framework traces their parameters.
    """
    kind: type = type(op)
    if not kind.__module__.startswith("pennylane."):
        return None
    settings: list[Hashable] = []
    for name, value in op.hyperparameters.items():
        if name == "base":
            value = _signature(value)
            if value is None:
                return None
        elif name in ("control_wires", "work_wires"):
            value = len(value)
        elif name == "control_values":
            value = tuple(map(bool, value))
        elif not isinstance(value, str | int | float | None):
            return None
        settings.append((name, value))
    if isinstance(
        op, qml.ops.ScalarSymbolicOp | qml.ops.CompositeOp | qml.pulse.ParametrizedEvolution
    ):
        return None
    return kind, len(op.wires), tuple(settings), tuple(map(id, op.data))


def _check_probabilities(op: Operator) -> None:
    if any(getattr(p, "ndim", 0) for p in op.data):
        raise ValueError(f"{op.name} takes single numbers: channels cannot be broadcast.")
    if all(type(p) is float or not qml.math.is_abstract(p) for p in op.data):
        total = sum(op.data) if type(op) is qml.ResetError else 0
        if not all(0 <= p <= 1 for p in (*op.data, total)):
            shown = ", ".join(str(p) for p in qml.math.unwrap(op.data))
            raise ValueError(
                f"The probabilities of {op.name} must be in the interval [0,1], but are {shown}."
            )
