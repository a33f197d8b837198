"""Find a day's periods and actuals: in the user's files, by fitting, or in the bundled day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aaopf import bundle
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.forecasting.fitting.record import Validation
from aaopf.forecasting.series import Series, read_actuals, read_ranges
from aaopf.forecasting.series.meters import at_standstill, size_mw
from aaopf.forecasting.series.names import listed
from aaopf.inputs.locks import Locks
from aaopf.inputs.periods import load_locked
from aaopf.inputs.tables.uncertainty import series_columns
from aaopf.jobs.job import Job
from aaopf.jobs.ranges import fit_files, tables_of
from aaopf.multiperiod.period import Actuals
from aaopf.options import CaseInput
from aaopf.outputs.columns import Columns
from aaopf.outputs.fitted import backtest_tables, ranges_table, validation_summary
from aaopf.study import Period
from aaopf.study.state import State

_BUNDLED = {"uncertainty": "sources", "ranges": "ranges", "actuals": "actuals", "units": "units"}
_HOW = (
    "Give --ranges FILE, or --forecasts FILE --actuals FILE --day DATE to fit the ranges first. "
    "`aaopf day ieee30` runs an example."
)


@dataclass(frozen=True)
class Day:
    periods: Sequence[Period]
    actuals: Mapping[str, Actuals]  # by time, for the periods that have them
    warnings: Sequence[str]
    tables: Mapping[str, Columns]  # the ranges and their backtest, if they were fitted
    validation: Validation | None = None  # of fitted ranges
    readings: Sequence[str] = ()  # how each file of forecasts or actuals was read
    locks: Locks = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """The entries of summary.json that say where the ranges came from."""
        return {"readings": list(self.readings), **validation_summary(self.validation)}


def bundled_day(case: CaseInput, given: Mapping[str, Any]) -> dict[str, Path]:
    """The files that a bundled study adds, unless the user has sources or periods of their own."""
    own = any(given.get(name) is not None for name in ("uncertainty", "ranges", "forecasts"))
    if own or not isinstance(case, str) or case not in bundle.studies():
        return {}
    files = {name: bundle.DATA / f"{case}_day" / f"{stem}.csv" for name, stem in _BUNDLED.items()}
    return {name: path for name, path in files.items() if given.get(name) is None and path.exists()}


def read_day(job: Job, fitting: Mapping[str, Any], commit: bool) -> Day:
    """`fitting` holds those of `day`, `days` and `coverage` that were given."""
    options, actuals = job.options, tables_of(job.inputs, "actuals")
    _check_usage(job, fitting)
    order, zone = options.date_order, options.timezone
    series, validation, tables = None, None, dict[str, Columns]()
    if "forecasts" in job.inputs:
        fitted = fit_files(job.inputs, **fitting, date_order=order, timezone=zone)
        ranges, series, validation = fitted.ranges, fitted.actuals, fitted.validation
        tables = {"ranges": ranges_table(ranges), **backtest_tables(validation)}
    else:
        ranges = read_ranges(options.ranges, order, zone)
    periods, locks = load_locked(job.inputs["case"], options, job.models, ranges, commit)
    if series is None and actuals:
        sources = periods[0].study.sources
        capacities = dict(zip(sources.source_name, sources.source_capacity_mw, strict=True))
        titles = {} if options.uncertainty is None else series_columns(options.uncertainty)[1]
        series = read_actuals(actuals, ranges.forecasts, capacities, order, zone, titles)
    happened, warnings = dict[str, Actuals](), list[str]()
    if series:
        peaks = np.fmax.reduce(series.values, axis=0)
        series = series.take(ranges.times.chosen(options.time, ranges.origin))
        context = OpfContext(periods[0].study, job.models, options)
        stated = [replace(x, study=context.at(State(x.study)).stated) for x in periods]
        happened, warnings = _actuals_by_time(_without_noise(series, peaks, stated), stated)
    if validation and not happened:
        warnings = []  # the actuals were the history, and the day is still to come
    readings = [*ranges.readings, *(series.readings if series else ())]
    return Day(periods, happened, warnings, tables, validation, readings, locks)


def _actuals_by_time(
    actuals: Series, periods: Sequence[Period]
) -> tuple[dict[str, Actuals], list[str]]:
    """For the periods that have them all, with warnings. Row k of `actuals` is period k."""
    found, notes, unmeasured = dict[str, Actuals](), list(actuals.warnings), dict[str, None]()
    for period, row in zip(periods, actuals.values.tolist(), strict=True):
        sources, given = period.study.sources, dict(zip(actuals.names, row, strict=True))
        ranges = zip(
            sources.source_name, sources.source_p_min_mw, sources.source_p_max_mw, strict=True
        )
        if not np.isnan(row).any():
            forecasts = zip(sources.source_name, sources.forecasts_mw, strict=True)
            found[period.time] = [given.get(name, forecast) for name, forecast in forecasts]
            unmeasured |= {
                name: None for name, low, high in ranges if low < high and name not in given
            }
    if missing := [period.time for period in periods if period.time not in found]:
        notes.append(
            f"{actuals.origin}: {len(missing)} of {len(periods)} periods lack actuals, "
            f"the first at {missing[0]}, so they have no outcome"
        )
    if unmeasured:
        notes.append(
            f"{actuals.origin}: there is no column for {listed(unmeasured)}, "
            "so the outcomes take the forecast"
        )
    return found, notes


def _without_noise(actuals: Series, peaks: Any, periods: Sequence[Period]) -> Series:
    sources, every = periods[0].study.sources, [period.study.sources for period in periods]
    own = [list(sources.source_name).index(name) for name in actuals.names]
    ranges = np.array([[s.source_p_min_mw for s in every], [s.source_p_max_mw for s in every]])
    size = size_mw(np.array(sources.source_capacity_mw)[own], peaks)
    return at_standstill(actuals, [sources.source_kind[k] for k in own], size, ranges[..., own])


def _check_usage(job: Job, fitting: Mapping[str, Any]) -> None:
    options, fits = job.options, "forecasts" in job.inputs
    if fits and options.ranges is not None:
        raise InputError(f"--ranges and --forecasts exclude each other. {_HOW}")
    if not fits and options.ranges is None:
        raise InputError(f"a day needs each period's ranges. {_HOW}")
    if not fits and fitting:
        raise InputError(
            f"--{next(iter(fitting))} is for fitting ranges to --forecasts. "
            "With ranges given, every period of their file is studied."
        )
    needed = {
        "--uncertainty FILE": options.uncertainty,
        "--actuals FILE": job.inputs.get("actuals"),
        "--day DATE": fitting.get("day"),
    }
    if fits and (missing := [name for name, value in needed.items() if value is None]):
        raise InputError(f"fitting ranges to --forecasts also needs {' and '.join(missing)}")
