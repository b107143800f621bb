"""``qml.sample`` and ``qml.counts``, which are no averages: a change of basis, and plain bits."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import CountsMP, MeasurementProcess, SampleMP
from pennylane.typing import TensorLike

from ...basics import observables
from ...basics.tracing import as_array
from ..experiment import Circuit, Experiment
from ..layout import in_order
from ..notes import Notes
from ..recipe import Outcome
from ..step import Step, Target
from .basis_change import MOST_BITS, change_of_basis


def is_raw(mp: MeasurementProcess) -> bool:
    return isinstance(mp, SampleMP | CountsMP) and mp.mv is None


@dataclass(frozen=True, eq=False)
class RawMeasurement:
    """One measurement, from the ``columns`` of the bits.

    Attributes:
        form: ``"sample"``, ``"counts"``, or ``"all counts"`` with the outcomes that did not occur.
        terms: For an observable, each string's coefficient and places among those columns.
        dtype: That of the samples, if the user has named one.
    """

    form: str
    columns: tuple[int, ...]
    terms: tuple[tuple[float, tuple[int, ...]], ...] | None
    dtype: str | None = None

    def __call__(self, bits: TensorLike) -> Any:
        if self.form == "sample":
            values = self._values(bits[..., np.array(self.columns, int)])
            return values if self.dtype is None else qml.math.cast(values, self.dtype)
        if qml.math.ndim(bits) > 2:
            return list(map(self, bits))
        counts = Counter(self._keys(as_array(bits)[:, list(self.columns)]))
        if self.form == "all counts":
            every = np.arange(2 ** len(self.columns))[:, None] >> np.arange(len(self.columns)) & 1
            counts.update(dict.fromkeys(self._keys(every), 0))
        return dict(sorted(counts.items()))

    def _values(self, bits: TensorLike) -> TensorLike:
        if self.terms is None:
            return bits
        return sum(
            coefficient * (1.0 - 2 * (bits[..., np.array(places, int)].sum(-1) % 2))
            for coefficient, places in self.terms
        )

    def _keys(self, bits: np.ndarray) -> list[Any]:
        if self.terms is None:
            return ["".join(map(str, row)) for row in bits.astype(int).tolist()]
        return (self._values(bits).round(12) + 0.0).tolist()  # one key for each eigenvalue


@dataclass(frozen=True, eq=False)
class ReadShots:
    """What the user's measurements return, from one circuit's rows of bits."""

    readings: tuple[RawMeasurement, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        ((bits,), shots, _) = outcomes[0]
        return Outcome(tuple(reading(bits) for reading in self.readings), shots)


@dataclass(frozen=True)
class Pool:
    """The shots of the draws of a twirl, mixed so that any slice of them has all draws."""

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        bits = qml.math.concatenate([outcome.values[0] for outcome in outcomes], axis=-2)
        order = np.random.default_rng(0).permutation(qml.math.shape(bits)[-2])
        return Outcome((bits[..., order, :],), len(order))


@dataclass(frozen=True)
class RawShots(Step):
    """Each circuit then returns one ``qml.sample(wires=...)``."""

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        return experiment.expand(lambda circuit: _as_bits(circuit, target))


def _as_bits(circuit: Circuit, target: Target) -> tuple[list[Circuit], ReadShots]:
    if not all(map(is_raw, circuit.measurements)):
        raise ValueError(
            "qml.sample and qml.counts cannot be returned beside averages here, as those run in "
            "circuits of their own. Return them from two QNodes."
        )
    if not circuit.shots:
        raise ValueError("qml.sample and qml.counts need shots. Set them with qml.set_shots.")
    all_wires = _all_wires(circuit, target)
    sums = [None if mp.obs is None else observables.expand(mp.obs) for mp in circuit.measurements]
    read = [mp.wires.labels or all_wires for mp in circuit.measurements]
    wires = in_order(wire for own in read for wire in own)
    readings = (_reading(*one, wires) for one in zip(circuit.measurements, read, sums, strict=True))
    sections = circuit.sections + change_of_basis(_one_basis(read, sums), target.memory)
    sampled = circuit.but(sections=sections, measurements=(qml.sample(wires=wires),))
    return [sampled], ReadShots(tuple(readings))


def _all_wires(circuit: Circuit, target: Target) -> Sequence[Hashable]:
    """Those of a measurement without wires, as in the plain QNode."""
    own, declared = observables.standard_wires(circuit.tape), target.wire_order
    if not declared or not set(own) <= set(declared):
        return own
    return [wire for wire in declared if target.reads_idle_wires or wire in own]


def _reading(
    mp: MeasurementProcess,
    own: Sequence[Hashable],
    strings: observables.PauliSum | None,
    wires: Sequence[Hashable],
) -> RawMeasurement:
    form = "sample" if isinstance(mp, SampleMP) else "all counts" if mp.all_outcomes else "counts"
    if form == "all counts" and len(own) > MOST_BITS:
        raise ValueError(
            f"all_outcomes takes at most {MOST_BITS} wires, but there are {len(own)}. Leave it out."
        )
    terms = strings and tuple(
        (float(np.real(coefficient)), tuple(sorted(own.index(wire) for wire, _ in word)))
        for word, coefficient in strings.items()
    )
    return RawMeasurement(form, tuple(map(wires.index, own)), terms or None, _dtype(mp))


def _dtype(mp: MeasurementProcess) -> str | None:
    if isinstance(mp, CountsMP) or mp.numeric_type is (int if mp.obs is None else float):
        return None
    return str(getattr(mp.numeric_type, "__name__", mp.numeric_type)).removeprefix("torch.")


def _one_basis(
    read: Sequence[Sequence[Hashable]], sums: Sequence[observables.PauliSum | None]
) -> dict[Hashable, int]:
    bases: dict[Hashable, int] = {}
    for own, strings in zip(read, sums, strict=True):
        words = [[(wire, 3) for wire in own]] if strings is None else strings
        for wire, letter in (pair for word in words for pair in word):
            if bases.setdefault(wire, letter) != letter:
                raise ValueError(
                    f"A shot measures each wire along one of X, Y and Z, but these measurements "
                    f"need two on wire {wire!r}. Apply the change of basis in the circuit, and "
                    "sample the wires."
                )
    return dict(sorted(bases.items(), key=lambda pair: str(pair[0])))
