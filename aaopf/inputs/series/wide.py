"""Read a table with a row for each time, and a column for each source or unit."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs.series import scale
from aaopf.inputs.series.dates import HOUR, DateOrder
from aaopf.inputs.series.names import listed, match_names
from aaopf.inputs.series.stamps import Stamps, read_stamps, repeat_error, repeats, require_regular
from aaopf.inputs.series.table import Table, read_table
from aaopf.inputs.series.times import Floats, Integers, Times, is_clock_change
from aaopf.inputs.tables.cells import Place, Tabular
from aaopf.inputs.text import quoted

_ENOUGH = 0.8  # of a period that finer actuals must fill, for their mean to stand for it
_NO_READING = (-999, -9999, -99999)  # what data loggers write for a gap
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
    """The periods that stood twice, as the clocks went back and no offset told them apart."""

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


def read_forecasts(
    source: Tabular, capacities: Mapping[str, float], date_order: DateOrder | None = None
) -> Series:
    """A column for each of the sources that `capacities` names, in its order."""
    table = read_table(source, "forecasts")
    stamps = read_stamps(table, date_order)
    series = _of_sources(table, stamps, capacities)
    require_regular(stamps, table)
    if absent := [name for name in capacities if name not in series.names]:
        raise series.error(series.header_line, f"there is no forecast for {listed(absent)}")
    return series


def read_actuals(
    source: Tabular,
    forecasts: Series,
    capacities: Mapping[str, float],
    date_order: DateOrder | None = None,
) -> Series:
    """What the sources that have a column did, as means over the periods of the forecasts."""
    table = read_table(source, "actuals")
    series = _averaged(_of_sources(table, read_stamps(table, date_order), capacities), forecasts)
    forecast_of = dict(zip(forecasts.names, forecasts.values.T, strict=True))
    columns = zip(series.names, series.values.T, strict=True)
    running = {name: each for name, each in columns if name in forecast_of and (each > 0).any()}
    faults = {
        name: fault
        for name, values in running.items()
        if (fault := scale.beside_forecast(values, forecast_of[name], capacities[name]))
    }
    # For a day or two, one site among others may just be becalmed or out of order.
    for name, fault in faults.items():
        if len(faults) == len(running) or scale.outlasts_a_lull(running[name], series.times.hours):
            raise _unit_error(table, name, fault)
    notes = [
        f"{table.origin}: {quoted(k)} is read as MW, but {fault}" for k, fault in faults.items()
    ]
    return replace(series, warnings=[*series.warnings, *notes])


def read_commitment(source: Tabular, date_order: DateOrder | None = None) -> Series:
    """A column for each unit under its title, with 1 for on and 0 for off."""
    table = read_table(source, "commitment")
    stamps = read_stamps(table, date_order)

    def states(k: int) -> Floats:
        texts = table.texts(k)
        known = {text: _state(text) for text in dict.fromkeys(texts)}
        for text, state in known.items():
            if state is None:
                cause = f"unit {quoted(table.header.titles[k])} is {quoted(text)}, not 0 or 1"
                raise table.origin.error(table.lines[texts.index(text)], cause)
        return np.array([known[text] for text in texts], dtype=float)

    columns = {table.header.titles[k]: k for k in _titled(table)}
    return _series(table, stamps, columns, states, _no_repeats(stamps, table))


def _state(text: str) -> int | None:
    """A solver may have written its 0 as -0.0, and its 1 as 0.9999999."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return _STATES.get(text.lower())
    return next((state for state in (0, 1) if abs(number - state) <= _INTEGRALITY), None)


def _titled(table: Table) -> list[int]:
    header = table.header
    for k in header.others:
        if not header.titles[k] and any(table.texts(k)):
            raise table.origin.error(header.line, f"column {k + 1} has values but no title")
    columns = [k for k in header.others if header.titles[k]]
    for title, count in Counter(header.titles[k] for k in columns).items():
        if count > 1:
            raise table.origin.error(header.line, f"column {quoted(title)} stands twice")
    return columns


def _of_sources(table: Table, stamps: Stamps, capacities: Mapping[str, float]) -> Series:
    header, titled = table.header, _titled(table)
    titles = [header.titles[k] for k in titled]
    try:
        names = match_names(titles, capacities)
    except ValueError as error:
        raise table.origin.error(header.line, f"column {error}") from None
    if not any(names):
        cause = f"no column is named after a source, such as {listed(capacities)}"
        raise table.origin.error(header.line, f"{cause}. The columns are {listed(titles)}.")
    column_of = dict(zip(names, titled, strict=True))
    columns = {name: column_of[name] for name in capacities if name in column_of}
    series = _series(table, stamps, columns, table.numbers, _clock_changes(stamps, table))
    for name, values in zip(series.names, series.values.T, strict=True):
        values[np.isin(values, _NO_READING)] = np.nan
        if fault := scale.beside_capacity(values, capacities[name], series.times.hours):
            raise _unit_error(table, name, fault)
    if unused := [title for title, name in zip(titles, names, strict=True) if not name]:
        note = f"{table.origin}: no source has the name of column {listed(unused)}"
        return replace(series, warnings=[*series.warnings, note])
    return series


def _unit_error(table: Table, name: str, fault: str) -> InputError:
    return table.origin.error(None, f"{quoted(name)} {fault}. Give all values in MW.")


def _no_repeats(stamps: Stamps, table: Table, allowed: Sequence[int] = ()) -> Integers:
    again = repeats(stamps.period)
    for row in again[~np.isin(stamps.period[again], allowed)][:1]:
        first = int((stamps.period == stamps.period[row]).argmax())
        raise repeat_error(stamps, table, row, first)
    return np.array(allowed, dtype=np.int64)


def _clock_changes(stamps: Stamps, table: Table) -> Integers:
    """The periods of the hours that a clock with no offset shows twice. Others may not repeat."""
    times, counts = stamps.times, np.bincount(stamps.period)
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
    return _no_repeats(stamps, table, allowed)


def _series(
    table: Table,
    stamps: Stamps,
    columns: Mapping[str, int],
    read: Callable[[int], Floats],
    doubled: Integers,
) -> Series:
    times, rows = stamps.times, np.unique(stamps.period, return_index=True)[1]
    values = np.empty((len(rows), len(columns)), order="F")
    for j, k in enumerate(columns.values()):
        values[:, j] = read(k)[rows]
    values[doubled] = np.nan
    notes = [*table.warnings, *stamps.warnings]
    if len(doubled):
        notes.append(
            f"{table.origin}: {times.label(doubled[0])} stands twice, as when the clocks go back. "
            "That hour is skipped; with an offset on each time it would be read."
        )
    line = table.header.line
    return Series(
        table.origin, times, list(columns), values, table.lines[rows], line, notes, doubled
    )


def _averaged(actuals: Series, forecasts: Series) -> Series:
    """Means over the forecasts' periods, in which each row weighs as long as it lasts there."""
    own, periods = actuals.times, forecasts.times
    own.require_same_clock(periods, actuals.origin)
    if own.step > periods.step and len(own) > 1:
        raise actuals.error(
            None,
            f"its rows are {own.step / 60:g} minutes apart, too far for periods of "
            f"{periods.step / 60:g} minutes. Actuals may be finer than the periods, not coarser.",
        )
    starts = own.instants
    ends = np.minimum(starts + min(own.step, periods.step), np.append(starts[1:], np.inf))
    # A row is no longer than a period, so it reaches into two at most.
    first = np.searchsorted(periods.instants, starts, side="right") - 1
    rows, into = np.tile(np.arange(len(own)), 2), np.concatenate([first, first + 1])
    exists = (into >= 0) & (into < len(periods))
    rows, into = rows[exists], into[exists]
    opens = periods.instants[into]
    overlap = np.minimum(ends[rows], opens + periods.step) - np.maximum(starts[rows], opens)
    rows, into, share = rows[overlap > 0], into[overlap > 0], overlap[overlap > 0] / periods.step
    means = np.full((len(periods), len(actuals.names)), np.nan)
    for column, mean in zip(actuals.values.T, means.T, strict=True):
        values = column[rows]
        filled = np.bincount(into, share * ~np.isnan(values), len(periods))
        total = np.bincount(into, share * np.nan_to_num(values), len(periods))
        np.divide(total, filled, out=mean, where=filled >= _ENOUGH)
    nowhere = np.zeros(len(periods), dtype=np.int64)
    return replace(actuals, times=periods, values=means, lines=nowhere, doubled=nowhere[:0])
