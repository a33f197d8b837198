"""A table as named columns, and as the text of a CSV file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from aaopf.study.spreadsheet import as_text

Columns = Mapping[str, Sequence[Any]]  # NaN and None are empty cells
_NUMBER = "%.12g"
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def records(table: Columns) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def csv_lines(table: Columns) -> Iterator[str]:
    """One format for a whole row of numbers is quicker than the `csv` module."""
    formats, columns = [], list[Any]()
    for column in table.values():
        is_plain = set(map(type, column)) == {float} and isfinite(sum(column))
        formats.append(_NUMBER if is_plain else "%s")
        columns.append(column if is_plain else map(_cell, column))
    line = ",".join(formats) + "\n"
    yield ",".join(map(_cell, table)) + "\n"
    yield "".join([line % row for row in zip(*columns, strict=True)])


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return _NUMBER % value if isfinite(value) else ""
    text = "" if value is None else as_text(value) if isinstance(value, str) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
