"""Read a table as people save it, as text, .xlsx or a DataFrame, into rows of named cells."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.cells import Cell, Place, Rows, Tabular, open_table, stray_cell
from aaopf.files.text import loose, quoted

Known = Mapping[str, tuple[str, ...]]
Record = tuple[int, dict[str, Cell]]  # a line, and its cells that are not empty
_TITLE_ROWS = 50
_HEADER_WIDTH = 200  # the columns in which a header is recognised
# The unit of each ending of a column's name, and how a row of units under the header may spell it.
_UNITS = {
    "mw": ("MW", "mw"),
    "mvar": ("MVAr", "mvar"),
    "pct": ("%", "pct|percent"),
    "h": ("hours", "h|hours?"),
    "min": ("MW/min", "mw(per)?min"),
}
_ANY_UNIT = re.compile(r"(?:in)?([kmg]?(w|var?)((per)?(min|h))?|pu|pct|percent|h|hours?|min)")
_NUMBER = re.compile(r"-?\d[\d.,]*")
_TOTAL = re.compile(r"(grand|sub)?(totale?s?|sum|summe|suma|gesamt)(mw)?")


@dataclass(frozen=True)
class Sheet:
    place: Place
    rows: list[Record]
    columns: list[str]
    header_line: int
    delimiter: str
    warnings: list[str]
    unread: dict[str, dict[int, Cell]]  # the cells of the columns that are not known, by line


def read_sheet(
    table: Tabular,
    known: Known,
    noun: str,
    *,
    harmless: Collection[str] = (),
    names: Iterable[str] = (),
) -> Sheet:
    """Find the header by the `known` columns, and read the rows under it.

    `known` maps each column to the abbreviations that deserve a "did you mean", which is an error
    unless the column is `harmless` to miss. A row that starts with one of the case's `names` is no
    comment.
    """
    place, readings, notes = open_table(table, noun, next(iter(known)))
    headers = {name: _find_header(rows(), known) for name, rows in readings.items()}
    best = max(headers, key=lambda name: headers[name][0], default="")
    if not best or headers[best][0] == 0:
        cause = "no header row was found" if place.is_file else "none of its columns is known"
        raise place.error(None, f"{cause}. It needs {', '.join(list(known)[:5])}.")
    enough = min(len(known), 3)
    if len(best) > 1 and (rivals := [n for n in headers if n != best and headers[n][0] >= enough]):
        raise place.error(None, f"both {best} and {rivals[0]} hold such a table; keep one")
    _, header_line, titles = headers[best]
    limits.require_within(len(titles), limits.COLUMNS, "columns", place)
    with place.reporting(header_line):
        columns = _columns(titles, known)
        unknown = [title_of(t) for t, name in zip(titles, columns, strict=True) if name == ""]
        notes += [f"{place}: {_unknown(t, known, columns, harmless)}" for t in unknown]
    unread: dict[str, dict[int, Cell]] = {title: {} for title in unknown}
    rows = []
    under: Rows = (row for row in readings[best]() if row[0] > header_line)
    if place.is_file:
        under = _without_comments(under, names, place, notes)
    for line, filled in _filled(under, columns, place):
        if record := {name: cell for k, cell in filled if (name := columns[k])}:
            rows.append((line, record))
        for k, cell in filled:
            if columns[k] == "":
                unread[title_of(titles[k])][line] = cell
    if rows and _states_units(*rows[0], place):
        notes.append(f"{place.at(rows.pop(0)[0])}: this row of units is skipped")
    return Sheet(place, rows, [name for name in columns if name], header_line, best, notes, unread)


def title_of(cell: Cell) -> str:
    """A cell as a name. A workbook stores the name 7 as a number."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def normal(title: Cell) -> str:
    return re.sub(r"[\W_]+", "", str(title).lower().replace("%", "pct"))


def says_total(cell: Cell) -> bool:
    return bool(_TOTAL.fullmatch(normal(cell)))


def _find_header(rows: Rows, known: Mapping[str, object]) -> tuple[int, int, list[Cell]]:
    """The first row that names the most known columns: that count, its line and its cells."""
    names = {normal(name) for name in known}
    best: tuple[int, int, list[Cell]] = (0, 0, [])
    with suppress(InputError):  # a wrong delimiter can unbalance the quotes
        for line, cells in islice((row for row in rows if any(row[1])), _TITLE_ROWS):
            count = len(names & {normal(cell) for cell in cells[:_HEADER_WIDTH]})
            if count > best[0]:
                best = count, line, cells
    return best


def _columns(titles: list[Cell], known: Known) -> list[str | None]:
    """The known name of each column; "" for one that is ignored and None for one with no title."""
    exact = {normal(name): name for name in known}
    columns = [exact.get(normal(title), "") if title != "" else None for title in titles]
    for title, name in zip(titles, columns, strict=True):
        if name and columns.count(name) > 1:
            raise ValueError(f"column {quoted(title)} stands twice")
    return columns


def _unknown(
    title: str, known: Known, present: Collection[str | None], harmless: Collection[str]
) -> str:
    """A warning for an ignored column. Raises ValueError if it looks like a misspelt known one."""
    near = {short: name for name, shorts in known.items() for short in (normal(name), *shorts)}
    matches = difflib.get_close_matches(normal(title)[:60], near, n=3, cutoff=0.75)
    absent = [near[match] for match in matches if near[match] not in present]
    if missed := [name for name in absent if name not in harmless]:
        raise ValueError(f"column {quoted(title)} is unknown. Did you mean {missed[0]}?")
    hint = f". Did you mean {absent[0]}?" if absent else ""
    return f"column {quoted(title)} is not one that aaopf reads{hint}"


def _without_comments(
    rows: Rows, names: Iterable[str], place: Place, notes: list[str]
) -> Iterator[tuple[int, list[Cell]]]:
    """Drop the short rows that start with #, and warn of the first that could be data."""
    own = {loose(part) for name in names for part in name.split(": ", 1) if part.startswith("#")}
    like_data = []
    for line, cells in rows:
        first, rest = str(cells[0] if cells else ""), [cell for cell in cells[1:] if cell != ""]
        if not first.startswith("#") or len(rest) > 2 or loose(first) in own:
            yield line, cells
        elif rest and (first[1:2] != " " or any(_NUMBER.fullmatch(str(x)) for x in rest)):
            like_data.append(line)
    for line in like_data[:1]:
        notes.append(f"{place.at(line)}: a row that starts with # is a comment, and is not studied")


def _filled(
    rows: Rows, columns: list[str | None], place: Place
) -> Iterator[tuple[int, list[tuple[int, Cell]]]]:
    """Each row that is not empty: its line, and its cells by position."""
    first = next(k for k, name in enumerate(columns) if name is not None)
    for line, cells in rows:
        filled = [(k, cell) for k, cell in enumerate(cells) if cell != ""]
        if not filled:
            continue
        # Untitled columns on the left are row numbers; on the right they are shifted values.
        for k, cell in filled:
            if k > first and (k >= len(columns) or columns[k] is None):
                raise place.error(line, stray_cell(cell))
        yield line, filled


def _states_units(line: int, record: dict[str, Cell], place: Place) -> bool:
    """Whether the row holds units and no number. Units other than the columns' own are refused."""
    if any(not isinstance(cell, str) or re.search(r"\d", cell) for cell in record.values()):
        return False
    stated = not any(map(normal, record.values()))  # dashes throughout
    for column, cell in record.items():
        own = _UNITS.get(column.rpartition("_")[2])
        if own and (unit := _ANY_UNIT.fullmatch(normal(cell))):
            if not re.fullmatch(own[1], unit[1]):
                raise place.error(line, f"{column} must be in {own[0]}, not in {quoted(cell)}")
            stated = True
    return stated
