"""A table with a row for each time, and a column for each source or unit."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Place, Tabular
from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import HOUR, DateOrder
from aaopf.forecasting.series.stamps import (
    EVERY_DAY,
    Clock,
    Stamps,
    read_stamps,
    repeat_error,
    repeats,
)
from aaopf.forecasting.series.timed_rows import Table, as_text, read_table
from aaopf.forecasting.series.times import Floats, Integers, Times, is_clock_change

_STATES = {"off": 0, "on": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
_INTEGRALITY = 1e-5  # the loosest of the usual MILP solvers' tolerances


@dataclass(frozen=True, eq=False)
class Series:
    origin: Place
    times: Times
    names: list[str]
    values: Floats  # [period, name], NaN for a gap
    lines: Integers  # of each period; 0 where it has none of its own
    header_line: int = 0
    warnings: Sequence[str] = ()
    doubled: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The periods that stood twice, as the clocks went back and no zone told them apart."""
    readings: Sequence[str] = ()  # how each file was read, in a line

    def error(self, line: int | None, cause: str) -> InputError:
        return self.origin.error(line, cause)

    def take(self, rows: Integers) -> "Series":
        return replace(
            self,
            times=self.times.take(rows),
            values=self.values[rows],
            lines=self.lines[rows],
            doubled=np.flatnonzero(np.isin(rows, self.doubled)),
        )

    def rows_for(self, periods: Times) -> Integers:
        """The row that holds throughout each of these periods."""
        own = self.times
        own.require_same_clock(periods, self.origin)
        rows = own.containing(periods.instants)
        if rows.min() < 0:
            time = periods.label(int(rows.argmin()))
            raise self.error(None, f"there is no row for {time}. {own.span()}")
        ends = np.searchsorted(own.instants, periods.instants + periods.step)
        for k in np.flatnonzero(ends > rows + 1).tolist():
            if (self.values[rows[k] : ends[k]] != self.values[rows[k]]).any():
                cause = f"its values change within the period that starts at {periods.label(k)}"
                raise self.error(int(self.lines[rows[k]]), cause)
        return rows


def read_commitment(
    source: Tabular,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    beside: Times | None = None,
    empty: int | None = None,
) -> Series:
    """A column for each unit, with 1 for on and 0 for off. `empty` stands for an empty cell."""
    clock = Clock(date_order, timezone, beside, EVERY_DAY)
    stamps = read_stamps(read_table(source, "commitment"), clock)
    table, rows = stamps.table, first_rows(stamps)
    columns = titled(table)
    require_once(table, columns)
    if twice := _repeated(stamps):
        raise repeat_error(stamps, *twice)
    values = np.empty((len(rows), len(columns)))
    for j, k in enumerate(columns):
        texts = table.texts(k)
        known = {text: _state(text) if text else empty for text in dict.fromkeys(texts)}
        for text, state in known.items():
            if state is None:
                cause = f"unit {quoted(table.header.titles[k])} is {quoted(text)}, not 0 or 1"
                raise table.origin.error(table.lines[texts.index(text)], cause)
        values[:, j] = np.array([known[text] for text in texts], dtype=float)[rows]
    names, line = [table.header.titles[k] for k in columns], table.header.line
    return Series(
        table.origin, stamps.times, names, values, table.lines[rows], line, stamps.warnings
    )


def _state(text: str) -> int | None:
    """A solver may have written its 0 as -0.0, and its 1 as 0.9999999."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return _STATES.get(text.lower())
    return next((state for state in (0, 1) if abs(number - state) <= _INTEGRALITY), None)


def first_rows(stamps: Stamps) -> Integers:
    return np.unique(stamps.period, return_index=True)[1]


def titled(table: Table) -> list[int]:
    header = table.header
    for k in header.others:
        if not header.titles[k] and any(table.texts(k)):
            raise table.origin.error(header.line, f"column {k + 1} has values but no title")
    return [k for k in header.others if header.titles[k]]


def require_once(table: Table, columns: Iterable[int], among: Collection[str] = ()) -> None:
    """Refuse a repeated title. With `among`, only one of those."""
    for title, count in Counter(table.header.titles[k] for k in columns).items():
        if count > 1 and (title in among or not among):
            raise table.origin.error(table.header.line, f"column {quoted(title)} stands twice")


def _repeated(
    stamps: Stamps, allowed: Sequence[int] = (), keys: Integers | int = 0
) -> tuple[int, int] | None:
    """The first row whose time and key stand in an earlier one, and that one."""
    places = stamps.period + len(stamps.times) * keys
    again = repeats(places)
    for row in again[~np.isin(stamps.period[again], allowed)][:1]:
        return int(row), int((places == places[row]).argmax())
    return None


def _how_to_pick(table: Table, row: int, first: int) -> str:
    for k in table.header.others:
        key, other = (as_text(table.columns[k][each]) for each in (first, row))
        if key and key != other and not table.has_numbers(k):
            return (
                f" Those rows differ in {quoted(table.header.titles[k])}. Pick some with a "
                f"forecast_column or an actual_column such as `{key}: TITLE`."
            )
    return ""


def doubled_periods(stamps: Stamps, keys: Integers) -> Integers:
    """The periods of autumn's repeated hour in a file with no zone. Other repeats are refused."""
    times, counts = stamps.times, np.zeros(len(stamps.times), dtype=np.int64)
    places, each = np.unique(stamps.period + len(times) * keys, return_counts=True)
    np.maximum.at(counts, places % len(times), each)
    twice = np.flatnonzero(counts == 2) if times.offsets is None else np.zeros(0, dtype=np.int64)
    # The clocks go back once a year, and then a whole hour repeats.
    years = times.clock[twice].astype("datetime64[s]").astype("datetime64[Y]")
    allowed: list[int] = []
    for year in np.unique(years):
        periods = twice[years == year]
        clock = times.clock[periods]
        is_an_hour = len(periods) * times.step == HOUR == np.ptp(clock) + times.step
        if is_an_hour and is_clock_change(clock[0], forward=False):
            allowed += periods.tolist()
    if rows := _repeated(stamps, allowed, keys):
        raise InputError(f"{repeat_error(stamps, *rows)}{_how_to_pick(stamps.table, *rows)}")
    return np.array(allowed, dtype=np.int64)
