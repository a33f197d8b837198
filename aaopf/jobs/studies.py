"""The jobs that solve a case: run, montecarlo and opf."""

from functools import partial
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.inputs import limits
from aaopf.inputs.scenarios import read_scenario
from aaopf.jobs.job import Job, Place
from aaopf.modeldata import Table
from aaopf.outputs import tables
from aaopf.outputs.checkpoint import Checkpoint
from aaopf.outputs.folder import text_writer
from aaopf.outputs.operating_point import operating_tables
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.result import Result, stage_files
from aaopf.outputs.summary import describe_findings
from aaopf.powerflow.opf import opf_blocks
from aaopf.powerflow.workshop import Workshop
from aaopf.stages.centre import replay
from aaopf.stages.pipeline import Sampling, find_centre, run_monte_carlo, run_study


def run(
    case: Place, *, out: Place | None = None, compare: int = 0, seed: int = 0, **options: Any
) -> Result:
    """The intervals and reserves. `compare` adds that many Monte Carlo samples beside them."""
    job = Job("run", case, out, options)
    job.require_uncertainty()
    job.require_room_for_slopes()
    sampling, checkpoint = _sampling(job, compare, seed) if compare else (None, None)
    with job.solving("nlp", "lp"):
        findings = run_study(job.study, job.formulations, job.options, sampling, job.clock)
    assert findings.paper
    summary = job.summary(describe_findings(findings))
    found = {
        "intervals": tables.intervals(findings),
        "scenarios": tables.scenarios(findings),
        "drivers": tables.drivers(findings),
        "limits": tables.limits(findings),
    }
    if compare:
        found["comparison"] = tables.comparison(findings)
    files = stage_files(job.study.name, findings.paper.stage_data)
    files["report.html"] = text_writer(partial(report_lines, summary, found))
    result = job.finish(summary, found, files)
    if checkpoint:
        checkpoint.discard()
    return result


def montecarlo(
    case: Place, *, out: Place | None = None, samples: int = 3000, seed: int = 0, **options: Any
) -> Result:
    """The extremes of uniform samples. With `out`, an interrupted run resumes."""
    job = Job("montecarlo", case, out, options)
    job.require_uncertainty()
    sampling, checkpoint = _sampling(job, samples, seed)
    with job.solving("nlp"):
        findings = run_monte_carlo(job.study, job.formulations, job.options, sampling, job.clock)
    found = {"intervals": tables.intervals(findings), "scenarios": tables.scenarios(findings)}
    result = job.finish(job.summary(describe_findings(findings)), found, {})
    checkpoint.discard()
    return result


def _sampling(job: Job, samples: int, seed: int) -> tuple[Sampling, Checkpoint]:
    if samples < 1 or seed < 0:
        raise InputError("the number of samples must be 1 or more, and the seed 0 or more")
    size = samples * max(len(job.study.symbols), 50)
    limits.require_within(
        size, limits.SAMPLES_TIMES_SYMBOLS, "samples times symbols", job.study.name
    )
    checkpoint = Checkpoint(job.out, job.study, job.formulations, job.options.nlp, samples, seed)
    return Sampling(samples, seed, checkpoint.load, checkpoint.save), checkpoint


def opf(
    case: Place,
    *,
    out: Place | None = None,
    scenarios: Place | None = None,
    scenario: int | None = None,
    **options: Any,
) -> Result:
    """One OPF: at the centre, or in a `scenario` of the `scenarios` file that a study wrote."""
    if (scenario is None) != (scenarios is None):
        raise InputError("a replay needs both --scenario NUMBER and --scenarios FILE")
    job = Job("opf", case, out, options)
    study, noise = job.study, None
    data = opf_blocks(study, job.formulations)
    if scenario is not None and scenarios is not None:
        job.inputs.append(Path(scenarios))
        noise = read_scenario(Path(scenarios), scenario, study)
        data.append(Table([symbol.key for symbol in study.symbols], {"noise": noise.tolist()}))
    with job.solving("nlp"):
        workshop = Workshop(study, job.formulations, job.options.nlp)
        point = find_centre(workshop, job.clock)
        if noise is not None:
            point = replay(workshop, point, noise, f"scenario {scenario}")
        found = operating_tables(workshop.opf, point)
    layout = workshop.opf.layout
    summary = {
        "cost": point.values[layout["cost"]].item(),
        "total_pg_mw": point.values[layout["total_pg"]].item() * study.base_mva,
        "loss_mw": sum(found["branches"]["loss_mw"]),
        "scenario": scenario,
        "opf_solves": 1 if noise is None else 2,
        "iterations": point.solution.iterations,
    }
    return job.finish(job.summary(summary), found, stage_files(study.name, {"opf": data}))
