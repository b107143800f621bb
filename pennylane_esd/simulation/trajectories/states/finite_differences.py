"""Find copies that differ only by the step of a finite difference.

If the odds of an error depend on the state, such copies would nearly always draw the same errors,
and their difference would miss the change of the odds. So one follows the other: it takes the same
errors, with the same scales, and the change shows in the norms of its states.
"""

import warnings
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from .find_copies import CopyGates
from .unravelling import BY_NOISE, Exponential, StoredMatrix, Unraveller

_STEP = 1e-4  # in an angle or an entry of a matrix
_LARGE_STEP = 0.05  # a second difference with this step magnifies rounding to about 10⁻⁴
_NOISE_RATIO, _NOISE_STEP = 1e-3, 5e-7  # the default step of PennyLane is 1e-7

# Such calls each have a new device, so only the module can remember them. No result depends on it.
_rounded_calls = deque[tuple[int, np.ndarray]](maxlen=8)


def leaders(copies: Sequence[CopyGates], unravel: Unraveller, values: np.ndarray) -> dict[int, int]:
    """For each copy that is a small step from an earlier one, the index of that one."""
    found: dict[int, int] = {}
    for index, neighbours in _neighbours(copies, unravel, values, _STEP):
        for other in (other for other in neighbours if other not in found):
            if _same_noise(copies[index], copies[other], unravel):
                found[index] = other
                break
    return found


def any_close(copies: Sequence[CopyGates], unravel: Unraveller, values: np.ndarray) -> bool:
    """Whether two copies have gates that differ, but by so little that one might divide by it."""
    for index, neighbours in _neighbours(copies, unravel, values, _LARGE_STEP):
        gates = _gate_numbers(copies[index], unravel, values)
        if any((_gate_numbers(copies[one], unravel, values) != gates).any() for one in neighbours):
            return True
    return False


def warn_of_a_step_between_calls(
    seed: int, copies: Sequence[CopyGates], unravel: Unraveller, values: np.ndarray
) -> None:
    """For a call in single precision. Only its user can tell that it is half of a difference."""
    gates = np.concatenate([_gate_numbers(copy, unravel, values) for copy in copies])
    earlier = (
        other for of, other in list(_rounded_calls) if (of, len(other)) == (seed, len(gates))
    )
    if any(0 < abs(other - gates).max(initial=0) <= _STEP for other in earlier):
        warnings.warn(
            "Two calls of esd.trajectories with one seed differ by a tiny step, but are in single "
            "precision, so their difference is mostly rounding. For such a finite difference, give "
            'the device precision="double".',
            stacklevel=1,
        )
    _rounded_calls.append((seed, gates))


def _neighbours(
    copies: Sequence[CopyGates], unravel: Unraveller, values: np.ndarray, step: float
) -> Iterator[tuple[int, list[int]]]:
    """The index of a copy, and those of the earlier ones whose gates are within ``step``."""
    alike: dict[tuple, list[int]] = defaultdict(list)
    for index, copy in enumerate(copies):
        alike[copy.stream, copy.kept, *[(a.form, axes) for a, axes in copy.gates]].append(index)
    for group in (group for group in alike.values() if len(group) > 1):
        gates = np.array([_gate_numbers(copies[index], unravel, values) for index in group])
        for row, index in enumerate(group):
            is_near = (abs(gates[:row] - gates[row]) <= step).all(axis=1)
            yield index, list(compress(group, is_near))


def _gate_numbers(copy: CopyGates, unravel: Unraveller, values: np.ndarray) -> np.ndarray:
    matrices = [unravel(action) for action, _ in copy.gates]
    angles = values[[one.offset for one in matrices if isinstance(one, Exponential)]]
    return np.concatenate(
        [angles, *(values[m.span] for m in matrices if isinstance(m, StoredMatrix))]
    )


def _same_noise(copy: CopyGates, other: CopyGates, unravel: Unraveller) -> bool:
    """Noise that differs by no more than a finite difference's step is refused."""
    pairs = {(a, b) for (a, _), (b, _) in zip(copy.gates, other.gates, strict=True) if a != b}
    strengths = [
        (unravel.strengths[a], unravel.strengths[b]) for a, b in pairs if a in unravel.strengths
    ]
    if all(np.array_equal(a, b) for a, b in strengths):
        return True
    if all(np.allclose(a, b, _NOISE_RATIO, _NOISE_STEP) for a, b in strengths):
        raise ValueError(f"Two circuits differ only by a tiny step in their noise. {BY_NOISE}")
    return False
