"""Find the header of a time series among the lines above its rows."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, takewhile

from aaopf.errors import InputError
from aaopf.files.cells import Rows
from aaopf.files.sheets import normal, title_of
from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import is_clock, is_stamp
from aaopf.forecasting.series.titles import TIMES_OF_DAY, part_of, says_issued, time_columns
from aaopf.forecasting.series.units import split_unit, unit_alone, unit_in

_TITLE_ROWS = 50  # that may stand above the header
SAMPLE_ROWS = 30  # under the header, whose cells show what a column holds
_SEVERAL = 3  # rows with times; a title block may have two, such as "From" and "To"
_DATE = re.compile(
    r"(?<![\d:])(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ][a-z]{3,9}[-, ]+\d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})",
    re.IGNORECASE,
)
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    delimiter: str  # or the name of the worksheet
    line: int
    last_line: int  # a row of units may follow the titles
    titles: list[str]
    parts: Mapping[str, int]  # the column of each part of the time
    timing: Collection[int]  # those columns, and others with times, such as the ends of the periods
    units: Sequence[str]  # the cells of the row of units
    remarks: Sequence[str]  # the lines above the titles
    date: str = ""  # of every row, if it stands above the titles and in no column

    @cached_property
    def others(self) -> list[int]:
        """The columns beside the time. Untitled ones on its left are row numbers."""
        first = min(self.timing)
        return [
            k
            for k, title in enumerate(self.titles)
            if k not in self.timing and (k > first or not _is_untitled(title))
        ]

    @cached_property
    def name(self) -> int | None:
        return next((k for k, title in enumerate(self.titles) if normal(title) == "name"), None)

    def under(self, k: int) -> str:
        return self.units[k] if k < len(self.units) else ""

    def unit(self, k: int) -> str:
        """Column k's unit: from the row of units, else its title, else a line above."""
        stated = unit_alone(self.under(k)) or split_unit(self.under(k)).unit
        above = (unit_in(line) for line in self.remarks)
        return stated or split_unit(self.titles[k]).unit or next(filter(None, above), "")


def find_header(readings: Mapping[str, Callable[[], Rows]], origin: object, what: str) -> Header:
    """Choose the delimiter that gives most columns, or the one worksheet that has a series."""
    found = [header for name, rows in readings.items() if (header := _header(name, rows()))]
    if not found:
        undated = (_header(name, rows(), is_dated=True) for name, rows in readings.items())
        found = [_with_date_above(header, origin) for header in undated if header]
    if not found:
        raise InputError(
            f"{origin}: no header row was found. It needs a column `time`, or the columns "
            "Year, Month, Day and Period, and a title for each other column."
        )
    if len(found) > 1 and len(found[0].delimiter) > 1:
        named = [header for header in found if what.removesuffix("s") in header.delimiter.lower()]
        if len(named) != 1:
            raise InputError(
                f"{origin}: both {found[0].delimiter} and {found[1].delimiter} hold time series. "
                f"Name the one to read `{what}`."
            )
        found = named
    return max(found, key=lambda header: len(header.titles))


def _with_date_above(header: Header, origin: object) -> Header:
    lines = (line for line in header.remarks if not says_issued(line))
    dates = {date for line in lines for date in _DATE.findall(line) if is_stamp(date)}
    if len(dates) != 1:
        title = header.titles[min(header.parts.values())]
        raise InputError.at(
            origin,
            header.line,
            f"column {quoted(title)} has no date beside it, and the lines above give no one date. "
            "Add a column `Date`, and fill in the date of each row.",
        )
    return replace(header, date=dates.pop())


def _header(delimiter: str, rows: Rows, is_dated: bool = False) -> Header | None:
    """The first row of titles with several rows of data under it, or else the likeliest."""
    top: list[Line] = []
    with suppress(InputError):  # a wrong delimiter can unbalance the quotes
        for line, cells in islice((row for row in rows if any(row[1])), _TITLE_ROWS + SAMPLE_ROWS):
            texts = [title_of(cell) for cell in cells]
            while texts and not texts[-1]:
                texts.pop()
            top.append((line, texts))
    best, most = None, (False, -1)
    if is_dated:
        return next((header for header, n in _candidates(delimiter, top, True) if n), None)
    for header, count in _candidates(delimiter, top, False):
        is_titled = _has_time_title(header.titles)
        if count >= _SEVERAL and (is_titled or header.parts.get("date") == 0):
            return header
        if (merit := (bool(count) and (is_titled or count >= _SEVERAL), count)) >= most:
            best, most = header, merit
    if not most[0] and any(n >= _SEVERAL for _, n in _candidates(delimiter, top, True)):
        return None  # `best` is a title block, whose date may be that of the rows
    return best


def _candidates(
    delimiter: str, top: Sequence[Line], is_dated: bool
) -> Iterator[tuple[Header, int]]:
    """Each row that could be the header, with the count of rows of data that follow it."""
    taken = None  # the line of the row of units under the last candidate
    for at, (line, titles) in enumerate(top[:_TITLE_ROWS]):
        # "Date, 17 July 2020" is a line of a title block.
        if len(titles) < 2 or any(map(is_stamp, titles[:3])) or line == taken:
            continue
        is_titled, below = is_dated or _has_time_title(titles), top[at + 1 :]
        has_date = any(is_stamp(title) and not title.isdigit() for title in titles)
        if not is_titled and (has_date or titles[0].isdigit()):
            continue
        last, units = line, list[str]()
        if below and _states_units(below[0][1], is_titled):
            (last, units), *below = below
        elif at and any(map(unit_alone, top[at - 1][1][1:])) and not top[at - 1][1][0]:
            units = top[at - 1][1]
        cells = (row for _, row in below if row and not row[0].startswith("#"))
        data = list(islice(takewhile(_is_data, cells), SAMPLE_ROWS))
        parts, timing = time_columns(titles, data if is_titled else data[:1], is_dated)
        if is_dated and (is_clock(titles[0]) or not parts.keys() & TIMES_OF_DAY):
            continue
        if parts and not is_titled:
            dated = parts.get("date", 0)
            data = list(takewhile(partial(_may_be_dated, k=dated), data))
            is_whole = data and len(data[0]) <= len(titles)
            parts, timing = time_columns(titles, data) if is_whole else ({}, set())
        if parts and len(titles) > len(timing):
            remarks, taken = [" ".join(row) for _, row in top[:at] if row is not units], last
            yield Header(delimiter, line, last, titles, parts, timing, units, remarks), len(data)


def _has_time_title(titles: Sequence[str]) -> bool:
    parts = set(map(part_of, titles))
    return bool(parts & {"time", "date"}) or parts >= {"year", "month", "day"}


def _may_be_dated(row: Sequence[str], k: int) -> bool:
    """The date may stand in a day's first row alone."""
    return k < len(row) and (not row[k] or is_stamp(row[k]))


def _is_data(row: Sequence[str]) -> bool:
    if any(map(is_stamp, row[:3])):
        return True
    return any(map(str.isdigit, "".join(row))) and not _has_time_title(row)


def _states_units(row: Sequence[str], is_titled: bool) -> bool:
    """Whether it is a row of units. Under a known time title, any row without digits is."""
    if any(is_stamp(cell) or cell.lstrip("-")[:1].isdigit() for cell in row):
        return False
    if any(map(unit_alone, row)):
        return True
    return is_titled and not _has_time_title(row) and not any(map(str.isdigit, "".join(row)))


def _is_untitled(title: str) -> bool:
    return not title or title.startswith("Unnamed: ")
