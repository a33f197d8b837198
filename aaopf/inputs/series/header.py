"""Find the header of a time series, and the columns that tell the time."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from aaopf.errors import InputError
from aaopf.inputs.series.dates import is_stamp
from aaopf.inputs.tables.cells import Rows
from aaopf.inputs.tables.sheets import normal, title_of

_TITLE_ROWS = 50  # that may stand above the header
# Each part of a time, and the titles that its column may have.
_PARTS = {
    "time": ("time", "timestamp", "datetime", "start", "starttime", "intervalstart", "snapshot"),
    "date": ("date",),
    "year": ("year",),
    "month": ("month",),
    "day": ("day",),
    "period": ("period", "settlementperiod", "hourending", "he"),
    "hour": ("hour",),
    "minute": ("minute",),
}
_PART_OF = {title: part for part, titles in _PARTS.items() for title in titles}
_OTHER_UNIT = re.compile(r"(?<![a-z])([kg]w|p\.?u|%)", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    delimiter: str  # or the name of the worksheet
    line: int
    last_line: int  # a row of units may follow the titles
    titles: list[str]
    parts: Mapping[str, int]  # the column of each part of the time

    @property
    def others(self) -> list[int]:
        """The columns beside the time. Untitled ones on its left are row numbers."""
        first = min(self.parts.values())
        return [
            k
            for k, title in enumerate(self.titles)
            if k not in self.parts.values() and (k > first or not _is_untitled(title))
        ]

    @property
    def name(self) -> int | None:
        return next((k for k, title in enumerate(self.titles) if normal(title) == "name"), None)


def find_header(readings: Mapping[str, Callable[[], Rows]], origin: object, what: str) -> Header:
    """Of the ways to split a text, the one that gives most columns; of worksheets, the only one."""
    found = [header for name, rows in readings.items() if (header := _header(name, rows()))]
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


def _header(delimiter: str, rows: Rows) -> Header | None:
    """The last row of titles above the first row of data."""
    header = None
    with suppress(InputError):  # a wrong delimiter can unbalance the quotes
        above: tuple[int, list[str]] | None = None
        for line, cells in islice((row for row in rows if any(row[1])), _TITLE_ROWS):
            texts = [title_of(cell) for cell in cells]
            while texts and not texts[-1]:
                texts.pop()
            parts = _parts(texts)
            if header and not parts:
                is_data = any(map(str.isdigit, "".join(texts)))
                return header if is_data else _with_units(header, line, texts)
            if parts:
                header = Header(delimiter, line, line, texts, parts)
            elif above and (parts := _unknown_time_column(above[1], texts)):
                return Header(delimiter, above[0], above[0], above[1], parts)
            above = line, texts
    return header


def _parts(titles: Sequence[str]) -> dict[str, int]:
    parts: dict[str, int] = {}
    for k, title in enumerate(titles):
        if part := _PART_OF.get(normal(title)):
            parts.setdefault(part, k)
    is_dated = parts.keys() & {"time", "date"} or parts.keys() >= {"year", "month", "day"}
    # "Date, 17 July 2020" is a line of a title block.
    is_header = len(titles) > len(parts) and not any(map(is_stamp, titles[:3]))
    return parts if is_dated and is_header else {}


def _unknown_time_column(titles: Sequence[str], cells: Sequence[str]) -> dict[str, int]:
    """A first column of times may have any title, or none, as pandas writes an index."""
    if len(titles) < max(2, len(cells)) or any(map(is_stamp, titles[:3])):
        return {}
    return {"time": 0} if len(cells) > 1 and is_stamp(cells[0]) else {}


def _with_units(header: Header, line: int, units: Sequence[str]) -> Header:
    """A unit other than MW joins its title, where it is refused."""
    titles = list(header.titles)
    for k in header.others:
        if k < len(units) and (unit := _OTHER_UNIT.search(units[k])):
            titles[k] += f" ({unit[1]})"
    return replace(header, last_line=line, titles=titles)


def _is_untitled(title: str) -> bool:
    return not title or title.startswith("Unnamed: ")
