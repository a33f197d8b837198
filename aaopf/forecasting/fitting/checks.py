"""Check that the forecasts and the history can serve the days that are asked for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aaopf.files.text import quoted
from aaopf.forecasting.fitting.fleet import Fleet
from aaopf.forecasting.fitting.history import RECENT_DAYS, History
from aaopf.forecasting.series import Series
from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.meters import OWN_USE, size_mw
from aaopf.forecasting.series.names import listed
from aaopf.forecasting.series.times import Integers, date_label, is_clock_change

_OVERSHOOT = 0.1  # of the capacity; forecasts and meters pass zero or the rating by less


@dataclass(frozen=True)
class Span:
    """The history that came before the last day fitted."""

    first: str
    last: str
    periods: int
    with_gaps: int  # periods in which some uncertain source lacks its forecast or its actual


def require_forecasts(forecasts: Series, days: range) -> list[str]:
    """Every source needs one in every period of these days. Returns warnings."""
    times, notes = forecasts.times, []
    for day in days:
        rows = times.on_day(day)
        if not len(rows):
            cause = f"there is no forecast for {date_label(day)}. {times.span()}"
            raise forecasts.error(None, cause)
        for row, later in _missing_periods(forecasts, rows):
            time = times.label(row, later)
            is_an_hour = row < rows[-1] and np.diff(times.clock[row : row + 2]) == later + HOUR
            if not (
                times.offsets is None
                and is_an_hour
                and is_clock_change(times.clock[row] + later, forward=True)
            ):
                raise forecasts.error(None, f"there is no forecast for {time}")
            notes.append(f"{forecasts.origin}: {time} is missing, as when the clocks go forward")
        for place, column in np.argwhere(np.isnan(forecasts.values[rows]))[:1]:
            row = rows[place]
            cause = f"{quoted(forecasts.names[column])} has no forecast for {times.label(row)}"
            if row in forecasts.doubled:
                cause = (
                    f"{times.label(row)} stands twice. To fit the day on which the clocks go back, "
                    "give --timezone."
                )
            raise forecasts.error(int(forecasts.lines[row]), cause)
    return notes


def _missing_periods(forecasts: Series, rows: Integers) -> Iterator[tuple[int, int]]:
    """The start of each gap in a day, as a row and the seconds after that row's start."""
    times, step = forecasts.times, forecasts.times.step
    if times.clock[rows[0]] % DAY >= step + HOUR * _skips_midnight(forecasts, rows[0]):
        yield rows[0], -step
    # Periods of several hours may keep to the wall clock, and be an hour longer when it changes.
    apart = np.diff(times.instants[rows])
    if step > HOUR:
        apart = np.minimum(apart, np.diff(times.clock[rows]))
    yield from ((row, step) for row in rows[:-1][apart > step])
    if times.clock[rows[-1]] % DAY + step < DAY:
        yield rows[-1], step


def _skips_midnight(forecasts: Series, row: int) -> bool:
    """Some countries put their clocks forward from 24:00 to 01:00."""
    instants = forecasts.times.instants
    return bool(row and instants[row] - instants[row - 1] == forecasts.times.step)


def check_limits(forecasts: Series, fleet: Fleet, rows: Integers) -> list[str]:
    """A forecast a little beyond zero or the capacity is moved there, with a warning."""
    values, is_load = forecasts.values[rows], fleet.of_kind("load")
    beyond = np.maximum(values - fleet.capacity, np.where(is_load, 0, -values))
    if beyond.max() <= 0:
        return []
    size = np.where(np.isinf(fleet.capacity), np.nanmax(forecasts.values, axis=0), fleet.capacity)
    is_far = beyond > _OVERSHOOT * size.clip(0)
    row, column = np.argwhere(is_far if is_far.any() else beyond > 0)[0]
    value = values[row, column]
    limit = "below zero" if value < 0 else f"above its capacity of {fleet.capacity[column]:g} MW"
    time = forecasts.times.label(rows[row])
    cause = f"{quoted(fleet.names[column])} is {value:g} MW at {time}, {limit}"
    if is_far.any():
        raise forecasts.error(int(forecasts.lines[rows[row]]), cause)
    count = (beyond > 0).sum()
    return [f"{forecasts.origin}: {cause}. Such forecasts ({count:,}) were moved to the limit."]


def span_of(history: History, last_day: int) -> Span:
    times = history.times
    known = history.known[times.days < last_day]
    first, last = np.flatnonzero(known.any(axis=1))[[0, -1]]
    periods = round((times.instants[last] - times.instants[first]) / times.step) + 1
    return Span(times.label(first), times.label(last), periods, periods - int(known.all(1).sum()))


def history_warnings(
    fleet: Fleet, actuals: Series, history: History, last_day: int
) -> Iterator[str]:
    span = span_of(history, last_day)
    if span.with_gaps:
        yield (
            f"{span.with_gaps:,} of the history's {span.periods:,} periods have a gap in the "
            "forecasts or the actuals. The gaps were skipped."
        )
    if last_day - history.days_before(last_day, 1)[0] > RECENT_DAYS:
        yield (
            f"{actuals.origin}: the actuals before {date_label(last_day)} end at {span.last}. "
            "Errors change with the season, and the ranges cannot follow what came since."
        )
    weather = fleet.of_kind("wind") | fleet.of_kind("solar")
    if certain := [fleet.names[k] for k in np.flatnonzero(weather & ~fleet.uncertain)]:
        yield f"{actuals.origin}: with no actuals, {listed(certain)} will have no uncertainty"
    columns = [fleet.names.index(name) for name in actuals.names]
    capacity, is_load = fleet.capacity[columns], fleet.of_kind("load")[columns]
    past = actuals.values[actuals.times.days < last_day]
    if over := np.flatnonzero((past > (1 + _OVERSHOOT) * capacity).any(axis=0)).tolist():
        names = listed(actuals.names[k] for k in over)
        yield f"{actuals.origin}: {names} went well above capacity_mw, where the ranges stop"
    size = size_mw(capacity, np.fmax.reduce(past, axis=0))
    if under := np.flatnonzero((past < -OWN_USE * size).any(axis=0) & ~is_load).tolist():
        names = listed(actuals.names[k] for k in under)
        yield f"{actuals.origin}: {names} went well below zero, where the ranges stop"
    is_exact = ~np.nan_to_num(history.total_error[history.times.days < last_day]).any(axis=0)
    if exact := np.flatnonzero(is_exact & ~fleet.of_kind("hydro")[fleet.uncertain]).tolist():
        yield (
            f"{actuals.origin}: the actuals of {listed(history.names[k] for k in exact)} are the "
            "forecasts, so the ranges have no width. If one file holds both, name their columns "
            "as forecast_column and actual_column in the uncertainty file."
        )
