"""The job that fits ranges to past forecast errors."""

import time
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from aaopf import __version__
from aaopf.errors import InputError
from aaopf.inputs.series import DateOrder, parse_day, read_actuals, read_forecasts
from aaopf.inputs.tables.uncertainty import read_sources
from aaopf.jobs.job import Inputs, log
from aaopf.options import Place, TableInput, checked, values
from aaopf.options.keywords import public
from aaopf.outputs.columns import csv_lines
from aaopf.outputs.fitted import ranges_table
from aaopf.outputs.folder import check_writable, publish_alone, text_writer
from aaopf.outputs.result import Result
from aaopf.study import FORMAT
from aaopf.workers.progress import activity, progress

if TYPE_CHECKING:
    from aaopf.fitting.fit import Fitted

# Below, a band would be missed more than held. Above, a year of hours has too few misses to learn.
_LEAST_COVERAGE, _MOST_COVERAGE = 50, 99.9


@public
def ranges(
    *,
    uncertainty: TableInput,
    forecasts: TableInput,
    actuals: TableInput,
    day: str | date,
    days: int = 1,
    coverage: float | str = 95,
    date_order: DateOrder | None = None,
    out: Place | None = None,
) -> Result:
    """Fit each source's range and each group's band to the errors of earlier forecasts.

    The result has the table `ranges`, which `day` and `run` take. Its `summary["record"]` says how
    the same method did on the days before. Each table is a path or a DataFrame.

    Args:
        uncertainty: the sources, with their kinds, capacities and groups.
        forecasts: `time`, and each source's forecast in MW: the past, and the days to fit.
        actuals: `time`, and what each source really gave. One with no column has no uncertainty.
        day: the first day to fit, such as "2020-07-17". Each day uses only earlier actuals.
        days: how many days to fit.
        coverage: the percentage of periods in which a group's sum is to stay in its band.
        date_order: "day-first" or "month-first", for dates such as 03/04/2020.
        out: a folder for the results, or a .csv file for the ranges alone. Without it, nothing is
            written.
    """
    started = time.perf_counter()
    inputs = Inputs(uncertainty=uncertainty, forecasts=forecasts, actuals=actuals)
    target = None if out is None else _writable(Path(checked("out", out, values.place)), inputs)
    fitted = fit_files(uncertainty, forecasts, actuals, day, days, coverage, date_order)
    summary = {
        "format": FORMAT,
        "job": "ranges",
        "status": "ok",
        **_described(fitted, checked("coverage", coverage, _coverage)),
        "warnings": list(fitted.ranges.warnings),
        **inputs.provenance(),
        "seconds": {"fit": round(time.perf_counter() - started, 3)},
        "versions": {"aaopf": __version__} | {k: version(k) for k in ("numpy", "scikit-learn")},
    }
    for warning in fitted.ranges.warnings:
        log.warning(warning)
    table = ranges_table(fitted.ranges)
    result = Result(summary, {"ranges": table}, {}, inputs.paths())
    if target and _is_table(target):
        for warning in publish_alone(target, text_writer(partial(csv_lines, table))):
            log.warning(warning)
    elif target:
        result.write(target)
    return result


def fit_files(
    uncertainty: TableInput,
    forecasts: TableInput,
    actuals: TableInput,
    day: str | date,
    days: int = 1,
    coverage: float | str = 95,
    date_order: DateOrder | None = None,
) -> "Fitted":
    """Read and fit, and write nothing. The warnings are those of the ranges."""
    first, count = parse_day(day), checked("days", days, values.count)
    share = checked("coverage", coverage, _coverage) / 100
    with activity("Reading"):
        sources, groups, notes = read_sources(checked("uncertainty", uncertainty, values.table))
        capacities = dict(zip(sources.source_name, sources.source_capacity_mw, strict=True))
        expected = read_forecasts(
            checked("forecasts", forecasts, values.table), capacities, date_order
        )
        happened = read_actuals(
            checked("actuals", actuals, values.table), expected, capacities, date_order
        )
    from aaopf.fitting.fit import fit  # scikit-learn takes a second to load

    with threadpool_limits(1), progress("Fitting", count, unit="day") as advance:
        fitted = fit(
            sources, groups, expected, happened, range(first, first + count), share, advance
        )
    notes = [*notes, *expected.warnings, *happened.warnings, *fitted.ranges.warnings]
    ranges, actuals = replace(fitted.ranges, warnings=notes), replace(fitted.actuals, warnings=())
    return replace(fitted, ranges=ranges, actuals=actuals)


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


def _described(fitted: "Fitted", coverage_pct: float) -> dict[str, Any]:
    times, fleet = fitted.ranges.times, fitted.fleet
    return {
        "first": times.label(0),
        "last": times.label(-1),
        "periods": len(times),
        "period_hours": times.hours,
        "sources": len(fleet.names),
        "uncertain_sources": int(fleet.uncertain.sum()),
        "groups": [group.name for group in fleet.groups],
        "coverage_pct": coverage_pct,
        "history": asdict(fitted.history),
        "record": fitted.record and asdict(fitted.record),
    }
