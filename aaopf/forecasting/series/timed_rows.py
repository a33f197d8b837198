"""Read a table with times in it, from text, a workbook or a DataFrame, column by column."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, nan
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aaopf.errors import InputError
from aaopf.files.cells import DELIMITERS, Cell, Place, Rows, Tabular, delimited, load, stray_cell
from aaopf.files.limits import require_within
from aaopf.files.numerals import Numerals
from aaopf.files.sheets import normal, title_of
from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import is_stamp
from aaopf.forecasting.series.header import SAMPLE_ROWS, Header, find_header
from aaopf.forecasting.series.thousands import thousands_mark
from aaopf.forecasting.series.times import Floats, Integers

Column = NDArray[Any]  # floats with NaN for a gap, or objects that are each a Cell
# Ten years of five-minute data for 100 sources are 105 million values, of 20 bytes at most.
MOST_BYTES = 3_000_000_000
MOST_VALUES = 150_000_000
_LARGE = 1_000_000  # characters; from here on, pandas' parser repays its import
_HEAD = 1_000_000  # characters, in which the header is looked for
_SAMPLE_LINES = 500  # spread through a large file, to find its decimal mark
_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "min", "max")
_GAPS = (
    *("", "-", "--", "\u2013", "n/a", "na", "n.a.", "n/e", "nd", "nan", "null", "none"),
    *("#n/a", "#div/0!", "#value!"),
)
_FOOTNOTE_WORDS = 5
_TRAILER = re.compile(r"\d+ (lines|rows|records)|end of (report|file)|ftr", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    origin: Place
    header: Header
    columns: list[Column]
    lines: Integers
    warnings: list[str]
    sample: Sequence[Cell] = ()  # text of cells that are floats by now
    thousands: str = ""  # their mark, if the file shows it

    def texts(self, k: int) -> list[str]:
        return [as_text(cell) for cell in self.columns[k].tolist()]

    def take(self, rows: NDArray[Any]) -> "Table":
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], sample=self._cells)

    def values_in(self, row: int) -> list[float]:
        """The numbers of one row, without its gaps and its text."""
        found = []
        for k in (k for k in self.header.others if k != self.header.name):
            with suppress(ValueError):
                found.append(self._number(self.columns[k][row]))
        return [value for value in found if value == value]

    def has_numbers(self, k: int) -> bool:
        if self.columns[k].dtype != object:
            return bool(np.isfinite(self.columns[k]).any())
        for cell in set(self.columns[k].tolist()):
            with suppress(ValueError):
                if isfinite(self._number(cell)):
                    return True
        return False

    def numbers(self, k: int) -> Floats:
        """Column k as it is written, with NaN for a gap."""
        column = self.columns[k]
        if column.dtype != object and not np.isinf(column).any():
            return column
        cells, values = column.tolist(), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = self._number(cell)
            except ValueError as error:
                cause = f"in column {quoted(self.header.titles[k])}, {error}"
                raise self.origin.error(self.lines[cells.index(cell)], cause) from None
        return np.array([values[cell] for cell in cells], dtype=float)

    def _number(self, cell: Cell) -> float:
        if isinstance(cell, str):
            return nan if cell.lower() in _GAPS else self._numerals.read(cell, "mw")
        if cell == cell and not isfinite(cell):
            raise ValueError(f"{quoted(cell)} is not a number")
        return cell

    def with_thousands(self) -> "Table":
        columns = [
            {cell for cell in self.columns[k].tolist() if isinstance(cell, str)}
            for k in self.header.others
            if self.columns[k].dtype == object and k != self.header.name
        ]
        times = (text for k in self.header.parts.values() for text in self.texts(k))
        mark, guessed = thousands_mark(columns, times)
        if not mark or not self._numerals.is_ambiguous(mark):
            return self
        note = f"{self.origin}: {quoted(guessed)} was read as {guessed.replace(mark, '')}"
        return replace(self, thousands=mark, warnings=self.warnings + [note] * bool(guessed))

    @cached_property
    def _numerals(self) -> Numerals:
        return Numerals(self._cells, self.header.delimiter, self.thousands)

    @cached_property
    def _cells(self) -> list[Cell]:
        cells = set(self.sample)
        for k in self.header.others:
            if self.columns[k].dtype == object and k != self.header.name:
                cells.update(self.columns[k].tolist())
        return [cell for cell in cells if isinstance(cell, str)]


def as_text(cell: Cell) -> str:
    """A name or a time as it was typed, though it may have been stored as a number."""
    return title_of(cell) if cell == cell else ""


def read_table(source: Tabular, what: str) -> Table:
    """`what` is the name of the argument, such as "actuals"."""
    if isinstance(source, str | PathLike):
        table = _from_file(Path(source), what)
    else:
        table = _from_frame(source, what)
    while len(table.lines) and (footer := _footer(table)):
        note = f"{table.origin.at(table.lines[-1])}: this {footer} is skipped"
        columns = [column[:-1] for column in table.columns]
        notes = [*table.warnings, note]
        table = replace(table, columns=columns, lines=table.lines[:-1], warnings=notes)
    if not len(table.lines):
        raise table.origin.error(None, "there are no rows under the header")
    return table.with_thousands()


def _footer(table: Table) -> str:
    """A name for the last row if it is a footnote or a total, and else an empty string."""
    first, *rest = (as_text(column[-1]) for column in table.columns)
    is_sentence = first[:1].isalpha() and len(first.split()) >= _FOOTNOTE_WORDS
    is_trailer = any(map(_TRAILER.fullmatch, [first, *rest[:1]]))
    if (is_trailer or (is_sentence and not any(rest))) and not is_stamp(first):
        return "footnote"
    return "row of totals" if _is_total(table) else ""


def _is_total(table: Table) -> bool:
    """Whether the last row has a label such as Total in place of its time."""
    times = [normal(table.columns[k][-1]) for k in table.header.parts.values()]
    is_timed = any(map(str.isdigit, "".join(times)))
    labels = times if is_timed else [*times, normal(table.columns[0][-1])]
    return not set(labels).isdisjoint(_TOTALS)


def _from_file(path: Path, what: str) -> Table:
    loaded, notes = load(path, MOST_BYTES)
    if not isinstance(loaded, str):
        header = find_header(loaded, path, what)
        return _from_rows(loaded[header.delimiter](), header, Place(str(path)), notes)
    head = loaded[:_HEAD]
    header = find_header({mark: delimited(head, mark, path) for mark in DELIMITERS}, path, what)
    require_within(loaded.count("\n") * len(header.titles), MOST_VALUES, "values", path)
    if len(loaded) > _LARGE and (table := _from_large_text(loaded, header, path, notes)):
        return table
    return _from_rows(delimited(loaded, header.delimiter, path)(), header, Place(str(path)), notes)


def _from_rows(rows: Rows, header: Header, origin: Place, notes: list[str]) -> Table:
    width, lines, kept = len(header.titles), [], []
    for line, cells in rows:
        if line <= header.last_line or _is_remark(cells, header):
            continue
        if stray := [cell for cell in cells[width:] if cell != ""]:
            raise origin.error(line, stray_cell(stray[0]))
        lines.append(line)
        kept.append(cells[:width] + [""] * (width - len(cells)))
    grid = np.array(kept, dtype=object).reshape(len(kept), width)
    return Table(origin, header, list(grid.T), np.array(lines, dtype=np.int64), notes)


def _is_remark(cells: Sequence[Cell], header: Header) -> bool:
    return all(cell == "" for cell in cells) or (header.name != 0 and str(cells[0]).startswith("#"))


def _from_large_text(text: str, header: Header, path: Path, notes: list[str]) -> Table | None:
    """The same table as `_from_rows` makes, or None if the file needs that slower way."""
    import pandas

    sample, width = _sample(text, header, path), len(header.titles)
    mark = _decimal_mark(sample, header.delimiter)
    words = [k for k in range(width) if not mark or k not in header.others or k == header.name]
    gaps = [form(gap) for gap in _GAPS for form in (str.lower, str.upper)] + ["NaN"]
    try:
        with warnings.catch_warnings(action="ignore"):  # of columns that mix numbers and text
            frame = pandas.read_csv(
                io.BytesIO(text.encode()),
                sep=header.delimiter,
                decimal=mark or ".",
                names=range(width + 1),  # one more, to catch what stands under no column
                skiprows=header.last_line,
                dtype=dict.fromkeys(words, object),
                na_values={k: [""] if k in words else gaps for k in range(width + 1)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip",
            )
    except (ValueError, OverflowError):
        return None
    lines = np.arange(header.last_line, text.count("\n") + (text[-1] != "\n")) + 1
    is_shifted = frame.pop(width).notna().any() or not isinstance(frame.index, pandas.RangeIndex)
    if is_shifted or frame.empty or len(frame) != len(lines):
        return None
    kept = frame.notna().any(axis=1).to_numpy()
    columns = [_column(frame.pop(k)) for k in range(width)]
    if columns[0].dtype == object and header.name != 0:
        kept = kept & [not str(cell).startswith("#") for cell in columns[0]]
    if not kept.all():
        columns = [column[kept] for column in columns]
    return Table(Place(str(path)), header, columns, lines[kept], notes, sample)


def _sample(text: str, header: Header, path: Path) -> list[Cell]:
    starts = {text.find("\n", at) + 1 for at in range(0, len(text), len(text) // _SAMPLE_LINES + 1)}
    lines = "\n".join(text[start : text.find("\n", start)] for start in sorted(starts) if start)
    wanted = [k for k in header.others if k != header.name]
    rows = delimited(lines, header.delimiter, path)()
    return [cells[k] for _, cells in rows for k in wanted if k < len(cells)]


def _decimal_mark(sample: Iterable[Cell], delimiter: str) -> str | None:
    """The file's decimal mark, if it cannot be a thousands mark."""
    numerals = Numerals(set(sample), delimiter)
    for mark in ".,":
        with suppress(ValueError):
            if mark != delimiter and numerals.read(f"1{mark}500") == 1.5:
                return mark
    return None


def _from_frame(frame: Any, what: str) -> Table:
    import pandas

    origin = Place(f"the {what} table", is_file=False)
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"{what} must be a path or a DataFrame, not {type(frame).__name__}")
    require_within(frame.size, MOST_VALUES, "values", origin)
    index = frame.index
    levels = [pandas.Series(index.get_level_values(k)) for k in range(index.nlevels)]
    kept = [
        level
        for level in levels
        if (level.dtype.kind not in "iu" if level.name is None else level.name not in frame)
    ]
    series = kept + [column for _, column in frame.items()]
    titles: list[Cell] = ["" if each.name is None else str(each.name) for each in series]
    columns = [_column(each) for each in series]
    top = [(0, titles)]
    for row in range(min(len(frame), SAMPLE_ROWS)):
        top.append((row + 1, [as_text(column[row]) for column in columns]))
    header = find_header({",": top.__iter__}, origin, what)
    lines = np.arange(len(frame)) + 1  # a row of units may have been read as data
    skipped = header.last_line
    return Table(origin, header, [column[skipped:] for column in columns], lines[skipped:], [])


def _column(series: Any) -> Column:
    if series.dtype.kind in "iuf":
        return np.asarray(series.to_numpy(dtype=float, na_value=nan))
    cells = [
        "" if is_gap else float(cell) if type(cell) in (int, float) else str(cell).strip()
        for cell, is_gap in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]
    return np.array(cells, dtype=object)
