"""Which device wires each copy and the ancilla get."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from pennylane.exceptions import WireError
from pennylane.wires import Wires

from ..basics.errors import RefusalError


@dataclass(frozen=True)
class Helper:
    """A wire of a copy that holds the outcome of a mid-circuit measurement."""

    index: int


@dataclass(frozen=True)
class Layout:
    """``copies`` map the circuit's wires to the device's; ``registers`` are the deranged ones."""

    copies: tuple[dict[Hashable, Hashable], ...]
    registers: tuple[tuple[Hashable, ...], ...]
    ancilla: Hashable | None

    @property
    def wires(self) -> list[Hashable]:
        of_copies = [wire for copy in self.copies for wire in copy.values()]
        return of_copies if self.ancilla is None else [*of_copies, self.ancilla]


def in_order(wires: Iterable[Hashable]) -> list[Hashable]:
    """Sorted if the labels can be, and else in the order of their first use."""
    labels: list[Any] = list(dict.fromkeys(wires))
    try:
        return sorted(labels)
    except TypeError:
        return labels


def freeze(layout: Any) -> tuple[tuple[Hashable, ...], ...]:
    """A user's layout as one tuple of wires for each entry, checked for overlaps."""
    if not isinstance(layout, Iterable) or isinstance(layout, str | dict):
        raise RefusalError(
            "layout must list the wires of each copy and then the ancilla, such as "
            f"[[0, 1], [2, 3], 4], but it is {layout!r}."
        )
    entries = tuple(labels_of(entry) for entry in layout)
    wires = [wire for entry in entries for wire in entry]
    if repeated := in_order(wire for wire in wires if wires.count(wire) > 1):
        raise RefusalError(
            f"The layout overlaps on the wires {repeated}. "
            "Give each copy and the ancilla wires of their own."
        )
    return entries


def labels_of(wires: Any) -> tuple[Hashable, ...]:
    """One label or several as a tuple, keeping repeats."""
    wires = wires.tolist() if hasattr(wires, "tolist") else wires
    return tuple(wires) if isinstance(wires, Iterable) and not isinstance(wires, str) else (wires,)


def place(
    wires: Sequence[Hashable],
    register: Sequence[Hashable],
    n_registers: int,
    ancilla: bool,
    requested: tuple[tuple[Hashable, ...], ...] | None,
    device_wires: Wires | None,
) -> Layout:
    """Lay out ``n_registers`` copies of ``wires``. By default the first stays where it is."""
    users_wires = [wire for wire in wires if not isinstance(wire, Helper)]
    given = (
        [tuple(users_wires)]
        if requested is None
        else _checked(requested, users_wires, n_registers, ancilla)
    )
    taken = {wire for entry in given for wire in entry}
    needed = n_registers * len(wires) + ancilla
    if device_wires is None:
        start = 1 + max((wire for wire in taken if isinstance(wire, int)), default=-1)
        free: Iterable[Hashable] = count(start)
    else:
        if needed > len(device_wires):
            for_ancilla = " and 1 for the ancilla" if ancilla else ""
            raise WireError(
                f"esd needs {needed} wires ({n_registers} × {len(wires)} for the copies"
                f"{for_ancilla}), but the device has {len(device_wires)}. "
                f"Create it with {needed} wires, or without declaring any."
            )
        if missing := in_order(wire for wire in taken if wire not in device_wires):
            raise WireError(
                f"The wires {missing} are not on the device, which has {device_wires.tolist()}."
            )
        free = device_wires
    spare = (wire for wire in free if wire not in taken)
    copies = []
    for index in range(n_registers):
        placed = given[index] if index < len(given) else ()
        copies.append(
            dict(zip(wires, [*placed, *islice(spare, len(wires) - len(placed))], strict=True))
        )
    registers = tuple(tuple(copy[wire] for wire in register) for copy in copies)
    if not ancilla:
        return Layout(tuple(copies), registers, None)
    return Layout(tuple(copies), registers, next(spare) if requested is None else given[-1][0])


def _checked(
    requested: tuple[tuple[Hashable, ...], ...],
    wires: Sequence[Hashable],
    n_registers: int,
    ancilla: bool,
) -> list[tuple[Hashable, ...]]:
    sizes = [len(wires)] * n_registers
    if ancilla:
        sizes.append(1)
    if [len(entry) for entry in requested] != sizes:
        for_ancilla = " and then one wire for the ancilla" if ancilla else ""
        raise RefusalError(
            f"layout must list {n_registers} copies of the wires {list(wires)}{for_ancilla}, "
            f"but it is {[list(e) for e in requested]}."
        )
    return list(requested)
