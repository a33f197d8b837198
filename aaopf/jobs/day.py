"""The job that studies every period of a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Unpack

from aaopf.acopf.context import OpfContext
from aaopf.commitment.planner import commit_units
from aaopf.errors import NoSolutionError
from aaopf.horizon import tables
from aaopf.horizon.checkpoint import DayCheckpoint
from aaopf.horizon.schedule import Schedule, SolvedDay, with_findings_of
from aaopf.horizon.summary import describe_day
from aaopf.jobs.day_inputs import Day, bundled_day, read_day
from aaopf.jobs.job import Job, log
from aaopf.jobs.ranges import Tables, series_inputs
from aaopf.options import CaseInput, Options, Place, checked, values
from aaopf.options.keywords import DayKeywords, public
from aaopf.outputs.checkpoint import fingerprint
from aaopf.outputs.folder import text_writer
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.result import Result, stage_files
from aaopf.workers.launch import open_executor
from aaopf.workers.progress import activity

_FILES = ("uncertainty", "ranges", "commitment", "units", "models")


@public
def day(
    case: CaseInput,
    *,
    out: Place | None = None,
    commit: bool = False,
    actuals: "Tables | None" = None,
    forecasts: "Tables | None" = None,
    day: str | date | None = None,
    days: int | None = None,
    coverage: float | str | None = None,
    **options: Unpack[DayKeywords],
) -> Result:
    """Find the intervals and the reserves of every period of a day, or of several days.

    Give `ranges`, or `forecasts`, `actuals` and `day` to fit them first. The result has the tables
    `periods`, `intervals` and `ramps`, with `outcomes` if there are actuals for the day and
    `commitment` if `commit`. Check `summary["at_risk"]` before you use a period's reserves.

    Args:
        case: a network, as for `run`. "ieee30" with no other input runs a small synthetic day.
        out: a folder for the results. With it, an interrupted day resumes.
        commit: choose which units run, so that the reserve can be delivered on the AC network.
        actuals: what each source gave: before the day to fit the ranges, and on it for outcomes.
        forecasts: each source's forecast, for the day and the time before it.
        day: the first day to fit ranges for, such as "2020-07-17".
        days: how many days to fit, if not one.
        coverage: the percentage of periods in which a group stays in its band, if not 95.
    """
    given: dict[str, Any] = {"actuals": actuals, "forecasts": forecasts, **options}
    example = bundled_day(case, given)
    given |= example
    series = {name: given.pop(name) for name in ("forecasts", "actuals")}
    job = Job("day", case, out, given)
    job.inputs |= series_inputs(**series)
    commit = checked("commit", commit, values.switch)
    fitting = {"day": day, "days": days, "coverage": coverage}
    fitting = {name: value for name, value in fitting.items() if value is not None}
    with job.clock.timing("read"):
        read = read_day(job, fitting, commit)

    checkpoint = DayCheckpoint(job.out, _key(job, read, commit))
    job.study = read.periods[0].study.warn(*read.warnings, *checkpoint.others())
    job.require_uncertainty()
    job.require_room_for_slopes()
    with job.solving("nlp", "lp", *["milp"] * commit):
        solved = _solve(job, read, commit, checkpoint)
    if not solved.plan and not any(each.solved for each in solved.studied):
        checkpoint.discard()
        first = f"At {solved.periods[0].time}, {solved.studied[0].summary['cause']}"
        raise NoSolutionError(f"no period has a solution. {first}\n{read.surplus}".strip())

    found = {**tables.day_tables(solved), **read.tables}
    described = describe_day(solved, found["ramps"], job.options)
    described["warnings"] = list(dict.fromkeys([*job.study.warnings, *described["warnings"]]))
    summary = job.summary({**described, **read.summary, "example": bool(example)})
    summary["options"] |= {"commit": commit, **{k: str(v) for k, v in fitting.items()}}
    files = stage_files(job.study.name, {"commitment": solved.plan.blocks} if solved.plan else {})
    files["report.html"] = text_writer(partial(report_lines, summary, found))
    result = job.finish(summary, found, files)
    checkpoint.discard()
    return result


def _settings(options: Options) -> Options:
    """Without the files, whose content the periods and the formulations hold."""
    unset: dict[str, Any] = dict.fromkeys(_FILES)
    return replace(options, **unset)


def _key(job: Job, read: Day, commit: bool) -> str:
    studies = [fingerprint(p.time, p.hours, p.study.blocks(), p.study.extras) for p in read.periods]
    options = replace(_settings(job.options), workers=None, scheduler=None, solver_log=False)
    return fingerprint(studies, read.actuals, job.formulations.files, options, commit)


def _solve(job: Job, read: Day, commit: bool, checkpoint: DayCheckpoint) -> SolvedDay:
    options, plan = job.options, None
    context = OpfContext(job.study, job.formulations, options)
    workers = min(options.worker_count, len(read.periods))
    with open_executor(context, workers, options.scheduler) as executor:
        with job.clock.timing("build"), activity("Building the OPF"):
            _ = context.opf  # before the workers fork, so that they inherit it
        schedule = Schedule(executor, _settings(options), read.actuals, checkpoint)
        with job.clock.timing("periods"), _telling_what_is_kept(job, schedule):
            if commit:
                plan = commit_units(read.periods, context, executor, schedule.unserved, options)
            periods = plan.periods if plan else read.periods
            studied = schedule.study(periods)
    solves = schedule.solves
    if plan:
        studied, solves = with_findings_of(plan, studied), solves + plan.solves
    return SolvedDay(periods, studied, plan, solves, schedule.resumed)


@contextmanager
def _telling_what_is_kept(job: Job, schedule: Schedule) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if job.out and (count := schedule.finished):
            kept = f"{count} finished period{' is' if count == 1 else 's are'} kept in {job.out}"
            log.warning(f"{kept}, and the same command resumes from there")
        raise
