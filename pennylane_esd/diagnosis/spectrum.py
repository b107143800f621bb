"""What the eigenvalues of ρ say about ESD: the paper's Results 1 to 3."""

from collections.abc import Sequence
from math import ceil, inf, log
from numbers import Real
from typing import Any

import numpy as np
import scipy.special

from ..basics.errors import check_choice, check_integer
from ..basics.printing import Printable, Rows, show
from ..simulation.engine.threads import interruptible

_TOLERANCE = 1e-8


def check_precision(precision: Any) -> None:
    if (
        isinstance(precision, bool)
        or not isinstance(precision, Real)
        or not 0 < float(precision) < inf
    ):
        raise ValueError(f"precision must be a positive number, but it is {precision!r}.")


class Spectrum(Printable):
    r"""The error bounds of a state :math:`\rho = \lambda |\psi\rangle\langle\psi| + (1-\lambda)
    \sum_k p_k |\psi_k\rangle\langle\psi_k|`.

    All bounds are on the distance from the value in the dominant eigenvector :math:`\psi`, which is
    not quite the noiseless state.

    Args:
        state: A density matrix, or its eigenvalues.

    Attributes:
        eigenvalues: In descending order.
        dominant_eigenvalue: :math:`\lambda`.
        max_error_probability: :math:`p_\mathrm{max}`, the largest :math:`p_k`; 0 for a pure state.
        suppression_factor: :math:`Q = (1/\lambda - 1)\,p_\mathrm{max}`, by which each further copy
            multiplies the error.

    >>> spectrum = Spectrum([0.8] + [0.002] * 100)  # the paper's Example 1
    >>> print(f"{spectrum.renyi_entropy(3):.1f} {1 / spectrum.error_ratio(3):,.0f}")
    4.6 640,000
    """

    def __init__(self, state: Any) -> None:
        self.eigenvalues = _eigenvalues(state)
        self.dominant_eigenvalue = float(self.eigenvalues[0])
        errors = self.eigenvalues[1:]
        self._errors = errors[errors > 0] / (errors.sum() or 1)
        self._odds = float(errors.sum()) / self.dominant_eigenvalue
        self.max_error_probability = float(self._errors.max(initial=0))
        self.suppression_factor = self._odds * self.max_error_probability

    @property
    def has_dominant_eigenvector(self) -> bool:
        """Whether the largest eigenvalue stands alone, without which nothing is suppressed."""
        return self.suppression_factor < 1 - _TOLERANCE

    @property
    def shot_exponent(self) -> float:
        r""":math:`f = \ln(1/\lambda) / \ln(1/Q)`: Method B needs :math:`E^{-2(1+f)}` shots."""
        if not self.has_dominant_eigenvector:
            return inf
        return log(self.dominant_eigenvalue) / log(self.suppression_factor) if self._odds else 0.0

    def renyi_entropy(self, n: float) -> float:
        r""":math:`H_n` of the error probabilities :math:`p_k`, for any n ≥ 0 up to ``math.inf``."""
        if isinstance(n, bool) or not isinstance(n, Real) or not float(n) >= 0:
            raise ValueError(f"The order of a Rényi entropy must be 0 or more, but it is {n!r}.")
        if not len(self._errors):
            return 0.0
        if n == inf:
            return abs(log(self.max_error_probability))
        if n == 1:
            return float(scipy.special.entr(self._errors).sum())
        return abs(float(scipy.special.logsumexp(n * np.log(self._errors))) / (1 - n))

    def error_ratio(self, n: int, by: str = "entropy") -> float:
        r""":math:`Q_n`, the weight of all errors in :math:`\rho^n` over that of :math:`\psi`.

        It is exact ``by="entropy"``. ``by="p_max"`` gives its bound :math:`Q^n / p_\mathrm{max}`.
        """
        check_integer("n", n, 1)
        check_choice("by", by, ("entropy", "p_max"))
        if by == "p_max":
            return self._odds * self.suppression_factor ** (n - 1)
        return float(np.sum((self._odds * self._errors) ** n))

    def error_bound(
        self, n: int, method: str = "A", *, by: str = "entropy", norm: float | None = None
    ) -> float:
        """Result 1: the largest error of n copies, for an observable of this spectral ``norm``.

        The norm is 1 by default; in a :class:`Diagnosis`, it is that of the QNode's observable.
        """
        check_choice("method", method, ("A", "B"))
        ratio = self.error_ratio(n, by)
        bound = 2 * ratio / (1 + ratio) if method == "A" else ratio
        return bound * (self._norms[method] if norm is None else _checked_norm(norm))

    def copies_needed(self, precision: float) -> int:
        """Lemma 2: enough copies for an error of at most ``precision``, in both methods."""
        check_precision(precision)
        if not self.has_dominant_eigenvector:
            raise ValueError(
                "No number of copies is enough: the state has no dominant eigenvector."
            )
        scale = 2 * max(self._norms.values())
        if not self._odds or not scale:
            return 1
        return max(
            1,
            ceil(
                log(precision * self.max_error_probability / scale) / log(self.suppression_factor)
            ),
        )

    @property
    def _norms(self) -> dict[str, float]:
        return {"A": 1.0, "B": 1.0}

    def _summary(self) -> Rows:
        return [
            ["quantity", "value"],
            ["dominant eigenvalue λ", show(self.dominant_eigenvalue)],
            ["largest error probability p_max", show(self.max_error_probability)],
            ["suppression factor Q", show(self.suppression_factor)],
            ["shot exponent f", show(self.shot_exponent)],
        ]

    def _by_copies(self) -> Rows:
        rows = [["n", "H_n", "Q_n", "bound A", "bound B"]]
        for n in range(1, 5):
            numbers = (
                self.renyi_entropy(n),
                self.error_ratio(n),
                self.error_bound(n),
                self.error_bound(n, "B"),
            )
            rows.append([str(n), *(show(number, 3) for number in numbers)])
        return rows

    def _tables(self) -> list[Rows]:
        return [self._summary(), self._by_copies()]

    def _remark(self) -> str:
        if self.has_dominant_eigenvector:
            return ""
        return "ESD cannot help: there is no dominant eigenvector, as the largest eigenvalues tie."


def as_spectrum(state: Any) -> Spectrum:
    return state if isinstance(state, Spectrum) else Spectrum(state)


def differing_copies_bound(
    states: Sequence[Any], method: str = "A", *, commuting: bool = False, norm: float = 1.0
) -> float:
    r"""Result 2: the largest error when the copies differ but share their dominant eigenvector.

    In general it follows from :math:`Q = (1/\lambda_\mathrm{min} - 1)^n`: Method B errs by at most
    :math:`Q`, and Method A by :math:`2Q/(1-Q)`, which is infinite from :math:`Q = 1` on.

    Args:
        states: For each copy a density matrix, its eigenvalues, or a :class:`Spectrum`.
        method: ``"A"`` or ``"B"``.
        commuting: The copies share all eigenvectors, so that Result 1 holds with the far smaller
            :math:`Q_n^\mathrm{eff}` of Lemma 3.
        norm: The spectral norm of the observable.

    >>> print(f"{differing_copies_bound([[0.9, 0.1], [0.8, 0.2]], 'B'):.4f}")
    0.0625
    """
    check_choice("method", method, ("A", "B"))
    spectra = list(map(as_spectrum, states))
    if not spectra:
        raise ValueError("states must hold one state for each copy, but it is empty.")
    ratio = max(spectrum._odds for spectrum in spectra) ** len(spectra)
    if commuting:
        largest = np.zeros(max(len(spectrum._errors) for spectrum in spectra))
        for errors in (spectrum._errors for spectrum in spectra):
            largest[: len(errors)] = np.maximum(largest[: len(errors)], errors)
        ratio *= float(np.sum(largest ** len(spectra)))
    if method == "A" and commuting:
        ratio = 2 * ratio / (1 + ratio)
    elif method == "A":
        ratio = 2 * ratio / (1 - ratio) if ratio < 1 else inf
    return _checked_norm(norm) * ratio


def _checked_norm(norm: float) -> float:
    if not isinstance(norm, Real) or not 0 <= norm < inf:
        raise ValueError(f"norm must be a number of 0 or more, but it is {norm!r}.")
    return norm


def _eigenvalues(state: Any) -> np.ndarray:
    array = np.asarray(state)
    is_matrix = array.ndim == 2 and array.shape[0] == array.shape[1]
    if not (array.ndim == 1 or is_matrix) or array.dtype.kind not in "iufc" or not array.size:
        raise ValueError(
            f"A state must be a square matrix or a list of eigenvalues, "
            f"but has the shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError("This is no state: some of its entries are not finite.")
    if abs(array - array.conj().T).max() > _TOLERANCE:
        raise ValueError(
            "This is no state: "
            + ("the matrix is not Hermitian." if is_matrix else "its eigenvalues are not real.")
        )
    total = np.real(array.trace() if is_matrix else array.sum())
    if abs(total - 1) > 100 * _TOLERANCE:
        raise ValueError(f"This is no state: its trace is {total:.8g}, not 1. Normalise it.")
    unsorted = (
        interruptible(len(array) ** 3, np.linalg.eigvalsh, array) if is_matrix else array.real
    )
    values = np.sort(unsorted)[::-1] / total
    if values[-1] < -_TOLERANCE:
        raise ValueError(f"This is no state: it has the negative eigenvalue {values[-1]:.3g}.")
    # A matrix's eigenvalues carry rounding errors, which would pass for the errors of a pure state.
    return np.where(values > (1e-13 * values[0] if is_matrix else 0), values, 0.0)
