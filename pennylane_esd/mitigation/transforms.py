"""``esd`` and ``zne``."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.exceptions import TransformError
from pennylane.tape import QuantumScript

from ..errors import check_choice
from ..observables import as_scalar
from .amplification import fold_gates, is_amplifiable, scale_channels
from .concrete import is_nested
from .experiment import Experiment
from .extrapolation import Amplified, Extrapolator
from .qnode import Mitigation, refuse_unsound_optimizers
from .schemes import Scheme
from .seam import find_seam
from .settings import Settings


@partial(Mitigation, check=Settings)
def esd(
    circuit: QuantumScript,
    n_copies: int = 2,
    *,
    method: str = "A",
    dominant_eigenvalue: Any = None,
    scheme: str | Scheme = "joint",
    register: Any = None,
    layout: Any = None,
    copy_noise: qml.NoiseModel | Sequence[qml.NoiseModel | None] | None = None,
    bridge_noise: qml.NoiseModel | None = None,
    shot_split: str | Sequence[float] | None = None,
) -> tuple[Sequence[QuantumScript], Callable]:
    r"""Error Suppression by Derangement: run n copies of a noisy circuit, and return

    .. math:: \frac{\mathrm{Tr}[\rho^n O]}{\mathrm{Tr}[\rho^n]} \quad\text{(Method A)}
       \qquad\text{or}\qquad \frac{\mathrm{Tr}[\rho^n O]}{\lambda^n} \quad\text{(Method B)}.

    Both approach the value in the dominant eigenvector of :math:`\rho`, exponentially in n.

    Args:
        circuit: A QNode or tape that measures ``expval``, ``var`` or ``probs``.
        n_copies: The number of copies. With 1, Method A is the unmitigated circuit.
        method: ``"A"`` or ``"B"``. The identity part of :math:`O` is added exactly in both.
        dominant_eigenvalue: For Method B, :math:`\lambda`, or one value for each copy.
        scheme: :class:`Joint`, :class:`Ancilla` or :class:`Transversal`, or the name of one in
            lower case for its defaults.
        register: The wires that are deranged; by default all that the circuit touches. Other
            wires are copied and traced out.
        layout: The device wires of each copy and then the ancilla, such as
            ``[[0, 1], [2, 3], 4]``. A copy lists the circuit's wires in sorted order. By default
            the first copy stays in place and the rest take unused wires.
        copy_noise: A noise model for the copies alone, or a list with one for each copy. Its
            conditions see the circuit's own wire labels.
        bridge_noise: A noise model for the bridge alone. Its conditions see the device's wires.
        shot_split: By default every circuit gets the QNode's shots. With ``"auto"`` they are a
            total, split by the size of each circuit's coefficients. A list gives each circuit's
            share, as :func:`plan` computes it.

    Returns:
        A QNode, or for a tape the new tapes and their post-processing function.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> [f"{esd(noisy, n_copies=n)():.4f}" for n in (1, 2, 3, 4)]
    ['0.6000', '0.8824', '0.9692', '0.9922']
    """
    refuse_unsound_optimizers()
    settings = Settings(
        n_copies,
        method=method,
        dominant_eigenvalue=dominant_eigenvalue,
        scheme=scheme,
        register=register,
        layout=layout,
        copy_noise=copy_noise,
        bridge_noise=bridge_noise,
        shot_split=shot_split,
    )
    with qml.QueuingManager.stop_recording():
        experiment = Experiment([circuit] * n_copies, settings)
    return experiment.tapes, experiment.value


def _check_zne(
    scale_factors: Any = None,
    *,
    extrapolate: Any = "richardson",
    amplify: Any = None,
    target: Any = "bridge",
) -> None:
    check_choice("amplify", amplify, (None, "channels", "fold"))
    check_choice("target", target, ("bridge", "circuit"))
    fewest = Extrapolator(extrapolate).fewest_points
    if scale_factors is None:
        return
    factors = np.asarray(scale_factors)
    if (
        factors.ndim != 1
        or factors.dtype.kind not in "fiu"
        or not np.all((factors > 0) & (factors < np.inf))
    ):
        raise ValueError(
            f"scale_factors must be a list of positive numbers, but it is {scale_factors!r}."
        )
    if len(set(factors.tolist())) < len(factors):
        raise ValueError(
            f"scale_factors must all differ, but {factors.tolist()} has a repeated one."
        )
    if len(factors) < fewest:
        raise ValueError(
            f"extrapolate={extrapolate!r} needs at least {fewest} scale factors, "
            f"but there are {len(factors)}."
        )


@partial(Mitigation, check=_check_zne)
def zne(
    circuit: QuantumScript,
    scale_factors: Sequence[float] | None = None,
    *,
    extrapolate: str | int | Callable = "richardson",
    amplify: str | None = None,
    target: str = "bridge",
) -> tuple[Sequence[QuantumScript], Callable]:
    r"""Zero-noise extrapolation of the bridge's noise, or of the circuit's.

    Above :func:`esd`, it amplifies the noise of the bridge and of nothing else, and extrapolates
    numerator and denominator to zero before their ratio is formed. With ``target="circuit"``,
    under :func:`esd` or without it, it amplifies the circuit's noise and extrapolates the result.

    Args:
        circuit: A QNode or tape.
        scale_factors: How much to multiply the noise by. The default is 1, 2, 3 for channels and
            1, 3, 5 for folding, continued if the fit needs more points.
        extrapolate: ``"richardson"`` (the polynomial through all points), ``"linear"``, the degree
            of a least-squares polynomial, ``"exponential"`` (:math:`a + b e^{-cx}`), ``"pade"``
            (a cubic over a quadratic), or a function ``f(scale_factors, values)``.
        amplify: ``"channels"`` scales the probabilities of the channels on the tape. ``"fold"``
            repeats gates, for noise that only the device has. The default is channels if there are
            any, and else folding.
        target: ``"bridge"`` or ``"circuit"``.

    Returns:
        A QNode, or for a tape the new tapes and their post-processing function. For a tape of
        :func:`esd`, hand what that function returns to the post-processing of :func:`esd`.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> bridged = esd(noisy, bridge_noise=noise_models.cswap_pairs(0.02))
    >>> print(f"{esd(noisy)():.4f} {bridged():.4f} {zne(bridged)():.4f}")
    0.8824 0.8635 0.8823
    """
    seam, ops = find_seam(circuit), circuit.operations
    _check_order(circuit, target)
    if seam and len(seam.layout.copies) == 1:  # one copy has no bridge, and so no noise to remove
        return (circuit,), null_postprocessing
    chosen = seam.in_bridge(ops) if seam else [True] * len(ops)
    has_channels = any(is_amplifiable(op) for op, flag in zip(ops, chosen, strict=True) if flag)
    folding = amplify == "fold" or (amplify is None and not has_channels)
    fit = Extrapolator(extrapolate)
    if scale_factors is None:
        scale_factors = [1 + step * (1 + folding) for step in range(max(3, fit.fewest_points))]
    factors = tuple(map(float, scale_factors))

    with qml.QueuingManager.stop_recording():
        if folding:
            variants, factors = _folded(ops, chosen, factors)
        elif has_channels:
            variants = [scale_channels(ops, chosen, factor) for factor in factors]
        elif seam and not seam.alone:  # the noise may be in the experiment's other circuits
            variants, factors = [ops], (1.0,)
        else:
            raise Amplified.nothing_to_amplify()
    measurements = circuit.measurements
    if seam:
        measurements = [seam._replace(amplified=True).mark(copy(mp)) for mp in measurements]

    def combine(points: Sequence[Any]) -> Any:
        if is_nested(points[0]):  # over a shot vector, and over the measurements
            return tuple(map(combine, zip(*points, strict=True)))
        return (
            Amplified(factors, points, fit)
            if seam
            else as_scalar(fit(factors, qml.math.stack(points), "value"))
        )

    return [QuantumScript(own, measurements, circuit.shots) for own in variants], combine


def _check_order(tape: QuantumScript, target: str) -> None:
    seam = find_seam(tape)
    if target == "bridge" and not seam:
        raise TransformError(
            "zne found no bridge. The order of the decorators is @zne, then @esd, then @qml.qnode, "
            "and no transform between the first two may rebuild the measurements. To extrapolate "
            'the noise of the circuit itself, pass target="circuit".'
        )
    if target == "circuit" and seam:
        raise TransformError(
            'The order of the decorators is @esd, then @zne(target="circuit"), then @qml.qnode.'
        )
    if seam and seam.amplified:
        raise TransformError("zne has been applied to the bridge twice. Apply it once.")
    for mp in tape.measurements:
        if isinstance(
            mp,
            qml.measurements.SampleMP
            | qml.measurements.CountsMP
            | qml.measurements.ClassicalShadowMP,
        ):
            raise ValueError(
                f"zne cannot extrapolate the measurement {mp}. "
                "Return qml.expval, qml.var or qml.probs."
            )


def _folded(
    ops: list[Any], chosen: list[bool], factors: tuple[float, ...]
) -> tuple[list[list[Any]], tuple[float, ...]]:
    if min(factors) < 1:
        raise ValueError(
            f"Folding can only add noise, so scale_factors must be 1 or more, "
            f"but one is {min(factors):g}."
        )
    variants, reached = zip(*(fold_gates(ops, chosen, factor) for factor in factors), strict=True)
    if len(set(reached)) < len(reached):
        raise ValueError(
            f"Folding whole gates takes the scale factors {list(factors)} to {list(reached)}, "
            "which has a repeated one. Spread them further apart; 1, 3, 5 are always reached."
        )
    return list(variants), reached
