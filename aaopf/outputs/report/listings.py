"""A table that the page's script sorts and filters. Its cells are already text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from aaopf.outputs.report.rows import number, plain

Record = TypeVar("Record")
Listing = dict[str, Any]
# These keep the page small on any network. The CSV files have every row in full.
MOST_ROWS = 2000
_LONGEST_TEXT = 600
_FEW = 3


def listing(
    rows: Sequence[Record],
    labels: Mapping[str, Callable[[Record], str]],
    numbers: Mapping[str, Callable[[Record], str]],
    whole: tuple[str, int] | None = None,
) -> Listing:
    """The filter looks at the `labels`. `whole` is the file that has every row, and their count.

    A column with nothing in it is left out.
    """
    columns = [
        {"title": title, "label": title in labels, "cells": cells}
        for title, cell in {**labels, **numbers}.items()
        if any(cells := [cell(row)[:_LONGEST_TEXT] for row in rows])
    ]
    more = f"; {whole[0]} has all {whole[1]}" if whole and whole[1] > len(rows) else ""
    return {"columns": columns, "more": more}


def text_in(column: str) -> Callable[[Mapping[str, Any]], str]:
    return lambda record: plain(record.get(column))


def number_in(column: str, digits: int | None = 2) -> Callable[[Mapping[str, Any]], str]:
    return lambda record: number(record.get(column), digits)


def first_few(texts: Sequence[str]) -> list[str]:
    """Of places or causes, which come with the largest first."""
    rest = len(texts) - _FEW
    return [*texts[:_FEW], f"and {rest} more"] if rest > 1 else list(texts)
