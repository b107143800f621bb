"""Tr[ρⁿO]/Tr[ρⁿ] and its error bar, from the frequencies of a design."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator

from ..basics.errors import check_integer
from ..basics.findings import Finding
from ..basics.observables import Word
from ..basics.workarounds import unrecorded
from ..error_bars.assessment import Assessment, assess
from ..error_bars.estimate import Estimate, joined
from ..error_bars.reports import Report, as_rows, report
from ..mitigation.layout import in_order
from ..mitigation.notes import Notes
from ..mitigation.purification.pauli_expansion import Forms, forms_of
from ..mitigation.purification.ratio import Ratio, Term, if_small
from ..mitigation.readout.correct import ReadoutCalibration, check_calibration, corrected
from ..mitigation.recipe import Each, Outcome, Recipe
from ..mitigation.schemes import Shadows
from ..mitigation.schemes.clusters.correlations import RARE_SEED, Correlations
from ..mitigation.schemes.clusters.lattice import Lattice, lattice_of
from ..mitigation.schemes.clusters.purifier import MOST_QUBITS, Purifier, purifier_of
from ..mitigation.schemes.scheme import Reading
from ..mitigation.traced_results import stacked
from .blind_spots import if_not_random, if_unmeasured
from .data import Measurements, as_collection, read, width_of
from .designs import ByWindow, Design, RandomBases, design_of

MOST_COPIES = 32
_SPLITS = 8, 128  # the fewest and the most
_WORK = 10**7  # entries, over all splits
_AT_ONCE = 10**6
_HIGHEST_ORDER = 2  # in the noise: that of a fidelity or an eigenstate. Splits average out the rest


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
    graph: Any = None,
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
        graph: With a window, and for anything but a chain or ring, the pairs of wires that are
            neighbours.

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
    scheme = Shadows(window=window, order=order, ring=ring or None, graph=graph)
    data = as_collection(data)
    size = scheme.window if scheme.has_windows(width := width_of(data)) else None
    if size is None and not 0 < width <= MOST_QUBITS:
        raise ValueError(
            f"distill takes 1 to {MOST_QUBITS} qubits, as it forms their whole state, but the data "
            f"have {width}. For a chain or a chip, pass a window."
        )
    measured = read(data, bit_order)
    lattice = Lattice.in_line(measured.wires)
    if size:
        in_turn = measured.wires if scheme.order is None else scheme.order
        lattice = lattice_of(measured.wires, (), in_turn, ring, scheme.graph)
        measured = measured.along(lattice.wires)
    words, forms = _expanded(observables, measured.wires)
    if size and not words:
        raise ValueError("The observables are multiples of the identity, which need no data.")
    purifier = purifier_of(lattice, size, n_copies, True, words)

    result = _Distillation(measured, purifier, forms, calibration).assessed()
    if not isinstance(observable, Operator) and len(observables) == 1:
        bias = None if result.bias is None else (result.bias,)
        found, stderr = _listing(result.found), _listing(result.stderr)
        result = result._replace(found=found, stderr=stderr, bias=bias)
    return joined([result], int(measured.counts.sum()), measured.n_bases)


def _listing(of_one: Report) -> Report:
    shifts = tuple(shift._replace(result=(shift.result,)) for shift in of_one.shifts)
    return of_one._replace(value=(of_one.value,), shifts=shifts)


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
    with unrecorded():
        numeric = qml.tape.QuantumScript([], list(map(ExpectationMP, observables)))
        (numeric,), _ = qml.transforms.convert_to_numpy_parameters(numeric)
        return forms_of(numeric.measurements)


class _Distillation:
    """The value is that of the mean powers of many splits.

    Their mean approaches that over all ways to take n different shots, which varies least. That
    varies as the powers of the unsplit frequencies do, so those are what is differentiated.
    """

    def __init__(
        self,
        data: Measurements,
        purifier: Purifier,
        forms: Forms,
        calibration: ReadoutCalibration | None,
    ) -> None:
        self._data = data
        self._purifier = purifier
        self._forms = forms
        self._calibration = calibration
        self._design = design_of(data, purifier.clusters, purifier.n_copies)

    def assessed(self) -> Assessment:
        design, n_copies = self._design, self._purifier.n_copies
        of_splits = [self._powers(tables, n_copies) for tables in _splits(design, n_copies)]
        if sum(map(len, of_splits)) < 2:
            assert isinstance(design, ByWindow)
            raise design.too_few_shots()
        powers = np.vstack(of_splits)
        mean, count = powers.mean(axis=0), len(powers)
        by_split = report(Recipe((self._ratio(mean, mean),)), [Outcome((powers,), None)])
        rows = as_rows(by_split, count)
        scatter = (rows - rows.mean(axis=0)) / np.sqrt(count * (count - 1))

        (unsplit,) = self._powers(design.frequencies, 1)
        recipe = self._recipe(1, self._ratio(mean, unsplit))
        result = assess(recipe, [design], further=list(scatter), highest_order=_HIGHEST_ORDER)
        return result._replace(findings=[*self._findings(result, mean), *result.findings])

    def _recipe(self, n_batches: int, *later: Each) -> Recipe:
        purifier, wires = self._purifier, self._data.wires
        stages = Each((_Powers(purifier, n_batches),), (1,)), *later
        recipe = Recipe(stages, multilinear=purifier.n_copies > 1)
        if self._calibration is None:
            return recipe
        tables = [[wires[p] for p in row] for row in purifier.clusters.measured.tolist()]
        return corrected(recipe, [tables], wires, self._calibration)

    def _powers(self, frequencies: np.ndarray, n_batches: int) -> np.ndarray:
        recipe = self._recipe(n_batches)
        outcomes = [self._design.outcome(frequencies), *recipe.stored]
        return np.atleast_2d(recipe(outcomes, Notes()).result)

    def _ratio(self, mean: np.ndarray, origin: np.ndarray) -> Each:
        term = Term(_ReadChange(self._purifier, mean, origin), tuple(range(self._forms.size)), 1, 1)
        return Each((Ratio((term,), self._forms, None),), (1,))

    def _findings(self, result: Assessment, powers: np.ndarray) -> Iterator[Finding]:
        data, design, purifier = self._data, self._design, self._purifier
        if isinstance(design, RandomBases):
            yield from if_not_random(design.bases, len(data.wires))
            yield from if_unmeasured(design.bases, len(data.wires), purifier.places, self._forms)
        if not isinstance(design, ByWindow):
            yield from if_small(result.stderr.traces[0], purifier.traces(powers))
        elif purifier.n_copies > 1:
            variance = purifier.variance(np.mean(purifier.n_copies / design.totals))
            yield from if_small(np.sqrt(variance), purifier.traces(powers))
            seen = Correlations(purifier.clusters, list(map(repr, data.wires)))
            seen.add_shots(data.counts, data.bases[data.draws], data.bits)
            yield from seen.findings()


def _splits(design: Design, n_copies: int) -> Iterator[np.ndarray]:
    """As many at a time as fit the memory."""
    rng, work = np.random.default_rng(RARE_SEED), max(design.work, design.means.size) * n_copies
    total, at_once = np.clip(_WORK // work, *_SPLITS), max(1, _AT_ONCE // work)
    for start in range(0, total, at_once):
        if len(tables := design.splits(min(at_once, total - start), n_copies, rng)):
            yield tables


@dataclass(frozen=True, eq=False)
class _Powers:
    """Takes the frequencies of a design, for each batch of one split or of several."""

    purifier: Purifier
    n_batches: int

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        clusters = self.purifier.clusters
        shape = len(clusters.measured), -1, self.n_batches, 3**clusters.size, 2**clusters.size
        tables = anp.reshape(stacked(outcomes[0].values), shape)
        powers = self.purifier.powers(anp.moveaxis(tables, 0, 2), self.purifier.n_copies)
        return Outcome((powers if len(powers) > 1 else powers[0],), None)


@dataclass(frozen=True, eq=False)
class _ReadChange:
    """The ratios of the ``mean`` powers, moved as the given powers are from their ``origin``.

    It is linear in those, so that a noisy denominator cannot swamp the higher orders.
    """

    purifier: Purifier
    mean: np.ndarray
    origin: np.ndarray

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Reading:
        purifier, mean, change = self.purifier, self.mean, outcomes[0].result - self.origin
        if purifier.clusters.is_whole:
            notes.traces.append(mean[0] + change[..., 0])
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = change[..., purifier.denominators] / mean[purifier.denominators]
        powers = mean + change - mean * growth
        return Reading(purifier.values(powers), None, 1.0, 0.0, purifier.variants(powers))
