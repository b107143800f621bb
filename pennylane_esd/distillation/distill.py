"""Tr[ρⁿO]/Tr[ρⁿ] and its error bar, from the frequencies of a design."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator

from ..basics.errors import MitigationWarning, check_integer
from ..basics.findings import warn_of
from ..basics.observables import Word
from ..error_bars.estimate import Estimate
from ..error_bars.propagation import Linearised
from ..mitigation.layout import in_order, labels_of
from ..mitigation.notes import Notes
from ..mitigation.purification.pauli_expansion import Forms, forms_of
from ..mitigation.purification.ratio import if_small
from ..mitigation.readout.correct import ReadoutCalibration, check_calibration, corrected
from ..mitigation.recipe import Each, Outcome, Recipe
from ..mitigation.schemes import Shadows
from ..mitigation.schemes.shadow_powers import ReadShadows, place_of
from ..mitigation.schemes.windows.line import Line, check_order
from .data import Data, as_collection, read, read_shots, width_of
from .designs import Design
from .in_windows import distill_in_windows

MOST_COPIES = 32
_SPLITS = 8, 128  # the fewest and the most
_WORK = 10**7  # entries, over all splits
_AT_ONCE = 10**6
_MOST_MISSED = 0.1  # of the sum of an observable's squared coefficients


def distill(
    data: Any,
    observable: Operator | Sequence[Operator],
    n_copies: int = 2,
    bit_order: str | None = None,
    *,
    calibration: ReadoutCalibration | None = None,
    window: int | None = None,
    order: Sequence[Hashable] | None = None,
    ring: bool = False,
) -> Estimate:
    r"""Purify tomography or classical shadows that you already have.

    It returns :math:`\mathrm{Tr}[\rho^n O] / \mathrm{Tr}[\rho^n]`, as :class:`Shadows` does. No
    shot is multiplied by itself, so numerator and denominator are unbiased. The same data always
    give the same value. They may have up to 8 qubits, or with a ``window`` any number.

    Args:
        data: A dict from each of the :math:`3^N` bases, such as ``"XZY"``, to its counts, in any
            form that :meth:`Job.result` takes. The shots may differ between bases. Or a
            ``DataFrame`` with the columns ``basis``, ``outcome`` and ``count``. For bases that
            were drawn at random, a ``qml.ClassicalShadow``, or a list with a (basis, counts) pair
            for each draw. The bit 0 stands for the eigenvalue +1.
        observable: One, or a list of them. The qubits are the wires 0 to N − 1, or those of the
            shadow's ``wire_map``.
        n_copies: n, up to 32.
        bit_order: ``"pennylane"`` if the first letter and the first bit are those of qubit 0, and
            ``"qiskit"`` if the last are. The other orders of :meth:`Job.result` work too; with
            ``"ionq"`` the last letter is qubit 0. Only a ``ClassicalShadow`` needs none.
        calibration: A :class:`ReadoutCalibration` of those wires, to correct the readout.
        window: As for :class:`Shadows`. The data then need only each window's :math:`3^k` bases.
        order: With a window, the wires along the chain, if that is not their own order.
        ring: With a window, whether the last wire is a neighbour of the first.

    Returns:
        An :class:`Estimate`. For a list of observables its value and error are tuples.

    >>> data = {"X": {"0": 510, "1": 490}, "Y": {"0": 495, "1": 505}, "Z": {"0": 800, "1": 200}}
    >>> result = distill(data, qml.Z(0), bit_order="pennylane")
    >>> print(f"{result.value:.2f} ± {result.stderr:.2f}")
    0.88 ± 0.02
    """
    check_integer("n_copies", n_copies, 1)
    if n_copies > MOST_COPIES:
        raise ValueError(f"distill takes at most {MOST_COPIES} copies, not {n_copies}.")
    check_calibration(calibration)
    observables = _listed(observable)
    scheme = Shadows(window=window, order=order, ring=ring or None)
    data = as_collection(data)
    if window is not None and scheme.has_windows(width_of(data)):
        shots = read_shots(data, bit_order)
        line = Line(tuple(shots.wires) if order is None else labels_of(order), ring)
        check_order(line.wires, shots.wires)
        words, forms = _expanded(observables, shots.wires)
        found = distill_in_windows(shots, line, int(window), words, forms, n_copies, calibration)
    else:
        found = _of_the_whole_state(
            read(data, bit_order, n_copies), observables, n_copies, calibration
        )
    if isinstance(observable, Operator) or len(observables) > 1:
        return found
    listed = ("value", "stderr", "window_shift", "window_shift_stderr")
    entries = {name: getattr(found, name) for name in listed}
    in_tuples: Any = {name: (entry,) for name, entry in entries.items() if entry is not None}
    return replace(found, **in_tuples)


def _of_the_whole_state(
    data: Data, observables: list[Operator], n_copies: int, calibration: ReadoutCalibration | None
) -> Estimate:
    design, wires, shots, bases = data
    power = _Power.of(observables, wires, n_copies)
    _warn_of_unmeasured_strings(design, power)

    def recipe_for(node: _Power) -> Recipe:
        recipe = Recipe((Each((node,), (1,)),))
        return corrected(recipe, [[wires]], wires, calibration) if calibration else recipe

    numerators, traces = _of_each_split(design, recipe_for(power), n_copies)
    trace = traces.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = numerators.mean(axis=0) / trace
        # The ratio moves as this difference does, which is a polynomial in the frequencies.
        variances = _variances(design, recipe_for(replace(power, ratios=ratios)))
        differences = np.column_stack([numerators - ratios * traces[:, None], traces])
        *errors, trace_error = np.sqrt(variances + differences.var(axis=0, ddof=1) / len(traces))
        stderr = tuple(np.array(errors) / abs(trace))
    warn_of(if_small(trace_error, np.asarray(trace)))
    values = power.forms.results(ratios)
    if len(observables) == 1:
        return Estimate(values[0], stderr[0], trace, trace_error, shots, bases)
    return Estimate(values, stderr, trace, trace_error, shots, bases)


def _listed(observable: Any) -> list[Operator]:
    listed = list(observable) if isinstance(observable, list | tuple) else [observable]
    if not listed or not all(isinstance(one, Operator) for one in listed):
        raise TypeError(
            "observable must be an operator such as qml.Z(0) or qml.Projector(state, wires), or a "
            f"list of them, but it is a {type(observable).__name__}."
        )
    return listed


def _expanded(observables: list[Operator], wires: Sequence[Hashable]) -> tuple[list[Word], Forms]:
    if absent := in_order(w for one in observables for w in one.wires if w not in wires):
        raise ValueError(
            f"The observable acts on the wires {absent}, but the data have {list(wires)}."
        )
    with qml.QueuingManager.stop_recording():
        numeric = qml.tape.QuantumScript([], list(map(ExpectationMP, observables)))
        (numeric,), _ = qml.transforms.convert_to_numpy_parameters(numeric)
        return forms_of(numeric.measurements)


@dataclass(frozen=True, eq=False)
class _Power:
    """From frequencies to Tr[ρⁿO] − ``ratios``·Tr[ρⁿ] for each traceless O, and to Tr[ρⁿ].

    The frequencies may have leading axes for splits and batches.
    """

    reader: ReadShadows
    forms: Forms
    ratios: Any = 0.0

    @classmethod
    def of(cls, observables: list[Operator], wires: Sequence[Hashable], n_copies: int) -> "_Power":
        words, forms = _expanded(observables, wires)
        by_position = ([(wires.index(wire), letter) for wire, letter in word] for word in words)
        places = tuple(place_of(word, len(wires)) for word in by_position)
        return cls(ReadShadows(len(wires), n_copies, True, places), forms)

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        (tables,) = outcomes[0].values
        batches = anp.shape(tables)[-3] if anp.ndim(tables) > 2 else 1
        traces = self.reader.traces(anp.reshape(tables, (-1, batches, 6**self.reader.width)))
        trace = traces[:, :1]
        strings = anp.concatenate([traces[:, np.array(self.reader.places, int)], 0 * trace], axis=1)
        return Outcome((self.forms.totals(strings) - self.ratios * trace, trace[:, 0]), None)


def _warn_of_unmeasured_strings(design: Design, power: _Power) -> None:
    """Random bases can miss a string. It then counts as zero, and no scatter shows the doubt."""
    width = power.reader.width
    is_measured = np.reshape(design.means.sum(axis=1) > 0, (3,) * width)
    for axis in range(width):  # any basis serves the letter I
        is_measured = np.concatenate([is_measured.any(axis, keepdims=True), is_measured], axis)
    is_missed = np.append(~is_measured.ravel()[list(power.reader.places)], False)
    for index, (form,) in enumerate(power.forms.forms):
        weights = form.weights() * (form.places >= 0)
        if weights[is_missed[form.places]].sum() > _MOST_MISSED * weights.sum():
            warnings.warn(
                f"No basis in the data measures a large part of observable {index}, so its value "
                "and error bar are unreliable. Measure more bases.",
                MitigationWarning,
                stacklevel=3,
            )


def _of_each_split(design: Design, recipe: Recipe, n_copies: int) -> tuple[np.ndarray, np.ndarray]:
    """Their mean approaches that over all ways to take n different shots, which varies least."""
    rng, work = np.random.default_rng(0), design.work * n_copies
    total, at_once = np.clip(_WORK // work, *_SPLITS), max(1, _AT_ONCE // work)
    found = []
    for start in range(0, total, at_once):
        tables = design.splits(min(at_once, total - start), n_copies, rng)
        found.append(recipe([Outcome((tables,), None), *recipe.stored], Notes()).values)
    numerators, traces = map(np.concatenate, zip(*found, strict=True))
    return numerators, traces


def _variances(design: Design, recipe: Recipe) -> np.ndarray:
    """To second order in the shot noise, which is the leading one for a fidelity or an eigenstate.

    The slope at the measured frequencies counts that order twice, and with the noise added once
    more, four times. What is left for the first order cannot be negative.
    """
    around = Linearised(recipe, [design])
    _, at_the_data = around.variances(around.means, measured=True)
    second_order = np.maximum(0, around.variances_amid(1, measured=True) - at_the_data) / 2
    first_order = np.maximum(0, at_the_data - 2 * second_order)
    return first_order + second_order
