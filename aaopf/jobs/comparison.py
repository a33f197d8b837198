"""The job that lists the solvers, and compares them on any number of cases."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from aaopf.errors import InputError
from aaopf.files.folder import text_writer
from aaopf.interface.models import DEFAULT_FORMULATION
from aaopf.jobs.experiment import Experiment, Row
from aaopf.jobs.job import Job
from aaopf.jobs.trials import (
    Bench,
    Problem,
    Trial,
    attempted,
    relaxation_of,
    repeated,
    run_trial,
)
from aaopf.options import CaseInput, Options, Place, SolverChoice, checked, values
from aaopf.options.entries import options_text, read_entries
from aaopf.options.keywords import ExchangeKeywords, MethodKeywords, SolverKeywords, public
from aaopf.outputs import comparisons
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.result import Result
from aaopf.solvers import catalogue, quadratic
from aaopf.solvers.external import EXTRAS
from aaopf.workers.checkpoint import fingerprint

if TYPE_CHECKING:
    from aaopf.jobs.planning import Planning

_MILP_SECONDS = 60  # unless the user sets a limit: GLPK may need hours on a real day
_OF_THE_BOUND = SolverChoice("ipopt", {"mu_strategy": "adaptive"})  # far fewer steps on large SOCs
# The other options are files and settings whose effect the state holds.
_OF_A_PROBLEM = (
    *MethodKeywords.__annotations__, *SolverKeywords.__annotations__,
    "track", "minimise_losses", "formulation",
)  # fmt: skip


@public
def compare_solvers(  # type: ignore[misc]  # here `formulation` may be a list
    case: "CaseInput | Sequence[CaseInput] | None" = None,
    *,
    out: Place | None = None,
    commit: bool = False,
    solver: str | Sequence[str] = (),
    formulation: str | Sequence[str] | None = None,
    start: Literal["case", "flat"] = "case",
    repeats: int = 1,
    **options: Unpack[ExchangeKeywords],
) -> Result:
    """List the solvers found, or compare them. The result has the table `solvers`.

    A limit, a crash or a failure is a row too, so check its `status`. `time_limit` is that of each
    solve, or with `commit` the planning's.

    Args:
        case: a network as for `run`, or a list of them. Each solver solves its OPF. If it has
            sources, each runs the study too, and the LP solvers solve the contraction LP.
        out: a folder for the results. With it, an interrupted comparison resumes.
        commit: compare the MILP solvers instead, on the commitment of the periods of `ranges`.
        solver: the entries, each a solver with its options, such as "ipopt mu_strategy=adaptive".
            By default, every solver found.
        formulation: one or several. Each entry solves each.
        start: the point at which every entry starts: the case's own values, or flat ones.
        repeats: solve so many times, and keep the median time.
    """
    commit = checked("commit", commit, values.switch)
    entries = checked("solver", solver, read_entries)
    start = checked("start", start, values.one_of(("case", "flat")))
    repeats = checked("repeats", repeats, values.count)
    cases: list[Any] = [*case] if isinstance(case, list | tuple) else [] if case is None else [case]
    if not cases:
        if entries:
            raise InputError("--solver needs a case to solve, as in `aaopf solvers ieee30`")
        return _list_solvers(out)
    formulations = [*checked("formulation", formulation or (), values.names)]
    given = [
        (name, each, {**options, "formulation": form})
        for name, each in zip(_names(cases), cases, strict=True)
        for form in formulations or [None]
    ]
    if commit:
        job, rows, warnings = _compare_plans(given, out, entries, repeats)
        experiment = None
    else:
        jobs = [(name, Job("solvers", each, out, chosen)) for name, each, chosen in given]
        job, warnings = jobs[0][1], None
        rows, experiment = _compare_opfs(jobs, entries, start, repeats)
    if all(row["status"] in ("refused", "unavailable") for row in rows):
        if experiment:
            experiment.discard()
        raise InputError(rows[0]["message"])

    if len(cases) > 1:
        job.inputs["case"] = [
            x if isinstance(x, str | Path) else "a network in memory" for x in cases
        ]
    tables = {"solvers": comparisons.table(rows)}
    summary = job.summary({"warnings": warnings} if warnings else {})
    summary = comparisons.describe(summary, rows, experiment.resumed if experiment else 0)
    summary["options"] |= {
        "commit": commit,
        "solver": [f"{each.name} {options_text(each)}".strip() for each in entries],
        "formulation": formulations,
        "start": start,
        "repeats": repeats,
    }
    files = {
        "solvers.trc": text_writer(partial(comparisons.trace_lines, rows)),
        "report.html": text_writer(partial(report_lines, summary, tables)),
    }
    result = job.finish(summary, tables, files)
    if experiment:
        experiment.discard()
    return result


def _list_solvers(out: Place | None) -> Result:
    rows = []
    for kind, known in catalogue.KNOWN.items():
        versions = catalogue.found(kind)
        optional = [name for name in known if name in (*EXTRAS, "gams") and name not in versions]
        versions |= dict.fromkeys(optional, "not found")
        rows += [{"kind": kind, "solver": k, "version": v} for k, v in versions.items()]
    table = {column: [row[column] for row in rows] for column in rows[0]}
    result = Result({"job": "solvers", "status": "ok", "seconds": {}}, {"solvers": table})
    if out is not None:
        result.write(out)
    return result


def _names(cases: Sequence[Any]) -> list[str]:
    stems = (Path(each).stem if isinstance(each, str | Path) else "case" for each in cases)
    return comparisons.distinct(stems)


def _heading(kind: str, case: str, job: Job, choice: SolverChoice) -> Row:
    return {
        "kind": kind,
        "solver": choice.name,
        "options": options_text(choice),
        "case": case,
        "formulation": job.study.formulation or DEFAULT_FORMULATION,
    }


def _choices(job: Job, kind: str, entries: Sequence[SolverChoice]) -> list[SolverChoice]:
    """The entries, with any options of this kind. Or else the chosen solver, then those found."""
    chosen = getattr(job.options, kind)
    if entries:
        return [
            replace(chosen, name=x.name, options={**chosen.options, **x.options}) for x in entries
        ]
    if chosen.name == catalogue.AUTO and not job.study.symbols:  # one cold solve is Ipopt's
        chosen = replace(chosen, name="ipopt")
    names = [*catalogue.found(kind)]
    if kind == "nlp":
        names += [name for name in catalogue.found("lp") if name in quadratic.NAMES]
    return [chosen, *(replace(chosen, name=x, options={}) for x in names if x != chosen.name)]


def _compare_opfs(
    jobs: Sequence[tuple[str, Job]], entries: Sequence[SolverChoice], start: str, repeats: int
) -> tuple[list[Row], Experiment]:
    first = jobs[0][1]
    bench = Bench({}, start, repeats, first.options.time_limit or inf)
    trials, runs = dict[str, Trial](), []  # each run: its heading, its trial's name, its bound's

    def added(kind: str, case: str, problem: Problem, choice: SolverChoice) -> str:
        key = fingerprint(case, problem.state, problem.models.files, problem.options)
        bench.problems.setdefault(key, problem)
        trials[name := fingerprint(kind, key, choice)] = Trial(kind, key, choice)
        return name

    for case, job in jobs:
        problem, bound = _problem(job), None
        for kind, choice in _entries_of(job, entries):
            if kind == "nlp" and not bound and (relaxed := relaxation_of(problem)):
                bound = added("bound", case, relaxed, _OF_THE_BOUND)
            name, is_asked = added(kind, case, problem, choice), entries and not job.study.symbols
            runs.append(
                (_heading(kind, case, job, choice), name, kind == "nlp" and bound, is_asked)
            )
    experiment = Experiment("solvers", first.out, first.options, start, repeats, bench.time_limit)
    with first.solving(), first.clock.timing("runs"):
        found = experiment.run(run_trial, bench, trials)
    rows = [
        {**heading, **found[name], **({"bound": found[bound].get("bound")} if bound else {})}
        for heading, name, bound, is_asked in runs
        if is_asked or not found[name].get("is_beyond_solver")  # an LP solver on an AC OPF
    ]
    return rows, experiment


def _entries_of(job: Job, entries: Sequence[SolverChoice]) -> Iterator[tuple[str, SolverChoice]]:
    """In a study with sources, an LP solver gets the contraction LP, and the OPF if it can."""
    linear = [x for x in entries if x.name in catalogue.KNOWN["lp"] and job.study.symbols]
    for_lp_alone = {x.name for x in linear} - {*quadratic.NAMES, *catalogue.KNOWN["nlp"]}
    yield from (("nlp", x) for x in _choices(job, "nlp", entries) if x.name not in for_lp_alone)
    if linear or (job.study.symbols and not entries):
        yield from (("lp", choice) for choice in _choices(job, "lp", linear))


def _problem(job: Job) -> Problem:
    job.require_room_for_slopes()
    with job.solving("nlp", *["lp"] * bool(job.study.symbols)):
        state = job.context().state
    kept = {name: getattr(job.options, name) for name in _OF_A_PROBLEM}
    return Problem(state, job.models, Options(**kept, workers=1))


def _compare_plans(
    given: Sequence[tuple[str, CaseInput, Mapping[str, Any]]],
    out: Place | None,
    entries: Sequence[SolverChoice],
    repeats: int,
) -> tuple[Job, list[Row], list[str]]:
    from aaopf.jobs.planning import Planning

    rows, plannings = [], []
    for name, case, options in given:
        plannings.append(planning := Planning("solvers", case, out, options))
        for choice in _choices(planning.job, "milp", entries):
            row = attempted("milp", choice, partial(_with_milp, planning, choice, repeats))
            rows.append(_heading("milp", name, planning.job, choice) | row)
    return plannings[0].job, rows, [text for each in plannings for text in each.warnings]


def _with_milp(planning: "Planning", choice: SolverChoice, repeats: int) -> Row:
    chosen, instance = planning.job.options, planning.build()
    options = replace(
        chosen,
        milp_solver=choice.name,
        milp_options=choice.options,
        milp_time_limit=chosen.milp_time_limit or _MILP_SECONDS,
    )

    def solve() -> Row:
        outcome = planning.solve(instance, options)
        found = {key: getattr(outcome, key) for key in ("objective", "bound", "iterations")}
        message = None if outcome.status == "optimal" else outcome.message
        return {"status": str(outcome.status), "message": message, **found}

    return repeated(solve, repeats)
