"""Turn the engine's gates, which act on density matrices, into matrices for state vectors.

A channel becomes a *usual* matrix, which the error-free trajectory takes, and a set of errors.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ....basics.paulis import PAULIS, pauli_strings
from ...engine.circuits import gate_forms
from ...engine.circuits.circuit import Action
from ...engine.circuits.pauli_basis import SIGNS
from ...engine.circuits.values import Values
from .vectors import dagger

_ROUNDING = 1e-15

BY_NOISE = (
    "esd.trajectories cannot differentiate by the parameter of a channel in this way: the few "
    "trajectories that hold its error would decide the derivative. Keep the parameter a constant "
    '(under jax.jit too), use diff_method="parameter-shift" for BitFlip, PhaseFlip and '
    "depolarising channels, or use esd.mixed."
)


class Fixed(NamedTuple):
    """A matrix without parameters."""

    entries: np.ndarray

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return self.entries


class Exponential(NamedTuple):
    """exp(iθG), from the eigenvalues and eigenvectors of G and the offset of θ."""

    levels: np.ndarray
    basis: np.ndarray
    offset: int

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return self.basis * np.exp(1j * values[self.offset] * self.levels) @ dagger(self.basis)

    def pull_back(self, values: np.ndarray, slope: np.ndarray, gradient: np.ndarray) -> None:
        """Add to ``gradient``, where a change dU changes the result by Re⟨slope, dU⟩."""
        turned = 1j * self.levels * np.exp(1j * values[self.offset] * self.levels)
        gradient[self.offset] += np.vdot(slope, self.basis * turned @ dagger(self.basis)).real


class StoredMatrix(NamedTuple):
    """A matrix among the values. A single column prepares a state on wires that hold |0…0⟩."""

    offset: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + 2 * prod(self.shape))

    def matrix(self, values: np.ndarray) -> np.ndarray:
        real, imaginary = values[self.span].reshape(2, *self.shape)
        return real + 1j * imaginary

    def pull_back(self, values: np.ndarray, slope: np.ndarray, gradient: np.ndarray) -> None:
        slope = slope[:, : self.shape[1]]
        gradient[self.span] += np.stack([slope.real, slope.imag]).ravel()


@dataclass
class PauliJump:
    """With probability ``rate``, one of the ``strings``; without them, any but the identity."""

    rate: float
    width: int
    strings: np.ndarray | None = None
    bounds: np.ndarray | None = None

    def pick(self, rng: np.random.Generator) -> list[np.ndarray]:
        """A matrix for each wire."""
        if self.strings is not None and self.bounds is not None:
            return list(PAULIS[self.strings[choose(self.bounds, rng.random())]])
        while not (letters := rng.integers(4, size=self.width)).any():
            pass
        return list(PAULIS[letters])


class MixedPreparation:
    """One eigenvector of a density matrix, on wires that hold |0…0⟩."""

    def __init__(self, density: np.ndarray) -> None:
        odds, basis = np.linalg.eigh(density)
        self.usual, self._others = basis[:, -1:], basis[:, :-1]
        self._bounds = np.cumsum([0, *np.maximum(odds[:-1], 0)])[1:]
        self.rate = min(1.0, float(self._bounds[-1]))

    def pick(self, rng: np.random.Generator) -> list[np.ndarray]:
        return [self._others[:, [choose(self._bounds, rng.random())]]]


class Jumps:
    """Kraus matrices, whose odds depend on the state. ``rate`` bounds those of the errors.

    A projection has no errors, but loses weight.
    """

    def __init__(self, matrices: np.ndarray) -> None:
        usual = int(np.argmax(np.linalg.norm(matrices, axis=(1, 2))))
        self.usual, self.errors = matrices[usual], np.delete(matrices, usual, axis=0)
        self.projects = not len(self.errors)
        effect = (dagger(self.errors) @ self.errors).sum(axis=0)
        self.rate = 1.0 if self.projects else float(np.linalg.eigvalsh(effect)[-1])


Matrix: TypeAlias = Fixed | Exponential | StoredMatrix
Channel: TypeAlias = PauliJump | MixedPreparation | Jumps


def choose(bounds: np.ndarray, fraction: float) -> int:
    """The interval in which a fraction of the last of the cumulative ``bounds`` lies."""
    return min(len(bounds) - 1, int(bounds.searchsorted(fraction * bounds[-1], side="right")))


class Unraveller:
    """Unravels each distinct action of a batch once."""

    def __init__(self, constants: np.ndarray, traced: np.ndarray) -> None:
        self._constants = constants
        self._traced = traced
        self._values = Values(constants, traced, np.empty(0))
        self._done: dict[Action, Matrix | Channel] = {}
        self.strengths: dict[Action, np.ndarray] = {}
        """For each channel with parameters, numbers that vanish with its errors."""

    def __call__(self, action: Action) -> Matrix | Channel:
        if action not in self._done:
            self._done[action] = self._unravel(action)
        return self._done[action]

    def _unravel(self, action: Action) -> Matrix | Channel:
        form: Any = action.form
        args, size = action.args, 2**form.width
        if isinstance(form, gate_forms.Preparation) and form.pure:
            return StoredMatrix(args[0], (size, 1))
        if isinstance(form, gate_forms.Kraus) and form.count == 1 and form.role != "project":
            return StoredMatrix(args[0], (size, size))
        if args and (generator := _generator(form)):
            return Exponential(*generator, args[0])
        if self._traced[list(args)].any():
            raise ValueError(BY_NOISE)
        if isinstance(form, gate_forms.Preparation):
            density = StoredMatrix(args[0], (size, size)).matrix(self._constants)
            self.strengths[action] = density.ravel()
            return MixedPreparation(density)
        if isinstance(form, gate_forms.Kraus):
            matrices = StoredMatrix(args[0], (form.count, size, size)).matrix(self._constants)
            self.strengths[action] = (matrices * abs(matrices)).ravel()
            return Jumps(matrices)
        if form.width > gate_forms.NARROW:
            self.strengths[action] = self._constants[list(args)]
            strings = None if form.letters is None else np.array([form.letters])
            return PauliJump(self._constants[args[0]], form.width, strings, np.ones(1))
        matrix = transfer(action, self._values)
        if args:
            self.strengths[action] = (matrix - np.eye(len(matrix))).ravel()
        return _from_transfer(matrix, form.role == "project")


def transfer(action: Action, values: Values) -> Any:
    """The matrix by which a narrow action maps Pauli coefficients."""
    width = action.form.width
    return action.form.transfer(values, np.array([action.args], int), tuple(range(width)), width)[0]


def _from_transfer(matrix: np.ndarray, projects: bool) -> Matrix | Channel:
    width = len(matrix).bit_length() // 2
    if abs(matrix - np.diag(matrix.diagonal())).max() < _ROUNDING:
        odds = matrix.diagonal().reshape([4] * width)
        for _ in range(width):
            odds = np.tensordot(odds, SIGNS / 4, (0, 0))
        strings = np.argwhere(odds > _ROUNDING)
        if len(strings) > 1:
            strings = strings[strings.any(axis=1)]
            bounds = odds[tuple(strings.T)].cumsum()
            return PauliJump(min(1.0, bounds[-1]), width, strings, bounds)
    odds, basis = np.linalg.eigh(_choi(matrix))
    kept = odds > 2**width * 10 * _ROUNDING
    matrices = (basis[:, kept] * np.sqrt(odds[kept])).T.reshape(-1, 2**width, 2**width)
    return Jumps(matrices) if projects or len(matrices) > 1 else Fixed(matrices[0])


def _choi(matrix: np.ndarray) -> np.ndarray:
    """Σ vec(K) vec(K)† of the map with this transfer matrix."""
    size = 2 ** (len(matrix).bit_length() // 2)
    strings = pauli_strings(size.bit_length() - 1).reshape(len(matrix), -1)
    entries = (strings.T @ matrix @ strings.conj()).reshape([size] * 4) / size
    return entries.swapaxes(1, 2).reshape(matrix.shape)


@lru_cache(maxsize=1024)
def _generator(form: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The eigenvalues and eigenvectors of G, up to a constant, if the form is exp(iθG)."""
    frequencies = getattr(getattr(form, "features", None), "frequencies", None)
    if frequencies is None:
        return None
    # The derivative at θ = 0 is ρ ↦ i[G, ρ], and only the terms with a sine add to it.
    slope = np.tensordot(frequencies, form.terms[1 + len(frequencies) :], 1)
    size = 2**form.width
    levels, basis = np.linalg.eigh(
        -1j * (_choi(slope) @ np.eye(size).ravel()).reshape(size, -1) / size
    )
    return levels, basis
