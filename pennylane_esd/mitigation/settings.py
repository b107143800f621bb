"""The arguments of ``esd``, checked once, and what it knows of the device."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.typing import TensorLike

from ..errors import check_choice, check_integer
from ..tracing import as_array
from . import layout as layouts
from .noise_checks import READOUT_IN_A_COPY
from .schemes import BY_NAME, Scheme
from .schemes.joint import Single


@dataclass(frozen=True, repr=False)
class Target:
    """A user's ``layout`` together with the facts about a QNode's device that shape the tapes.

    ``dense`` is true of ``default.mixed``, which takes only one state preparation, and which under
    ``backprop`` can differentiate only ``Hermitian`` observables where an outcome is impossible.
    """

    layout: Any
    wires: qml.wires.Wires | None
    dense: bool
    backprop: bool
    takes_channels: bool

    def __repr__(self) -> str:
        return repr(self.layout)


class Settings:
    """See :func:`pennylane_esd.esd`."""

    def __init__(
        self,
        n_copies: int = 2,
        *,
        method: str = "A",
        dominant_eigenvalue: Any = None,
        scheme: str | Scheme = "joint",
        register: Any = None,
        layout: Any = None,
        copy_noise: Any = None,
        bridge_noise: Any = None,
        shot_split: Any = None,
    ) -> None:
        check_integer("n_copies", n_copies, 1)
        check_choice("method", method, ("A", "B"))
        self.n_copies = int(n_copies)
        self.eigenvalues = _eigenvalues(method, dominant_eigenvalue, self.n_copies)
        self.scheme = _scheme(scheme, self.n_copies)
        self.register = None if register is None else _register(register)
        self.target = layout if isinstance(layout, Target) else None
        layout = self.target.layout if self.target else layout
        self.layout = None if layout is None else layouts.freeze(layout)
        self.copy_noise = _copy_noise(copy_noise, self.n_copies)
        self.bridge_noise = _model("bridge_noise", bridge_noise)
        self.shot_split = _shot_split(shot_split)


def _eigenvalues(method: str, given: Any, n_copies: int) -> list[TensorLike] | None:
    """One dominant eigenvalue for each copy, or None for Method A."""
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
    return values


def _scheme(scheme: str | Scheme, n_copies: int) -> Scheme:
    if isinstance(scheme, str) and scheme in BY_NAME:
        scheme = BY_NAME[scheme]()
    if not isinstance(scheme, Scheme):
        raise ValueError(
            'scheme must be "joint", "ancilla", "transversal" or an object such as Joint(), '
            f"but it is {scheme!r}."
        )
    if n_copies == 1:
        return Single()
    scheme.check(n_copies)
    return scheme


def _register(register: Any) -> tuple[Hashable, ...]:
    wires = layouts.labels_of(register)
    if not wires or len(set(wires)) < len(wires):
        raise ValueError(f"register must be one or more distinct wires, but it is {register!r}.")
    return wires


def _model(name: str, model: Any) -> qml.NoiseModel | None:
    if model is not None and not isinstance(model, qml.NoiseModel):
        raise TypeError(f"{name} must be a qml.NoiseModel, but it is {model!r}.")
    return model


def _copy_noise(given: Any, n_copies: int) -> list[qml.NoiseModel | None]:
    several = isinstance(given, Sequence) and not isinstance(given, str)
    models = [_model("copy_noise", model) for model in (given if several else [given] * n_copies)]
    if len(models) != n_copies:
        raise ValueError(
            f"copy_noise must be one model or one for each of the {n_copies} copies, "
            f"but it has {len(models)}."
        )
    if any(model is not None and model.meas_map for model in models):
        raise ValueError(f"copy_noise {READOUT_IN_A_COPY}")
    return models


def _shot_split(given: Any) -> str | np.ndarray | None:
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
