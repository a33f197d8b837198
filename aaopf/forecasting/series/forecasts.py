"""Read forecasts and actuals, each from one file or several, onto periods of one length."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from aaopf.files.cells import Place, Tabular
from aaopf.files.text import quoted
from aaopf.forecasting.series import agreement, scale
from aaopf.forecasting.series.dates import HOUR, DateOrder
from aaopf.forecasting.series.exports import Export, read_exports, unit_error
from aaopf.forecasting.series.names import listed
from aaopf.forecasting.series.resampling import Overlaps, periods_over
from aaopf.forecasting.series.stamps import Clock, require_regular, resolutions
from aaopf.forecasting.series.times import Floats, Times, in_minutes, row_lengths
from aaopf.forecasting.series.units import is_energy
from aaopf.forecasting.series.wide import Series, first_rows


def read_forecasts(
    sources: Tabular | Sequence[Tabular],
    capacities: Mapping[str, float],
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    days: Container[int] = (),
) -> Series:
    """A column for each of the sources that `capacities` names, in its order.

    `columns` has the titles that are not the sources' names, and `days` are those to be studied.
    With a `timezone` the periods are on its clocks, whatever the zones of the files.
    """
    clock = Clock(date_order, timezone, studied=days)
    exports = read_exports(sources, "forecasts", capacities, columns or {}, clock)
    series = _side_by_side(exports, capacities)
    local = series.times.in_zone(clock.zone)
    if np.array_equal(local.clock, series.times.clock):
        return series
    readings = [f"{reading}; days of {timezone}" for reading in series.readings]
    return replace(series, times=local, readings=readings)


def _side_by_side(exports: Sequence[Export], capacities: Mapping[str, float]) -> Series:
    first = exports[0]
    for each in exports:
        require_regular(each.stamps, may_change=True)
        each.times.require_same_clock(first.times, each.origin)
    if absent := [name for name in capacities if all(name not in e.values for e in exports)]:
        cause = f"there is no forecast for {listed(absent)}"
        raise _origin(exports).error(first.stamps.table.header.line * (len(exports) == 1), cause)
    steps = {step for each in exports for step in resolutions(each.stamps)}
    if len(exports) == len(steps) == 1:
        series = _series(exports, first.times, capacities, [first.values])
        lines = first.stamps.table.lines[first_rows(first.stamps)]
        return replace(series, lines=lines, doubled=first.doubled)
    step = max(_usual_length(exports, name) for name in capacities)
    periods = periods_over([(each.times, each.stamps.lengths) for each in exports], step)
    means = []
    for each in exports:
        overlaps = Overlaps(each.times.instants, each.stamps.lengths, periods)
        means.append({name: overlaps.means(values) for name, values in each.values.items()})
    series = _series(exports, periods, capacities, means)
    twice = np.concatenate([each.times.instants[each.doubled] for each in exports])
    series = replace(series, doubled=np.unique(periods.containing(twice)))
    if len(steps) == 1:
        return series
    note = (
        f"{series.origin}: the forecasts are {in_minutes(sorted(steps))} apart. Periods of "
        f"{step / 60:g} minutes take the mean of shorter rows, and the value of a longer one."
    )
    return replace(series, warnings=[*series.warnings, note])


def read_actuals(
    sources: Tabular | Sequence[Tabular],
    forecasts: Series,
    capacities: Mapping[str, float],
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Series:
    """The actuals of the sources that have a column, as means over the forecasts' periods."""
    periods = forecasts.times
    clock = Clock(date_order, timezone, periods)
    exports = read_exports(sources, "actuals", capacities, columns or {}, clock)
    for each in exports:
        each.times.require_same_clock(periods, each.origin)
    notes = list(_too_coarse(exports, periods))
    series = _series(exports, periods, capacities, [_means(each, periods) for each in exports])
    forecast_of = dict(zip(forecasts.names, forecasts.values.T, strict=True))
    running = {
        name: (forecast_of[name], values)
        for name, values in zip(series.names, series.values.T, strict=True)
        if name in forecast_of and (values > 0).any()
    }
    faults = {
        name: fault
        for name, (expected, values) in running.items()
        if (fault := scale.beside_forecast(values, expected, capacities[name]))
    }
    # For a day or two, one site among others may just be becalmed or out of order.
    for name, fault in faults.items():
        if len(faults) == len(running) or scale.outlasts_a_lull(running[name][1], periods.hours):
            raise unit_error(series.origin, name, fault)
    mismatches = [f"{quoted(name)} is read as MW, but {fault}" for name, fault in faults.items()]
    if sound := {name: pair for name, pair in running.items() if name not in faults}:
        mismatches += agreement.mismatches(periods, sound)
    notes += [f"{series.origin}: {mismatch}" for mismatch in mismatches]
    return replace(series, warnings=[*series.warnings, *notes])


def _origin(exports: Sequence[Export]) -> Place:
    first, *others = dict.fromkeys(each.origin for each in exports)
    return Place(" and ".join(map(str, [first, *others]))) if others else first


def _usual_length(exports: Sequence[Export], name: str) -> int:
    """The row length that covers most of a source's forecasts."""
    seconds = Counter[int]()
    for each in (each for each in exports if name in each.values):
        for step in resolutions(each.stamps):
            seconds[step] += step * int((each.stamps.lengths == step).sum())
    return seconds.most_common(1)[0][0]


def _longest(periods: Times) -> int:
    """Periods of several hours are an hour longer when the clocks go back."""
    return periods.step + HOUR * (periods.step > HOUR and periods.offsets is not None)


def _too_coarse(exports: Sequence[Export], periods: Times) -> Iterator[str]:
    """Refuse or skip actuals coarser than the periods, whose means would hide part of the error."""
    for each in exports:
        steps = resolutions(each.stamps)
        if max(steps) <= periods.step or len(each.times) == 1:
            continue
        cause = (
            f"rows are {max(steps) / 60:g} minutes apart, too far for periods of "
            f"{periods.step / 60:g} minutes. Actuals may be finer than the periods, not coarser"
        )
        finer = (e for e in exports if min(resolutions(e.stamps)) <= periods.step)
        if not each.values.keys() <= {name for other in finer for name in other.values}:
            raise each.origin.error(None, f"its {cause}.")
        yield f"{each.origin}: some of its {cause}, so those are not used."


def _means(export: Export, periods: Times) -> dict[str, Floats]:
    times, lengths = export.times, export.stamps.lengths
    if len(times) == 1:
        lengths = lengths.clip(max=periods.step)
    overlaps = Overlaps(times.instants, lengths * (lengths <= _longest(periods)), periods)
    local, means = times.instants + (times.clock[0] - times.instants[0]), {}
    for name, values in export.values.items():
        means[name], known = overlaps.means(values), ~np.isnan(values)
        # A column may be coarser than its file, with a value on the hour and three empty rows.
        is_finer = lengths.min() < periods.step and not is_energy(export.units[name])
        if is_finer and 1 < known.sum() < len(known):
            own = row_lengths(local[known], times.step)
            own = np.where(own <= periods.step, own, 0)
            filled = Overlaps(times.instants[known], own, periods).means(values[known])
            means[name] = np.where(np.isnan(means[name]), filled, means[name])
    return means


def _series(
    exports: Sequence[Export],
    periods: Times,
    capacities: Mapping[str, float],
    means: Sequence[Mapping[str, Floats]],
) -> Series:
    """The files' values side by side. Where two files have one, they must agree."""
    names = [name for name in capacities if any(name in each for each in means)]
    values = np.full((len(periods), len(names)), np.nan, order="F")
    for name, column in zip(names, values.T, strict=True):
        earlier: list[Export] = []
        for export, own in ((e, m[name]) for e, m in zip(exports, means, strict=True) if name in m):
            both = np.flatnonzero(~np.isnan(column + own))
            for k in both[~np.isclose(column[both], own[both], rtol=1e-4, atol=0.01)][:1]:
                raise export.origin.error(
                    None,
                    f"{quoted(name)} is {own[k]:g} MW at {periods.label(k)}, but {column[k]:g} MW "
                    f"in {_origin(earlier)}. Keep that time in one file.",
                )
            np.copyto(column, own, where=np.isnan(column))
            earlier.append(export)
    return Series(
        _origin(exports),
        periods,
        names,
        values,
        np.zeros(len(periods), dtype=np.int64),
        warnings=list(dict.fromkeys(note for each in exports for note in each.warnings)),
        readings=list(dict.fromkeys(each.reading for each in exports)),
    )
