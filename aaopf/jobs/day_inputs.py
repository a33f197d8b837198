"""Find a day's periods and actuals: in the user's files, by fitting, or in the bundled day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aaopf import bundle
from aaopf.errors import InputError
from aaopf.horizon.outcomes import actuals_by_time
from aaopf.horizon.period import Actuals
from aaopf.horizon.units import surplus_warning
from aaopf.inputs.periods import load_periods
from aaopf.inputs.series import read_actuals, read_ranges
from aaopf.jobs.job import Job
from aaopf.jobs.ranges import fit_files
from aaopf.options import CaseInput
from aaopf.outputs.columns import Columns
from aaopf.outputs.fitted import ranges_table
from aaopf.study import Period

_BUNDLED = {"uncertainty": "sources", "ranges": "ranges", "actuals": "actuals", "units": "units"}
_HOW = (
    "Give --ranges FILE, or --forecasts FILE --actuals FILE --day DATE to fit the ranges first. "
    "`aaopf day ieee30` runs an example."
)


@dataclass(frozen=True)
class Day:
    periods: Sequence[Period]
    actuals: Mapping[str, Actuals]  # by time, for the periods that have them
    surplus: str  # the warning that the units cannot all stay on, if that is so
    warnings: Sequence[str]
    tables: Mapping[str, Columns]  # the ranges, if they were fitted


def bundled_day(case: CaseInput, given: Mapping[str, Any]) -> dict[str, Path]:
    """The files that a bundled study adds, unless the user has sources or periods of their own."""
    own = any(given.get(name) is not None for name in ("uncertainty", "ranges", "forecasts"))
    if own or not isinstance(case, str) or case not in bundle.studies():
        return {}
    files = {name: bundle.DATA / f"{case}_day" / f"{stem}.csv" for name, stem in _BUNDLED.items()}
    return {name: path for name, path in files.items() if given.get(name) is None and path.exists()}


def read_day(job: Job, fitting: Mapping[str, Any], commit: bool) -> Day:
    """`fitting` holds those of `day`, `days` and `coverage` that were given."""
    options, forecasts, actuals = (
        job.options,
        job.inputs.get("forecasts"),
        job.inputs.get("actuals"),
    )
    _check_usage(job, fitting, commit)
    series, tables = None, dict[str, Columns]()
    if forecasts is None:
        ranges = read_ranges(options.ranges, options.date_order)
    else:
        fitted = fit_files(
            options.uncertainty, forecasts, actuals, **fitting, date_order=options.date_order
        )
        ranges, series = fitted.ranges, fitted.actuals
        tables["ranges"] = ranges_table(ranges)
    periods = load_periods(job.inputs["case"], options, job.formulations, ranges)
    if series is None and actuals is not None:
        sources = periods[0].study.sources
        capacities = dict(zip(sources.source_name, sources.source_capacity_mw, strict=True))
        series = read_actuals(actuals, ranges.forecasts, capacities, options.date_order)
    happened, warnings = actuals_by_time(series, periods) if series else ({}, [])
    if forecasts is not None and not happened:
        warnings = []  # the actuals were the history, and the day is still to come
    surplus = "" if commit or options.commitment is not None else surplus_warning(periods)
    return Day(periods, happened, surplus, [*warnings, *filter(None, [surplus])], tables)


def _check_usage(job: Job, fitting: Mapping[str, Any], commit: bool) -> None:
    options, fits = job.options, "forecasts" in job.inputs
    if options.time is not None:
        raise InputError("a day studies every period. For one, use `aaopf run` with --time.")
    if commit and options.commitment is not None:
        raise InputError("--commit chooses a commitment, so it cannot go with --commitment")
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
