"""Plots of diagnoses and extrapolations. They need the extra ``plot`` (Matplotlib)."""

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.errors import check_choice, check_integer
from ..error_bars.estimate import Estimate, Fit
from ..mitigation.zne.extrapolator import Extrapolator
from ..mitigation.zne.fits import Points
from .diagnose import Diagnosis, difference, largest
from .spectrum import as_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-15


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need Matplotlib. Install it, or the extra "plot" of pennylane-esd.'
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def plot_error(
    state: Any, ax: "Axes | None" = None, *, max_copies: int = 5, method: str = "A"
) -> "Axes":
    """The error against the number of copies, with both bounds of Result 1.

    Args:
        state: A :class:`Diagnosis`, which adds the real errors, or a :class:`Spectrum`.
        ax: The axes to draw on; by default new ones.
        max_copies: The largest number of copies.
        method: ``"A"`` or ``"B"``.
    """
    check_integer("max_copies", max_copies, 2)
    check_choice("method", method, ("A", "B"))
    state, ax, copies = as_spectrum(state), axes_or_new(ax), range(1, max_copies + 1)
    for by, style, name in (("p_max", "--", r"$p_\mathrm{max}$"), ("entropy", "-", "entropy")):
        bounds = [max(_ROUNDING, state.error_bound(n, method, by=by)) for n in copies]
        ax.plot(copies, bounds, style, color="0.4", label=f"bound by {name}")
    if isinstance(state, Diagnosis) and state.noiseless_value is not None:
        floor = state.bias(inf, method)
        biases = (state.bias(n, method) for n in copies)
        errors = [(largest(difference(bias, floor)), largest(bias)) for bias in biases]
        dominant, noiseless = np.maximum(_ROUNDING, np.abs(errors)).T
        ax.plot(copies, dominant, "o-", color="C0", label="error against the dominant eigenvector")
        ax.plot(
            copies,
            noiseless,
            "s-",
            color="C1",
            mfc="none",
            label="error against the noiseless circuit",
        )
        if (height := abs(largest(floor))) > 100 * _ROUNDING:
            ax.axhline(height, color="C1", linestyle=":", label="floor from the coherent mismatch")
    ax.set(
        xlabel="copies $n$",
        ylabel="absolute error",
        yscale="log",
        xticks=copies,
        title=f"Error of Method {method}",
    )
    ax.legend(fontsize="small")
    return ax


def plot_spectrum(
    state: Any, ax: "Axes | None" = None, *, powers: Sequence[int] = (1, 2, 3)
) -> "Axes":
    """The eigenvalues of ρⁿ/Tr[ρⁿ] in descending order, for each of the ``powers`` n.

    Args:
        state: A :class:`Diagnosis`, a :class:`Spectrum`, a density matrix or its eigenvalues.
        ax: The axes to draw on; by default new ones.
        powers: The numbers of copies; 1 is the state itself.
    """
    state = as_spectrum(state)
    for n in powers:
        check_integer("Each power", n, 1)
    ax, values = axes_or_new(ax), state.eigenvalues[state.eigenvalues > 0]
    for n in powers:
        weights = (values / values[0]) ** n
        label = r"$\rho$" if n == 1 else rf"$\rho^{{{n}}} / \mathrm{{Tr}}\,\rho^{{{n}}}$"
        ax.plot(
            range(1, len(values) + 1), weights / weights.sum(), ".-", linewidth=0.8, label=label
        )
    eigenvalue, factor = state.dominant_eigenvalue, state.suppression_factor
    ax.set(
        xlabel="rank (1 is the dominant eigenvector)",
        ylabel="eigenvalue",
        xscale="log",
        yscale="log",
        title=rf"Spectrum: $\lambda$ = {eigenvalue:.3g}, $Q$ = {factor:.2g}",
    )
    ax.legend()
    return ax


def plot_extrapolation(
    result: Estimate | Fit,
    ax: "Axes | None" = None,
    *,
    fits: Sequence[Any] = ("linear", "richardson", "exponential", "pade"),
    entry: int = 0,
    true_value: float | None = None,
) -> "Axes":
    """The points of :func:`zne` with their error bars, and several fits through them.

    Args:
        result: One of an estimate's ``fits``, or the :class:`Estimate` for the first of them.
        ax: The axes to draw on; by default new ones.
        fits: Values of ``extrapolate`` to compare. Those that need more points are left out.
        entry: Which number to show, if each point holds several.
        true_value: If known, what the fits should reach at zero. It is drawn as a line.
    """
    if isinstance(result, Estimate):
        if not result.fits:
            raise ValueError("This estimate has no extrapolation to plot. Apply zne to its QNode.")
        result = result.fits[0]
    factors = result.scale_factors
    points, errors = (
        array.reshape(len(factors), -1)[:, entry] for array in (result.points, result.stderr)
    )
    usable = [fit for fit in map(Extrapolator, fits) if fit.fewest_points <= len(factors)]
    ax, grid = axes_or_new(ax), np.linspace(0, max(factors), 60)
    ax.errorbar(
        factors,
        points,
        errors,
        fmt="o",
        color="black",
        capsize=3,
        zorder=3,
        label="measured ± standard error",
    )
    noise = np.full(len(factors), np.nan_to_num(errors).mean())  # zne weighs its points alike
    measured = Points(np.array(factors, float), points[:, None], noise)
    for index, fit in enumerate(usable):
        if np.any(fit.at(0.0, measured)[1]):
            ax.plot([], [], " ", label=f"{fit.name}: does not fit")
            continue
        curve = [float(fit.at(factor, measured)[0][0]) for factor in grid]
        style = ("-", "--", "-.", ":")[index % 4]
        label = f"{fit.name}: {curve[0]:.5g} at zero"
        ax.plot(grid, curve, style, marker="D", markevery=[0], label=label)
    if true_value is not None:
        ax.axhline(true_value, color="0.4", linewidth=0.8, label=f"true value: {true_value:.5g}")
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel="noise scale factor", ylabel=result.label, title="Extrapolation to zero noise")
    ax.legend(fontsize="small")
    return ax
