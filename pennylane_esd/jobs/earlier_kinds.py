"""The kinds in which files of the versions 1 to 3 hold ``Shadows``, as today's objects."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..basics.paulis import all_words
from ..mitigation.purification.pauli_expansion import Forms
from ..mitigation.purification.ratio import Ratio, Term
from ..mitigation.schemes.clusters.lattice import Lattice
from ..mitigation.schemes.clusters.layers import Clusters
from ..mitigation.schemes.clusters.purifier import Purifier
from ..mitigation.schemes.clusters.read_shadows import ReadShadows
from ..mitigation.schemes.clusters.windows import windows_of


def _whole(width: int, n_copies: int, alike: bool, places: tuple[int, ...]) -> ReadShadows:
    words = tuple(tuple(enumerate(letters)) for letters in all_words(4, width)[list(places)])
    return ReadShadows(Purifier(Clusters.whole(width), n_copies, alike, words), ())


def _intervals(length: int, size: int, is_ring: bool) -> Clusters:
    """Its tables are in the order of their windows' starts, and read round the end of a ring."""
    clusters = windows_of(Lattice.in_line(range(length), is_ring), size)
    runs = np.add.outer(range(len(clusters.measured)), range(size)) % length
    return replace(clusters, layers=(runs, *clusters.layers[1:]))


def _in_windows(
    total: Purifier, settings: np.ndarray, probes: np.ndarray, names: tuple[str, ...], forms: Forms
) -> Ratio:
    purifier = replace(total, clusters=replace(total.clusters, settings=settings, probes=probes))
    words, n_circuits = tuple(range(len(total.words))), total.n_copies * len(settings)
    return Ratio((Term(ReadShadows(purifier, names), words, 1, n_circuits),), forms, None)


MIGRATIONS: dict[str, Callable] = {
    "shadows": _whole,
    "windows": _in_windows,
    "cluster sum": lambda windows, **others: Purifier(windows, **others),
    "intervals": _intervals,
}
