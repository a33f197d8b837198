"""The columns of the uncertainty table, and the rows and layouts that are not sources."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import fsum, isclose

from aaopf.files import limits
from aaopf.files.cells import Cell, Tabular
from aaopf.files.numerals import Numerals
from aaopf.files.sheets import Record, Sheet, normal, read_sheet, says_total
from aaopf.files.text import quoted
from aaopf.study import KINDS

# Each column, and abbreviations that would be a silent loss if they were ignored.
COLUMNS = {
    "name": (),
    "bus": ("node", "busi", "busid", "busnumber"),
    "kind": ("type",),
    "p_min_mw": ("pmin", "min"),
    "p_max_mw": ("pmax", "max"),
    "forecast_mw": ("forecast",),
    "deviation_pct": ("deviation",),
    "power_factor": ("pf", "cosphi"),
    "q_min_mvar": ("qmin",),
    "q_max_mvar": ("qmax",),
    "generator": ("gen", "genrow"),
    "area": (),
    "group": (),
    "symbol": (),
    "curtailable": ("curtail",),
    "capacity_mw": (),
    "forecast_column": (),
    "actual_column": (),
}
OF_PARAMETERS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("parameter", "element", "min", "max"), ()
)
PLACES = ("bus", "area", "generator")
# Where one of these is needed, its absence shows.
_HARMLESS = ("area", "group", "capacity_mw", "forecast_column", "actual_column")
_NUMBERS = (
    "bus",
    "min",
    "max",
    *(name for name in COLUMNS if name.endswith(("_mw", "_mvar", "_pct", "factor"))),
)
_PERIOD_WORDS = {"hour", "timestamp", "datetime", "period", "interval", "snapshot", "timestep"}
_TIME_WORDS = {*_PERIOD_WORDS, "time", "date", "day", "month", "hours", "hr", "step", "t"}
_QUALIFIERS = {"start", "end", "local", "utc", "h", "id", "no", "index", "of", "ending", "stamp"}


def read_layout(table: Tabular) -> tuple[Sheet, Numerals]:
    """The rows that are sources, groups or parameters, and how their numbers are written."""
    harmless = *_HARMLESS, *OF_PARAMETERS
    sheet = read_sheet(table, COLUMNS | OF_PARAMETERS, "uncertainty", harmless=harmless)
    has_others = sheet.unread or OF_PARAMETERS.keys() & sheet.columns
    if has_others and not any(is_parameter(row) for _, row in sheet.rows):
        # Here `min` is a slip for p_min_mw, and `element` is a column of the user's own.
        sheet = read_sheet(table, COLUMNS, "uncertainty", harmless=_HARMLESS)
    limits.require_within(len(sheet.rows), limits.SOURCES, "sources", sheet.place)
    cells = (row[name] for _, row in sheet.rows for name in _NUMBERS if name in row)
    numerals = Numerals(cells, sheet.delimiter)
    totals = {row[0] for row in sheet.rows if _is_total(row, sheet, numerals)}
    notes = [f"{sheet.place.at(line)}: this row of totals is skipped" for line in sorted(totals)]
    rows = [row for row in sheet.rows if row[0] not in totals]
    sheet = replace(sheet, rows=rows, warnings=[*sheet.warnings, *notes])
    _require_columns(sheet)
    _refuse_periods(sheet)
    return sheet, numerals


def is_parameter(row: Mapping[str, Cell]) -> bool:
    return normal(row.get("kind", "")) == "parameter"


def _is_total(record: Record, sheet: Sheet, numerals: Numerals) -> bool:
    """A row that is no source, and is either labelled as a total or adds up those above it."""
    line, row = record
    if is_parameter(row):
        return False
    kind = normal(row.get("kind", ""))
    labels = [*row.values(), *(cells.get(line, "") for cells in sheet.unread.values())]
    if kind not in (*KINDS, "group") and any(map(says_total, labels)):
        return True  # even if it adds up the bus numbers
    is_placed = any(name in row and not _mentions_total(row[name]) for name in PLACES)
    if is_placed or kind == "group" or (kind and set(PLACES).isdisjoint(sheet.columns)):
        return False
    if any(map(_mentions_total, labels)):
        return True
    if record is not sheet.rows[-1] or not row.keys() <= set(_NUMBERS):
        return False
    try:
        for name in row:
            above = (numerals.number(other, name) for _, other in sheet.rows[:-1] if name in other)
            if not isclose(fsum(above), numerals.number(row, name), rel_tol=1e-3):
                return False
    except ValueError:
        return False
    return True


def _mentions_total(cell: Cell) -> bool:
    return any(map(says_total, str(cell).split()))


def _require_columns(sheet: Sheet) -> None:
    columns, needed = set(sheet.columns), ["kind"]
    if not columns.isdisjoint(("p_min_mw", "p_max_mw")):
        needed += ["p_min_mw", "p_max_mw"]
    elif "deviation_pct" in columns and not any(is_parameter(row) for _, row in sheet.rows):
        needed.append("forecast_mw")
    if missing := [name for name in needed if name not in columns]:
        raise sheet.place.error(sheet.header_line, f"there is no column {', '.join(missing)}")
    if not sheet.rows:
        raise sheet.place.error(sheet.header_line, "no source follows the header")


def _refuse_periods(sheet: Sheet) -> None:
    """Rows for several times would be added up, as if they all held at once."""
    for title, cells in sheet.unread.items():
        words = set(re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", title).lower()))
        if words.isdisjoint(_TIME_WORDS) or "per" in words:
            continue
        # Under a title such as "commissioning date", only a source that returns shows periods.
        is_certain = words & _PERIOD_WORDS or words <= _TIME_WORDS | _QUALIFIERS
        first: dict[object, Cell] = {}
        for line, row in sheet.rows:
            source = None if is_certain else (row.get("name"), row.get("bus"), row.get("kind"))
            if line in cells and first.setdefault(source, cells[line]) != cells[line]:
                raise sheet.place.error(
                    line,
                    f"column {quoted(title)} holds more than one time, but the rows of this table "
                    "all hold at once. Give each source one row here, and the periods' ranges "
                    "with --ranges.",
                )
