"""A job's recipe with another fit than the one that it was prepared with."""

from collections.abc import Iterator
from typing import Any

from ..mitigation.recipe import Recipe
from ..mitigation.zne.extrapolator import Extrapolator
from . import storage


def recipe_with(stored: Any, extrapolate: Any) -> Recipe:
    """``extrapolate`` is as for ``zne``, or None for the job's own fit.

    Where the job was prepared with a function, a function replaces only that one.
    """
    if extrapolate is None and _has_own_fit(stored):
        raise ValueError(
            "This job was prepared with a fit function of your own, which cannot be stored. "
            "Pass the same function as extrapolate, or the name of another fit."
        )
    if not is_another_fit(stored, extrapolate):
        return storage.decode(stored, extrapolate)
    if not (nodes := list(_with_a_fit(stored))):
        raise ValueError("This job has no zne, and so nothing to fit. Leave extrapolate out.")
    for node in nodes:
        _check(node, Extrapolator(extrapolate))
    return storage.decode(stored, extrapolate, for_every_fit=True)


def is_another_fit(stored: Any, extrapolate: Any) -> bool:
    return extrapolate is not None and not (callable(extrapolate) and _has_own_fit(stored))


def _has_own_fit(stored: Any) -> bool:
    return any(node["fit"]["method"] == storage.OWN_FIT for node in _with_a_fit(stored))


def _with_a_fit(stored: Any) -> Iterator[dict[str, Any]]:
    if isinstance(stored, dict) and "fit" in stored:
        yield stored
    elif isinstance(stored, dict | list):
        for member in stored.values() if isinstance(stored, dict) else stored:
            if isinstance(member, dict | list):
                yield from _with_a_fit(member)


def _check(node: dict[str, Any], fit: Extrapolator) -> None:
    if 1 < len(node["factors"]) < fit.fewest_points:
        raise ValueError(
            f"extrapolate={fit.method!r} needs at least {fit.fewest_points} scale factors, but the "
            f"job has {len(node['factors'])}. Take a fit with fewer parameters."
        )
    has_floors = node["kind"] == "gather" or node.get("spreads") or node["fit"]["method"] == "decay"
    if fit.needs_floor and not has_floors:
        raise ValueError(
            f"extrapolate={fit.method!r} needs each measurement's value at endless noise, which "
            "this job does not hold. Take the points from result.fits, and give them and that "
            "value to pennylane_esd.extrapolate(..., floor=)."
        )
