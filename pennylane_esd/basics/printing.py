"""Results that print as short tables, in a terminal and in Jupyter."""

from abc import ABC, abstractmethod
from html import escape
from textwrap import fill
from typing import Any

import numpy as np

Rows = list[list[str]]


class Printable(ABC):
    """``_tables`` gives grids whose first row is a heading, ``_remark`` a closing sentence,
    and ``_code`` lines to follow it as they are.
    """

    @abstractmethod
    def _tables(self) -> list[Rows]: ...

    def _remark(self) -> str:
        return ""

    def _code(self) -> str:
        return ""

    def __repr__(self) -> str:
        parts = [*map(_as_text, self._tables()), fill(self._remark(), 88), self._code()]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        remark = self._remark() and f"<p>{escape(self._remark())}</p>"
        code = self._code() and f"<pre>{escape(self._code())}</pre>"
        return "".join(map(_as_html, self._tables())) + remark + code


def _as_text(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _as_html(rows: Rows) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return (
        "<table>" + line(rows[0], "th") + "".join(line(row, "td") for row in rows[1:]) + "</table>"
    )


def show(value: Any, digits: int = 4) -> str:
    """A number, an array or nested tuples of them, on one short line."""
    if isinstance(value, tuple):
        return "(" + ", ".join(show(item, digits) for item in value) + ")"
    formatter: Any = {"float_kind": lambda number: f"{number:.{digits}g}"}
    array = np.asarray(value, float)
    return " ".join(np.array2string(array, formatter=formatter, threshold=6, edgeitems=2).split())
