"""A table as named columns, and as the text of a CSV file."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from aaopf.study.spreadsheet import as_text

Columns = Mapping[str, Sequence[Any]]  # NaN and None are empty cells


def records(table: Columns) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def csv_lines(table: Columns) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, table))
    writer.writerows(zip(*(map(_cell, column) for column in table.values()), strict=True))
    yield text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}" if isfinite(value) else ""
    return as_text(value) if isinstance(value, str) else value
