"""Kinds of gate: each turns its parameters into a linear map on Pauli coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np

from ....basics.paulis import all_words, pauli_strings
from .pauli_basis import ONE, SIGNS, ZERO, outer, to_matrix, to_pauli
from .values import Array, Values

NARROW = 3
"""Gates on at most this many wires get a 4ᵏ×4ᵏ transfer matrix; wider ones never do."""

Args: TypeAlias = Sequence[Any]
"""The offset of each parameter: a number, or an array of them for as many gates at once."""


@dataclass(eq=False)
class Form:
    """A kind of gate. Forms compare by identity, so equal gates must share theirs.

    ``role`` tells the planner what it may assume: ``"cswap"``, ``"x"``, ``"y"``, ``"z"``,
    ``"cx"``, ``"cy"``, ``"cz"``, ``"reset"``, or nothing. Every form preserves the trace, but for
    those with the role ``"project"``.
    """

    width: int
    role: str = field(default="", kw_only=True)

    def transfer(
        self, values: Values, args: np.ndarray, places: tuple[int, ...], width: int
    ) -> Array:
        """One transfer matrix for each row of ``args``, on ``places`` out of ``width`` wires."""
        transposed = self.apply(values, list(args.T[..., None]), np.eye(4**self.width))
        return _embed(anp.swapaxes(transposed, 1, 2), places, width)

    def apply(self, values: Values, args: Args, rows: Array) -> Array:
        """Act on each row of 4ᵏ Pauli coefficients."""
        raise NotImplementedError


def _embed(matrices: Array, places: tuple[int, ...], width: int) -> Array:
    if places == tuple(range(width)):
        return matrices
    sources, is_filled = embedding(places, width, base=4)
    return anp.reshape(matrices, (len(matrices), -1))[:, sources] * is_filled


@cache
def embedding(places: tuple[int, ...], width: int, base: int) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of the wider matrix, that of the narrow one, and whether it has one."""
    digits = all_words(base, width).T
    inner = np.ravel_multi_index(tuple(digits[list(places)]), (base,) * len(places))
    idle = np.delete(digits, places, axis=0)
    is_filled = (idle[..., None] == idle[:, None]).all(0)
    return np.add.outer(base ** len(places) * inner, inner), is_filled


@dataclass(eq=False)
class Series(Form):
    """A transfer matrix that is ``terms[0]`` plus the other terms weighted by ``features``."""

    terms: np.ndarray
    features: Callable[[Array], Array] | None = None
    _embedded: dict[tuple[tuple[int, ...], int], np.ndarray] = field(default_factory=dict)

    def transfer(
        self, values: Values, args: np.ndarray, places: tuple[int, ...], width: int
    ) -> Array:
        if (terms := self._embedded.get((places, width))) is None:
            # Exact zeros keep impossible outcomes impossible.
            terms = np.where(abs(self.terms) < 1e-15, 0.0, self.terms)
            terms = self._embedded[places, width] = _embed(terms, places, width)
        if self.features is None:
            return terms.repeat(len(args), axis=0)
        weights = self.features(values.scalars(args))
        varying = anp.dot(weights, terms[1:].reshape(len(terms) - 1, -1))
        return terms[0] + anp.reshape(varying, (-1, *terms.shape[1:]))


@dataclass(frozen=True)
class _Harmonics:
    frequencies: tuple[float, ...]

    def __call__(self, angles: Array) -> Array:
        phases = np.repeat([0, np.pi / 2], len(self.frequencies))
        return anp.cos(angles * np.tile(self.frequencies, 2) - phases)


def sandwich(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The complex transfer matrix of ρ ↦ left ρ right†."""
    strings = pauli_strings(len(left).bit_length() - 1)
    return np.einsum("iab,jba->ij", strings, left @ strings @ right.conj().T) / len(left)


def fixed(unitary: np.ndarray, role: str = "") -> Series:
    """A gate without parameters."""
    return Series(len(unitary).bit_length() - 1, sandwich(unitary, unitary).real[None], role=role)


def rotation(generator: np.ndarray) -> Series:
    """exp(iθG), whose transfer matrix is a Fourier series in θ over the gaps of G."""
    levels, vectors = np.linalg.eigh(generator)
    levels = levels.round(12)
    spaces = {level: vectors[:, levels == level] for level in set(levels)}
    by_gap: dict[float, np.ndarray] = {}
    for (high, left), (low, right) in product(spaces.items(), repeat=2):
        term = sandwich(left @ left.conj().T, right @ right.conj().T)
        by_gap[high - low] = by_gap.get(high - low, 0) + term
    gaps = tuple(sorted(gap for gap in by_gap if gap > 0))
    terms = [
        by_gap[0].real,
        *(2 * by_gap[g].real for g in gaps),
        *(-2 * by_gap[g].imag for g in gaps),
    ]
    return Series(
        len(generator).bit_length() - 1, np.array(terms), _Harmonics(gaps) if gaps else None
    )


def _itself(parameters: Array) -> Array:
    return parameters


def _damped(parameters: Array) -> Array:
    """γ, √(1−γ), and γp where there is a p."""
    gamma = parameters[:, :1]
    return anp.concatenate([gamma, anp.sqrt(1 - gamma), gamma * parameters[:, 1:]], axis=1)


def _relaxed(parameters: Array) -> Array:
    """As :func:`_damped`, from the excited share at equilibrium, T₁, T₂ and the duration."""
    excited, t1, t2, duration = (parameters[:, index, None] for index in range(4))
    gamma = -anp.expm1(-duration / t1)
    return anp.concatenate([gamma, anp.exp(-duration / t2), gamma * excited], axis=1)


_I, _, _, _Z = np.eye(4)
_POPULATIONS, _COHERENCES = np.diag([1.0, 0, 0, 1]), np.diag([0.0, 1, 1, 0])
_DECAY = np.outer(_Z, _I - _Z)
_TO_ZERO, _TO_ONE = np.outer(ZERO, _I), np.outer(ONE, _I)

RESET = Series(1, _TO_ZERO[None], role="reset")
KEEP = [Series(1, np.outer(v, v)[None] / 2, role="project") for v in (ZERO, ONE)]
"""The projections on |0⟩ and on |1⟩."""
RESET_ERROR = Series(1, np.array([np.eye(4), _TO_ZERO - np.eye(4), _TO_ONE - np.eye(4)]), _itself)
PHASE_DAMPING = Series(1, np.array([_POPULATIONS, 0 * _DECAY, _COHERENCES]), _damped)
AMPLITUDE_DAMPING = Series(1, np.array([_POPULATIONS, _DECAY, _COHERENCES]), _damped)
GENERALIZED_DAMPING = Series(1, np.array([*AMPLITUDE_DAMPING.terms, _TO_ONE - _TO_ZERO]), _damped)
THERMAL_RELAXATION = Series(1, GENERALIZED_DAMPING.terms, _relaxed)


@dataclass(eq=False)
class _PauliNoise(Form):
    """With probability p the Pauli string ``letters``, or without letters any but the identity."""

    letters: tuple[int, ...] | None

    def slopes(self) -> np.ndarray:
        """The derivative by p of the transfer matrix, which is diagonal."""
        if self.letters is not None:
            return outer([SIGNS[letter] for letter in self.letters]) - 1
        slopes = np.full(4**self.width, -1 / (1 - 4.0**-self.width))
        slopes[0] = 0
        return slopes

    def apply(self, values: Values, args: Args, rows: Array) -> Array:
        return rows * (1 + values.scalars(np.array(args)) * self.slopes())


def pauli_noise(width: int, letters: tuple[int, ...] | None = None) -> Form:
    """A Pauli error of the given letters, or a depolarising channel."""
    noise = _PauliNoise(width, letters)
    if width > NARROW:
        return noise
    return Series(width, np.array([np.eye(4**width), np.diag(noise.slopes())]), _itself)


@dataclass(eq=False)
class Kraus(Form):
    """ρ ↦ Σ KρK† over ``count`` stored matrices; a unitary has one."""

    count: int

    def _matrices(self, values: Values, args: Args) -> Array:
        return values.complex_array(args[0], (self.count, 2**self.width, 2**self.width))

    def transfer(
        self, values: Values, args: np.ndarray, places: tuple[int, ...], width: int
    ) -> Array:
        strings = pauli_strings(self.width)
        matrices = self._matrices(values, list(args.T))[:, :, None]
        images = anp.matmul(anp.matmul(matrices, strings), anp.conj(anp.swapaxes(matrices, -1, -2)))
        images = anp.reshape(anp.sum(images, axis=1), (len(args), len(strings), -1))
        dual = strings.conj().reshape(len(strings), -1) / 2**self.width
        return _embed(anp.real(anp.matmul(dual, anp.swapaxes(images, 1, 2))), places, width)

    def apply(self, values: Values, args: Args, rows: Array) -> Array:
        states = to_matrix(rows)
        matrices = self._matrices(values, args)
        each = (matrices[..., index, :, :] for index in range(self.count))
        return to_pauli(
            sum(anp.matmul(anp.matmul(k, states), anp.conj(anp.swapaxes(k, -1, -2))) for k in each)
        )


@dataclass(eq=False)
class Stored(Form):
    """A stored transfer matrix. A second parameter, if there is one, picks it from a stack."""

    def transfer(
        self, values: Values, args: np.ndarray, places: tuple[int, ...], width: int
    ) -> Array:
        size = 4**self.width
        starts = args[:, 0]
        picks: slice | np.ndarray = slice(None)
        if args.shape[1] > 1:
            starts = starts + size**2 * values.scalars(args[:, 1]).astype(np.intp)
            starts, picks = np.unique(starts, return_inverse=True)  # many draws share a few
        entries = values.scalars(starts[:, None] + np.arange(size**2))
        return _embed(entries.reshape(-1, size, size), places, width)[picks]


@dataclass(eq=False)
class Preparation(Form):
    """Discard the wires, and give them a stored state vector or density matrix."""

    pure: bool

    def apply(self, values: Values, args: Args, rows: Array) -> Array:
        dimension = 2**self.width
        if self.pure:
            vector = values.complex_array(args[0], (dimension,))
            state = vector[..., None] * anp.conj(vector)[..., None, :]
        else:
            state = values.complex_array(args[0], (dimension, dimension))
        return rows[..., :1] * to_pauli(state)
