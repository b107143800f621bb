"""Counts in the tables of pandas. They are known by their attributes, so it is not imported."""

from collections.abc import Callable, Sequence
from typing import Any

_COUNT_COLUMNS = ("count", "counts", "shots", "frequency")
_OUTCOME_COLUMNS = ("outcome", "bitstring", "bits")
_KEY_COLUMNS = ("circuit", "basis", "bases", "setting")


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def is_numbered(series: Any) -> bool:
    """Whether its index is the default one, which says nothing."""
    return series.index.name is None and series.index.tolist() == list(range(len(series)))


def holds_counts(series: Any, n_outcomes: int) -> bool:
    """Whether it says so. Integers or times as its index could also be those of a list of shots."""
    if not _is_among(series.name, ("count", "counts")):
        return series.index.dtype.kind not in "iumM"
    has_no_index = type(series.index).__name__ == "RangeIndex" and is_numbered(series)
    if has_no_index and len(series) != n_outcomes:
        raise ValueError("it has counts, but not their outcomes. Pass a DataFrame with both")
    return True


def of_one_circuit(frame: Any) -> Any:
    """A series, or else the frame's values, which may be shots."""
    frame = _tidied(frame)
    if "Unnamed: 0" in frame.columns:  # the index, as ``read_csv`` leaves it
        frame = frame.set_index("Unnamed: 0")
    if frame.shape[1] == 1 and not is_numbered(frame.iloc[:, 0]):
        return frame.iloc[:, 0]
    if (counts := _column(frame, _COUNT_COLUMNS)) is not None:
        others = [name for name in frame.columns if name != counts]  # several are an outcome's bits
        return frame.set_index(others)[counts].rename("count") if others else frame[counts]
    if len(frame) == 1:
        return frame.iloc[0]
    values = frame.to_numpy()
    return values.tolist() if values.dtype == object else values


def by_key(table: Any, are_keys: Callable[[Sequence[Any]], bool], noun: str) -> dict[Any, Any]:
    """A series of counts for each circuit or basis. ``are_keys`` tells if labels name those."""
    if is_series(table) and table.index.nlevels == 1:
        return _as_dict(table.items(), noun)
    frame = table.rename("count").reset_index() if is_series(table) else _tidied(table)
    if (counts := _column(frame, _COUNT_COLUMNS)) is not None:
        return _of_a_long_frame(frame, counts, are_keys, noun)
    first = frame.columns[0]
    if str(first).startswith("Unnamed") or _is_among(first, _KEY_COLUMNS):
        frame = frame.set_index(first)
    by_rows, by_columns = are_keys(list(frame.index)), are_keys(list(frame.columns))
    if by_rows and by_columns:
        raise ValueError(
            f"This DataFrame can have a row for each {noun}, or a column. Pass "
            "dict(frame.iterrows()) for the first, or dict(frame.items()) for the second."
        )
    if not (by_rows or by_columns):
        raise _unknown_frame(frame, noun)
    lines = frame.iterrows() if by_rows else frame.items()
    return _as_dict(((key, line.dropna()) for key, line in lines), noun)


def _of_a_long_frame(
    frame: Any, counts: Any, are_keys: Callable[[Sequence[Any]], bool], noun: str
) -> dict[Any, Any]:
    others = [name for name in frame.columns if name != counts]
    named = [name for name in others if _is_among(name, _KEY_COLUMNS)]
    keys = named or [name for name in others if are_keys(frame[name].unique().tolist())]
    if len(others) != 2 or len(keys) != 1 or frame[keys[0]].isna().any():
        raise _unknown_frame(frame, noun)
    (outcomes,) = set(others) - set(keys)
    groups = frame.groupby(keys[0], sort=False)
    return {key: rows.set_index(outcomes)[counts].rename("count") for key, rows in groups}


def names_its_keys(table: Any) -> bool:
    """Whether it has a column, or a level of its index, for the circuit or the basis."""
    if is_series(table):
        return table.index.nlevels == 2 and any(
            _is_among(n, _KEY_COLUMNS) for n in table.index.names
        )
    return _column(table, _KEY_COLUMNS) is not None


def _as_dict(pairs: Any, noun: str) -> dict[Any, Any]:
    found = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"The {noun} {key!r} stands twice in the table. Add its counts up.")
        found[key] = value
    return found


def _unknown_frame(frame: Any, noun: str) -> ValueError:
    return ValueError(
        f'A DataFrame of counts needs the three columns "{noun}", "outcome" and "count". Or it has '
        f"a row for each {noun} and a column for each outcome, or the reverse. This one has the "
        f"shape {frame.shape}, and its columns begin with {list(frame.columns[:4])}."
    )


def _tidied(frame: Any) -> Any:
    """Without what a CSV file adds to a list of counts: empty rows, and further columns."""
    counts = _column(frame, _COUNT_COLUMNS)
    if counts is None:
        return frame
    if (outcomes := _column(frame, _OUTCOME_COLUMNS)) is not None:
        kept = [n for n in frame.columns if n in (counts, outcomes) or _is_among(n, _KEY_COLUMNS)]
        names_each_row = not frame.dropna(how="all").duplicated(set(kept) - {counts}).any()
        frame = frame[kept] if len(kept) == 3 and names_each_row else frame
    if "Unnamed: 0" in frame.columns and frame.shape[1] > 2:
        frame = frame.drop(columns="Unnamed: 0")
    return frame.dropna(how="all")


def _column(frame: Any, names: Sequence[str]) -> Any:
    return next((name for name in frame.columns if _is_among(name, names)), None)


def _is_among(name: Any, names: Sequence[str]) -> bool:
    return isinstance(name, str) and name.strip().lower() in names
