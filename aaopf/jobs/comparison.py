"""The job that lists the solvers, and compares them on a study."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.errors import AaopfError, InputError
from aaopf.intervals.contraction import contract, paper_intervals
from aaopf.intervals.pipeline import Clock, Findings, run_study
from aaopf.jobs.job import Job
from aaopf.options import CaseInput, Place, checked, values
from aaopf.options.keywords import ExchangeKeywords, public
from aaopf.outputs.result import Result
from aaopf.outputs.run_tables import to_user_units
from aaopf.solvers import catalogue
from aaopf.solvers.external import EXTRAS
from aaopf.study.blocks import Floats

if TYPE_CHECKING:
    from aaopf.jobs.planning import Planning

_COMPARED = (
    "kind", "solver", "version", "status", "objective", "iterations", "seconds",
    "largest_difference", "unit", "where", "message",
)  # fmt: skip
_MILP_SECONDS = 60  # unless the user sets a limit: GLPK may need hours on a real day
Row = dict[str, Any]


@public
def compare_solvers(
    case: "CaseInput | None" = None,
    *,
    out: Place | None = None,
    commit: bool = False,
    **options: Unpack[ExchangeKeywords],
) -> Result:
    """List the solvers found, in the result's table `solvers`.

    Args:
        case: a network, as for `run`. With it, each solver runs the study, and the table has its
            largest difference from the chosen pair.
        out: a folder for the results. Without it, nothing is written.
        commit: compare the MILP solvers instead, on the commitment of the periods of `ranges`.
    """
    commit = checked("commit", commit, values.switch)
    if case is None:
        return _list_solvers(out)
    if commit:
        from aaopf.jobs.planning import Planning

        planning = Planning("solvers", case, out, options)
        job, found = planning.job, {"warnings": planning.warnings}
        rows = list(_rows(job, "milp", partial(_with_milp, planning)))
    else:
        job, found = Job("solvers", case, out, options), {}
        job.require_uncertainty()
        job.require_room_for_slopes()
        with job.solving("nlp", "lp"):
            context = job.context()
            baseline = run_study(context, job.options, None, job.clock)
            rows = list(_rows(job, "nlp", partial(_with_nlp, job, baseline)))
            rows += _rows(job, "lp", partial(_with_lp, job, baseline))
    table = {column: [row.get(column) for row in rows] for column in _COMPARED}
    return job.finish(job.summary(found), {"solvers": table}, {})


def _list_solvers(out: Place | None) -> Result:
    rows = []
    for kind, known in catalogue.KNOWN.items():
        versions = catalogue.found(kind)
        optional = [name for name in known if name in (*EXTRAS, "gams") and name not in versions]
        versions |= dict.fromkeys(optional, "not found")
        rows += [{"kind": kind, "solver": k, "version": v} for k, v in versions.items()]
    table = {column: [row[column] for row in rows] for column in _COMPARED[:3]}
    result = Result({"job": "solvers", "status": "ok", "seconds": {}}, {"solvers": table})
    if out is not None:
        result.write(out)
    return result


def _rows(job: Job, kind: str, compare: Callable[[str], Row]) -> Iterator[Row]:
    """One for the chosen solver of a kind, then one for each other that is found."""
    for name in dict.fromkeys([getattr(job.options, kind).name, *catalogue.found(kind)]):
        row: Row = {"kind": kind, "solver": name}
        try:
            row["version"] = catalogue.version_of(kind, name)
            row |= compare(name)
        except AaopfError as error:
            status = "unavailable" if isinstance(error, InputError) else "failed"
            row |= {"status": status, "message": " ".join(str(error).split())}
        yield row


def _with_milp(planning: "Planning", name: str) -> Row:
    chosen, instance = planning.job.options, planning.build()
    options = replace(
        chosen,
        milp_solver=name,
        milp_options=chosen.milp_options if name == chosen.milp_solver else {},
        milp_time_limit=chosen.milp_time_limit or _MILP_SECONDS,
    )
    started = time.perf_counter()
    outcome = planning.solve(instance, options)
    return {
        "status": str(outcome.status),
        "objective": outcome.objective,
        "iterations": outcome.iterations,
        "seconds": round(time.perf_counter() - started, 3),
    }


def _with_nlp(job: Job, baseline: Findings, name: str) -> Row:
    findings, clock = baseline, job.clock
    if name != job.options.nlp_solver:
        options, clock = replace(job.options, nlp_solver=name, nlp_options={}), Clock()
        context = OpfContext(job.context().state, job.models, options)
        findings = run_study(context, options, None, clock)
    unsolved = [each.status for each in findings.scenarios if each.status != "optimal"]
    return {
        "status": str(findings.centre.solution.status),
        "objective": findings.centre.values[findings.layout["cost"]].item(),
        "iterations": findings.centre.solution.iterations,
        "seconds": round(
            sum(clock.seconds.get(k, 0) for k in ("centre", "sensitivity", "verification")), 3
        ),
        **_largest_difference(baseline, baseline.intervals, findings.intervals),
        "message": f"{len(unsolved)} scenarios were not solved" if unsolved else None,
    }


def _with_lp(job: Job, baseline: Findings, name: str) -> Row:
    paper, choice = baseline.paper, job.options.lp
    assert paper
    choice = choice if name == choice.name else replace(choice, name=name, options={})
    started = time.perf_counter()
    solved = contract(job.study, job.models, paper.stage_data["contraction"], choice)
    seconds = time.perf_counter() - started
    ends = paper_intervals(paper.expansion, solved, baseline.layout, baseline.centre.values)
    return {
        "status": str(solved.outcome.status),
        "objective": solved.objective,
        "iterations": solved.outcome.iterations,
        "seconds": round(seconds, 3),
        **_largest_difference(baseline, paper.intervals, ends),
    }


def _largest_difference(baseline: Findings, first: Floats, second: Floats) -> dict[str, Any]:
    """The end that differs most in per unit, which leaves out the cost and the prices."""
    gaps = abs(first - second).max(axis=0)
    gaps[baseline.layout["cost"]] = gaps[baseline.layout["price"]] = 0
    place = int(np.argmax(gaps))
    quantity, element = baseline.layout.keys[place]
    size = to_user_units(baseline, gaps).item(place)
    where = f"{quantity} {element}" if size else None
    return {
        "largest_difference": size,
        "unit": baseline.layout.quantities[quantity].unit,
        "where": where,
    }
