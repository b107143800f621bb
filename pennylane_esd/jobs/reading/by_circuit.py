"""The results of a whole job, taken apart into those of its circuits."""

from collections.abc import ItemsView, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from . import frames, sdk_results
from .spellings import is_decimal


def in_order_of_circuits(results: Any, n_circuits: int) -> list[Any]:
    """An entry for each circuit, from a list or from a dict by their index."""
    if frames.is_series(results) or frames.is_frame(results):
        results = _of_a_table(results, n_circuits)
    results = sdk_results.listed(dict(results) if isinstance(results, ItemsView) else results)
    if isinstance(results, Mapping):
        is_one_circuit = all(map(_is_number, results.values()))  # all that Qiskit then gives
        results = [results] if is_one_circuit else _by_index(results, n_circuits)
    try:
        results = list(results)
    except TypeError:
        raise TypeError(
            f"counts must list each circuit's counts, but it is a {type(results).__name__}."
        ) from None
    if len(results) > n_circuits:
        raise ValueError(
            f"The job has {n_circuits} circuits, but there are {len(results)} results."
        )
    results += [None] * (n_circuits - len(results))
    if missing := [index for index, result in enumerate(results) if result is None]:
        more = f", and of {len(missing) - 1} more" if len(missing) > 1 else ""
        raise ValueError(
            f"The counts of circuit {missing[0]} are missing{more}. The job needs all "
            f"{n_circuits}, in their order."
        )
    return results


def _of_a_table(table: Any, n_circuits: int) -> Any:
    def are_circuits(labels: Sequence[Any]) -> bool:
        return sorted(map(str, labels)) == sorted(map(str, range(n_circuits)))

    if frames.is_series(table) and table.index.nlevels == 1 and not all(map(_is_number, table)):
        return frames.by_key(table, are_circuits, "circuit")
    is_one_circuit = n_circuits == 1 and not frames.names_its_keys(table)
    return [table] if is_one_circuit else frames.by_key(table, are_circuits, "circuit")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | str) or (isinstance(value, np.ndarray) and not value.ndim)


def _by_index(results: Mapping[Any, Any], n_circuits: int) -> list[Any]:
    """JSON makes strings of the indices."""
    found = {}
    for key, result in results.items():
        index = int(key) if is_decimal(key) else key
        if index not in range(n_circuits):
            raise ValueError(f"The circuits are numbered 0 to {n_circuits - 1}, not {key!r}.")
        if index in found:
            raise ValueError(f"Circuit {index} has two results. Add their counts up.")
        found[index] = result
    return [found.get(index) for index in range(n_circuits)]
