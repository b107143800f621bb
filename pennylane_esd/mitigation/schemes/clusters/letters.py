"""Few bases of all qubits, which give each window of k qubits each of its 3ᵏ bases equally often.

A setting is a number with some ternary digits, and each position's letter a linear function of
those, modulo 3. It is enough that the functions within each window are independent.
"""

from collections import deque
from functools import cache

import numpy as np

from ....basics.errors import RefusalError
from ....basics.paulis import all_words

MOST_DIGITS = 8
_STEPS_FOR_A_POSITION = 12


def settings_for(windows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """A row of letters for each setting. In the ``order``, a position is near the earlier ones."""
    for n_digits in range(windows.shape[1], MOST_DIGITS + 1):
        if (functions := _functions(windows, order, n_digits)) is not None:
            return all_words(3, n_digits) @ functions.T % 3
    raise RefusalError(
        f"Windows of {windows.shape[1]} overlap so much on this graph that they need more than "
        f"3^{MOST_DIGITS} bases. Take a smaller window, or pass a sparser graph."
    )


def _functions(windows: np.ndarray, order: np.ndarray, n_digits: int) -> np.ndarray | None:
    """Each position takes the simplest that it may, which on a chain repeats every k positions.

    Where none is left, it takes one that few windows forbid. In each of those, one of the positions
    whose functions add up to it has to choose again.
    """
    candidates, worths = _candidates(n_digits), 3 ** np.arange(n_digits)
    combinations, numbers = all_words(3, windows.shape[1]), candidates @ worths
    functions = np.zeros((len(order), n_digits), int)
    rng, waiting = np.random.default_rng(0), deque(order.tolist())
    for _ in range(_STEPS_FOR_A_POSITION * len(order)):
        position = waiting.popleft()
        own = windows[(windows == position).any(axis=1)]
        spans = combinations @ functions[own] % 3 @ worths  # what each window has already
        is_forbidden = np.zeros((len(own), 3**n_digits), bool)
        np.put_along_axis(is_forbidden, spans, True, axis=1)
        clashes = is_forbidden[:, numbers].sum(axis=0)
        best = np.flatnonzero(clashes == clashes.min())
        choice = rng.choice(best) if clashes.min() else best[0]
        for clash in np.flatnonzero(is_forbidden[:, numbers[choice]]):
            makers = own[clash, combinations[np.argmax(spans[clash] == numbers[choice])] > 0]
            if functions[makers].any(axis=1).all():
                waiting.appendleft(rng.choice(makers))
                functions[waiting[0]] = 0
        functions[position] = candidates[choice]
        if not waiting:
            return functions
    return None


@cache
def _candidates(n_digits: int) -> np.ndarray:
    """One of each two that are multiples of each other, and those of a single digit first."""
    words = all_words(3, n_digits)[:0:-1]
    leading = words[np.arange(len(words)), np.argmax(words > 0, axis=1)]
    words = words[leading == 1]
    return words[np.argsort(np.count_nonzero(words, axis=1), kind="stable")]
