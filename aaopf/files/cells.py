"""Open a table as rows of cells: delimited text, a workbook or a DataFrame."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import code_page, decode, quoted, read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

Tabular: TypeAlias = Union[str, Path, "DataFrame"]
Cell = str | float  # a float is a number that a workbook or a DataFrame stored as one
Rows = Iterator[tuple[int, list[Cell]]]
Readings = dict[str, Callable[[], Rows]]  # by delimiter, or by the name of a worksheet
DELIMITERS = ",;\t|"
# What a number format shows as it stands: quoted text, a [colour] or [$currency], and a character
# that is escaped, that gives its width as padding (_%) or that fills the cell (*%).
_LITERAL = re.compile(r'"[^"]*"|\[[^\]<=>]*\]|[\\_*].')
_CONDITION = re.compile(r"\[([<=>]+) *(-?\d*\.?\d+)\]")


class Number1904(float):
    """A number in a workbook whose dates count from 1904. It may be a date with no format."""


@dataclass(frozen=True)
class Place:
    """A table as messages name it. A file has lines, and a DataFrame has rows counted from one."""

    name: str
    is_file: bool = True

    def __str__(self) -> str:
        return self.name

    def at(self, line: int | None) -> str:
        return f"{self.name}, {'line' if self.is_file else 'row'} {line}" if line else self.name

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.at(line)}: {cause}")

    @contextmanager
    def reporting(self, line: int | None, subject: str = "") -> Iterator[None]:
        """Turn a ValueError into an InputError at this line."""
        try:
            yield
        except ValueError as error:
            raise self.error(line, f"{subject} {error}".lstrip()) from None


def stray_cell(cell: Cell) -> str:
    hint = "Is there a stray separator, such as a decimal comma?"
    return f"{quoted(cell)} stands under no column. {hint}"


def open_table(table: Tabular, noun: str, first_column: str) -> tuple[Place, Readings, list[str]]:
    """The table's place, each way to read it, and notes on what had to be assumed."""
    if not isinstance(table, str | os.PathLike):
        place = Place(f"the {noun} table", is_file=False)
        return place, {",": _frame(table, first_column, place).__iter__}, []
    path = Path(table)
    loaded, notes = load(path, limits.UNCERTAINTY_BYTES)
    if isinstance(loaded, str):
        loaded = {mark: delimited(loaded, mark, path) for mark in DELIMITERS}
    return Place(str(path)), loaded, notes


def load(path: Path, byte_limit: int) -> tuple[str | Readings, list[str]]:
    """A file's text or its worksheets, and notes on what had to be assumed."""
    content = read_bytes(path, byte_limit)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this old or encrypted workbook is not read. Save it as .xlsx.")
    if content.startswith(b"PK\x03\x04"):
        return worksheets(content, path, byte_limit), []
    text, assumed = decode(content, path)
    note = f"{path}: it is not UTF-8, so its names were read as Windows-{code_page()[2:]}"
    return text, [note] * assumed


def _frame(frame: Any, first_column: str, place: Place) -> list[tuple[int, list[Cell]]]:
    """An index that has a name is a column. One of names or times stands for `first_column`."""
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise place.error(None, f"give a path or a pandas DataFrame, not {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise place.error(None, "its columns have several levels; give each one title")
    titles = [str(title).strip().lower() for title in frame.columns]
    if frame.index.names == [None] and frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis(first_column)
    levels = [name for name in frame.index.names if name and str(name).lower() not in titles]
    frame = frame.reset_index(levels) if levels else frame

    def cell(value: Any) -> Cell:
        if pandas.isna(value) is True:
            return ""
        return float(value) if isinstance(value, Real) else str(value).strip()

    rows = [frame.columns, *frame.astype(object).itertuples(index=False, name=None)]
    return [(number, [cell(value) for value in row]) for number, row in enumerate(rows)]


def delimited(text: str, delimiter: str, path: Path) -> Callable[[], Rows]:
    def rows() -> Rows:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                yield line, [cell.strip().strip("\u200b\ufeff") for cell in cells]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError.at(path, line, f"a quote is not closed, or {error}") from error

    return rows


def worksheets(content: bytes, path: Path, limit: int = limits.UNCERTAINTY_BYTES) -> Readings:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require_within(unpacked, 5 * limit, "unpacked bytes", path)
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
                for cached in (True, False)
            )
            tables = {
                f"sheet {quoted(sheet.title)}": _cells(sheet, formulas[sheet.title], path)
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(f"{path}: this is not a readable .xlsx file: {error}") from error
    return {name: table.__iter__ for name, table in tables.items()}


def _cells(values: Any, formulas: Any, path: Path) -> list[tuple[int, list[Cell]]]:
    table = []
    number = Number1904 if values.parent.epoch.year == 1904 else float
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state the size wrongly
    for line, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        limits.require_within(line, 2**20, "rows", path)
        cells = [_cell(cell, formula, number) for cell, formula in zip(*pair, strict=False)]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            table.append((line, cells))
    return table


def _cell(cell: Any, formula: Any, number: type[float]) -> Cell:
    if cell.value is None:
        uncalculated = formula.data_type == "f" and cell.data_type not in ("s", "str")
        return f"{formula.value} (a formula with no saved value)" if uncalculated else ""
    if type(cell.value) not in (int, float):
        return str(cell.value).strip()
    if _shows_percent(cell.number_format or "", cell.value):
        return f"{cell.value * 100:.12e}%"
    return number(cell.value)


def _shows_percent(number_format: str, value: float) -> bool:
    """Whether the value is shown times 100, by the first section of the format that applies."""
    sections = _LITERAL.sub("", number_format).split(";")[:3]
    usual = [">=0", "<0"] if len(sections) == 2 else [">0", "<0"]
    for section, otherwise in zip(sections[:-1], usual, strict=False):
        if condition := _CONDITION.search(section + f"[{otherwise}]"):
            relation, limit = condition[1], float(condition[2])
            if ("<" if value < limit else ">" if value > limit else "=") in relation:
                return "%" in section
    return "%" in sections[-1]
