"""The job that studies every period of a day."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from aaopf.commitment.system import given_states
from aaopf.compat import checkpoints
from aaopf.compat.solvers import options_in_key
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError, NoSolutionError
from aaopf.files.folder import publish_file, text_writer
from aaopf.jobs.day_inputs import Day, bundled_day, read_day
from aaopf.jobs.job import Job, log
from aaopf.jobs.proof import Proving
from aaopf.jobs.ranges import Tables, series_inputs
from aaopf.multiperiod.period import Tabulator
from aaopf.multiperiod.solving import DaySolver, SolvedDay
from aaopf.multiperiod.surplus import surplus_warning
from aaopf.options import CaseInput, Options, Place, checked, values
from aaopf.options.keywords import DayKeywords, public
from aaopf.outputs import day_tables, run_tables
from aaopf.outputs.columns import Columns, csv_lines
from aaopf.outputs.day_summary import describe_day
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.result import Result, stage_files
from aaopf.outputs.source_totals import source_totals
from aaopf.outputs.summary import describe_findings
from aaopf.workers.checkpoint import Checkpoint, fingerprint
from aaopf.workers.launch import open_executor
from aaopf.workers.progress import activity

_FILES = (
    "uncertainty",
    "ranges",
    "commitment",
    "units",
    "storage",
    "outages",
    "data",
    "models",
    "reserves",
    "replan",
)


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
    `periods`, `intervals`, `source_totals` and `ramps`, with `outcomes` if there are actuals for
    the day, `commitment` if `commit`, `schedule` with that, `storage` or `ramps`, and `outages` if
    any are studied. Check a period's `status` in `periods` before you use its reserves.

    Args:
        case: a network, as for `run`. "ieee30" with no other input runs a small synthetic day.
        out: a folder for the results. With it, an interrupted day resumes.
        commit: choose which units run, so that the reserve can be delivered on the AC network.
        actuals: what each source gave: before the day to fit the ranges, and on it for outcomes.
        forecasts: each source's forecast, for the day and the time before it.
        day: the first day to fit ranges for, such as "2020-07-17".
        days: how many days to fit, if not one.
        coverage: the percentage of periods in which a group stays in its range, if not 95.
    """
    given: dict[str, Any] = {"actuals": actuals, "forecasts": forecasts, **options}
    example = bundled_day(case, given)
    given |= example
    series = {name: given.pop(name) for name in ("forecasts", "actuals")}
    job = Job("day", case, out, given)
    job.inputs |= series_inputs(**series)
    for name in ("outage", "schedule"):
        if getattr(job.options, name) is not None:
            raise InputError(f"--{name} is for one period. Give it to `run` or `opf`, with --time.")
    commit = checked("commit", commit, values.switch)
    fitting = {"day": day, "days": days, "coverage": coverage}
    fitting = {name: value for name, value in fitting.items() if value is not None}
    with job.clock.timing("read"):
        read = read_day(job, fitting, commit)

    checkpoint = _checkpoint(job, read, commit)
    job.study = study = read.periods[0].study.warn(*read.warnings, *checkpoint.others())
    job.require_uncertainty()
    job.require_room_for_slopes()
    context = OpfContext(study, job.models, job.options)
    with job.solving("nlp", "lp", *["milp"] * bool(commit or study.storage or study.enforce_ramps)):
        proving = Proving(job, context)
        solved = _solve(job, read, context, commit, checkpoint)
        proving.prove_day(read.periods, [period.state for period in solved.periods], checkpoint)
        surplus = surplus_warning(solved.periods, context)
    if surplus and not commit and job.options.commitment is None:
        surplus += " Let --commit choose which units run, or name them with --commitment FILE."
    if not any(period.studied.solved for period in solved.periods):
        checkpoint.discard()
        first = f"At {solved.periods[0].time}, {solved.periods[0].studied.summary['cause']}"
        raise NoSolutionError(f"no period has a solution. {first}\n{surplus}".strip())

    found = {**day_tables.day_tables(solved, context), **read.tables}
    found["source_totals"] = source_totals(read.periods, read.actuals, context)
    described = describe_day(solved, found, job.options)
    proving.add_to(described, found)
    warnings = *study.warnings, *filter(None, [surplus]), *described["warnings"]
    described["warnings"] = list(dict.fromkeys(warnings))
    summary = job.summary({**described, **read.summary, "example": bool(example)})
    summary["options"] |= {"commit": commit, **{k: str(v) for k, v in fitting.items()}}
    files = stage_files(job.study.name, {"commitment": solved.plan.blocks} if solved.plan else {})
    files["report.html"] = text_writer(partial(report_lines, summary, found))
    result = job.finish(summary, found, files)
    checkpoint.discard()
    if job.out:
        for name in ("commitment", "schedule"):
            _forget(job, _interrupted(job.out, name))
    return result


def _settings(options: Options) -> Options:
    """Without the files, whose content the periods and the models hold."""
    unset: dict[str, Any] = dict.fromkeys(_FILES)
    return replace(options, **unset)


def _checkpoint(job: Job, read: Day, commit: bool) -> Checkpoint:
    periods = [fingerprint(period) for period in read.periods]
    options = replace(_settings(job.options), workers=None, scheduler=None, solver_log=False)
    options = replace(options, formulation=None)  # which the periods' studies hold
    locks = [read.locks] * bool(read.locks)
    key = fingerprint(
        periods, read.actuals, job.own_models, options_in_key(options), commit, *locks
    )
    checkpoint = Checkpoint(job.out, "day", key)
    checkpoints.take_over_day(job, read, options, commit, checkpoint)
    return checkpoint


def _solve(
    job: Job, read: Day, context: OpfContext, commit: bool, checkpoint: Checkpoint
) -> SolvedDay:
    options, periods = job.options, read.periods
    given = read.locks if commit or options.commitment is None else given_states(periods)
    workers = options.worker_count if job.study.outages else min(options.worker_count, len(periods))
    with open_executor(context, workers, options.scheduler) as executor:
        with job.clock.timing("build"), activity("Building the OPF"):
            context.build()  # before the workers fork, so that they inherit it
        earlier, settings = partial(checkpoints.studied, checkpoint, context), _settings(options)
        tabulator = Tabulator(describe_findings, run_tables.intervals, run_tables.to_user_units)
        solver = DaySolver(
            periods, read.actuals, context, executor, checkpoint, settings, earlier, tabulator
        )
        try:
            with job.clock.timing("periods"), job.telling_what_is_kept(solver.finished):
                return solver.solve(commit, given)
        except KeyboardInterrupt:
            if job.out and (best := solver.best_so_far(commit)):
                _keep(job.out, day_tables.plan_tables(*best))
            raise


def _keep(out: Path, plan: Mapping[str, Columns]) -> None:
    """Under names of their own, since the folder may hold an earlier day's results."""
    for name, table in plan.items():
        path = _interrupted(out, name)
        publish_file(path, text_writer(partial(csv_lines, table)))
        log.warning(f"the best {name} so far is in {path}. It has not passed every check.")


def _interrupted(out: Path, name: str) -> Path:
    return out / f"interrupted_{name}.csv"


def _forget(job: Job, path: Path) -> None:
    """A finished day has a plan of its own. The file stays if the day took it as its input."""
    given = job.options.commitment
    with suppress(OSError):
        if not (isinstance(given, str | PathLike) and path.samefile(given)):
            path.unlink()
