"""The stand-in for shallow circuits on a long line of qubits. It shares no code with this package.

Exact means come from a matrix product of Pauli coefficients. That is too slow for the thousands of
circuits in a job, so their shots are quantum jumps, on the few qubits at a time that have begun and
have not been measured. The benchmark checks the two against each other, and against the stand-in
for few qubits.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from .stand_in import BITS, Program, StandIn

_CUTOFF = 1e-7  # of the largest singular value
_LANES = 64

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_STRINGS = np.kron(PAULIS, PAULIS)
_TO_CHOI = np.einsum("iab,jdc->ijacbd", _STRINGS, _STRINGS).reshape(256, 256) / 4


class Chain(NamedTuple):
    """The qubits of a ``line``, and in the order of time each block's left site and matrix."""

    line: list[int]
    sites: list[int]
    blocks: np.ndarray


class ChainStandIn(StandIn):
    def chain(self, program: Program, twirled: bool = False) -> Chain:
        entanglers, stretches, qubits = self._layers(program)
        line = _line_of({gate[1] for gate in entanglers})
        site_of = {qubit: site for site, qubit in enumerate(line)}
        sites, blocks, latest = [], [], {}
        for index, gate in enumerate(entanglers):
            matrix = self.transfer(gate, twirled) @ _pair(
                *stretches[2 * index : 2 * index + 2][::-1]
            )
            low, high = map(site_of.get, gate[1])
            if low < high:  # Qiskit's first qubit is the low digit
                matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
            if latest.get(low, -1) == latest.get(high):
                blocks[latest[low]] = matrix @ blocks[latest[low]]
            else:
                latest[low] = latest[high] = len(blocks)
                sites.append(min(low, high))
                blocks.append(matrix)
        for qubit, last in zip(qubits, stretches[2 * len(entanglers) :], strict=True):
            place = latest[site_of[qubit]]
            sides = (last, np.eye(4)) if sites[place] == site_of[qubit] else (np.eye(4), last)
            blocks[place] = _pair(*sides) @ blocks[place]
        return Chain(line, sites, np.array(blocks))

    def rates(self, qubits: Sequence[int]) -> np.ndarray:
        """Those of reading 1 for 0, and of reading 0 for 1."""
        return np.array([self._misreading[qubit] for qubit in qubits]).T

    def shots(
        self, program: Program, count: int, rng: np.random.Generator, twirled: bool = False
    ) -> np.ndarray:
        """A row of bits for each, with c[0] first."""
        if any(len(gate[1]) > 1 for gate in program.gates):
            bits = self._true_bits(program, count, rng, twirled)
        else:
            _, stretches, qubits = self._layers(program)
            z = [stretches[qubits.index(qubit)][3] @ [1, 0, 0, 1] for qubit in program.measured]
            bits = rng.random((count, len(z))) > (1 + np.array(z)) / 2
        up, down = self.rates(program.measured)
        return bits ^ (rng.random(bits.shape) < np.where(bits, down, up))

    def _true_bits(
        self, program: Program, count: int, rng: np.random.Generator, twirled: bool
    ) -> np.ndarray:
        chain = self.chain(program, twirled)
        return _jumps(chain, count, rng)[:, list(map(chain.line.index, program.measured))]

    def counts(
        self, texts: Sequence[str], shots: Sequence[int], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """As single shots, in Qiskit's order."""
        pairs = zip(map(Program.of_text, texts), shots, strict=True)
        return [self.shots(program, count, rng)[:, ::-1] for program, count in pairs]

    def outcomes(
        self, programs: Sequence[Program], shots: int, rng: np.random.Generator
    ) -> list[dict[str, int]]:
        rows = (
            self.shots(program, shots, rng)[:, ::-1] + np.uint8(ord("0")) for program in programs
        )
        return [Counter(row.tobytes().decode() for row in digits) for digits in rows]


class DeepChainStandIn(ChainStandIn):
    """For chains that are too deep for quantum jumps. Its shots come from the matrix product.

    That takes seconds to build, so all draws of one twirl share it, and do not scatter. They get
    the mean over all twirls of the two-qubit gates, and the one-qubit pulses of the first draw.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._noiseless = StandIn(self.backend)
        self._noiseless._errors = {}
        self._of_twirls: dict[tuple, tuple[list[int], list[np.ndarray]]] = {}

    def _true_bits(
        self, program: Program, count: int, rng: np.random.Generator, twirled: bool
    ) -> np.ndarray:
        entanglers, stretches, _ = self._noiseless._layers(program)
        key = entanglers, abs(np.array(stretches)).round(6).tobytes()  # Paulis change only signs
        if key not in self._of_twirls:
            chain = self.chain(program, twirled=True)
            self._of_twirls[key] = chain.line, _of_bits(_matrix_product(chain))
        line, tensors = self._of_twirls[key]
        return _drawn(tensors, count, rng)[:, list(map(line.index, program.measured))]


def _pair(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(16, 16)


def _line_of(pairs: set[tuple[int, ...]]) -> list[int]:
    beside: dict[int, set[int]] = {}
    for first, second in pairs:
        beside.setdefault(first, set()).add(second)
        beside.setdefault(second, set()).add(first)
    line = [min(qubit for qubit, others in beside.items() if len(others) == 1)]
    while len(line) < len(beside):
        (following,) = beside[line[-1]] - set(line[-2:])
        line.append(following)
    return line


def _matrix_product(chain: Chain) -> list[np.ndarray]:
    tensors = [np.array([1.0, 0, 0, 1]).reshape(1, 4, 1) for _ in chain.line]
    centre = 0
    for site, block in zip(chain.sites, chain.blocks, strict=True):
        centre = _centred(tensors, centre, site)
        pair = np.einsum("aib,bjc->aijc", tensors[site], tensors[site + 1], optimize=True)
        n_left, n_right = pair.shape[0], pair.shape[-1]
        pair = block @ pair.reshape(n_left, 16, n_right)
        left, values, right = np.linalg.svd(pair.reshape(4 * n_left, -1), full_matrices=False)
        kept = values > _CUTOFF * values[0]
        tensors[site] = (left[:, kept] * values[kept]).reshape(n_left, 4, -1)
        tensors[site + 1] = right[kept].reshape(-1, 4, n_right)
    return tensors


def _of_bits(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """The matrix product of the outcomes' probabilities, whose bonds are far smaller."""
    of_bits = [np.einsum("bp,apc->abc", BITS, tensor) for tensor in tensors]
    for site in range(len(of_bits) - 1):
        kept, moved = np.linalg.qr(of_bits[site].reshape(-1, of_bits[site].shape[2]))
        of_bits[site] = kept.reshape(len(of_bits[site]), 2, -1)
        of_bits[site + 1] = np.tensordot(moved, of_bits[site + 1], 1)
    for site in range(len(of_bits) - 1, 0, -1):
        left, values, right = np.linalg.svd(of_bits[site].reshape(len(of_bits[site]), -1), False)
        kept = values > _CUTOFF * values[0]
        of_bits[site] = right[kept].reshape(-1, 2, of_bits[site].shape[2])
        of_bits[site - 1] = of_bits[site - 1] @ (left * values)[:, kept]
    return of_bits


def _drawn(tensors: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    rests = [np.ones(1)]
    for tensor in tensors[:0:-1]:
        rests.append(tensor.sum(axis=1) @ rests[-1])
    so_far, bits = np.ones((count, 1)), []
    for tensor, rest in zip(tensors, rests[::-1], strict=True):
        both = np.tensordot(so_far, tensor, 1)
        weights = both @ rest
        bits.append(rng.random(count) > weights[:, 0] / weights.sum(axis=1))
        so_far = np.where(bits[-1][:, None], both[:, 1], both[:, 0])
    return np.transpose(bits)


def means(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """⟨Z⟩ of each site and ⟨ZZ⟩ of each bond, before they are misread."""
    tensors = _matrix_product(chain)

    def string(*with_z: int) -> float:
        factors = (tensor[:, 3 * (site in with_z)] for site, tensor in enumerate(tensors))
        return reduce(np.matmul, factors).item()

    sites = range(len(tensors))
    singles, pairs = [string(site) for site in sites], [string(s, s + 1) for s in sites[:-1]]
    return np.array(singles) / string(), np.array(pairs) / string()


def _centred(tensors: list[np.ndarray], centre: int, site: int) -> int:
    """Make all tensors but that of the site orthogonal, so that singular values can be dropped."""
    for place in range(centre, site):
        kept, moved = np.linalg.qr(tensors[place].reshape(-1, tensors[place].shape[2]))
        tensors[place] = kept.reshape(len(tensors[place]), 4, -1)
        tensors[place + 1] = np.tensordot(moved, tensors[place + 1], 1)
    for place in range(centre, site, -1):
        kept, moved = np.linalg.qr(tensors[place].reshape(len(tensors[place]), -1).T)
        tensors[place] = kept.T.reshape(-1, 4, tensors[place].shape[2])
        tensors[place - 1] = tensors[place - 1] @ moved.T
    return site


def _jumps(chain: Chain, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each block is due just before the first site that depends on it is measured."""
    due, needed_by = [], list(range(len(chain.line)))
    for site in reversed(chain.sites):
        needed_by[site] = needed_by[site + 1] = min(needed_by[site : site + 2])
        due.append(needed_by[site])
    order = np.argsort(due[::-1], kind="stable")
    sites, due = np.array(chain.sites)[order], np.array(due[::-1])[order]

    chois = (chain.blocks[order].reshape(-1, 256) @ _TO_CHOI).reshape(-1, 16, 16)
    weights, vectors = np.linalg.eigh(chois)
    jumps = (
        (vectors * np.sqrt(weights.clip(0))[:, None]).swapaxes(1, 2)[:, ::-1].reshape(-1, 16, 4, 4)
    )
    safe = np.linalg.eigvalsh(jumps[:, 0].conj().swapaxes(1, 2) @ jumps[:, 0])[:, 0]
    bits = np.empty((-(-count // _LANES) * _LANES, len(chain.line)), bool)
    _run(jumps.astype(np.complex64), safe, sites, due, bits, rng)
    return bits[:count]


@njit(cache=True, fastmath=True)
def _run(jumps, safe, sites, due, bits, rng):
    """The next site to be measured is the top bit of an amplitude's index."""
    shape = 2 ** (sites - due + 2).max(), _LANES
    real, imag = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    new_real, new_imag = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for first in range(0, len(bits), _LANES):
        real[0], imag[0] = 1, 0
        width = block = 0
        for site in range(bits.shape[1]):
            while block < len(due) and due[block] == site:
                while site + width < sites[block] + 2:
                    _add_a_qubit(real, width)
                    _add_a_qubit(imag, width)
                    width += 1
                step = 2 ** (site + width - sites[block] - 2)
                size, parts = 2**width, (real, imag, new_real, new_imag)
                _without_a_jump(jumps[block, 0], step, size, *parts)
                for lane in range(_LANES):
                    chance = rng.random()
                    if chance > safe[block]:
                        _perhaps_a_jump(jumps[block], chance, lane, step, size, *parts)
                real, new_real, imag, new_imag = new_real, real, new_imag, imag
                block += 1
            width -= 1
            _measure(real, imag, 2**width, bits[first : first + _LANES, site], rng)


@njit(cache=True, fastmath=True)
def _add_a_qubit(part, width):
    for index in range(2**width - 1, -1, -1):
        for lane in range(_LANES):
            part[2 * index, lane] = part[index, lane]
        for lane in range(_LANES):
            part[2 * index + 1, lane] = 0


@njit(cache=True, fastmath=True)
def _without_a_jump(matrix, step, size, real, imag, new_real, new_imag):
    for high in range(0, size, 4 * step):
        for start in range(high, high + step):
            for row in range(4):
                to = np.uintp(start + row * step)
                for lane in range(_LANES):
                    x = y = np.float32(0)
                    for column in range(4):
                        at, entry = np.uintp(start + column * step), matrix[row, column]
                        x += entry.real * real[at, lane] - entry.imag * imag[at, lane]
                        y += entry.real * imag[at, lane] + entry.imag * real[at, lane]
                    new_real[to, lane], new_imag[to, lane] = x, y


@njit(cache=True, fastmath=True)
def _perhaps_a_jump(jumps, chance, lane, step, size, real, imag, new_real, new_imag):
    """The first outcome at which the summed probabilities pass ``chance``."""
    left, weight = 0.0, 0.0
    for index in range(size):
        left += chance * (real[index, lane] ** 2 + imag[index, lane] ** 2)
    for number in range(len(jumps) + 1):  # the first again, if rounding has left some chance over
        jump, weight = jumps[number % len(jumps)], 0.0
        for to in range(size):
            row, amplitude = to // step % 4, 0j
            for column in range(4):
                at = to + (column - row) * step
                amplitude += jump[row, column] * complex(real[at, lane], imag[at, lane])
            new_real[to, lane], new_imag[to, lane] = amplitude.real, amplitude.imag
            weight += amplitude.real**2 + amplitude.imag**2
        left -= weight
        if left < 0:
            break
    for index in range(size):
        new_real[index, lane] /= np.sqrt(weight)
        new_imag[index, lane] /= np.sqrt(weight)


@njit(cache=True, fastmath=True)
def _measure(real, imag, half, read, rng):
    weights = np.zeros((2, _LANES), np.float32)
    for index in range(2 * half):
        for lane in range(_LANES):
            weights[index // half, lane] += real[index, lane] ** 2 + imag[index, lane] ** 2
    scales = np.zeros((2, _LANES), np.float32)
    for lane in range(_LANES):
        read[lane] = rng.random() * (weights[0, lane] + weights[1, lane]) > weights[0, lane]
        scales[int(read[lane]), lane] = weights[int(read[lane]), lane] ** -0.5
    for part in (real, imag):
        for index in range(half):
            for lane in range(_LANES):
                part[index, lane] *= scales[0, lane]
            for lane in range(_LANES):
                part[index, lane] += scales[1, lane] * part[half + index, lane]
