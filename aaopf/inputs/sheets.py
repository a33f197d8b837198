"""Read a table as people save it, from delimited text or .xlsx, into rows of named cells."""

import csv
import difflib
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.inputs import limits
from aaopf.inputs.text import decode, quoted, read_bytes

Cell = str | float  # a float is a number that a workbook stored as one
Rows = Iterator[tuple[int, list[Cell]]]
_TITLE_ROWS = 50
_WIDTH = 200


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, dict[str, Cell]]]  # line, and the cells that are not empty
    columns: list[str]
    header_line: int
    delimiter: str
    warnings: list[str]


def read_sheet(path: Path, known: Mapping[str, tuple[str, ...]]) -> Sheet:
    """`known` maps each column to the abbreviations that deserve a "did you mean"."""
    content = read_bytes(path, limits.UNCERTAINTY_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this old or encrypted workbook is not read. Save it as .xlsx.")
    notes = []
    if content.startswith(b"PK\x03\x04"):
        readings = _worksheets(content, path)
    else:
        text, assumed = decode(content, path)
        readings = {mark: _delimited(text, mark, path) for mark in ",;\t|"}
        if assumed:
            notes.append(f"{path}: it is not UTF-8, so its names were read as Windows-1252")
    headers = {name: _find_header(rows(), known) for name, rows in readings.items()}
    best = max(headers, key=lambda name: headers[name][0], default="")
    if not best or headers[best][0] == 0:
        raise InputError(f"{path}: no header row was found. It needs {', '.join(list(known)[:5])}.")
    if len(best) > 1 and (rivals := [n for n in headers if n != best and headers[n][0] > 2]):
        raise InputError(f"{path}: both {best} and {rivals[0]} hold sources; keep one")
    _, header_line, titles = headers[best]
    columns = _columns(titles, known, path, header_line, notes)
    rows = list(_records(readings[best](), columns, header_line, path))
    return Sheet(rows, [name for name in columns if name], header_line, best, notes)


def _delimited(text: str, delimiter: str, path: Path) -> Callable[[], Rows]:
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


def _worksheets(content: bytes, path: Path) -> dict[str, Callable[[], Rows]]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require_within(unpacked, 5 * limits.UNCERTAINTY_BYTES, "unpacked bytes", path)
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
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state the size wrongly
    for line, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        limits.require_within(line, 2**20, "rows", path)
        if cells := [_cell(*both) for both in zip(pair[0][:_WIDTH], pair[1], strict=False)]:
            table.append((line, cells))
    return table


def _cell(cell: Any, formula: Any) -> Cell:
    if cell.value is None:
        uncalculated = formula.data_type == "f" and cell.data_type not in ("s", "str")
        return f"{formula.value} (a formula with no saved value)" if uncalculated else ""
    if type(cell.value) not in (int, float):
        return str(cell.value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{cell.value * 100:.12e}%"
    return float(cell.value)


def _normal(title: Cell) -> str:
    return re.sub(r"[\W_]+", "", str(title).lower().replace("%", "pct"))


def _find_header(rows: Rows, known: Mapping[str, object]) -> tuple[int, int, list[Cell]]:
    """The first row that names the most known columns: that count, its line and its cells."""
    names = {_normal(name) for name in known}
    best: tuple[int, int, list[Cell]] = (0, 0, [])
    try:
        for _, (line, cells) in zip(
            range(_TITLE_ROWS), (r for r in rows if any(r[1])), strict=False
        ):
            count = len(names & {_normal(cell) for cell in cells[:_WIDTH]})
            if count > best[0]:
                best = count, line, cells
    except InputError:  # a wrong delimiter can unbalance the quotes
        pass
    return best


def _columns(
    titles: list[Cell],
    known: Mapping[str, tuple[str, ...]],
    path: Path,
    line: int,
    notes: list[str],
) -> list[str | None]:
    """The known name of each column; "" for one that is ignored and None for one with no title."""
    limits.require_within(len(titles), 2**14, "columns", path)
    exact = {_normal(name): name for name in known}
    near = exact | {short: name for name, shorts in known.items() for short in shorts}
    present = {exact[_normal(title)] for title in titles if _normal(title) in exact}
    columns: list[str | None] = []
    for title in titles:
        name = exact.get(_normal(title))
        if name and name in columns:
            raise InputError.at(path, line, f"column {quoted(title)} stands twice")
        if not name and title != "":
            name = ""
            matches = difflib.get_close_matches(_normal(title)[:60], near, n=3, cutoff=0.75)
            if absent := [near[match] for match in matches if near[match] not in present]:
                cause = f"column {quoted(title)} is unknown. Did you mean {absent[0]}?"
                raise InputError.at(path, line, cause)
            notes.append(f"{path}: column {quoted(title)} is not one that aaopf reads")
        columns.append(name)
    return columns


def _records(
    rows: Rows, columns: list[str | None], header_line: int, path: Path
) -> Iterator[tuple[int, dict[str, Cell]]]:
    first = next(k for k, name in enumerate(columns) if name is not None)
    for line, cells in rows:
        filled = [(k, cell) for k, cell in enumerate(cells) if cell != ""]
        is_comment = str(cells[0] if cells else "").startswith("#") and len(filled) < 4
        if line <= header_line or not filled or is_comment:
            continue
        # Untitled columns on the left are row numbers; on the right they are shifted values.
        for k, cell in filled:
            if k > first and (k >= len(columns) or columns[k] is None):
                cause = f"{quoted(cell)} stands under no column. Is there a stray separator, "
                raise InputError.at(path, line, cause + "such as a decimal comma?")
        if record := {name: cell for k, cell in filled if (name := columns[k])}:
            yield line, record
