"""Read a ranges file: a row for each source and group in each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import isnan
from typing import NamedTuple

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Place, Tabular
from aaopf.files.limits import require_within
from aaopf.files.sheets import normal
from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import DateOrder
from aaopf.forecasting.series.names import listed
from aaopf.forecasting.series.stamps import (
    EVERY_DAY,
    Clock,
    read_stamps,
    repeat_error,
    repeats,
    require_regular,
    resolutions,
)
from aaopf.forecasting.series.timed_rows import MOST_VALUES, Table, read_table
from aaopf.forecasting.series.times import Floats, Integers, Times, in_minutes
from aaopf.forecasting.series.units import in_mw
from aaopf.forecasting.series.wide import Series

COLUMNS = ("name", "p_min_mw", "forecast_mw", "p_max_mw")


class Range(NamedTuple):
    """A row of the file, in MW, with None for an empty cell."""

    line: int
    low: float | None
    forecast: float | None
    high: float | None


@dataclass(frozen=True, eq=False)
class Ranges:
    origin: Place
    times: Times
    names: list[str]
    low: Floats  # [period, name] in MW, NaN for an empty cell
    forecast: Floats
    high: Floats
    lines: Integers  # [period, name], 0 where there is no row
    warnings: Sequence[str] = ()
    readings: Sequence[str] = ()  # how each file that they were fitted to was read

    def at(self, period: int) -> dict[str, Range]:
        columns = (each[period].tolist() for each in (self.low, self.forecast, self.high))
        rows = zip(self.names, self.lines[period].tolist(), *columns, strict=True)
        return {
            name: Range(line, *(None if isnan(value) else value for value in values))
            for name, line, *values in rows
            if line
        }

    @property
    def forecasts(self) -> Series:
        values = np.where(np.isnan(self.forecast), (self.low + self.high) / 2, self.forecast)
        return Series(self.origin, self.times, self.names, values, self.lines.max(axis=1))

    def error(self, line: int | None, cause: str) -> InputError:
        return self.origin.error(line, cause)


def read_ranges(
    source: Tabular, date_order: DateOrder | None = None, timezone: str | None = None
) -> Ranges:
    table = read_table(source, "ranges")
    columns, notes = _columns(table)
    keys = np.unique(table.texts(columns["name"]), return_inverse=True)[1]
    stamps = read_stamps(table, Clock(date_order, timezone, studied=EVERY_DAY), keys)
    require_regular(stamps, may_change=False)
    table = stamps.table
    if len(steps := resolutions(stamps)) > 1:
        notes.append(
            f"{table.origin}: its times are {in_minutes(steps)} apart, but a study's periods "
            f"have one length. All were taken to last {stamps.times.step / 60:g} minutes."
        )
    named = table.texts(columns["name"])
    if "" in named:
        raise table.origin.error(table.lines[named.index("")], "the name is missing")
    names = {name: k for k, name in enumerate(dict.fromkeys(named))}
    shape = len(stamps.times), len(names)
    require_within(shape[0] * shape[1], MOST_VALUES // 5, "periods times names", table.origin)
    places = stamps.period * len(names) + np.array([names[name] for name in named])
    for row in repeats(places)[:1]:
        first = int((places == places[row]).argmax())
        raise repeat_error(stamps, row, first, of=f"{quoted(named[row])} at ")
    values = {}
    for title in (title for title in COLUMNS[1:] if title in columns):
        numbers, unit = table.numbers(columns[title]), table.header.unit(columns[title])
        with table.origin.reporting(table.header.line, f"column {title}"):
            values[title] = in_mw(numbers, unit, stamps.lengths[stamps.period])
        if unit.lower() not in ("", "mw"):
            notes.append(f"{table.origin}: its values were converted from {unit} to MW")
    _require_order(values, named, table)
    lines, grids = np.zeros(shape, dtype=np.int64), np.full((3, *shape), np.nan)
    lines.flat[places] = table.lines
    for grid, title in zip(grids, COLUMNS[1:], strict=True):
        grid.flat[places] = values.get(title, np.nan)
    low, forecast, high = grids
    notes = list(dict.fromkeys([*stamps.warnings, *notes]))
    return Ranges(table.origin, stamps.times, list(names), low, forecast, high, lines, notes)


def _columns(table: Table) -> tuple[dict[str, int], list[str]]:
    header, known = table.header, {normal(title): title for title in COLUMNS}
    columns: dict[str, int] = {}
    unknown = []
    for k in header.others:
        title = known.get(normal(header.titles[k]))
        if title in columns:
            raise table.origin.error(header.line, f"column {title} stands twice")
        if title:
            columns[title] = k
        elif any(table.texts(k)):
            unknown.append(header.titles[k])
    absent = [title for title in COLUMNS if title not in columns]
    # The forecast may be left out, but must not be lost under a misspelt title.
    if absent and (unknown or absent != ["forecast_mw"]):
        cause = f"there is no column {absent[0]}. A ranges file has time, {', '.join(COLUMNS)}."
        cause += f" This one has {listed(unknown)}." if unknown else ""
        raise table.origin.error(header.line, cause)
    note = f"{table.origin}: column {listed(unknown)} is not one that aaopf reads"
    return columns, [note] if unknown else []


def _require_order(values: dict[str, Floats], names: Sequence[str], table: Table) -> None:
    for lower, upper in combinations(values, 2):
        for row in np.flatnonzero(values[lower] > values[upper])[:1]:
            raise table.origin.error(
                table.lines[row],
                f"{quoted(names[row])} has {lower} {values[lower][row]:.12g}, above its "
                f"{upper} {values[upper][row]:.12g}",
            )
