"""The public transforms. The decorator adds their first argument, ``circuit``."""

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml

from ..basics.errors import check_choice, check_copies, check_integer
from ..mitigation import layout as layouts
from ..mitigation.purification.purify import Purify, SplitShots
from ..mitigation.readout.correct import Correct, ReadoutCalibration, check_calibration
from ..mitigation.schemes import Scheme
from ..mitigation.twirling.twirl import FEWEST_DRAWS, Twirl
from ..mitigation.zne.amplify import Amplify
from ..mitigation.zne.extrapolator import Extrapolator
from . import arguments
from .qnode import Mitigation


@Mitigation
def esd(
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
) -> Purify:
    r"""Error Suppression by Derangement: run n copies of a noisy circuit, and return

    .. math:: \frac{\mathrm{Tr}[\rho^n O]}{\mathrm{Tr}[\rho^n]} \quad\text{(Method A)}
       \qquad\text{or}\qquad \frac{\mathrm{Tr}[\rho^n O]}{\lambda^n} \quad\text{(Method B)}.

    Both approach the value in the dominant eigenvector of :math:`\rho`, exponentially in n.

    The result is not the expectation value of any state that was prepared. With shots, ``probs``
    can be negative. Behind a noisy bridge an energy can lie below the ground energy, and an
    optimiser will seek that out.

    Args:
        circuit: A QNode or tape that measures ``expval``, ``var`` or ``probs``.
        n_copies: The number of copies, up to 1,000. With 1, Method A is the unmitigated circuit.
        method: ``"A"`` or ``"B"``. The identity part of :math:`O` is added exactly in both.
        dominant_eigenvalue: For Method B, :math:`\lambda`, or one value for each copy.
        scheme: :class:`Joint`, :class:`Ancilla`, :class:`Transversal`, :class:`Echo` or
            :class:`Shadows`, or the name of one in lower case for its defaults.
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
    check_copies(n_copies, 1)
    return Purify(
        eigenvalues=arguments.eigenvalues(method, dominant_eigenvalue, n_copies),
        scheme=arguments.scheme(scheme, n_copies),
        register=arguments.register(register),
        layout=None if layout is None else layouts.freeze(layout),
        copy_noise=arguments.copy_noise(copy_noise, n_copies),
        bridge_noise=arguments.model("bridge_noise", bridge_noise),
        shot_split=arguments.shot_split(shot_split),
    )


@Mitigation
def split_shots() -> SplitShots:
    """Take the QNode's shots as a total for all its bases, in a QNode without :func:`esd`.

    Each group of Pauli strings that are measured together gets a share, by the size of its
    coefficients, as with ``shot_split="auto"`` of :func:`esd`. It goes directly above
    ``@qml.qnode``. Under :func:`zne`, the total is that of each scale factor.

    >>> @qml.qnode(qml.device("esd.mixed"), shots=1000)
    ... def energy():
    ...     return qml.expval(qml.Z(0) + qml.X(0))
    >>> estimate(energy)().shots, estimate(split_shots(energy))().shots
    (2000, 1000)
    """
    return SplitShots()


@Mitigation
def zne(
    scale_factors: Sequence[float] | None = None,
    *,
    extrapolate: str | int | Callable = "richardson",
    amplify: str | None = None,
    target: str | None = None,
    ratio: bool = False,
) -> Amplify:
    r"""Zero-noise extrapolation of the circuit's noise, or of the bridge's.

    Without :func:`esd`, it amplifies the circuit's noise and extrapolates the result; under it too,
    with ``target="circuit"``. Above :func:`esd`, it amplifies the noise of the bridge and of
    nothing else, and extrapolates numerator and denominator to zero before their ratio is formed.

    Args:
        circuit: A QNode or tape.
        scale_factors: How much to multiply the noise by. The default is 1, 2, 3 for channels and
            1, 3, 5 for folding, continued if the fit needs more points. For a factor that whole
            folds do not reach, several circuits share the shots and take turns in folding.
        extrapolate: ``"richardson"`` (the polynomial through all points), ``"linear"``, the degree
            of a least-squares polynomial, ``"exponential"`` (:math:`a + b e^{-cx}`), ``"decay"``
            (the same, with :math:`a` fixed at the value of the fully mixed state), ``"mixture"``
            (a sum of such decays, which bends as far as the shots show), ``"pade"``
            (a cubic over a quadratic), or a function ``f(scale_factors, values)``. A value whose
            points are too faint for their curve gets a polynomial; :class:`Fit` says which.
        amplify: ``"channels"`` scales the probabilities of the channels on the tape. ``"fold"``
            repeats gates, for noise that only the device has. The default is channels if there are
            any and the device is not known to add noise of its own, and else folding.
        target: ``"bridge"`` (the default with :func:`esd`), ``"circuit"`` (the default without), or
            above :func:`esd` ``"all"``: the copies and the bridge, which implies ``ratio``.
        ratio: Form the ratio at each scale factor, and extrapolate that. Noise that damps numerator
            and denominator alike then cancels before the fit, which has less left to remove.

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
    check_choice("amplify", amplify, (None, "channels", "fold"))
    check_choice("target", target, (None, "bridge", "circuit", "all"))
    if not isinstance(ratio, bool) or (ratio and target == "circuit"):
        raise ValueError(
            f'ratio must be True or False, and False with target="circuit", but it is {ratio!r}.'
        )
    fit = Extrapolator(extrapolate)
    factors = None if scale_factors is None else arguments.scale_factors(scale_factors, fit)
    return Amplify(factors, fit, amplify, target, ratio)


@Mitigation
def twirl(draws: int | None = None, *, seed: int | None = None, balanced: bool = False) -> Twirl:
    """Put random Paulis around each two-qubit gate, so that its errors become Pauli noise.

    The gate's action stays. A coherent error, which purification cannot remove, becomes one that
    it can. Each circuit runs as several *draws* of the Paulis, which share its shots, and their
    results are averaged. :func:`estimate` and :class:`Job` count their scatter in the error bar.

    It goes above :func:`esd`, :meth:`Machine.compile` and :func:`zne`, and under
    :func:`correct_readout`, or on a plain QNode. It takes Clifford gates such as ``CNOT``, ``CZ``
    and ``ECR``, and Pauli rotations such as ``IsingXX``; a warning names any other. Channels that
    directly follow a gate are twirled with it.

    Args:
        circuit: A QNode or tape that measures ``expval``, ``var`` or ``probs``. Or it returns only
            ``sample`` and ``counts``, which then hold the shots of all draws.
        draws: For each circuit, from 2 to half of its shots. By default there is about one for
            each 500 shots. Without shots the default is 32 or fewer, or on :meth:`Machine.device`
            the mean over all draws.
        seed: Without one, each call draws anew. On this package's devices those draws follow from
            the device's seed.
        balanced: Draw in blocks of 16, in which each gate gets each Pauli string once. The first
            order of a coherent error then cancels in each block, and the value scatters far less.
            It takes 64 draws or more of each circuit, and with fewer does nothing.

    >>> turn = qml.QubitChannel([qml.matrix(qml.RX(0.2, 1))], wires=1)  # a coherent error
    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.CNOT([0, 1])
    ...     qml.apply(turn)
    ...     return qml.expval(qml.Z(1))
    >>> print(f"{esd(noisy, scheme='shadows')():.2f}")
    0.98
    >>> print(f"{twirl(esd(noisy, scheme='shadows'), seed=0)():.2f}")
    1.00
    """
    if draws is not None:
        check_integer("draws", draws, FEWEST_DRAWS)
    if seed is not None:
        check_integer("seed", seed, 0)
    if not isinstance(balanced, bool):
        raise ValueError(f"balanced must be True or False, but it is {balanced!r}.")
    return Twirl(draws, seed, balanced)


@Mitigation
def correct_readout(
    *, shots: int | None = None, calibration: ReadoutCalibration | None = None
) -> Correct:
    """Measure how the device misreads each qubit, and remove that error from the result.

    Two more circuits run with the others, one with all measured qubits in 0 and one with all in 1.
    They give each qubit's error in both directions, which is inverted qubit by qubit. Errors that
    are correlated between qubits stay. Corrected ``probs`` can be slightly negative with shots.

    It goes on top, above all other transforms of this package, or on a plain QNode.

    Args:
        circuit: A QNode or tape that measures ``expval``, ``var`` or ``probs``.
        shots: For each of the two circuits; by default the QNode's.
        calibration: A :class:`ReadoutCalibration` to use in their place, as in a training run.

    >>> @qml.qnode(qml.device("esd.mixed", readout_prob=0.1))
    ... def misread():
    ...     qml.H(0)
    ...     return qml.expval(qml.X(0))
    >>> print(f"{misread():.2f} {correct_readout(misread)():.2f}")
    0.80 1.00
    """
    if shots is not None:
        check_integer("shots", shots, 2)
    check_calibration(calibration)
    if calibration is not None and shots is not None:
        raise ValueError("A given calibration is not measured again. Leave shots out.")
    return Correct(shots, calibration)
