"""Checks of the decorators' arguments. Each returns the value in the form that a step holds."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.typing import TensorLike

from ..basics.errors import check_choice
from ..basics.tracing import as_array
from ..mitigation import layout as layouts
from ..mitigation.schemes import BY_NAME, Scheme
from ..mitigation.schemes.joint import Single
from ..mitigation.zne.extrapolator import Extrapolator
from .noise_checks import READOUT_IN_A_COPY


def eigenvalues(method: str, given: Any, n_copies: int) -> tuple[TensorLike, ...] | None:
    """One dominant eigenvalue for each copy, or None for Method A."""
    check_choice("method", method, ("A", "B"))
    if method == "A":
        if given is not None:
            raise ValueError(
                'Method A does not use dominant_eigenvalue. Pass method="B", or leave it out.'
            )
        return None
    if given is None:
        raise ValueError(
            "Method B divides by λⁿ, so it needs dominant_eigenvalue. diagnose and "
            "estimate_dominant_eigenvalue find it; 1 gives the unnormalised value."
        )
    several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    values = list(given) if several else [given] * n_copies
    if len(values) != n_copies:
        raise ValueError(
            f"dominant_eigenvalue must be one number or one for each of the {n_copies} copies, "
            f"but it has {len(values)}."
        )
    for value in values:
        if not qml.math.is_abstract(value):
            is_tensor = hasattr(value, "shape") or isbox(value)
            number = as_array(value) if is_tensor else np.asarray(value)
            if number.shape or number.dtype.kind not in "fiu" or not 0 < number <= 1 + 1e-12:
                raise ValueError(
                    "dominant_eigenvalue must be a number above 0 and at most 1, such as an "
                    f"estimate's .value, but it is {value!r}."
                )
    return tuple(values)


def named_scheme(given: Any) -> Scheme:
    found = BY_NAME[given]() if isinstance(given, str) and given in BY_NAME else given
    if not isinstance(found, Scheme):
        raise ValueError(
            f"scheme must be {', '.join(map(repr, BY_NAME))} or an object such as Joint(), "
            f"but it is {given!r}."
        )
    return found


def scheme(given: Any, n_copies: int) -> Scheme:
    found = named_scheme(given)
    if n_copies == 1:
        return Single()
    found.check(n_copies)
    return found


def register(given: Any) -> tuple[Hashable, ...] | None:
    if given is None:
        return None
    wires = layouts.labels_of(given)
    if not wires or len(set(wires)) < len(wires):
        raise ValueError(f"register must be one or more distinct wires, but it is {given!r}.")
    return wires


def model(name: str, given: Any) -> qml.NoiseModel | None:
    if given is not None and not isinstance(given, qml.NoiseModel):
        raise TypeError(f"{name} must be a qml.NoiseModel, but it is {given!r}.")
    return given


def copy_noise(given: Any, n_copies: int) -> tuple[qml.NoiseModel | None, ...]:
    several = isinstance(given, Sequence) and not isinstance(given, str)
    models = [model("copy_noise", noise) for noise in (given if several else [given] * n_copies)]
    if len(models) != n_copies:
        raise ValueError(
            f"copy_noise must be one model or one for each of the {n_copies} copies, "
            f"but it has {len(models)}."
        )
    if any(noise is not None and noise.meas_map for noise in models):
        raise ValueError(f"copy_noise {READOUT_IN_A_COPY}")
    return tuple(models)


def shot_split(given: Any) -> str | np.ndarray | None:
    if given is None or (isinstance(given, str) and given == "auto"):
        return given
    shares = np.asarray(given)
    if (
        shares.ndim != 1
        or shares.dtype.kind not in "fiu"
        or not (shares.min(initial=0) >= 0 < shares.sum() < np.inf)
    ):
        raise ValueError(
            f'shot_split must be None, "auto" or one share ≥ 0 for each circuit, '
            f"but it is {given!r}."
        )
    return shares.astype(float)


def scale_factors(given: Any, fit: Extrapolator) -> tuple[float, ...]:
    factors = np.asarray(given)
    if (
        factors.ndim != 1
        or factors.dtype.kind not in "fiu"
        or not np.all((factors > 0) & (factors < np.inf))
    ):
        raise ValueError(f"scale_factors must be a list of positive numbers, but it is {given!r}.")
    if len(set(factors.tolist())) < len(factors):
        raise ValueError(
            f"scale_factors must all differ, but {factors.tolist()} has a repeated one."
        )
    if len(factors) < fit.fewest_points:
        raise ValueError(
            f"extrapolate={fit.method!r} needs at least {fit.fewest_points} scale factors, "
            f"but there are {len(factors)}."
        )
    return tuple(map(float, factors))
