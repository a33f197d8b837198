"""The jobs that reach other systems: export, and the comparison of solvers."""

import time
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from aaopf.errors import AaopfError, InputError, NoSolutionError
from aaopf.jobs.job import Job
from aaopf.keywords import ExchangeKeywords, public
from aaopf.modeldata import Floats
from aaopf.options import CaseInput, Place
from aaopf.outputs.export import FORMATS, export_files, maximises
from aaopf.outputs.result import Result
from aaopf.outputs.tables import to_user_units
from aaopf.powerflow.workshop import Workshop
from aaopf.solvers import catalogue
from aaopf.solvers.external import EXTRAS
from aaopf.stages.contraction import contract, paper_intervals
from aaopf.stages.pipeline import Clock, Findings, find_centre, run_paper_stages, run_study

_COMPARED = (
    "kind", "solver", "version", "status", "objective", "iterations", "seconds",
    "largest_difference", "unit", "where", "message",
)  # fmt: skip


@public
def export(
    case: CaseInput, *, format: str, out: Place, **options: Unpack[ExchangeKeywords]
) -> Result:
    """Write the OPF and the contraction LP, with aaopf's solutions as their start values.

    The result's summary lists the `files`, and has each one's objective.

    Args:
        case: a network, as for `run`.
        format: "gams" or "nl" for both models; "lp" or "mps" for the LP alone.
        out: the folder for the files.
    """
    if format not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
    job = Job("export", case, out, options)
    study = job.study
    needs_lp = "opf" not in FORMATS[format][1]
    if needs_lp:
        job.require_uncertainty()
    job.require_room_for_slopes()
    found: dict[str, Any] = {}
    with job.solving("nlp", "lp"):
        workshop = Workshop(study, job.formulations, job.options)
        opf, centre = workshop.opf, None
        instances, warnings = {"opf": opf.instance}, list(workshop.study.warnings)
        try:
            centre = find_centre(workshop, job.clock)
        except NoSolutionError as error:
            if needs_lp:
                raise
            warnings.append(f"only the OPF is exported, with the case's start values: {error}")
        if centre and study.sources:
            paper = run_paper_stages(workshop, job.options, centre, job.clock)
            lp = job.formulations.build(
                "contraction", paper.stage_data["contraction"], study.origin
            )
            for symbol, noise in zip(study.symbols, paper.contraction.noise.tolist(), strict=True):
                lp.noise[symbol.key].set_value(noise, skip_validation=True)
            instances["contraction"] = lp
            warnings += paper.warnings
            found["contraction_objective"] = paper.contraction.objective
        opf.program.load(centre.solution.z if centre else opf.program.start)
        found["cost"] = centre and centre.values[opf.layout["cost"]].item()
    if format == "mps" and maximises(instances["contraction"]):
        warnings.append("the LP maximises, which glpsol cannot read in MPS. Give it --format lp.")
    files = export_files(instances, format)
    return job.finish(job.summary({**found, "files": list(files), "warnings": warnings}), {}, files)


@public
def compare_solvers(
    case: "CaseInput | None" = None,
    *,
    out: Place | None = None,
    **options: Unpack[ExchangeKeywords],
) -> Result:
    """List the solvers found, in the result's table `solvers`.

    Args:
        case: a network, as for `run`. With it, each solver runs the study, and the table has its
            largest difference from the chosen pair.
        out: a folder for the results. Without it, nothing is written.
    """
    versions = {kind: catalogue.found(kind) for kind in catalogue.KNOWN}
    rows: list[dict[str, Any]]
    if case is None:
        rows = [
            {"kind": kind, "solver": name, "version": versions[kind].get(name, "not found")}
            for kind, names in catalogue.KNOWN.items()
            for name in names
            if name in versions[kind] or name in (*EXTRAS, "gams")
        ]
        table = {column: [row[column] for row in rows] for column in _COMPARED[:3]}
        result = Result({"job": "solvers", "status": "ok", "seconds": {}}, {"solvers": table})
        if out is not None:
            result.write(out)
        return result

    job = Job("solvers", case, out, options)
    job.require_uncertainty()
    job.require_room_for_slopes()
    rows = []
    with job.solving("nlp", "lp"):
        workshop = Workshop(job.study, job.formulations, job.options)
        baseline = run_study(workshop, job.options, None, job.clock)
        for kind, compare in (("nlp", _with_nlp), ("lp", _with_lp)):
            chosen = getattr(job.options, kind).name
            for name in dict.fromkeys([chosen, *versions[kind]]):
                row: dict[str, Any] = {"kind": kind, "solver": name}
                try:
                    row["version"] = catalogue.version_of(kind, name)
                    row |= compare(job, name, baseline)
                except AaopfError as error:
                    status = "unavailable" if isinstance(error, InputError) else "failed"
                    row |= {"status": status, "message": " ".join(str(error).split())}
                rows.append(row)
    table = {column: [row.get(column) for row in rows] for column in _COMPARED}
    return job.finish(job.summary({}), {"solvers": table}, {})


def _with_nlp(job: Job, name: str, baseline: Findings) -> dict[str, Any]:
    findings, clock = baseline, job.clock
    if name != job.options.nlp_solver:
        options, clock = replace(job.options, nlp_solver=name, nlp_options={}), Clock()
        findings = run_study(Workshop(job.study, job.formulations, options), options, None, clock)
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


def _with_lp(job: Job, name: str, baseline: Findings) -> dict[str, Any]:
    paper, choice = baseline.paper, job.options.lp
    assert paper
    choice = choice if name == choice.name else replace(choice, name=name, options={})
    started = time.perf_counter()
    solved = contract(job.study, job.formulations, paper.stage_data["contraction"], choice)
    seconds = time.perf_counter() - started
    ends = paper_intervals(paper.expansion, solved.noise, baseline.layout, baseline.centre.values)
    return {
        "status": str(solved.outcome.status),
        "objective": solved.objective,
        "iterations": solved.outcome.iterations,
        "seconds": round(seconds, 3),
        **_largest_difference(baseline, paper.intervals, ends),
    }


def _largest_difference(baseline: Findings, first: Floats, second: Floats) -> dict[str, Any]:
    """The end that differs most in per unit. Cost and prices have no such scale, and are left out."""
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
