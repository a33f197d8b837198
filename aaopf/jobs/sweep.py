"""The job that repeats a study for each value of some Params or options."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from datetime import date
from functools import partial
from typing import Any, Unpack

from aaopf.errors import InputError
from aaopf.files.folder import text_writer
from aaopf.intervals.pipeline import find_centre
from aaopf.jobs.day import day as study_day
from aaopf.jobs.experiment import Experiment, Row
from aaopf.jobs.job import Job, log
from aaopf.jobs.packed import Packed, content, pack, unpacked
from aaopf.jobs.ranges import Tables, series_inputs
from aaopf.jobs.studies import opf, study_period
from aaopf.options import CaseInput, Place, checked, grid, values
from aaopf.options.keywords import DayKeywords, public
from aaopf.outputs import sweeps
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.result import Result
from aaopf.outputs.summary import describe_point
from aaopf.workers.checkpoint import fingerprint

_OF_A_DAY = ("commit", "forecasts", "actuals", "day", "days", "coverage")


@public
def sweep(
    case: CaseInput,
    *,
    vary: Mapping[str, Iterable[Any]],
    out: Place | None = None,
    commit: bool = False,
    actuals: "Tables | None" = None,
    forecasts: "Tables | None" = None,
    day: str | date | None = None,
    days: int | None = None,
    coverage: float | str | None = None,
    **options: Unpack[DayKeywords],
) -> Result:
    """Repeat `run` for each value of a Param or an option, or `day` if the inputs are a day's.

    The result has the tables `sweep`, with a row for each run, and `intervals`. A run that fails
    is a row too, so check its `status`. A case with no uncertainty gets one OPF for each value.

    Args:
        case: a network, as for `run`.
        vary: the values of each name, as in {"budget": [1, 2], "rating[3]": [0.5, 0.6]}. Several
            names make a grid.
        out: a folder for the results. With it, an interrupted sweep resumes.
        commit: as for `day`.
        actuals: as for `day`.
        forecasts: as for `day`.
        day: as for `day`.
        days: as for `day`.
        coverage: as for `day`.
    """
    varied, job = grid.read_vary(vary), Job("sweep", case, out, options)
    job.inputs |= series_inputs(forecasts=forecasts, actuals=actuals)
    commit = checked("commit", commit, values.switch)
    daily = dict(zip(_OF_A_DAY, (commit, forecasts, actuals, day, days, coverage), strict=True))
    shared = {"case": case, **vars(job.options), **daily, "workers": None, "scheduler": None}
    points, labels = grid.points(varied), grid.labelled(varied)
    runs = [grid.with_point(shared, point) for point in points]
    packed, is_remote = pack(runs), bool(job.options.scheduler)
    named = zip(grid.points(labels), points, strict=True)
    trials = {fingerprint(label, content(point, packed)): point for label, point in named}
    experiment = Experiment("sweep", job.out, job.options, content(shared, packed))
    shared["workers"] = 1 if is_remote else max(job.options.worker_count // len(points), 1)
    context = shared, any(map(_is_day, runs)), packed if is_remote else None
    with job.clock.timing("runs"):
        rows = list(experiment.run(_solve, context, trials).values())
    if all(row["status"] == "refused" for row in rows):
        experiment.discard()
        raise InputError(_as_varied(rows[0]["message"], varied))

    tables = sweeps.tables(labels, rows)
    summary = job.recorded({**sweeps.describe(case, labels, rows), "resumed": experiment.resumed})
    summary["options"] |= {
        "commit": commit,
        "day": day and str(day),
        "days": days,
        "coverage": coverage,
    }
    for warning in summary["warnings"]:
        log.warning(warning)
    report = {"report.html": text_writer(partial(report_lines, summary, tables))}
    result = job.written(Result(summary, tables, report, job.inputs.paths()))
    experiment.discard()
    return result


def _is_day(arguments: Mapping[str, Any]) -> bool:
    time = arguments["time"]
    if time is not None:
        return ".." in time or arguments["commit"] or arguments["forecasts"] is not None
    given = (arguments[name] for name in ("ranges", "replan", *_OF_A_DAY))
    return any(each is not None and each is not False for each in given)


def _as_varied(message: str, varied: Iterable[str]) -> str:
    for name in varied:
        message = message.replace(f"--set {name}:", f"--vary {name}:")
    return message


def _solve(context: tuple[dict[str, Any], bool, Packed | None], point: grid.Point) -> Row:
    shared, is_day, packed = context
    given = grid.with_point(shared, point)
    with nullcontext(given) if packed is None else unpacked(given, packed) as arguments:
        if is_day:
            result = study_day(**arguments)
            return sweeps.row_of(result.summary, result._tables["intervals"])
        options = {k: v for k, v in arguments.items() if k not in ("case", *_OF_A_DAY)}
        job = Job("run", arguments["case"], None, options)
        if job.study.symbols:
            result = study_period(job)
            return sweeps.row_of(result.summary, result._tables["intervals"])
        row = _solve_certain(job)
        if (job.study.outages and not job.study.outage) or job.study.requirements:
            checked_too = opf(arguments["case"], **options).summary
            row |= {key: checked_too[key] for key in ("status", "opf_solves", "warnings")}
        return row


def _solve_certain(job: Job) -> Row:
    job.name = "opf"
    with job.solving("nlp"):
        context = job.context()
        point = find_centre(context, job.clock)
    summary = job.summary({**describe_point(context.opf, point, 0), "opf_solves": 1})
    return sweeps.row_of(summary, sweeps.at_one_point(context.opf, point))
