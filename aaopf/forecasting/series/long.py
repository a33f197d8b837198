"""Split a table that has several rows for each time, such as one for each area or each fuel."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from aaopf.files.text import loose, quoted
from aaopf.forecasting.series.names import listed, match_names
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import Flags, Integers


def by_source(table: Table, wanted: Collection[str]) -> list[Table]:
    """Split off a table for each source whose rows are picked. Keep the whole for other sources."""
    try:
        whole = set(match_names([table.header.titles[k] for k in table.header.others], wanted))
    except ValueError:
        return [table]  # whose titles are refused with the rest
    parts = list(_picked(table, [title for title in wanted if title not in whole], any(whole)))
    return [*parts, table] if any(whole) or not parts else parts


def _picked(table: Table, wanted: list[str], is_wide: bool) -> Iterator[Table]:
    """`ERCO: Demand` is the column Demand in the rows of ERCO. A lone column needs no naming."""
    header = table.header
    numeric = [k for k in header.others if table.has_numbers(k)]
    words = [k for k in header.others if k not in numeric]

    @cache
    def texts(k: int) -> tuple[list[str], Integers]:
        distinct, place = np.unique(table.texts(k), return_inverse=True)
        return distinct.tolist(), place

    def rows_of(key: str, columns: list[int]) -> Flags | None:
        is_key = {k: np.array([loose(text) == loose(key) for text in texts(k)[0]]) for k in columns}
        found = {header.titles[k]: own[texts(k)[1]] for k, own in is_key.items() if own.any()}
        first = next(iter(found.values()), None)
        if any((rows != first).any() for rows in found.values()):
            raise table.origin.error(None, f"{quoted(key)} stands in the columns {listed(found)}")
        return first

    for title in wanted:
        keys, column = _keys_and_column(table, title, numeric)
        if column is None:
            continue
        others = [k for k in numeric if k != column]
        each = [rows_of(key, words if rows_of(key, words) is not None else others) for key in keys]
        found = [rows for rows in each if rows is not None]
        if len(found) == len(keys) and (rows := np.logical_and.reduce(found)).any():
            yield _only(table, rows, column, title)
    if len(numeric) == 1 and not is_wide:
        for k in words:
            with table.origin.reporting(None):
                matches = match_names(texts(k)[0], wanted)
            for code, match in enumerate(matches):
                if match:
                    yield _only(table, texts(k)[1] == code, numeric[0], match)
            if any(matches):
                return


def _keys_and_column(table: Table, title: str, numeric: list[int]) -> tuple[list[str], int | None]:
    """Split `KEY: KEY: TITLE` into the keys and the column. The title may hold a colon too."""
    pieces, titles = title.split(":"), [table.header.titles[k] for k in numeric]
    for count in range(1, len(pieces)):
        with table.origin.reporting(table.header.line, "column"):
            matches = match_names(titles, [":".join(pieces[count:]).strip()])
        for column, match in zip(numeric, matches, strict=True):
            if match:
                return [key.strip() for key in pieces[:count]], column
    return [], None


def _only(table: Table, rows: Flags, column: int, title: str) -> Table:
    """These rows, with their times and one column under a new title."""
    header = table.header
    every = range(len(header.titles))
    header = replace(
        header,
        titles=[title if k == column else header.titles[k] for k in every],
        units=[header.unit(k) or "MW" if k == column else header.under(k) for k in every],
        timing=set(every) - {column},
    )
    return replace(table.take(rows), header=header)
