"""Remember objects by their identity. No other file calls ``id``.

Folds, draws and shifted tapes share most of their operations and measurements, and PennyLane's
own hash of one takes longer than most work on it. Python gives an id to another object once the
first has gone, so everything here keeps its objects alive.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress
from operator import not_
from typing import Any, Generic, TypeVar

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


class Same:
    """A key that is equal only for the very same objects."""

    __slots__ = ("_identities", "_items")

    def __init__(self, *items: Any) -> None:
        self._items = items
        self._identities = tuple(map(id, items))

    def __hash__(self) -> int:
        return hash(self._identities)

    def __eq__(self, other: object) -> bool:
        return type(other) is Same and self._identities == other._identities


def distinct(items: Iterable[_Item]) -> list[_Item]:
    """Each object once, in the order in which they first come."""
    return list({id(item): item for item in items}.values())


def once_for_each(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """``functools.cache``, but the first argument counts by its identity."""
    known: dict[tuple, tuple[Any, _Value]] = {}

    def remembering(item: Any, *others: Hashable) -> _Value:
        if (key := (id(item), others)) not in known:
            known[key] = item, function(item, *others)
        return known[key][1]

    return remembering


class ByIdentity(Generic[_Value]):
    """A dict that looks up a long run of objects without a step in Python for each."""

    def __init__(self) -> None:
        self._values: dict[int, _Value] = {}
        self._held: list[Any] = []

    def __len__(self) -> int:
        return len(self._values)

    def __setitem__(self, item: Any, value: _Value) -> None:
        self._values[id(item)] = value
        self._held.append(item)

    def get(self, item: Any) -> _Value | None:
        return self._values.get(id(item))

    def update(self, items: Sequence[Any], values: Iterable[_Value]) -> None:
        self._values.update(zip(map(id, items), values, strict=True))
        self._held += items

    def get_each(self, items: Iterable[Any]) -> list[Any]:
        """Their values, with None for those that it lacks."""
        return list(map(self._values.get, map(id, items)))

    def lacking(self, items: Sequence[_Item]) -> list[_Item]:
        is_known = map(self._values.__contains__, map(id, items))
        return distinct(compress(items, map(not_, is_known)))
