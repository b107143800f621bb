"""Shadow distillation (arXiv:2203.07309): measure one copy, and take its powers classically.

The frequencies in all 3ᴺ Pauli bases give an unbiased estimate of ρ. Its powers are biased, as they
multiply a shot by itself. So each basis is measured in n batches, one for each factor.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import pennylane as qml
from pennylane.measurements import MeasurementProcess

from ...basics.errors import RefusalError, check_integer
from ...basics.findings import Concern, Finding
from ...basics.identity import once_for_each
from ..layout import labels_of
from ..purification.copies import Copy
from ..step import Memory
from .clusters.lattice import (
    Lattice,
    Pair,
    check_order,
    edges_of,
    lattice_of,
    pairs_of,
    register_of,
)
from .clusters.layers import Clusters
from .clusters.purifier import MOST_QUBITS, purifier_of
from .clusters.read_shadows import ReadShadows
from .leading_factor import factors_led_by_one
from .scheme import Group, Run, Scheme, Task, pauli_string

_MOST_CIRCUITS = 2**17


@dataclass(frozen=True, kw_only=True, repr=False)
class Shadows(Scheme):
    r"""Any number of copies on N wires, with no bridge.

    One copy is measured in each of the :math:`3^N` Pauli bases, and :math:`\mathrm{Tr}[\rho^n O]`
    is formed from the results. With shots, each basis is run n times, so that each factor of
    :math:`\rho^n` comes from shots of its own. The register may have at most 8 qubits.

    A chain, a chip or another sparse graph of any size takes a ``window``. Each connected set of k
    qubits is then purified by itself, from about :math:`3^k` bases in all. That is an
    **approximation**, for states whose correlations fade within a window; :doc:`/windows` says when
    it holds.

    Pass ``shot_split="auto"`` to :func:`esd`, or each of those circuits gets the QNode's shots.

    Args:
        window: k, from 2 to 8. Each Pauli string that is measured must fit into k connected
            qubits. A window that holds the whole register is the same as none.
        order: In the place of a ``graph``, the register's wires along a chain or ring.
        ring: Whether the last wire of a chain is a neighbour of the first. By default it is if a
            gate joins them.
        graph: The pairs of wires that are neighbours, or a graph of NetworkX. By default they are
            those that the circuit's gates join.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     for wire in range(50):
    ...         qml.BitFlip(0.2, wire)
    ...     return qml.expval(qml.Z(0))
    >>> print(f"{esd(noisy, n_copies=3, scheme=Shadows(window=2))():.4f}")
    0.9692
    """

    window: int | None = None
    order: Sequence[Hashable] | None = None
    ring: bool | None = None
    graph: Sequence[Pair] | None = None

    has_bridge: ClassVar[bool] = False
    multilinear: ClassVar[bool] = True
    affordable: ClassVar[int] = 6
    fewer_copies: ClassVar[tuple[int, ...]] = ()

    def __post_init__(self) -> None:
        is_in_line = self.order is not None or self.ring is not None
        if self.window is None and (is_in_line or self.graph is not None):
            raise ValueError("graph, order and ring say where windows lie. Give a window too.")
        if self.graph is not None:
            if is_in_line:
                raise ValueError("A graph says all that order and ring would. Leave those out.")
            object.__setattr__(self, "graph", edges_of(self.graph))
        if self.window is not None:
            check_integer("window", self.window, 2)
            object.__setattr__(self, "window", int(self.window))
        if self.ring is not None and not isinstance(self.ring, bool):
            raise ValueError(f"ring must be True, False or None, but it is {self.ring!r}.")
        if isinstance(self.order, set | frozenset | dict):
            raise ValueError(f"order must list the wires in turn, but it is {self.order!r}.")
        if self.order is not None:
            object.__setattr__(self, "order", labels_of(self.order))

    def __repr__(self) -> str:
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        given = (f"{name}={value!r}" for name, value in options.items() if value is not None)
        return f"Shadows({', '.join(given)})"

    def n_registers(self, n_copies: int) -> int:
        return 1

    def has_windows(self, width: int) -> bool:
        return self.window is not None and self.window < width

    def groups(self, task: Task) -> list[Group]:
        alike = all(copy is task.copies[0] for copy in task.copies)
        batches = _batches(task, alike)
        register, size, pairs = register_of(task), None, []
        if self.has_windows(task.width):
            _check_for_windows(task)
            size, pairs = self.window, pairs_of(task)
            lattice = lattice_of(register, pairs, self.order, self.ring, self.graph)
        else:
            _check_whole(task.width, len(batches))
            check_order(register if self.order is None else self.order, register)
            lattice = Lattice.in_line(register)
        words = ([(register[place], letter) for place, letter in word] for word in task.words)
        purifier = purifier_of(lattice, size, len(task.copies), alike, words)
        task.target.findings.extend(_if_parted(pairs, lattice, purifier.clusters))

        placed = tuple(task.layout.copies[0][wire] for wire in lattice.wires)
        settings = _measurements(purifier.clusters, placed, task.target.memory)
        no_bridge: list[list] = [[]]
        runs = [Run(no_bridge, setting, copies) for copies in batches for setting in settings]
        reader = ReadShadows(purifier, tuple(map(repr, lattice.wires)), self.fewer_copies)
        return [Group(range(len(task.words)), reader, [runs])]


class ShadowsWithShifts(Shadows):
    """For four copies. It also reports how far the last two of them have moved the value.

    Those shifts overstate the bias that more copies would remove, and miss all the rest. So they
    are for a judge that weighs them with other evidence, and not for ``Estimate.bias`` as it is.
    """

    fewer_copies = 3, 2


def _check_whole(width: int, n_batches: int) -> None:
    if width > MOST_QUBITS or n_batches * 3**width > _MOST_CIRCUITS:
        raise RefusalError(
            f"Shadows takes at most {MOST_QUBITS} qubits and {_MOST_CIRCUITS:,} circuits, but "
            f"a register of {width} needs {n_batches} × 3^{width} circuits. On a chain or a chip, "
            'use Shadows(window=4); or else scheme="echo" or "joint", a smaller register, or '
            "fewer copies."
        )


def _check_for_windows(task: Task) -> None:
    if not (task.normalised and task.words):
        raise RefusalError(
            "Windows are each divided by their own Tr[ρⁿ], and never see that of the whole state. "
            "So they serve neither Method B, nor moments or an overlap, nor the identity alone. "
            "Leave window out."
        )


def _if_parted(pairs: Sequence[Pair], lattice: Lattice, clusters: Clusters) -> Iterator[Finding]:
    """The user's order or graph may have left a gate's wires in no common window."""
    place_of = {wire: place for place, wire in enumerate(lattice.wires)}
    for pair in filter(set(place_of).issuperset, pairs):
        edge = sorted(place_of[wire] for wire in pair)
        if tuple(edge) not in lattice.edges and not clusters.worths[:, edge].all(axis=1).any():
            yield Finding(
                Concern.METHOD,
                f"A gate joins the wires {list(pair)}, which lie in no common window",
                "What it entangles is taken for noise, so the value can be wrong. Leave out order, "
                "ring and graph, and the windows follow the gates.",
            )
            return


def _measurements(
    clusters: Clusters, wires: Sequence[Hashable], memory: Memory
) -> list[tuple[MeasurementProcess, ...]]:
    """For each setting, the tables of the measured clusters and then those of the probes."""
    tables, table_of = [*clusters.measured.tolist(), *clusters.probes.tolist()], memory.of(_table)
    return [
        tuple(table_of(tuple([(wires[p], 1 + letters[p]) for p in table])) for table in tables)
        for letters in clusters.settings.tolist()
    ]


def _table(letters: tuple[tuple[Hashable, int], ...]) -> MeasurementProcess:
    return qml.probs(op=pauli_string(letters))


def _batches(task: Task, alike: bool) -> list[list[Copy]]:
    """What each batch runs. Equal copies share one list, and so their circuit."""
    factors = task.copies
    if alike and not (task.sampled or task.target.draws_twirls):
        factors = factors[:1]
    elif alike and task.sampled and task.target.is_first_order:
        factors = factors_led_by_one(factors[0], len(factors), task.target.places_wires)
    return list(map(once_for_each(lambda copy: [copy]), factors))
