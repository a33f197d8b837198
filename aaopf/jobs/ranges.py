"""The job that fits ranges to past forecast errors."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from threadpoolctl import threadpool_limits

from aaopf import __version__
from aaopf.errors import InputError
from aaopf.files.folder import check_writable, publish_alone, text_writer
from aaopf.forecasting.series import DateOrder, parse_day, read_actuals, read_forecasts
from aaopf.inputs.tables.uncertainty import read_sources, series_columns
from aaopf.jobs.job import Inputs, log
from aaopf.options import Place, TableInput, checked, values
from aaopf.options.keywords import public
from aaopf.outputs.columns import csv_lines
from aaopf.outputs.fitted import backtest_tables, ranges_table, validation_summary
from aaopf.outputs.result import Result
from aaopf.study import FORMAT
from aaopf.workers.progress import activity, progress

if TYPE_CHECKING:
    from aaopf.forecasting.fitting.fit import Fitted

Tables: TypeAlias = "TableInput | Sequence[TableInput]"
# Below, a range would be missed more than held. Above, a year of hours has too few misses to learn.
_LEAST_COVERAGE, _MOST_COVERAGE = 50, 99.9


@public
def ranges(
    *,
    uncertainty: TableInput,
    forecasts: Tables,
    actuals: Tables,
    day: str | date,
    days: int = 1,
    coverage: float | str = 95,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    out: Place | None = None,
) -> Result:
    """Fit the range of each source and group to the errors of earlier forecasts.

    The result has the table `ranges`, which `day` and `run` take. Its `summary["record"]` says how
    the same method did on the days before. Several days with actuals also give the tables
    `backtest_days`, `backtest_hours` and `backtest_misses`. Each table is a path or a DataFrame,
    and the forecasts and the actuals may each be a list of them.

    Args:
        uncertainty: the sources, with their kinds, capacities and groups.
        forecasts: `time`, and each source's forecast in MW: the past, and the days to fit.
        actuals: `time`, and what each source really gave. One with no column has no uncertainty.
        day: the first day to fit, such as "2020-07-17". Each day uses only earlier actuals.
        days: how many days to fit.
        coverage: the percentage of periods in which a group's sum is to stay in its range.
        date_order: "day-first" or "month-first", for dates such as 03/04/2020.
        timezone: the zone of the days, and of times that have no offset, such as "Europe/Berlin".
        out: a folder for the results, or a .csv file for the ranges alone. Without it, nothing is
            written.
    """
    started = time.perf_counter()
    inputs = Inputs(uncertainty=uncertainty, **series_inputs(forecasts=forecasts, actuals=actuals))
    target = None if out is None else _writable(Path(checked("out", out, values.place)), inputs)
    zone = None if timezone is None else checked("timezone", timezone, values.zone)
    fitted = fit_files(inputs, day, days, coverage, date_order, zone)
    summary = {
        "format": FORMAT,
        "job": "ranges",
        "status": "ok",
        **_described(fitted),
        "warnings": list(fitted.ranges.warnings),
        **inputs.provenance(),
        "seconds": {"fit": round(time.perf_counter() - started, 3)},
        "versions": {"aaopf": __version__} | {k: version(k) for k in ("numpy", "scikit-learn")},
    }
    for warning in fitted.ranges.warnings:
        log.warning(warning)
    table = ranges_table(fitted.ranges)
    tables = {"ranges": table, **backtest_tables(fitted.validation)}
    result = Result(summary, tables, {}, inputs.paths())
    if target and _is_table(target):
        for warning in publish_alone(target, text_writer(partial(csv_lines, table))):
            log.warning(warning)
    elif target:
        result.write(target)
    return result


def series_inputs(**given: "Tables | None") -> dict[str, TableInput]:
    """A job's inputs for arguments that may be repeated: `actuals`, `actuals_2` and so on."""
    return {
        name + f"_{k}" * (k > 1): table
        for name, tables in given.items()
        if tables is not None
        for k, table in enumerate(checked(name, tables, values.tables), 1)
    }


def tables_of(inputs: Inputs, name: str) -> list[TableInput]:
    return [table for key, table in inputs.items() if key.partition("_")[0] == name]


def fit_files(
    inputs: Inputs,
    day: str | date,
    days: int = 1,
    coverage: float | str = 95,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
) -> "Fitted":
    """Read and fit, and write nothing. The warnings and the readings are those of the ranges."""
    first, count = parse_day(day), checked("days", days, values.count)
    percent, studied = checked("coverage", coverage, _coverage), range(first, first + count)
    uncertainty = checked("uncertainty", inputs["uncertainty"], values.table)
    forecasts, actuals = tables_of(inputs, "forecasts"), tables_of(inputs, "actuals")
    with activity("Reading"):
        sources, groups, notes = read_sources(uncertainty)
        capacities = dict(zip(sources.source_name, sources.source_capacity_mw, strict=True))
        titles = series_columns(uncertainty)
        expected = read_forecasts(forecasts, capacities, date_order, timezone, titles[0], studied)
        happened = read_actuals(actuals, expected, capacities, date_order, timezone, titles[1])
    from aaopf.forecasting.fitting.fit import fit  # scikit-learn takes a second to load

    with threadpool_limits(1), progress("Fitting", count, unit="day") as advance:
        fitted = fit(sources, groups, expected, happened, studied, percent, advance)
    notes = [*notes, *expected.warnings, *happened.warnings, *fitted.ranges.warnings]
    readings = list(dict.fromkeys([*expected.readings, *happened.readings]))
    ranges = replace(fitted.ranges, warnings=list(dict.fromkeys(notes)), readings=readings)
    return replace(fitted, ranges=ranges, actuals=replace(fitted.actuals, warnings=(), readings=()))


def _coverage(given: Any) -> float:
    percent = values.percent(given)
    if not _LEAST_COVERAGE <= percent <= _MOST_COVERAGE:
        wanted = f"a percentage from {_LEAST_COVERAGE} to {_MOST_COVERAGE}"
        raise ValueError(f"must be {wanted}, not {percent:g}")
    return percent


def _is_table(out: Path) -> bool:
    return out.suffix.lower() == ".csv" and not out.is_dir()


def _writable(out: Path, inputs: Inputs) -> Path:
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs.paths()):
        raise InputError(f"{out}: this is one of the inputs. Choose another --out.")
    check_writable(out.parent if _is_table(out) else out, "ranges")
    return out


def _described(fitted: "Fitted") -> dict[str, Any]:
    times, fleet = fitted.ranges.times, fitted.fleet
    return {
        "first": times.label(0),
        "last": times.label(-1),
        "periods": len(times),
        "period_hours": times.hours,
        "sources": len(fleet.names),
        "uncertain_sources": int(fleet.uncertain.sum()),
        "groups": [group.name for group in fleet.groups],
        "readings": list(fitted.ranges.readings),
        **validation_summary(fitted.validation),
    }
